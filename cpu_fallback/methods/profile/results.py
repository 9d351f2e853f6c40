"""From the estimate of the modes to profiles, with their whole covariance; and to what follows from them."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import BOLTZMANN
from ....kernels.inversion.records import Fits
from ....kernels.inversion.solver_records import NOTABLE_INFLATION, Misfit
from ....kernels.maths.records import Progress
from ....kernels.methods.profile import records as pr
from ....kernels.methods.profile.records import (
    Air,
    Doubt,
    FirstGuess,
    Humidity,
    Level,
    Modes,
    Parameter,
    Quality,
    Status,
)
from ....kernels.physics.gas.records import AMOUNT_UNIT, BLEND_HEIGHT, Profile
from ....kernels.physics.infrared import records as ir
from ....kernels.physics.infrared.records import State
from ....kernels.physics.microwave import records as mw
from ...physics.microwave.gas import layer_means
from .air import below_saturation, saturation_slope

_MODES = np.s_[:, Parameter.width :, Parameter.width :]


def _covariance(guess: FirstGuess, modes: Modes, fits: Fits) -> Array:
    """(sample, element, element)."""
    shape = modes.shape[guess.kind]
    covariance = shape @ fits.covariance[_MODES] @ shape.swapaxes(1, 2) + modes.remainder[guess.kind]
    return guess.doubt[:, Doubt.scale, None, None] ** 2 * covariance


def _thickness(height: Array) -> Array:
    return np.convolve(np.diff(height), [0.5, 0.5])


def describe_levels(
    height: Array, levels: int, air: Air, guess: FirstGuess, modes: Modes, fits: Fits
) -> tuple[Array, Array]:
    """(sample, Level, level), and the averaging kernels' diagonals."""
    unsounded = -np.expm1(
        -2 * np.fmax(np.tile(height, 2) - guess.doubt[:, [Doubt.sounding_top]], 0) / BLEND_HEIGHT
    )
    covariance = _covariance(guess, modes, fits)
    covariance += (unsounded * modes.unsounded)[..., None] * np.eye(2 * len(height))
    pairs = np.einsum("salbl->slab", covariance.reshape(len(covariance), 2, len(height), 2, -1))[:, :levels]

    def spread(by_kelvin: Array, by_vapour: Array, floor: float) -> Array:
        gradient = np.dstack([by_kelvin, by_vapour])
        return np.sqrt(np.maximum(np.einsum("sla,slab,slb->sl", gradient, pairs, gradient), 0) + floor**2)

    signal = (modes.shape[guess.kind] @ fits.averaging[_MODES] * modes.projection[guess.kind]).sum(axis=2)
    signal = signal.reshape(len(signal), 2, -1)[..., :levels]
    kelvin, pressure, vapour = air.profiles[:, : Profile.o3, :levels].swapaxes(0, 1)
    slope, centre = saturation_slope(kelvin), np.minimum(air.humidity[:, Humidity.unbounded, :levels], 0)
    reach = spread(-slope, 1 + 0 * slope, 1e-3)
    chord = (below_saturation(centre + reach)[0] - below_saturation(centre - reach)[0]) / (2 * reach)
    of_vapour = vapour * spread((1 - chord) * slope, chord, pr.VAPOUR_UNCERTAINTY)
    return np.stack(
        [kelvin, spread(1 + 0 * slope, 0 * slope, 0), vapour, of_vapour, pressure], axis=1
    ), signal


def vertical_resolution(height: Array, signal: Array) -> Array:
    edges = height[0] + np.append(0, _thickness(height)[: signal.shape[2]].cumsum())

    def of_profile(own: Array) -> Array:
        below = np.append(0, np.fmax(own, 1e-6).cumsum())
        low = np.maximum((below[1:] + below[:-1]) / 2 - 0.5, 0)
        return np.interp(low + 1, below, edges, right=np.inf) - np.interp(low, below, edges)

    return np.minimum(np.apply_along_axis(of_profile, 2, signal), pr.COARSEST_RESOLUTION)


