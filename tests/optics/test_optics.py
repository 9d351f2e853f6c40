"""Mie scattering against miepython, layers against CDISORT, and the refractive indices."""

import numpy as np
import pytest

import gpuret
from gpuret.kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from gpuret.kernels.physics.optics.records import Efficiency
from gpuret.optics.refractive_index import ice_index, liquid_index
from gpuret.optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from tests.support.references import (
    SCATTERING_COSINES,
    SCATTERING_WEIGHTS,
    Disort,
    cloud_optics,
    miepython,
    planck,
    refractive_index,
)

INDICES = np.array([[1.33, 1e-9], [1.31, 5e-4], [1.12, 0.2], [1.55, 0.4], [1.2, 0.045], [5.2, 2.7]])


def run_mie(backend, kernel, index, size_parameter, **further_inputs):
    """Return the efficiencies and the moments of either Mie kernel."""
    spheres = backend.run(
        kernel,
        refractive_index=index,
        size_parameter=size_parameter,
        largest_size_parameter=size_parameter.max(),
        **further_inputs,
    )
    return backend.fetch((spheres.efficiency, spheres.moments))


@pytest.mark.slow
def test_mie_matches_miepython_from_the_smallest_to_the_largest_size(backend):
    count = 7 if backend.name == "numpy" else 150
    sizes = np.geomspace(1e-3, 3000, count)
    size_parameter = np.tile(sizes, (len(INDICES), 1))
    efficiency, moments = run_mie(backend, mie_spheres, INDICES, size_parameter, moment_count=2)
    from_faster_kernel = run_mie(backend, mie_efficiencies, INDICES, size_parameter)
    np.testing.assert_allclose(from_faster_kernel, [efficiency, moments], rtol=1e-6, atol=1e-9)
    for row, (real, imaginary) in enumerate(INDICES):
        extinction, scattering, _, asymmetry = miepython.efficiencies_mx(complex(real, -imaginary), sizes)
        np.testing.assert_allclose(efficiency[row].T, [extinction, scattering], rtol=1e-6)
        np.testing.assert_allclose(moments[row, :, 1], asymmetry, atol=1e-6)


@pytest.mark.parametrize("size", [0.01, 0.7, 6.0, 90.0])
def test_legendre_moments_match_miepythons_phase_function(backend, size):
    _, moments = run_mie(backend, mie_spheres, INDICES[1:2], np.array([[size]]), moment_count=65)
    intensity = SCATTERING_WEIGHTS * miepython.i_unpolarized(1.31 - 5e-4j, size, SCATTERING_COSINES)
    expected = intensity @ np.polynomial.legendre.legvander(SCATTERING_COSINES, 64) / intensity.sum()
    np.testing.assert_allclose(moments[0, 0], expected, atol=1e-6)


def test_random_spheres_conserve_energy(cpu):
    random = np.random.default_rng(0)
    index = np.column_stack([random.uniform(0.8, 3, 40), 10 ** random.uniform(-9, 0.3, 40)])
    index[:5, 1] = 0  # The first five absorb nothing.
    size_parameter = 10 ** random.uniform(-3, 3, (40, 20))
    efficiency, moments = run_mie(cpu, mie_spheres, index, size_parameter, moment_count=8)
    extinction = efficiency[..., Efficiency.extinction]
    scattering = efficiency[..., Efficiency.scattering]
    assert (extinction[5:] > scattering[5:]).all()
    assert (abs(moments) <= 1).all()
    np.testing.assert_allclose(extinction[:5], scattering[:5], rtol=1e-8)


def test_log_normal_bulk_properties_match_miepython(cpu):
    wavenumber = 935.8
    index = refractive_index("Warren-2008", wavenumber)
    radii = np.array([3.0, 12.0, 40.0])
    bulk = bulk_optics(
        cpu,
        wavelength=np.array([1e4 / wavenumber]),
        refractive_index=np.array([[index.real, -index.imag]]),
        effective_radius=radii,
        sizes=SizeDistribution(),
        moment_count=33,
    )
    for place, radius in enumerate(radii):
        extinction, albedo, moments = cloud_optics(index, wavenumber, radius)
        np.testing.assert_allclose(bulk.extinction[0, place], extinction, atol=2e-5)
        np.testing.assert_allclose(bulk.albedo[0, place], albedo, atol=2e-5)
        np.testing.assert_allclose(bulk.moments[0, place], moments, atol=2e-5)


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_tiny_absorbing_spheres_absorb_by_their_effective_radius(cpu, family):
    """In the Rayleigh limit the efficiency is proportional to the radius, whatever the distribution."""
    index = 1.3 + 0.3j
    wavelength = 1e3
    radius = 0.5
    bulk = bulk_optics(
        cpu,
        wavelength=np.array([wavelength]),
        refractive_index=np.array([[index.real, index.imag]]),
        effective_radius=np.array([radius]),
        sizes=SizeDistribution(family, width=0.4),
        moment_count=2,
    )
    size_parameter = 2 * np.pi * radius / wavelength
    rayleigh = 4 * size_parameter * ((index**2 - 1) / (index**2 + 2)).imag
    assert bulk.extinction[0, 0] == pytest.approx(rayleigh, rel=1e-4)


