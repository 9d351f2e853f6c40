"""The forward model against CDISORT, LBLRTM with DISORT, closed forms and finite differences."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.archive.source import Source
from gpuret.compute.backends import get_backend
from gpuret.cpu_fallback.maths.splines import spline_basis
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.maths.records import Progress
from gpuret.kernels.physics.infrared.radiance import cloud_radiance
from gpuret.kernels.physics.infrared.records import (
    AirRow,
    Atmosphere,
    Form,
    Gap,
    ParticleOptics,
    State,
    Summary,
    View,
)
from gpuret.methods import get_method
from gpuret.methods.estimation.forward import UNIFORM_LAYER
from gpuret.numerics.two_stream import Layer, view_leaving
from gpuret.optics.ice_habits import read_habit
from gpuret.optics.particle_optics import cloud_optics as our_optics
from gpuret.optics.particles import Particles
from tests.support.references import Disort, cloud_optics, planck, refractive_index
from tests.support.skies import reference_profile, to_channels

SLICE_AT_263_K = 4  # of the droplets' table
COMPLEX_STEP = 1e-20


class LayerRadiance(NamedTuple):
    """The radiance below some layers, and its derivatives in their delta-scaled optical depths."""

    radiance: np.ndarray
    d_absorption: np.ndarray
    d_scattering: np.ndarray


def constant_optics(quantities):
    """Return a table of one node whose quantities do not depend on the radius."""
    table = np.tile(np.reshape(quantities, (-1, 1)), (1, 1, 4, 1, 1))
    return ParticleOptics(table=table, log_radius_start=0.0, log_radius_step=1.0)


def one_layer(
    backend, wavenumber, *, absorption, scattering, asymmetry, base, top, ground, cosine, sky=0.0, sizes=()
):
    """Run `cloud_radiance` on single layers without gas, under a sky of uniform radiance.

    The "liquid" only absorbs and the "ice" only scatters, so their optical depths are the two given ones.
    `base`, `top` and `ground` are temperatures in K, and `sizes` those of the fading terms per scattering.
    """
    count = np.broadcast(absorption, scattering, base, top, ground, cosine, sky).size
    state = np.zeros((count, State.width + Form.width))
    state[:, State.liquid_depth] = absorption
    state[:, State.ice_depth] = scattering
    view = np.zeros((count, View.width))
    view[:, View.cosine] = cosine
    view[:, View.surface_temperature] = ground

    paths = np.zeros((count, AirRow.d_adjustments, 2, Gap.width))
    paths[:, AirRow.value, :, [Gap.view_transmittance, Gap.slant_transmittance]] = 1
    paths[:, AirRow.value, 1, [Gap.view_emission, Gap.falling_emission]] = sky
    summary = np.zeros((count, AirRow.d_adjustments, Summary.width))
    summary[:, AirRow.value, Summary.base_temperature] = base
    summary[:, AirRow.value, Summary.top_temperature] = top

    result = backend.run(
        cloud_radiance,
        wavenumber=np.array([wavenumber], float),
        liquid=constant_optics([1.0, 0, 0, *np.zeros(len(sizes))]),
        ice=constant_optics([0, 1.0, asymmetry, *sizes]),
        air=Atmosphere(paths=paths.reshape(count, AirRow.d_adjustments, -1, 1), summary=summary, state=state),
        view=view,
        sheets=UNIFORM_LAYER,
        state=state,
        progress=np.full(count, Progress.RUNNING),
        rows=EVERY_ROW,
        wants_air_slopes=False,
    )
    with_jacobian = backend.fetch(result.radiance)[..., 0]
    return LayerRadiance(
        radiance=with_jacobian[:, 0],
        d_absorption=with_jacobian[:, 1 + State.liquid_depth],
        d_scattering=with_jacobian[:, 1 + State.ice_depth],
    )


@cache
def optics_at(wavenumber, particles, is_matched, slant):
    optics, _ = our_optics(np.array([wavenumber], float), particles, is_matched, slant)
    return optics


def table_quantities(optics, slice_index, radius, cosine):
    """Interpolate a table of one node to a radius in um and a view's cosine."""
    position = (np.log(radius) - optics.log_radius_start) / optics.log_radius_step
    coefficients, splines, _ = spline_basis(np.array([position]), optics.table.shape[2])
    at_each_view = splines[0] @ optics.table[:, slice_index, ..., 0][:, coefficients[0]]
    view_position = 6 * (1 - cosine)
    return [np.interp(view_position, range(len(values)), values) for values in at_each_view.T]


