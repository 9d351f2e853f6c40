"""A cloud's water path and number concentration, from its optical depth and effective radius.

The equations are those of Garrett and Zhao 2013, doi:10.5194/amt-6-1227-2013. The optical depth is the
visible one, for which a particle's extinction efficiency is 2. `gpuret.numerics.bulk` has them in NumPy.
"""

import math

from ...arrays import Real
from ...maths.arithmetic import f32
from ...runtime.core import formula

_TWO_THIRDS = f32(2 / 3)
# The 1 / (2 pi) of `number_concentration`, times the 1e6 that turns um-2 m-1 into cm-3.
_CONCENTRATION_COEFFICIENT = f32(1e6 / (2 * math.pi))


@formula
def water_path(optical_depth: Real, effective_radius: Real, density: Real) -> Real:
    """Return the water path in g m-2 by Eq. 10: WP = 2 rho r_e tau / 3.

    The radius is in um, and the density of the water or ice in g cm-3. All three are float32.
    """
    return _TWO_THIRDS * density * effective_radius * optical_depth


@formula
def number_concentration(
    optical_depth: Real, effective_radius: Real, thickness: Real, width_factor: Real
) -> Real:
    """Return the number of particles in cm-3 by Eq. 11: N = 3 exp(3 sigma^2) WP / (4 pi rho r_e^3 dH).

    With Eq. 10 for WP the density cancels, which leaves N = exp(3 sigma^2) tau / (2 pi r_e^2 dH).
    The radius is in um and the cloud's thickness dH in m. `width_factor` is exp(3 sigma^2), where sigma is
    the width of the log-normal size distribution.
    """
    equal_spheres = _CONCENTRATION_COEFFICIENT * optical_depth / (effective_radius * effective_radius)
    return width_factor / thickness * equal_spheres
