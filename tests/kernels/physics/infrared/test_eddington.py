"""The forward model against CDISORT, LBLRTM with DISORT, closed forms and finite differences."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.archive.source import Source
from gpuret.compute.backends import get_backend
from gpuret.cpu_fallback.maths.search import spline_basis
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.physics.infrared.radiance import cloud_radiance
from gpuret.kernels.physics.infrared.records import Atmosphere, Form, Gap, ParticleOptics, State, Summary
from gpuret.methods import get_method
from gpuret.methods.estimation.forward import UNIFORM_LAYER
from gpuret.numerics.two_stream import leaving_base
from gpuret.optics.ice_habits import read_habit
from gpuret.optics.particle_optics import cloud_optics as our_optics
from gpuret.optics.particles import Particles
from tests.support.references import Disort, cloud_optics, planck, refractive_index
from tests.support.skies import reference_profile, to_channels


def one_layer(
    backend, wavenumber, absorption, scattering, asymmetry, base, top, ground, cosine=1.0, sky=0.0, sizes=()
):
    """Radiance and its slopes (layer, 3) in absorption and scattering, for delta-scaled optical depths."""
    absorption, scattering, base, top, ground, cosine, sky = (
        np.ravel(own) for own in np.broadcast_arrays(absorption, scattering, base, top, ground, cosine, sky)
    )
    absorber, scatterer = (
        ParticleOptics(np.tile(np.reshape(own, (-1, 1)), (1, 1, 4, 1, 1)), 0.0, 1.0)
        for own in ([1.0, 0, 0, *np.zeros(len(sizes))], [0, 1.0, asymmetry, *sizes])
    )
    zero = np.zeros(len(base))
    state = np.column_stack([absorption, zero, scattering, *[zero] * (2 + Form.width)])
    paths, summary = np.zeros((len(zero), 2, 2, Gap.width)), np.zeros((len(zero), 2, Summary.width))
    paths[:, 0, :, [Gap.view_transmittance, Gap.slant_transmittance]] = 1
    paths[:, 0, 1, [Gap.view_emission, Gap.falling_emission]] = sky[:, None]
    summary[:, 0, Summary.base_temperature], summary[:, 0, Summary.top_temperature] = base, top
    paths = paths.reshape(len(zero), 2, -1, 1)
    inputs = (
        Atmosphere(paths, summary, state),
        np.column_stack([zero, zero, cosine, ground]),
        UNIFORM_LAYER,
        state,
        zero.astype(int),
        EVERY_ROW,
    )
    return backend.fetch(
        backend.run(cloud_radiance, np.array([wavenumber], float), absorber, scatterer, *inputs, False)[0]
    )[:, [0, 1, 3], 0]


@cache
def optics_at(wavenumber, *choices):
    return our_optics(np.array([wavenumber], float), *choices)[0]


def eddington_error(backend, wavenumber, phase, radius, degrees=0.0, cooling=0.0, ground=263.0, matched=True):
    """Ours less CDISORT's, for a cloud at 263 K, at five optical depths."""
    particles, cosine = (
        Particles(ice="crystals" if phase == "crystals" else "spheres"),
        np.cos(np.radians(degrees)),
    )
    index = refractive_index("Rowe-263K" if phase == "liquid" else "Warren-2008", wavenumber)
    extinction, albedo, moments = cloud_optics(index, wavenumber, radius)
    if phase == "crystals":
        own = particles.ice_habits(
            get_backend("cpu"), np.array([wavenumber], float), np.array([radius], float), 33
        )[0]
        extinction, albedo, moments = (part[0, 0] for part in own)
    depth, views = np.array([0.1, 0.3, 1, 2, 4]), 6 * (1 - cosine)
    optics = optics_at(wavenumber, particles, matched, degrees > 0)[phase != "liquid"]
    rows, weights, _ = spline_basis(
        np.array([(np.log(radius) - optics.log_radius_start) / optics.log_radius_step]), 35
    )
    by_view = weights[0] @ optics.table[:, 4 if phase == "liquid" else 0, ..., 0][:, rows[0]]
    absorption, scattering, forward, *sizes = (np.interp(views, range(len(own)), own) for own in by_view.T)
    scaled = depth * absorption, depth * scattering, forward / scattering
    ours = one_layer(
        backend, wavenumber, *scaled, 263, 263 - cooling, ground, cosine, 0, np.divide(sizes, scattering)
    )
    layers = [albedo] * 8, [moments] * 8, np.linspace(263 - cooling, 263, 9), ground
    return ours[:, 0] - [
        Disort(8, [cosine]).radiance(wavenumber, [own * extinction / 16] * 8, *layers)[0] for own in depth
    ]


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
        return max(abs(eddington_error(cpu, wavenumber, *cloud, degrees, **layer)).max() for cloud in CLOUDS)

    assert [worst(degrees) for degrees in (0, 45, 60)] == pytest.approx(largest, abs=0.015)
    assert worst(55, cooling=10) < 0.3 and worst(25, ground=278.0) < 0.3


