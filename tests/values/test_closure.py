"""The values of `closure`, for simulated faults of the instrument and against a linear least-squares fit."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import gpuret
from tests.support.references import planck
from tests.values.checking import as_samples, assert_close, cautions, checks, words

RANGE = (525, 599)  # cm-1, among the lines of water vapour
CHANNELS = np.arange(RANGE[0], RANGE[1] + 1.0)
BAND_WIDTH = 5  # channels
LINE_UNCERTAINTY = 0.005  # the share of the modelled radiance that the method counts as each channel's error
CHANNEL_ERROR = 0.5  # mW m-2 sr-1 cm, which is given as the model's
# Only the amount of the vapour is open, and neither its shape nor the temperature.
KNOWN_SOUNDING = {"temperature_uncertainty": 1e-4, "vapour_uncertainty": 1e-4}


def simulate(radiance_offset=0.0, vapour_scale=1.0, wavenumber_stretch=0.0):
    grid = {
        "radiance_offset": radiance_offset,
        "vapour_scale": vapour_scale,
        "wavenumber_stretch": wavenumber_stretch,
    }
    scene = as_samples(gpuret.simulate("closure", grid=grid, noise=False, backend="cpu")).isel(sample=0)
    return scene.assign(radiance_noise=1e-3 * scene.radiance_noise)


@pytest.fixture(scope="module")
def faultless():
    return simulate()


def retrieve(archive, backend_name, **settings):
    return gpuret.retrieve(archive, "closure", backend_name, **{"range": RANGE} | settings)


def clear_radiance(scene, moistening=0.0):
    """Return the radiance in each channel, with ln(vapour) raised by `moistening`."""
    changed = scene.assign(h2o_mole_fraction=scene.h2o_mole_fraction * np.exp(moistening))
    return gpuret.clear_sky(changed, RANGE, backend="cpu").radiance.values.astype(float)


def band_means(radiance):
    return radiance.reshape(-1, BAND_WIDTH).mean(axis=1)


@checks("closure", "radiance_offset", "vapour_scale", "wavenumber_stretch", "residual")
def test_simulated_faults_are_found(backend_name, faultless):
    scene = simulate(radiance_offset=0.8, vapour_scale=1.1, wavenumber_stretch=40)
    product = retrieve(scene, backend_name, **KNOWN_SOUNDING)
    assert_close(product.radiance_offset, 0.8, atol=0.05)
    assert_close(product.vapour_scale, 1.1, atol=0.003)
    assert_close(product.wavenumber_stretch, 40, atol=2)

    unstretched = retrieve(simulate(radiance_offset=0.8, vapour_scale=1.1), backend_name)
    from_vapour = clear_radiance(faultless, moistening=np.log(1.1)) - clear_radiance(faultless)
    assert_close(unstretched.residual, 0.8 + band_means(from_vapour), atol=0.01)


@checks(
    "closure", "radiance_offset_uncertainty", "vapour_scale_uncertainty", "wavenumber_stretch_uncertainty"
)
def test_the_uncertainties_are_those_of_least_squares(backend_name, faultless):
    settings = {"model_uncertainty": CHANNEL_ERROR, "continuum_uncertainty": 0.01}
    scale = 1.2
    product = retrieve(simulate(vapour_scale=scale), backend_name, **KNOWN_SOUNDING, **settings)

    radiance = clear_radiance(faultless, moistening=np.log(scale))
    d_radiance_d_log_vapour = (clear_radiance(faultless, moistening=np.log(scale) + 0.01) - radiance) / 0.01
    d_radiance_d_stretch = 1e-6 * CHANNELS * CubicSpline(CHANNELS, radiance)(CHANNELS, 1)
    jacobian = np.column_stack([np.ones(len(CHANNELS)), d_radiance_d_log_vapour, d_radiance_d_stretch])
    variance = CHANNEL_ERROR**2 + (LINE_UNCERTAINTY * radiance) ** 2
    offset, vapour, stretch = np.sqrt(np.diag(np.linalg.inv(jacobian.T / variance @ jacobian)))
    assert_close(product.radiance_offset_uncertainty, np.hypot(offset, 0.01 * radiance.min()), rtol=0.03)
    assert_close(product.vapour_scale_uncertainty, scale * vapour, rtol=0.03)
    assert_close(product.wavenumber_stretch_uncertainty, stretch, rtol=0.1)


@checks("closure", "chi_square")
def test_chi_square_is_that_of_a_ripple_which_nothing_explains(backend_name, faultless):
    period = 7.5  # cm-1

    def ripple(wavenumber):
        return np.sin(2 * np.pi * wavenumber / period)

    scene = faultless.assign(radiance=faultless.radiance + ripple(faultless.wavenumber.values))
    product = retrieve(scene, backend_name, model_uncertainty=CHANNEL_ERROR, **KNOWN_SOUNDING)
    # A channel is a Gaussian of 0.5 cm-1 standard deviation, which damps the ripple.
    seen = ripple(CHANNELS) * np.exp(-0.5 * (2 * np.pi * 0.5 / period) ** 2)
    variance = CHANNEL_ERROR**2 + (LINE_UNCERTAINTY * clear_radiance(faultless)) ** 2
    assert_close(product.chi_square, np.mean(seen**2 / variance), rtol=0.06)


@checks("closure", "residual_uncertainty")
def test_the_residuals_uncertainty_is_what_the_vapours_error_does(backend_name, faultless):
    """The vapour errs at the ground and from 2 km up, linearly between them, with a correlation of a half."""
    product = retrieve(faultless, backend_name, temperature_uncertainty=1e-4, vapour_uncertainty=0.1)
    aloft = np.minimum(faultless.height / 2000, 1)

    def effect(shape):
        wetter = clear_radiance(faultless, moistening=0.01 * shape)
        drier = clear_radiance(faultless, moistening=-0.01 * shape)
        return 0.1 * band_means(wetter - drier) / 0.02

    low = effect(1 - aloft)
    high = effect(aloft)
    assert_close(product.residual_uncertainty, np.sqrt(low**2 + high**2 + low * high), rtol=0.03)


@checks("closure", "residual_uncertainty")
def test_the_residuals_uncertainty_is_the_noise_of_a_bands_mean(backend_name, faultless):
    scene = faultless.assign(radiance_noise=xr.full_like(faultless.radiance_noise, 0.4))
    product = retrieve(scene, backend_name, **KNOWN_SOUNDING)
    # The method takes a band's channels as independent, each a Gaussian mean of the instrument's points.
    weights = np.exp(-0.5 * ((scene.wavenumber.values - CHANNELS[0]) / 0.5) ** 2)
    channel_noise = 0.4 * np.linalg.norm(weights) / weights.sum()
    assert_close(product.residual_uncertainty, channel_noise / np.sqrt(BAND_WIDTH), rtol=0.01)


def test_an_opaque_channel_of_the_clear_sky_sees_the_air_beside_the_instrument(backend_name):
    """The centre of CO2's band is opaque within metres, and the lowest layer is 10 K warmer at its top."""
    temperature = ("height", [250.0, 260, 220])
    profile = xr.Dataset({"air_temperature": temperature}, {"height": [0.0, 500, 9000]})
    sky = gpuret.clear_sky(profile, (667, 668), backend=backend_name)
    assert_close(sky.radiance, planck(sky.wavenumber, 250), rtol=0.005)


@checks("closure", "status", "quality")
def test_statuses_and_cautions(backend_name, faultless):
    scenes = [
        faultless,
        faultless.assign(cloud_layers=1.0),
        faultless.assign(cloud_layers=np.nan),
        faultless.assign(radiance=faultless.radiance + 6),
    ]
    archive = xr.concat(scenes, "sample", data_vars="all", coords="minimal").drop_vars("time")
    product = retrieve(archive, backend_name)
    assert words(product.status) == ["ok", "cloudy", "sky_unknown", "offset_too_large"]
    assert cautions(product)[0] == {"steadiness_unknown"}
