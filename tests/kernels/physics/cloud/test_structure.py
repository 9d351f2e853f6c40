"""From heights and echoes to extents and sheets, and the sheets' radiance against CDISORT's many layers."""

from typing import NamedTuple

import numpy as np
import pytest

from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.maths.records import Progress
from gpuret.kernels.physics.cloud.extents import find_extents
from gpuret.kernels.physics.cloud.records import (
    ICE_THICKNESS,
    LIQUID,
    LIQUID_THICKNESS,
    PHASE_COUNT,
    UPPER_THICKNESS,
    Boundaries,
    Chance,
    Extent,
    Hypothesis,
    Layering,
    Radar,
    Sheet,
    Zone,
)
from gpuret.kernels.physics.cloud.sheets import arrange_cloud
from gpuret.kernels.physics.gas.records import Cut, Profile
from gpuret.kernels.physics.infrared.radiance import cloud_radiance
from gpuret.kernels.physics.infrared.records import AirRow, Atmosphere, Form, Gap, State, Summary, View
from gpuret.methods.clouds import ARCTIC_PHASE_PRIOR, phase_prior
from gpuret.optics.particle_optics import cloud_optics as our_optics
from gpuret.optics.particles import Particles
from tests.support.references import Disort, cloud_optics, refractive_index

NAN = np.nan
HEIGHT = np.arange(0, 8001, 100.0)  # m
LAPSE_RATE = 0.0065  # K m-1
SHARES = slice(Sheet.share, Sheet.share + PHASE_COUNT)


class Arrangement(NamedTuple):
    """The extents that `arrange_cloud` was given, and its outputs, all on the host."""

    extents: np.ndarray
    cuts: np.ndarray
    sheets: np.ndarray
    chances: np.ndarray


def echo_profile(layers):
    """Return a reflectivity (level,) that has an echo from the bottom to the top of each layer."""
    reflectivity = np.full(len(HEIGHT), NAN)
    for bottom, top in layers:
        reflectivity[(bottom <= HEIGHT) & (top >= HEIGHT)] = -20
    return reflectivity


def extents_of(backend, boundaries, radar):
    """Run `find_extents` on boundaries (sample, field of Boundaries)."""
    columns = Boundaries._make(np.array(boundaries, float).T.copy())
    return backend.fetch(backend.run(find_extents, boundaries=columns, radar=radar))


def arranged(backend, boundaries, ground_temperature, reflectivity=None):
    """Arrange clouds under all hypotheses, in air that cools steadily with height."""
    count = len(boundaries)
    reflectivity = np.empty((count, 0)) if reflectivity is None else reflectivity
    radar = Radar(height=HEIGHT[: reflectivity.shape[1]], reflectivity=reflectivity)
    extents = extents_of(backend, boundaries, radar)
    profiles = np.zeros((count, Profile.width, len(HEIGHT)))
    profiles[:, Profile.temperature] = np.reshape(ground_temperature, (-1, 1)) - LAPSE_RATE * HEIGHT
    result = backend.run(
        arrange_cloud,
        height=HEIGHT,
        profiles=profiles,
        extents=extents,
        radar=radar,
        hypotheses=np.array([Hypothesis.LIQUID, Hypothesis.ICE, Hypothesis.MIXED]),
        prior=phase_prior(ARCTIC_PHASE_PRIOR, has_limits=True),
        layering=Layering(has_structure=1, liquid_thickness=LIQUID_THICKNESS, ice_thickness=ICE_THICKNESS),
    )
    return Arrangement(
        extents=extents,
        cuts=backend.fetch(result.cuts),
        sheets=backend.fetch(result.sheets),
        chances=backend.fetch(result.chances),
    )


