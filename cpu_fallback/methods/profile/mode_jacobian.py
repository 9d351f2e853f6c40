"""From each instrument's derivatives in the levels to one Jacobian in the state, by the chain rule."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.profile.records import (
    Air,
    FirstGuess,
    GuessError,
    Humidity,
    Parameter,
    Seen,
    Surface,
)
from ....kernels.physics.gas.records import Profile
from .air import d_log_saturation_d_temperature, depth_factor


def _in_elements(seen: Seen, air: Air) -> Array:
    """Return an instrument's derivatives in the elements and in ln(pressure), with the vapour bounded."""
    levels = air.humidity.shape[2]
    d_signal_d_level = seen.d_signal_d_level[..., : seen.d_signal_d_cloud.shape[2]]
    d_signal_d_log_vapour = d_signal_d_level[:, levels:-1]
    by_saturation = d_signal_d_log_vapour * air.humidity[:, Humidity.d_log_vapour_d_temperature, :, None]
    by_vapour = d_signal_d_log_vapour * air.humidity[:, Humidity.d_log_vapour_d_element, :, None]
    return np.hstack([d_signal_d_level[:, :levels] + by_saturation, by_vapour, d_signal_d_level[:, -1:]])


def _at_surface(air: Air) -> Seen:
    """Return what the thermometer and the hygrometer see. Its derivatives are already in the elements."""
    samples, _, levels = air.humidity.shape
    temperature = air.profiles[:, Profile.temperature, 0]
    by_cloud = np.zeros((samples, 1 + Parameter.pressure, Surface.width))
    by_cloud[:, 0, Surface.temperature] = temperature
    by_cloud[:, 0, Surface.humidity] = air.humidity[:, Humidity.unbounded, 0]
    d_signal_d_level = np.zeros((samples, 2 * levels + 1, Surface.width))
    d_signal_d_level[:, 0, Surface.temperature] = 1
    # ln(relative humidity) = ln(vapour) + ln(pressure) - ln(saturation pressure)
    d_signal_d_level[:, levels, Surface.humidity] = 1
    d_signal_d_level[:, -1, Surface.humidity] = 1
    d_signal_d_level[:, 0, Surface.humidity] = -d_log_saturation_d_temperature(temperature)
    return Seen(d_signal_d_cloud=by_cloud, d_signal_d_level=d_signal_d_level)


def mode_slopes(infrared: Seen, microwave: Seen, air: Air, guess: FirstGuess, shapes: Array) -> Array:
    """Return the model and its Jacobian (sample, 1 + parameter, band) of spectrum, radiometer and Surface."""
    surface = _at_surface(air)
    by_cloud = np.dstack([infrared.d_signal_d_cloud, microwave.d_signal_d_cloud, surface.d_signal_d_cloud])
    by_air = np.dstack([_in_elements(infrared, air), _in_elements(microwave, air), surface.d_signal_d_level])

    # The instruments' derivatives are in the liquid's true optical depth, which also depends on the radius.
    d_signal_d_true_depth = by_cloud[:, 1 + Parameter.liquid_depth].copy()
    to_true_depth = depth_factor(air.cloud[:, [Parameter.liquid_radius]])
    by_cloud[:, 1 + Parameter.liquid_radius] -= d_signal_d_true_depth * air.cloud[:, [Parameter.liquid_depth]]
    by_cloud[:, 1 + Parameter.liquid_depth] = d_signal_d_true_depth * to_true_depth

    by_pressure = by_air[:, -1:] * guess.error[:, GuessError.pressure, None, None]
    by_mode = np.einsum(
        "s,sem,seb->smb", guess.error[:, GuessError.scale], shapes[guess.kind], by_air[:, :-1]
    )
    return np.hstack([by_cloud, by_pressure, by_mode])
