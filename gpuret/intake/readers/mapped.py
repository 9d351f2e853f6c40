"""Any netCDF file, through a map from gpuret's names to the file's."""

from pathlib import Path

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES, check_size
from ...archive.netcdf import NetcdfFile
from ...archive.text import read_toml
from ...archive.units import Datum, stated_datum
from ...errors import InputError, suggest
from ...kernels.arrays import Array
from .aeri import hatch_is_open
from .clouds.heights import CLEAR, cloud_offset
from .clouds.mwr import is_spoiled
from .named import CLOUD_HEIGHTS, UNITS, VERTICAL, converted, from_named
from .reading import NameMap, Reading


def read_name_map(path: Path) -> NameMap:
    file = read_toml(path)
    units = file.pop("units", {})
    variables = file.pop("variables", {}) | file
    for name, value in (*variables.items(), *units.items()):
        if name not in (*UNITS, "time"):
            raise InputError(f"{path}: gpuret has no variable '{name}'. {suggest(name, (*UNITS, 'time'))}")
        if not isinstance(value, str):
            raise InputError(
                f"{path}: the entry for '{name}' is not text. Write {name} = \"its name in the file\"."
            )
    return NameMap(variables, units)


def _stored_names(file: NetcdfFile, names: NameMap) -> dict[str, str]:
    """By gpuret's name. What the map says outranks what the file happens to call by one of ours."""
    taken = {*names.variables.values(), *(VERTICAL if set(VERTICAL) & set(names.variables) else ())}
    return {name: name for name in UNITS if file.find(name) and name not in taken} | names.variables


def _values(reading: Reading, file: NetcdfFile, name: str, own: str) -> Array:
    values = file.screened(own)
    if name == "reference_liquid_water_path":
        values = np.where(is_spoiled(file, own), np.nan, values)
    if name == "wavenumber":
        check_size(name, values.size, str(file.path))
    return converted(name, values, reading.name_map.units.get(name, file.attribute(own, "units")), file.path)


def read_mapped(reading: Reading) -> list[xr.Dataset]:
    names = reading.name_map
    with reading.netcdf("the file that the map describes") as file:
        stored = _stored_names(file, names)
        clock = stored.pop("time", "time")
        time = file.times(clock, names.units.get("time"))
        time_dims = file.dims(file.need(clock, "time_offset"))[:1]
        fields: dict[str, Array] = {}
        datums: dict[str, Datum | None] = {}
        site, counts = file.site(), {}
        for name, own in stored.items():
            dims = file.dims(file.need(own))
            further = set(dims) - set(time_dims)
            if name == "altitude" and not further:  # the site's, not a profile's
                if np.isfinite(known := _values(reading, file, name, own)).any():
                    site["altitude"] = float(known[np.isfinite(known)][0])
                continue
            if name == "height" and not further and name not in names.variables:
                continue
            has_own_dim = name not in VARIABLES or bool(VARIABLES[name].dims)
            if len(further) != has_own_dim and not (name in CLOUD_HEIGHTS and len(further) == 1):
                wanted = "time and one more" if has_own_dim else "time alone"
                raise InputError(
                    f"{file.path}: '{own}' has the dimensions {dims}, and '{name}' needs {wanted}. "
                    "Map another variable to it; a single flight goes to --sonde."
                )
            turn = np.transpose if len(dims) == 2 and dims[1:] == time_dims else np.asarray
            values = turn(_values(reading, file, name, own))
            if name != "wavenumber":
                values = np.broadcast_to(values, time.shape + values.shape[-1:] * len(further))
            if name in (*VERTICAL, *CLOUD_HEIGHTS):
                datums[name] = stated_datum(names.units.get(name)) or file.datum(own)
            if name in CLOUD_HEIGHTS:
                layers = values.reshape(len(time), -1)
                if (offset := cloud_offset(file, datums[name])) is not None and (offset or datums[name]):
                    layers, datums[name] = layers - offset, "ground"
                values = np.fmin.reduce(layers, axis=1)
                if name == "cloud_base_height" and further:
                    found, is_clear = (
                        np.isfinite(layers).sum(axis=1),
                        turn(file.screened(own))[..., 0] == CLEAR,
                    )
                    counts["cloud_layers"] = np.where((found > 0) | is_clear, found, np.nan)
            if name == "radiance":
                values = np.where(hatch_is_open(file, len(time))[:, None], values, np.nan)
            fields[name] = values
    return from_named(reading, time, counts | fields, datums, site)
