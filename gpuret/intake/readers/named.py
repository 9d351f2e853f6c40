"""From variables under gpuret's own names to a reader's datasets, for text tables and mapped netCDF files.

`fields` holds such variables by name, and `datums` says of the heights among them what they count from.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...archive.layout import CLOUD_HEIGHTS, UNCHANGED, VARIABLES, conversion_for, to_layout
from ...archive.units import Datum, without_datum
from ...errors import InputError
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import Array
from .clouds.echoes import moments_on_archive_heights
from .clouds.heights import check_cloud_heights, instrument_altitude
from .profiles.soundings import PROFILE_UNITS, profile_dataset
from .reading import Reading

# Every name that a table or a map may use, with the units to which its values are converted.
UNITS = {
    name: variable.units
    for name, variable in VARIABLES.items()
    if set(variable.dims) <= {"wavenumber", "height"}
} | PROFILE_UNITS
# The names of a profile's vertical axis. The first counts from the instrument, and the second from sea level.
VERTICAL = ("height", "altitude")
# The names of what a profile holds at its levels.
PROFILE_FIELDS = {*PROFILE_VARIABLES, *PROFILE_UNITS} - {"altitude"}

_MISSING_CODES = (-9999, -999)
_LARGEST_HUMIDITY_FRACTION = 2  # a relative humidity without units that goes beyond this is in per cent
_LEAST_GREATEST_PRESSURE = 2000  # Pa; pressures that all lie below this are in hPa or kPa
_LARGEST_GATE_SHIFT = 10.0  # m, by which a ship may heave


class _VerticalAxis(NamedTuple):
    """The field that holds a profile's heights."""

    name: str  # of the field, one of VERTICAL
    meaning: str  # "height" if it counts from the instrument, "altitude" if from sea level
    is_datum_stated: bool  # if it is not, the meaning is taken from the name


def converted(name: str, values: Array, units: object, path: Path) -> Array:
    """Return the values of the variable `name` in gpuret's units, with NaN where they are missing.

    Values without `units` are taken to have gpuret's. Raises InputError if none of them lies in the
    variable's physical range, since their units must then be wrong.
    """
    # A reduction costs less than a mask, and most data need none.
    if np.fmin.reduce(values, axis=None, initial=0) <= max(_MISSING_CODES):
        values = np.where(np.isin(values, _MISSING_CODES), np.nan, values)
    stated_units = without_datum(str(units or ""))
    is_bare_humidity = name == "relative_humidity" and not stated_units
    if is_bare_humidity and np.nanmax(values, initial=0) > _LARGEST_HUMIDITY_FRACTION:
        stated_units = "%"
    change = conversion_for(name, stated_units or None, str(path), UNITS[name])
    if change != UNCHANGED:
        values = values * change.scale + change.offset
    if name in CLOUD_HEIGHTS:
        check_cloud_heights(np.asarray(values), name, str(path), has_units=bool(stated_units))
    if name not in VARIABLES:  # such as a dew point, which has no range in the layout
        return values

    in_range = to_layout(name, values, dtype=np.float32 if name == "radiance" else float)
    # Negative codes may be all that a clear day's cloud heights hold.
    if np.isfinite(values).any() and name not in CLOUD_HEIGHTS:
        is_too_low = name == "air_pressure" and not (values > _LEAST_GREATEST_PRESSURE).any()
        if is_too_low or np.isnan(in_range).all():
            raise InputError(
                f"{path}: '{name}' does not look like {stated_units or UNITS[name]}. "
                f"State its units, such as '{name} ({UNITS[name]})'."
            )
    return in_range


def _vertical_axis(
    reading: Reading, fields: Mapping[str, Array], datums: Mapping[str, Datum | None]
) -> _VerticalAxis:
    """Choose the field of heights. A stated datum outranks a name, and the ground outranks the sea."""
    names = [name for name in VERTICAL if name in fields]
    if not names:
        raise InputError(
            f"{reading.path} has profiles but no 'height' above the ground or 'altitude' above sea "
            "level. Add one."
        )
    for datum, meaning in (("ground", "height"), ("sea", "altitude")):
        for name in names:
            if datums.get(name) == datum:
                return _VerticalAxis(name=name, meaning=meaning, is_datum_stated=True)
    return _VerticalAxis(name=names[0], meaning=names[0], is_datum_stated=False)


