"""Simulated archives, made a piece at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..archive.layout import ARCHIVE_CHUNKS
from ..archive.opening import ARCHIVE_FORMAT
from ..compute.backends import Backend, get_backend
from ..compute.executors import ThreadExecutor
from ..compute.progress import progress
from ..errors import OutputError, SettingsError, suggest
from ..kernels.arrays import Array
from ..methods.base import Method
from ..methods.scenario import Scenario
from ..methods.settings import Settings
from ..storage.locations import Location
from ..storage.locks import store_lock
from ..storage.zarr_writing import (
    LOCK,
    Attributes,
    ZarrArray,
    check_replaceable,
    clear_store,
    consolidate,
    create_group,
    ensure_array,
    read_root_attrs,
    storable,
    write_variable,
)
from ..version import __version__


@dataclass(frozen=True)
class Simulation:
    """A request for a simulated archive. Each sample depends only on the seed and its own number."""

    method: Method
    settings: Settings
    samples: int
    seed: int
    noisy: bool
    grid: Mapping[
        str, ArrayLike
    ]  # the values of each truth that is fixed; all combinations replace the times

    def pieces(self) -> list[range]:
        if self.samples < 1 or self.seed < 0:
            raise SettingsError("Give at least 1 sample, and a seed that is not negative.")
        step = ARCHIVE_CHUNKS["time"]
        return [range(first, min(first + step, self.samples)) for first in range(0, self.samples, step)]

    def make(self, backend: Backend, numbers: range, **truth: Array) -> xr.Dataset:
        return self.method.simulate(
            backend, self.settings, Scenario(np.array(numbers), self.seed, self.noisy, truth)
        )

    def _grid_axis(self, name: str) -> Array:
        if name not in self.method.truths:
            raise SettingsError(
                f"A simulation for {self.method.name} cannot fix '{name}'. "
                f"{suggest(name, self.method.truths)}"
            )
        given = self.grid[name]
        allowed = self.method.truths[name]
        values = np.atleast_1d(given.split(",") if isinstance(given, str) else given)
        if isinstance(allowed[0], str):
            if not np.isin(values, allowed).all():
                raise SettingsError(
                    f"Cannot simulate {name}={given!s}. Choose from: {', '.join(map(str, allowed))}."
                )
        elif values.dtype.kind not in "fiu" or not ((values >= allowed[0]) & (values <= allowed[1])).all():
            raise SettingsError(
                f"Cannot simulate {name}={given!s}. Give numbers from {allowed[0]:g} to {allowed[1]:g}."
            )
        return values if isinstance(allowed[0], str) else values.astype(float)

    def on_grid(self, backend: Backend) -> xr.Dataset:
        """Simulate every combination of the truths, with a dimension `NAME_grid` for each."""
        axes = {name: self._grid_axis(name) for name in self.grid}
        grid_shape = tuple(len(values) for values in axes.values())
        meshes = np.meshgrid(*axes.values(), indexing="ij")
        truth = {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}
        flat = self.make(backend, range(math.prod(grid_shape)), **truth)

        attrs = {product.name: product.attrs for product in self.method.products if not product.flags}
        coords = {
            f"{name}_grid": (f"{name}_grid", values, attrs.get(name, {})) for name, values in axes.items()
        }
        shaped = flat.drop_dims("time").assign_coords(coords | {"time": flat["time"].values[0]})
        for name, variable in flat.data_vars.items():
            if "time" in variable.dims:
                values = variable.values.reshape(*grid_shape, *variable.shape[1:])
                shaped[name] = (*coords, *variable.dims[1:]), values, variable.attrs
        return shaped.assign_coords(
            {name: values.variable for name, values in flat.coords.items() if "time" not in values.dims}
        )

    @property
    def attrs(self) -> Attributes:
        return {
            "title": f"Simulated input for {self.method.name}: not a measurement",
            "gpuret_archive_format": ARCHIVE_FORMAT,
            "gpuret_version": __version__,
            "simulation_seed": self.seed,
            "simulation_settings": self.settings.model_dump_json(),
        }

    def in_memory(self, backend: str) -> xr.Dataset:
        pieces = self.pieces()
        if self.grid:
            return self.on_grid(get_backend(backend)).assign_attrs(self.attrs)
        parts = [self.make(get_backend(backend), piece) for piece in pieces]
        whole = xr.concat(
            parts, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
        )
        return whole.assign_attrs(self.attrs)

    def _lay_out(self, output: Location, example: xr.Dataset) -> dict[str, ZarrArray]:
        """Write the example's variables that have no time, and return empty arrays for the others."""
        group = create_group(output, self.attrs)
        along_time = {}
        for key, variable in example.variables.items():
            name = str(key)
            variable = variable.copy(deep=False)
            if name in example.data_vars:
                auxiliary = [str(coord) for coord in example[name].coords if coord not in example.dims]
                variable.attrs["coordinates"] = " ".join(auxiliary)
            if "time" in variable.dims:
                sizes = {str(dim): size for dim, size in variable.sizes.items()} | {"time": self.samples}
                along_time[name] = ensure_array(
                    group, name, sizes, chunks=ARCHIVE_CHUNKS, dtype=variable.dtype, attrs=variable.attrs
                )
            else:
                write_variable(group, name, variable, chunks={})
        return along_time

    def to_store(self, backend: str, output: Location, overwrite: bool) -> None:
        """Write the archive a piece at a time, on every core. A grid has no time, and is written at once."""
        pieces = [] if self.grid else self.pieces()
        runner = get_backend(backend, threads=1)
        check_replaceable(output)
        if read_root_attrs(output) and not overwrite:
            raise OutputError(f"{output} exists. Choose another output, or add --overwrite to replace it.")
        example = self.in_memory(backend) if self.grid else self.make(runner, range(1))
        with store_lock(output, LOCK), progress("Simulating", sum(map(len, pieces)), "samples") as advance:
            clear_store(output)
            arrays = self._lay_out(output, example)

            def write_piece(job: None, piece: range) -> None:
                dataset = self.make(runner, piece)
                for name, array in arrays.items():
                    array[piece.start : piece.stop] = storable(dataset[name].values)

            ThreadExecutor().map(write_piece, None, pieces, lambda piece, nothing: advance(len(piece)))
            consolidate(output)
