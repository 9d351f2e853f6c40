"""Which stored numbers are no data, by the netCDF attribute conventions and section 2.5.1 of CF."""

from collections.abc import Mapping

import netCDF4
import numpy as np

from ...kernels.arrays import Array
from ..flags import listed_numbers

Attributes = Mapping[str, object]
_UNDECLARED_FILL = -9999.0  # means no data even in a file that does not say so
_LARGEST_VALUE = 1e30  # anything of a larger magnitude is a fill value


def _packing(attrs: Attributes) -> tuple[float, float]:
    """Return the scale and the offset: the value is `stored * scale + offset`."""
    return listed_numbers(attrs.get("scale_factor", 1))[0], listed_numbers(attrs.get("add_offset", 0))[0]


def _is_unsigned(attrs: Attributes, stored_type: np.dtype[np.generic]) -> bool:
    """Return whether signed integers stand for unsigned ones, which the classic formats lack."""
    return stored_type.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"


def _as_meant(numbers: list[float], attrs: Attributes, stored_type: np.dtype[np.generic]) -> list[float]:
    """Return stored numbers, such as fill values, with the sign taken out if the variable is unsigned."""
    if not _is_unsigned(attrs, stored_type):
        return numbers
    return [number % 256**stored_type.itemsize for number in numbers]


def default_fill(attrs: Attributes, stored_type: np.dtype[np.generic]) -> list[float]:
    """Return the stored value of elements that were never written, if the variable declares no other."""
    if "_FillValue" in attrs or stored_type.itemsize == 1:  # every value of a single byte may be data
        return []
    return _as_meant([netCDF4.default_fillvals[stored_type.str[1:]]], attrs, stored_type)


def _without_fill_values(values: Array, fill_values: list[float]) -> Array:
    """Return floats with NaN in place of the fill values, and of absurdly large ones."""
    # Two reductions cost less than a mask, and most spectra need none.
    lowest = np.fmin.reduce(values, axis=None, initial=np.nan)
    highest = np.fmax.reduce(values, axis=None, initial=np.nan)
    with np.errstate(over="ignore"):
        rounded_fills = np.array(fill_values).astype(values.dtype)
    fills_in_range = [fill for fill in rounded_fills if lowest <= fill <= highest]
    if fills_in_range or max(-lowest, highest) > _LARGEST_VALUE:
        is_missing = np.isin(values, fills_in_range) | (abs(values) > _LARGEST_VALUE)
        return np.where(is_missing, np.nan, values)
    return values


def unpacked(stored: Array, attrs: Attributes) -> Array:
    """Return a variable's stored numbers as the floats that they mean, with NaN for its fill values."""
    scale, offset = _packing(attrs)
    declared = listed_numbers(attrs.get("_FillValue", [])) + listed_numbers(attrs.get("missing_value", []))
    fill_values = _as_meant(declared, attrs, stored.dtype) + default_fill(attrs, stored.dtype)
    if scale == 1:  # in a scaled variable, -9999 is as good a number as any
        fill_values.append(_UNDECLARED_FILL)
    if _is_unsigned(attrs, stored.dtype):
        stored = stored.astype(f"u{stored.itemsize}")
    values = stored.astype(np.float32 if stored.dtype.str[1:] == "f4" else float, copy=False)
    values = _without_fill_values(values, fill_values)
    return values if scale == 1 and offset == 0 else values * scale + offset


def unpacked_default_fill(attrs: Attributes, stored_type: np.dtype[np.generic]) -> list[float]:
    """Return what a packed variable's unwritten elements become, if they are unpacked as data."""
    scale, offset = _packing(attrs)
    if stored_type.kind not in "iu" or (scale, offset) == (1, 0):
        return []
    return [fill * scale + offset for fill in default_fill(attrs, stored_type)]


def valid_limits(attrs: Attributes, stored_type: np.dtype[np.generic]) -> tuple[float, float]:
    """Return the lowest and the highest valid value of a variable, as unpacked numbers.

    The attributes hold stored numbers. But many packed files give floats, which are unpacked already.
    """
    scale, offset = _packing(attrs)
    limits = [-np.inf, np.inf]
    for name, ends in (("valid_min", [0]), ("valid_max", [1]), ("valid_range", [0, 1])):
        numbers = listed_numbers(attrs.get(name, []))
        if len(numbers) != len(ends):
            continue
        is_unpacked = stored_type.kind in "iu" and np.asarray(attrs[name]).dtype.kind == "f"
        if not is_unpacked:
            numbers = [number * scale + offset for number in _as_meant(numbers, attrs, stored_type)]
            ends = ends if scale > 0 else [1 - end for end in ends]
        for end, number in zip(ends, numbers, strict=True):
            limits[end] = number
    low, high = sorted(limits)
    # A value at the limit must not fall outside by the rounding of float32.
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def within(values: Array, limits: tuple[float, float]) -> Array:
    """Return floats with NaN in place of those that lie outside the limits."""
    low, high = limits
    if low == -np.inf and high == np.inf:
        return values
    return np.where((values >= low) & (values <= high), values, np.nan)
