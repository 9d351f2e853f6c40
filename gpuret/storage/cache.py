"""The user's cache folder, and tables kept in it under a hash of all that made them."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock
from platformdirs import user_cache_path

from ..kernels.runtime.sources import source_digest

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("GPURET_CACHE_DIR") or user_cache_path("gpuret"))


def digest(recipe: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def cache_lock(name: str) -> AbstractContextManager[Any]:
    """Exclusion between processes. Where the cache cannot be written there is nothing to guard."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        if os.access(cache_folder(), os.W_OK):
            return FileLock(cache_folder() / f"{name}.lock")
    return nullcontext()


def cached_tables() -> dict[str, Path]:
    """The newest file of each table, by the name that products know it by."""
    paths = sorted(cache_folder().glob("*.nc"), key=lambda path: path.stat().st_mtime)
    return dict(sorted({path.name.partition(".")[0]: path for path in paths}.items()))


def cached_table(kind: str, recipe: dict[str, Any], build: Callable[[], "xr.Dataset"]) -> "xr.Dataset":
    """The table for `recipe`, built by the first process that needs it while the others wait.

    Products name it by its recipe alone, so that they can go on after an upgrade. The file's name also
    holds a hash of the code behind `build`, so that no stale table is read.
    """
    import xarray as xr

    name = f"{kind}-{digest(recipe)}"
    path = cache_folder() / f"{name}.{source_digest(build.__module__)}.nc"
    with cache_lock(name):
        with suppress(OSError, ValueError, RuntimeError):  # absent or damaged: build it anew
            table = xr.load_dataset(path, engine="netcdf4")
            if table.attrs.get("table_id") == name:
                return table
        log.info("Building the %s table (once; it is kept in %s)", kind, cache_folder())
        table = build().assign_attrs(table_id=name, recipe=json.dumps(recipe, sort_keys=True))
        unfinished = path.with_suffix(f".{os.getpid()}.partial")
        try:
            checksums = {variable: {"fletcher32": True} for variable in table.data_vars}
            table.to_netcdf(unfinished, engine="netcdf4", encoding=checksums)
            unfinished.replace(path)
        except (OSError, RuntimeError) as error:
            log.warning("Cannot keep the table (%s). Set GPURET_CACHE_DIR to a writable folder.", error)
        return table
