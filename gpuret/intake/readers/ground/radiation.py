"""Broadband radiometers: the downwelling longwave flux in ARM's SIRS, SKYRAD and QCRAD files, and in BSRN's.

The flux is a reference for comparisons, and must change no retrieval. So this reader does not pass on the
file's position or altitude, which could become the site's and move every height.
"""

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.layout import VARIABLES, conversion_for, to_layout
from ....archive.netcdf import NetcdfFile, is_netcdf, time_series
from ....archive.times import decode_times
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from .bsrn import read_bsrn

_FLUX = "reference_downwelling_longwave_flux"
# The flux that ARM has chosen and tested: QCRAD's, and its copy in the radiative flux analysis.
_BEST_ESTIMATES = ("down_long_hemisp", "downwelling_longwave")
# The single pyrgeometers of SIRS and SKYRAD. ARM has renamed them over the years, and a file has one or two.
_PYRGEOMETERS = (
    "down_long_hemisp_shaded",
    "down_long_hemisp_shaded1",
    "down_long_hemisp1_shaded",
    "down_long_hemisp1",
    "down_long_hemisp_shaded2",
    "down_long_hemisp2_shaded",
    "down_long_hemisp2",
)
# W m-2 between two pyrgeometers. ARM gives each 5 % plus 4 W m-2, which is this much under a warm cloud.
_LARGEST_DISAGREEMENT = 20.0
# Until 2012 ARM's flags were the codes of SERI QC, which its system DQMS assigned. 0 is untested, and 1 to 3
# count the components of a test that was passed. Read as bits, these codes would reject every tested value.
_NAMES_SERI_QC = re.compile(r"DQMS|SERI[ _]?QC")
_USABLE_SERI_CODES = (0, 1, 2, 3)
_USUAL_PERIOD = np.timedelta64(60_000, "ms")  # of an average, in both networks
_LONGEST_PERIOD = np.timedelta64(1, "h")  # a longer step between two times is a gap


class _Rank(IntEnum):
    """The kinds of file, in the order in which they are preferred where they share times."""

    FINAL_BEST_ESTIMATE = 0  # QCRAD at ARM's data level c2
    BEST_ESTIMATE = 1
    BSRN = 2  # checked by the station's scientist
    PYRGEOMETER = 3


class _Fluxes(NamedTuple):
    """What one file gives."""

    time: Array  # (time,): the middle of each average
    flux: Array  # (time,) in W m-2; NaN where it is missing, flagged or impossible
    rank: _Rank


def read_radiation(reading: Reading) -> xr.Dataset:
    """Return the downwelling longwave flux in W m-2, at the middle of each period of averaging."""
    fluxes = _read_arm(reading) if is_netcdf(reading.path) else _read_bsrn(reading)
    if not np.isfinite(fluxes.flux).any():
        limits = VARIABLES[_FLUX]
        reading.note(
            "Every downwelling longwave flux is missing, flagged, "
            f"or outside {limits.low:g} to {limits.high:g} W m-2."
        )
    # Of rows that share a time only the first is kept, so those with a value go first.
    order = np.argsort(np.isnan(fluxes.flux), kind="stable")
    series = time_series(fluxes.time[order], reference_downwelling_longwave_flux=fluxes.flux[order])
    return series.assign_attrs(rank=int(fluxes.rank))


def _read_bsrn(reading: Reading) -> _Fluxes:
    """Read either text format of BSRN, whose times mark the start of an average (GCOS-174)."""
    rows = read_bsrn(reading)
    middle = rows.start_time + _commonest_step(rows.start_time) / 2
    return _Fluxes(time=middle, flux=to_layout(_FLUX, rows.flux), rank=_Rank.BSRN)


def _read_arm(reading: Reading) -> _Fluxes:
    """Read the best estimate of one of ARM's files, or else its pyrgeometers."""
    with reading.netcdf("a file of broadband radiometers") as file:
        if best_estimate := file.find(*_BEST_ESTIMATES):
            # Its gaps stay, since a pyrgeometer would fill them with the values that were rejected.
            flux = _screened_flux(file, best_estimate)
            is_final = file.dataset.__dict__.get("data_level") == "c2"
            rank = _Rank.FINAL_BEST_ESTIMATE if is_final else _Rank.BEST_ESTIMATE
        else:
            flux = _flux_of_pyrgeometers(file)
            rank = _Rank.PYRGEOMETER
        return _Fluxes(time=_middle_of_averages(file), flux=flux, rank=rank)


