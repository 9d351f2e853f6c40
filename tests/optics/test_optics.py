import numpy as np
import pytest

import gpuret
from gpuret.kernels.physics.optics.mie_tiles import mie_efficiencies, mie_spheres
from gpuret.optics.refractive_index import ice_index, liquid_index
from gpuret.optics.scattering import SizeDistribution, bulk_optics, double_gauss, solve_layers
from tests.support.references import (
    ANGLE_WEIGHTS,
    ANGLES,
    Disort,
    cloud_optics,
    miepython,
    planck,
    refractive_index,
)

INDICES = np.array([[1.33, 1e-9], [1.31, 5e-4], [1.12, 0.2], [1.55, 0.4], [1.2, 0.045], [5.2, 2.7]])


@pytest.mark.slow
def test_mie_matches_miepython_from_the_smallest_to_the_largest_size(backend):
    count = 7 if backend.name == "numpy" else 150
    size = np.geomspace(1e-3, 3000, count) * np.ones((len(INDICES), 1))
    efficiency, moments = backend.fetch(backend.run(mie_spheres, INDICES, size, 3000.0, 2))
    tiled = backend.fetch(backend.run(mie_efficiencies, INDICES, size, 3000.0))
    np.testing.assert_allclose(tiled, [efficiency, moments], rtol=1e-6, atol=1e-9)
    for k, (real, imaginary) in enumerate(INDICES):
        extinction, scattering, _, asymmetry = miepython.efficiencies_mx(complex(real, -imaginary), size[k])
        np.testing.assert_allclose(efficiency[k].T, [extinction, scattering], rtol=1e-6)
        np.testing.assert_allclose(moments[k, :, 1], asymmetry, atol=1e-6)


@pytest.mark.parametrize("size", [0.01, 0.7, 6.0, 90.0])
def test_legendre_moments_match_miepythons_phase_function(backend, size):
    moments = backend.fetch(backend.run(mie_spheres, INDICES[1:2], np.array([[size]]), size, 65))[1][0, 0]
    intensity = ANGLE_WEIGHTS * miepython.i_unpolarized(1.31 - 5e-4j, size, ANGLES)
    np.testing.assert_allclose(
        moments, intensity @ np.polynomial.legendre.legvander(ANGLES, 64) / intensity.sum(), atol=1e-6
    )


def test_random_spheres_conserve_energy(cpu):
    random = np.random.default_rng(0)
    index = np.column_stack([random.uniform(0.8, 3, 40), 10 ** random.uniform(-9, 0.3, 40)])
    index[:5, 1] = 0
    size = 10 ** random.uniform(-3, 3, (40, 20))
    efficiency, moments = cpu.run(mie_spheres, index, size, size.max(), 8)
    assert (efficiency[5:, :, 0] > efficiency[5:, :, 1]).all() and (abs(moments) <= 1).all()
    np.testing.assert_allclose(efficiency[:5, :, 0], efficiency[:5, :, 1], rtol=1e-8)


def test_log_normal_bulk_properties_match_miepython(cpu):
    index = refractive_index("Warren-2008", 935.8)
    radius = np.array([3.0, 12.0, 40.0])
    bulk = bulk_optics(
        cpu, np.array([1e4 / 935.8]), np.array([[index.real, -index.imag]]), radius, SizeDistribution(), 33
    )
    for k, own in enumerate(radius):
        for ours, theirs in zip(bulk, cloud_optics(index, 935.8, own), strict=True):
            np.testing.assert_allclose(ours[0, k], theirs, atol=2e-5)


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_tiny_absorbing_spheres_absorb_by_their_effective_radius(cpu, family):
    """In the Rayleigh limit the efficiency is proportional to the radius, whatever the distribution."""
    index = 1.3 + 0.3j
    bulk = bulk_optics(
        cpu, np.array([1e3]), np.array([[1.3, 0.3]]), np.array([0.5]), SizeDistribution(family, 0.4), 2
    )
    assert bulk.extinction[0, 0] == pytest.approx(
        4 * np.pi / 1e3 * ((index**2 - 1) / (index**2 + 2)).imag, rel=1e-4
    )


@pytest.mark.parametrize(
    ("page", "wavenumber", "radius"),
    [("Rowe-253K", 862.5, 4), ("Rowe-263K", 1040, 10), ("Warren-2008", 400, 30)],
)
def test_layer_matches_cdisort_at_any_view(backend, page, wavenumber, radius):
    _, albedo, moments = cloud_optics(refractive_index(page, wavenumber), wavenumber, radius)
    cosines = np.array([1, 0.7071, 0.26])
    ours = solve_layers(
        backend, np.array([0.05]), np.array([albedo]), moments[None], double_gauss(16, cosines), 8
    )
    cold, warm = planck(wavenumber, 250), planck(wavenumber, 259)
    for step in range(9):
        layer = [0.05 * 2**step], [albedo], [moments]
        emitted = Disort(1, cosines).radiance(wavenumber, *layer, [250, 250], 0)
        reflected = Disort(1, cosines).radiance(wavenumber, *layer, [250, 250], 250) - emitted
        ramp = Disort(1, cosines).radiance(wavenumber, *layer, [259, 250], 0) - emitted
        np.testing.assert_allclose(ours.emissivity[0, step], emitted / cold, atol=3e-5)
        np.testing.assert_allclose(ours.reflection[0, step].sum(axis=1), reflected / cold, atol=3e-5)
        np.testing.assert_allclose(ours.ramp_emission[0, step], ramp / (warm - cold), atol=3e-5)
        transmitted = Disort(1, cosines, thermal=False).transmittance(*layer)
        np.testing.assert_allclose(ours.transmission[0, step].sum(axis=1), transmitted, atol=3e-5)


def test_layer_limits(backend):
    """No scattering is Beer's law, and no absorption emits nothing however thick."""
    moments, cosines = np.tile(0.85 ** np.arange(17), (2, 1)), np.array([1, 0.4])
    response = solve_layers(
        backend, np.array([0.1, 0.1]), np.array([0.0, 1.0]), moments, double_gauss(16, cosines), 10
    )
    np.testing.assert_allclose(
        response.emissivity[0], -np.expm1(-0.1 * 2.0 ** np.arange(11)[:, None] / cosines), atol=1e-7
    )
    np.testing.assert_allclose(response.emissivity[1], 0, atol=1e-5)


def test_cold_water_emits_more_at_862_as_in_the_notes(cpu):
    wavelength, emissivity = np.array([1e4 / 862.5]), []
    for kelvin in (298.15, 253):
        bulk = bulk_optics(
            cpu, wavelength, liquid_index(wavelength, kelvin), np.array([5.0]), SizeDistribution(), 17
        )
        layer = solve_layers(
            cpu, bulk.extinction[0] / 2, bulk.albedo[0], bulk.moments[0], double_gauss(16, np.ones(1))
        )
        emissivity.append(layer.emissivity.item())
    np.testing.assert_allclose(emissivity, [0.32, 0.38], atol=0.01)


def test_liquid_index_is_linear_between_temperatures_and_segelsteins_in_the_visible():
    infrared, visible = np.array([11.0]), np.array([0.55])
    np.testing.assert_allclose(
        liquid_index(infrared, 258), (liquid_index(infrared, 253) + liquid_index(infrared, 263)) / 2
    )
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
