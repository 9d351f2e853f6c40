"""Check a dataset against the archive layout, and find its samples, axes and units.

`source.py` explains sample dimensions and own dimensions. An `origin` is the input's name, for messages.
"""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from ..errors import InputError, SettingsError, suggest
from ..kernels.arrays import Array
from .layout import CLOUD_HEIGHTS, STAND_INS, VARIABLES, check_size, conversion_for, describe, to_layout
from .units import Conversion, stated_datum

log = logging.getLogger(__name__)

# The heights that the layout counts from the instrument, and an input may count from sea level.
_ABOVE_THE_INSTRUMENT = ("height", *CLOUD_HEIGHTS, "sounding_top_height")

# A variable that names no units is judged by a glimpse of its values.
_GLIMPSE_ROWS = 64  # rows in one glimpse
_GLIMPSE_PLACES = 8  # about so many places along the rows are tried, until one holds values
_FEWEST_VALUES_TO_JUDGE = 4
_FILL_BELOW = -900  # a value up to this is a fill value, such as -999
_FILL_ABOVE = 1e30  # and so is one from this upward, such as netCDF's 9.97e36
_LOWEST_SURFACE_PRESSURE = 2000  # Pa: a profile that never reaches this is in other units


def checked_assumptions(assume: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """Return a user's constants, sorted by name. Any of the method's `names` but the first may have one."""
    assumable = names[1:]
    for name, value in assume.items():
        if name not in assumable:
            raise SettingsError(
                f"Cannot assume '{name}': the method reads no such input. {suggest(name, assumable)}"
            )
        layout = VARIABLES[name]
        if not isinstance(value, int | float | np.number) or not layout.low <= value <= layout.high:
            raise SettingsError(
                f"Cannot assume {name}={value}. "
                f"Give a number from {layout.low:g} to {layout.high:g}, in {layout.units}."
            )
    return {name: float(value) for name, value in sorted(assume.items())}


def find_main_variable(dataset: xr.Dataset, names: Sequence[str], origin: str) -> str:
    """Return the first of a method's `names`; or, if the dataset lacks that variable, its stand-in."""
    main = names[0]
    if main in dataset.variables:
        return main
    stand_in = STAND_INS.get(main, "")
    if stand_in in names and stand_in in dataset.variables:
        return stand_in
    raise InputError(
        f"{origin} has no variable '{main}', so it is not an archive for this method. "
        "Make one with 'gpuret ingest', or rename its variables as docs/data-layout.md describes."
    )


def find_sample_dims(
    dataset: xr.Dataset, main: str, own_dims: tuple[str, ...], origin: str
) -> tuple[str, ...]:
    """Return the main variable's dimensions that are not its own: `time` first, and the rest in order."""
    dims = [str(dim) for dim in dataset[main].dims]
    if missing := set(own_dims) - set(dims):
        raise InputError(
            f"{origin}: '{main}' lacks the dimension '{missing.pop()}', which this method needs. "
            "Add or rename one."
        )
    sample_dims = [dim for dim in dims if dim not in own_dims]
    return tuple(sorted(sample_dims, key=lambda dim: dim != "time"))


def sorted_axis(dataset: xr.Dataset, dim: str, origin: str) -> tuple[Array, Array]:
    """Return the indices that make an own dimension ascend, and its coordinates in that order.

    The coordinates are float64, in the layout's units. Views and channels keep their order and their values.
    """
    size = dataset.sizes[dim]
    check_size(dim, size, origin)
    if dim not in VARIABLES:
        return np.arange(size), dataset[dim].values

    coordinate = dataset.variables.get(dim)
    if coordinate is None or coordinate.dims != (dim,) or coordinate.dtype.kind not in "fiu":
        raise InputError(
            f"{origin}: '{dim}' has no coordinate of numbers. Add one, in {VARIABLES[dim].units}."
        )
    values = to_layout(dim, coordinate.values, stored_conversion(dataset, dim, origin), dtype=float)
    order = np.argsort(values)
    ascending = values[order]
    if not len(ascending) or np.isnan(ascending).any() or (np.diff(ascending) == 0).any():
        raise InputError(
            f"{origin}: '{dim}' is empty, or has missing, absurd or repeated values. Correct them."
        )
    return order, ascending


def channel_labels(dataset: xr.Dataset, is_polarized: bool, origin: str) -> dict[str, Array]:
    """Return each microwave channel's `frequency` (GHz), and if it is polarised its `polarization`."""

    def along_channels(name: str, advice: str) -> xr.Variable:
        """Return a variable with a value for each channel. The input may give one for them all."""
        if name not in dataset.variables or not set(dataset[name].dims) <= {"channel"}:
            raise InputError(f"{origin} has no '{name}' along 'channel'. Add it, {advice}.")
        return dataset.variables[name].set_dims({"channel": dataset.sizes["channel"]})

    frequency = along_channels("frequency", "in GHz")
    conversion = conversion_for("frequency", frequency.attrs.get("units"), origin)
    labels = {"frequency": to_layout("frequency", frequency.values, conversion, dtype=float)}
    is_valid = ~np.isnan(labels["frequency"])
    if is_polarized:
        letters = np.array(along_channels("polarization", "as H and V").values.tolist(), str)
        labels["polarization"] = np.char.upper(np.char.strip(letters))
        is_valid &= np.isin(labels["polarization"], ["H", "V"])
    if not is_valid.all():
        raise InputError(
            f"{origin}: each 'frequency' must be 1 to 1000 GHz, and each 'polarization' H or V. Correct them."
        )
    return labels


def check_variable(
    dataset: xr.Dataset, name: str, sample_dims: tuple[str, ...], own_dims: tuple[str, ...], origin: str
) -> None:
    """Raise unless a variable holds numbers along the right dimensions, in units that are known or likely.

    It may lack any of those dimensions, as long as the dataset has them. Then it is the same all along them.
    """
    variable = dataset.variables[name]
    if variable.dtype.kind not in "fiu":
        raise InputError(f"{origin}: '{name}' holds {variable.dtype}. Store it as numbers.")
    allowed_dims = (*sample_dims, *own_dims)
    if stray := set(variable.dims) - set(allowed_dims):
        raise InputError(
            f"{origin}: '{name}' has the dimension '{stray.pop()}'. "
            f"Give it only these: {', '.join(allowed_dims)}."
        )
    if missing := set(own_dims) - set(dataset.dims):
        raise InputError(f"{origin}: '{name}' needs the dimension '{missing.pop()}'. Add it.")
    if "units" not in variable.attrs and not _may_be_in_layout_units(name, _glimpse(variable, sample_dims)):
        raise InputError(
            f"{origin}: '{name}' names no units, and its values do not look like {describe(name).units}. "
            "Add a 'units' attribute."
        )


def _glimpse(variable: xr.Variable, sample_dims: tuple[str, ...]) -> Array:
    """Return a variable's values (value,) from the first of a few places that has any but fill values."""
    row_count = variable.sizes.get(sample_dims[0], 1) if sample_dims else 1
    step = max(_GLIMPSE_ROWS, row_count // _GLIMPSE_PLACES)
    for first in range(0, row_count, step):
        cut = {sample_dims[0]: slice(first, first + _GLIMPSE_ROWS)} if sample_dims else {}
        with suppress(Exception):  # a damaged chunk, which the run reports as a gap
            values = variable.isel(cut, missing_dims="ignore").values
            values = values[(values > _FILL_BELOW) & (values < _FILL_ABOVE)]
            if values.size:
                return values
    return np.empty(0)


def _may_be_in_layout_units(name: str, values: Array) -> bool:
    """Tell whether any of a variable's values lies in its physical range, or they are too few to judge."""
    if values.size < _FEWEST_VALUES_TO_JUDGE:
        return True
    layout = describe(name)
    # Pressures in hPa lie within the layout's range too, since that reaches far up.
    low = _LOWEST_SURFACE_PRESSURE if name == "air_pressure" else layout.low
    return bool(((values >= low) & (values <= layout.high)).any())


def site_altitude(dataset: xr.Dataset) -> float | None:
    """Return the instrument's altitude in m above sea level, if the dataset states it."""
    altitude = dataset.attrs.get("site_altitude")
    return float(altitude) if isinstance(altitude, int | float | np.number) else None


def stored_conversion(dataset: xr.Dataset, name: str, origin: str) -> Conversion:
    """Return the conversion of a variable to the layout's units.

    It also turns a height above sea level into one above the instrument.
    """
    attrs = dataset.variables[name].attrs
    conversion = conversion_for(name, attrs.get("units"), origin)
    if name not in _ABOVE_THE_INSTRUMENT:
        return conversion
    if stated_datum(attrs.get("units"), attrs.get("long_name")) != "sea":
        return conversion
    altitude = site_altitude(dataset)
    if altitude is None:
        log.warning(
            "%s: '%s' counts from sea level, so the instrument is assumed to stand there. "
            "If it does not, add the attribute 'site_altitude', in m.",
            origin,
            name,
        )
        return conversion
    return conversion._replace(offset=-altitude)
