"""The infrared forward model on the host: it launches the kernels that lead from a state to band radiances.

`gpuret.kernels.physics.infrared` holds the physics, and says what sheets, gaps and nodes are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...compute.backends import Backend
from ...gas.profiles import cut_column
from ...gas.table import BandModel
from ...kernels.arrays import EVERY_ROW, Array, BackendArray
from ...kernels.physics.cloud.records import PHASE_COUNT, Sheet, Zone
from ...kernels.physics.gas.records import Column, GasNodes
from ...kernels.physics.infrared.adjustments import adjust_layers
from ...kernels.physics.infrared.bands import sum_nodes
from ...kernels.physics.infrared.gas_slopes import gas_path_slopes
from ...kernels.physics.infrared.radiance import cloud_radiance
from ...kernels.physics.infrared.records import MOISTENING, WARMING, Adjustment, Atmosphere, Gap, Sky, State
from ...kernels.physics.infrared.surroundings import cloud_surroundings
from ...numerics.air import height_correlation
from ...optics.particle_optics import CloudOptics, absorption_at
from ...optics.particles import SLICE_TEMPERATURES

# The sheets (1, 1, Sheet) of a cloud that is one layer, which holds all of the liquid and the ice.
UNIFORM_LAYER = np.zeros((1, 1, Sheet.width), np.float32)
UNIFORM_LAYER[..., Sheet.share : Sheet.share + PHASE_COUNT] = 1
NO_ADJUSTMENTS = np.empty((0, Adjustment.width), np.float32)  # the basis of a state that leaves the air alone
_WINDOW_WAVENUMBER = 900.0  # cm-1, where a first guess takes the particles' absorption


class Place(NamedTuple):
    """Where clouds lie, and how they are seen."""

    profiles: BackendArray  # (sample, Profile, level)
    trace_gases: BackendArray  # (sample, TraceGas)
    view: BackendArray  # (sample, View)
    cuts: BackendArray  # (sample, a Cut for each sheet)


class AdjustedAir(NamedTuple):
    """The atmosphere after a state's adjustments, as `adjust_layers` gives it."""

    column: Column[BackendArray]
    reach: BackendArray  # (sample, layer, adjustment, Reach)
    summary: BackendArray  # (sample, AirRow, Summary)


def adjustment_basis(temperature_levels: Sequence[float], vapour_levels: Sequence[float]) -> Array:
    """Return the adjustments (adjustment, Adjustment) that fit a profile at these ascending heights in m.

    The change to the profile is then linear between each kind's levels, and constant beyond them. Di Natale
    et al. 2017 fit their profiles at such levels too (sections 3 and 4).
    """
    adjustments = []
    for kind, levels in ((WARMING, temperature_levels), (MOISTENING, vapour_levels)):
        for index, peak in enumerate(levels):
            lower = levels[max(index - 1, 0)]
            upper = levels[min(index + 1, len(levels) - 1)]
            adjustments.append((kind, lower, peak, upper))
    return np.array(adjustments, np.float32)


def sounding_covariance(
    basis: Array, temperature_uncertainty: float, vapour_uncertainty: float, correlation_height: float
) -> Array:
    """Return the covariance (adjustment, adjustment) of a sounding's errors.

    The two uncertainties are standard deviations, in K and in ln(water vapour). Errors of one kind are
    correlated over height by `height_correlation`, and those of different kinds not at all.
    """
    kind = basis[:, Adjustment.kind]
    uncertainty = np.where(kind == WARMING, temperature_uncertainty, vapour_uncertainty)
    is_same_kind = kind[:, None] == kind
    correlation = is_same_kind * height_correlation(basis[:, Adjustment.peak], correlation_height)
    return np.outer(uncertainty, uncertainty) * correlation


@dataclass(frozen=True)
class GasModel:
    """The gases' part of the forward model, which serves the infrared and the microwave alike."""

    nodes: GasNodes
    basis: Array  # (adjustment, Adjustment)
    height: Array  # (level,) of the complete profiles, in m
    levels: Array = field(default_factory=EVERY_ROW.view)  # the indices of those at which layers end

    def adjusted(self, backend: Backend, place: Place, state: BackendArray) -> AdjustedAir:
        """Cut the profiles into layers, and apply the adjustments of the states (sample, parameter)."""
        height = backend.resident(self.height)
        trace_gases = backend.upload(place.trace_gases)
        column = cut_column(backend, height, place.profiles, place.cuts, trace_gases, self.levels)
        adjusted = backend.run(
            adjust_layers,
            column=column,
            basis=backend.resident(self.basis),
            state=state,
            slice_temperature=backend.resident(SLICE_TEMPERATURES),
        )
        return AdjustedAir(
            column=column._replace(layers=adjusted.layers), reach=adjusted.reach, summary=adjusted.summary
        )

    def __call__(
        self, backend: Backend, place: Place, state: BackendArray, progress: BackendArray
    ) -> tuple[Atmosphere[BackendArray], Column[BackendArray]]:
        """Return the gases' terms, linearised at these states, and the adjusted layers that gave them."""
        state = backend.upload(state)
        air = self.adjusted(backend, place, state)
        paths = backend.run(
            gas_path_slopes,
            gas=backend.resident(self.nodes),
            column=air.column,
            reach=air.reach,
            view=place.view,
            progress=progress,
        )
        return Atmosphere(paths=paths, summary=air.summary, state=state), air.column


