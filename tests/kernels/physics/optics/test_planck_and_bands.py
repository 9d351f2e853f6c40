"""Planck's law against its closed form, and the averages of spectra over bands."""

import numpy as np
import pytest
from scipy import constants

from gpuret.gas.response import band_response, instrument_bands
from gpuret.kernels.maths.bands import band_average
from gpuret.kernels.physics.optics.planck import blackbody, brightness_temperature
from tests.support.references import planck

WAVENUMBER = np.geomspace(0.3, 3000, 40)
TEMPERATURE = np.linspace(150, 330, 7)


def test_planck_and_its_slope_match_the_closed_form(backend):
    result = backend.run(blackbody, wavenumber=WAVENUMBER, temperature=TEMPERATURE)
    radiance, slope = backend.fetch((result.radiance, result.slope))
    np.testing.assert_allclose(radiance, planck(WAVENUMBER, TEMPERATURE[:, None]), rtol=1e-5)
    warmer = planck(WAVENUMBER, TEMPERATURE[:, None] + 1e-3)
    colder = planck(WAVENUMBER, TEMPERATURE[:, None] - 1e-3)
    np.testing.assert_allclose(slope, (warmer - colder) / 2e-3, rtol=1e-5)


def test_planck_integrates_to_stefan_boltzmann(backend):
    result = backend.run(blackbody, wavenumber=np.arange(0.5, 5000), temperature=np.array([260.0]))
    flux = np.pi * backend.fetch(result.radiance).sum(dtype=float) / 1e3
    assert flux == pytest.approx(constants.sigma * 260**4, rel=1e-5)


def test_brightness_temperature_inverts_planck_and_is_nan_for_noise_below_zero(backend):
    radiance = planck(WAVENUMBER, TEMPERATURE[:, None])
    radiance[0, :3] = [0, -0.2, np.nan]
    temperature = backend.fetch(backend.run(brightness_temperature, wavenumber=WAVENUMBER, radiance=radiance))
    assert np.isnan(temperature[0, :3]).all()
    np.testing.assert_allclose(temperature[1:], np.broadcast_to(TEMPERATURE[1:, None], (6, 40)), atol=1e-3)


def average(backend, wavenumber, spectra, band, noise=1.0):
    """Return each spectrum's mean over one band, and the noise of that mean."""
    matched = instrument_bands(wavenumber, [band], [0.9])
    channels = np.atleast_2d(spectra)[:, matched.channels]
    channel_noise = np.full_like(channels[:1], noise)
    mean, mean_noise = backend.fetch(
        backend.run(band_average, spectra=channels, noise=channel_noise, bands=matched.weights)
    )
    return mean[:, 0], mean_noise[:, 0]


@pytest.mark.parametrize("seed", range(4))
def test_band_average_of_a_straight_line_is_its_middle_on_any_grid(backend, seed):
    wavenumber = 850 + np.random.default_rng(seed).uniform(0.2, 0.3, 120).cumsum()
    mean, _ = average(backend, wavenumber, spectra=wavenumber, band=(861.5, 863.5))
    assert mean == pytest.approx(862.5, abs=0.01)


def test_noise_of_a_band_matches_repeated_draws(backend):
    wavenumber = np.arange(850, 880, 0.48)
    spectra = np.random.default_rng(0).normal(0, 0.3, (4000, 63))
    mean, mean_noise = average(backend, wavenumber, spectra, band=(860, 866), noise=0.3)
    assert mean_noise[0] == pytest.approx(mean.std(), rel=0.04)


def test_a_band_survives_one_missing_channel_but_not_many(backend):
    wavenumber = np.arange(850, 880, 0.48)
    spectra = np.full((2, 63), 7.0)
    spectra[0, 26] = np.nan
    spectra[1, 20:30] = np.inf
    mean, _ = average(backend, wavenumber, spectra, band=(860, 866))
    np.testing.assert_allclose(mean, [7, np.nan], rtol=1e-6)


def test_an_interferometers_sinc_side_lobes_drop_out(cpu):
    """Narrow lines seen by an unapodised AERI average to what the response makes of the lines themselves."""
    random = np.random.default_rng(0)
    spacing = 0.48215
    centre = random.uniform(840, 890, 60)
    strength = random.exponential(3, 60)
    wavenumber = spacing * np.arange(1700, 1900)
    measured = np.sinc((wavenumber[:, None] - centre) / spacing) / spacing @ strength
    for band in ((861.5, 862.5), (861.5, 863.5), (850, 870)):
        mean, _ = average(cpu, wavenumber, measured, band)
        assert mean == pytest.approx(band_response(centre, band) @ strength, abs=0.02)
    # A plain mean of the channels does not.
    plain_mean = measured[abs(wavenumber - 862) < 0.5].mean()
    assert abs(plain_mean - strength[abs(centre - 862) < 0.5].sum()) > 0.2
