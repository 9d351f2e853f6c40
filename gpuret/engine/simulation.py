"""Simulated archives, made a piece at a time."""

from functools import partial
from typing import Any

import xarray as xr

from ..archive.layout import ARCHIVE_CHUNKS
from ..archive.opening import ARCHIVE_FORMAT
from ..backends import get_backend
from ..errors import OutputError, SettingsError
from ..executors import ThreadExecutor
from ..locations import Location
from ..methods.base import Method
from ..methods.settings import Settings
from ..progress import progress
from ..store_lock import store_lock
from ..version import __version__
from ..zarr_writing import (
    LOCK,
    check_replaceable,
    clear_store,
    consolidate,
    create_group,
    ensure_array,
    read_root_attrs,
    storable,
    write_variable,
)


def _pieces(samples: int, seed: int) -> list[range]:
    if samples < 1 or seed < 0:
        raise SettingsError("Give at least 1 sample, and a seed that is not negative.")
    step = ARCHIVE_CHUNKS["time"]
    return [range(first, min(first + step, samples)) for first in range(0, samples, step)]


def _attrs(method: Method, settings: Settings, seed: int) -> dict[str, Any]:
    return {
        "title": f"Simulated input for {method.name}: not a measurement",
        "gpuret_archive_format": ARCHIVE_FORMAT,
        "gpuret_version": __version__,
        "simulation_seed": seed,
        "simulation_settings": settings.model_dump_json(),
    }


def simulate_dataset(method: Method, settings: Settings, samples: int, seed: int, backend: str) -> xr.Dataset:
    pieces = [method.simulate(get_backend(backend), settings, own, seed) for own in _pieces(samples, seed)]
    whole = xr.concat(
        pieces, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    return whole.assign_attrs(_attrs(method, settings, seed))


def simulate_to_store(
    method: Method,
    settings: Settings,
    samples: int,
    seed: int,
    backend: str,
    output: Location,
    overwrite: bool,
) -> None:
    pieces = _pieces(samples, seed)
    make = partial(method.simulate, get_backend(backend, threads=1), settings, seed=seed)
    check_replaceable(output)
    if read_root_attrs(output) and not overwrite:
        raise OutputError(f"{output} exists. Choose another output, or add --overwrite to replace it.")
    example, arrays = make(samples=range(1)), {}
    with store_lock(output, LOCK), progress("Simulating", samples, "samples") as advance:
        clear_store(output)
        group = create_group(output, _attrs(method, settings, seed))
        auxiliary = " ".join(str(name) for name in example.coords if name not in example.dims)
        for name, variable in example.variables.items():
            if "time" in variable.dims:
                sizes = {str(dim): size for dim, size in variable.sizes.items()} | {"time": samples}
                attrs = variable.attrs | ({"coordinates": auxiliary} if name in example.data_vars else {})
                arrays[name] = ensure_array(group, str(name), sizes, ARCHIVE_CHUNKS, variable.dtype, attrs)
            else:
                write_variable(group, str(name), variable, {})

        def work(job: None, piece: range) -> None:
            dataset = make(samples=piece)
            for name, array in arrays.items():
                array[piece.start : piece.stop] = storable(dataset[name].values)

        ThreadExecutor().map(work, None, pieces, lambda piece, nothing: advance(len(piece)))
        consolidate(output)
