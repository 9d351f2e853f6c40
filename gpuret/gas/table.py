"""The fast gas model's table: its file, and the nodes and weights that the kernels take from it."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..archive.opening import check_format
from ..compute.backends import get_backend
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.maths.records import SparseRows
from ..kernels.physics.gas.records import PRESSURES, TEMPERATURES, Absorber, GasNodes
from ..kernels.runtime.core import LANES
from ..numerics.rows import spline_matrix
from ..storage.cache import cached_table, file_digest
from .response import Band, band_channels, sparse_rows
from .trace_gases import TRACE_GASES, reference_fraction, spoiled_by_lack
from .training import select_nodes, training_radiances, training_scenes

DEFAULT_TABLE = Path(__file__).with_name("default_table.nc")
FORMAT_VERSION = 2
# The file holds water vapour's absorption in dry air, and at this mole fraction; the rest is linear.
MOIST_FRACTION = 0.01


class BandModel(NamedTuple):
    nodes: GasNodes
    weights: SparseRows  # (band, node)


def chord_correction(grid: Array) -> Array:
    """A matrix that shifts nodes so that the lines between them are right on average, not at their ends."""
    matrix, step = np.eye(len(grid)), np.diff(grid)[:, None]
    matrix[1:-1] -= np.diff(np.diff(matrix, axis=0) / step, axis=0) * (step[1:] + step[:-1]) / 24
    return matrix


def expand_absorption(log_absorption: Array, pressure: Array, temperature: Array) -> Array:
    """From the file's sparse logarithms (pressure, temperature, absorber, node) to `GasNodes.absorption`.

    A block at a time, which stays in the cache.
    """
    splines = (
        spline_matrix(np.log(pressure), np.log(PRESSURES)),
        spline_matrix(-1 / temperature, -1 / TEMPERATURES),
    )
    to_grid, unbiased = (
        [own.astype(np.float32) for own in pair]
        for pair in (splines, map(chord_correction, (PRESSURES, TEMPERATURES)))
    )

    def along_both(matrices: list[Array], values: Array) -> Array:
        return matrices[1] @ (matrices[0] @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    sparse = in_blocks(log_absorption)
    dense = np.empty((len(sparse), len(PRESSURES), len(TEMPERATURES), *sparse.shape[3:]), np.float32)
    for block, logarithms in zip(dense, sparse, strict=True):
        values = np.exp(along_both(to_grid, logarithms.reshape(*logarithms.shape[:2], -1)))
        block[:] = along_both(unbiased, values).reshape(block.shape)
        block[:, :, 1] = (block[:, :, 1] - block[:, :, 0]) / MOIST_FRACTION
    return dense


def in_blocks(absorption: Array) -> Array:
    """(pressure, temperature, Absorber, node) -> `GasNodes.absorption`."""
    padded = np.pad(absorption, [(0, 0)] * 3 + [(0, -absorption.shape[3] % LANES)])
    return np.ascontiguousarray(np.moveaxis(padded.reshape(*padded.shape[:3], -1, LANES), 3, 0), np.float32)


@dataclass(frozen=True, eq=False)
class GasTable:
    path: Path
    file: xr.Dataset
    checksum: str

    @property
    def channels(self) -> Array:
        """Centres in cm-1."""
        return self.file.variables["channel"].values

    @property
    def provenance(self) -> dict[str, str]:
        attrs = self.file.attrs
        return {
            "gas_table": f"{self.path.name} (sha256 {self.checksum})",
            **{
                f"gas_table_{key}": attrs[key]
                for key in ("absorbers", "sources", "comment")
                if attrs.get(key)
            },
        }

    @property
    def spoiled_ranges(self) -> list[Band]:
        """Where the table lacks a gas that matters."""
        return [(low, high) for low, high in json.loads(self.file.attrs["spoiled_ranges"])]

    @cached_property
    def _entries(self) -> dict[float, tuple[Array, Array]]:
        """By a channel's centre: its nodes and their weights."""
        ends = self.file["entry_count"].values.cumsum()[:-1]
        nodes, weights = (np.split(self.file[f"entry_{name}"].values, ends) for name in ("node", "weight"))
        return dict(zip(self.channels.tolist(), zip(nodes, weights, strict=True), strict=True))

    def covers(self, band: Band) -> bool:
        return all(centre in self._entries for centre in band_channels(band)[0].tolist())

    def exact_model(self, bands: Sequence[Band]) -> BandModel:
        """Every node of every channel in the bands."""
        return self._model([self._band_nodes(band) for band in bands])

    def compact_model(
        self, bands: Sequence[Band], tolerance: float, slant: bool = False, among: Sequence[Band] = ()
    ) -> BandModel:
        """As few nodes as keep each band's radiance within `tolerance` (rms, mW m-2 sr-1 cm) of the table's.

        They are chosen for all the bands that these are `among`, so that one choice serves every instrument.
        """
        every = sorted({(float(low), float(high)) for low, high in (*bands, *filter(self.covers, among))})
        recipe = {"table": self.checksum, "bands": every, "rms": tolerance, "slant": slant}
        chosen = cached_table("gas-bands", recipe, lambda: self._choose(every, tolerance, slant))
        weights = chosen["weight"].values[[every.index((low, high)) for low, high in bands]]
        return self._model([(chosen["node"].values[own > 0], own[own > 0]) for own in weights])

    def _band_nodes(self, band: Band) -> tuple[Array, Array]:
        if not self.covers(band):
            raise InputError(
                f"The gas table {self.path} covers {self.channels[0]:g} to {self.channels[-1]:g} cm-1, but "
                f"{band[0]:g} to {band[1]:g} cm-1 is needed. Build a wider one with 'gpuret tables gas'."
            )
        total = np.zeros(self.file.sizes["node"])
        for centre, share in zip(*band_channels(band), strict=True):
            nodes, weights = self._entries[centre]
            total[nodes] += share * weights
        return np.flatnonzero(total), total[total > 0]

    def _model(self, rows: list[tuple[Array, Array]]) -> BandModel:
        used = np.unique(np.concatenate([nodes for nodes, _ in rows]))
        padded = self.file.isel(node=np.pad(used, (0, -len(used) % LANES), mode="edge"))
        absorption = expand_absorption(
            *(padded[name].values for name in ("log_absorption", "pressure", "temperature"))
        )
        nodes = GasNodes(
            padded["node_wavenumber"].values.astype(np.float32),
            absorption,
            np.ascontiguousarray(padded["trace_share"].values, np.float32),
        )
        return BandModel(nodes, sparse_rows([(np.searchsorted(used, own), weight) for own, weight in rows]))

    def _choose(self, bands: Sequence[Band], tolerance: float, slant: bool) -> xr.Dataset:
        rows, backend = [self._band_nodes(band) for band in bands], get_backend("cpu")
        used = np.unique(np.concatenate([nodes for nodes, _ in rows]))
        scenes = training_scenes(backend, slant_share=0.5 if slant else 0)
        radiances = training_radiances(backend, self._model(rows).nodes, scenes)
        weight = np.zeros((len(bands), len(used)))
        for own, (nodes, exact) in zip(weight, rows, strict=True):
            at = np.searchsorted(used, nodes)
            chosen, weights, _ = select_nodes(
                radiances[at], exact @ radiances[at], tolerance, weight.sum(axis=0)[at] != 0
            )
            own[at[chosen]] = weights
        return xr.Dataset(
            {"weight": (("band", "node"), weight)}, {"node": used}, {"title": "Gas nodes for bands"}
        )


