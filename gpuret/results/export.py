"""Products as CF netCDF or CSV, whole or by the day."""

import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, OutputError, SettingsError
from ..kernels.arrays import Array
from ..numerics.rows import slice_if_consecutive
from ..storage.files import check_free, writing
from .cf import exact_time_unit, rows_held, write_cf
from .reading import (
    Store,
    element_labels,
    flag_codes,
    has_dates,
    open_product,
    origin_of,
    row_slices,
    with_sample_dimension,
)

# A spreadsheet would run text that begins with one of these characters, unless a quote stands before it.
_FORMULA_START = r"^([=+\-@\t\r])"
_QUOTED_START = r"'\1"
_CSV_BLOCK_FACTOR = 4  # a block of CSV holds as many values, in all its columns, as so many usual blocks


def _csv_column(values: Array, variable: xr.DataArray, time_unit: str | None) -> pd.Series:
    """Turn some values (sample,) of a variable into a column: codes into words, and dates into UTC text."""
    if "flag_values" in variable.attrs:
        word_of_code = {code: word for word, code in flag_codes(variable).items()}
        return pd.Series(values).map(word_of_code)
    if values.dtype.kind == "M":
        dates = np.datetime_as_string(values, unit="ns" if time_unit == "ns" else "us", timezone="UTC")
        return pd.Series(dates).mask(np.isnat(values))
    if values.dtype.kind in "OUST":  # NumPy's kinds of text, of which "S" is bytes
        text = pd.Series(np.char.decode(values) if values.dtype.kind == "S" else values.tolist())
        harmless_text = text.astype(str).str.replace(_FORMULA_START, _QUOTED_START, regex=True)
        return harmless_text.mask(text.isna())
    return pd.Series(values)


def _csv_table(block: xr.Dataset, time_units: Mapping[Hashable, str]) -> pd.DataFrame:
    """Return a table with a row for each sample, and a column for each element of each variable."""
    sample_sizes = block["status"].sizes
    columns = {}
    for name, variable in (*block.coords.items(), *block.data_vars.items()):
        element_sizes = {str(dim): size for dim, size in variable.sizes.items() if dim not in sample_sizes}
        if name in block.coords and element_sizes:  # its values stand in the headings of the other columns
            continue
        values = variable.variable.set_dims(dict(sample_sizes) | element_sizes).values
        elements = np.ndindex(tuple(element_sizes.values()))
        labels = element_labels(variable, list(element_sizes))
        for element, label in zip(elements, labels, strict=True):
            heading = re.sub(_FORMULA_START, _QUOTED_START, f"{name}{label}")
            columns[heading] = _csv_column(values[(..., *element)].ravel(), variable, time_units.get(name))
    return pd.DataFrame(columns)


def _csv_text(product: xr.Dataset) -> Iterator[str]:
    """Yield a product as CSV, a block of rows at a time."""
    row_dim = product["status"].dims[0]
    value_count = sum(variable.size for variable in product.values())
    time_units = {
        name: exact_time_unit(variable)
        for name, variable in product.variables.items()
        if variable.dtype.kind == "M"
    }
    for rows in row_slices(product.sizes[row_dim], value_count // _CSV_BLOCK_FACTOR):
        table = _csv_table(product.isel({row_dim: rows}), time_units)
        yield table.to_csv(header=rows.start == 0, index=False)


def _write(product: xr.Dataset, path: Path) -> None:
    """Write one file, in the format that its suffix names."""
    if path.suffix == ".nc":
        write_cf(product, path)
    else:
        with writing(path) as unfinished, open(unfinished, "w", encoding="utf-8", newline="") as file:
            file.writelines(_csv_text(product))


def _share_held(path: Path, day: xr.Dataset) -> float:
    """Return the share of a day that an earlier export of the same results holds; 0 for any other file."""
    if path.suffix == ".nc":
        return rows_held(path, day) / len(day["status"])
    held_text = path.read_bytes()
    whole_text = "".join(_csv_text(day)).encode()
    return len(held_text) / len(whole_text) if whole_text.startswith(held_text) else 0


def _rows_by_day(product: xr.Dataset, origin: str) -> dict[str, slice | Array]:
    """Return the rows of each UTC day, by its date as YYYYMMDD. The times may come in any order."""
    refusal = InputError(f"{origin} lacks a date in 'time' for some row. Leave out --daily.")
    if not has_dates(product) or product["time"].dims != product["status"].dims[:1]:
        raise refusal
    time = product.variables["time"]
    runs: dict[str, list[range]] = defaultdict(list)  # of consecutive rows
    for rows in row_slices(len(time), time.size):
        days = time[rows].values.astype("datetime64[D]")
        if np.isnat(days).any():
            raise refusal
        starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
        stops = np.append(starts[1:], len(days))
        for start, stop in zip(starts, stops, strict=True):
            day = str(days[start]).replace("-", "")
            runs[day].append(range(rows.start + start, rows.start + stop))
    return {day: slice_if_consecutive(np.concatenate(runs[day])) for day in sorted(runs)}


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {path}: {error.strerror}. Choose another.") from None


def _check_suffix(path: Path) -> None:
    if path.suffix not in (".nc", ".csv"):
        raise SettingsError(f"Cannot tell the format of {path}. End its name in .nc or .csv.")


def _export_days(product: xr.Dataset, path: Path, *, origin: str, overwrite: bool) -> list[Path]:
    """Write the days that are missing or have grown, and return the files of all days."""
    rows_by_day = _rows_by_day(product, origin)
    if not path.suffix or path.is_dir():
        _make_folder(path)
        path /= f"{product.attrs['method']}.nc"
    _check_suffix(path)
    row_dim = product["status"].dims[0]
    rows_by_file = {path.with_stem(f"{path.stem}_{day}"): rows for day, rows in rows_by_day.items()}

    # Every file is checked before any is written, so that the days of different results never mix.
    files_to_write = []
    for file, rows in rows_by_file.items():
        share_held = 0.0
        if not overwrite and file.is_file():
            share_held = _share_held(file, product.isel({row_dim: rows}))
        check_free(file, overwrite or share_held > 0)
        if share_held < 1:
            files_to_write.append(file)
    if not files_to_write:
        raise OutputError(f"Every day is in {path.parent} already. Add --overwrite to write them anew.")

    for file in files_to_write:
        _write(product.isel({row_dim: rows_by_file[file]}), file)
    return list(rows_by_file)


def export(
    product: Store, output: str | os.PathLike[str], *, daily: bool = False, overwrite: bool = False
) -> list[Path]:
    """Write CF netCDF (.nc) or CSV (.csv), and return the files.

    With `daily`, each UTC day goes to NAME_YYYYMMDD.nc; an `output` with no suffix is a folder for them.
    Days that an earlier export of the same results has written are kept.
    """
    dataset = with_sample_dimension(open_product(product, indexed=False))
    path = Path(output)
    if daily:
        return _export_days(dataset, path, origin=origin_of(product), overwrite=overwrite)
    _check_suffix(path)
    check_free(path, overwrite)
    _write(dataset, path)
    return [path]
