"""From a state to the air: the modes on top of the first guess, in hydrostatic balance, below saturation."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ....kernels.arrays import Array
from ....kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ....kernels.maths.records import Progress
from ....kernels.methods.profile.records import SATURATION_ONSET, USUAL_RADIUS, Doubt, FirstGuess, Parameter
from ....kernels.physics.gas.records import Profile
from ....numerics.air import saturation_pressure


def saturation_slope(kelvin: Array) -> Array:
    return np.log(saturation_pressure(kelvin + 1) / saturation_pressure(kelvin - 1)) / 2


def below_saturation(unbounded: Array) -> tuple[Array, Array]:
    """ln(relative humidity), and its slope."""
    share = SATURATION_ONSET / np.maximum(unbounded + 2 * SATURATION_ONSET, SATURATION_ONSET)
    return np.minimum(unbounded, -SATURATION_ONSET * share), share**2


def expand_modes(
    height: Array, guess: FirstGuess, shapes: Array, state: Array, progress: Array, has_spectrum: Array
) -> tuple[Array, ...]:
    """An `Air`, and the progress of the samples that have a spectrum."""
    departure = np.einsum(
        "s,sem,sm->se", guess.doubt[:, Doubt.scale], shapes[guess.kind], state[:, Parameter.width :]
    )
    profiles, (warming, moistening) = guess.profiles.copy(), np.split(departure, 2, axis=1)
    kelvin = np.clip(profiles[:, Profile.temperature] + warming, 150, 340)
    rise = cumulative_trapezoid(1 / profiles[:, Profile.temperature] - 1 / kelvin, height, initial=0)
    pressure = profiles[:, Profile.pressure] * np.exp(
        rise / SCALE_HEIGHT_PER_KELVIN + guess.doubt[:, [Doubt.pressure]] * state[:, [Parameter.pressure]]
    )
    saturated = saturation_pressure(kelvin)
    unbounded = np.log(np.maximum(profiles[:, Profile.h2o] * pressure, 1e-9) / saturated) + moistening
    bounded, slope = below_saturation(unbounded)
    vapour = saturated / pressure * np.exp(bounded)
    profiles[:, Profile.temperature], profiles[:, Profile.pressure], profiles[:, Profile.h2o] = (
        kelvin,
        pressure,
        vapour,
    )
    cloud = state[:, : Parameter.pressure].copy()
    cloud[:, Parameter.liquid_depth] *= USUAL_RADIUS / np.exp(cloud[:, Parameter.liquid_radius])
    humidity = np.stack([slope, (1 - slope) * saturation_slope(kelvin), unbounded], axis=1)
    return profiles, humidity, cloud, np.where(has_spectrum, progress, Progress.IDLE)
