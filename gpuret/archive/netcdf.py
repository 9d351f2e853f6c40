"""What the netCDF readers share: times, missing values, units and quality flags as real files have them."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import EllipsisType
from typing import NamedTuple, Protocol, cast

import netCDF4
import numpy as np
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from .flags import is_bad, listed_numbers
from .layout import UNCHANGED, VARIABLES, conversion_for, to_layout
from .opening import check_format, mapped_classic
from .text.lines import GZIP_SIGNATURE, ZIP_SIGNATURE
from .times import EPOCH_SECONDS, decode_times
from .units import Datum, conversion, stated_datum

# The part of a variable to read: a slice for each of its dimensions, or `...` for all of it.
Selection = tuple[slice, ...] | EllipsisType

_library_lock = threading.Lock()  # the netCDF library is not thread-safe
_UNDECLARED_FILL = -9999.0  # means no data even in a file that does not say so
_LARGEST_VALUE = 1e30  # anything of a larger magnitude is a fill value
_LATEST_SECOND = 1e11  # s since 1970; a larger count is one of milliseconds
_LARGEST_HEAVE = 300.0  # m; an altitude that varies more is a balloon's or a profile's, not a platform's
# What to tell the user of a file that starts with these bytes.
_ADVICE_BY_SIGNATURE = {
    ZIP_SIGNATURE: "a zip file. Unpack it, and give what it holds",
    GZIP_SIGNATURE: "compressed with gzip. Unpack it with gunzip",
    b"GRIB": "a GRIB file. Ask for netCDF when you download it, or convert it with grib_to_netcdf",
}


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


class _MappedVariable(Protocol):
    """A variable of a classic netCDF file, which SciPy has mapped into memory."""

    @property
    def data(self) -> Array: ...


class NetcdfFile:
    """An open netCDF file. `open_netcdf` makes one, and so does a reader's `Reading.netcdf`.

    Four methods read a variable, and each adds a step to the one before it:

    - `numbers` unpacks it, and turns its fill values into NaN;
    - `screened` also drops what its quality flags reject;
    - `in_units` also converts it to the units that you name;
    - `variable` converts it to those of a variable of the archive, and drops what is beyond that one's range.

    Throughout, `name` is a variable's name in the file.
    """

    def __init__(
        self, path: Path, dataset: netCDF4.Dataset, expected: str, mapped: Mapping[str, _MappedVariable]
    ) -> None:
        self.path = path  # as messages show it
        self.dataset = dataset
        self.expected = expected  # the kind of file that it should be, such as "a ceilometer file"
        self.notes: list[str] = []  # what a user should know about how it was read
        self._mapped = mapped

    def find(self, *names: str) -> str | None:
        """Return the first of the names that the file has a variable of, or None."""
        return next((name for name in names if name in self.dataset.variables), None)

    def need(self, *names: str) -> str:
        """Return the first of the names that the file has a variable of. Raise InputError if it has none."""
        if name := self.find(*names):
            return name
        wanted = " or ".join(f"'{name}'" for name in names)
        raise InputError(
            f"{self.path} has no {wanted}, so it is not {self.expected}. Check the option it is given to."
        )

    def check_format(self, attribute: str, newest: int) -> None:
        """Raise InputError if the file's `attribute` names a later format of gpuret's than `newest`."""
        check_format(self.dataset.__dict__, attribute, newest, str(self.path))

    def attributes(self, name: str) -> dict[str, object]:
        """Return all the attributes of a variable."""
        return self.dataset[name].__dict__

    def attribute(self, name: str, key: str, default: object = None) -> object:
        """Return one attribute of a variable, which may be text, a number or an array."""
        return self.attributes(name).get(key, default)

    def text_attribute(self, name: str, key: str, default: str = "") -> str:
        """Return one attribute of a variable as text."""
        return str(self.attribute(name, key, default))

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the names of a variable's dimensions."""
        return self.dataset[name].dimensions

    def time_dims(self, name: str = "time") -> tuple[str, ...]:
        """Return the dimensions of a series along the times `name`: one, or none for a single time."""
        return self.dims(self.need(name, "time_offset"))[:1]

    def _stored(self, name: str, index: Selection = ...) -> Array:
        """Return a variable's values as the file stores them."""
        variable = self.dataset[name]
        # The library reads a classic file's records one by one, five times as slowly as they are mapped.
        if name in self._mapped and variable.size > 1 and self._mapped[name].data.shape == variable.shape:
            native_type = variable.dtype.newbyteorder("=")
            return self._mapped[name].data[index].astype(native_type)
        return np.asarray(variable[index])

    def _fill_values(self, name: str, stored: Array, is_scaled: bool) -> list[float]:
        """Return the stored values that mean no data. In a scaled variable only the declared ones do."""
        # Where nothing was written, the library returns its default fill value. Single bytes have none.
        has_default = stored.itemsize > 1 and not is_scaled
        default_fill = netCDF4.default_fillvals[_type_code(stored)] if has_default else []
        fill_values = listed_numbers(self.attribute(name, "_FillValue", default_fill))
        fill_values += listed_numbers(self.attribute(name, "missing_value", []))
        if not is_scaled:
            fill_values.append(_UNDECLARED_FILL)
        return fill_values

    def numbers(self, name: str, index: Selection = ...) -> Array:
        """Return a variable as unpacked floats, NaN where it is missing. A float32 variable stays float32."""
        stored = self._stored(name, index)
        if stored.dtype.kind not in "fiub":
            raise InputError(f"{self.path}: '{name}' holds text. Store it as numbers.")
        scale = cast(float, self.attribute(name, "scale_factor", 1))
        offset = cast(float, self.attribute(name, "add_offset", 0))
        values = stored.astype(np.float32 if _type_code(stored) == "f4" else float, copy=False)
        values = _without_fill_values(values, self._fill_values(name, stored, is_scaled=scale != 1))
        if scale == 1 and offset == 0:
            return values
        return values * float(scale) + float(offset)

    def screened(self, name: str, index: Selection = ...) -> Array:
        """Return what `numbers` does, with NaN also where the variable's own quality flags call it bad."""
        values = self.numbers(name, index)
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

    def times(self, name: str = "time", units: str | None = None) -> Array:
        """Return the file's times (time,) as datetime64[ns].

        They come from the variable `name` if it has CF units, or if `units` gives such. Otherwise they come
        from an offset to ARM's `base_time`.
        """
        if self.find("time_reference") and (self.numbers("time_reference") == 0).all():  # RPG's variable
            raise InputError(
                f"{self.path}: 'time_reference' says that its times are local. Export it in UTC."
            )
        if not units:
            units = self.text_attribute(name, "units") if self.find(name) else ""
        counts_from_a_date = "since" in units

        # A ValueError means that the units cannot be read, so the next way is tried.
        if counts_from_a_date and self.find(name):
            with suppress(ValueError):
                return self._decoded_times(name, units)
        offset_name = self.find("time_offset") if counts_from_a_date else self.find("time_offset", name)
        with suppress(ValueError):
            if offset_name and self.find("base_time"):
                return self._times_after_base_time(offset_name)
            if self.find("time_offset") and name != "time_offset":
                return self.times("time_offset")
        raise InputError(
            f"{self.path} has no usable '{name}'. "
            "It needs units such as 'seconds since 2019-05-01 00:00:00', "
            "or a 'base_time'. With --netcdf, a --map can name the variable and give its units."
        )

    def _decoded_times(self, name: str, units: str) -> Array:
        """Return the times (time,) of a variable that counts in these CF units."""
        stored = self._stored(name)
        # 64-bit integers may count nanoseconds, which floats cannot hold exactly.
        counts = stored if stored.dtype == np.int64 else self.numbers(name)
        return np.atleast_1d(decode_times(counts, units, self.attribute(name, "calendar")))

    def _times_after_base_time(self, offset_name: str) -> Array:
        """Return the times (time,) of a variable that counts from the file's `base_time`."""
        base_count = self.numbers("base_time").ravel()[:1]
        base_units = self.text_attribute("base_time", "units")
        if "since" not in base_units:
            base_units = EPOCH_SECONDS
        if abs(base_count[0]) > _LATEST_SECOND:  # an ASSIST counts milliseconds, whatever its units say
            base_units = re.sub(r"^\s*s\w*", "milliseconds", base_units)
        base_time = decode_times(base_count, base_units)

        offsets = np.atleast_1d(self.numbers(offset_name))
        offsets = offsets.reshape(len(offsets), -1)[:, 0]
        offset_units = self.text_attribute(offset_name, "units").partition("since")[0].strip() or "s"
        seconds = offsets.astype(float) * conversion(offset_units, "s").scale
        # Decoding them as times since 1970 rounds them, and turns the missing ones into NaT.
        elapsed = decode_times(seconds, EPOCH_SECONDS) - np.datetime64(0, "s")
        return base_time + elapsed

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
        return site