# The boundaries are the base, the top, the number of layers, the upper base and the upper top.
# Expected are the lowest echo, the base, the top, the upper base and the upper top.
@pytest.mark.parametrize(
    ("boundaries", "echoes", "expected"),
    [
        ([1000, NAN, NAN, NAN, NAN], [], [NAN, 1000, NAN, NAN, NAN]),
        ([1000, NAN, NAN, NAN, NAN], [(600, 1300)], [550, 1000, 1350, NAN, NAN]),
        ([1000, 1200, NAN, NAN, NAN], [(1000, 1200), (3000, 4000)], [1000, 1000, 1200, 2950, 4050]),
        ([1000, NAN, NAN, NAN, NAN], [(100, 300), (3000, 4000)], [1000, 1000, NAN, 2950, 4050]),
        ([1000, 1200, 2, 2500, 2900], [], [NAN, 1000, 1200, 2500, 2900]),
        ([1000, NAN, NAN, 2500, NAN], [], [NAN, 1000, NAN, 2500, 2500 + UPPER_THICKNESS]),
        ([1000, 1200, 2, NAN, NAN], [], [NAN, 1000, 1200, 2700, 3500]),
        ([1000, 900, 1, 500, 600], [], [NAN, 1000, NAN, NAN, NAN]),
    ],
)
def test_extents_come_from_whatever_is_measured(backend, boundaries, echoes, expected):
    radar = Radar(height=HEIGHT, reflectivity=echo_profile(echoes)[None])
    (extent,) = extents_of(backend, [boundaries], radar)
    np.testing.assert_array_equal(extent[: Extent.upper_uncertainty], expected)


def test_an_adiabatic_layer_has_its_closed_forms_mean_temperature(backend):
    cloud = arranged(backend, [[1000, 1400, 1, NAN, NAN]], ground_temperature=265)
    sheet = cloud.sheets[0, Hypothesis.LIQUID, Zone.main]
    air_temperature = 265 - LAPSE_RATE * cloud.cuts[0, Zone.main, Cut.base]
    mean_temperature = air_temperature + (sheet[Sheet.base_offset] + sheet[Sheet.top_offset]) / 2
    mean_height = 1000 + 5 / 8 * 400  # for an extinction that grows as the height to the power 2/3
    assert sheet[Sheet.share + LIQUID] == pytest.approx(1)
    assert mean_temperature == pytest.approx(265 - LAPSE_RATE * mean_height, abs=0.01)


def test_random_clouds_have_ordered_sheets_and_shares_that_add_up(backend):
    random = np.random.default_rng(0)
    count = 400
    heights = np.cumsum(random.uniform(0, 1500, (count, 4)), axis=1)
    boundaries = np.insert(heights, 2, random.integers(1, 3, count), axis=1)
    boundaries[:, 1:][random.random((count, 4)) < 0.4] = NAN
    has_echo = random.random((count, 9)) < 0.3
    reflectivity = np.where(has_echo, random.uniform(-50, 10, (count, 9)), NAN).repeat(9, axis=1)
    cloud = arranged(backend, boundaries, random.uniform(220, 300, count), reflectivity)

    assert (np.diff(cloud.cuts[..., Cut.base]) >= 0).all()
    assert np.isfinite(cloud.sheets).all()
    shares = cloud.sheets[..., SHARES].sum(axis=2)
    phases_of_hypotheses = np.broadcast_to([[1, 0], [0, 1], [1, 1]], shares.shape)
    np.testing.assert_allclose(shares, phases_of_hypotheses, atol=1e-4)
    np.testing.assert_allclose(cloud.chances[..., Chance.probability].sum(axis=1), 1, atol=1e-5)
    assert (cloud.extents[:, Extent.base] == boundaries[:, 0].astype(cloud.extents.dtype)).all()


def test_the_prior_follows_temperature_and_its_limits(backend):
    ground_temperature = np.array([230, 245, 255, 265, 275, 290.0])
    cloud = arranged(backend, [[300, NAN, NAN, NAN, NAN]] * 6, ground_temperature)
    probability = cloud.chances[..., Chance.probability]
    assert probability[0, Hypothesis.ICE] == 1
    assert probability[-1, Hypothesis.LIQUID] == 1
    assert (np.diff(probability[:, Hypothesis.ICE]) <= 0).all()
    assert 0.3 < probability[2, Hypothesis.ICE] < 0.5