def open_gas_table(path: str | os.PathLike[str] | None = None) -> GasTable:
    """The table that ships with gpuret, or one built by `gpuret tables gas`."""
    path = Path(path or DEFAULT_TABLE)
    try:
        return _load(path, file_digest(path))
    except (OSError, ValueError, KeyError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot use {path} as a gas table: {reason}. Build one with 'gpuret tables gas'."
        ) from None


def _from_format_1(file: xr.Dataset) -> xr.Dataset:
    """It held all its trace gases by the amount of N2O, at the ratios of 2015, so they follow N2O."""
    per_air = np.zeros((file.sizes["pressure"], 1, Absorber.width, 1), np.float32)
    per_air[:, 0, Absorber.air, 0] = np.log(reference_fraction("n2o", file["pressure"].values))
    share = np.outer(np.equal(TRACE_GASES, "n2o"), np.ones(file.sizes["node"]))
    held = [*str(file.attrs.get("absorbers")).split(", "), "hno3", "hcfc22"]  # whose lack it did not count
    spoiled = spoiled_by_lack({gas: [(0, np.inf)] for gas in held})
    upgraded = file.assign(
        log_absorption=file["log_absorption"] + per_air, trace_share=(("trace_gas", "node"), share)
    )
    return upgraded.assign_attrs(spoiled_ranges=json.dumps(spoiled))


@lru_cache(maxsize=2)
def _load(path: Path, checksum: str) -> GasTable:
    file = xr.load_dataset(path, engine="netcdf4")
    if "gpuret_gas_table_version" not in file.attrs:
        raise ValueError("it is not one")
    check_format(file.attrs, "gpuret_gas_table_version", FORMAT_VERSION, str(path))
    return GasTable(
        path, _from_format_1(file) if file.attrs["gpuret_gas_table_version"] == 1 else file, checksum
    )
