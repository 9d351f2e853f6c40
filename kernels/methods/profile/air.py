"""From a state to the air: the modes on top of the first guess, in hydrostatic balance, below saturation."""

import math

import numpy as np

from ...arrays import Array, OutArray, Real
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, exp, f32
from ...maths.records import Progress
from ...physics.gas.records import Profile
from ...runtime.core import Output, Plan, formula, kernel
from .records import (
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

_ONSET = f32(SATURATION_ONSET)
_HALF_GRAVITY_OVER_GAS_CONSTANT = f32(0.5 / SCALE_HEIGHT_PER_KELVIN)  # K m-1; the half is the trapezoid's


@formula
def log_saturation_pressure(temperature: Real) -> Real:
    """Return ln(vapour pressure / Pa) over liquid water at T in K (Murphy and Koop 2005, Eq. 10).

    ln p = 54.842763 - 6763.22 / T - 4.210 ln T + 0.000367 T
           + tanh(0.0415 (T - 218.8)) (53.878 - 1331.22 / T - 9.44523 ln T + 0.014025 T)
    """
    log_temperature = f32(math.log(temperature))
    tanh = ONE - TWO / (ONE + exp(f32(0.083) * (temperature - f32(218.8))))  # tanh u = 1 - 2 / (1 + e^2u)
    supercooled = (
        f32(53.878)
        - f32(1331.22) / temperature
        - f32(9.44523) * log_temperature
        + f32(0.014025) * temperature
    )
    plain = (
        f32(54.842763)
        - f32(6763.22) / temperature
        - f32(4.21) * log_temperature
        + f32(0.000367) * temperature
    )
    return plain + tanh * supercooled


@formula
def d_log_saturation_d_temperature(temperature: Real) -> Real:
    """Return the derivative of `log_saturation_pressure` in K-1, by a central difference over 2 K."""
    return HALF * (log_saturation_pressure(temperature + ONE) - log_saturation_pressure(temperature - ONE))


@formula
def below_saturation(unbounded: Real) -> tuple[Real, Real]:
    """Hold u = ln(relative humidity) below 0. Return the result, and its derivative in u.

    With c = SATURATION_ONSET, it is u below -c, and -c^2 / (u + 2 c) above, which joins smoothly.
    """
    if unbounded < -_ONSET:
        return unbounded, ONE
    share = _ONSET / (unbounded + TWO * _ONSET)
    return -_ONSET * share, share * share


@formula
def depth_factor(log_radius: Real) -> Real:
    """Return the liquid's true optical depth over the state's. At one water path, it goes as 1 / radius."""
    return f32(USUAL_RADIUS) * exp(-log_radius)


@formula
def _departure(shape: Array, state: Array) -> Real:
    """Return the sum of the modes in one element, whose `shape` (mode,) says what each adds to it."""
    total = ZERO
    for mode in range(len(shape)):
        total += shape[mode] * state[Parameter.width + mode]
    return total


def _plan_expand_modes(height: Array, guess: FirstGuess, state: Array) -> Plan:
    samples = len(state)
    outputs = {
        "profiles": Output(guess.profiles.shape),
        "humidity": Output((samples, Humidity.width, len(height))),
        "cloud": Output((samples, Parameter.pressure)),
        "spectrum_progress": Output((samples,), np.int32),
    }
    return Plan(items=samples, outputs=outputs)


@kernel(_plan_expand_modes, reorder_sums=True)
def expand_modes(
    item: int,
    scratch: Array,
    height: Array,
    guess: FirstGuess,
    shapes: Array,
    state: Array,
    progress: Array,
    has_spectrum: Array,
    profiles: OutArray,
    humidity: OutArray,
    cloud: OutArray,
    spectrum_progress: OutArray,
) -> None:
    """Compute the `Air` that a state stands for. A work item is one sample.

    The modes are added to the first guess's temperature T_0 and ln(vapour). The levels keep their heights,
    so by the hypsometric equation ln(p / p_0) grows upward by (g / R) (1 / T_0 - 1 / T) dz.

    Args:
        height: (level,) in m.
        guess: the first guess.
        shapes: (guess, element, mode), as in `Modes`.
        state: (sample, Parameter and then the modes).
        progress: (sample,), a Progress.
        has_spectrum: (sample,), 1 or 0.

    Outputs:
        profiles: (sample, Profile, level), in K, Pa and mol mol-1.
        humidity: (sample, Humidity, level).
        cloud: (sample, parameter before the pressure), with the liquid's true optical depth.
        spectrum_progress: (sample,), the progress, but IDLE for a sample without a spectrum.
    """
    parameters = state[item]
    guessed = guess.profiles[item]
    air = profiles[item]
    shape = shapes[guess.kind[item]]
    scale = guess.error[item, GuessError.scale]
    levels = len(height)
    log_pressure_ratio = guess.error[item, GuessError.pressure] * parameters[Parameter.pressure]
    thinning_below = ZERO
    for level in range(levels):
        temperature = guessed[Profile.temperature, level] + scale * _departure(shape[level], parameters)
        temperature = clamp(temperature, f32(COLDEST_AIR), f32(WARMEST_AIR))
        thinning = ONE / guessed[Profile.temperature, level] - ONE / temperature  # K-1
        if level > 0:
            thickness = height[level] - height[level - 1]
            log_pressure_ratio += thickness * (thinning + thinning_below) * _HALF_GRAVITY_OVER_GAS_CONSTANT
        pressure = guessed[Profile.pressure, level] * exp(log_pressure_ratio)
        thinning_below = thinning

        log_saturation = log_saturation_pressure(temperature)
        guessed_vapour_pressure = max(guessed[Profile.h2o, level] * pressure, f32(LEAST_VAPOUR_PRESSURE))
        guessed_log_humidity = f32(math.log(guessed_vapour_pressure)) - log_saturation
        unbounded = guessed_log_humidity + scale * _departure(shape[levels + level], parameters)
        log_humidity, d_bounded_d_unbounded = below_saturation(unbounded)

        air[Profile.temperature, level] = temperature
        air[Profile.pressure, level] = pressure
        air[Profile.h2o, level] = exp(log_humidity + log_saturation) / pressure
        air[Profile.o3, level] = guessed[Profile.o3, level]
        air[Profile.co2, level] = guessed[Profile.co2, level]
        humidity[item, Humidity.d_log_vapour_d_element, level] = d_bounded_d_unbounded
        humidity[item, Humidity.unbounded, level] = unbounded
        # As far as the bound holds it, the vapour follows the saturation pressure.
        by_saturation = ZERO
        if d_bounded_d_unbounded < ONE:
            by_saturation = (ONE - d_bounded_d_unbounded) * d_log_saturation_d_temperature(temperature)
        humidity[item, Humidity.d_log_vapour_d_temperature, level] = by_saturation

    for parameter in range(Parameter.pressure):
        cloud[item, parameter] = parameters[parameter]
    to_true_depth = depth_factor(parameters[Parameter.liquid_radius])
    cloud[item, Parameter.liquid_depth] = parameters[Parameter.liquid_depth] * to_true_depth
    spectrum_progress[item] = progress[item] if has_spectrum[item] else Progress.IDLE
