"""Seasonal priors of temperature and water vapour, from an archive's soundings or from a file of TROPoe.

They are S_atm of Di Natale et al. 2017, Eqs. 11 and 13, doi:10.5194/amt-10-825-2017. Unlike the paper's, the
statistics are of ln(water vapour), which keeps the vapour positive.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from ...archive.layout import VARIABLES
from ...archive.netcdf import open_netcdf
from ...archive.source import Source
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.physics.infrared.records import MOISTENING, WARMING, Adjustment
from ...numerics.rows import interpolation_matrix
from ...storage.locations import Location

SEASONS = ("DJF", "MAM", "JJA", "SON")
_SEASON_STARTS = (59, 151, 243, 334)  # days into the year: 1 March, 1 June, 1 September and 1 December
_DAYS_PER_YEAR = 365.25
_HOURS_PER_YEAR = 8766
_FORMAT = 1  # the version of a prior's file
_PROFILE_NAMES = ("air_temperature", "air_pressure", "h2o_mole_fraction")  # in the order of a Profile
_LEAST_SOUNDINGS = 10  # that a covariance needs
_HOURS_APART = 6  # samples count as separate soundings only if they lie in different slots of this length
_SAMPLES_PER_READ = 16384
# Variances that keep levels a few metres apart from being perfectly correlated.
_LEVEL_TEMPERATURE_VARIANCE = 0.3**2  # K2
_LEVEL_VAPOUR_VARIANCE = 0.03**2  # of ln(water vapour)
_MOLAR_MASS_RATIO = 0.622  # of water to dry air
_KILOGRAMS_PER_GRAM = 1e-3
_LEAST_RELATIVE_COVARIANCE = -0.5  # of the vapour at two levels; ln(1 + covariance) needs more than -1


class SeasonalPrior(NamedTuple):
    """The mean atmosphere and its variability in each season. TROPoe's prior has a single season."""

    height: Array  # (level,) m
    profiles: Array  # (season, 3, level): K, Pa and water vapour's mole fraction
    covariance: Array  # (season, 2 level, 2 level) of temperature in K and then ln(water vapour)

    def covariance_at(self, basis: Array) -> Array:
        """Return the covariance (season, adjustment, adjustment) at the peaks of a basis of Adjustments.

        The basis must list those of temperature first.
        """
        is_warming = basis[:, Adjustment.kind] == WARMING
        is_moistening = basis[:, Adjustment.kind] == MOISTENING
        to_peaks = scipy.linalg.block_diag(
            interpolation_matrix(self.height, basis[is_warming, Adjustment.peak]),
            interpolation_matrix(self.height, basis[is_moistening, Adjustment.peak]),
        )
        level_variance = np.where(is_warming, _LEVEL_TEMPERATURE_VARIANCE, _LEVEL_VAPOUR_VARIANCE)
        return to_peaks @ self.covariance @ to_peaks.T + np.diag(level_variance)


def season_of(year: Array, seasons: int = len(SEASONS)) -> Array:
    """Return the index into SEASONS of each decimal year. It is 0 for NaN, and if there is one season."""
    day_of_year = np.nan_to_num(year) % 1 * _DAYS_PER_YEAR
    return np.searchsorted(_SEASON_STARTS, day_of_year) % seasons


