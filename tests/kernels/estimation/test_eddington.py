"""The forward model against CDISORT, LBLRTM with DISORT, closed forms and finite differences."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.archive.source import Source
from gpuret.cpu_fallback.maths.search import spline_basis
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.estimation.eddington import cloud_radiance
from gpuret.kernels.estimation.records import Atmosphere, ParticleOptics, State
from gpuret.kernels.maths.records import Progress
from gpuret.methods import get_method
from gpuret.numerics.two_stream import leaving_base
from gpuret.optics.cloud_table import Particles
from gpuret.optics.ice_habits import read_habit
from gpuret.optics.particle_optics import cloud_optics as our_optics
from tests.support.references import Disort, cloud_optics, planck, refractive_index
from tests.support.skies import reference_profile, to_channels


def one_layer(backend, wavenumber, absorption, scattering, asymmetry, base, top, ground, cosine=1.0, sky=0.0):
    """Radiance and its slopes (layer, 3) in absorption and scattering, for delta-scaled optical depths."""
    absorption, scattering, base, top, ground, cosine, sky = (
        np.ravel(own) for own in np.broadcast_arrays(absorption, scattering, base, top, ground, cosine, sky)
    )
    absorber, scatterer = (
        ParticleOptics(np.tile(np.reshape(own, (3, 1)), (1, 4, 1, 1)), 0.0, 1.0)
        for own in ([1.0, 0, 0], [0, 1.0, asymmetry])
    )
    zero = np.zeros(len(base))
    state = np.column_stack([absorption, zero, scattering, zero, zero])
    paths, summary = np.zeros((len(zero), 2, 7, 1)), np.zeros((len(zero), 2, 4))
    paths[:, 0, [1, 3]], paths[:, 0, 4:6], summary[:, 0, 0], summary[:, 0, 1] = (
        1,
        sky[:, None, None],
        base,
        top,
    )
    inputs = (
        Atmosphere(paths, summary, state),
        np.column_stack([zero, zero, cosine, ground]),
        state,
        zero.astype(int),
        EVERY_ROW,
    )
    return backend.fetch(
        backend.run(cloud_radiance, np.array([wavenumber], float), absorber, scatterer, *inputs)
    )[:, [0, 1, 3], 0]


def eddington_error(backend, wavenumber, phase, radius, cosine=1.0, cooling=0.0, matched=True):
    """Ours less CDISORT's, for a cloud at 263 K over ground as warm, at five optical depths."""
    index = refractive_index("Warren-2008" if phase == "ice" else "Rowe-263K", wavenumber)
    extinction, albedo, moments = cloud_optics(index, wavenumber, radius)
    depth = np.array([0.1, 0.3, 1, 2, 4])
    optics = getattr(our_optics(np.array([wavenumber], float), Particles(), matched=matched)[0], phase)
    rows, weights, _ = spline_basis(
        np.array([(np.log(radius) - optics.log_radius_start) / optics.log_radius_step]), 35
    )
    absorption, scattering, forward = weights[0] @ optics.table[0 if phase == "ice" else 4, rows[0], :, 0]
    ours = one_layer(
        backend,
        wavenumber,
        depth * absorption,
        depth * scattering,
        forward / scattering,
        263,
        263 - cooling,
        263,
        cosine,
    )
    layers = [albedo] * 8, [moments] * 8, np.linspace(263 - cooling, 263, 9), 263
    return ours[:, 0] - [
        Disort(8, [cosine]).radiance(wavenumber, [own * extinction / 16] * 8, *layers)[0] for own in depth
    ]


CLOUDS = [("ice", 7), ("ice", 20), ("ice", 50), ("liquid", 3), ("liquid", 5), ("liquid", 12)]


@pytest.mark.parametrize(
    ("wavenumber", "limit"),
    [(230, 0.6), (400, 0.6), (500, 0.6), (600, 0.6), (800, 0.15), (900, 0.15), (1000, 0.15)],
)
@pytest.mark.slow
def test_zenith_radiance_matches_cdisort(backend, wavenumber, limit):
    assert max(abs(eddington_error(backend, wavenumber, *cloud)).max() for cloud in CLOUDS) < limit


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
        -black * np.expm1(-2 * depth),
        atol=1e-4,
    )
    enclosed = one_layer(backend, 700, depth, 3 * depth, 0.4, 250, 250, 250, 0.7, sky=black)
    np.testing.assert_allclose(enclosed[:, 0], black, rtol=1e-5)


def test_the_whole_jacobian_matches_finite_differences(backend):
    method = get_method("spectral")
    source = Source(
        gpuret.simulate("spectral", samples=1).isel(view=[3]).drop_vars("cloud_base_height"), method.inputs
    )
    retrieval = method.prepare_for(method.settings(), source)
    scene, running = (
        retrieval.setup.scene(backend, retrieval.condense(backend, source.read(slice(0, 1)), 1)),
        np.array([Progress.RUNNING]),
    )

    def model(state):
        air = retrieval.setup.model.atmosphere(
            backend, scene.profiles, scene.trace_gases, scene.view, state[None], running
        )
        return backend.fetch(retrieval.setup.model.radiance(backend, air, scene.view, state[None], running))[
            0
        ]

    state = np.array([0.7, np.log(7.3), 0.5, np.log(21), 1120, 0.6, -0.1])
    jacobian = model(state)[1:]
    for k, step in enumerate(np.diag([0.01, 0.02, 0.01, 0.02, 30, 0.1, 0.01])):
        finite = (model(state + step)[0] - model(state - step)[0]) / (2 * step[k])
        # The base's slope is that of a smooth atmosphere, where the model's is in layers.
        np.testing.assert_allclose(
            jacobian[k], finite, atol=(0.05 if k == State.base else 0.005) * abs(finite).max()
        )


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
    ours = gpuret.cloudy_sky(scene, (770, 1200)).radiance
    return ours - to_channels(file.wavenumber.values, file.radiance.values, ours.wavenumber.values)


@pytest.mark.parametrize("name", ["1013", "2308"])
def test_cloudy_lblrtm_references(shared, name):
    difference = lbldis_difference(shared / f"lblrtm/full_cloudy_{name}.nc")
    assert np.sqrt((difference.sel(wavenumber=slice(800, 1200)) ** 2).mean()) < 0.5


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
        gpuret.cloudy_sky(scene, (850, 870), ice_optics=own) for own in (shared / "ice_optics" / name, None)
    )
    assert 0.002 < abs(habit.radiance / spheres.radiance - 1).max() < 0.15 and "sha256" in habit.ice_optics
