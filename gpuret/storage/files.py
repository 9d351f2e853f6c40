"""Single output files: never replaced unasked, and written whole or not at all."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import OutputError

if TYPE_CHECKING:
    import xarray as xr


def check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not (overwrite and path.is_file()):
        raise OutputError(f"{path} exists. Choose another name, or add --overwrite to replace a file.")
    if not path.parent.is_dir():
        raise OutputError(f"The folder {path.parent} does not exist. Make it, or choose another.")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` if all goes well."""
    unfinished = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield unfinished
        unfinished.replace(path)
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder with room that you may write to."
        ) from None
    finally:
        unfinished.unlink(missing_ok=True)


def write_netcdf(
    dataset: "xr.Dataset", path: Path, encoding: Mapping[str, Mapping[str, object]] | None = None
) -> None:
    import dask

    # The netCDF library is not safe on several threads, and a lazy dataset may be read through it too.
    with writing(path) as unfinished, dask.config.set(scheduler="synchronous"):
        try:
            dataset.to_netcdf(unfinished, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(str(error)) from None
