"""Lookup tables, each kept under its recipe and under a hash of the code that builds it.

The tables of the default settings ship with the package. A shipped table is used only while the code that
builds it is the code that it was built by. After an edit to that code, such as to a refractive index, the
table is built anew into the cache folder.
"""

import hashlib
import importlib
import json
import logging
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.runtime.sources import code_digest
from .cache import cache_folder, cache_lock, digest, warn_once

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)
SHIPPED = Path(__file__).parents[1] / "tables"
# For each shipped table, this file holds the `module` that built it and that module's `code` at the time.
BUILDERS = "builders.json"
# The packages whose code determines numbers. The others read, store, schedule or draw them.
NUMERICAL_MODULES = r"gpuret\.(kernels(?!\.runtime)|cpu_fallback|numerics|optics|gas|methods\.|montecarlo)"
_UNREADABLE = (OSError, ValueError, RuntimeError)  # what an absent or damaged file raises

_tables_in_use: ContextVar[dict[str, str] | None] = ContextVar("tables_in_use", default=None)


def numerical_code(*modules: str) -> str:
    """Return a hash of the numerical code in these modules and in all that they import at their top."""
    for name in modules:
        importlib.import_module(name)
    return code_digest(modules, NUMERICAL_MODULES)


@contextmanager
def noting_tables() -> Iterator[dict[str, str]]:
    """Yield a dictionary that receives the name of each table used meanwhile, with a hash of its values."""
    used: dict[str, str] = {}
    token = _tables_in_use.set(used)
    try:
        yield used
    finally:
        _tables_in_use.reset(token)


def _values_digest(table: "xr.Dataset") -> str:
    hashed = hashlib.sha256()
    for name in sorted(map(str, table.data_vars)):
        hashed.update(name.encode())
        hashed.update(np.ascontiguousarray(table[name].values, dtype=float).data)
    return hashed.hexdigest()[:16]


def _is_shipped_and_current(name: str) -> bool:
    """Return whether a table ships with the package, and today's code is what built it."""
    try:
        builder = json.loads((SHIPPED / BUILDERS).read_text())[name]
        return builder["code"] == numerical_code(builder["module"])
    except (OSError, ValueError, KeyError, ImportError):
        return False


def cached_tables() -> dict[str, Path]:
    """Return the file of each table, by the name that products know it by.

    That is the shipped file if it is current, and otherwise the newest in the cache folder.
    """
    paths = sorted(cache_folder().glob("*.nc"), key=lambda path: path.stat().st_mtime)
    paths += [path for path in SHIPPED.glob("*.nc") if _is_shipped_and_current(path.stem)]
    by_name = {path.name.partition(".")[0]: path for path in paths}
    return dict(sorted(by_name.items()))


def _read_shipped(name: str) -> "xr.Dataset | None":
    import xarray as xr

    if _is_shipped_and_current(name):
        with suppress(*_UNREADABLE):
            table = xr.load_dataset(SHIPPED / f"{name}.nc", engine="netcdf4")
            return table.assign({key: values.astype(float) for key, values in table.data_vars.items()})
    return None


def _store(table: "xr.Dataset", path: Path) -> None:
    """Write a table whole or not at all. A cache that cannot be written costs only time."""
    unfinished = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        checksums = {variable: {"fletcher32": True} for variable in table.data_vars}
        table.to_netcdf(unfinished, engine="netcdf4", encoding=checksums)
        unfinished.replace(path)
    except (OSError, RuntimeError):
        warn_once(f"Cannot keep tables in {cache_folder()}. Set GPURET_CACHE_DIR to a writable folder.")
        with suppress(OSError):
            unfinished.unlink()


def _read_or_build(
    name: str, recipe: Mapping[str, object], build: Callable[[], "xr.Dataset"]
) -> "xr.Dataset":
    """Return a table from the cache folder. The first process to need it builds it, while others wait."""
    import xarray as xr

    path = cache_folder() / f"{name}.{numerical_code(build.__module__)}.nc"
    with cache_lock(name):
        with suppress(*_UNREADABLE):
            table = xr.load_dataset(path, engine="netcdf4")
            if table.attrs.get("table_id") == name:
                return table
        kind = name.rpartition("-")[0]
        log.info("Building the %s table (once; it is kept in %s)", kind, cache_folder())
        # Tables that only this one's builder reads must not be noted, or a product's record would depend on
        # what the cache held.
        with noting_tables():
            table = build()
        table = table.assign_attrs(
            table_id=name, recipe=json.dumps(recipe, sort_keys=True), builder=build.__module__
        )
        _store(table, path)
        return table


def cached_table(kind: str, recipe: Mapping[str, object], build: Callable[[], "xr.Dataset"]) -> "xr.Dataset":
    """Return the table that `build` makes, from the package or the cache folder if it is there.

    Args:
        kind: The first part of the table's name, which is in its attribute `table_id`.
        recipe: Every setting that the table depends on, as JSON can hold it.
        build: Makes the table. Its module must import all the code that determines the values, by relative
            imports at its top.
    """
    name = f"{kind}-{digest(recipe)}"
    table = _read_shipped(name)
    if table is None:
        table = _read_or_build(name, recipe, build)
    used = _tables_in_use.get()
    if used is not None:
        used[name] = _values_digest(table)
    return table
