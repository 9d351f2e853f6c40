"""The delta-Eddington forward model: from a state to band radiances and their Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import BandModel
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.estimation import records as er
from ...kernels.estimation.eddington import cloud_radiance, sum_nodes
from ...kernels.estimation.gas_slopes import adjust_layers, gas_path_slopes
from ...kernels.estimation.records import Atmosphere, State, View
from ...kernels.gas.paths import sky_terms
from ...optics.cloud_table import SLICE_TEMPERATURES
from ...optics.particle_optics import CloudOptics


def adjustment_basis(temperature_levels: Sequence[float], vapour_levels: Sequence[float]) -> Array:
    """Linear between each kind's levels (m), and constant beyond them: Di Natale et al. 2017, section 4."""
    rows = []
    for kind, levels in ((er.WARMING, temperature_levels), (er.MOISTENING, vapour_levels)):
        padded = [levels[0], *levels, levels[-1]]
        rows += [(kind, *padded[k : k + 3]) for k in range(len(levels))]
    return np.array(rows, np.float32)


def sounding_covariance(basis: Array, kelvin: float, vapour: float, correlation_height: float) -> Array:
    """(adjustment, adjustment), for errors of one sigma in K and ln(vapour) that are correlated over m."""
    kind, level = basis[:, er.Adjustment.kind], basis[:, er.Adjustment.peak].astype(float)
    spread = np.where(kind == er.WARMING, kelvin, vapour)
    correlation = (kind[:, None] == kind) * np.exp(-abs(level[:, None] - level) / correlation_height)
    return np.outer(spread, spread) * correlation


@dataclass(frozen=True)
class ForwardModel:
    gas: BandModel
    optics: CloudOptics
    basis: Array  # (adjustment, Adjustment)
    height: Array  # (level,) of the complete profiles

    def atmosphere(
        self,
        backend: Backend,
        profiles: BackendArray,
        trace_gases: BackendArray,
        view: BackendArray,
        state: BackendArray,
        progress: BackendArray,
    ) -> Atmosphere[BackendArray]:
        nodes, basis, height, slices = backend.resident(
            (self.gas.nodes, self.basis, self.height, SLICE_TEMPERATURES)
        )
        state = backend.upload(state)
        cuts = backend.join(
            state[:, State.base : State.base + 1], view[:, View.thickness : View.thickness + 1]
        )
        column = cut_column(backend, height, profiles, cuts, backend.upload(trace_gases))
        layers, reach, summary = backend.run(adjust_layers, column, basis, state, slices)
        paths = backend.run(gas_path_slopes, nodes, column._replace(layers=layers), reach, view, progress)
        return Atmosphere(paths, summary, state)

    def radiance(
        self,
        backend: Backend,
        air: Atmosphere[BackendArray],
        view: BackendArray,
        state: BackendArray,
        progress: BackendArray,
        rows: BackendArray = EVERY_ROW,
    ) -> BackendArray:
        """(row, 1 + parameter, band), for the samples whose numbers are `rows`."""
        wavenumber, weights, optics, rows = backend.resident(
            (self.gas.nodes.wavenumber, self.gas.weights, self.optics, rows)
        )
        at_nodes = backend.run(cloud_radiance, wavenumber, *optics, air, view, state, progress, rows)
        return backend.run(sum_nodes, at_nodes, weights)

    def sky(self, backend: Backend, air: Atmosphere[BackendArray]) -> BackendArray:
        """The output of `sky_terms`."""
        return backend.run(sky_terms, air.paths[:, 0], backend.resident(self.gas.weights))
