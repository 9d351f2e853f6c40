"""Any netCDF file, through a map from gpuret's names to the file's."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...archive.layout import VARIABLES, check_size
from ...archive.netcdf import open_netcdf
from ...archive.text import read_toml
from ...errors import InputError, suggest
from .named import UNITS, converted, from_named


class NameMap(NamedTuple):
    """By gpuret's name. With no variables, the file is taken to use gpuret's names."""

    variables: dict[str, str]
    units: dict[str, str]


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


def read_mapped(path: Path, names: NameMap) -> list[xr.Dataset]:
    with open_netcdf(path, "the file that the map describes") as file:
        stored = {name: name for name in UNITS if file.find(name)} | names.variables
        clock = stored.pop("time", "time")
        time = file.times(clock, names.units.get("time"))
        time_dims = file.dims(file.need(clock, "time_offset"))[:1]
        fields = {}
        for name, own in stored.items():
            dims = file.dims(file.need(own))
            has_own_dim = name not in VARIABLES or bool(VARIABLES[name].dims)
            if name == "altitude" and not dims:
                continue  # the site's, not a profile's
            if len(set(dims) - set(time_dims)) != has_own_dim:
                raise InputError(
                    f"{path}: '{own}' has the dimensions {dims}, which do not fit '{name}'. Correct the map."
                )
            if name == "wavenumber":
                check_size(name, file.dataset[own].size, str(path))
            values = converted(
                name, file.numbers(own), names.units.get(name, file.attribute(own, "units")), path
            )
            values = values.T if len(dims) == 2 and dims[1:] == time_dims else values
            fields[name] = (
                values
                if name == "wavenumber"
                else np.broadcast_to(values, time.shape + values.shape[-1:] * has_own_dim)
            )
        site = {key: value for key, value in file.site().items() if key not in fields or key != "altitude"}
    return [part.assign_attrs(site) for part in from_named(path, time, fields)]
