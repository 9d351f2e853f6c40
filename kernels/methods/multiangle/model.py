"""A scan's radiances as Rathke et al. 2002's Eqs. 3 and 4 have them, and what scattering adds."""

import math

from ...arrays import Array, Real
from ...constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO, cos_degrees, f32, lerp
from ...physics.gas.records import Profile, SkyTerm
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ma
from .records import MultiangleRules, Scans, Scattering, Sighting


class Shape(Fields):
    """Rows of a scratch array, over the views. Each growth is a slope in ln(depth)."""

    through: int
    through_growth: int
    emissivity: int  # per B(base)
    emissivity_growth: int
    behind: int  # the radiance from the sky and the ground
    behind_growth: int


@formula
def scattering_term(table: Array, secant: Real, term: int) -> Real:
    """table (cosine, Scattering)."""
    place = (ONE - ONE / secant) / f32(ma.COSINE_STEP)
    node = min(int(place), len(table) - 2)
    return lerp(table[node, term], table[node + 1, term], place - f32(node))


def _plan_scan(scans: Scans, *others: object) -> Plan:
    samples, views, windows = scans.radiance.shape
    return Plan(samples * views, (Output((samples, Sighting.width, windows, views)),))


@kernel(_plan_scan)
def clean_scan(
    item: int,
    scratch: Array,
    scans: Scans,
    sky: Array,
    measured_top: Array,
    table: Array,
    shares: Array,
    rules: MultiangleRules,
    scan: Array,
) -> None:
    """Take the gas below the cloud out, where there is a profile.

    sky (sample, view, window, SkyTerm); table (particles, window, cosine, Scattering), whose kinds
    are blended by `shares` (sample, particles).
    """
    sample, view = divmod(item, scans.radiance.shape[1])
    angle, surface = scans.zenith_angle[sample, view], scans.surface_temperature[sample]
    has_gas = not math.isnan(measured_top[sample, Profile.temperature])
    surface = scans.surface_air_temperature[sample] if has_gas and surface != surface else surface
    for window in range(len(scans.wavenumber)):
        radiance, noise = scans.radiance[sample, view, window], scans.noise[sample, view, window]
        background, seen = planck(scans.wavenumber[window], rules.background_temperature), ONE
        if has_gas:
            terms = sky[sample, view, window]
            seen = terms[SkyTerm.below_transmittance]
            radiance = (radiance - terms[SkyTerm.below_emission]) / seen
            background = terms[SkyTerm.above_view] / seen
        is_there = abs(angle) <= f32(ma.LARGEST_ZENITH_ANGLE) and math.isfinite(radiance + background)
        weight = seen * seen / (noise * noise + rules.radiance_uncertainty * rules.radiance_uncertainty)
        own, secant = scan[sample, :, window, view], ONE / cos_degrees(angle) if is_there else ONE
        own[Sighting.radiance] = radiance if is_there else ZERO
        own[Sighting.background] = background if is_there else ZERO
        own[Sighting.weight] = weight if is_there else ZERO
        own[Sighting.secant] = secant
        own[Sighting.gas_below] = ONE - seen if has_gas and is_there else -ONE
        own[Sighting.ground] = planck(scans.wavenumber[window], surface) if surface == surface else -ONE
        for term in range(Scattering.width):
            own[Sighting.scattering + term] = ZERO
        for kind in range(len(table) if rules.scattering else 0):
            share = shares[sample, kind]
            for term in range(Scattering.width if share > ZERO else 0):
                own[Sighting.scattering + term] += share * scattering_term(table[kind, window], secant, term)


@formula
def black_body(wavenumber: float, kelvin: float) -> tuple[float, float]:
    """The Planck function and its slope, in float64."""
    energy = SECOND_RADIATION_CONSTANT * wavenumber / kelvin
    occupation = 1.0 / (math.exp(energy) - 1.0)
    radiance = FIRST_RADIATION_CONSTANT * wavenumber * wavenumber * wavenumber * occupation
    return radiance, radiance * (1.0 + occupation) * energy / kelvin