def _type_code(values: Array) -> str:
    """Return a type such as "f4" or "i2", without its byte order."""
    return values.dtype.str[1:]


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


def first_bytes(path: Path, count: int = 4) -> bytes:
    """Return the start of a file, which tells its format."""
    with open(path, "rb") as file:
        return file.read(count)


def is_netcdf(path: Path) -> bool:
    """Return whether a file starts as classic netCDF does, or as netCDF-4."""
    return first_bytes(path).startswith((b"CDF", b"\x89HDF"))


def _refuse_other_formats(path: Path, shown: Path) -> None:
    """Raise InputError for a sound file of another format, which it would not help to fetch again."""
    start = first_bytes(path)
    for signature, advice in _ADVICE_BY_SIGNATURE.items():
        if start.startswith(signature):
            raise InputError(f"{shown} is {advice}.")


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
        _refuse_other_formats(path, shown)
        with mapped_classic(path) as mapped, _library_lock, netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            yield NetcdfFile(shown, dataset, expected, mapped)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot open {shown}: {error.strerror}. Check the path and its permissions."
        ) from None
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{shown} is damaged, cut short or not netCDF ({reason}). Fetch it again.") from None


def time_series(time: Array, **variables: Array) -> xr.Dataset:
    """Return variables (time,) as a dataset of float32 along `time`, which is what most readers return."""
    series = {name: ("time", np.atleast_1d(values).astype(np.float32)) for name, values in variables.items()}
    return xr.Dataset(series, coords={"time": time})
