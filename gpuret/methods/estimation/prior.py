"""Seasonal priors of temperature and water vapour: Di Natale et al. 2017, Eq. 13."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ...archive.layout import VARIABLES
from ...archive.netcdf import open_netcdf
from ...archive.source import Source
from ...errors import InputError
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import Array
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Adjustment
from ...numerics.rows import interpolation_matrix
from ...storage.locations import Location

SEASONS = ("DJF", "MAM", "JJA", "SON")
_FORMAT = 1
_NAMES = PROFILE_VARIABLES[:3]
_LEAST_SOUNDINGS = 10
_HOURS_APART = 6  # of the samples that count as soundings of their own
# Variances that keep levels a few metres apart from being perfectly correlated: K2, and of ln(water vapour).
_LEVEL_VARIANCE = (0.3**2, 0.03**2)


class SeasonalPrior(NamedTuple):
    height: Array  # (level,) m
    profiles: Array  # (season, 3, level): K, Pa and water vapour's mole fraction
    covariance: Array  # (season, 2 level, 2 level) of temperature and then ln(water vapour)

    def covariance_at(self, basis: Array) -> Array:
        """Of the adjustments (season, adjustment, adjustment)."""
        levels = (
            basis[basis[:, Adjustment.kind] == own, Adjustment.peak] for own in (ir.WARMING, ir.MOISTENING)
        )
        pick = scipy.linalg.block_diag(*(interpolation_matrix(self.height, own) for own in levels))
        return pick @ self.covariance @ pick.T + np.diag(np.take(_LEVEL_VARIANCE, basis[:, 0].astype(int)))


def season_of(year: Array, seasons: int = len(SEASONS)) -> Array:
    return np.searchsorted([59, 151, 243, 334], np.nan_to_num(year) % 1 * 365.25) % seasons


def build_prior(archive: Location) -> xr.Dataset:
    """From an archive's profiles. A season with too few takes the whole year's."""
    source = Source(archive, _NAMES)
    if len(source.stored) < len(_NAMES) or "time" not in source.variables():
        raise InputError(f"{archive} needs 'time', {', '.join(map(repr, _NAMES))}. Ingest soundings.")
    levels, seen = len(source.axes["height"]), set[int]()
    counts, sums, products = np.zeros(4), np.zeros((4, 3 * levels)), np.zeros((4, 2 * levels, 2 * levels))
    for first in range(0, source.shape[0], 16384):
        arrays = source.read(slice(first, min(first + 16384, source.shape[0])))
        with np.errstate(divide="ignore"):
            rows = np.hstack(
                [arrays[_NAMES[0]], np.log(arrays[_NAMES[2]]), np.log(arrays[_NAMES[1]])]
            ).astype(float)
        whole = np.flatnonzero(np.isfinite(rows.sum(axis=1) + arrays["year"]))
        slots, once = np.unique((arrays["year"][whole] * 8766 // _HOURS_APART).astype(int), return_index=True)
        kept = whole[once[[slot not in seen for slot in slots]]]
        seen.update(slots.tolist())
        for season in range(4):
            own = rows[kept[season_of(arrays["year"][kept]) == season]]
            counts[season] += len(own)
            sums[season] += own.sum(axis=0)
            products[season] += own[:, : 2 * levels].T @ own[:, : 2 * levels]
    if counts.sum() < _LEAST_SOUNDINGS:
        raise InputError(
            f"{archive} holds {counts.sum():.0f} whole profiles {_HOURS_APART} hours apart, and "
            f"{_LEAST_SOUNDINGS} are needed. Ingest more."
        )
    sparse = counts < _LEAST_SOUNDINGS
    for totals in (sums, products, counts):
        totals[sparse] = totals.sum(axis=0)
    mean, number = sums / counts[:, None], counts[:, None, None]
    covariance = (products - number * mean[:, : 2 * levels, None] * mean[:, None, : 2 * levels]) / (
        number - 1
    )
    temperature, vapour, pressure = mean.reshape(4, 3, levels).swapaxes(0, 1)
    profiles = dict(zip(_NAMES, (temperature, np.exp(pressure), np.exp(vapour)), strict=True))
    return xr.Dataset(
        {name: (("season", "height"), own, VARIABLES[name].attrs) for name, own in profiles.items()}
        | {
            "covariance": (
                ("season", "row", "column"),
                covariance,
                {"long_name": "of temperature and then ln(water vapour)"},
            ),
            "soundings": ("season", counts.astype(np.int32)),
            "from_whole_year": ("season", sparse.astype(np.int8)),
        },
        {"season": list(SEASONS), "height": ("height", source.axes["height"], VARIABLES["height"].attrs)},
        {"title": "gpuret seasonal prior", "gpuret_prior_format": _FORMAT, "input": str(archive)},
    )


def _lognormal(covariance: Array, levels: int) -> Array:
    """Of temperature and ln(vapour), from that of temperature and vapour over its mean."""
    covariance[levels:, levels:] = np.log1p(np.maximum(covariance[levels:, levels:], -0.5))
    spread = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    values, vectors = np.linalg.eigh(covariance / spread)
    return spread * (vectors * np.maximum(values, 0) @ vectors.T)


def read_prior(path: Path) -> SeasonalPrior:
    """A file of `build_prior`, or TROPoe's."""
    with open_netcdf(path, "a prior of gpuret or TROPoe") as file:
        file.check_format("gpuret_prior_format", _FORMAT)
        height = file.in_units(file.need("height"), "m").astype(float)
        if file.need("covariance", "covariance_prior") == "covariance":
            return SeasonalPrior(
                height,
                np.stack([file.numbers(file.need(name)) for name in _NAMES], axis=1),
                file.numbers("covariance"),
            )
        temperature = file.in_units(file.need("mean_temperature"), "K")
        pressure = file.in_units(file.need("mean_pressure"), "Pa")
        ratio = file.in_units(file.need("mean_mixingratio"), "kg kg-1").astype(float)
        scale = np.append(np.ones(len(height)), 1e-3 / ratio)
        covariance = _lognormal(file.numbers("covariance_prior") * np.outer(scale, scale), len(height))
    ratio = ratio * np.exp(-np.diag(covariance)[len(height) :] / 2)  # the mean would be supersaturated
    return SeasonalPrior(
        height, np.array([[temperature, pressure, ratio / (0.622 + ratio)]]), covariance[None]
    )
