"""One scattering layer in the Eddington approximation, with its derivatives.

This is Eq. 1 of Di Natale et al. 2017, doi:10.5194/amt-10-825-2017. The paper takes that equation's
coefficients from Deeter and Evans 1998 and does not print them, so they are derived here.
`gpuret.numerics.two_stream` has the same solution in its textbook form.

The layer. Let x run from 0 at the base to 1 at the top. Let tau, omega and g be its delta-scaled optical
depth, single-scattering albedo and asymmetry factor, which are tau_t, omega'' and g'' of the paper's Eq. 7.
The layer is then described by

    a = (1 - omega) tau    `absorption`
    s = omega tau          `scattering`
    m = omega g tau        `forward`
    B(x) = B0 exp(b x)     the Planck function; b is `growth`, which is beta tau of Eq. 2

Step 1: two streams. Eddington takes the radiance as I0(x) + u I1(x), where u is the cosine of its angle from
straight up. The transfer equation then becomes

    dI0/dx = -(a + s - m) I1        dI1/dx = -3 a (I0 - B)

Its eigenvalue is k = sqrt(3 a (a + s - m)), which is the paper's lambda tau. With rho = k / (a + s - m), the
rising stream R = I0 + I1 / rho and the falling stream F = I0 - I1 / rho do not mix inside the layer:

    R(x) = R(0) exp(-k x)       + k Integral from 0 to x of B(y) exp(-k (x - y)) dy
    F(x) = F(1) exp(-k (1 - x)) + k Integral from x to 1 of B(y) exp(-k (y - x)) dy

Step 2: the source function, integrated along the view. The instrument looks up at a zenith angle whose cosine
is mu, through a slant optical depth p = (a + s) / mu. The radiance that leaves the base towards it is

    I(0) = exp(-p) I(1) + Integral from 0 to 1 of J(x) exp(-p x) dx
    J    = a B / mu + s I0 / mu - m I1
         = a B / mu + (s / mu - m rho) R / 2 + (s / mu + m rho) F / 2

Step 3: the boundary conditions. The diffuse radiance that enters is I0 + 2 I1 / 3 at the base, and
I0 - 2 I1 / 3 at the top. These two conditions fix R(0) and F(1).

Why divided differences. J is a sum of exp(b x), exp(k x) and exp(-k x). Integrating each by itself gives the
terms of Eq. 1 with D_b, D_+ and D_-, where the paper has mu = 1 and calls the face x = 0 the top. Those terms
divide by p - b and p - k, and the coefficients D divide by k^2 - b^2. The poles cancel in the sum, but real
clouds lie on and near them, and float32 then keeps no digit. So we leave R and F as the integrals above.
Every integral of step 2 is then a divided difference of the exponential, written exp[...], which has no pole.
`divided_differences.py` defines them.

All quantities are dual numbers, whose four derivatives are in a, s, m and b. Each is made shortly before its
use, or a GPU thread's registers would not hold them.
"""

from typing import NamedTuple

from ...arrays import Real
from ...maths.arithmetic import HALF, ONE, TWO, ZERO, f32
from ...maths.dual import Dual, chain_rule, dual_exp, dual_exprel
from ...runtime.core import formula
from ...runtime.lanes import sqrt
from .divided_differences import difference_of_decays, second_difference
from .records import LEAST_ABSORPTION, LEAST_ABSORPTION_PER_SCATTERING

_THREE = f32(3)
_THREE_HALVES = f32(1.5)
_LEAST_ABSORPTION = f32(LEAST_ABSORPTION)
_LEAST_ABSORPTION_PER_SCATTERING = f32(LEAST_ABSORPTION_PER_SCATTERING)


class ViewResponse(NamedTuple):
    """The radiance that leaves a layer's base along the view, per unit of each of its four sources."""

    emitted: Dual  # per unit of the Planck function at the base
    reflected: Dual  # per unit of the diffuse radiance from below
    diffused: Dual  # per unit of the diffuse radiance from above
    direct: Dual  # per unit of the radiance from above along the view


class DiffuseResponse(NamedTuple):
    """The diffuse radiance that leaves a layer. It reflects and transmits alike from above and below."""

    reflectance: Dual
    transmittance: Dual
    emitted_down: Dual  # from the base, per unit of the Planck function at the base
    emitted_up: Dual  # from the top, also per unit of the Planck function at the base


class LayerResponse(NamedTuple):
    """All that a layer does to radiation. Every number is dimensionless."""

    along_view: ViewResponse
    diffuse: DiffuseResponse


class _Layer(NamedTuple):
    """A layer's optical properties, which are the four variables of the dual numbers."""

    absorption: Dual  # a
    scattering: Dual  # s
    forward: Dual  # m
    growth: Dual  # b


class _Exponentials(NamedTuple):
    """The three exponentials in x of which the solution is made: each one's rate, and its value at x = 1."""

    slant_depth: Dual  # p
    direct: Dual  # exp(-p)
    eigenvalue: Dual  # k
    decay: Dual  # exp(-k)
    growth: Dual  # b
    top_planck: Dual  # exp(b), the Planck function at the top over that at the base


