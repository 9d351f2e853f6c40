"""Longwave flux from radiances at a few angles: Rathke et al. 2002, section 4.4."""

import math

import numpy as np

from ...arrays import Array, Real
from ...codes import Verdict
from ...maths.arithmetic import NAN, ONE, ZERO, clamp, cos_degrees, f32
from ...maths.records import Progress
from ...physics.gas.atmosphere import temperature_at
from ...physics.gas.records import Profile
from ...physics.infrared import records as ir
from ...physics.infrared.records import Form, State, View
from ...physics.optics.planck import inverse_planck, planck
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ma
from .records import FluxCloud, MultiangleResult, Sighting, Status, Wide


@formula
def _brightest(wide: Wide, sample: int) -> Real:
    """K, of any band in any view."""
    kelvin = ZERO
    for view in range(wide.radiance.shape[1]):
        for band in range(len(wide.wavenumber)):
            own = inverse_planck(wide.wavenumber[band], wide.radiance[sample, view, band])
            kelvin = own if own > kelvin else kelvin
    return kelvin


@formula
def _mean_depth(sightings: Array, black: Real) -> Real:
    """Of the views (Sighting, view) taken singly, by Eq. 3."""
    total, count = ZERO, ZERO
    for view in range(sightings.shape[1]):
        own = sightings[:, view]
        if own[Sighting.weight] > ZERO:
            through = (black - own[Sighting.radiance]) / (black - own[Sighting.background])
            total -= f32(math.log(clamp(through, f32(1e-3), ONE))) / own[Sighting.secant]
            count += ONE
    return total / count


def _plan_state(height: Array, profiles: Array, *others: object) -> Plan:
    samples = len(profiles)
    return Plan(
        samples, (Output((samples, ir.FIRST_ADJUSTMENT + 1 + Form.width)), Output((samples,), np.int32))
    )


@kernel(_plan_state)
def flux_state(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    view: Array,
    fit: Array,
    scan: Array,
    wide: Wide,
    cloud: FluxCloud,
    state: Array,
    progress: Array,
) -> None:
    """The forward model's state for the conversion factors. A standard atmosphere is warmed to the cloud.

    Where the fit has failed the cloud is as warm as the air, and as thick as its views are on average.
    """
    status, is_own = fit[item, Verdict.status], math.isnan(cloud.optical_depth)
    air, is_standard = (
        temperature_at(height, profiles[item], view[item, View.base]),
        math.isnan(measured_top[item, Profile.temperature]),
    )
    kelvin, depth = (
        fit[item, MultiangleResult.cloud_temperature],
        fit[item, MultiangleResult.width + cloud.window],
    )
    if status != f32(Status.OK):
        kelvin = _brightest(wide, item) if is_standard else air
        kelvin = kelvin if cloud.sees_air or status == f32(Status.OPAQUE) else max(kelvin, air)
        depth = _mean_depth(scan[item, :, cloud.window], planck(cloud.wavenumber, kelvin))
        depth = NAN if status == f32(Status.OPAQUE) else depth
    depth = depth / cloud.absorption if is_own else cloud.optical_depth
    own = state[item]
    for i in range(Form.width):
        own[ir.FIRST_ADJUSTMENT + 1 + i] = ZERO
    own[State.liquid_depth] = depth if depth >= ZERO else f32(ma.THICKEST)
    own[State.ice_depth] = ZERO
    own[State.base] = view[item, View.base]
    own[State.liquid_radius] = own[State.ice_radius] = cloud.log_radius
    own[ir.FIRST_ADJUSTMENT] = clamp(kelvin - air, f32(-60), f32(60)) if is_own and is_standard else ZERO
    progress[item] = Progress.IDLE if status == f32(Status.TOO_FEW_VIEWS) else Progress.RUNNING


@kernel(lambda angle: Plan(angle.size, (Output(angle.shape),)))
def view_cosines(item: int, scratch: Array, angle: Array, cosine: Array) -> None:
    """(sample, view); 1 for a missing view."""
    sample, view = divmod(item, angle.shape[1])
    cosine[sample, view] = (
        cos_degrees(angle[sample, view]) if abs(angle[sample, view]) <= f32(ma.LARGEST_ZENITH_ANGLE) else ONE
    )


def _plan_flux(wide: Wide, angle: Array, *others: object) -> Plan:
    return Plan(len(angle), (Output((len(angle), 2 + angle.shape[1])),))


@kernel(_plan_flux)
def convert_to_flux(
    item: int,
    scratch: Array,
    wide: Wide,
    angle: Array,
    modelled: Array,
    quadrature: Array,
    calibration: Array,
    flux: Array,
) -> None:
    """Eqs. 9 to 11 in W m-2: from all views, its uncertainty, and from each view.

    modelled (sample, angle, band) is at the views, and then at the quadrature's angles.
    """
    views, each = angle.shape[1], flux[item, 2:]
    count, total, gain, noise, excess, mismatch = ZERO, ZERO, ZERO, ZERO, ZERO, ZERO
    for view in range(views):
        own, own_gain, own_noise, plain, missed = ZERO, ZERO, ZERO, ZERO, ZERO
        for band in range(len(wide.width)):
            hemisphere, scale = ZERO, f32(1e-3 * math.pi) * wide.width[band]
            for k in range(len(quadrature)):
                hemisphere += quadrature[k] * modelled[item, views + k, band]
            seen, expected = wide.radiance[item, view, band], modelled[item, view, band]
            factor = scale * hemisphere / expected
            own, own_gain, plain = own + factor * seen, own_gain + factor, plain + scale * seen
            own_noise += factor * factor * wide.noise[item, view, band] * wide.noise[item, view, band]
            missed += scale * seen * (seen - expected) / max(seen, expected)
        is_there = math.isfinite(own) and abs(angle[item, view]) <= f32(ma.LARGEST_ZENITH_ANGLE)
        each[view] = own if is_there else NAN
        if is_there:
            count, total, gain, noise = count + ONE, total + own, gain + own_gain, noise + own_noise
            excess, mismatch = excess + own - plain, mismatch + missed
    mean, squares = total / count if count > ZERO else NAN, ZERO
    for view in range(views):
        squares += (each[view] - mean) * (each[view] - mean) if each[view] == each[view] else ZERO
    variance = noise
    for error in (calibration[item] * gain, f32(ma.FACTOR_DOUBT) * excess, f32(ma.MISMATCH_DOUBT) * mismatch):
        variance += error * error
    # The views sample an uneven sky. So few give Student's wider interval, here n / (n - 1) times as wide.
    sampling = squares * count / ((count - ONE) * (count - ONE) * (count - ONE))
    flux[item, 0] = mean if count > ONE else NAN
    flux[item, 1] = f32(math.sqrt(variance / (count * count) + sampling)) if count > ONE else NAN
