"""A cloud's water path and number concentration, from its optical depth and effective radius.

The equations are those of Garrett and Zhao 2013, doi:10.5194/amt-6-1227-2013. The optical depth is the
visible one. The arguments are numbers, or arrays that broadcast together.
"""

import numpy as np

from ..kernels.arrays import Real

_TO_PER_CUBIC_CENTIMETRE = 1e6  # from um-2 m-1


def water_path(optical_depth: Real, effective_radius: Real, density: Real) -> Real:
    """Return the water path in g m-2 by Eq. 10: WP = 2 rho r_e tau / 3.

    The radius is in um, and the density of the water or ice in g cm-3.
    """
    return 2 / 3 * density * effective_radius * optical_depth


def number_concentration(
    water_path: Real, effective_radius: Real, density: Real, thickness: Real, width_factor: Real
) -> Real:
    """Return the number of particles in cm-3 by Eq. 11: N = 3 exp(3 sigma^2) WP / (4 pi rho r_e^3 dH).

    The units are those of `water_path`, and the cloud's thickness dH is in m. `width_factor` is
    exp(3 sigma^2), where sigma is the width of the log-normal size distribution.
    """
    numerator = _TO_PER_CUBIC_CENTIMETRE * 3 * width_factor * water_path
    return numerator / (4 * np.pi * density * effective_radius**3 * thickness)
