"""An open netCDF file, from which readers take variables in gpuret's units."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from ...errors import InputError
from ...kernels.arrays import Array
from ..flags import is_bad
from ..layout import UNCHANGED, VARIABLES, conversion_for, to_layout
from ..units import Datum, stated_datum
from .classic import mapped_variables
from .clock import read_times
from .conventions import valid_limits, within
from .signatures import other_format, why_unreadable
from .variables import NetcdfVariables, Selection

_library_lock = threading.Lock()  # the netCDF library is not thread-safe
_LARGEST_HEAVE = 300.0  # m; an altitude that varies more is a balloon's or a profile's, not a platform's


class _SiteCoordinate(NamedTuple):
    """How files give one coordinate of the instrument's place."""

    units: str
    low: float  # the lowest plausible value, in those units
    high: float  # the highest
    names: tuple[str, ...]  # of the variables that may hold it, the preferred first


_SITE_COORDINATES = {
    "latitude": _SiteCoordinate(
        units="degrees_north", low=-90, high=90, names=("lat", "latitude", "Latitude", "station_latitude")
    ),
    "longitude": _SiteCoordinate(
        units="degrees_east", low=-180, high=360, names=("lon", "longitude", "Longitude", "station_longitude")
    ),
    "altitude": _SiteCoordinate(
        units="m",
        low=-450,
        high=9000,
        names=("alt", "altitude", "Altitude", "station_altitude", "site_altitude", "zsl"),
    ),
}
_ELEVATION_NAMES = ("station_elevation", "site_elevation", "elevation")


