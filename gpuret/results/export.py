"""Products as CF netCDF or CSV, whole or by the day."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, OutputError, SettingsError
from ..kernels.arrays import Array
from ..numerics.rows import slice_if_consecutive
from ..storage.files import check_free, writing
from .cf import exact_step, rows_held, write_cf
from .reading import Store, element_labels, flag_codes, has_dates, open_product, origin_of, rows_at_once

_FORMULA = r"^([=+\-@\t\r])"  # what a spreadsheet would run


def _column(values: Array, variable: xr.DataArray, step: str) -> pd.Series:
    if "flag_values" in variable.attrs:
        return pd.Series(values).map({code: word for word, code in flag_codes(variable).items()})
    if values.dtype.kind == "M":
        return pd.Series(np.datetime_as_string(values, "ns" if step == "ns" else "us", "UTC")).mask(
            np.isnat(values)
        )
    if values.dtype.kind in "OUST":
        text = pd.Series(np.char.decode(values) if values.dtype.kind == "S" else values.tolist())
        return text.astype(str).str.replace(_FORMULA, r"'\1", regex=True).mask(text.isna())
    return pd.Series(values)


def _frame(part: xr.Dataset, steps: dict[Any, str]) -> pd.DataFrame:
    """A column for each element of a variable's own dimensions, and words for the classes."""
    dims, columns = part["status"].sizes, {}
    for name, variable in (*part.coords.items(), *part.data_vars.items()):
        own: list[Any] = [dim for dim in variable.dims if dim not in dims]
        if name in part.coords and own:
            continue
        values = variable.variable.set_dims({**dims, **{dim: part.sizes[dim] for dim in own}}).values
        for place, label in zip(
            np.ndindex(values.shape[len(dims) :]), element_labels(variable, own), strict=True
        ):
            columns[re.sub(_FORMULA, r"'\1", f"{name}{label}")] = _column(
                values[(..., *place)].ravel(), variable, steps.get(name, "")
            )
    return pd.DataFrame(columns)


def _csv_text(product: xr.Dataset) -> Iterator[str]:
    dim = product["status"].dims[0]
    step = rows_at_once(product.sizes[dim], sum(own.size for own in product.values()) // 4)
    steps = {name: exact_step(own) for name, own in product.variables.items() if own.dtype.kind == "M"}
    for first in range(0, product.sizes[dim], step):
        yield _frame(product.isel({dim: slice(first, first + step)}), steps).to_csv(
            header=not first, index=False
        )


def _write(product: xr.Dataset, path: Path) -> None:
    if path.suffix == ".nc":
        return write_cf(product, path)
    with writing(path) as unfinished, open(unfinished, "w", encoding="utf-8", newline="") as file:
        file.writelines(_csv_text(product))


def _share_held(path: Path, part: xr.Dataset) -> float:
    """Of a day, by an earlier export of the same results; 0 for any other file."""
    if path.suffix == ".nc":
        return rows_held(path, part) / len(part["status"])
    held, text = path.read_bytes(), "".join(_csv_text(part)).encode()
    return len(held) / len(text) if text.startswith(held) else 0


def _days(dataset: xr.Dataset, origin: str) -> dict[str, Any]:
    """The rows of each UTC day."""
    refusal = InputError(f"{origin} lacks a date in 'time' for some row. Leave out --daily.")
    if not has_dates(dataset) or dataset["time"].dims != dataset["status"].dims[:1]:
        raise refusal
    time, runs = dataset.variables["time"], defaultdict(list)
    for first in range(0, len(time), step := rows_at_once(1, 1)):
        if np.isnat(days := time[first : first + step].values.astype("datetime64[D]")).any():
            raise refusal
        starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
        for start, stop in zip(starts, [*starts[1:], len(days)], strict=True):
            runs[str(days[start]).replace("-", "")].append(range(first + start, first + stop))
    return {day: slice_if_consecutive(np.concatenate(runs[day])) for day in sorted(runs)}


def export(
    product: Store, output: str | os.PathLike[str], *, daily: bool = False, overwrite: bool = False
) -> list[Path]:
    """Write CF netCDF (.nc) or CSV (.csv), and return the files.

    With `daily`, each UTC day goes to NAME_YYYYMMDD.nc; an `output` with no suffix is a folder for them.
    Days that an earlier export of the same results has written are kept.
    """
    dataset, path = open_product(product, indexed=False), Path(output)
    dataset = dataset if dataset["status"].ndim else dataset.expand_dims("sample")
    days = _days(dataset, origin_of(product)) if daily else {}
    if daily and (not path.suffix or path.is_dir()):
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise OutputError(f"Cannot make the folder {path}: {error.strerror}. Choose another.") from None
        path /= f"{dataset.attrs['method']}.nc"
    if path.suffix not in (".nc", ".csv"):
        raise SettingsError(f"Cannot tell the format of {path}. End its name in .nc or .csv.")
    files = {path.with_stem(f"{path.stem}_{day}"): rows for day, rows in days.items()} or {path: slice(None)}
    dim, wanted = dataset["status"].dims[0], []
    for file, rows in files.items():
        share = (
            _share_held(file, dataset.isel({dim: rows})) if daily and not overwrite and file.is_file() else 0
        )
        check_free(file, overwrite or share > 0)
        wanted += [file] * (share < 1)
    if not wanted:
        raise OutputError(f"Every day is in {path.parent} already. Add --overwrite to write them anew.")
    for file in wanted:
        _write(dataset.isel({dim: files[file]}), file)
    return list(files)
