"""The geometric method of Rathke et al. 2002, one scan at a time with SciPy."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.methods.multiangle import records as ma
from ....kernels.methods.multiangle.records import (
    FitKind,
    MultiangleResult,
    MultiangleRules,
    Quality,
    Sighting,
    Status,
)
from ....kernels.physics.gas.records import Profile
from ....numerics.planck import blackbody
from .model import Window, jacobian

_LOG_DEPTHS = np.linspace(np.log(ma.THINNEST), np.log(ma.THICKEST), 49)


class _Window(Window):
    def best_planck(self, log_depth: float, rise: float, unknowns: int) -> tuple[float, float, float]:
        """The cost, B(cloud) and the addition to the background."""
        design = self.shapes(log_depth, rise)[:, : unknowns - 1] * self.scale[:, None]
        black, extra = np.append(np.linalg.lstsq(design, -self.misfit(log_depth, 0, rise))[0], 0)[:2]
        return (self.misfit(log_depth, black, rise, extra) ** 2).sum(), black, extra

    def best_depth(self, kelvin: float, extra: float = 0) -> float:
        """ln(depth), or NaN."""
        found = _minimum(
            lambda own: (self.misfit(own, self.black(kelvin), self.rise(kelvin), extra) ** 2).sum(),
            _LOG_DEPTHS - 6,
            _LOG_DEPTHS,
        )
        return found if len(self.scale) and _LOG_DEPTHS[0] - 6 < found < _LOG_DEPTHS[-1] else np.nan


def _minimum(cost: Callable[[float], float], *grids: Array) -> float:
    grid = np.unique(grids)
    best = int(np.argmin([cost(own) for own in grid]))
    found = minimize_scalar(
        cost, bounds=grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]], options={"xatol": 1e-9}
    )
    return (
        found.x
        if 0 < best < len(grid) - 1 or (abs(found.x - grid[best]) > 1e-5 and found.fun < cost(grid[best]))
        else grid[best]
    )


def _fit_jointly(windows: list[_Window], kelvin: float) -> tuple[float, float]:
    windows = [own for own in windows if np.isfinite(own.best_depth(kelvin))]

    def misfit(x: Array) -> Array:
        return np.concatenate(
            [
                own.misfit(depth, own.black(x[0]), own.rise(x[0]))
                for own, depth in zip(windows, x[1:], strict=True)
            ]
        )

    fit = least_squares(
        misfit, [kelvin, *(own.best_depth(kelvin) for own in windows)], xtol=1e-12, ftol=1e-12, gtol=1e-12
    )
    return fit.x[0], np.linalg.pinv(fit.jac.T @ fit.jac)[0, 0]


def _fit_one(windows: list[_Window], rules: MultiangleRules, results: Array) -> int:
    """Fills `results` if all is well, and returns the status."""
    first = windows[rules.reference_window]
    unknowns = 3 if rules.fit == FitKind.THREE_PARAMETER else 2
    kelvin = 250.0
    if 1 + (np.diff(np.sort(first.secant)) >= ma.LEAST_SECANT_SPREAD).sum() < unknowns:
        return Status.TOO_FEW_VIEWS
    for _ in range(4 if rules.cloud_warming else 1):
        rise = first.rise(kelvin if kelvin > 100 else 250)
        log_depth = _minimum(lambda own, rise=rise: first.best_planck(own, rise, unknowns)[0], _LOG_DEPTHS)  # type: ignore[misc]
        cost, black, extra = first.best_planck(log_depth, rise, unknowns)
        kelvin = first.kelvin(black)
    line = np.sqrt(cost / (len(first.scale) - unknowns)) if len(first.scale) > unknowns else np.nan
    slopes = jacobian(lambda x: first.misfit(x[0], x[1], rise, x[2]), np.array([log_depth, black, extra]))

    def information(of: int, free: list[int]) -> float:
        return (
            np.linalg.norm(
                slopes[:, of] - slopes[:, free] @ np.linalg.lstsq(slopes[:, free], slopes[:, of])[0]
            )
            ** 2
        )

    is_black = log_depth >= _LOG_DEPTHS[-1] or (log_depth > np.log(2) and information(0, [1]) < 4)
    variance = 1 / (
        information(1, [0, 2][: unknowns - 1]) * blackbody(first.wavenumber, np.array(kelvin))[1][0] ** 2
    )
    if rules.fit == FitKind.JOINT and kelvin > 100 and not is_black:
        kelvin, variance = _fit_jointly(windows, min(kelvin, 320))
    failures = {
        Status.INHOMOGENEOUS: line > rules.straight_line_limit,
        Status.OPAQUE: is_black and kelvin > rules.background_temperature + 30,
        Status.TOO_THIN: is_black
        or log_depth <= _LOG_DEPTHS[0]
        or not variance <= rules.largest_temperature_uncertainty**2,
        Status.IMPLAUSIBLE_TEMPERATURE: not rules.coldest <= kelvin <= rules.warmest,
    }
    if any(failures.values()):
        return next(status for status, holds in failures.items() if holds)
    behind = first.kelvin(first.black(rules.background_temperature) + extra) if unknowns == 3 else np.nan
    results[MultiangleResult.cloud_temperature : MultiangleResult.temperature_inhomogeneity] = (
        kelvin,
        np.sqrt(variance),
        behind,
        line,
    )
    for number, own in enumerate(windows):
        added = (
            extra
            if own is first or unknowns == 2
            else (own.black(behind) if behind > 50 else 0) - own.black(rules.background_temperature)
        )
        x = np.array(
            [
                log_depth if own is first and rules.fit != FitKind.JOINT else own.best_depth(kelvin, added),
                kelvin,
            ]
        )

        def misfit(x: Array, own: _Window = own, added: float = added) -> Array:
            return own.misfit(x[0], own.black(x[1]), own.rise(kelvin), added)

        (by_depth, by_kelvin), through = jacobian(misfit, x).T, own.shapes(x[0], 0)[:, 1]
        relative = np.sqrt(
            1 / (by_depth @ by_depth) + (by_depth @ by_kelvin / (by_depth @ by_depth)) ** 2 * variance
        )
        size = np.linalg.norm(misfit(x) / own.scale)
        black, slope = np.ravel(blackbody(own.wavenumber, np.array(kelvin)))
        measure = size / np.linalg.norm(through * own.secant) / black  # Eq. 8
        results[MultiangleResult.width + number :: len(windows)] = (
            np.exp(x[0]),
            np.exp(x[0]) * relative,
            measure,
        )
        if own is first:
            results[MultiangleResult.temperature_inhomogeneity] = (
                size / np.linalg.norm(1 - through) / slope
            )  # Eq. 7
    return Status.OK


def fit_scan(wavenumber: Array, scan: Array, measured_top: Array, rules: MultiangleRules) -> Array:
    """A MultiangleResult and what follows it."""
    results = np.full((len(scan), MultiangleResult.width + ma.PerWindow.width * len(wavenumber)), np.nan)
    for own, views in zip(results, scan, strict=True):
        own[Verdict.status] = _fit_one(
            [_Window(nu, views[:, k], rules) for k, nu in enumerate(wavenumber)], rules, own
        )
    present = (scan[:, Sighting.weight, rules.reference_window] > 0).sum(axis=1)
    results[:, Verdict.quality] = Quality.FIXED_BACKGROUND * np.isnan(
        measured_top[:, Profile.temperature]
    ) + Quality.MISSING_VIEWS * (present < scan.shape[3])
    results[:, Verdict.quality] += Quality.HOMOGENEITY_UNTESTED * (
        present <= 2 + (rules.fit == FitKind.THREE_PARAMETER)
    )
    return results
