"""Any netCDF file, through a map from gpuret's names to the file's.

Here `name` is always gpuret's name for a variable, and `stored_name` is the file's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr

from ...archive.layout import CLOUD_HEIGHTS, VARIABLES, check_size
from ...archive.netcdf import NetcdfFile, time_series
from ...archive.text import read_toml
from ...archive.units import Datum, stated_datum
from ...errors import InputError, suggest
from ...kernels.arrays import Array
from ..channels import BRIGHTNESS
from .aeri import shows_the_sky
from .clouds.heights import CLEAR, cloud_offset, count_layers, lowest_layer, second_layer
from .ground.brightness import brightness_temperatures
from .ground.mwr import is_spoiled
from .named import UNITS, VERTICAL, converted, from_named
from .reading import NameMap, Reading

_MAPPABLE_NAMES = (*UNITS, "time", BRIGHTNESS, "frequency")


def read_name_map(path: Path) -> NameMap:
    """Read the TOML file of --map. Names stand at its top or under [variables], and units under [units]."""
    entries = read_toml(path)
    # The loop below checks that the entries are text.
    units = cast(dict[str, str], entries.pop("units", {}))
    variables = cast(dict[str, str], entries.pop("variables", {}))
    variables |= cast(dict[str, str], entries)
    for name, value in (*variables.items(), *units.items()):
        if name not in _MAPPABLE_NAMES:
            raise InputError(f"{path}: gpuret has no variable '{name}'. {suggest(name, _MAPPABLE_NAMES)}")
        if not isinstance(value, str):
            raise InputError(
                f"{path}: the entry for '{name}' is not text. Write {name} = \"its name in the file\"."
            )
    return NameMap(variables=variables, units=units)


def read_mapped(reading: Reading) -> list[xr.Dataset]:
    """Return the variables that the map names, and those that the file holds under gpuret's own names."""
    with reading.netcdf("the file that the map describes") as file:
        stored_names = _stored_names(file, reading.name_map)
        time_name = stored_names.pop("time", "time")
        time = file.times(
            time_name,
            units=reading.name_map.units.get("time"),
            advice="A --map can name the variable and give its units.",
        )
        site = file.site()
        _note_losses(reading, file, time)

        brightness_name = stored_names.pop(BRIGHTNESS, file.find(BRIGHTNESS))
        frequency_name = stored_names.pop("frequency", None)
        channels = {}
        if brightness_name:
            channels = brightness_temperatures(file, file.need(brightness_name), frequency_name)

        mapped = _MappedFile(reading=reading, file=file, time=time, time_dims=file.time_dims(time_name))
        for stored_name in stored_names.values():
            file.need(stored_name)
        # An altitude that has no levels is the site's, and not a profile's.
        if "altitude" in stored_names and not mapped.dims_besides_time(stored_names["altitude"]):
            altitudes = np.ravel(mapped.values("altitude", stored_names.pop("altitude")))
            altitudes = altitudes[np.isfinite(altitudes)]
            if len(altitudes):
                site["altitude"] = float(altitudes[0])
        fields, datums = mapped.read_fields(stored_names)

    datasets = []
    if fields or not channels:  # `from_named` refuses a file that has neither
        datasets += from_named(reading, time, fields=fields, datums=datums, site=site)
    if channels:
        datasets.append(time_series(time, **channels).assign_attrs(site))
    return datasets


def _note_losses(reading: Reading, file: NetcdfFile, time: Array) -> None:
    """Tell the user of the variables of the layout, and of the samples, that an archive cannot take."""
    cure = "`gpuret run` reads such a file directly, if it follows docs/data-layout.md."
    mapped_names = {stored_name.lower() for stored_name in reading.name_map.variables.values()}
    lost_names = [
        name for name in VARIABLES if name not in (*_MAPPABLE_NAMES, *mapped_names) and file.find(name)
    ]
    if lost_names:
        reading.note(f"leaving out {', '.join(lost_names)}, which ingest does not carry. {cure}")

    known_times = time[~np.isnat(time)]
    repeats = len(known_times) - len(np.unique(known_times))
    if repeats:
        reading.note(f"leaving out {repeats} of {len(time)} samples, since each time is kept once. {cure}")


def _stored_names(file: NetcdfFile, name_map: NameMap) -> dict[str, str]:
    """Return the file's names by gpuret's. The map outranks what the file happens to call by one of ours."""
    claimed = {stored_name.lower() for stored_name in name_map.variables.values()}
    if any(name in name_map.variables for name in VERTICAL):
        claimed.update(VERTICAL)  # the map has chosen the vertical axis, so no other may compete with it
    unmapped = {name: name for name in UNITS if file.find(name) and name not in claimed}
    return unmapped | name_map.variables


def _dims_needed_instead(name: str, other_dims: set[str], level_dims: set[str]) -> str | None:
    """Return in words which dimensions a variable needs, or None if those that it has will do.

    `other_dims` are its dimensions besides time, and `level_dims` are those of the file's vertical axis.
    """
    if name in CLOUD_HEIGHTS:
        return None if len(other_dims) <= 1 else "time, and at most a layer"
    if name in VARIABLES and not VARIABLES[name].dims:
        return "time alone" if other_dims else None
    is_profile = name not in VARIABLES or VARIABLES[name].dims == ("height",)
    if is_profile and level_dims and not other_dims <= level_dims:
        return f"time and that of its heights, '{min(level_dims)}'"
    return None if len(other_dims) == 1 else "time and one more"


