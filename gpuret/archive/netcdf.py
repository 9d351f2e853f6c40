"""What the netCDF readers share: times, missing values, units and quality flags as real files have them."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from .layout import VARIABLES, conversion_for, to_layout
from .opening import check_format, check_netcdf_length
from .times import EPOCH_SECONDS, decode_times

_one_file = threading.Lock()  # the netCDF library is not thread-safe
_UNDECLARED_FILL = -9999.0


def _numbers(attribute: Any) -> list[float]:
    """`missing_value` and its kin may be numbers, or text such as "-9999.f"."""
    if isinstance(attribute, str):
        return [float(number) for number in re.findall(r"[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?", attribute)]
    return np.atleast_1d(attribute).astype(float).tolist()


class NetcdfFile:
    def __init__(self, path: Path, dataset: netCDF4.Dataset, expected: str) -> None:
        self.path, self.dataset, self.expected = path, dataset, expected

    def find(self, *names: str) -> str | None:
        return next((name for name in names if name in self.dataset.variables), None)

    def need(self, *names: str) -> str:
        if name := self.find(*names):
            return name
        wanted = " or ".join(f"'{name}'" for name in names)
        raise InputError(
            f"{self.path} has no {wanted}, so it is not {self.expected}. Check the option it is given to."
        )

    def check_format(self, attribute: str, newest: int) -> None:
        check_format(self.dataset.__dict__, attribute, newest, str(self.path))

    def attribute(self, name: str, key: str, default: Any = None) -> Any:
        return self.dataset[name].__dict__.get(key, default)

    def dims(self, name: str) -> tuple[str, ...]:
        return self.dataset[name].dimensions

    def numbers(self, name: str, index: Any = ...) -> Array:
        """Unpacked floats, NaN where missing."""
        stored = np.asarray(self.dataset[name][index])
        values = stored.astype(np.float32 if stored.dtype == np.float32 else float)
        fills = [
            *_numbers(self.attribute(name, "_FillValue", [])),
            *_numbers(self.attribute(name, "missing_value", [])),
        ]
        scale, offset = self.attribute(name, "scale_factor", 1), self.attribute(name, "add_offset", 0)
        fills += [_UNDECLARED_FILL] if scale == 1 else []
        values[np.isin(values, np.array(fills, values.dtype)) | (abs(values) > 1e30)] = np.nan
        return values if (scale, offset) == (1, 0) else values * float(scale) + float(offset)

    def in_units(self, name: str, target: str, usual: str | None = None, index: Any = ...) -> Array:
        """`usual` stands in for a missing `units` attribute. Values that an ARM `qc_` field calls bad are
        NaN.
        """
        change = conversion_for(name, self.attribute(name, "units", usual), str(self.path), target)
        values = self.numbers(name, index) * change.scale + change.offset
        return np.where(self._is_bad(name), np.nan, values) if self.find(f"qc_{name}") else values

    def variable(self, layout_name: str, name: str, usual: str | None = None) -> Array:
        """In the units and range of a layout variable."""
        values = self.in_units(name, VARIABLES[layout_name].units, usual)
        return to_layout(
            layout_name, values, dtype=float if layout_name in VARIABLES[layout_name].dims else np.float32
        )

    def _is_bad(self, name: str) -> Array:
        flags = np.nan_to_num(self.numbers(f"qc_{name}")).astype(np.int64)
        harmless = 0
        for bit in range(1, 33):
            verdict = self.attribute(f"qc_{name}", f"bit_{bit}_assessment") or self.dataset.__dict__.get(
                f"qc_bit_{bit}_assessment"
            )
            harmless |= (str(verdict).lower() in ("indeterminate", "suspect")) << (bit - 1)
        return flags & ~harmless != 0

    def times(self, name: str = "time", units: str | None = None) -> Array:
        """From a variable with CF units, or else from ARM's `base_time` and `time_offset`."""
        units = units or (str(self.attribute(name, "units", "")) if self.find(name) else "")
        try:
            if "since" in units:
                stored = np.asarray(self.dataset[name][...])
                return np.atleast_1d(
                    decode_times(stored if stored.dtype == np.int64 else self.numbers(name), units)
                )
            if self.find("base_time") and self.find("time_offset"):
                base_units = str(self.attribute("base_time", "units", ""))
                base = decode_times(
                    self.numbers("base_time").ravel()[:1],
                    base_units if "since" in base_units else EPOCH_SECONDS,
                )
                offset = self.numbers("time_offset")
                return base + (
                    decode_times(offset.reshape(len(offset), -1)[:, 0], EPOCH_SECONDS) - np.datetime64(0, "s")
                )
            if self.find("time_offset") and name != "time_offset":
                return self.times("time_offset")
        except ValueError:
            pass
        raise InputError(
            f"{self.path} has no usable '{name}'. "
            "It needs units such as 'seconds since 2019-05-01 00:00:00', "
            "or 'base_time' and 'time_offset'."
        )

    def site(self) -> dict[str, float]:
        """The first latitude, longitude and altitude that the file gives."""
        site = {}
        for key, names in {
            "latitude": ("lat", "latitude"),
            "longitude": ("lon", "longitude"),
            "altitude": ("alt", "altitude"),
        }.items():
            if (name := self.find(*names)) and np.isfinite(values := self.numbers(name).ravel()).any():
                site[key] = float(values[np.isfinite(values)][0])
        return site


@contextmanager
def open_netcdf(path: Path, expected: str) -> Iterator[NetcdfFile]:
    """`expected` names the kind of file, for messages."""
    try:
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Fetch it again.")
        check_netcdf_length(path)
        with _one_file, netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield NetcdfFile(path, dataset, expected)
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} is damaged, cut short or not netCDF ({reason}). Fetch it again.") from None


def time_series(time: Array, **variables: Array) -> xr.Dataset:
    return xr.Dataset(
        {name: ("time", np.asarray(values, np.float32)) for name, values in variables.items()}, {"time": time}
    )
