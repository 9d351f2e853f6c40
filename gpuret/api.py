"""The functions behind the commands."""

import logging
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from .archive.opening import open_archive
from .archive.source import Source
from .backends import get_backend
from .engine.in_memory import retrieve_columns
from .engine.product import as_dataset, product_attrs
from .engine.run import RunOptions, run_to_store
from .engine.simulation import simulate_dataset, simulate_to_store
from .engine.status import Summary
from .errors import InputError, OutputError
from .locations import Location
from .methods import get_method

log = logging.getLogger(__name__)
Place = str | os.PathLike[str]


def retrieve(
    dataset: xr.Dataset,
    method: str,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Retrieve from a dataset in the archive layout. The result is lazy if the dataset holds dask arrays.

    `assume` gives constants for inputs that are absent; further keywords are the method's settings.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"retrieve takes an xarray.Dataset, not {type(dataset).__name__}. For files, use reprocess."
        )
    chosen = get_method(method)
    parsed, runner = chosen.settings.parse(settings), get_backend(backend)
    source = Source(dataset, chosen.inputs, assume)
    retrieval = chosen.prepare_for(parsed, source)
    log.info("Running %s on %s", method, runner.describe())
    attrs = product_attrs(chosen, parsed, retrieval, source, runner.describe())
    return as_dataset(retrieval, source, retrieve_columns(source, retrieval, runner.name), attrs)


def reprocess(
    method: str,
    input: Place,
    output: Place,
    backend: str = "auto",
    *,
    assume: Mapping[str, float] | None = None,
    time: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    update: bool = False,
    **settings: Any,
) -> Summary:
    """Retrieve from an archive into a zarr product, as `gpuret run` does, and return a summary.

    `scheduler` may also be a dask client or cluster. If chunks fail, the rest are stored and an error
    is raised whose `summary` names the gaps.
    """
    chosen = get_method(method)
    parsed = chosen.settings.parse(settings)
    get_backend(backend if scheduler is None or backend != "cuda" else "cpu")  # fail before building tables
    source = Source(Location.of(input), chosen.inputs, assume, time)
    retrieval = chosen.prepare_for(parsed, source)
    options = RunOptions(backend, workers, scheduler, chunk_size, overwrite, update)
    return run_to_store(
        source,
        retrieval,
        Location.of(output),
        partial(product_attrs, chosen, parsed, retrieval, source),
        options,
    )


def simulate(
    method: str,
    output: Place | None = None,
    samples: int = 1000,
    seed: int = 0,
    *,
    backend: str = "auto",
    overwrite: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """A simulated archive with its truth in `true_` variables: in memory, or written to `output`."""
    chosen = get_method(method)
    parsed = chosen.settings.parse(settings)
    if output is None:
        return simulate_dataset(chosen, parsed, samples, seed, backend)
    location = Location.of(output)
    try:
        simulate_to_store(chosen, parsed, samples, seed, backend, location, overwrite)
    except OSError as error:
        raise OutputError(
            f"Cannot write {location}: {location.explain(error)}. Check its permissions and free space."
        ) from None
    return open_archive(location)
