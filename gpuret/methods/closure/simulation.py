"""Simulated AERI spectra of mostly clear skies, from an instrument with an offset and a stretch."""

import numpy as np
import scipy
import xarray as xr

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import open_gas_table
from ...kernels.physics.gas.paths import gas_paths, sky_terms
from ...kernels.physics.gas.records import Profile, SkyTerm
from ...numerics.planck import blackbody
from ..scenario import Scenario
from ..simulated_sky import HEIGHTS, instrument_sampling, simulate_weather, sky_archive
from .settings import ClosureSettings

TRUTHS = {"radiance_offset": (-4.0, 4.0), "vapour_scale": (0.5, 1.5), "wavenumber_stretch": (-100.0, 100.0)}
_FIRST, _LAST = 522, 1248  # cm-1
_SWAP = np.datetime64("2015-03-01T12:00")  # of the instrument


def simulate(backend: Backend, settings: ClosureSettings, scenario: Scenario) -> xr.Dataset:
    """The sounding is too dry or too wet by `vapour_scale`, and under a cloud the sky is grey."""
    weather, is_later = simulate_weather(backend, scenario), scenario.time >= _SWAP
    hour, (dampness, _, _, cover) = weather.hour, weather.free
    truth = {
        "radiance_offset": scenario.choose("radiance_offset", np.where(is_later, 0.8, -0.2)),
        "vapour_scale": scenario.choose("vapour_scale", np.exp(0.08 * dampness[hour])),
        "wavenumber_stretch": scenario.choose("wavenumber_stretch", np.where(is_later, 30.0, 0.0)),
    }
    skies, which = np.unique(np.column_stack([hour, truth["vapour_scale"]]), axis=0, return_inverse=True)
    which = which.ravel()  # NumPy 2.0.0 gives it a second axis
    profiles, trace_gases = (own[skies[:, 0].astype(int)] for own in (weather.profiles, weather.trace_gases))
    profiles[:, Profile.h2o] *= skies[:, 1:]
    centres = np.arange(_FIRST, _LAST + 1.0)
    nodes, weights = backend.resident(
        open_gas_table(settings.gas_table).exact_model([(own - 0.5, own + 0.5) for own in centres])
    )
    column = cut_column(backend, HEIGHTS, profiles, np.full((len(skies), 2), HEIGHTS[-1]), trace_gases)
    paths = backend.run(gas_paths, nodes, column, np.ones(len(skies)))
    channels = backend.fetch(backend.run(sky_terms, paths, weights))[which, :, SkyTerm.below_emission]
    emissivity = np.clip(cover - 1.2, 0, 1)[hour, None]
    channels += emissivity * (blackbody(centres, profiles[which, Profile.temperature, 0])[0] - channels)
    wavenumber, to_instrument = instrument_sampling(_FIRST, _LAST)
    radiance = channels @ to_instrument
    shift = 1e-6 * truth["wavenumber_stretch"][:, None] * wavenumber
    radiance += (
        shift * scipy.interpolate.CubicSpline(wavenumber, radiance, axis=1)(wavenumber, 1)
        + truth["radiance_offset"][:, None]
    )
    truth = {f"true_{name}": values for name, values in truth.items()}
    layers = 1.0 * (emissivity[:, 0] > 0)
    return sky_archive(
        scenario, weather, wavenumber, radiance, settings.radiance_noise, cloud_layers=layers, **truth
    )
