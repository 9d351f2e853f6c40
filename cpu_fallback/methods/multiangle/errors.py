"""What the errors that all views share do to a fitted scan, by least squares on finite differences."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.methods.multiangle import records as ma
from ....kernels.methods.multiangle.records import FitKind, MultiangleResult, MultiangleRules, Status
from ....numerics.planck import blackbody
from .model import Window, jacobian, scattering_at


def _effects(
    own: Window, table: Array, shares: Array, kelvin: float, log_depth: float, calibration: float
) -> Array:
    """Of one sigma of each source on the weighed radiances (view, source)."""
    rules, (black, slope) = own.rules, np.ravel(blackbody(own.wavenumber, np.array(kelvin)))
    shapes, has_gas = own.shapes(log_depth, own.rise(kelvin)), own.gas_below > -1
    through, kinds = shapes[:, 1], [scattering_at(kind, own.secant).T for kind in table]
    fixed = rules.background_uncertainty * (rules.fit != FitKind.THREE_PARAMETER)
    sky = np.where(
        has_gas,
        rules.gas_uncertainty * (through * own.background + own.gas_below * (black - own.radiance)),
        fixed * through * own.background,
    )
    ground = (
        np.where(own.ground >= 0, *ma.GROUND_DOUBTS)
        * slope
        * own.scattering(log_depth, kinds[ma.TYPICAL_KIND])[1]
    )
    (along, weight), path = np.polynomial.legendre.leggauss(40), -np.log(through)[:, None]
    tilt = (path * np.exp(-path * (1 + along) / 2)) @ (weight * along / 4)
    particles = ((own.shapes(log_depth, own.rise(kelvin), kind) - shapes) @ [black, 0, 1] for kind in kinds)
    effects = [
        calibration / (1 - own.gas_below * has_gas),
        sky,
        ground,
        rules.cloud_warming_uncertainty * slope * tilt,
        *(change * np.sqrt(share) for change, share in zip(particles, shares, strict=True)),
    ]
    return own.scale[:, None] * np.column_stack(effects)


def _widen(
    wavenumber: Array,
    scan: Array,
    table: Array,
    shares: Array,
    calibration: float,
    rules: MultiangleRules,
    results: Array,
) -> None:
    kelvin, behind = results[[MultiangleResult.cloud_temperature, MultiangleResult.background_temperature]]
    depths, spreads, _ = results[MultiangleResult.width :].reshape(ma.PerWindow.width, -1)
    parts, pull, information = {}, np.zeros(1), np.full(1, 1e-300)
    for k in np.flatnonzero(np.isfinite(depths)):
        own = Window(wavenumber[k], scan[:, k], rules)
        extra = own.black(behind) - own.black(rules.background_temperature) if behind > 50 else 0

        def misfit(x: Array, own: Window = own) -> Array:
            return own.misfit(x[1], own.black(x[0]), own.rise(kelvin), x[2])

        slopes = jacobian(misfit, np.array([kelvin, np.log(depths[k]), extra]))
        parts[k] = slopes, effects = (
            slopes,
            _effects(own, table[:, k], shares, kelvin, np.log(depths[k]), calibration),
        )
        if k == rules.reference_window or rules.fit == FitKind.JOINT:
            free = slopes[:, 1 : 3 if rules.fit == FitKind.THREE_PARAMETER else 2]
            apart = slopes[:, 0] - free @ np.linalg.lstsq(free, slopes[:, 0])[0]
            pull, information = pull + apart @ effects, information + apart @ apart
    warming, inflation = pull / information, np.fmax(results[MultiangleResult.straight_line_misfit], 1)
    for k, (slopes, effects) in parts.items():
        changes = np.linalg.lstsq(slopes[:, 1:2], effects - np.outer(slopes[:, 0], warming))[0]
        spreads[k] = np.hypot(inflation * spreads[k], depths[k] * np.linalg.norm(changes))
    spread = np.hypot(
        inflation * results[MultiangleResult.cloud_temperature_uncertainty], np.linalg.norm(warming)
    )
    results[MultiangleResult.cloud_temperature_uncertainty] = spread
    if not spread <= rules.largest_temperature_uncertainty:
        results[Verdict.status], results[Verdict.width :] = Status.TOO_THIN, np.nan


def add_shared_errors(
    wavenumber: Array,
    scan: Array,
    table: Array,
    shares: Array,
    calibration: Array,
    fit: Array,
    rules: MultiangleRules,
) -> Array:
    results = fit.copy()
    for k in np.flatnonzero(fit[:, Verdict.status] == Status.OK):
        _widen(wavenumber, scan[k], table, shares[k], calibration[k], rules, results[k])
    return results