def reference_particles(particles, phase, wavenumber, radius):
    """Return the extinction efficiency, the albedo and the phase function's moments for CDISORT."""
    if phase == "crystals":
        habits = particles.ice_habits(
            get_backend("cpu"), np.array([wavenumber], float), np.array([radius], float), 33
        )
        likeliest = habits[0]
        return likeliest.extinction[0, 0], likeliest.albedo[0, 0], likeliest.moments[0, 0]
    index = refractive_index("Rowe-263K" if phase == "liquid" else "Warren-2008", wavenumber)
    return cloud_optics(index, wavenumber, radius)


def eddington_error(backend, wavenumber, phase, radius, degrees=0.0, cooling=0.0, ground=263.0, matched=True):
    """Return our radiance less CDISORT's at five optical depths, for a cloud whose base is at 263 K."""
    particles = Particles(ice="crystals" if phase == "crystals" else "spheres")
    cosine = np.cos(np.radians(degrees))
    depths = np.array([0.1, 0.3, 1, 2, 4])

    optics = optics_at(wavenumber, particles, matched, degrees > 0)
    if phase == "liquid":
        quantities = table_quantities(optics.liquid, SLICE_AT_263_K, radius, cosine)
    else:
        quantities = table_quantities(optics.ice, 0, radius, cosine)
    absorption, scattering, forward, *sizes = quantities
    ours = one_layer(
        backend,
        wavenumber,
        absorption=depths * absorption,
        scattering=depths * scattering,
        asymmetry=forward / scattering,
        base=263,
        top=263 - cooling,
        ground=ground,
        cosine=cosine,
        sizes=np.divide(sizes, scattering),
    )

    extinction, albedo, moments = reference_particles(particles, phase, wavenumber, radius)
    layers = 8
    temperatures = np.linspace(263 - cooling, 263, layers + 1)
    theirs = []
    for depth in depths:
        layer_depths = [depth * extinction / 2 / layers] * layers
        radiance = Disort(layers, [cosine]).radiance(
            wavenumber, layer_depths, [albedo] * layers, [moments] * layers, temperatures, ground
        )
        theirs.append(radiance[0])
    return ours.radiance - theirs


CLOUDS = [(ice, radius) for ice in ("spheres", "crystals") for radius in (7, 20, 50)]
CLOUDS += [("liquid", radius) for radius in (3, 5, 12)]


@pytest.mark.parametrize(
    ("wavenumber", "largest"),
    [
        (230, [0.06, 0.06, 0.08]),
        (400, [0.09, 0.16, 0.07]),
        (500, [0.08, 0.13, 0.08]),
        (600, [0.09, 0.12, 0.05]),
        (800, [0.04, 0.04, 0.03]),
        (1000, [0.05, 0.05, 0.11]),
    ],
)
@pytest.mark.slow
def test_radiance_matches_cdisort_up_to_60_degrees(cpu, wavenumber, largest):
    def worst(degrees, **layer):
        errors = [
            eddington_error(cpu, wavenumber, phase, radius, degrees, **layer) for phase, radius in CLOUDS
        ]
        return np.abs(errors).max()

    assert [worst(degrees) for degrees in (0, 45, 60)] == pytest.approx(largest, abs=0.015)
    assert worst(55, cooling=10) < 0.3
    assert worst(25, ground=278.0) < 0.3


def test_the_plain_formula_is_far_off_at_45_degrees(cpu):
    error = eddington_error(cpu, 500, "spheres", radius=7, degrees=45, matched=False)
    assert abs(error).max() == pytest.approx(2.2, abs=0.05)


