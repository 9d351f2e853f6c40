"""What the errors that all views share do to a fitted scan, by the fit's linear response."""

import math

import numpy as np

from ...arrays import Array
from ...codes import Verdict
from ...fields import Codes
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ma
from .model import (
    Shape,
    black_body,
    fill_shape,
    planck_rise,
    polynomial,
    residual_and_growth,
    scattering_term,
    shape_of,
)
from .records import FitKind, MultiangleResult, MultiangleRules, PerWindow, Scattering, Sighting, Status


class _Source(Codes):
    CALIBRATION: int
    SKY: int
    GROUND: int
    GRADIENT: int
    PARTICLES: int  # and one more for each further kind in the table


@formula
def _effect(
    source: int,
    nu: float,
    sighting: Array,
    shape: Array,
    table: Array,
    cloud: tuple[float, float],
    calibration: float,
    rules: MultiangleRules,
    terms: Array,
) -> float:
    """Of one sigma on a radiance. cloud: temperature and depth; table (cosine, Scattering)."""
    (kelvin, depth), below = cloud, sighting[Sighting.gas_below]
    (black, slope), rise = black_body(nu, kelvin), planck_rise(nu, kelvin, rules)
    if source == _Source.CALIBRATION:
        return calibration / (1.0 - below if below > -1.0 else 1.0)
    if source == _Source.SKY:
        behind = shape[Shape.through] * sighting[Sighting.background]
        if below > -1.0:
            return rules.gas_uncertainty * (behind + below * (black - sighting[Sighting.radiance]))
        return 0.0 if rules.fit == FitKind.THREE_PARAMETER else rules.background_uncertainty * behind
    if source == _Source.GRADIENT:  # about the cloud's mean temperature
        path = -math.log(max(shape[Shape.through], 1e-300))
        tilt = (1.0 - shape[Shape.through]) * (1.0 / path - 0.5) - shape[Shape.through]
        return rules.cloud_warming_uncertainty * slope * tilt
    for term in range(Scattering.width):
        terms[term] = scattering_term(table, sighting[Sighting.secant], term)
    if source == _Source.GROUND:
        doubt = ma.GROUND_DOUBTS[0] if sighting[Sighting.ground] >= 0.0 else ma.GROUND_DOUBTS[1]
        return doubt * slope * polynomial(terms, Scattering.reflectance, depth)[0]
    _, _, emissivity, _, behind, _ = shape_of(sighting, terms, depth, rise)
    return black * (emissivity - shape[Shape.emissivity]) + behind - shape[Shape.behind]


@formula
def _response(
    source: int,
    nu: float,
    scan: Array,
    window: int,
    table: Array,
    cloud: tuple[float, float],
    behind: float,
    calibration: float,
    rules: MultiangleRules,
    work: Array,
) -> tuple[float, float, float, float]:
    """The source's pull on the temperature and the information on that; and ln(depth)'s change from the
    source, and per kelvin. `behind` is the background's temperature, if that is fitted.
    """
    black, slope = black_body(nu, cloud[0])
    extra = (
        black_body(nu, behind)[0] - black_body(nu, rules.background_temperature)[0] if behind > 50.0 else 0.0
    )
    fill_shape(scan, window, cloud[1], planck_rise(nu, cloud[0], rules), work)
    dd, de, dp, ee, ep, tt, td, te, tp = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for view in range(scan.shape[2]):
        sighting, shape = scan[:, window, view], work[:, view]
        w, e, t = sighting[Sighting.weight], slope * shape[Shape.emissivity], shape[Shape.through]
        if w > 0.0:
            d = residual_and_growth(scan, window, view, black, extra, work)[1]
            p = _effect(source, nu, sighting, shape, table, cloud, calibration, rules, shape[Shape.width :])
            dd, de, dp, ee, ep = (
                dd + w * d * d,
                de + w * d * e,
                dp + w * d * p,
                ee + w * e * e,
                ep + w * e * p,
            )
            tt, td, te, tp = tt + w * t * t, td + w * t * d, te + w * t * e, tp + w * t * p
    pull, information = ep - de * dp / dd, ee - de * de / dd
    if rules.fit == FitKind.THREE_PARAMETER:
        tt, te, tp = tt - td * td / dd + 1e-300, te - td * de / dd, tp - td * dp / dd
        pull, information = pull - te * tp / tt, information - te * te / tt
    return pull, information, dp / dd, -de / dd


def _plan(
    wavenumber: Array,
    scan: Array,
    table: Array,
    shares: Array,
    calibration: Array,
    fit: Array,
    rules: MultiangleRules,
) -> Plan:
    return Plan(len(fit), (Output(fit.shape),), Output((Shape.width + Scattering.width, scan.shape[3])))


@kernel(_plan, np.float64, precisions={"table": np.float32})
def add_shared_errors(
    item: int,
    scratch: Array,
    wavenumber: Array,
    scan: Array,
    table: Array,
    shares: Array,
    calibration: Array,
    fit: Array,
    rules: MultiangleRules,
    results: Array,
) -> None:
    """`fit_scan`'s results with whole uncertainties. calibration (sample,) is one sigma of radiance, and
    shares (sample, particles) how likely each kind of the table is.

    Views that scatter about the line by more than their noise do so because the cloud varies.
    """
    own, windows = results[item], len(wavenumber)
    for column in range(len(own)):
        own[column] = fit[item, column]
    if own[Verdict.status] != Status.OK:
        return
    kelvin, behind, misfit = (
        own[MultiangleResult.cloud_temperature],
        own[MultiangleResult.background_temperature],
        own[MultiangleResult.straight_line_misfit],
    )
    depths = own[MultiangleResult.width + PerWindow.effective_optical_depth * windows :]
    spreads = own[MultiangleResult.width + PerWindow.effective_optical_depth_uncertainty * windows :]
    inflation = misfit if misfit > 1.0 else 1.0
    variance = (inflation * own[MultiangleResult.cloud_temperature_uncertainty]) ** 2
    for window in range(windows):
        spreads[window] *= inflation
    for source in range(_Source.PARTICLES + len(table)):
        kind = source - _Source.PARTICLES if source >= _Source.PARTICLES else ma.TYPICAL_KIND
        share = shares[item, kind] if source >= _Source.PARTICLES else 1.0
        pull, information = 0.0, 1e-300
        for turn in range(2 * windows if share > 0.0 else 0):  # for the temperature, and then for the depths
            window, is_second = turn % windows, turn >= windows
            counts = is_second or window == rules.reference_window or rules.fit == FitKind.JOINT
            if counts and not math.isnan(depths[window]):
                cloud = kelvin, depths[window]
                found = _response(
                    source,
                    wavenumber[window],
                    scan[item],
                    window,
                    table[kind, window],
                    cloud,
                    behind,
                    calibration[item],
                    rules,
                    scratch,
                )
                if is_second:
                    change = depths[window] * (found[2] + found[3] * pull / information)
                    spreads[window] = math.sqrt(spreads[window] ** 2 + share * change * change)
                else:
                    pull, information = pull + found[0], information + found[1]
        variance += share * (pull / information) ** 2
    own[MultiangleResult.cloud_temperature_uncertainty] = math.sqrt(variance)
    if not variance <= rules.largest_temperature_uncertainty**2:
        own[Verdict.status] = Status.TOO_THIN
        for column in range(Verdict.width, len(own)):
            own[column] = math.nan
