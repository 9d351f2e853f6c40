"""Spectra, profiles or cloud heights in CSV or text, recognised by the names of their columns."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.layout import VARIABLES, check_size
from ....archive.text import TextTable, read_lines, read_table
from ....errors import InputError
from ....kernels.arrays import Array
from ..clouds.heights import CLEAR
from ..named import PROFILE_FIELDS, UNITS, VERTICAL, converted, from_named
from ..reading import Reading
from .flights import check_hydrostatic, guessed_units, launch_times
from .headings import Column, known_columns
from .times import cell_times, row_times
from .wyoming import is_wyoming, read_wyoming

_SITE_ALTITUDE = re.compile(
    r"\W*(?:station |site |release point )?(?:altitude|elevation|height from sea level)"
    r"(?: ?[(\[]m[)\]])?[\s:=,;\"]+(-?\d+(?:\.\d+)?)\s*(?:m\b[\w .]*)?\W*",
    re.IGNORECASE,
)


def _gather(path: Path, time: Array, fields: dict[str, Array], axis: str) -> tuple[Array, dict[str, Array]]:
    """One row per time and channel, or per time and level, becomes arrays over both."""
    kept = np.isfinite(fields[axis]) & ~np.isnat(time)
    if not kept.any():
        raise InputError(f"{path} has no row with both a time and a '{axis}'. Check its columns.")
    times, row = np.unique(time[kept], return_inverse=True)
    if axis == "wavenumber":
        grid, place = np.unique(fields[axis][kept], return_inverse=True)
    else:
        order = np.argsort(row, kind="stable")
        place = (np.arange(len(row)) - np.searchsorted(row[order], row[order]))[np.argsort(order)]
    check_size("wavenumber" if axis == "wavenumber" else "levels", place.max(initial=0) + 1, str(path))
    gathered = {}
    for name, values in fields.items():
        spread = np.full((len(times), place.max(initial=0) + 1), np.nan)
        spread[row, place] = values[kept]
        is_scalar = name in VARIABLES and not VARIABLES[name].dims  # such as where a drifting balloon began
        gathered[name] = (
            spread[np.arange(len(times)), np.isfinite(spread).argmax(axis=1)] if is_scalar else spread
        )
    return times, gathered | ({axis: grid} if axis == "wavenumber" else {})


def _cloud_layers(table: TextTable, column: Column, base: Array) -> Array:
    """An empty cell or -1 is a clear sky. Another code, such as -9999, is no data."""
    is_clear = np.array([not cell for cell in table.cells(column.place)]) | (
        table.numbers(column.place) == CLEAR
    )
    return np.where(np.isfinite(base), 1, np.where(is_clear, 0, np.nan))


def _spectra_in_columns(table: TextTable, numbered: list[int], path: Path) -> tuple[list[str], Array]:
    radiance = converted("radiance", np.array([table.numbers(column) for column in numbered]), None, path)
    return [table.header[column] for column in numbered], radiance


def read_text_table(reading: Reading) -> list[xr.Dataset]:
    path = reading.path
    if is_wyoming(lines := [line.replace("\xa0", " ") for line in read_lines(path)]):
        return [read_wyoming(path, lines)]
    table = read_table(path)
    if not (columns := known_columns(table.header)):
        raise InputError(
            f"{path} has no header that gpuret knows. Add one, such as 'time, cloud_base_height (m)'."
        )
    numbered = [column for column, heading in enumerate(table.header) if heading[:1].isdigit()]
    used = {*numbered, *(own.place for own in columns.values())}
    if ignored := [own for column, own in enumerate(table.header) if own and column not in used]:
        reading.note(f"ignoring the columns {', '.join(ignored)}.")
    raw = {name: table.numbers(own.place) for name, own in columns.items() if name in UNITS}
    vertical = next((name for name in VERTICAL if name in raw), None)
    units = {name: columns[name].units for name in raw}
    guesses = guessed_units(raw, units) if vertical else {}
    fields = {name: converted(name, own, (units | guesses)[name], path) for name, own in raw.items()}
    datums = {name: own.datum for name, own in columns.items()}
    stated = next(filter(None, map(_SITE_ALTITUDE.fullmatch, table.preamble)), None)
    site = {"altitude": float(stated[1])} if stated else {}
    if "cloud_base_height" in fields and "cloud_layers" not in fields:
        fields["cloud_layers"] = _cloud_layers(
            table, columns["cloud_base_height"], fields["cloud_base_height"]
        )
    if numbered:
        labels, radiance = _spectra_in_columns(table, numbered, path)
        if "wavenumber" in fields:  # a spectrum in each column, headed by its time
            spectra = {"wavenumber": fields["wavenumber"], "radiance": radiance}
            return from_named(reading, cell_times(table, labels), spectra, {}, site)
        heading = TextTable(
            table.path,
            [],
            [[own] for own in labels],
            [table.line_numbers[0] - 1] * len(labels),
            table.delimiter,
        )
        fields |= {
            "wavenumber": converted("wavenumber", heading.numbers(0), None, path),
            "radiance": radiance.T,
        }
    has_levels = bool(vertical and {*PROFILE_FIELDS, "radar_reflectivity"} & set(fields))
    time = row_times(table, columns, path, is_flight=has_levels)
    if "wavenumber" in fields and not numbered:
        time, fields = _gather(path, time, fields, "wavenumber")
    elif vertical and has_levels:
        launches = launch_times(time, fields[vertical])
        if launches is not time:
            reading.note("rows with a time each are read as balloon flights, without their descents.")
        time, fields = _gather(path, launches, fields, vertical)
        if guesses:
            check_hydrostatic(path, fields[vertical], fields["air_pressure"], fields["air_temperature"])
            said = ", ".join(f"{name} in {own}" for name, own in guesses.items())
            reading.note(f"columns without units are read as {said}.")
    return from_named(reading, time, fields, datums, site)