@dataclass(frozen=True)
class _MappedFile:
    """An open file whose times are known, from which variables are read under gpuret's names."""

    reading: Reading
    file: NetcdfFile
    time: Array  # (time,)
    time_dims: tuple[str, ...]  # the dimension of those times, or none if there is a single time

    def dims_besides_time(self, stored_name: str) -> set[str]:
        return set(self.file.dims(stored_name)) - set(self.time_dims)

    def values(self, name: str, stored_name: str) -> Array:
        """Return a variable in gpuret's units and in the file's shape, with NaN where it is unusable."""
        values = self.file.screened(stored_name)
        if name == "reference_liquid_water_path":
            values = np.where(is_spoiled(self.file, stored_name), np.nan, values)
        if name == "wavenumber":
            check_size(name, values.size, str(self.file.path))
        units = self.reading.name_map.units.get(name, self.file.attribute(stored_name, "units"))
        return converted(name, values, units, self.file.path)

    def read_fields(
        self, stored_names: Mapping[str, str]
    ) -> tuple[dict[str, Array], dict[str, Datum | None]]:
        """Return the fields and the datums that `from_named` takes."""
        level_dims: set[str] = set()
        for name in VERTICAL:
            if name in stored_names:
                level_dims |= self.dims_besides_time(stored_names[name])

        fields: dict[str, Array] = {}
        datums: dict[str, Datum | None] = {}
        for name, stored_name in stored_names.items():
            if not self._has_fitting_dims(name, stored_name, level_dims):
                continue
            values = self._time_first(stored_name, self.values(name, stored_name))
            if name != "wavenumber":
                values = self._for_each_time(stored_name, values)
            if name in VERTICAL:
                datums[name] = self._datum(name, stored_name)
            elif name in CLOUD_HEIGHTS:
                layers, datums[name] = self._layers_above_instrument(name, stored_name, values)
                # Cloud bases with a dimension of layers also give what the file does not hold apart.
                if name == "cloud_base_height" and self.dims_besides_time(stored_name):
                    if "cloud_layers" not in stored_names:
                        fields["cloud_layers"] = count_layers(values, self._is_coded_clear(stored_name))
                    if "upper_cloud_base_height" not in stored_names:
                        fields["upper_cloud_base_height"] = second_layer(layers)
                        datums["upper_cloud_base_height"] = datums[name]
                values = lowest_layer(layers)
            elif name == "radiance":
                is_open = shows_the_sky(self.reading, self.file, len(self.time))
                if not is_open.all():
                    values = np.where(is_open[:, None], values, np.nan)
            fields[name] = values
        return fields, datums

    def _has_fitting_dims(self, name: str, stored_name: str, level_dims: set[str]) -> bool:
        """Return whether a variable has the dimensions that it needs.

        Raises InputError if it has not, unless there is a map that does not name it.
        """
        needed = _dims_needed_instead(name, self.dims_besides_time(stored_name), level_dims)
        if not needed:
            return True
        mapped_names = self.reading.name_map.variables
        if mapped_names and name not in mapped_names:
            return False  # the file merely uses one of our names
        raise InputError(
            f"{self.file.path}: '{stored_name}' has the dimensions {self.file.dims(stored_name)}, "
            f"and '{name}' needs {needed}. Map another variable to it; a single flight goes to --sonde."
        )

    def _time_first(self, stored_name: str, values: Array) -> Array:
        """Return a variable's values transposed, if the file has time as the second of its dimensions."""
        dims = self.file.dims(stored_name)
        is_time_second = len(dims) == 2 and dims[1:] == self.time_dims
        return np.transpose(values) if is_time_second else np.asarray(values)

    def _for_each_time(self, stored_name: str, values: Array) -> Array:
        """Return values as (time,) or (time, other), repeated if the file gives them once for all times."""
        if self.dims_besides_time(stored_name):
            return np.broadcast_to(values, (len(self.time), values.shape[-1]))
        return np.broadcast_to(values, self.time.shape)

    def _datum(self, name: str, stored_name: str) -> Datum | None:
        """Return what a height counts from, by the map's units or else by the file."""
        return stated_datum(self.reading.name_map.units.get(name)) or self.file.datum(stored_name)

    def _is_coded_clear(self, stored_name: str) -> Array:
        """Return where (time,) the first layer of cloud bases holds the code for a clear sky."""
        return self._time_first(stored_name, self.file.codes(stored_name))[..., 0] == CLEAR

    def _layers_above_instrument(
        self, name: str, stored_name: str, heights: Array
    ) -> tuple[Array, Datum | None]:
        """Return cloud heights (time, layer), less any offset that the file gives, and their datum.

        The datum stays the sea only if the file does not give its own altitude.
        """
        layers = heights.reshape(len(self.time), -1)
        datum = self._datum(name, stored_name)
        offset = cloud_offset(self.file, datum)
        if offset is None:
            return layers, datum
        is_datum_known = np.any(offset) or datum is not None
        return layers - offset, "ground" if is_datum_known else None