class _Stream(NamedTuple):
    """The integrals of the rising or the falling stream."""

    emission_leaving: Dual  # what the layer's emission adds to it by the face where it ends, per unit k B0
    emission_seen: Dual  # what that emission adds to the view by being scattered, per unit k B0
    start_seen: Dual  # what the stream adds to the view, per unit of its value at the face where it starts


class _Faces(NamedTuple):
    """How the layer's two faces couple the streams."""

    gain: Dual  # the stream that starts at a face, per unit of the diffuse radiance that enters there
    mirror: Dual  # the reflectance that the layer would have if it were infinitely thick
    echo: Dual  # that times exp(-k), for a stream that crosses the layer and is then reflected
    determinant: Dual  # 1 - echo^2; dividing by it sums all the reflections to and fro


@formula
def _as_variables(absorption: Real, scattering: Real, forward: Real, growth: Real) -> _Layer:
    """Make the four properties the variables of the dual numbers, and give the absorption its floor."""
    least_absorption = _LEAST_ABSORPTION + _LEAST_ABSORPTION_PER_SCATTERING * scattering
    return _Layer(
        absorption=Dual(max(absorption, least_absorption), ONE, ZERO, ZERO, ZERO),
        scattering=Dual(scattering, ZERO, ONE, ZERO, ZERO),
        forward=Dual(forward, ZERO, ZERO, ONE, ZERO),
        growth=Dual(growth, ZERO, ZERO, ZERO, ONE),
    )


@formula
def two_streams(layer: _Layer) -> tuple[Dual, Dual]:
    """Step 1: return the eigenvalue k = sqrt(3 a (a + s - m)), and rho = sqrt(3 a / (a + s - m))."""
    transport = layer.absorption + layer.scattering - layer.forward
    absorbed_share = layer.absorption / transport
    root = sqrt(_THREE * absorbed_share.value)
    rho = chain_rule(root, _THREE_HALVES / root, absorbed_share)
    return rho * transport, rho


@formula
def _exponentials(layer: _Layer, eigenvalue: Dual, secant: Real) -> _Exponentials:
    """Evaluate the three exponentials. `secant` is 1 / mu."""
    slant_depth = secant * (layer.absorption + layer.scattering)
    return _Exponentials(
        slant_depth=slant_depth,
        direct=dual_exp(-slant_depth),
        eigenvalue=eigenvalue,
        decay=dual_exp(-eigenvalue),
        growth=layer.growth,
        top_planck=dual_exp(layer.growth),
    )


@formula
def source_function(layer: _Layer, rho: Dual, secant: Real) -> tuple[Dual, Dual]:
    """Step 2: return the weights in J of the rising and the falling stream, (s / mu -+ m rho) / 2."""
    isotropic = HALF * secant * layer.scattering
    anisotropic = HALF * (layer.forward * rho)
    return isotropic - anisotropic, isotropic + anisotropic


@formula
def falling_stream(rates: _Exponentials, weight: Dual) -> _Stream:
    """Step 2: integrate the falling stream F, whose weight in J is given. It holds Eq. 1's term with D_+.

    With x and y from 0 to 1, the three integrals are those of

        exp(b y) exp(-k y)                               = exp[b - k, 0]          for `emission_leaving`
        exp(b y) exp(-k (y - x)) exp(-p x), where y > x  = exp[b - p, b - k, 0]   for `emission_seen`
        exp(-k (1 - x)) exp(-p x)                        = exp[-k, -p]            for `start_seen`
    """
    growth_less_slant_depth = rates.growth - rates.slant_depth
    growth_less_eigenvalue = rates.growth - rates.eigenvalue
    emission_leaving = dual_exprel(growth_less_eigenvalue)
    start_seen = difference_of_decays(
        first=rates.eigenvalue, first_decay=rates.decay, second=rates.slant_depth, second_decay=rates.direct
    )
    emission_seen = second_difference(
        x=growth_less_slant_depth,
        y=growth_less_eigenvalue,
        difference_x_y=rates.top_planck * start_seen,
        difference_y_zero=emission_leaving,
    )
    return _Stream(
        emission_leaving=emission_leaving,
        emission_seen=weight * emission_seen,
        start_seen=weight * start_seen,
    )


@formula
def planck_along_view(rates: _Exponentials) -> Dual:
    """Step 2: return the integral of exp(b x) exp(-p x), which is exp[b - p, 0].

    At the zenith this is (1 - exp(tau (beta - 1))) / (tau (1 - beta)), as in Eq. 1's term with D_b.
    """
    return dual_exprel(rates.growth - rates.slant_depth)


@formula
def rising_stream(rates: _Exponentials, weight: Dual, along_view: Dual) -> _Stream:
    """Step 2: integrate the rising stream R, whose weight in J is given. It holds Eq. 1's term with D_-.

    `along_view` is the result of `planck_along_view`. With x and y from 0 to 1, the integrals are those of

        exp(b y) exp(-k (1 - y))                         = exp[b, -k]             for `emission_leaving`
        exp(b y) exp(-k (x - y)) exp(-p x), where y < x  = exp[0, b - p, -k - p]  for `emission_seen`
        exp(-k x) exp(-p x)                              = exp[-k - p, 0]         for `start_seen`

    The second difference needs no series here, since its divisor k + p is positive.
    """
    emission_leaving = rates.top_planck * dual_exprel(-(rates.eigenvalue + rates.growth))
    both_rates = rates.eigenvalue + rates.slant_depth
    emission_seen = (along_view - rates.direct * emission_leaving) / both_rates
    return _Stream(
        emission_leaving=emission_leaving,
        emission_seen=weight * emission_seen,
        start_seen=weight * dual_exprel(-both_rates),
    )


