"""Spectra, profiles or cloud heights in CSV or text, recognised by the names of their columns.

A table has one of these arrangements:

- a row for each time;
- a row for each time and channel, or for each time and level;
- a spectrum in each row, under headings that are wavenumbers;
- a spectrum in each column, under a heading that is its time.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.layout import VARIABLES, check_size
from ....archive.text import TextTable, read_lines, read_table
from ....archive.text.cells import LineError
from ....archive.text.faults import check_row_widths, skipping_bad_lines, without_lines
from ....errors import InputError
from ....kernels.arrays import Array
from ..clouds.heights import CLEAR
from ..named import PROFILE_FIELDS, UNITS, VERTICAL, converted, from_named
from ..reading import Reading
from .flights import check_hydrostatic, guessed_units, launch_times
from .headings import Column, known_columns
from .times import cell_times, row_times
from .wyoming import is_wyoming, read_wyoming

_AT_THE_SURFACE = {
    "air_temperature": "surface_air_temperature",
    "air_pressure": "surface_air_pressure",
    "relative_humidity": "surface_relative_humidity",
}
# Columns without which a table is still of use. Where they cannot be read, only they are lost.
_SPARE_COLUMNS = {
    *("latitude", "longitude", "o3_mole_fraction", "co2_mole_fraction", "reference_liquid_water_path"),
    *("dew_point", "mixing_ratio", "surface_relative_humidity"),
}
# A line above the table, such as "Station altitude (m): 3200".
_SITE_ALTITUDE_LINE = re.compile(
    r"\W*(?:station |site |release point )?(?:altitude|elevation|height from sea level)"
    r"(?: ?[(\[]m[)\]])?[\s:=,;\"]+(?P<metres>-?\d+(?:\.\d+)?)\s*(?:m\b[\w .]*)?\W*",
    re.IGNORECASE,
)


def read_text_table(reading: Reading, is_surface_weather: bool = False) -> list[xr.Dataset]:
    """Return whichever of gpuret's variables a text table holds.

    In a table of surface weather, a plain temperature, pressure or humidity is that at the surface.
    """
    path = reading.path
    lines = [line.replace("\N{NO-BREAK SPACE}", " ") for line in read_lines(path)]
    if is_wyoming(lines):
        return [read_wyoming(reading, lines)]

    table = read_table(path)
    columns = known_columns(table.header)
    if not columns:
        raise InputError(
            f"{path} has no header that gpuret knows. Add one, such as 'time, cloud_base_height (m)'."
        )
    if is_surface_weather:
        columns = {_AT_THE_SURFACE.get(name, name): column for name, column in columns.items()}

    def parse(skipped_lines: Collection[int]) -> list[xr.Dataset]:
        return _read_rows(reading, without_lines(table, skipped_lines), columns)

    return skipping_bad_lines(parse, reading.note)


def _read_rows(reading: Reading, table: TextTable, columns: Mapping[str, Column]) -> list[xr.Dataset]:
    """Return the datasets of a table whose columns are known, in whichever arrangement it has."""
    path = reading.path
    check_row_widths(table)
    # A heading that starts with a digit is a wavenumber or a time, and has radiances below it.
    radiance_columns = [position for position, heading in enumerate(table.header) if heading[:1].isdigit()]
    _note_ignored_columns(reading, table, columns, radiance_columns)
    fields, guesses = _read_columns(reading, table, columns)
    datums = {name: column.datum for name, column in columns.items()}
    site = _site_in_preamble(table)

    if radiance_columns:
        headings = [table.header[position] for position in radiance_columns]
        radiance = np.array([table.numbers(position) for position in radiance_columns])  # (column, row)
        radiance = converted("radiance", radiance, units=None, path=path)
        if "wavenumber" in fields:  # each column is a spectrum
            spectra = {"wavenumber": fields["wavenumber"], "radiance": radiance}
            return from_named(reading, cell_times(table, headings), fields=spectra, datums={}, site=site)
        fields["wavenumber"] = converted("wavenumber", _as_numbers(table, headings), units=None, path=path)
        fields["radiance"] = radiance.T

    vertical = _vertical_name(fields)
    has_profiles = any(name in PROFILE_FIELDS or name == "radar_reflectivity" for name in fields)
    time = row_times(table, columns, path, is_flight=bool(vertical) and has_profiles)
    if "wavenumber" in fields and not radiance_columns:
        time, fields = _gather_rows(path, time, fields, axis="wavenumber")
    elif vertical and has_profiles:
        launches = launch_times(time, height=fields[vertical])
        if launches is not None:
            reading.note("rows with a time each are read as balloon flights, without their descents.")
            time = launches
        time, fields = _gather_rows(path, time, fields, axis=vertical)
        if guesses:
            check_hydrostatic(
                path,
                height=fields[vertical],
                pressure=fields["air_pressure"],
                temperature=fields["air_temperature"],
            )
            listed_guesses = ", ".join(f"{name} in {units}" for name, units in guesses.items())
            reading.note(f"columns without units are read as {listed_guesses}.")
    return from_named(reading, time, fields=fields, datums=datums, site=site)


def _vertical_name(fields: Mapping[str, Array]) -> str | None:
    """Return "height" or "altitude", if the table has such a column."""
    return next((name for name in VERTICAL if name in fields), None)


def _note_ignored_columns(
    reading: Reading, table: TextTable, columns: Mapping[str, Column], radiance_columns: list[int]
) -> None:
    """Tell the user which headings are not understood."""
    used = set(radiance_columns) | {column.position for column in columns.values()}
    ignored = [heading for position, heading in enumerate(table.header) if heading and position not in used]
    if ignored:
        reading.note(f"ignoring the columns {', '.join(ignored)}.")


def _column_numbers(reading: Reading, table: TextTable, name: str, column: Column) -> Array:
    """Return a column's numbers (row,). A word in a spare column is no data, and in any other an error."""
    try:
        return table.numbers(column.position)
    except LineError:
        if name not in _SPARE_COLUMNS:
            raise
    reading.note(f"the column {table.header[column.position]} holds words, which are taken as no data.")
    return table.numbers_where_readable(column.position)


