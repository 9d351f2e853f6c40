import numpy as np
import pytest
from scipy import constants

from gpuret.gas.response import band_response, instrument_bands
from gpuret.kernels.maths.bands import band_average
from gpuret.kernels.physics.optics.planck import blackbody, brightness_temperature
from tests.support.references import planck

WAVENUMBER, TEMPERATURE = np.geomspace(0.3, 3000, 40), np.linspace(150, 330, 7)


def test_planck_and_its_slope_match_the_closed_form(backend):
    radiance, slope = backend.fetch(backend.run(blackbody, WAVENUMBER, TEMPERATURE))
    np.testing.assert_allclose(radiance, planck(WAVENUMBER, TEMPERATURE[:, None]), rtol=1e-5)
    up, down = (planck(WAVENUMBER, TEMPERATURE[:, None] + step) for step in (1e-3, -1e-3))
    np.testing.assert_allclose(slope, (up - down) / 2e-3, rtol=1e-5)


def test_planck_integrates_to_stefan_boltzmann(backend):
    wavenumber = np.arange(0.5, 5000)
    radiance = backend.fetch(backend.run(blackbody, wavenumber, np.array([260.0])))[0]
    assert np.pi * radiance.sum(dtype=float) / 1e3 == pytest.approx(constants.sigma * 260**4, rel=1e-5)


def test_brightness_temperature_inverts_planck_and_is_nan_for_noise_below_zero(backend):
    radiance = planck(WAVENUMBER, TEMPERATURE[:, None])
    radiance[0, :3] = 0, -0.2, np.nan
    kelvin = backend.fetch(backend.run(brightness_temperature, WAVENUMBER, radiance))
    assert np.isnan(kelvin[0, :3]).all()
    np.testing.assert_allclose(kelvin[1:], np.broadcast_to(TEMPERATURE[1:, None], (6, 40)), atol=1e-3)


def average(backend, wavenumber, spectra, band, noise=1.0):
    matched = instrument_bands(wavenumber, [band], [0.9])
    spectra = np.atleast_2d(spectra)[:, matched.channels]
    mean, error = backend.fetch(
        backend.run(band_average, spectra, np.full_like(spectra[:1], noise), matched.weights)
    )
    return mean[:, 0], error[:, 0]


@pytest.mark.parametrize("seed", range(4))
def test_band_average_of_a_straight_line_is_its_middle_on_any_grid(backend, seed):
    wavenumber = 850 + np.random.default_rng(seed).uniform(0.2, 0.3, 120).cumsum()
    assert average(backend, wavenumber, wavenumber, (861.5, 863.5))[0] == pytest.approx(862.5, abs=0.01)


def test_noise_of_a_band_matches_repeated_draws(backend):
    wavenumber = np.arange(850, 880, 0.48)
    mean, error = average(
        backend, wavenumber, np.random.default_rng(0).normal(0, 0.3, (4000, 63)), (860, 866), 0.3
    )
    assert error[0] == pytest.approx(mean.std(), rel=0.04)


def test_a_band_survives_one_missing_channel_but_not_many(backend):
    wavenumber, spectra = np.arange(850, 880, 0.48), np.full((2, 63), 7.0)
    spectra[0, 26], spectra[1, 20:30] = np.nan, np.inf
    np.testing.assert_allclose(average(backend, wavenumber, spectra, (860, 866))[0], [7, np.nan], rtol=1e-6)


def test_an_interferometers_sinc_side_lobes_drop_out(cpu):
    """Narrow lines seen by an unapodised AERI average to what the response makes of the lines themselves."""
    random, spacing = np.random.default_rng(0), 0.48215
    centre, strength = random.uniform(840, 890, 60), random.exponential(3, 60)
    wavenumber = spacing * np.arange(1700, 1900)
    measured = np.sinc((wavenumber[:, None] - centre) / spacing) / spacing @ strength
    for band in ((861.5, 862.5), (861.5, 863.5), (850, 870)):
        truth = band_response(centre, band) @ strength
        assert average(cpu, wavenumber, measured, band)[0] == pytest.approx(truth, abs=0.02)
    plain = measured[abs(wavenumber - 862) < 0.5].mean()
    assert abs(plain - strength[abs(centre - 862) < 0.5].sum()) > 0.2  # which a plain mean does not