def test_the_plain_formula_is_far_off_at_45_degrees(cpu):
    assert abs(eddington_error(cpu, 500, "spheres", 7, 45, matched=False)).max() == pytest.approx(
        2.2, abs=0.05
    )


def test_float32_holds_from_thin_to_thick_through_every_singularity(cpu):
    random, n = np.random.default_rng(0), 20000
    absorption = 10 ** random.uniform(-6, 2.5, n)
    scattering = np.minimum(absorption * 10 ** random.uniform(-3, 4, n), 300)
    cosine, top = (
        random.uniform(0.17, 1, n),
        240 + random.choice([0, 1e-3, 1, 25], n) * random.uniform(-1, 1, n),
    )
    growth = np.log(planck(900, top) / planck(900, 240))
    part, k = slice(0, 3000), np.sqrt(3 * absorption * (absorption + 0.55 * scattering))
    cosine[part] = np.clip((absorption + scattering) / k, 0.17, 1)[part]  # the eigenvalue equals 1 / cosine
    for part, rate in ((slice(3000, 6000), k), (slice(6000, 9000), (absorption + scattering) / cosine)):
        scale = np.maximum(abs(growth), 1e-4)[part] * 1.001 / rate[part]  # the Planck slope equals either
        absorption[part], scattering[part] = absorption[part] * scale, scattering[part] * scale
    ours = one_layer(cpu, 900, absorption, scattering, 0.45, 240, top, 255, cosine, 6.0)

    def exact(a, s):
        return leaving_base(
            a, s, 0.45 * s, planck(900, 240), planck(900, top), cosine, planck(900, 255), 6.0, 6.0
        )

    by_absorption, by_scattering = (
        exact(absorption + 1e-20j, scattering + 0j),
        exact(absorption + 0j, scattering + 1e-20j),
    )
    np.testing.assert_allclose(ours[:, 0], by_absorption.real, atol=3e-3)
    assert np.isfinite(ours).all()
    for slope, reference, size in zip(
        ours.T[1:], (by_absorption, by_scattering), (absorption, scattering), strict=True
    ):
        np.testing.assert_allclose(slope * size, 1e20 * reference.imag * size, atol=0.02)


def test_limits(backend):
    depth, black = np.array([0, 1e-4, 0.5, 3, 200]), planck(700, 250)
    np.testing.assert_allclose(
        one_layer(backend, 700, depth, 0, 0.4, 250, 250, 200, 0.5)[:, 0],
        -black * np.expm1(-2 * np.maximum(depth, 4e-6)),  # an empty layer keeps that much absorption
        atol=1e-4,
    )
    enclosed = one_layer(backend, 700, depth, 3 * depth, 0.4, 250, 250, 250, 0.7, sky=black)
    np.testing.assert_allclose(enclosed[:, 0], black, rtol=1e-5)