class NetcdfFile(NetcdfVariables):
    """An open netCDF file. `open_netcdf` makes one, and so does a reader's `Reading.netcdf`.

    Four methods read a variable, and each adds a step to the one before it:

    - `numbers` unpacks it, and turns its fill values into NaN;
    - `screened` also drops what lies outside its valid range, and what its quality flags reject;
    - `in_units` also converts it to the units that you name;
    - `variable` converts it to those of a variable of the archive, and drops what is beyond that one's range.

    Throughout, `name` is a variable's name in the file, in upper or lower case.
    """

    def screened(self, name: str, index: Selection = ...) -> Array:
        """Return what `numbers` does, with NaN also outside its valid range and where it is flagged."""
        values = self.numbers(name, index)
        if self.find(f"qc_{name}"):  # ARM's limits are tests, and this flag says how far to trust each
            return self._unflagged(name, values, index)
        valid = within(values, valid_limits(self.attributes(name), self.variable_named(name).dtype))
        if valid is not values and np.isfinite(values).any() and np.isnan(valid).all():
            self.notes.append(f"every value of '{name}' lies outside the valid range that the file states.")
        return self._unflagged(name, valid, index)

    def codes(self, name: str) -> Array:
        """Return what `screened` does, but keep codes such as -1, which may lie outside the valid range."""
        return self._unflagged(name, self.numbers(name), ...)

    def _unflagged(self, name: str, values: Array, index: Selection) -> Array:
        """Return a variable's values with NaN where its own quality flags call them bad."""
        for flag in self._flags_of(name):
            is_rejected = self.rejected(flag, name, index)
            if not is_rejected.any():
                continue
            has_value = np.isfinite(values)
            if has_value.any() and not (has_value & ~is_rejected).any():
                self.notes.append(f"'{flag}' rejects every value of '{name}'.")
            values = np.where(is_rejected, np.nan, values)
        return values

    def _is_quality_flag(self, name: str) -> bool:
        """Return whether the file has this variable, and its names mark it as a quality flag."""
        if not self.find(name):
            return False
        return name.startswith("qc_") or "quality" in name + self.text_attribute(name, "standard_name")

    def _flags_of(self, name: str) -> list[str]:
        """Return a variable's quality flags: those named after it, and those among its ancillaries."""
        candidates = [f"qc_{name}", f"{name}_qc", f"{name}_quality_flag", f"{name}_flag"]
        for ancillary in self.text_attribute(name, "ancillary_variables").split():
            if ancillary not in candidates and self._is_quality_flag(ancillary):
                candidates.append(ancillary)
        return [
            flag for flag in candidates if self.find(flag) and set(self.dims(flag)) <= set(self.dims(name))
        ]

    def rejected(self, flag: str, name: str, index: Selection = ...) -> Array:
        """Return where `flag` calls the variable `name` bad, in a shape that broadcasts to its `index`."""
        variable_dims = self.dims(name)
        flag_dims = self.dims(flag)
        slice_by_dim = dict(zip(variable_dims, index, strict=True)) if isinstance(index, tuple) else {}
        flag_index = tuple(slice_by_dim.get(dim, slice(None)) for dim in flag_dims)
        flags = self.numbers(flag, flag_index or ...)
        is_rejected = is_bad(flag, flags, attrs=self.attributes(flag), file_attrs=self.dataset.__dict__)
        return xr.Variable(flag_dims, is_rejected).set_dims(variable_dims).values

    def in_units(self, name: str, target: str, usual: str | None = None, index: Selection = ...) -> Array:
        """Return what `screened` does, in the units `target`.

        A variable that names no units is taken to have the `usual` ones, or else those of the target.
        """
        change = conversion_for(name, self.attribute(name, "units") or usual, str(self.path), target)
        values = self.screened(name, index)
        return values if change == UNCHANGED else values * change.scale + change.offset

    def variable(
        self, layout_name: str, name: str, usual: str | None = None, index: Selection = ...
    ) -> Array:
        """Return what `in_units` does, in the units and the range of the archive's variable `layout_name`.

        The result is float32, except for a coordinate such as the wavenumber, which is float64.
        """
        layout_variable = VARIABLES[layout_name]
        values = self.in_units(name, layout_variable.units, usual, index)
        is_coordinate = layout_name in layout_variable.dims
        return to_layout(layout_name, values, dtype=float if is_coordinate else np.float32)

    def datum(self, name: str) -> Datum | None:
        """Return what the file says that a height counts from, or None if it does not say."""
        stated = stated_datum(
            self.attribute(name, "units"),
            name,
            self.attribute(name, "long_name"),
            self.attribute(name, "description"),
        )
        # In the CF conventions an altitude counts from sea level.
        if not stated and self.text_attribute(name, "standard_name").endswith("altitude"):
            return "sea"
        return stated

    def times(self, name: str = "time", units: str | None = None, advice: str = "") -> Array:
        """Return the file's times (time,) as datetime64[ns]. That of a long average is its middle.

        They come from the variable `name` if it has CF units, or if `units` gives such. Otherwise they come
        from an offset to ARM's `base_time`. If there are none, the message ends in `advice`.
        """
        return read_times(self, name, units, advice)

    def site(self) -> dict[str, float]:
        """Return the instrument's first latitude, longitude and altitude, as far as the file gives them.

        They are in degrees north, degrees east, and m above sea level.
        """
        site: dict[str, float] = {}
        for key, coordinate in _SITE_COORDINATES.items():
            for name in filter(self.find, coordinate.names):
                with suppress(InputError):  # the name means something else in this file
                    values = self.in_units(name, coordinate.units).ravel()
                    plausible = values[(values >= coordinate.low) & (values <= coordinate.high)]
                    if not len(plausible):
                        continue
                    is_profile = key == "altitude" and np.ptp(plausible) > _LARGEST_HEAVE
                    if not is_profile and self.datum(name) != "ground":
                        site.setdefault(key, float(plausible[0]))
        if "altitude" not in site:
            site |= self._altitude_from_elevation()
        if site.get("latitude") == site.get("longitude") == 0:  # as an instrument has it that was not set up
            return {"altitude": site["altitude"]} if site.get("altitude") else {}
        return site

    def height_offset(self) -> Array:
        """Return the instrument's height above the ground in m, as a CL61 gives it: (time,) or (1,)."""
        if not self.find("height_offset"):
            return np.zeros(1)
        offset = self.in_units("height_offset", "m").ravel()
        # It changes only when the instrument is moved, so its usual value serves where it is missing.
        usual_offset = np.nanmedian(offset) if np.isfinite(offset).any() else 0.0
        return np.nan_to_num(offset, nan=usual_offset)

    def _altitude_from_elevation(self) -> dict[str, float]:
        """Return the instrument's `altitude`, if the file gives that of the ground as an elevation."""
        limits = _SITE_COORDINATES["altitude"]
        for name in filter(self.find, _ELEVATION_NAMES):
            # An elevation is as often an angle, so it counts only if its units say that it is a length.
            if not self.attribute(name, "units"):
                continue
            with suppress(InputError):
                ground = self.in_units(name, "m").ravel()
                ground = ground[(ground >= limits.low) & (ground <= limits.high)]
                is_unset = not ground.any() and not self._has_a_position()
                if len(ground) and np.ptp(ground) <= _LARGEST_HEAVE and not is_unset:
                    return {"altitude": float(ground[0] + self.height_offset()[0])}
        return {}

    def _has_a_position(self) -> bool:
        names = filter(self.find, _SITE_COORDINATES["latitude"].names + _SITE_COORDINATES["longitude"].names)
        return any(np.nan_to_num(self.numbers(name)).any() for name in names)


@contextmanager
def open_netcdf(path: Path, expected: str, shown: Path | None = None) -> Iterator[NetcdfFile]:
    """Open a netCDF file, and turn any failure to read it into an InputError that says what to do.

    Messages call the file `expected`, such as "a ceilometer file". If `path` is a temporary copy, they name
    `shown` in its place.
    """
    shown = shown or path
    try:
        if not path.stat().st_size:
            raise InputError(f"{shown} is empty. Fetch it again.")
        if advice := other_format(path):
            raise InputError(f"{shown} is {advice}.")
        mapped = mapped_variables(path)
        with _library_lock, netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield NetcdfFile(shown, dataset, expected, mapped)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"Cannot open {shown}: {error.strerror}. Check the path and its permissions."
        ) from None
    except (OSError, RuntimeError) as error:
        reason = str(getattr(error, "strerror", None) or error)
        raise InputError(f"{shown} is {why_unreadable(path, reason, expected)}.") from None


def time_series(time: Array, **variables: Array) -> xr.Dataset:
    """Return variables (time,) as a dataset of float32 along `time`, which is what most readers return."""
    series = {name: ("time", np.atleast_1d(values).astype(np.float32)) for name, values in variables.items()}
    return xr.Dataset(series, coords={"time": time})