@pytest.mark.parametrize(
    ("page", "wavenumber", "radius"),
    [("Rowe-253K", 862.5, 4), ("Rowe-263K", 1040, 10), ("Warren-2008", 400, 30)],
)
def test_layer_matches_cdisort_at_any_view(backend, page, wavenumber, radius):
    _, albedo, moments = cloud_optics(refractive_index(page, wavenumber), wavenumber, radius)
    cosines = np.array([1, 0.7071, 0.26])
    response = solve_layers(
        backend,
        optical_depth=np.array([0.05]),
        albedo=np.array([albedo]),
        moments=moments[None],
        streams=double_gauss(16, cosines),
        doublings=8,
    )
    cold = planck(wavenumber, 250)
    warm = planck(wavenumber, 259)
    for step in range(9):
        layer = {"depth": [0.05 * 2**step], "albedo": [albedo], "moments": [moments]}

        def radiance(top_temperature, ground_temperature, layer=layer):
            return Disort(1, cosines).radiance(
                wavenumber,
                **layer,
                level_temperature=[top_temperature, 250],
                surface_temperature=ground_temperature,
            )

        emitted = radiance(top_temperature=250, ground_temperature=0)
        reflected = radiance(top_temperature=250, ground_temperature=250) - emitted
        ramp = radiance(top_temperature=259, ground_temperature=0) - emitted
        transmitted = Disort(1, cosines, thermal=False).transmittance(**layer)
        np.testing.assert_allclose(response.emissivity[0, step], emitted / cold, atol=3e-5)
        np.testing.assert_allclose(response.reflectance[0, step], reflected / cold, atol=3e-5)
        np.testing.assert_allclose(response.ramp_emission[0, step], ramp / (warm - cold), atol=3e-5)
        np.testing.assert_allclose(response.transmittance[0, step], transmitted, atol=3e-5)


def test_layer_limits(backend):
    """A layer that does not scatter obeys Beer's law, and one that does not absorb never emits."""
    cosines = np.array([1, 0.4])
    response = solve_layers(
        backend,
        optical_depth=np.array([0.1, 0.1]),
        albedo=np.array([0.0, 1.0]),
        moments=np.tile(0.85 ** np.arange(17), (2, 1)),
        streams=double_gauss(16, cosines),
        doublings=10,
    )
    optical_depths = 0.1 * 2.0 ** np.arange(11)
    np.testing.assert_allclose(
        response.emissivity[0], -np.expm1(-optical_depths[:, None] / cosines), atol=1e-7
    )
    np.testing.assert_allclose(response.emissivity[1], 0, atol=1e-5)


def test_cold_water_emits_more_at_862_as_in_the_notes(cpu):
    """The expected values are miepython's and CDISORT's, for a radius of 5 um and an optical depth of 1."""
    wavelength = np.array([1e4 / 862.5])
    emissivities = []
    for temperature in (298.15, 253):
        index = liquid_index(wavelength, temperature)
        bulk = bulk_optics(cpu, wavelength, index, np.array([5.0]), SizeDistribution(), moment_count=17)
        response = solve_layers(
            cpu,
            optical_depth=bulk.extinction[0] / 2,
            albedo=bulk.albedo[0],
            moments=bulk.moments[0],
            streams=double_gauss(16, np.ones(1)),
        )
        emissivities.append(response.emissivity.item())
    np.testing.assert_allclose(emissivities, [0.32, 0.38], atol=0.01)


def test_liquid_index_is_linear_between_temperatures_and_segelsteins_in_the_visible():
    infrared = np.array([11.0])
    visible = np.array([0.55])
    halfway = (liquid_index(infrared, 253) + liquid_index(infrared, 263)) / 2
    np.testing.assert_allclose(liquid_index(infrared, 258), halfway)
    assert liquid_index(infrared, 200).tolist() == liquid_index(infrared, 240).tolist()
    assert liquid_index(visible, 250)[0, 0] == pytest.approx(refractive_index("Segelstein", 1e4 / 0.55).real)


@pytest.mark.parametrize(
    "text", ["8 1.2 0.04\n12 1.4 0.04\n", "wavenumber;k;n\n1250;0,04;1,2\n833,33333;0,04;1,4\n"]
)
def test_a_users_index_table(tmp_path, text):
    path = tmp_path / "index.txt"
    path.write_text(text)
    np.testing.assert_allclose(ice_index(np.array([10.0]), path), [[1.3, 0.04]])
    with pytest.raises(gpuret.InputError, match=r"index\.txt covers 8 to 12"):
        ice_index(np.array([20.0]), path)