# Clouds of four sheets: ice, liquid with ice, and two more of ice, with a different temperature at each face.
SHEET_SHARES = np.array([[0, 0.2], [1, 0.1], [0, 0.3], [0, 0.4]])  # (sheet, phase)
SHEET_TEMPERATURES = np.array([[266, 264], [264, 262], [255, 248], [240, 232.0]])  # K, at the base and top
OPTICAL_DEPTHS = np.array([[0.1, 0.3], [1, 1], [0.4, 3], [3, 0.5]])  # (cloud, phase)
LIQUID_RADIUS = 7  # um
ICE_RADIUS = 25  # um
GROUND_TEMPERATURE = 270.0  # K
SLICE_AT_263_K = 4  # of the droplets' table


def our_radiance(backend, wavenumber, cosine):
    """Return the radiance (cloud,) below those clouds, without any gas."""
    count = len(OPTICAL_DEPTHS)
    sheets = np.zeros((1, Zone.width, Sheet.width))
    sheets[0, :, SHARES] = SHEET_SHARES
    state = np.zeros((count, State.width + Form.width))
    state[:, [State.liquid_depth, State.ice_depth]] = OPTICAL_DEPTHS
    state[:, [State.liquid_radius, State.ice_radius]] = np.log([LIQUID_RADIUS, ICE_RADIUS])
    view = np.zeros((count, View.width))
    view[:, View.cosine] = cosine
    view[:, View.surface_temperature] = GROUND_TEMPERATURE

    paths = np.zeros((count, AirRow.d_adjustments, Zone.width + 1, Gap.width))
    paths[:, AirRow.value, :, [Gap.view_transmittance, Gap.slant_transmittance]] = 1
    summary = np.zeros((count, AirRow.d_adjustments, Summary.width))
    summary[:, AirRow.value, Summary.liquid_slice] = SLICE_AT_263_K
    summary[:, AirRow.value, Summary.base_temperature :] = SHEET_TEMPERATURES.T.ravel()

    nodes = np.array([wavenumber], float)
    optics, _ = our_optics(nodes, Particles(ice="spheres"), True, slant=True)
    result = backend.run(
        cloud_radiance,
        wavenumber=nodes,
        liquid=optics.liquid,
        ice=optics.ice,
        air=Atmosphere(paths=paths.reshape(count, AirRow.d_adjustments, -1, 1), summary=summary, state=state),
        view=view,
        sheets=sheets,
        state=state,
        progress=np.full(count, Progress.RUNNING),
        rows=EVERY_ROW,
        wants_air_slopes=False,
    )
    return backend.fetch(result.radiance)[:, 0, 0]


def cdisort_radiance(wavenumber, cosine):
    """Return the same from CDISORT, whose layers run from the top down."""
    # Per unit optical depth of each phase: the extinction, and then the scattering times each moment.
    per_depth = []
    for page, radius in (("Rowe-263K", LIQUID_RADIUS), ("Warren-2008", ICE_RADIUS)):
        efficiency, albedo, moments = cloud_optics(refractive_index(page, wavenumber), wavenumber, radius)
        per_depth.append(efficiency / 2 * np.append(1, albedo * moments))

    radiances = []
    for depths in OPTICAL_DEPTHS:
        sheets = (SHEET_SHARES * depths) @ np.array(per_depth)
        # Its temperature is continuous, so a nearly empty layer stands for each gap between the sheets.
        layers = np.insert(sheets, [1, 2, 3], 1e-6 * per_depth[LIQUID], axis=0)[::-1]
        extinction = layers[:, 0]
        albedo = layers[:, 1] / extinction
        moments = layers[:, 1:] / layers[:, 1:2]
        temperatures = SHEET_TEMPERATURES.ravel()[::-1]
        solver = Disort(len(layers), [cosine])
        radiances.extend(
            solver.radiance(wavenumber, extinction, albedo, moments, temperatures, GROUND_TEMPERATURE)
        )
    return radiances


@pytest.mark.parametrize(("wavenumber", "largest"), [(400, 0.75), (560, 0.36), (900, 0.12), (1130, 0.15)])
def test_added_sheets_match_cdisort(backend, wavenumber, largest):
    errors = [
        our_radiance(backend, wavenumber, cosine) - cdisort_radiance(wavenumber, cosine)
        for cosine in np.cos(np.radians([0, 50]))
    ]
    assert np.abs(errors).max() == pytest.approx(largest, abs=0.03)
