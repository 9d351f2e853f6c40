"""The delta-Eddington forward model: from a state to band radiances and their Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import BandModel
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.physics.cloud.records import Sheet, Zone
from ...kernels.physics.gas.records import Column, GasNodes
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.gas_slopes import adjust_layers, gas_path_slopes
from ...kernels.physics.infrared.radiance import cloud_radiance, sum_nodes
from ...kernels.physics.infrared.records import Atmosphere, Gap, Sky, State
from ...kernels.physics.infrared.surroundings import cloud_surroundings
from ...numerics.air import height_correlation
from ...optics.particle_optics import CloudOptics, absorption_at
from ...optics.particles import SLICE_TEMPERATURES

# The sheets of one layer that holds all of the liquid and the ice.
UNIFORM_LAYER = (np.arange(Sheet.width) < Sheet.tilt).astype(np.float32)[None, None]
NO_ADJUSTMENTS = np.empty((0, ir.Adjustment.width), np.float32)


class Place(NamedTuple):
    """Where clouds lie, and how they are seen."""

    profiles: BackendArray
    trace_gases: BackendArray
    view: BackendArray
    cuts: BackendArray  # (sample, a Cut for each sheet)


def adjustment_basis(temperature_levels: Sequence[float], vapour_levels: Sequence[float]) -> Array:
    """Linear between each kind's levels (m), and constant beyond them: Di Natale et al. 2017, section 4."""
    rows = []
    for kind, levels in ((ir.WARMING, temperature_levels), (ir.MOISTENING, vapour_levels)):
        padded = [levels[0], *levels, levels[-1]]
        rows += [(kind, *padded[k : k + 3]) for k in range(len(levels))]
    return np.array(rows, np.float32)


def sounding_covariance(basis: Array, kelvin: float, vapour: float, correlation_height: float) -> Array:
    """(adjustment, adjustment), for one sigma in K and ln(vapour), and a `height_correlation`."""
    kind, level = basis[:, ir.Adjustment.kind], basis[:, ir.Adjustment.peak]
    spread = np.where(kind == ir.WARMING, kelvin, vapour)
    correlation = (kind[:, None] == kind) * height_correlation(level, correlation_height)
    return np.outer(spread, spread) * correlation


@dataclass(frozen=True)
class GasModel:
    nodes: GasNodes
    basis: Array  # (adjustment, Adjustment)
    height: Array  # (level,) of the complete profiles
    levels: Array = field(default_factory=EVERY_ROW.view)  # those at which layers end

    def adjusted(
        self, backend: Backend, place: Place, state: BackendArray
    ) -> tuple[Column[BackendArray], BackendArray, BackendArray]:
        """The column, and the reach and summary of `adjust_layers`."""
        basis, height, slices = backend.resident((self.basis, self.height, SLICE_TEMPERATURES))
        column = cut_column(
            backend, height, place.profiles, place.cuts, backend.upload(place.trace_gases), self.levels
        )
        layers, reach, summary = backend.run(adjust_layers, column, basis, state, slices)
        return column._replace(layers=layers), reach, summary

    def __call__(
        self, backend: Backend, place: Place, state: BackendArray, progress: BackendArray
    ) -> tuple[Atmosphere[BackendArray], Column[BackendArray]]:
        column, reach, summary = self.adjusted(backend, place, state := backend.upload(state))
        paths = backend.run(
            gas_path_slopes, backend.resident(self.nodes), column, reach, place.view, progress
        )
        return Atmosphere(paths, summary, state), column


@dataclass(frozen=True)
class ForwardModel:
    gas: BandModel
    optics: CloudOptics
    basis: Array
    height: Array
    levels: Array = field(default_factory=EVERY_ROW.view)

    @property
    def gases(self) -> GasModel:
        return GasModel(self.gas.nodes, self.basis, self.height, self.levels)

    def atmosphere(
        self, backend: Backend, place: Place, state: BackendArray, progress: BackendArray
    ) -> Atmosphere[BackendArray]:
        return self.gases(backend, place, state, progress)[0]

    def radiance(
        self,
        backend: Backend,
        air: Atmosphere[BackendArray],
        view: BackendArray,
        sheets: BackendArray,
        state: BackendArray,
        progress: BackendArray,
        rows: BackendArray = EVERY_ROW,
    ) -> BackendArray:
        """(row, 1 + parameter, band), for the states whose numbers are `rows`."""
        return self.traced(backend, air, view, sheets, state, progress, rows, False)[0]

    def traced(
        self,
        backend: Backend,
        air: Atmosphere[BackendArray],
        view: BackendArray,
        sheets: BackendArray,
        state: BackendArray,
        progress: BackendArray,
        rows: BackendArray = EVERY_ROW,
        traces: bool = True,
    ) -> tuple[BackendArray, BackendArray]:
        """The same, and at the nodes its slopes in the air, as `cloud_radiance` gives them."""
        wavenumber, optics, rows = backend.resident((self.gas.nodes.wavenumber, self.optics, rows))
        at_nodes, by_air = backend.run(
            cloud_radiance, wavenumber, *optics, air, view, sheets, state, progress, rows, traces
        )
        return self.in_bands(backend, at_nodes), by_air

    def in_bands(self, backend: Backend, at_nodes: BackendArray) -> BackendArray:
        return backend.run(sum_nodes, at_nodes, backend.resident(self.gas.weights))

    def probe(self, state: Array, base: float) -> Array:
        """For `first_guess`, with the radii of a state (parameter,)."""
        probe, node = (
            state[: State.base].reshape(2, 2).copy(),
            int(abs(self.gas.nodes.wavenumber - 900).argmin()),
        )
        for own, optics, of_slice in zip(
            probe, self.optics, (self.optics.liquid.table.shape[1] // 2, 0), strict=True
        ):
            own[0] = absorption_at(optics, node, np.exp(own[1]), of_slice)
        return np.append(probe, base)

    def sky(self, backend: Backend, air: Atmosphere[BackendArray]) -> Sky[BackendArray]:
        around = backend.run(cloud_surroundings, air.paths, backend.resident(self.gas.weights))
        return Sky(around, air.summary, min(Zone.main, air.paths.shape[2] // Gap.width - 2))
