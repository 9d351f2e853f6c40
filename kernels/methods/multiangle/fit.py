"""The geometric method of Rathke et al. 2002, sections 3.1 and 4.4.

For a given optical depth Eq. 3 is linear in the Planck functions, so the fit is a search in one variable.
"""

import math

import numpy as np

from ...arrays import Array
from ...codes import Verdict
from ...physics.gas.records import Profile
from ...runtime.core import Output, Plan, formula, kernel
from . import records as ma
from .model import Shape, black_body, fill_shape, kelvin_of, planck_rise, residual_and_growth
from .records import FitKind, MultiangleResult, MultiangleRules, PerWindow, Quality, Sighting, Status

_LOWEST, _STEP = math.log(ma.THINNEST), math.log(ma.THICKEST / ma.THINNEST) / ma.DEPTH_STEPS
_GRID = tuple(math.exp(_LOWEST + _STEP * k) for k in range(ma.DEPTH_STEPS + 1))


@formula
def _planck_pair(scan: Array, window: int, fits_background: bool, work: Array) -> tuple[float, float]:
    """The best B(cloud), and the best addition to the background."""
    ee, et, tt, ey, ty = 0.0, 0.0, 0.0, 0.0, 0.0
    for view in range(scan.shape[2]):
        weight, e, t = (
            scan[Sighting.weight, window, view],
            work[Shape.emissivity, view],
            work[Shape.through, view],
        )
        y = scan[Sighting.radiance, window, view] - work[Shape.behind, view]
        ee = ee + weight * e * e
        et = et + weight * e * t
        tt = tt + weight * t * t
        ey = ey + weight * e * y
        ty = ty + weight * t * y
    extra = (ty - et * ey / ee) / (tt - et * et / ee + 1e-300) if fits_background else 0.0
    return (ey - et * extra) / ee, extra


@formula
def _sums(
    scan: Array, window: int, black: float, extra: float, work: Array
) -> tuple[float, float, float, float, float, float]:
    """Weighted products of the residual r and the slopes d in ln(depth) and e in B."""
    rr, rd, re, dd, de, ee = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for view in range(scan.shape[2]):
        weight, e = scan[Sighting.weight, window, view], work[Shape.emissivity, view]
        r, d = residual_and_growth(scan, window, view, black, extra, work)
        rr, rd, re = rr + weight * r * r, rd + weight * r * d, re + weight * r * e
        dd, de, ee = dd + weight * d * d, de + weight * d * e, ee + weight * e * e
    return rr, rd, re, dd, de, ee


@formula
def _profile(
    scan: Array, window: int, depth: float, rise: float, fits_background: bool, work: Array
) -> tuple[float, float, float, float]:
    """With the Planck functions at their best: the cost, its descent in ln(depth), and those two."""
    fill_shape(scan, window, depth, rise, work)
    black, extra = _planck_pair(scan, window, fits_background, work)
    sums = _sums(scan, window, black, extra, work)
    return sums[0], sums[1], black, extra


@formula
def _fit_reference(scan: Array, window: int, rise: float, fits_background: bool, work: Array) -> float:
    """The optical depth of the global minimum: a scan, then regula falsi (Illinois) on the descent."""
    least, best, descent = math.inf, 0, 0.0
    for k in range(ma.DEPTH_STEPS + 1):
        cost, slope, _, _ = _profile(scan, window, _GRID[k], rise, fits_background, work)
        if cost < least:
            least, best, descent = cost, k, slope
    other = best + 1 if descent > 0.0 else best - 1
    if not 0 <= other <= ma.DEPTH_STEPS:
        return _GRID[best]
    a, b = _GRID[other], _GRID[best]
    at_a, at_b = _profile(scan, window, a, rise, fits_background, work)[1], descent
    for _ in range(40 if at_a * at_b < 0.0 else 0):
        c = b - at_b * (b - a) / (at_b - at_a)
        at_c = _profile(scan, window, c, rise, fits_background, work)[1]
        a, at_a = (b, at_b) if at_c * at_b < 0.0 else (a, 0.5 * at_a)
        is_done, b, at_b = abs(c - b) < 1e-7 * c or at_c == 0.0, c, at_c
        if is_done:
            break
    return b


