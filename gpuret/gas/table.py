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

from ..archive.layout import check_format
from ..compute.backends import get_backend
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.maths.records import SparseRows
from ..kernels.physics.gas.records import PRESSURES, TEMPERATURES, Absorber, GasNodes
from ..kernels.runtime.core import LANES
from ..numerics.rows import spline_matrix
from ..storage.cache import file_digest
from ..storage.tables import cached_table
from .response import Band, band_channels, sparse_rows
from .trace_gases import TRACE_GASES, reference_fraction, spoiled_by_lack
from .training import select_nodes, training_radiances, training_scenes

DEFAULT_TABLE = Path(__file__).with_name("default_table.nc")
FORMAT_VERSION = 2
# The file holds water vapour's absorption in dry air, and at this mole fraction, in which it is linear.
MOIST_FRACTION = 0.01  # mol mol-1


class BandModel(NamedTuple):
    """The gas model of some bands: a band's radiance is the weighted sum of the radiances at the nodes."""

    nodes: GasNodes
    weights: SparseRows  # (band, node)


class _WeightedNodes(NamedTuple):
    """The nodes of one channel or band."""

    nodes: Array  # (node,): indices into the file's nodes
    weights: Array  # (node,), which add up to one


def chord_correction(grid: Array) -> Array:
    """Return a matrix that shifts values on a grid, so that the lines between them are right on average.

    Over a step h, the chord of a function f lies above it by h^2 f'' / 12 on average. The matrix takes
    that off each inner node, with f'' from the second difference.
    """
    matrix = np.eye(len(grid))
    step = np.diff(grid)[:, None]
    slope_change = np.diff(np.diff(matrix, axis=0) / step, axis=0)  # h f''
    matrix[1:-1] -= slope_change * (step[1:] + step[:-1]) / 24
    return matrix


def _transform(values: Array, along_pressure: Array, along_temperature: Array) -> Array:
    """Apply one matrix along each of the first two axes of values (pressure, temperature, element)."""
    at_new_pressures = along_pressure @ values.reshape(len(values), -1)
    return along_temperature @ at_new_pressures.reshape(-1, *values.shape[1:])


def expand_absorption(log_absorption: Array, pressure: Array, temperature: Array) -> Array:
    """Turn the file's logarithms (pressure, temperature, absorber, node) into `GasNodes.absorption`.

    The file's coarse grid is `pressure` in Pa and `temperature` in K. The logarithms are interpolated to the
    kernels' finer grid by splines in ln(p) and 1 / T, in which they are nearly straight.
    """
    pressure_spline = spline_matrix(np.log(pressure), np.log(PRESSURES)).astype(np.float32)
    temperature_spline = spline_matrix(-1 / temperature, -1 / TEMPERATURES).astype(np.float32)
    pressure_correction = chord_correction(PRESSURES).astype(np.float32)
    temperature_correction = chord_correction(TEMPERATURES).astype(np.float32)

    coarse = in_blocks(log_absorption)
    fine = np.empty((len(coarse), len(PRESSURES), len(TEMPERATURES), *coarse.shape[3:]), np.float32)
    # One block of nodes at a time, which stays in the processor's cache.
    for block, logarithms in zip(fine, coarse, strict=True):
        flat_logarithms = logarithms.reshape(len(pressure), len(temperature), -1)
        absorption = np.exp(_transform(flat_logarithms, pressure_spline, temperature_spline))
        block[:] = _transform(absorption, pressure_correction, temperature_correction).reshape(block.shape)
        # So far the second absorber is water vapour in moist air. The kernels need its slope in the fraction.
        moist_less_dry = block[:, :, Absorber.h2o_self] - block[:, :, Absorber.h2o]
        block[:, :, Absorber.h2o_self] = moist_less_dry / MOIST_FRACTION
    return fine


def in_blocks(absorption: Array) -> Array:
    """Lay out (pressure, temperature, Absorber, node) in the blocks of `GasNodes.absorption`."""
    padded = np.pad(absorption, [(0, 0), (0, 0), (0, 0), (0, -absorption.shape[3] % LANES)])
    blocked = padded.reshape(*padded.shape[:3], -1, LANES)
    return np.ascontiguousarray(np.moveaxis(blocked, 3, 0), np.float32)


