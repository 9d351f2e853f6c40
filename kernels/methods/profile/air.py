"""From a state to the air: the modes on top of the first guess, in hydrostatic balance, below saturation."""

import math

import numpy as np

from ...arrays import Array, Real
from ...constants import SCALE_HEIGHT_PER_KELVIN
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, clamp, exp, f32
from ...maths.records import Progress
from ...physics.gas.records import Profile
from ...runtime.core import Output, Plan, formula, kernel
from . import records as pr
from .records import Doubt, FirstGuess, Humidity, Parameter

_ONSET = f32(pr.SATURATION_ONSET)


@formula
def log_saturation(kelvin: Real) -> Real:
    """ln(Pa) over liquid water (Murphy and Koop 2005, Eq. 10)."""
    log_kelvin, tanh = f32(math.log(kelvin)), ONE - TWO / (ONE + exp(f32(0.083) * (kelvin - f32(218.8))))
    cold = f32(53.878) - f32(1331.22) / kelvin - f32(9.44523) * log_kelvin + f32(0.014025) * kelvin
    return (
        f32(54.842763) - f32(6763.22) / kelvin - f32(4.21) * log_kelvin + f32(0.000367) * kelvin + tanh * cold
    )


@formula
def saturation_slope(kelvin: Real) -> Real:
    return HALF * (log_saturation(kelvin + ONE) - log_saturation(kelvin - ONE))


@formula
def below_saturation(unbounded: Real) -> tuple[Real, Real]:
    """ln(relative humidity), and its slope."""
    if unbounded < -_ONSET:
        return unbounded, ONE
    share = _ONSET / (unbounded + TWO * _ONSET)
    return -_ONSET * share, share * share


@formula
def depth_factor(log_radius: Real) -> Real:
    """From the state's optical depth of the liquid to the true one."""
    return f32(pr.USUAL_RADIUS) * exp(-log_radius)


@formula
def _departure(shape: Array, x: Array) -> Real:
    total = ZERO
    for mode in range(len(shape)):
        total += shape[mode] * x[Parameter.width + mode]
    return total


def _plan_air(
    height: Array, guess: FirstGuess, shapes: Array, state: Array, progress: Array, has_spectrum: Array
) -> Plan:
    samples = len(state)
    outputs = (
        Output(guess.profiles.shape),
        Output((samples, Humidity.width, len(height))),
        Output((samples, Parameter.pressure)),
        Output((samples,), np.int32),
    )
    return Plan(samples, outputs)


@kernel(_plan_air, reorder_sums=True)
def expand_modes(
    item: int,
    scratch: Array,
    height: Array,
    guess: FirstGuess,
    shapes: Array,
    state: Array,
    progress: Array,
    has_spectrum: Array,
    profiles: Array,
    humidity: Array,
    cloud: Array,
    of_spectrum: Array,
) -> None:
    """An `Air`, and the progress of the samples that have a spectrum."""
    x, given, own, shape = state[item], guess.profiles[item], profiles[item], shapes[guess.kind[item]]
    scale, levels = guess.doubt[item, Doubt.scale], len(height)
    rise, below = guess.doubt[item, Doubt.pressure] * x[Parameter.pressure], ZERO
    for level in range(levels):
        kelvin = given[Profile.temperature, level] + scale * _departure(shape[level], x)
        kelvin = clamp(kelvin, f32(150), f32(340))
        thinning = ONE / given[Profile.temperature, level] - ONE / kelvin
        if level:
            rise += (
                (height[level] - height[level - 1]) * (thinning + below) * f32(0.5 / SCALE_HEIGHT_PER_KELVIN)
            )
        pressure, below = given[Profile.pressure, level] * exp(rise), thinning
        saturated = log_saturation(kelvin)
        vapour = f32(math.log(max(given[Profile.h2o, level] * pressure, f32(1e-9))))
        unbounded = vapour - saturated + scale * _departure(shape[levels + level], x)
        bounded, slope = below_saturation(unbounded)
        own[Profile.temperature, level], own[Profile.pressure, level] = kelvin, pressure
        own[Profile.h2o, level] = exp(bounded + saturated) / pressure
        own[Profile.o3, level], own[Profile.co2, level] = given[Profile.o3, level], given[Profile.co2, level]
        humidity[item, Humidity.by_vapour, level], humidity[item, Humidity.unbounded, level] = (
            slope,
            unbounded,
        )
        humidity[item, Humidity.by_kelvin, level] = (
            (ONE - slope) * saturation_slope(kelvin) if slope < ONE else ZERO
        )
    for parameter in range(Parameter.pressure):
        cloud[item, parameter] = x[parameter]
    cloud[item, Parameter.liquid_depth] = x[Parameter.liquid_depth] * depth_factor(x[Parameter.liquid_radius])
    of_spectrum[item] = progress[item] if has_spectrum[item] else Progress.IDLE