def test_float32_holds_from_thin_to_thick_through_every_singularity(cpu):
    random = np.random.default_rng(0)
    count = 20000
    asymmetry = 0.45
    sky = 6.0
    absorption = 10 ** random.uniform(-6, 2.5, count)
    scattering = np.minimum(absorption * 10 ** random.uniform(-3, 4, count), 300)
    cosine = random.uniform(0.17, 1, count)
    top = 240 + random.choice([0, 1e-3, 1, 25], count) * random.uniform(-1, 1, count)
    growth = np.log(planck(900, top) / planck(900, 240))
    eigenvalue = np.sqrt(3 * absorption * (absorption + (1 - asymmetry) * scattering))

    # In the first layers the eigenvalue equals the slant optical depth.
    cosine[:3000] = np.clip((absorption + scattering) / eigenvalue, 0.17, 1)[:3000]
    # In the next ones the growth of the Planck function all but equals one of those two.
    slant_depth = (absorption + scattering) / cosine
    for layers, rate in ((slice(3000, 6000), eigenvalue), (slice(6000, 9000), slant_depth)):
        scale = np.maximum(abs(growth), 1e-4)[layers] * 1.001 / rate[layers]
        absorption[layers] *= scale
        scattering[layers] *= scale

    ours = one_layer(
        cpu,
        900,
        absorption=absorption,
        scattering=scattering,
        asymmetry=asymmetry,
        base=240,
        top=top,
        ground=255,
        cosine=cosine,
        sky=sky,
    )

    def textbook(absorption, scattering):
        layer = Layer(
            absorption=absorption,
            scattering=scattering,
            forward=asymmetry * scattering,
            base_planck=planck(900, 240),
            top_planck=planck(900, top),
        )
        return view_leaving(layer, cosine=cosine, below=planck(900, 255), above=sky, above_view=sky)

    stepped_absorption = textbook(absorption + 1j * COMPLEX_STEP, scattering + 0j)
    stepped_scattering = textbook(absorption + 0j, scattering + 1j * COMPLEX_STEP)
    np.testing.assert_allclose(ours.radiance, stepped_absorption.real, atol=3e-3)
    assert np.isfinite(ours).all()
    # The derivatives are compared per relative change of each optical depth.
    d_absorption = stepped_absorption.imag / COMPLEX_STEP
    d_scattering = stepped_scattering.imag / COMPLEX_STEP
    np.testing.assert_allclose(ours.d_absorption * absorption, d_absorption * absorption, atol=0.02)
    np.testing.assert_allclose(ours.d_scattering * scattering, d_scattering * scattering, atol=0.02)


def test_limits(backend):
    depth = np.array([0, 1e-4, 0.5, 3, 200])
    black = planck(700, 250)
    isothermal = {"absorption": depth, "asymmetry": 0.4, "base": 250, "top": 250}

    absorbing = one_layer(backend, 700, scattering=0, ground=200, cosine=0.5, **isothermal)
    least_depth = np.maximum(depth, 4e-6)  # an empty layer keeps that much absorption
    np.testing.assert_allclose(absorbing.radiance, -black * np.expm1(-2 * least_depth), atol=1e-4)

    enclosed = one_layer(backend, 700, scattering=3 * depth, ground=250, cosine=0.7, sky=black, **isothermal)
    np.testing.assert_allclose(enclosed.radiance, black, rtol=1e-5)


@pytest.mark.parametrize("kind", ["liquid_over_ice", "two_layers", None])
def test_the_whole_jacobian_matches_finite_differences(backend, kind):
    """Without a kind, the cloud is uniform and its base is retrieved."""
    method = get_method("spectral")
    scan = gpuret.simulate("spectral", grid={"kind": [kind or "uniform"]}).isel(view=[3])
    source = Source(scan if kind else scan.drop_vars("cloud_base_height"), method.inputs)
    retrieval = method.prepare_for(method.settings(), source)
    fitting = retrieval.fitting(backend, retrieval.condense(backend, source.read(slice(0, 1)), 1))

    def model(state):
        """Return the radiance and the Jacobian under the last of the three hypotheses, which is mixed."""
        running = np.full(3, Progress.RUNNING)
        return backend.fetch(fitting.model(np.tile(state, (3, 1)), running, np.array([2])))[0]

    def central_difference(state, parameter, step):
        change = step * (np.arange(len(state)) == parameter)
        return (model(state + change)[0] - model(state - change)[0]) / (2 * step)

    base = scan.cloud_base_height.item() if kind else 1120
    cloud = [0.7, np.log(7.3), 0.5, np.log(21), base]
    adjustments = [0.6, -0.4, 0.3, 0.5, -0.1, 0.05]  # four warmings, and two changes of ln(water vapour)
    form = [0.5, -0.7, 0.4, -0.6]
    state = np.array(cloud + adjustments + form)
    steps = [0.01, 0.02, 0.01, 0.02, 30, 0.1, 0.1, 0.1, 0.1, 0.01, 0.01, 0.2, 0.2, 0.1, 0.1]
    jacobian = model(state)[1:]
    for parameter, step in enumerate(steps):
        if parameter != State.base:
            finite = central_difference(state, parameter, step)
            np.testing.assert_allclose(jacobian[parameter], finite, atol=0.005 * abs(finite).max() + 2e-4)
    if not kind:
        # The derivative in the base leaves out that the droplets' refractive index follows the temperature.
        for liquid_depth, left_out in ((0, 2e-6), (0.7, 4e-5)):
            state[State.liquid_depth] = liquid_depth
            finite = central_difference(state, State.base, steps[State.base])
            assert abs(finite).max() > 3e-4
            np.testing.assert_allclose(model(state)[1 + State.base], finite, atol=left_out)