def _read_columns(
    reading: Reading, table: TextTable, columns: Mapping[str, Column]
) -> tuple[dict[str, Array], dict[str, str]]:
    """Return the named columns (row,) in gpuret's units, and the units that had to be guessed for any."""
    numbers = {
        name: _column_numbers(reading, table, name, column)
        for name, column in columns.items()
        if name in UNITS
    }
    stated_units = {name: columns[name].units for name in numbers}
    # Units are guessed only for a sounding, whose heights can bear the guess out.
    guesses = guessed_units(numbers, stated_units) if _vertical_name(numbers) else {}
    units = stated_units | guesses
    fields = {}
    for name, values in numbers.items():
        try:
            fields[name] = converted(name, values, units[name], reading.path)
        except InputError:
            # PANGAEA's sondes give ozone as a partial pressure, which should not cost their temperatures.
            is_ozone_pressure = name == "o3_mole_fraction" and "pa" in units[name].lower()
            if not (is_ozone_pressure and "air_temperature" in numbers):
                raise
            heading = table.header[columns[name].position]
            reading.note(f"ignoring the column {heading}, which is no mole fraction.")
    if "cloud_base_height" in fields and "cloud_layers" not in fields:
        fields["cloud_layers"] = _cloud_layers(
            table, columns["cloud_base_height"], fields["cloud_base_height"]
        )
    return fields, guesses


def _cloud_layers(table: TextTable, base_column: Column, cloud_base: Array) -> Array:
    """Return 1 for each row with a cloud base, 0 for a clear sky, and NaN for no data.

    An empty cell or -1 is a clear sky. Another code, such as -9999, is no data.
    """
    is_empty = np.array([not cell for cell in table.cells(base_column.position)])
    is_coded_clear = table.numbers(base_column.position) == CLEAR
    layers = np.full(len(cloud_base), np.nan)
    layers[is_empty | is_coded_clear] = 0
    layers[np.isfinite(cloud_base)] = 1
    return layers


def _site_in_preamble(table: TextTable) -> dict[str, float]:
    """Return the site's `altitude` in m, if a line above the table states it."""
    for line in table.preamble:
        if stated := _SITE_ALTITUDE_LINE.fullmatch(line):
            return {"altitude": float(stated["metres"])}
    return {}


def _as_numbers(table: TextTable, headings: list[str]) -> Array:
    """Return headings as numbers. They are read as a column is, since they too may have decimal commas."""
    header_line = table.line_numbers[0] - 1
    one_column = TextTable(
        path=table.path,
        header=[],
        rows=[[heading] for heading in headings],
        line_numbers=[header_line] * len(headings),
        delimiter=table.delimiter,
    )
    return one_column.numbers(0)


def _count_earlier_in_group(group: Array) -> Array:
    """Return for each element how many before it are of the same group: [0, 1, 0, 0] gives [0, 0, 1, 2]."""
    order = np.argsort(group, kind="stable")
    sorted_group = group[order]
    start_of_group = np.searchsorted(sorted_group, sorted_group)
    count = np.empty_like(order)
    count[order] = np.arange(len(group)) - start_of_group
    return count


def _gather_rows(
    path: Path, time: Array, fields: Mapping[str, Array], axis: str
) -> tuple[Array, dict[str, Array]]:
    """Turn fields (row,), with a row for each time and each value of the field `axis`, into arrays over both.

    Returns the distinct times, and the fields as (time, channel) or (time, level), padded with NaN. Channels
    ascend, and levels keep the order of their rows.
    """
    is_usable = np.isfinite(fields[axis]) & ~np.isnat(time)
    if not is_usable.any():
        raise InputError(f"{path} has no row with both a time and a '{axis}'. Check its columns.")
    distinct_times, time_index = np.unique(time[is_usable], return_inverse=True)
    is_spectral = axis == "wavenumber"
    if is_spectral:
        wavenumber, axis_index = np.unique(fields[axis][is_usable], return_inverse=True)
    else:
        axis_index = _count_earlier_in_group(time_index)
    axis_length = axis_index.max() + 1
    check_size("wavenumber" if is_spectral else "levels", axis_length, str(path))

    gathered = {}
    for name, values in fields.items():
        grid = np.full((len(distinct_times), axis_length), np.nan)
        grid[time_index, axis_index] = values[is_usable]
        if name in VARIABLES and not VARIABLES[name].dims:
            # The archive has one value of this for each time. It takes the first: where a balloon began, say.
            first_with_value = np.isfinite(grid).argmax(axis=1)
            gathered[name] = grid[np.arange(len(distinct_times)), first_with_value]
        else:
            gathered[name] = grid
    if is_spectral:
        gathered["wavenumber"] = wavenumber
    return distinct_times, gathered