def _nodes_in_use(rows: Sequence[_WeightedNodes]) -> Array:
    """Return the ascending indices of the file's nodes that any of the rows has."""
    return np.unique(np.concatenate([row.nodes for row in rows]))


@dataclass(frozen=True, eq=False)
class GasTable:
    """A gas table that has been read from its file. `distil.py` writes such files."""

    path: Path
    file: xr.Dataset
    checksum: str

    @property
    def channels(self) -> Array:
        """The channels' centres in cm-1."""
        return self.file.variables["channel"].values

    @property
    def provenance(self) -> dict[str, str]:
        """The attributes by which a product says which table it used, and what that was made from."""
        provenance = {"gas_table": f"{self.path.name} (sha256 {self.checksum})"}
        for key in ("absorbers", "sources", "comment"):
            if self.file.attrs.get(key):
                provenance[f"gas_table_{key}"] = self.file.attrs[key]
        return provenance

    @property
    def spoiled_ranges(self) -> list[Band]:
        """The ranges in cm-1 where the table lacks a gas that matters."""
        return [(low, high) for low, high in json.loads(self.file.attrs["spoiled_ranges"])]

    @cached_property
    def _channel_nodes(self) -> dict[float, _WeightedNodes]:
        """Each channel's nodes, by its centre."""
        ends = self.file["entry_count"].values.cumsum()[:-1]
        all_nodes = np.split(self.file["entry_node"].values, ends)
        all_weights = np.split(self.file["entry_weight"].values, ends)
        return {
            centre: _WeightedNodes(nodes=nodes, weights=weights)
            for centre, nodes, weights in zip(self.channels.tolist(), all_nodes, all_weights, strict=True)
        }

    def covers(self, band: Band) -> bool:
        """Say whether the table has every channel of a band."""
        centres, _ = band_channels(band)
        return all(centre in self._channel_nodes for centre in centres.tolist())

    def exact_model(self, bands: Sequence[Band]) -> BandModel:
        """Return the model that has every node of every channel in the bands."""
        return self._model([self._band_nodes(band) for band in bands])

    def compact_model(
        self, bands: Sequence[Band], tolerance: float, slant: bool = False, among: Sequence[Band] = ()
    ) -> BandModel:
        """Return a model with as few nodes as keep each band's radiance close to the exact model's.

        Args:
            bands: the bands to model.
            tolerance: the rms error allowed in each, in mW m-2 sr-1 cm.
            slant: whether it must hold for slant views too.
            among: further bands that a method may ask for. The nodes are chosen for all of them together,
                so that one choice serves every instrument.
        """
        all_bands = sorted({(float(low), float(high)) for low, high in (*bands, *filter(self.covers, among))})
        recipe = {"table": self.checksum, "bands": all_bands, "rms": tolerance, "slant": slant}
        choice = cached_table("gas-bands", recipe, lambda: self._choose_nodes(all_bands, tolerance, slant))
        nodes = choice["node"].values
        wanted = [all_bands.index((low, high)) for low, high in bands]
        rows = [
            _WeightedNodes(nodes=nodes[weights > 0], weights=weights[weights > 0])
            for weights in choice["weight"].values[wanted]
        ]
        return self._model(rows)

    def _band_nodes(self, band: Band) -> _WeightedNodes:
        """Merge the nodes of a band's channels. Raises if the table does not cover the band."""
        if not self.covers(band):
            raise InputError(
                f"The gas table {self.path} covers {self.channels[0]:g} to {self.channels[-1]:g} cm-1, but "
                f"{band[0]:g} to {band[1]:g} cm-1 is needed. Build a wider one with 'gpuret tables gas'."
            )
        weights = np.zeros(self.file.sizes["node"])
        centres, shares = band_channels(band)
        for centre, share in zip(centres, shares, strict=True):
            channel = self._channel_nodes[centre]
            weights[channel.nodes] += share * channel.weights
        return _WeightedNodes(nodes=np.flatnonzero(weights), weights=weights[weights > 0])

    def _model(self, rows: Sequence[_WeightedNodes]) -> BandModel:
        """Expand the absorption at the nodes that the rows use, and number their nodes within those."""
        used = _nodes_in_use(rows)
        # The last node is repeated to fill a block, since the CPU's kernels work on whole blocks.
        padded = self.file.isel(node=np.pad(used, (0, -len(used) % LANES), mode="edge"))
        nodes = GasNodes(
            wavenumber=padded["node_wavenumber"].values.astype(np.float32),
            absorption=expand_absorption(
                padded["log_absorption"].values,
                pressure=padded["pressure"].values,
                temperature=padded["temperature"].values,
            ),
            trace_share=np.ascontiguousarray(padded["trace_share"].values, np.float32),
        )
        weights = sparse_rows([(np.searchsorted(used, row.nodes), row.weights) for row in rows])
        return BandModel(nodes=nodes, weights=weights)

    def _choose_nodes(self, bands: Sequence[Band], tolerance: float, slant: bool) -> xr.Dataset:
        """Thin the nodes of each band in turn, and return their `weight` (band, node). Most are zero."""
        rows = [self._band_nodes(band) for band in bands]
        used = _nodes_in_use(rows)
        backend = get_backend("cpu")
        scenes = training_scenes(backend, slant_share=0.5 if slant else 0)
        radiances = training_radiances(backend, self._model(rows).nodes, scenes)
        weight = np.zeros((len(bands), len(used)))
        for band, exact in enumerate(rows):
            candidates = np.searchsorted(used, exact.nodes)
            selection = select_nodes(
                radiances=radiances[candidates],
                truth=exact.weights @ radiances[candidates],
                tolerance=tolerance,
                in_use=weight.sum(axis=0)[candidates] != 0,
            )
            weight[band, candidates[selection.nodes]] = selection.weights
        return xr.Dataset(
            data_vars={"weight": (("band", "node"), weight)},
            coords={"node": used},
            attrs={"title": "Gas nodes for bands"},
        )