def test_no_cloud_is_the_clear_sky(shared):
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    scenes = profile.assign(
        cloud_base_height=1000.0,
        ice_optical_depth=("case", [0, 1.0, 1]),
        ice_effective_radius=("case", [np.nan, 20, 500]),
    )
    no_cloud, cloud, radius_beyond_table = gpuret.cloudy_sky(scenes, (700, 900)).radiance
    np.testing.assert_allclose(no_cloud, gpuret.clear_sky(profile, (700, 900)).radiance, atol=2e-3)
    assert cloud[-1] > 10
    assert radius_beyond_table.isnull().all()


def lbldis_difference(path):
    """Return our spectrum less that of a file from LBLRTM and DISORT."""
    reference = xr.load_dataset(path)
    cloud = {
        f"{phase}_{name}": float(reference[f"{name}_{phase}"])
        for phase in ("liquid", "ice")
        for name in ("optical_depth", "effective_radius")
    }
    scene = reference_profile(path).assign(cloud | {"cloud_base_height": 82.0, "cloud_top_height": 132.0})
    ours = gpuret.cloudy_sky(scene, (770, 1200), ice_optics="spheres").radiance
    return ours - to_channels(reference.wavenumber.values, reference.radiance.values, ours.wavenumber.values)


@pytest.mark.parametrize(("name", "rms", "bias"), [("1013", 0.32, -0.31), ("2308", 0.26, 0.1)])
def test_cloudy_lblrtm_references(shared, name, rms, bias):
    difference = lbldis_difference(shared / f"lblrtm/full_cloudy_{name}.nc").sel(wavenumber=slice(800, 1200))
    np.testing.assert_allclose([np.sqrt((difference**2).mean()), difference.mean()], [rms, bias], atol=0.015)


def test_fu_columns_follow_eq_3(shared):
    def coefficients(suffix):
        """Return one row of a file of Fu's: the wavelength in um, and coefficients by ascending power."""
        row = np.loadtxt(shared / f"ice_optics/fu98.{suffix}")[25]
        return row[0], row[1:]

    polynomial = np.polynomial.polynomial.polyval
    wavelength, extinction_coefficients = coefficients("ext")
    _, absorption_coefficients = coefficients("abs")
    _, asymmetry_coefficients = coefficients("asy")
    diameter = 40  # um, the generalised effective one
    radius = diameter * 3 * np.sqrt(3) / 8
    extinction_per_gram = polynomial(1 / diameter, extinction_coefficients)
    absorption_per_gram = polynomial(diameter, absorption_coefficients) / diameter

    habit = read_habit(shared / "ice_optics/fu98.abs")
    extinction, albedo, asymmetry = habit.at(np.array([1e4 / wavelength]), np.array([radius])).ravel()
    assert extinction * 3 / (2 * 0.917 * radius) == pytest.approx(extinction_per_gram)
    assert 1 - albedo == pytest.approx(absorption_per_gram / extinction_per_gram)
    assert asymmetry == pytest.approx(polynomial(diameter, asymmetry_coefficients))


@pytest.mark.parametrize(
    "name", ["", "baum-general-habit-mixture_ice_scattering.nc", "fu-muskatel-rough_ice_scattering.nc"]
)
def test_habits_differ_from_spheres_by_a_few_percent(shared, name):
    scene = reference_profile(shared / "lblrtm/same_lines_saw.nc").assign(
        cloud_base_height=2000.0, ice_optical_depth=1.0, ice_effective_radius=30.0
    )
    habit = gpuret.cloudy_sky(scene, (850, 870), ice_optics=shared / "ice_optics" / name)
    spheres = gpuret.cloudy_sky(scene, (850, 870), ice_optics="spheres")
    assert 0.002 < abs(habit.radiance / spheres.radiance - 1).max() < 0.15
    assert "sha256" in habit.ice_optics
