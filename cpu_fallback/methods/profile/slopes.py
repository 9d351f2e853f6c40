"""The Jacobian in every level, from sums over what lies before and behind each layer.

A name `d_signal_d_x` is the derivative of what the instrument sees, at each spectral node, in x.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.maths.records import Progress
from ....kernels.physics.gas.records import Absorber, Column, GasNodes, Layer
from ....kernels.physics.infrared.records import Gap, View
from ....numerics.planck import blackbody
from ....numerics.rows import interpolation_matrix
from ...physics.gas.paths import optical_depth

# The steps of the finite differences: in the logarithms of a layer's air, and relative to 1 + optical depth.
_AIR_STEP = 1e-6
_DEPTH_STEP = 1e-4
_SLANT_SECANT = 2  # of the paths on which the gas lights the cloud
# The derivatives in a layer are stacked in this order: its optical depth, and its two Planck functions.
_DEPTH, _LOWER, _UPPER = range(3)


class _Depths(NamedTuple):
    """The layers' vertical optical depths and their derivatives, each (sample, layer, node)."""

    depth: Array
    d_depth_d_log_temperature: Array
    d_depth_d_log_vapour: Array
    d_depth_d_log_pressure: Array


def _emission_slopes(depth: Array, near_planck: Array, far_planck: Array) -> Array:
    """Differentiate the emission of a stack of layers (layer, node), which are in order from the observer.

    Return (3, layer, node): the derivatives in each of the three arguments.
    """

    def emission(optical_depth: Array) -> Array:
        mean_transmittance = exprel(-optical_depth)
        far_weight = mean_transmittance - np.exp(-optical_depth)
        return near_planck * (1 - mean_transmittance) + far_planck * far_weight

    nothing = np.zeros_like(depth[:1])
    transmittance_before = np.exp(-np.vstack([nothing, depth[:-1]]).cumsum(axis=0))
    received = transmittance_before * emission(depth)
    received_from_behind = np.vstack([received[:0:-1].cumsum(axis=0)[::-1], nothing])
    step = _DEPTH_STEP * (1 + depth)
    by_emitting = transmittance_before * (emission(depth + step) - emission(depth - step)) / (2 * step)
    by_near = transmittance_before * (1 - exprel(-depth))
    by_far = transmittance_before * (exprel(-depth) - np.exp(-depth))
    return np.array([by_emitting - received_from_behind, by_near, by_far])


def _gap_slopes(
    depth: Array, lower_planck: Array, upper_planck: Array, secant: float, d_signal_d_gap: Array
) -> Array:
    """Return the signal's derivatives (3, layer, node) in the layers of one gap."""
    slant_depth = _SLANT_SECANT * depth
    downward = _emission_slopes(secant * depth, near_planck=lower_planck, far_planck=upper_planck)
    falling = _emission_slopes(slant_depth, near_planck=lower_planck, far_planck=upper_planck)
    # Seen from above, the layers come in reverse, and the near Planck function is the upper one.
    from_above = _emission_slopes(
        slant_depth[::-1], near_planck=upper_planck[::-1], far_planck=lower_planck[::-1]
    )
    rising = from_above[[_DEPTH, _UPPER, _LOWER], ::-1]

    by_view = d_signal_d_gap[Gap.view_emission] * downward
    by_slant = d_signal_d_gap[Gap.falling_emission] * falling + d_signal_d_gap[Gap.rising_emission] * rising
    gap_depth = depth.sum(axis=0)
    by_view[_DEPTH] -= d_signal_d_gap[Gap.view_transmittance] * np.exp(-secant * gap_depth)
    by_slant[_DEPTH] -= d_signal_d_gap[Gap.slant_transmittance] * np.exp(-_SLANT_SECANT * gap_depth)
    slopes = by_view + by_slant
    slopes[_DEPTH] = secant * by_view[_DEPTH] + _SLANT_SECANT * by_slant[_DEPTH]
    return slopes


