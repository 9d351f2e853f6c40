"""One scattering layer: Di Natale et al. 2017, Eqs. 1 to 7, with its derivatives.

The Eddington equations split into two streams that decay as exp(-+kx) over the way x from base to top.
Written with divided differences of exp, their integrals along the view have none of Eq. 1's poles.
Each term is made just before its use, or a GPU thread's registers would not hold them.
"""

from ...arrays import Real
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, f32
from ...maths.dual import Dual, add, affine, blend, chain, divide, either, exponentials, multiply, subtract
from ...runtime.core import formula
from ...runtime.lanes import select, sqrt

Four = tuple[Dual, Dual, Dual, Dual]
_THREE = f32(3)
# Alone, and of the scattering. It keeps k positive, and the slopes of an empty layer clear of rounding.
_LEAST_ABSORPTION, _LEAST_SHARE = f32(4e-6), f32(1e-5)


@formula
def _near_zero_difference(x: Dual, y: Dual) -> Dual:
    """The divided difference exp[x, y, 0] as a power series."""
    term, by_x, by_y, power, scale = ONE, ZERO, ZERO, ONE, HALF
    total, total_x, total_y = HALF, ZERO, ZERO
    for n in range(1, 11):
        by_x, by_y = term + x[0] * by_x, x[0] * by_y + f32(n) * power
        power, scale = power * y[0], scale * (ONE / f32(n + 2))
        term = x[0] * term + power
        total, total_x, total_y = total + scale * term, total_x + scale * by_x, total_y + scale * by_y
    return blend(total, total_x, x, total_y, y)


@formula
def eddington_layer(
    absorption: Real, scattering: Real, forward: Real, growth: Real, cosine: Real
) -> tuple[Four, Four]:
    """What leaves the base along the view, per unit of: the base's Planck function, the diffuse radiance
    from below, that from above, and the radiance from above along the view. And for diffuse radiance: the
    reflectance, the transmittance, and the emission downward and upward per unit of that Planck function.

    The arguments, which are also the directions of the derivatives, are the absorption and the
    delta-scaled scattering optical depth, the latter times its asymmetry, and ln(B top / B base).
    """
    a = (max(absorption, _LEAST_ABSORPTION + _LEAST_SHARE * scattering), ONE, ZERO, ZERO, ZERO)
    s, m = (scattering, ZERO, ONE, ZERO, ZERO), (forward, ZERO, ZERO, ONE, ZERO)
    rise, secant = (growth, ZERO, ZERO, ZERO, ONE), ONE / cosine
    transport, p = subtract(add(a, s), m), affine(ZERO, secant, add(a, s))
    squared = divide(a, transport)
    root = sqrt(_THREE * squared[0])
    rho = chain(root, f32(1.5) / root, squared)
    k = multiply(rho, transport)

    direct, decay = exponentials(affine(ZERO, -ONE, p))[0], exponentials(affine(ZERO, -ONE, k))[0]
    top = exponentials(rise)[0]
    view_rise, stream_rise = subtract(rise, p), subtract(rise, k)
    at_base, gap = exponentials(stream_rise)[1], subtract(k, p)
    spread = exponentials(affine(ZERO, select(gap[0] > ZERO, -ONE, ONE), gap))[1]
    falling_seen = multiply(either(gap[0] > ZERO, direct, decay), spread)
    is_near = abs(view_rise[0]) < f32(0.25)
    falling_own = either(
        is_near,
        _near_zero_difference(view_rise, chain(max(stream_rise[0], f32(-8)), ONE, stream_rise)),
        divide(
            subtract(multiply(top, falling_seen), at_base),
            chain(select(is_near, ONE, view_rise[0]), ONE, view_rise),
        ),
    )

    isotropic, tilt = affine(ZERO, HALF * secant, s), affine(ZERO, HALF, multiply(m, rho))
    from_rising, from_falling = subtract(isotropic, tilt), add(isotropic, tilt)
    inside, down = multiply(from_falling, falling_own), multiply(from_falling, falling_seen)
    along_view = exponentials(view_rise)[1]
    at_top = multiply(top, exponentials(affine(ZERO, -ONE, add(k, rise)))[1])
    rising_own = divide(subtract(along_view, multiply(direct, at_top)), add(k, p))
    inside = add(multiply(from_rising, rising_own), inside)
    emitted = add(affine(ZERO, secant, multiply(a, along_view)), multiply(k, inside))
    up = multiply(from_rising, exponentials(affine(ZERO, -ONE, add(k, p)))[1])

    entering = _THREE / (f32(1.5) + root)  # 2 / (1 + 2 rho / 3), from the boundary conditions
    gain = chain(entering, -entering * entering / _THREE, rho)
    mirror = affine(-ONE, ONE, gain)
    echo = multiply(mirror, decay)
    determinant = affine(ONE, -ONE, multiply(echo, echo))
    by_base = divide(subtract(up, multiply(echo, down)), determinant)
    by_top = divide(subtract(down, multiply(echo, up)), determinant)
    escaping = multiply(mirror, add(multiply(by_base, at_base), multiply(by_top, at_top)))
    emitted = subtract(emitted, multiply(k, escaping))

    leaving = divide(affine(TWO, -ONE, gain), determinant)  # 1 - mirror, with all the echoes
    transmittance, source = multiply(multiply(gain, decay), leaving), multiply(k, leaving)
    return (emitted, multiply(gain, by_base), multiply(gain, by_top), direct), (
        subtract(mirror, multiply(echo, transmittance)),
        transmittance,
        multiply(source, subtract(at_base, multiply(echo, at_top))),
        multiply(source, subtract(at_top, multiply(echo, at_base))),
    )