def open_gas_table(path: str | os.PathLike[str] | None = None) -> GasTable:
    """Open the table that ships with gpuret, or one built by `gpuret tables gas`."""
    path = Path(path or DEFAULT_TABLE)
    try:
        return _load(path, file_digest(path))
    except (OSError, ValueError, KeyError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot use {path} as a gas table: {reason}. Build one with 'gpuret tables gas'."
        ) from None


def _from_format_1(file: xr.Dataset) -> xr.Dataset:
    """Bring a table of format 1 to the present format.

    That format holds all its trace gases per amount of N2O, at the ratios of 2015, so they all follow N2O.
    """
    log_n2o_per_air = np.zeros((file.sizes["pressure"], 1, Absorber.width, 1), np.float32)
    log_n2o_per_air[:, 0, Absorber.air, 0] = np.log(reference_fraction("n2o", file["pressure"].values))
    trace_share = np.outer(np.equal(TRACE_GASES, "n2o"), np.ones(file.sizes["node"]))
    # That format does not count the lack of HNO3 and HCFC-22 as spoiling anything.
    gases = [*str(file.attrs.get("absorbers")).split(", "), "hno3", "hcfc22"]
    spoiled = spoiled_by_lack({gas: [(0, np.inf)] for gas in gases})
    upgraded = file.assign(
        log_absorption=file["log_absorption"] + log_n2o_per_air,
        trace_share=(("trace_gas", "node"), trace_share),
    )
    return upgraded.assign_attrs(spoiled_ranges=json.dumps(spoiled))


@lru_cache(maxsize=2)
def _load(path: Path, checksum: str) -> GasTable:
    """Read a table. The checksum is part of the cache's key, so a file that has changed is read again."""
    file = xr.load_dataset(path, engine="netcdf4")
    if "gpuret_gas_table_version" not in file.attrs:
        raise ValueError("it is not one")
    check_format(file.attrs, "gpuret_gas_table_version", FORMAT_VERSION, str(path))
    if file.attrs["gpuret_gas_table_version"] == 1:
        file = _from_format_1(file)
    return GasTable(path=path, file=file, checksum=checksum)