@formula
def kelvin_of(wavenumber: float, radiance: float) -> float:
    if not radiance > 1e-6:
        return math.nan
    return (
        SECOND_RADIATION_CONSTANT
        * wavenumber
        / math.log(1.0 + FIRST_RADIATION_CONSTANT * wavenumber * wavenumber * wavenumber / radiance)
    )


@formula
def planck_rise(wavenumber: float, kelvin: float, rules: MultiangleRules) -> float:
    """ln(B top / B base)."""
    if rules.cloud_warming == 0.0:
        return 0.0
    return math.log(
        black_body(wavenumber, kelvin + rules.cloud_warming)[0] / black_body(wavenumber, kelvin)[0]
    )


@formula
def polynomial(terms: Array, first: int, depth: float) -> tuple[float, float]:
    """One quantity of a Scattering, and its slope in ln(depth)."""
    x, value, slope = depth / (depth + ma.HALFWAY_DEPTH), 0.0, 0.0
    for k in range(ma.TERMS - 1, -1, -1):
        value, slope = value * x + terms[first + k], slope * x + value
    return value, slope * x * (1.0 - x)


@formula
def shape_of(
    sighting: Array, terms: Array, depth: float, rise: float
) -> tuple[float, float, float, float, float, float]:
    """A Shape's values for a Sighting, with these terms of a Scattering."""
    longer, its_growth = polynomial(terms, Scattering.lengthening, depth)
    plain = depth * sighting[Sighting.secant]
    path, path_growth = plain * (1.0 + longer), plain * (1.0 + longer + its_growth)
    through = math.exp(-path)
    emissivity, growth, fading = 1.0 - through, path_growth * through, -path_growth * through
    if rise != 0.0:
        x = rise - path if abs(rise - path) > 1e-5 else 1e-5
        mean = math.expm1(x) / x
        emissivity, growth = path * mean, path_growth * (mean - path * (1.0 + x * mean - mean) / x)
    sky, ground = sighting[Sighting.background], sighting[Sighting.ground]
    behind, behind_growth = sky * through, sky * fading
    if sighting[Sighting.gas_below] > -1.0:  # a fixed background is evenly bright
        gain, its_growth = polynomial(terms, Scattering.brightening, depth)
        behind, behind_growth = behind + sky * gain, behind_growth + sky * its_growth
    if ground >= 0.0:
        back, its_growth = polynomial(terms, Scattering.reflectance, depth)
        emissivity, growth = emissivity - back, growth - its_growth
        behind, behind_growth = behind + ground * back, behind_growth + ground * its_growth
    return through, fading, emissivity, growth, behind, behind_growth


@formula
def fill_shape(scan: Array, window: int, depth: float, rise: float, work: Array) -> None:
    for view in range(scan.shape[2]):
        sighting, own = scan[:, window, view], work[:, view]
        through, fading, emissivity, growth, behind, behind_growth = shape_of(
            sighting, sighting[Sighting.scattering :], depth, rise
        )
        own[Shape.through], own[Shape.through_growth] = through, fading
        own[Shape.emissivity], own[Shape.emissivity_growth] = emissivity, growth
        own[Shape.behind], own[Shape.behind_growth] = behind, behind_growth


@formula
def residual_and_growth(
    scan: Array, window: int, view: int, black: float, extra: float, work: Array
) -> tuple[float, float]:
    """After `fill_shape`, for a cloud of radiance `black` and an addition to the background."""
    own = work[:, view]
    modelled = own[Shape.behind] + extra * own[Shape.through] + black * own[Shape.emissivity]
    growth = (
        own[Shape.behind_growth] + extra * own[Shape.through_growth] + black * own[Shape.emissivity_growth]
    )
    return scan[Sighting.radiance, window, view] - modelled, growth