def _inversion(height: Array, own: Array, covariance: Array) -> list[float]:
    kelvin, is_low = own[Level.air_temperature], height[: own.shape[1]] <= pr.INVERSION_TOP
    top = int(np.nan_to_num(kelvin - np.minimum.accumulate(kelvin))[is_low].argmax())
    base, other = int(np.nan_to_num(kelvin[: top + 1]).argmin()), max(top, 1)
    is_near = (
        is_low
        & (kelvin + own[Level.air_temperature_uncertainty] >= kelvin[top])
        & (np.arange(len(kelvin)) >= base)
    )
    return [
        kelvin[top] - kelvin[base],
        np.sqrt(max(covariance[other, other] + covariance[base, base] - 2 * covariance[base, other], 0)),
        height[top],
        (np.ptp(np.append(height[: len(kelvin)][is_near], height[top])) + _thickness(height)[top]) / 2,
        height[base],
    ]


def describe_column(
    height: Array,
    air: Air,
    guess: FirstGuess,
    modes: Modes,
    fits: Fits,
    by_level: Array,
    signal: Array,
    codes: Array,
    misfit: Array,
    is_reweighed: Array,
    largest_chi_square: float,
) -> Array:
    """(sample, ProfileResult)."""

    def error(gradient: Array, covariance: Array, floor: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("si,sij,sj->s", gradient, covariance, gradient), 0) + floor**2)

    (kelvin, pressure, vapour), (status, quality) = air.profiles[:, : Profile.o3].swapaxes(0, 1), codes.T
    density = ir.WATER_PER_AMOUNT * 1e-4 / (BOLTZMANN * AMOUNT_UNIT) * vapour * pressure / kelvin
    water, covariance = layer_means(density) @ np.diff(height), _covariance(guess, modes, fits)
    by_element = np.hstack(
        [air.humidity[:, Humidity.by_kelvin] - 1 / kelvin, air.humidity[:, Humidity.by_vapour]]
    )
    water_error = error(
        by_element * np.tile(density * _thickness(height), 2), covariance, pr.VAPOUR_UNCERTAINTY * water
    )
    liquid, radius, ice = fits.state[:, : State.ice_radius].T
    factor, of_cloud = (
        pr.USUAL_RADIUS / np.exp(radius),
        fits.covariance[:, : State.ice_radius, : State.ice_radius],
    )
    path, depth = ir.PATH_PER_DEPTH * pr.USUAL_RADIUS * liquid, factor * liquid + ice
    path_error = error(
        np.outer(1 + 0 * path, [ir.PATH_PER_DEPTH * pr.USUAL_RADIUS, 0, 0]),
        of_cloud,
        mw.PATH_UNCERTAINTY * path,
    )
    depth_error = error(
        np.column_stack([factor, -factor * liquid, 1 + 0 * ice]), of_cloud, pr.DEPTH_UNCERTAINTY * depth
    )
    has_spectrum = quality & Quality.NO_SPECTRUM == 0
    is_opaque = has_spectrum & (depth + 2 * depth_error > pr.OPAQUE_DEPTH)
    paths = np.where(is_opaque & (quality & Quality.NO_RADIOMETER > 0), np.nan, [path, path_error])
    depths = np.where(has_spectrum & ~is_opaque, [depth, depth_error], np.nan)
    in_order = (
        (status != Status.OK, status),
        (paths[0] > mw.LARGEST_PATH, Status.RAIN),
        (~(misfit[:, Misfit.chi_square] <= largest_chi_square), Status.POOR_FIT),
        (fits.progress != Progress.CONVERGED, Status.NOT_CONVERGED),
    )
    status = np.select([holds for holds, _ in in_order], [code for _, code in in_order], Status.OK)
    is_inflated = (is_reweighed != 0) | (misfit[:, Misfit.inflation] > NOTABLE_INFLATION)
    cautions = (status == Status.OK) * (
        Quality.OPAQUE_TO_INFRARED * is_opaque + Quality.NOISE_INFLATED * is_inflated
    )
    inversions = [_inversion(height, *own) for own in zip(by_level, covariance, strict=True)]
    return np.column_stack(
        [status, quality + cautions, water, water_error, *paths, *depths, inversions, signal.sum(axis=2)]
    )