@formula
def boundary_conditions(rho: Dual, decay: Dual) -> _Faces:
    """Step 3: return the coefficients of the boundary conditions, as the two streams obey them.

    With gain = 2 / (1 + 2 rho / 3) and mirror = gain - 1, the conditions are

        R(0) = gain (diffuse radiance from below) - mirror F(0)
        F(1) = gain (diffuse radiance from above) - mirror R(1)
    """
    gain_value = _THREE / (_THREE_HALVES + rho.value)
    d_gain_d_rho = -gain_value * gain_value / _THREE
    gain = chain_rule(gain_value, d_gain_d_rho, rho)
    mirror = gain - ONE
    echo = mirror * decay
    return _Faces(gain=gain, mirror=mirror, echo=echo, determinant=ONE - echo * echo)


@formula
def view_response(
    rates: _Exponentials, rising: _Stream, falling: _Stream, faces: _Faces, emitted_inside: Dual
) -> ViewResponse:
    """Solve the boundary conditions, and sum the radiance along the view. This completes Eq. 1.

    `emitted_inside` is what the layer would emit along the view if R(0) and F(1) were zero. By step 1, the
    conditions are two equations for those two:

        R(0) + echo F(1) = gain (radiance from below) - mirror k B0 falling.emission_leaving
        F(1) + echo R(0) = gain (radiance from above) - mirror k B0 rising.emission_leaving
    """
    # What the view gains per unit of the right side of the first equation, and of the second.
    seen_from_base = (rising.start_seen - faces.echo * falling.start_seen) / faces.determinant
    seen_from_top = (falling.start_seen - faces.echo * rising.start_seen) / faces.determinant
    emission_at_faces = seen_from_base * falling.emission_leaving + seen_from_top * rising.emission_leaving
    return ViewResponse(
        emitted=emitted_inside - rates.eigenvalue * (faces.mirror * emission_at_faces),
        reflected=faces.gain * seen_from_base,
        diffused=faces.gain * seen_from_top,
        direct=rates.direct,
    )


@formula
def diffuse_response(
    rates: _Exponentials, rising: _Stream, falling: _Stream, faces: _Faces
) -> DiffuseResponse:
    """Return the diffuse radiance that leaves the layer, by which it lights the other layers.

    At the base this is I0 - 2 I1 / 3 = mirror (radiance from below) + (1 - mirror) F(0), and likewise at the
    top. F(0) and R(1) follow from the two equations of `view_response`.
    """
    escaping = (TWO - faces.gain) / faces.determinant  # 1 - mirror, with all the reflections to and fro
    transmittance = faces.gain * rates.decay * escaping
    emission_escaping = rates.eigenvalue * escaping
    return DiffuseResponse(
        reflectance=faces.mirror - faces.echo * transmittance,
        transmittance=transmittance,
        emitted_down=emission_escaping * (falling.emission_leaving - faces.echo * rising.emission_leaving),
        emitted_up=emission_escaping * (rising.emission_leaving - faces.echo * falling.emission_leaving),
    )


@formula
def eddington_layer(
    absorption: Real, scattering: Real, forward: Real, growth: Real, cosine: Real
) -> LayerResponse:
    """Solve one homogeneous layer: Di Natale et al. 2017, Eq. 1, for any zenith angle.

    The derivatives of each result are in the first four arguments, in their order.

    Args:
        absorption: the vertical absorption optical depth, of particles and gas together.
        scattering: the delta-scaled scattering optical depth.
        forward: that times the delta-scaled asymmetry factor.
        growth: ln(Planck function at the top / that at the base).
        cosine: the cosine of the view's zenith angle.
    """
    layer = _as_variables(absorption=absorption, scattering=scattering, forward=forward, growth=growth)
    secant = ONE / cosine
    eigenvalue, rho = two_streams(layer)
    rates = _exponentials(layer, eigenvalue, secant)

    rising_weight, falling_weight = source_function(layer, rho, secant)
    falling = falling_stream(rates, falling_weight)
    along_view = planck_along_view(rates)
    rising = rising_stream(rates, weight=rising_weight, along_view=along_view)
    scattered_emission = rising.emission_seen + falling.emission_seen
    emitted_inside = secant * (layer.absorption * along_view) + eigenvalue * scattered_emission

    faces = boundary_conditions(rho=rho, decay=rates.decay)
    return LayerResponse(
        along_view=view_response(
            rates, rising=rising, falling=falling, faces=faces, emitted_inside=emitted_inside
        ),
        diffuse=diffuse_response(rates, rising=rising, falling=falling, faces=faces),
    )
