"""Spectra, profiles or cloud heights in CSV or text, recognised by the names of their columns."""

import logging
import re
from pathlib import Path

import numpy as np
import xarray as xr

from ....archive.layout import VARIABLES, check_size
from ....archive.text import TextTable, read_table
from ....errors import InputError
from ....kernels.arrays import Array
from ..named import UNITS, converted, from_named
from .times import cell_times, column_times, time_in_name

log = logging.getLogger(__name__)
_OTHER_NAMES = {
    "time": "datetime date_time timestamp utc time_utc",
    "date": "day",
    "wavenumber": "wnum wave_number wn nu",
    "radiance": "mean_rad rad",
    "height": "z height_agl",
    "altitude": "alt",
    "air_temperature": "temperature temp tdry",
    "air_pressure": "pressure pres p",
    "relative_humidity": "rh",
    "dew_point": "dewpoint",
    "h2o_mole_fraction": "h2o",
    "o3_mole_fraction": "o3 ozone",
    "co2_mole_fraction": "co2",
    "cloud_base_height": "cloud_base cbh first_cbh base",
    "cloud_top_height": "cloud_top cth top",
    "reference_liquid_water_path": "lwp liquid_water_path",
    "latitude": "lat",
    "longitude": "lon",
}
_NAMES = {name: name for name in (*UNITS, "time", "date")}
_NAMES |= {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:\((?P<round>.*)\)|\[(?P<square>.*)\])?")


def _recognise(heading: str) -> tuple[str | None, str]:
    """A column's name and units, from "Cloud base (km)" or "cloud_base_km"."""
    match = _HEADING.fullmatch(heading)
    assert match is not None
    words, units = re.split(r"[\s_.-]+", match["name"]), match["round"] or match["square"] or ""
    if name := _NAMES.get("_".join(words).lower()):
        return name, units
    name = _NAMES.get("_".join(words[:-1]).lower())
    is_unit = words[-1].lower() in (
        "m",
        "km",
        "ft",
        "k",
        "c",
        "degc",
        "pa",
        "hpa",
        "mb",
        "ppm",
        "ppmv",
        "ppb",
        "percent",
        "du",
    )
    return (name, words[-1]) if is_unit and not units else (None, "")


def _times(table: TextTable, columns: dict[str, tuple[int, str]], path: Path) -> Array:
    parts = [columns[name] for name in ("date", "time") if name in columns]
    if parts:
        return column_times(table, [column for column, _ in parts], parts[-1][1])
    if (named := time_in_name(path.name)) is None:
        raise InputError(
            f"{path} has no column 'time'. Add one, or put a time such as 20170611_1413 in the file's name."
        )
    return np.full(len(table.rows), named)


def _gather(path: Path, time: Array, fields: dict[str, Array]) -> list[xr.Dataset]:
    """One row per time and channel, or per time and level, becomes arrays over both."""
    axis = next((name for name in ("wavenumber", "height", "altitude") if name in fields), None)
    if axis is None:
        return from_named(path, time, fields)
    kept = np.isfinite(fields[axis]) & ~np.isnat(time)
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
        gathered[name] = (
            np.fmax.reduce(spread, axis=1) if name in VARIABLES and not VARIABLES[name].dims else spread
        )
    return from_named(path, times, gathered | ({axis: grid} if axis == "wavenumber" else {}))


def read_text_table(path: Path) -> list[xr.Dataset]:
    table = read_table(path)
    headings = [_recognise(heading) for heading in table.header]
    columns = {name: (column, units) for column, (name, units) in reversed(list(enumerate(headings))) if name}
    if not columns:
        raise InputError(
            f"{path} has no header that gpuret knows. Add one, such as 'time, cloud_base_height (m)'."
        )
    fields = {
        name: converted(name, table.numbers(column), units, path)
        for name, (column, units) in columns.items()
        if name in UNITS
    }
    numbered = [column for column, heading in enumerate(table.header) if heading[:1].isdigit()]
    if ignored := [
        own
        for column, own in enumerate(table.header)
        if own and not headings[column][0] and column not in numbered
    ]:
        log.warning("%s: ignoring the columns %s", path, ", ".join(ignored))
    if not numbered:
        return _gather(path, _times(table, columns, path), fields)
    radiance = converted("radiance", np.array([table.numbers(column) for column in numbered]), None, path)
    labels = [table.header[column] for column in numbered]
    if "wavenumber" in fields:  # a spectrum in each column, headed by its time
        return from_named(
            path, cell_times(table, labels), {"wavenumber": fields["wavenumber"], "radiance": radiance}
        )
    heading = TextTable(
        table.path,
        [],
        [[label] for label in labels],
        [table.line_numbers[0] - 1] * len(labels),
        table.delimiter,
    )
    spectra = {"wavenumber": converted("wavenumber", heading.numbers(0), None, path), "radiance": radiance.T}
    return from_named(path, _times(table, columns, path), fields | spectra)
