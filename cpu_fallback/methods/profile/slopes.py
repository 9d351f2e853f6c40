"""The Jacobian in every level, from sums over what lies before and behind each layer; and in the modes."""

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.maths.records import Progress
from ....kernels.methods.profile.records import USUAL_RADIUS, Air, Doubt, FirstGuess, Humidity, Seen, Surface
from ....kernels.physics.gas.records import Absorber, Column, GasNodes, Layer, Profile
from ....kernels.physics.infrared.records import Gap, State, View
from ....numerics.planck import blackbody
from ....numerics.rows import interpolation_matrix
from ...physics.gas.paths import optical_depth
from .air import saturation_slope

_STEP = 1e-6


def _path_slopes(depth: Array, near: Array, far: Array) -> Array:
    """Of the emission of layers (layer, node) in order from the observer: in each of the three arguments."""

    def emitted(own: Array) -> Array:
        return near * (1 - exprel(-own)) + far * (exprel(-own) - np.exp(-own))

    seen = np.exp(-np.vstack([0 * depth[:1], depth[:-1]]).cumsum(axis=0))
    behind = np.vstack([(seen * emitted(depth))[:0:-1].cumsum(axis=0)[::-1], 0 * depth[:1]])
    step = 1e-4 * (1 + depth)
    by_depth = seen * (emitted(depth + step) - emitted(depth - step)) / (2 * step) - behind
    return np.array([by_depth, seen * (1 - exprel(-depth)), seen * (exprel(-depth) - np.exp(-depth))])


def _layer_slopes(
    depth: Array, lower: Array, upper: Array, cuts: Array, secant: float, by_air: Array
) -> Array:
    """In each layer's optical depth and two Planck functions: (3, layer, node)."""
    slopes, edges = np.zeros((3, *depth.shape)), [0, *cuts, len(depth)]
    for part in np.flatnonzero(np.diff(edges)):
        own, by = slice(edges[part], edges[part + 1]), by_air[Gap.width * (part // 2) :]
        if part % 2:
            slopes[0, own] = by[Gap.inside_depth]
            continue
        tau, low, high = depth[own], lower[own], upper[own]
        rising = _path_slopes(2 * tau[::-1], high[::-1], low[::-1])[[0, 2, 1], ::-1]
        view = by[Gap.view_emission] * _path_slopes(secant * tau, low, high)
        slant = by[Gap.falling_emission] * _path_slopes(2 * tau, low, high) + by[Gap.rising_emission] * rising
        view[0] -= by[Gap.view_transmittance] * np.exp(-secant * tau.sum(axis=0))
        slant[0] -= by[Gap.slant_transmittance] * np.exp(-2 * tau.sum(axis=0))
        slopes[:, own] = view + slant
        slopes[0, own] = secant * view[0] + 2 * slant[0]
    return slopes


def _depth_slopes(gas: GasNodes, column: Column) -> list[Array]:
    """Each (sample, layer, node): the depth, and its slopes in ln(temperature), ln(vapour), ln(pressure)."""
    powers = np.zeros((3, Layer.width))
    powers[0, Layer.temperature], powers[1, : Absorber.co2], powers[2, Layer.pressure] = 1, (1, 2), 1
    powers[[0, 2], : Absorber.width] = [[-1], [1]]
    depth, *stepped = (
        optical_depth(gas, column._replace(layers=column.layers * np.exp(_STEP * own)))
        for own in (0, *powers)
    )
    return [depth, *((own - depth) / _STEP for own in stepped)]


def level_slopes(
    gas: GasNodes, height: Array, column: Column, view: Array, by_air: Array, progress: Array, scatters: int
) -> Array:
    """(sample, element and then ln(pressure), node); 0 unless RUNNING."""
    slopes, running = (
        np.zeros((len(view), 2 * len(height) + 1, len(gas.wavenumber))),
        progress == Progress.RUNNING,
    )
    depths = _depth_slopes(gas, Column._make(own[running] for own in column))
    for sample, depth, *per in zip(np.flatnonzero(running), *depths, strict=True):
        layers, cuts = column.layers[sample].T, column.cloud_layers[sample]
        lower, upper = (
            blackbody(gas.wavenumber, layers[own])
            for own in (Layer.lower_temperature, Layer.upper_temperature)
        )
        by_depth, by_lower, by_upper = _layer_slopes(
            depth, lower[0], upper[0], cuts, 1 / view[sample, View.cosine], by_air[sample]
        )
        by_kelvin, by_vapour, by_pressure = by_depth * np.array(per)
        bottom, top, kelvin = (
            layers[Layer.lower_height],
            layers[Layer.upper_height],
            layers[Layer.temperature, :, None],
        )
        lifted = by_pressure[::-1].cumsum(axis=0)[::-1] - by_pressure / 2
        by_kelvin = (
            by_kelvin + lifted * (top - bottom)[:, None] / (SCALE_HEIGHT_PER_KELVIN * kelvin)
        ) / kelvin
        low, high = (interpolation_matrix(height, own).T for own in (bottom, top))
        warmth = low @ (by_lower * lower[1] + by_kelvin / 2) + high @ (by_upper * upper[1] + by_kelvin / 2)
        warmth += high[:, cuts - 1] @ by_air[sample, -len(cuts) :]
        slopes[sample] = np.vstack([warmth, (low + high) @ by_vapour / 2, by_pressure.sum(axis=0)])
    return slopes


def mode_slopes(infrared: Seen, microwave: Seen, air: Air, guess: FirstGuess, shapes: Array) -> Array:
    """(sample, 1 + parameter, band)."""
    by_cloud = np.dstack([infrared.by_cloud, microwave.by_cloud])
    by_level = np.dstack([own.by_level[..., : own.by_cloud.shape[2]] for own in (infrared, microwave)])
    levels, kelvin, bands = air.humidity.shape[2], air.profiles[:, Profile.temperature, 0], by_cloud.shape[2]
    by_level[:, :levels] += by_level[:, levels:-1] * air.humidity[:, Humidity.by_kelvin, :, None]
    by_level[:, levels:-1] *= air.humidity[:, Humidity.by_vapour, :, None]
    by_cloud, by_level = (np.pad(own, ((0, 0), (0, 0), (0, Surface.width))) for own in (by_cloud, by_level))
    by_cloud[:, 0, bands:] = np.column_stack([kelvin, air.humidity[:, Humidity.unbounded, 0]])
    by_level[:, 0, bands:] = np.column_stack([np.ones(len(kelvin)), -saturation_slope(kelvin)])
    by_level[:, [levels, -1], bands + Surface.humidity] = 1
    by_cloud[:, 1 + State.liquid_radius] -= (
        by_cloud[:, 1 + State.liquid_depth] * air.cloud[:, [State.liquid_depth]]
    )
    by_cloud[:, 1 + State.liquid_depth] *= USUAL_RADIUS / np.exp(air.cloud[:, [State.liquid_radius]])
    by_mode = np.einsum("s,sem,seb->smb", guess.doubt[:, Doubt.scale], shapes[guess.kind], by_level[:, :-1])
    return np.hstack([by_cloud, by_level[:, -1:] * guess.doubt[:, Doubt.pressure, None, None], by_mode])
