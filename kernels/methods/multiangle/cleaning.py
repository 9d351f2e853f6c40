"""Prepare scans for the fit: take out the gas below the cloud, and look up how the cloud scatters.

Both depart from the paper, which neglects that gas (section 3.1.4) and lets the optical depth stand for all
scattering (section 3.1.1). Without a profile and without scattering, a scan stays as the paper has it.
"""

import math

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import ONE, ZERO, cos_degrees, f32, lerp
from ...physics.gas.records import Profile, SkyTerm
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, formula, kernel
from .records import COSINE_STEP, LARGEST_ZENITH_ANGLE, UNKNOWN, MultiangleRules, Scans, Scattering, Sighting


@formula
def is_usable_angle(zenith_angle: Real) -> bool:
    """Return whether a view at this angle in degrees can be used. One at NaN cannot."""
    return abs(zenith_angle) <= f32(LARGEST_ZENITH_ANGLE)


@formula
def scattering_term(table: Array, secant: Real, term: int) -> Real:
    """Interpolate one column of a table (cosine, Scattering) to a view, linearly in the cosine."""
    position = (ONE - ONE / secant) / f32(COSINE_STEP)
    node = min(int(position), len(table) - 2)
    return lerp(table[node, term], table[node + 1, term], position - f32(node))


@formula
def _add_scattering(tables: Array, shares: Array, secant: Real, terms: Array) -> None:
    """Add the blend of tables (particles, cosine, Scattering) by shares (particles,) to `terms`."""
    for kind in range(len(tables)):
        share = shares[kind]
        if share > ZERO:
            for term in range(Scattering.width):
                terms[term] += share * scattering_term(tables[kind], secant, term)


def _plan_clean_scan(scans: Scans) -> Plan:
    samples, views, windows = scans.radiance.shape
    return Plan(items=samples * views, outputs={"scan": Output((samples, Sighting.width, windows, views))})


@kernel(_plan_clean_scan)
def clean_scan(
    item: int,
    scratch: Array,
    scans: Scans,
    sky: Array,
    measured_top: Array,
    scattering_table: Array,
    shares: Array,
    rules: MultiangleRules,
    scan: OutArray,
) -> None:
    """Find each view's radiance at the cloud's base, with its weight and all else that Eq. 3 needs.

    With a profile, that radiance is (measured - emission) / transmittance, for the gas below the cloud.
    A work item is one view of one sample.

    Args:
        scans: the measurements.
        sky: (sample, view, window, SkyTerm), the gases' radiances in mW m-2 sr-1 cm and transmittances.
            It is read only for samples that have a profile.
        measured_top: (sample, Profile), how high each quantity was measured, in m. A NaN for the
            temperature marks a sample without a profile.
        scattering_table: (particles, window, cosine, Scattering).
        shares: (sample, particles), by which the table's kinds of particles are blended.
        rules: the settings.

    Outputs:
        scan: (sample, Sighting, window, view). A missing view has a weight of 0 and harmless values.
    """
    sample, view = divmod(item, scans.radiance.shape[1])
    zenith_angle = scans.zenith_angle[sample, view]
    has_profile = not math.isnan(measured_top[sample, Profile.temperature])
    ground_temperature = scans.surface_temperature[sample]
    if has_profile and math.isnan(ground_temperature):
        ground_temperature = scans.surface_air_temperature[sample]

    for window in range(len(scans.wavenumber)):
        wavenumber = scans.wavenumber[window]
        radiance = scans.radiance[sample, view, window]
        noise = scans.noise[sample, view, window]
        background = planck(wavenumber, rules.background_temperature)
        gas_transmittance = ONE
        if has_profile:
            gases = sky[sample, view, window]
            gas_transmittance = gases[SkyTerm.below_transmittance]
            radiance = (radiance - gases[SkyTerm.below_emission]) / gas_transmittance
            background = gases[SkyTerm.above_view] / gas_transmittance
        variance = noise * noise + rules.radiance_uncertainty * rules.radiance_uncertainty
        weight = gas_transmittance * gas_transmittance / variance
        is_present = is_usable_angle(zenith_angle) and math.isfinite(radiance + background)
        secant = ONE / cos_degrees(zenith_angle) if is_present else ONE

        sighting = scan[sample, :, window, view]
        sighting[Sighting.radiance] = radiance if is_present else ZERO
        sighting[Sighting.background] = background if is_present else ZERO
        sighting[Sighting.weight] = weight if is_present else ZERO
        sighting[Sighting.secant] = secant
        sighting[Sighting.gas_below] = ONE - gas_transmittance if has_profile and is_present else f32(UNKNOWN)
        if math.isnan(ground_temperature):
            sighting[Sighting.ground] = f32(UNKNOWN)
        else:
            sighting[Sighting.ground] = planck(wavenumber, ground_temperature)

        terms = sighting[Sighting.scattering :]
        for term in range(Scattering.width):
            terms[term] = ZERO
        if rules.scattering:
            _add_scattering(scattering_table[:, window], shares[sample], secant, terms)
