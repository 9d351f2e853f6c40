"""What is known of the surface's emissivity before a run: the input's own, or a file's from clear scenes."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...archive.netcdf import open_netcdf
from ...errors import InputError
from ...kernels.arrays import Array
from ..base import Inputs, optional
from .settings import MicrowaveSettings

EMISSIVITY_FORMAT = 1  # the version of the file's layout
ALL_YEAR = 0  # the file's `month` for the whole year, which also serves samples without a date
MONTHS = 13  # in the file: the whole year, and then January to December
# The names of the file's variables. The first two are also an archive's.
MEAN = "surface_emissivity"
SPREAD = "surface_emissivity_uncertainty"
COVARIANCE = "surface_emissivity_covariance"

# The starts of February to December, as fractions of a year.
_MONTH_STARTS = np.cumsum([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30]) / 365.25
# The correlations that are assumed where no file gives them. At the default spread, the first leaves V - H
# uncertain by 0.013, as AMSR2's clear views of sea ice have it.
_CORRELATION_OF_POLARISATIONS = 0.9  # at one frequency
_CORRELATION_OF_FREQUENCIES = 0.7
# A month's scenes come from few floes, so the year's covariance counts as so many further scenes.
_SCENES_OF_THE_YEAR = 50
_FREQUENCY_TOLERANCE = 0.03  # relative, within which a channel of the file stands for one of the input
_LEAST_EIGENVALUE = 1e-10  # of a covariance, to keep it positive definite


class _MonthlyEmissivity(NamedTuple):
    """The statistics of clear scenes in the input's channels. They are NaN in one that the file lacks."""

    mean: Array  # (month, channel)
    spread: Array  # (month, channel), one standard deviation
    covariance: Array | None  # (month, channel, channel), if the file has one


def month_of(year: Array) -> Array:
    """Return the month from 1 to 12 of each decimal year, or ALL_YEAR where that is NaN."""
    return np.where(np.isfinite(year), 1 + np.searchsorted(_MONTH_STARTS, year % 1, "right"), ALL_YEAR)


def _cholesky_factor(covariance: Array) -> Array:
    """Factorise the nearest positive definite matrices (month, channel, channel). NaN counts as 0."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(covariance))
    scaled_vectors = eigenvectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)[:, None]
    return np.linalg.cholesky(scaled_vectors @ eigenvectors.swapaxes(1, 2))


def _blend_with_year(covariance: Array, scenes: Array) -> Array:
    """Draw each month's covariance toward the year's, weighing it by its `scenes` (month, channel)."""
    weight = scenes.max(axis=1)[:, None, None]
    return (weight * covariance + _SCENES_OF_THE_YEAR * covariance[ALL_YEAR]) / (weight + _SCENES_OF_THE_YEAR)


def _read_emissivity(path: Path, frequency: Array, polarization: Array) -> _MonthlyEmissivity:
    """Read a file from `gpuret emissivity`, for channels of these frequencies in GHz and polarisations."""
    with open_netcdf(path, "a file from 'gpuret emissivity'") as file:
        file.check_format("gpuret_emissivity_format", EMISSIVITY_FORMAT)
        names = [MEAN, SPREAD, "frequency", "is_vertical"]
        if file.find(COVARIANCE):
            names += [COVARIANCE, "scenes"]
        stored = {name: file.numbers(file.need(name)) for name in names}

    channels = len(stored["frequency"])
    by_channel = MONTHS, channels
    shapes = {
        MEAN: by_channel,
        SPREAD: by_channel,
        "scenes": by_channel,
        COVARIANCE: (MONTHS, channels, channels),
    }
    if any(stored[name].shape != shape for name, shape in shapes.items() if name in stored):
        raise InputError(f"{path}: '{MEAN}' is not by month and channel. Make it with 'gpuret emissivity'.")

    same_frequency = np.isclose(frequency[:, None], stored["frequency"], rtol=_FREQUENCY_TOLERANCE)
    same_polarization = (polarization == "V")[:, None] == stored["is_vertical"]
    matches = same_frequency & same_polarization  # (channel, the file's channel)
    is_in_file = matches.any(axis=1)
    file_channel = matches.argmax(axis=1)

    covariance = None
    if COVARIANCE in stored and np.isfinite(stored[COVARIANCE][ALL_YEAR]).any():
        covariance = _blend_with_year(
            stored[COVARIANCE][:, file_channel][..., file_channel], stored["scenes"]
        )
        covariance = np.where(np.outer(is_in_file, is_in_file), covariance, np.nan)
    return _MonthlyEmissivity(
        mean=np.where(is_in_file, stored[MEAN][:, file_channel], np.nan),
        spread=np.where(is_in_file, stored[SPREAD][:, file_channel], np.nan),
        covariance=covariance,
    )


class KnownSurface:
    """Gives each sample the prior of its emissivities. The input's own values win over the file's."""

    def __init__(self, settings: MicrowaveSettings, frequency: Array, polarization: Array) -> None:
        """Take each channel's frequency in GHz, and its polarisation as "H" or "V"."""
        self.usual_spread = settings.emissivity_uncertainty
        if settings.emissivity:
            self.monthly = _read_emissivity(settings.emissivity, frequency, polarization)
        else:
            unknown = np.full((MONTHS, len(frequency)), np.nan)
            self.monthly = _MonthlyEmissivity(mean=unknown, spread=unknown, covariance=None)

        self.learnt_root = None
        if self.monthly.covariance is not None and settings.fit_surface:
            self.learnt_root = _cholesky_factor(self.monthly.covariance)
        same_frequency = np.equal.outer(frequency, frequency)
        correlation = np.where(same_frequency, _CORRELATION_OF_POLARISATIONS, _CORRELATION_OF_FREQUENCIES)
        np.fill_diagonal(correlation, 1)
        self.assumed_correlation_root = np.linalg.cholesky(correlation)

    def __call__(self, arrays: Mapping[str, Array]) -> Inputs:
        """Return the arrays that make a chunk's `SurfacePrior`."""
        samples, channels = arrays["brightness_temperature"].shape
        month = month_of(optional(arrays, "year", samples))
        input_mean = optional(arrays, MEAN, samples, channels)
        input_spread = optional(arrays, SPREAD, samples, channels)
        is_from_input = np.isfinite(input_spread) | np.isfinite(input_mean)
        spread = np.where(is_from_input, input_spread, self.monthly.spread[month])
        spread = np.nan_to_num(spread, nan=self.usual_spread)

        # The file's covariance holds only for a sample whose channels all come from the file.
        is_learnt = ~is_from_input.any(axis=1) & (self.learnt_root is not None)
        covariance_root = (spread[..., None] * self.assumed_correlation_root).astype(np.float32)
        if self.learnt_root is not None:
            covariance_root[is_learnt] = self.learnt_root[month[is_learnt]]
        return {
            MEAN: np.where(np.isnan(input_mean), self.monthly.mean[month], input_mean),
            "surface_emissivity_noise": spread,
            "emissivity_root": covariance_root,
            "is_learnt": np.asarray(is_learnt, np.float32),
            "emissivity_departure": np.zeros((samples, channels), np.float32),
        }