def _layer_slopes(
    depth: Array, lower_planck: Array, upper_planck: Array, cuts: Array, secant: float, d_signal_d_air: Array
) -> Array:
    """Return the signal's derivatives (3, layer, node) in all the layers, of gaps and sheets by turns."""
    slopes = np.zeros((3, *depth.shape))
    edges = [0, *cuts, len(depth)]
    for part in np.flatnonzero(np.diff(edges)):
        layers = slice(edges[part], edges[part + 1])
        d_signal_d_gap = d_signal_d_air[Gap.width * (part // 2) :]
        if part % 2:  # within a sheet, the gas only adds to the cloud's optical depth
            slopes[_DEPTH, layers] = d_signal_d_gap[Gap.inside_depth]
        else:
            slopes[:, layers] = _gap_slopes(
                depth[layers], lower_planck[layers], upper_planck[layers], secant, d_signal_d_gap
            )
    return slopes


def _depths(gas: GasNodes, column: Column) -> _Depths:
    """Differentiate the layers' optical depths by finite differences, with their heights kept."""
    depth = optical_depth(gas, column)

    def derivative(powers: Array) -> Array:
        """Each field of a Layer goes as a power of the quantity that is varied."""
        stepped = column._replace(layers=column.layers * np.exp(_AIR_STEP * powers))
        return (optical_depth(gas, stepped) - depth) / _AIR_STEP

    # The amounts of the gases are proportional to pressure over temperature.
    of_temperature = np.zeros(Layer.width)
    of_temperature[: Absorber.width] = -1
    of_temperature[Layer.temperature] = 1
    of_pressure = np.zeros(Layer.width)
    of_pressure[: Absorber.width] = 1
    of_pressure[Layer.pressure] = 1
    of_vapour = np.zeros(Layer.width)
    of_vapour[Absorber.h2o] = 1
    of_vapour[Absorber.h2o_self] = 2
    return _Depths(
        depth=depth,
        d_depth_d_log_temperature=derivative(of_temperature),
        d_depth_d_log_vapour=derivative(of_vapour),
        d_depth_d_log_pressure=derivative(of_pressure),
    )


def level_slopes(
    gas: GasNodes,
    height: Array,
    column: Column,
    view: Array,
    d_signal_d_air: Array,
    progress: Array,
    scatters: int,
) -> Array:
    """Return the Jacobian (sample, element and then ln(pressure), node), which is 0 unless RUNNING."""
    jacobian = np.zeros((len(view), 2 * len(height) + 1, len(gas.wavenumber)))
    running = np.flatnonzero(progress == Progress.RUNNING)
    depths = _depths(gas, Column._make(field[running] for field in column))
    for row, sample in enumerate(running):
        layers = column.layers[sample]
        cuts = column.cloud_layers[sample]
        lower_planck, d_lower_planck_d_temperature = blackbody(
            gas.wavenumber, layers[:, Layer.lower_temperature]
        )
        upper_planck, d_upper_planck_d_temperature = blackbody(
            gas.wavenumber, layers[:, Layer.upper_temperature]
        )
        secant = 1 / view[sample, View.cosine]
        d_signal_d_depth, d_signal_d_lower_planck, d_signal_d_upper_planck = _layer_slopes(
            depths.depth[row], lower_planck, upper_planck, cuts, secant, d_signal_d_air[sample]
        )
        d_signal_d_log_temperature = d_signal_d_depth * depths.d_depth_d_log_temperature[row]
        d_signal_d_log_vapour = d_signal_d_depth * depths.d_depth_d_log_vapour[row]
        d_signal_d_log_pressure = d_signal_d_depth * depths.d_depth_d_log_pressure[row]

        # Warming a layer raises the pressure of all the layers above it, and by half as much its own.
        bottom = layers[:, Layer.lower_height]
        top = layers[:, Layer.upper_height]
        temperature = layers[:, Layer.temperature, None]
        of_lifted_air = d_signal_d_log_pressure[::-1].cumsum(axis=0)[::-1] - d_signal_d_log_pressure / 2
        by_lifting = of_lifted_air * (top - bottom)[:, None] / (SCALE_HEIGHT_PER_KELVIN * temperature)
        d_signal_d_temperature = (d_signal_d_log_temperature + by_lifting) / temperature

        # A layer's air is the mean of that at its bottom and its top, which are interpolated from the levels.
        by_bottom = d_signal_d_lower_planck * d_lower_planck_d_temperature + d_signal_d_temperature / 2
        by_top = d_signal_d_upper_planck * d_upper_planck_d_temperature + d_signal_d_temperature / 2
        share_in_bottom = interpolation_matrix(height, bottom).T  # (level, layer)
        share_in_top = interpolation_matrix(height, top).T
        by_temperature = share_in_bottom @ by_bottom + share_in_top @ by_top
        d_signal_d_cut_temperature = d_signal_d_air[sample, -len(cuts) :]
        by_temperature += share_in_top[:, cuts - 1] @ d_signal_d_cut_temperature
        by_vapour = (share_in_bottom + share_in_top) @ d_signal_d_log_vapour / 2
        jacobian[sample] = np.vstack([by_temperature, by_vapour, d_signal_d_log_pressure.sum(axis=0)])
    return jacobian