def _flux_of_pyrgeometers(file: NetcdfFile) -> Array:
    """Return the first pyrgeometer's flux (time,) in W m-2, with the second's in its gaps.

    Where the two disagree, one is frosted or broken. Nothing tells which, so the flux is then NaN.
    """
    names = [name for name in _PYRGEOMETERS if file.find(name)]
    if not names:
        raise InputError(
            f"{file.path} has no downwelling longwave flux, such as 'down_long_hemisp' or "
            "'down_long_hemisp_shaded'. Give SIRS, SKYRAD, QCRAD or BSRN files to --radiation."
        )
    first_flux = _screened_flux(file, names[0])
    if len(names) == 1:
        return first_flux

    second_flux = _screened_flux(file, names[1])
    disagree = abs(first_flux - second_flux) > _LARGEST_DISAGREEMENT
    if disagree.any():
        file.notes.append(
            f"Left out the times at which '{names[0]}' and '{names[1]}' differ "
            f"by over {_LARGEST_DISAGREEMENT:g} W m-2."
        )
    flux = np.where(np.isnan(first_flux), second_flux, first_flux)
    return np.where(disagree, np.nan, flux)


def _screened_flux(file: NetcdfFile, name: str) -> Array:
    """Return one variable (time,) in W m-2, with NaN where it is missing, flagged or impossible."""
    if file.dims(name) != file.time_dims():
        raise InputError(f"{file.path}: '{name}' does not lie along time alone. Keep one series in it.")
    if _has_seri_codes(file, name):
        change = conversion_for(name, file.attribute(name, "units"), str(file.path), VARIABLES[_FLUX].units)
        is_usable = np.isin(file.numbers(f"qc_{name}"), _USABLE_SERI_CODES)
        flux = np.where(is_usable, to_layout(_FLUX, file.numbers(name), change), np.nan)
    else:
        flux = file.variable(_FLUX, name)
    flux = np.atleast_1d(flux)
    _note_lost_cold_skies(file, name, flux)
    return flux


def _has_seri_codes(file: NetcdfFile, name: str) -> bool:
    """Return whether a variable has a flag that is not described as bits, in a file that names SERI QC."""
    flag = f"qc_{name}"
    if not file.find(flag):
        return False
    attributes = file.dataset.__dict__ | file.attributes(flag)
    if any(key.endswith(("bit_1_assessment", "flag_masks")) for key in attributes):
        return False
    return any(_NAMES_SERI_QC.search(str(text)) for text in attributes.values())


def _note_lost_cold_skies(file: NetcdfFile, name: str, screened_flux: Array) -> None:
    """Tell the user if the file's own lower limit has removed fluxes that a clear polar sky can give."""
    lower_limit = file.attribute(name, "valid_min", file.attribute(name, "fail_min"))
    if not isinstance(lower_limit, float | np.number):
        return
    stored_flux = np.asarray(file.stored(name))
    is_cold_sky = (stored_flux >= VARIABLES[_FLUX].low) & (stored_flux < lower_limit)
    if (is_cold_sky & np.isnan(screened_flux)).any():
        file.notes.append(
            f"The file rejects '{name}' below {lower_limit:g} W m-2. "
            "A cold clear sky can give less, so means of the rest may be too high."
        )


def _middle_of_averages(file: NetcdfFile) -> Array:
    """Return the middles (time,) of the periods of averaging in one of ARM's files.

    The newer files have the bounds of each period. In the others a time marks the end of its period, unless
    the file's comment says otherwise.
    """
    time = file.times()
    if file.find("time"):
        bounds = file.find(file.text_attribute("time", "bounds"), "time_bounds")
        units = file.text_attribute("time", "units")
        if bounds and "since" in units:
            bounds_units = file.text_attribute(bounds, "units")
            middle = file.numbers(bounds).astype(float).mean(axis=-1)
            return np.atleast_1d(decode_times(middle, bounds_units if "since" in bounds_units else units))

    comment = str(file.dataset.__dict__.get("averaging_interval_comment", "")).lower()
    if re.search(r"\b(middle|center|centre)\b", comment):
        return time
    half_period = _stated_period(file, default=_commonest_step(time)) / 2
    return time + half_period if re.search(r"\b(start|beginning)\b", comment) else time - half_period


def _stated_period(file: NetcdfFile, default: np.timedelta64) -> np.timedelta64:
    """Return the period of averaging in the file's attributes, such as "60 seconds", or else the default."""
    text = str(file.dataset.__dict__.get("averaging_interval", ""))
    period = re.match(r"\s*(?P<count>\d+)[ -]*(?P<unit>sec|min)", text)
    if not period:
        return default
    seconds = int(period["count"]) * (60 if period["unit"] == "min" else 1)
    return np.timedelta64(1000 * seconds, "ms")  # in milliseconds, so that it can be halved


def _commonest_step(time: Array) -> np.timedelta64:
    """Return the commonest step between the times (time,), which is taken as the period of averaging."""
    steps = np.diff(np.unique(time[~np.isnat(time)].astype("datetime64[ms]")))
    distinct_steps, counts = np.unique(steps[steps <= _LONGEST_PERIOD], return_counts=True)
    return np.timedelta64(distinct_steps[counts.argmax()]) if len(counts) else _USUAL_PERIOD
