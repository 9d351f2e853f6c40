"""Simulated AERI spectra of mostly clear skies, from an instrument with an offset and a stretch."""

import numpy as np
import scipy
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import open_gas_table
from ...kernels.arrays import Array
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Cut, Profile, SkyTerm
from ...numerics.planck import blackbody
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, Weather, instrument_sampling, simulate_weather, sky_archive
from .retrieval import channel_edges
from .settings import ClosureSettings

# What a user may prescribe, and within which limits: in mW m-2 sr-1 cm, as a factor, and in ppm.
TRUTHS = {"radiance_offset": (-4.0, 4.0), "vapour_scale": (0.5, 1.5), "wavenumber_stretch": (-100.0, 100.0)}
_FIRST_CHANNEL = 522  # cm-1
_LAST_CHANNEL = 1248  # cm-1
_CENTRES = np.arange(_FIRST_CHANNEL, _LAST_CHANNEL + 1.0)
_SWAP = np.datetime64("2015-03-01T12:00")  # when one instrument replaces the other
_FIRST_OFFSET = -0.2  # mW m-2 sr-1 cm; the first instrument has no stretch
_SECOND_OFFSET = 0.8
_SECOND_STRETCH = 30.0  # ppm
_VAPOUR_SPREAD = 0.08  # one sigma of ln(vapour_scale)
_CLOUD_THRESHOLD = 1.2  # standard deviations of the weather's cover, beyond which there is a cloud
_PER_PPM = 1e-6


def _clear_radiance(
    backend: Backend, settings: ClosureSettings, weather: Weather, vapour_scale: Array
) -> Array:
    """Return the zenith radiance (sample, channel) of each sample's hour, with its vapour scaled."""
    # Samples that share an hour and a scale share a sky, which is computed once.
    skies, sky_of_sample = np.unique(
        np.column_stack([weather.hour, vapour_scale]), axis=0, return_inverse=True
    )
    sky_of_sample = sky_of_sample.ravel()  # NumPy 2.0.0 gives it a second axis
    hour_of_sky = skies[:, 0].astype(int)
    profiles = weather.profiles[hour_of_sky]
    profiles[:, Profile.h2o] *= skies[:, 1:]

    gas = backend.resident(open_gas_table(settings.gas_table).exact_model(channel_edges(_CENTRES)))
    above_all_air = np.full((len(skies), Cut.width), HEIGHTS[-1])
    column = cut_column(backend, HEIGHTS, profiles, above_all_air, weather.trace_gases[hour_of_sky])
    cosine = np.ones(len(skies))
    paths = backend.run(gas_paths, gas=gas.nodes, column=column, cosine=cosine)
    terms = backend.fetch(backend.run(sky_terms, paths=paths, bands=gas.weights))
    return terms[sky_of_sample, :, SkyTerm.below_emission]


def simulate(backend: Backend, settings: ClosureSettings, scenario: Scenario) -> xr.Dataset:
    """The sounding is too dry or too wet by `vapour_scale`, and under a cloud the sky is grey."""
    weather = simulate_weather(backend, scenario)
    dampness, _, _, cover = weather.cloud_anomalies[:, weather.hour]
    is_swapped = scenario.time >= _SWAP
    offset = scenario.truth_or("radiance_offset", np.where(is_swapped, _SECOND_OFFSET, _FIRST_OFFSET))
    vapour_scale = scenario.truth_or("vapour_scale", np.exp(_VAPOUR_SPREAD * dampness))
    stretch = scenario.truth_or("wavenumber_stretch", np.where(is_swapped, _SECOND_STRETCH, 0.0))

    sky_radiance = _clear_radiance(backend, settings, weather, vapour_scale)
    emissivity = np.clip(cover - _CLOUD_THRESHOLD, 0, 1)
    black_cloud, _ = blackbody(_CENTRES, weather.profiles[weather.hour, Profile.temperature, 0])
    sky_radiance += emissivity[:, None] * (black_cloud - sky_radiance)

    wavenumber, to_instrument = instrument_sampling(_FIRST_CHANNEL, _LAST_CHANNEL)
    radiance = sky_radiance @ to_instrument
    shift = _PER_PPM * stretch[:, None] * wavenumber
    d_radiance_d_wavenumber = scipy.interpolate.CubicSpline(wavenumber, radiance, axis=1)(wavenumber, nu=1)
    radiance += shift * d_radiance_d_wavenumber + offset[:, None]
    return sky_archive(
        scenario,
        weather,
        wavenumber,
        radiance,
        settings.radiance_noise,
        cloud_layers=(emissivity > 0).astype(float),
        true_radiance_offset=offset,
        true_vapour_scale=vapour_scale,
        true_wavenumber_stretch=stretch,
    )