@dataclass(frozen=True)
class ForwardModel:
    """One spectrometer's forward model: F(x) of Di Natale et al. 2017, Eq. 8, with its Jacobian."""

    gas: BandModel  # the nodes, and their weights in the bands
    optics: CloudOptics  # the particles' properties at those nodes
    basis: Array  # (adjustment, Adjustment)
    height: Array  # (level,) of the complete profiles, in m
    levels: Array = field(default_factory=EVERY_ROW.view)  # the indices of those at which layers end

    @property
    def gases(self) -> GasModel:
        """The gases' part by itself."""
        return GasModel(nodes=self.gas.nodes, basis=self.basis, height=self.height, levels=self.levels)

    def atmosphere(
        self, backend: Backend, place: Place, state: BackendArray, progress: BackendArray
    ) -> Atmosphere[BackendArray]:
        """Return the gases' terms, linearised at the states (sample, parameter)."""
        air, _ = self.gases(backend, place, state, progress)
        return air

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
        """Return the radiance and its Jacobian (row, 1 + parameter, band), for the states that `rows` lists.

        The arguments are those of `cloud_radiance`. The radiance is in mW m-2 sr-1 cm.
        """
        radiance, _ = self.radiance_and_air_slopes(
            backend,
            air,
            view=view,
            sheets=sheets,
            state=state,
            progress=progress,
            rows=rows,
            wants_air_slopes=False,
        )
        return radiance

    def radiance_and_air_slopes(
        self,
        backend: Backend,
        air: Atmosphere[BackendArray],
        view: BackendArray,
        sheets: BackendArray,
        state: BackendArray,
        progress: BackendArray,
        rows: BackendArray = EVERY_ROW,
        wants_air_slopes: bool = True,
    ) -> tuple[BackendArray, BackendArray]:
        """Return what `radiance` does, and the derivatives in the air's terms (row, term, node) as well."""
        optics = backend.resident(self.optics)
        at_nodes = backend.run(
            cloud_radiance,
            wavenumber=backend.resident(self.gas.nodes.wavenumber),
            liquid=optics.liquid,
            ice=optics.ice,
            air=air,
            view=view,
            sheets=sheets,
            state=state,
            progress=progress,
            rows=backend.resident(rows),
            wants_air_slopes=wants_air_slopes,
        )
        return self.in_bands(backend, at_nodes.radiance), at_nodes.d_radiance_d_air

    def in_bands(self, backend: Backend, at_nodes: BackendArray) -> BackendArray:
        """Sum an array (sample, row, node) into the bands."""
        return backend.run(sum_nodes, values=at_nodes, bands=backend.resident(self.gas.weights))

    def probe(self, state: Array, base: float) -> Array:
        """Return the (State,) from which `first_guess` starts, with the radii of a state and a base in m.

        In place of each phase's optical depth, it holds the window's absorption per unit optical depth.
        """
        window_node = int(abs(self.gas.nodes.wavenumber - _WINDOW_WAVENUMBER).argmin())
        middle_slice = self.optics.liquid.table.shape[1] // 2
        liquid_radius = np.exp(state[State.liquid_radius])
        ice_radius = np.exp(state[State.ice_radius])
        probe = state[: State.base].copy()
        probe[State.liquid_depth] = absorption_at(
            self.optics.liquid, window_node, liquid_radius, middle_slice
        )
        probe[State.ice_depth] = absorption_at(self.optics.ice, window_node, ice_radius)
        return np.append(probe, base)

    def sky(self, backend: Backend, air: Atmosphere[BackendArray]) -> Sky[BackendArray]:
        """Return what it takes to tell the radiances of the clear sky and of a black cloud."""
        around = backend.run(cloud_surroundings, paths=air.paths, bands=backend.resident(self.gas.weights))
        sheet_count = air.paths.shape[2] // Gap.width - 1
        return Sky(surroundings=around, summary=air.summary, main_sheet=min(Zone.main, sheet_count - 1))
