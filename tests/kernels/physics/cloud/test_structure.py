"""From heights and echoes to extents and sheets, and the sheets' radiance against CDISORT's many layers."""

import numpy as np
import pytest

from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.physics.cloud import records as cr
from gpuret.kernels.physics.cloud.extents import find_extents
from gpuret.kernels.physics.cloud.records import (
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
from gpuret.kernels.physics.infrared.records import Atmosphere, Form, Gap, State, Summary
from gpuret.methods.clouds import ARCTIC_PHASE_PRIOR, phase_prior
from gpuret.optics.particle_optics import cloud_optics as our_optics
from gpuret.optics.particles import Particles
from tests.support.references import Disort, cloud_optics, refractive_index

HEIGHT, NAN = np.arange(0, 8001, 100.0), np.nan
LAYERING, HYPOTHESES = Layering(1, cr.LIQUID_THICKNESS, cr.ICE_THICKNESS), np.arange(3)


def echo(*layers):
    return np.where(np.any([(low <= HEIGHT) & (high >= HEIGHT) for low, high in layers], axis=0), -20, NAN)


def extents_of(backend, given, reflectivity):
    """given (sample, Boundaries)."""
    radar = Radar(HEIGHT[: reflectivity.shape[1]], reflectivity)
    return backend.fetch(
        backend.run(find_extents, Boundaries._make(np.array(given, float).T.copy()), radar)
    ), radar


def arranged(backend, extents, radar, ground):
    profiles = np.zeros((len(extents), Profile.width, len(HEIGHT)))
    profiles[:, Profile.temperature] = np.reshape(ground, (-1, 1)) - 0.0065 * HEIGHT
    prior = phase_prior(ARCTIC_PHASE_PRIOR, has_limits=True)
    return backend.fetch(
        backend.run(arrange_cloud, HEIGHT, profiles, extents, radar, HYPOTHESES, prior, LAYERING)
    )


@pytest.mark.parametrize(
    ("given", "layers", "expected"),
    [
        ([1000, NAN, NAN, NAN, NAN], [], [NAN, 1000, NAN, NAN, NAN]),
        ([1000, NAN, NAN, NAN, NAN], [(600, 1300)], [550, 1000, 1350, NAN, NAN]),
        ([1000, 1200, NAN, NAN, NAN], [(1000, 1200), (3000, 4000)], [1000, 1000, 1200, 2950, 4050]),
        ([1000, NAN, NAN, NAN, NAN], [(100, 300), (3000, 4000)], [1000, 1000, NAN, 2950, 4050]),
        ([1000, 1200, 2, 2500, 2900], [], [NAN, 1000, 1200, 2500, 2900]),
        ([1000, NAN, NAN, 2500, NAN], [], [NAN, 1000, NAN, 2500, 2500 + cr.UPPER_THICKNESS]),
        ([1000, 1200, 2, NAN, NAN], [], [NAN, 1000, 1200, 2700, 3500]),
        ([1000, 900, 1, 500, 600], [], [NAN, 1000, NAN, NAN, NAN]),
    ],
)
def test_extents_come_from_whatever_is_measured(backend, given, layers, expected):
    reflectivity = (echo(*layers) if layers else NAN * HEIGHT)[None]
    np.testing.assert_array_equal(extents_of(backend, [given], reflectivity)[0][0, :-1], expected)


def test_an_adiabatic_layer_has_its_closed_forms_mean_temperature(backend):
    cuts, sheets, _ = arranged(
        backend, *extents_of(backend, [[1000, 1400, 1, NAN, NAN]], np.empty((1, 0))), 265
    )
    own = sheets[0, Hypothesis.LIQUID, Zone.main]
    mean = 265 - 0.0065 * cuts[0, Zone.main, Cut.base] + own[Sheet.base_offset :].mean()
    assert own[Sheet.share] == pytest.approx(1)
    assert mean == pytest.approx(265 - 0.0065 * (1000 + 5 / 8 * 400), abs=0.01)


def test_random_clouds_have_ordered_sheets_and_shares_that_add_up(backend):
    random, count = np.random.default_rng(0), 400
    given = np.cumsum(random.uniform(0, 1500, (count, 4)), axis=1)
    given = np.insert(given, 2, random.integers(1, 3, count), axis=1)
    given[:, 1:][random.random((count, 4)) < 0.4] = NAN
    reflectivity = np.where(random.random((count, 9)) < 0.3, random.uniform(-50, 10, (count, 9)), NAN).repeat(
        9, 1
    )
    extents, radar = extents_of(backend, given, reflectivity)
    cuts, sheets, chances = arranged(backend, extents, radar, random.uniform(220, 300, count))
    assert (np.diff(cuts[..., Cut.base]) >= 0).all() and np.isfinite(sheets).all()
    shares = sheets[..., Sheet.share : Sheet.tilt].sum(axis=2)
    np.testing.assert_allclose(shares, np.broadcast_to([[1, 0], [0, 1], [1, 1]], shares.shape), atol=1e-4)
    np.testing.assert_allclose(chances[..., Chance.probability].sum(axis=1), 1, atol=1e-5)
    assert (extents[:, Extent.base] == given[:, 0].astype(extents.dtype)).all()


def test_the_prior_follows_temperature_and_its_limits(backend):
    ground = np.array([230, 245, 255, 265, 275, 290.0])
    found = extents_of(backend, [[300, NAN, NAN, NAN, NAN]] * 6, np.empty((6, 0)))
    chance = arranged(backend, *found, ground)[2][..., Chance.probability]
    assert chance[0, Hypothesis.ICE] == 1 == chance[-1, Hypothesis.LIQUID]
    assert (np.diff(chance[:, Hypothesis.ICE]) <= 0).all() and 0.3 < chance[2, Hypothesis.ICE] < 0.5


@pytest.mark.parametrize(("wavenumber", "largest"), [(400, 0.75), (560, 0.36), (900, 0.12), (1130, 0.15)])
def test_added_sheets_match_cdisort(backend, wavenumber, largest):
    worst = max(abs(adding_error(backend, wavenumber, degrees)).max() for degrees in (0, 50))
    assert worst == pytest.approx(largest, abs=0.03)


def adding_error(backend, wavenumber, degrees):
    """Ice, liquid with ice, and two sheets of ice, with a different temperature at each face."""
    cosine, kelvin = np.cos(np.radians(degrees)), np.array([[266, 264], [264, 262], [255, 248], [240, 232.0]])
    shares, ground = np.array([[0, 0.2], [1, 0.1], [0, 0.3], [0, 0.4]]), 270.0
    depths = np.array([[0.1, 0.3], [1, 1], [0.4, 3], [3, 0.5]])
    sheets, count = np.zeros((1, Zone.width, Sheet.width)), len(depths)
    sheets[0, :, : Sheet.tilt] = shares
    state = np.zeros((count, State.width + Form.width))
    state[:, : State.base] = np.insert(depths, [1, 2], np.log([7, 25]), axis=1)
    paths, summary = np.zeros((count, 2, 5, Gap.width)), np.zeros((count, 2, Summary.width))
    paths[:, 0, :, [Gap.view_transmittance, Gap.slant_transmittance]] = 1
    summary[:, 0, Summary.liquid_slice], summary[:, 0, Summary.base_temperature :] = 4, kelvin.T.ravel()
    nodes = np.array([wavenumber], float)
    optics = our_optics(nodes, Particles(ice="spheres"), True, slant=True)[0]
    air, view = (
        Atmosphere(paths.reshape(count, 2, -1, 1), summary, state),
        np.tile([0, 0, cosine, ground], (count, 1)),
    )
    ours = backend.run(
        cloud_radiance, nodes, *optics, air, view, sheets, state, np.zeros(count, int), EVERY_ROW, False
    )[0]

    particles = [
        cloud_optics(refractive_index(page, wavenumber), wavenumber, radius)
        for page, radius in (("Rowe-263K", 7), ("Warren-2008", 25))
    ]
    per_depth = np.array([q / 2 * np.append(1, albedo * moments) for q, albedo, moments in particles])
    theirs = []
    for own in depths:
        layers = np.insert((shares * own) @ per_depth, [1, 2, 3], 1e-6 * per_depth[0], axis=0)[::-1]  # gaps
        scattering = layers[:, 1] / layers[:, 0], layers[:, 1:] / layers[:, 1:2]
        theirs += [
            *Disort(7, [cosine]).radiance(wavenumber, layers[:, 0], *scattering, kelvin.ravel()[::-1], ground)
        ]
    return backend.fetch(ours)[:, 0, 0] - theirs
