"""Microwave scenes, and gas absorption after Rosenkranz 1998."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.physics.gas.records import Profile


def layer_means(values: Array) -> Array:
    """Between neighbours along the last axis, by Simpson's rule with a geometric middle."""
    lower, upper = values[..., :-1], values[..., 1:]
    return (lower + upper + 4 * np.sqrt(abs(lower * upper))) / 6


def microwave_absorption(frequency: Array, air: Array, vapour_lines: Array, oxygen_lines: Array) -> Array:
    """m-1 (sample, frequency, 2, level)."""
    f = frequency[:, None]
    theta = 300 / air[:, None, Profile.temperature]
    pressure = air[:, None, Profile.pressure] / 100
    wet = pressure * air[:, None, Profile.h2o]
    dry = pressure - wet
    vapour = (5.43e-10 * dry * theta**3 + 1.8e-8 * wet * theta**7.5) * wet * f**2
    molecules = 3.335e16 * 217 * wet * theta / 300
    for centre, strength, energy, foreign, foreign_exponent, own, own_exponent in vapour_lines:
        width = foreign * dry * theta**foreign_exponent + own * wet * theta**own_exponent
        shape = sum(
            (abs(shift) < 750) * (width / (shift**2 + width**2) - width / (750**2 + width**2))
            for shift in (f - centre, f + centre)
        )
        vapour += (
            3.1831e-5
            * molecules
            * strength
            * theta**2.5
            * np.exp(energy * (1 - theta))
            * shape
            * (f / centre) ** 2
        )
    bars = 1e-3 * (dry + 1.1 * wet) * theta
    oxygen = 1.6e-17 * f**2 * 0.56 * bars / (theta * (f**2 + (0.56 * bars) ** 2))
    for centre, strength, energy, breadth, mixing, its_slope in oxygen_lines:
        coupling = 1 + 1e-3j * pressure * theta**0.8 * (mixing + its_slope * (theta - 1))
        shape = sum((coupling / (breadth * bars + 1j * shift)).real for shift in (f - centre, -f - centre))
        oxygen += strength * np.exp(energy * (1 - theta)) * shape * (f / centre) ** 2
    nitrogen = 6.4e-14 * dry**2 * f**2 * theta**3.55
    return 1e-3 * np.stack([vapour, 5.034e11 / np.pi * oxygen * dry * theta**3 + nitrogen], axis=2)