@formula
def _fit_depth(scan: Array, window: int, black: float, rise: float, extra: float, work: Array) -> float:
    """The second step: Gauss-Newton in ln(depth) from Eq. 5's line. NaN if unseen or black."""
    total, weights = 0.0, 0.0
    for view in range(scan.shape[2]):
        weight, secant = scan[Sighting.weight, window, view], scan[Sighting.secant, window, view]
        through = (black - scan[Sighting.radiance, window, view]) / (
            black - scan[Sighting.background, window, view] - extra
        )
        total, weights = total - weight * math.log(min(max(through, 0.01), 0.99)) / secant, weights + weight
    if not weights > 0.0:
        return math.nan
    depth = total / weights
    for _ in range(40):
        fill_shape(scan, window, depth, rise, work)
        sums = _sums(scan, window, black, extra, work)
        step = min(max(sums[1] / sums[3], -0.5), 0.5)
        if abs(step) < 1e-6:
            return depth
        depth *= 1.0 + step
        if depth > ma.THICKEST:
            break
    return math.nan


@formula
def _count_views(scan: Array, window: int) -> tuple[int, int]:
    """The views that are there, and how many of their angles differ."""
    present, distinct = 0, 0
    for view in range(scan.shape[2]):
        if scan[Sighting.weight, window, view] > 0.0:
            present, is_new = present + 1, True
            for other in range(view):
                gap = abs(scan[Sighting.secant, window, view] - scan[Sighting.secant, window, other])
                is_new = is_new and not (
                    scan[Sighting.weight, window, other] > 0.0 and gap < ma.LEAST_SECANT_SPREAD
                )
            distinct += 1 if is_new else 0
    return present, distinct


@formula
def _temperature_information(
    scan: Array, window: int, black: float, extra: float, fits_background: bool, work: Array
) -> float:
    """1 / variance of B(cloud), with the optical depth and perhaps the background free."""
    _, _, _, dd, de, ee = _sums(scan, window, black, extra, work)
    tt, td, te = 1e-300, 0.0, 0.0
    for view in range(scan.shape[2] if fits_background else 0):
        weight, t = scan[Sighting.weight, window, view], work[Shape.through, view]
        d = residual_and_growth(scan, window, view, black, extra, work)[1]
        tt, td, te = tt + weight * t * t, td + weight * t * d, te + weight * t * work[Shape.emissivity, view]
    return ee - te * te / tt - (de - td * te / tt) ** 2 / (dd - td * td / tt + 1e-300)


@formula
def _fit_jointly(
    wavenumber: Array, scan: Array, kelvin: float, rules: MultiangleRules, work: Array
) -> tuple[float, float]:
    """One temperature for all windows, by Gauss-Newton with each window's depth at its best; and its
    variance.
    """
    information = 0.0
    for _ in range(30):
        descent, information = 0.0, 1e-300
        for window in range(len(wavenumber)):
            black, slope = black_body(wavenumber[window], kelvin)
            depth = _fit_depth(scan, window, black, planck_rise(wavenumber[window], kelvin, rules), 0.0, work)
            if not math.isnan(depth):
                _, _, re, dd, de, ee = _sums(scan, window, black, 0.0, work)
                descent, information = descent + slope * re, information + slope * slope * (ee - de * de / dd)
        step = min(max(descent / information, -5.0), 5.0)
        kelvin = max(kelvin + step, 100.0)
        if abs(step) < 1e-4:
            break
    return kelvin, 1.0 / information


@formula
def _fill_window(
    wavenumber: Array,
    scan: Array,
    window: int,
    depth: float,
    kelvin: float,
    variance: float,
    extra: float,
    work: Array,
    own: Array,
) -> float:
    """The depth, its uncertainty with the temperature's in it, and Eq. 8. Returns Eq. 7."""
    black, slope = black_body(wavenumber[window], kelvin)
    _, _, _, dd, de, _ = _sums(scan, window, black, extra, work)
    squares, by_depth, by_kelvin = 0.0, 0.0, 0.0
    for view in range(scan.shape[2]):
        if scan[Sighting.weight, window, view] > 0.0:
            t = work[Shape.through, view]
            r = residual_and_growth(scan, window, view, black, extra, work)[0]
            squares = squares + r * r
            by_depth = by_depth + (t * scan[Sighting.secant, window, view]) ** 2
            by_kelvin = by_kelvin + (1.0 - t) ** 2
    per_window, windows = own[MultiangleResult.width + window :], len(wavenumber)
    relative = math.sqrt(1.0 / dd + (slope * de / dd) ** 2 * variance)
    per_window[PerWindow.effective_optical_depth * windows] = depth
    per_window[PerWindow.effective_optical_depth_uncertainty * windows] = depth * relative
    per_window[PerWindow.optical_depth_inhomogeneity * windows] = math.sqrt(squares / by_depth) / black
    return math.sqrt(squares / by_kelvin) / slope