def _series_and_spectra(
    reading: Reading, time: Array, fields: Mapping[str, Array], datums: Mapping[str, Datum | None]
) -> xr.Dataset:
    """Return the fields that are no profiles."""
    has_spectra = "radiance" in fields
    if has_spectra != ("wavenumber" in fields):
        raise InputError(f"{reading.path} has only one of 'radiance' and 'wavenumber'. Give both.")
    for name in ("cloud_base_height", "cloud_top_height"):
        if name in fields and not datums.get(name):
            reading.note(
                f"'{name}' names no datum, and is taken as above the instrument. Its units can say 'm MSL'."
            )

    variables = {
        name: (("time", *VARIABLES[name].dims), values)
        for name, values in fields.items()
        if name in VARIABLES and VARIABLES[name].dims != ("height",) and name != "wavenumber"
    }
    coords = {"time": time}
    if has_spectra:
        coords["wavenumber"] = fields["wavenumber"]
    above_sea = [name for name in CLOUD_HEIGHTS if datums.get(name) == "sea"]
    # A sounding's positions are those of its launches, so any other file's are preferred to them.
    is_sounding = not has_spectra and any(name in PROFILE_FIELDS for name in fields)
    return xr.Dataset(variables, coords=coords, attrs={"above_sea": above_sea, "rank": int(is_sounding)})


def _radar_moments(
    reading: Reading, time: Array, fields: Mapping[str, Array], axis: _VerticalAxis, altitude: float | None
) -> xr.Dataset:
    """Return a radar's fields on the archive's heights. `altitude` is the site's, if the file gives it."""
    if not axis.is_datum_stated:
        datum = "the instrument" if axis.meaning == "height" else "sea level"
        reading.note(f"the radar's '{axis.name}' names no datum, and is taken as above {datum}.")
    height = fields[axis.name][0]
    if (abs(fields[axis.name] - height) > _LARGEST_GATE_SHIFT).any():
        raise InputError(
            f"{reading.path}: the radar's '{axis.name}' differs from one time to another. "
            "Give each set of gates in a file of its own."
        )
    if axis.meaning == "altitude":
        height = height - instrument_altitude(reading, axis.name, altitude)
    reflectivity = fields["radar_reflectivity"]
    velocity = fields.get("doppler_velocity", np.full_like(reflectivity, np.nan))
    upward = np.argsort(height)
    return moments_on_archive_heights(
        time=time, height=height[upward], reflectivity=reflectivity[:, upward], velocity=velocity[:, upward]
    )


def from_named(
    reading: Reading,
    time: Array,
    fields: Mapping[str, Array],
    datums: Mapping[str, Datum | None],
    site: Mapping[str, float],
) -> list[xr.Dataset]:
    """Return a dataset each for the series and spectra, the profiles, and the radar's moments among `fields`.

    The fields are in gpuret's units. `wavenumber` is (channel,), and the others are (time,), (time, channel)
    or (time, level). `site` is the instrument's place, as `NetcdfFile.site` gives it.
    """
    datasets = []
    series = _series_and_spectra(reading, time, fields, datums)
    if series.data_vars:
        datasets.append(series)

    profile_fields = {name: values for name, values in fields.items() if name in PROFILE_FIELDS}
    if profile_fields:
        axis = _vertical_axis(reading, fields, datums)
        profiles = profile_dataset(time, {axis.meaning: fields[axis.name]} | profile_fields)
        datasets.append(profiles.assign_attrs(datum_is_unstated=not axis.is_datum_stated))
    if "radar_reflectivity" in fields:
        axis = _vertical_axis(reading, fields, datums)
        datasets.append(_radar_moments(reading, time, fields, axis, site.get("altitude")))

    if not datasets:
        raise InputError(
            f"{reading.path} has none of gpuret's variables. Name them as docs/ingest.md describes."
        )
    return [dataset.assign_attrs(site) for dataset in datasets]
