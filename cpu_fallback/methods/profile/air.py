"""From a state to the air: the modes on top of the first guess, in hydrostatic balance, below saturation."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.maths.records import Progress
from ....kernels.methods.profile.records import (
    COLDEST_AIR,
    LEAST_VAPOUR_PRESSURE,
    SATURATION_ONSET,
    USUAL_RADIUS,
    WARMEST_AIR,
    FirstGuess,
    GuessError,
    Humidity,
    Parameter,
)
from ....kernels.physics.gas.records import Profile
from ....numerics.air import saturation_pressure


def d_log_saturation_d_temperature(temperature: Array) -> Array:
    """Return the derivative of ln(saturation pressure) in K-1, by a central difference over 2 K."""
    return np.log(saturation_pressure(temperature + 1) / saturation_pressure(temperature - 1)) / 2


def below_saturation(unbounded: Array) -> tuple[Array, Array]:
    """Hold ln(relative humidity) smoothly below 0. Return the result, and its derivative."""
    share = SATURATION_ONSET / np.maximum(unbounded + 2 * SATURATION_ONSET, SATURATION_ONSET)
    return np.minimum(unbounded, -SATURATION_ONSET * share), share**2


def depth_factor(log_radius: Array) -> Array:
    """Return the liquid's true optical depth over the state's. At one water path, it goes as 1 / radius."""
    return USUAL_RADIUS / np.exp(log_radius)


def expand_modes(
    height: Array, guess: FirstGuess, shapes: Array, state: Array, progress: Array, has_spectrum: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the fields of an `Air`, and the progress of the samples that have a spectrum."""
    scale = guess.error[:, GuessError.scale]
    departure = np.einsum("s,sem,sm->se", scale, shapes[guess.kind], state[:, Parameter.width :])
    warming, moistening = np.split(departure, 2, axis=1)
    guessed_temperature = guess.profiles[:, Profile.temperature]
    temperature = np.clip(guessed_temperature + warming, COLDEST_AIR, WARMEST_AIR)

    # The changes of ln(pressure): by the hypsometric equation, and by the state's own parameter.
    thinning = 1 / guessed_temperature - 1 / temperature
    by_warming = cumulative_trapezoid(thinning, height, initial=0) / SCALE_HEIGHT_PER_KELVIN
    at_surface = guess.error[:, [GuessError.pressure]] * state[:, [Parameter.pressure]]
    pressure = guess.profiles[:, Profile.pressure] * np.exp(by_warming + at_surface)

    saturation = saturation_pressure(temperature)
    guessed_vapour_pressure = np.maximum(guess.profiles[:, Profile.h2o] * pressure, LEAST_VAPOUR_PRESSURE)
    unbounded = np.log(guessed_vapour_pressure / saturation) + moistening
    log_humidity, d_bounded_d_unbounded = below_saturation(unbounded)

    profiles = guess.profiles.copy()
    profiles[:, Profile.temperature] = temperature
    profiles[:, Profile.pressure] = pressure
    profiles[:, Profile.h2o] = saturation / pressure * np.exp(log_humidity)
    humidity = np.empty((len(state), Humidity.width, len(height)))
    humidity[:, Humidity.d_log_vapour_d_element] = d_bounded_d_unbounded
    saturation_slope = d_log_saturation_d_temperature(temperature)
    humidity[:, Humidity.d_log_vapour_d_temperature] = (1 - d_bounded_d_unbounded) * saturation_slope
    humidity[:, Humidity.unbounded] = unbounded
    cloud = state[:, : Parameter.pressure].copy()
    cloud[:, Parameter.liquid_depth] *= depth_factor(cloud[:, Parameter.liquid_radius])
    return profiles, humidity, cloud, np.where(has_spectrum, progress, Progress.IDLE)