def _plan_fit(wavenumber: Array, scan: Array, measured_top: Array, rules: MultiangleRules) -> Plan:
    return Plan(
        len(scan),
        (Output((len(scan), MultiangleResult.width + PerWindow.width * len(wavenumber))),),
        Output((Shape.width, scan.shape[3])),
    )


@kernel(_plan_fit, np.float64)
def fit_scan(
    item: int,
    scratch: Array,
    wavenumber: Array,
    scan: Array,
    measured_top: Array,
    rules: MultiangleRules,
    results: Array,
) -> None:
    """scan (sample, Sighting, window, view) -> a MultiangleResult and what follows it; NaN unless OK."""
    own, views, window = results[item], scan[item], rules.reference_window + 0
    for column in range(len(own)):
        own[column] = math.nan
    fits_background = rules.fit == FitKind.THREE_PARAMETER
    (present, distinct), unknowns = _count_views(views, window), 3 if fits_background else 2
    quality = (Quality.FIXED_BACKGROUND if math.isnan(measured_top[item, Profile.temperature]) else 0) + (
        Quality.MISSING_VIEWS if present < scan.shape[3] else 0
    )
    own[Verdict.status] = Status.TOO_FEW_VIEWS
    own[Verdict.quality] = quality + (Quality.HOMOGENEITY_UNTESTED if present <= unknowns else 0)
    if distinct < unknowns:
        return
    nu, kelvin, rise = wavenumber[window], 250.0, 0.0
    depth, cost, black, extra = 0.0, 0.0, 0.0, 0.0
    for _ in range(
        1 if rules.cloud_warming == 0.0 else 4
    ):  # the gradient in B depends a little on the temperature
        rise = planck_rise(nu, kelvin if kelvin > 100.0 else 250.0, rules)
        depth = _fit_reference(views, window, rise, fits_background, scratch)
        cost, _, black, extra = _profile(views, window, depth, rise, fits_background, scratch)
        kelvin = kelvin_of(nu, black)
    line = math.sqrt(cost / (present - unknowns)) if present > unknowns else math.nan
    information = _temperature_information(views, window, black, extra, fits_background, scratch)
    stiffness = _sums(views, window, black, extra, scratch)
    is_black = depth >= _GRID[ma.DEPTH_STEPS] or (
        depth > 2.0 and stiffness[3] - stiffness[4] ** 2 / stiffness[5] < 4.0
    )
    variance = (
        1.0 / (black_body(nu, kelvin)[1] ** 2 * max(information, 1e-300)) if kelvin > 100.0 else math.inf
    )
    if rules.fit == FitKind.JOINT and kelvin > 100.0 and not is_black:
        kelvin, variance = _fit_jointly(wavenumber, views, min(kelvin, 320.0), rules, scratch)
    if line > rules.straight_line_limit:
        own[Verdict.status] = Status.INHOMOGENEOUS
    elif is_black and kelvin > rules.background_temperature + 30.0:
        own[Verdict.status] = Status.OPAQUE
    elif is_black or depth <= _GRID[0] or not variance <= rules.largest_temperature_uncertainty**2:
        own[Verdict.status] = Status.TOO_THIN
    else:
        own[Verdict.status] = (
            Status.OK if rules.coldest <= kelvin <= rules.warmest else Status.IMPLAUSIBLE_TEMPERATURE
        )
    if own[Verdict.status] != Status.OK:
        return
    own[MultiangleResult.cloud_temperature] = kelvin
    own[MultiangleResult.cloud_temperature_uncertainty] = math.sqrt(variance)
    own[MultiangleResult.straight_line_misfit] = line
    behind = (
        kelvin_of(nu, black_body(nu, rules.background_temperature)[0] + extra)
        if fits_background
        else math.nan
    )
    own[MultiangleResult.background_temperature] = behind
    for other in range(len(wavenumber)):
        added = extra if other == window else 0.0
        if fits_background and other != window:
            added = (black_body(wavenumber[other], behind)[0] if behind > 50.0 else 0.0) - black_body(
                wavenumber[other], rules.background_temperature
            )[0]
        found = depth
        if other == window and rules.fit != FitKind.JOINT:
            fill_shape(views, window, depth, rise, scratch)
        else:
            found = _fit_depth(
                views,
                other,
                black_body(wavenumber[other], kelvin)[0],
                planck_rise(wavenumber[other], kelvin, rules),
                added,
                scratch,
            )
        if not math.isnan(found):
            measure = _fill_window(wavenumber, views, other, found, kelvin, variance, added, scratch, own)
            own[MultiangleResult.temperature_inhomogeneity] = (
                measure if other == window else own[MultiangleResult.temperature_inhomogeneity]
            )