def _separate_soundings(source: Source) -> Iterator[tuple[Array, Array]]:
    """Yield an archive's whole profiles in batches, with at most one from each slot of _HOURS_APART.

    A batch is the seasons (sounding,), and the soundings (sounding, 3 level): the temperature, then
    ln(water vapour), and then ln(pressure).
    """
    samples = source.shape[0]
    used_slots = set[int]()
    for first in range(0, samples, _SAMPLES_PER_READ):
        arrays = source.read(slice(first, min(first + _SAMPLES_PER_READ, samples)))
        with np.errstate(divide="ignore"):
            log_vapour = np.log(arrays["h2o_mole_fraction"])
            log_pressure = np.log(arrays["air_pressure"])
        soundings = np.hstack([arrays["air_temperature"], log_vapour, log_pressure]).astype(float)
        year = arrays["year"]
        whole = np.flatnonzero(np.isfinite(soundings.sum(axis=1) + year))
        slot_of_sample = (year[whole] * _HOURS_PER_YEAR // _HOURS_APART).astype(int)
        slots, first_in_slot = np.unique(slot_of_sample, return_index=True)
        is_new = [slot not in used_slots for slot in slots]
        used_slots.update(slots.tolist())
        kept = whole[first_in_slot[is_new]]
        yield season_of(year[kept]), soundings[kept]


def sample_covariance(sum_of_products: Array, mean: Array, count: Array) -> Array:
    """Return Eq. 13, S_ij = sum over k of (x_ik - mean_i) (x_jk - mean_j) / (N - 1), for each season.

    It is computed as (sum of x_ik x_jk - N mean_i mean_j) / (N - 1), so that one pass over an archive does.
    The shapes are (season, element, element), (season, element) and (season,).
    """
    count = count[:, None, None]
    return (sum_of_products - count * mean[:, :, None] * mean[:, None, :]) / (count - 1)


def build_prior(archive: Location) -> xr.Dataset:
    """Return the seasonal prior of an archive's profiles. A season with too few takes the whole year's."""
    source = Source(archive, _PROFILE_NAMES)
    if len(source.stored) < len(_PROFILE_NAMES) or "time" not in source.variables():
        raise InputError(f"{archive} needs 'time', {', '.join(map(repr, _PROFILE_NAMES))}. Ingest soundings.")
    levels = len(source.axes["height"])
    elements = 2 * levels  # of the covariance, which leaves out the pressure
    counts = np.zeros(len(SEASONS))
    sums = np.zeros((len(SEASONS), 3 * levels))
    sums_of_products = np.zeros((len(SEASONS), elements, elements))
    for seasons, soundings in _separate_soundings(source):
        for season in range(len(SEASONS)):
            in_season = soundings[seasons == season]
            counts[season] += len(in_season)
            sums[season] += in_season.sum(axis=0)
            sums_of_products[season] += in_season[:, :elements].T @ in_season[:, :elements]
    if counts.sum() < _LEAST_SOUNDINGS:
        raise InputError(
            f"{archive} holds {counts.sum():.0f} whole profiles {_HOURS_APART} hours apart, and "
            f"{_LEAST_SOUNDINGS} are needed. Ingest more."
        )
    has_too_few = counts < _LEAST_SOUNDINGS
    for totals in (sums, sums_of_products, counts):
        totals[has_too_few] = totals.sum(axis=0)

    mean = sums / counts[:, None]
    covariance = sample_covariance(sums_of_products, mean=mean[:, :elements], count=counts)
    temperature, log_vapour, log_pressure = np.split(mean, 3, axis=1)
    profiles = {
        "air_temperature": temperature,
        "air_pressure": np.exp(log_pressure),
        "h2o_mole_fraction": np.exp(log_vapour),
    }
    prior = xr.Dataset(
        {name: (("season", "height"), values, VARIABLES[name].attrs) for name, values in profiles.items()},
        coords={
            "season": list(SEASONS),
            "height": ("height", source.axes["height"], VARIABLES["height"].attrs),
        },
        attrs={"title": "gpuret seasonal prior", "gpuret_prior_format": _FORMAT, "input": str(archive)},
    )
    covariance_attrs = {"long_name": "of temperature and then ln(water vapour)"}
    return prior.assign(
        covariance=(("season", "row", "column"), covariance, covariance_attrs),
        soundings=("season", counts.astype(np.int32)),
        from_whole_year=("season", has_too_few.astype(np.int8)),
    )


def _lognormal_covariance(relative_covariance: Array, levels: int) -> Array:
    """Turn a covariance of temperature and vapour over its mean into one of temperature and ln(vapour).

    For log-normal variables with a mean of 1, cov(ln a, ln b) = ln(1 + cov(a, b)). The result need not be
    positive semi-definite, so the negative eigenvalues of its correlation matrix are set to 0.
    """
    covariance = relative_covariance.copy()
    of_vapour = np.s_[levels:, levels:]
    covariance[of_vapour] = np.log1p(np.maximum(covariance[of_vapour], _LEAST_RELATIVE_COVARIANCE))
    deviation = np.sqrt(np.diag(covariance))
    scale = np.outer(deviation, deviation)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / scale)
    return scale * (eigenvectors * np.maximum(eigenvalues, 0) @ eigenvectors.T)


def read_prior(path: Path) -> SeasonalPrior:
    """Read a file of `build_prior`, or one of TROPoe, whose covariance has the mixing ratio in g kg-1."""
    with open_netcdf(path, "a prior of gpuret or TROPoe") as file:
        file.check_format("gpuret_prior_format", _FORMAT)
        height = file.in_units(file.need("height"), "m").astype(float)
        if file.need("covariance", "covariance_prior") == "covariance":
            profiles = np.stack([file.numbers(file.need(name)) for name in _PROFILE_NAMES], axis=1)
            return SeasonalPrior(height=height, profiles=profiles, covariance=file.numbers("covariance"))
        temperature = file.in_units(file.need("mean_temperature"), "K")
        pressure = file.in_units(file.need("mean_pressure"), "Pa")
        mean_mixing_ratio = file.in_units(file.need("mean_mixingratio"), "kg kg-1").astype(float)
        to_relative = np.append(np.ones(len(height)), _KILOGRAMS_PER_GRAM / mean_mixing_ratio)
        relative_covariance = file.numbers("covariance_prior") * np.outer(to_relative, to_relative)
        covariance = _lognormal_covariance(relative_covariance, len(height))
    # The profile is the median of the log-normal distribution, since the mean would be supersaturated.
    log_vapour_variance = np.diag(covariance)[len(height) :]
    mixing_ratio = mean_mixing_ratio * np.exp(-log_vapour_variance / 2)
    mole_fraction = mixing_ratio / (_MOLAR_MASS_RATIO + mixing_ratio)
    profiles = np.array([[temperature, pressure, mole_fraction]])
    return SeasonalPrior(height=height, profiles=profiles, covariance=covariance[None])