@pytest.mark.parametrize("kind", ["liquid_over_ice", "two_layers", None])
def test_the_whole_jacobian_matches_finite_differences(backend, kind):
    method = get_method("spectral")
    scan = gpuret.simulate("spectral", grid={"kind": [kind or "uniform"]}).isel(view=[3])
    source = Source(scan if kind else scan.drop_vars("cloud_base_height"), method.inputs)
    retrieval = method.prepare_for(method.settings(), source)
    fitting = retrieval.fitting(backend, retrieval.condense(backend, source.read(slice(0, 1)), 1))

    def model(state):
        return backend.fetch(fitting.model(np.tile(state, (3, 1)), np.zeros(3, int), np.array([2])))[0]

    base = scan.cloud_base_height.item() if kind else 1120
    air = 0.6, -0.4, 0.3, 0.5, -0.1, 0.05  # four warmings, and two factors on the vapour
    state = np.array([0.7, np.log(7.3), 0.5, np.log(21), base, *air, 0.5, -0.7, 0.4, -0.6])
    jacobian = model(state)[1:]
    for k, step in enumerate(
        np.diag([0.01, 0.02, 0.01, 0.02, 30, 0.1, 0.1, 0.1, 0.1, 0.01, 0.01, 0.2, 0.2, 0.1, 0.1])
    ):
        finite = (model(state + step)[0] - model(state - step)[0]) / (2 * step[k])
        if k != State.base:
            np.testing.assert_allclose(jacobian[k], finite, atol=0.005 * abs(finite).max() + 2e-4)
    if not kind:
        # The slope in the base leaves out that the droplets' refractive index follows the air's temperature.
        step = 30.0 * (np.arange(len(state)) == State.base)
        for liquid, left_out in ((0, 2e-6), (0.7, 4e-5)):
            state[State.liquid_depth] = liquid
            finite = (model(state + step)[0] - model(state - step)[0]) / 60
            assert abs(finite).max() > 3e-4
            np.testing.assert_allclose(model(state)[1 + State.base], finite, atol=left_out)


def test_no_cloud_is_the_clear_sky(shared):
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    scenes = profile.assign(
        cloud_base_height=1000.0,
        ice_optical_depth=("case", [0, 1.0, 1]),
        ice_effective_radius=("case", [np.nan, 20, 500]),
    )
    sky = gpuret.cloudy_sky(scenes, (700, 900))
    np.testing.assert_allclose(sky.radiance[0], gpuret.clear_sky(profile, (700, 900)).radiance, atol=2e-3)
    assert sky.radiance[1, -1] > 10 and sky.radiance[2].isnull().all()


def lbldis_difference(path):
    file = xr.load_dataset(path)
    cloud = {
        f"{phase}_{name}": float(file[f"{name}_{phase}"])
        for phase in ("liquid", "ice")
        for name in ("optical_depth", "effective_radius")
    }
    scene = reference_profile(path).assign(cloud | {"cloud_base_height": 82.0, "cloud_top_height": 132.0})
    ours = gpuret.cloudy_sky(scene, (770, 1200), ice_optics="spheres").radiance
    return ours - to_channels(file.wavenumber.values, file.radiance.values, ours.wavenumber.values)


@pytest.mark.parametrize(("name", "rms", "bias"), [("1013", 0.32, -0.31), ("2308", 0.26, 0.1)])
def test_cloudy_lblrtm_references(shared, name, rms, bias):
    difference = lbldis_difference(shared / f"lblrtm/full_cloudy_{name}.nc").sel(wavenumber=slice(800, 1200))
    np.testing.assert_allclose([np.sqrt((difference**2).mean()), difference.mean()], [rms, bias], atol=0.015)


def test_fu_columns_follow_eq_3(shared):
    habit = read_habit(shared / "ice_optics/fu98.abs")
    rows = [np.loadtxt(shared / f"ice_optics/fu98.{suffix}")[25] for suffix in ("ext", "abs", "asy")]
    radius = 40 * 3 * np.sqrt(3) / 8
    extinction, albedo, asymmetry = habit.at(np.array([1e4 / rows[0][0]]), np.array([radius])).ravel()
    per_gram = np.polyval(rows[0][:0:-1], 1 / 40)
    assert extinction * 3 / (2 * 0.917 * radius) == pytest.approx(per_gram)
    assert (1 - albedo, asymmetry) == pytest.approx(
        (np.polyval(rows[1][:0:-1], 40) / 40 / per_gram, np.polyval(rows[2][:0:-1], 40))
    )


@pytest.mark.parametrize(
    "name", ["", "baum-general-habit-mixture_ice_scattering.nc", "fu-muskatel-rough_ice_scattering.nc"]
)
def test_habits_differ_from_spheres_by_a_few_percent(shared, name):
    scene = reference_profile(shared / "lblrtm/same_lines_saw.nc").assign(
        cloud_base_height=2000.0, ice_optical_depth=1.0, ice_effective_radius=30.0
    )
    habit, spheres = (
        gpuret.cloudy_sky(scene, (850, 870), ice_optics=own)
        for own in (shared / "ice_optics" / name, "spheres")
    )
    assert 0.002 < abs(habit.radiance / spheres.radiance - 1).max() < 0.15 and "sha256" in habit.ice_optics
