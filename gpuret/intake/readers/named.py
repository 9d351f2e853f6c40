"""From variables under gpuret's own names to reader output, for text tables and mapped netCDF files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES, conversion_for, to_layout
from ...errors import InputError
from ...gas.profiles import PROFILE_VARIABLES
from ...kernels.arrays import Array
from .clouds.echoes import moments_on_archive_heights
from .profiles.soundings import PROFILE_UNITS, profile_dataset

UNITS = {
    name: variable.units
    for name, variable in VARIABLES.items()
    if set(variable.dims) <= {"wavenumber", "height"}
} | PROFILE_UNITS
_PROFILE_FIELDS = {*PROFILE_VARIABLES, *PROFILE_UNITS} - {"altitude"}


def converted(name: str, values: Array, units: str | None, path: Path) -> Array:
    """In gpuret's units. A variable with no value in its physical range has the wrong ones."""
    values = np.where(values == -9999, np.nan, values)
    change = conversion_for(
        name,
        units or ("%" if name == "relative_humidity" and np.nanmax(values, initial=0) > 2 else None),
        str(path),
        UNITS[name],
    )
    values = values * change.scale + change.offset
    if name not in VARIABLES:
        return values
    valid = to_layout(name, values, dtype=float)
    is_coded = name.startswith("cloud_") and name.endswith("height")  # negative codes may fill a clear day
    too_low = name == "air_pressure" and not (values > 2000).any()
    if np.isfinite(values).any() and not is_coded and (too_low or np.isnan(valid).all()):
        raise InputError(
            f"{path}: '{name}' does not look like {units or UNITS[name]}. "
            f"State its units, such as '{name} ({UNITS[name]})'."
        )
    return valid


def from_named(path: Path, time: Array, fields: Mapping[str, Array]) -> list[xr.Dataset]:
    """Fields are (time,) or (time, own dimension), except `wavenumber`; all in gpuret's units."""
    own = {
        name: (("time", *VARIABLES[name].dims), values)
        for name, values in fields.items()
        if name in VARIABLES and VARIABLES[name].dims != ("height",) and name != "wavenumber"
    }
    if ("radiance" in fields) != ("wavenumber" in fields):
        raise InputError(f"{path} has only one of 'radiance' and 'wavenumber'. Give both.")
    grid = {"wavenumber": fields["wavenumber"]} if "radiance" in fields else {}
    parts = [xr.Dataset(own, {"time": time, **grid})] if own else []
    profiles = {name: values for name, values in fields.items() if name in _PROFILE_FIELDS}
    vertical = {name: fields[name] for name in ("height", "altitude") if name in fields}
    if (profiles or "radar_reflectivity" in fields) and not vertical:
        raise InputError(
            f"{path} has profiles but no 'height' above the ground or 'altitude' above sea level. Add one."
        )
    if profiles:
        parts.append(profile_dataset(time, vertical | profiles))
    if "radar_reflectivity" in fields and "height" in fields:
        echo, gates = fields["radar_reflectivity"], np.argsort(fields["height"][0])
        velocity = fields.get("doppler_velocity", np.full_like(echo, np.nan))
        parts.append(
            moments_on_archive_heights(time, fields["height"][0, gates], echo[:, gates], velocity[:, gates])
        )
    if not parts:
        raise InputError(f"{path} has none of gpuret's variables. Name them as docs/ingest.md describes.")
    return parts
