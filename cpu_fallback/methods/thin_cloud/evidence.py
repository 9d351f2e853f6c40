"""What all the clean windows say of a cloud's phase, and what naming one phase may cost."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import ICE_DENSITY, WATER_DENSITY
from ....kernels.inversion.solver_records import NOTABLE_INFLATION
from ....kernels.methods.thin_cloud import records as tc
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Cloud,
    Emitter,
    Quality,
    Scene,
    Status,
    TableAxes,
    ThinCloudRules,
    Window,
    Windows,
)
from ....kernels.physics.cloud import records as cr
from ....kernels.physics.cloud.records import Hypothesis
from ...maths.search import table_values
from ...physics.cloud.phase import below_normal, name_phase
from .bands import model_bands


class _Fit(NamedTuple):
    """Of a linear problem whose unknowns have unit priors; the first two are radius and optical depth."""

    effects: Array  # (sample, window, unknown)
    target: Array
    solution: Array
    covariance: Array
    chi_square: Array


def _linear_fit(effects: list[Array], target: Array) -> _Fit:
    design = np.nan_to_num(np.dstack(effects))
    covariance = np.linalg.inv(np.eye(len(effects)) + design.swapaxes(1, 2) @ design)
    solution = np.einsum("sij,swj,sw->si", covariance, design, np.nan_to_num(target))
    return _Fit(
        design,
        target,
        solution,
        covariance,
        ((target - np.einsum("swi,si->sw", design, solution)) ** 2).sum(axis=1),
    )


class _Windows:
    """As one Emitter would fill them, in units of their noise."""

    def __init__(
        self,
        bands: Bands,
        windows: Windows,
        scene: Scene,
        emitter: Array,
        axes: TableAxes,
        rules: ThinCloudRules,
    ) -> None:
        own, self.table, self.axes = (
            model_bands(bands, scene, emitter, rules, windows.band),
            windows.table[..., : len(windows.band)].swapaxes(3, 4).reshape(*windows.table.shape[:3], -1),
            axes,
        )
        has_gas = np.isfinite(scene.cloud[:, [Cloud.base_height]]) & bool(rules.window_gas)
        is_clean = has_gas & (own.black - own.clear > tc.LEAST_CONTRAST * own.black)
        self.is_used = np.isfinite(own.emissivity) & (
            is_clean | (np.arange(len(windows.band)) < Window.width)
        )
        seen = np.where(self.is_used, own.emissivity, np.nan)
        excess = seen[..., None] - seen[:, windows.neighbours]
        limit = (tc.SPIKE_EMISSIVITY + tc.SPIKE_NOISE * own.noise / abs(own.black - own.clear))[..., None]
        self.is_used &= ~((excess > limit).all(axis=2) | (excess < -limit).all(axis=2))
        self.emissivity = own.emissivity[:, 0]
        self.per_quantity = np.where(self.is_used[..., None], own.per_quantity / own.noise[..., None], 0)
        parts = own.measured - own.clear, own.calibration, own.warmer, own.more_gas
        self.signal, *self.errors = (np.where(self.is_used, part / own.noise, 0) for part in parts)
        self.groups, self.optics_error = (
            np.searchsorted(tc.WINDOW_GROUPS, bands.wavenumber[windows.band]),
            windows.optics_error[:, : len(windows.band)],
        )

    def look_up(self, position: Array, logarithms: Array) -> Array:
        """(Linear, sample, window), with slopes per ln(radius) and ln(optical depth)."""
        axes, steps = self.axes, np.array([self.axes.log_radius_step, self.axes.log_depth_step])
        place = np.clip(
            (logarithms - [axes.log_radius_start, axes.log_depth_start]) / steps,
            0,
            [axes.rows - 1, axes.columns - 1],
        )
        values = table_values(self.table, np.nan_to_num(np.column_stack([position, place])))
        signals = np.einsum(
            "swq,slwq->lsw",
            self.per_quantity,
            values.reshape(*values.shape[:2], *self.per_quantity.shape[1:]),
        )
        return signals / np.array([1, *steps, 1])[:, None, None]

    def fit(self, position: Array, phase: int, guess: Array) -> tuple[_Fit, Array, Array, Array]:
        """The last fit, the logarithms that it gives, and the model and logarithms where it linearised."""
        optics, (calibration, warmer, gas) = self.optics_error[phase] * self.signal, self.errors
        errors = [calibration, warmer, gas * (self.groups > 0), np.hypot(gas, optics) * (self.groups == 0)]
        errors += [optics * (self.groups == own) for own in (1, 3)]
        centre, spread = (
            np.column_stack([0 * guess + np.log(cr.RADII[phase]), guess]),
            np.array([cr.RADIUS_SPREADS[phase], 1]),
        )
        radii = self.axes.log_radius_start + self.axes.log_radius_step * np.array([0, self.axes.rows - 1])
        at = found = centre
        second_mode = self.look_up(position + 2, at)[0] - self.look_up(position, at)[0] if phase else 0 * gas
        for share in (0, 1, *[tc.LATER_STEP] * (tc.EVIDENCE_STEPS - 2)):
            at = at + share * np.clip(found - at, -tc.LONGEST_STEP, tc.LONGEST_STEP)
            model, by_radius, by_depth, by_slice = self.look_up(position, at)
            target = self.signal - model + by_radius * (at - centre)[:, :1] + by_depth * (at - centre)[:, 1:]
            fit = _linear_fit(
                [spread[0] * by_radius, by_depth, *errors, phase * by_slice, second_mode], target
            )
            found = centre + spread * fit.solution[:, :2]
            found[:, 0] = np.clip(found[:, 0], *radii)
        return fit, found, model, at


def _amounts(logarithms: Array, ice: Array | float, density: float) -> Array:
    radius, depth = np.exp(logarithms.T)
    own, other = (1 - ice) * radius, ice * cr.RADII[1]
    return np.column_stack(
        [depth, own + other, depth * (density * own + ICE_DENSITY * other), depth * (1 - ice) / radius**2]
    )


def weigh_phases(
    bands: Bands,
    windows: Windows,
    scene: Scene,
    emitters: Array,
    chances: Array,
    axes: TableAxes,
    rules: ThinCloudRules,
) -> tuple[Array, Array]:
    """The codes and the evidence."""
    wet, frozen, falling = (
        _Windows(bands, windows, scene, own, axes, rules) for own in emitters.swapaxes(0, 1)
    )
    (status, quality, _), (prior, mean, spread) = scene.codes.T, np.moveaxis(chances, 2, 0)
    is_fitted = (
        (status == Status.OK)
        & (wet.emissivity >= rules.clear_emissivity - tc.EMISSIVITY_MARGIN)
        & (wet.emissivity <= rules.opaque_emissivity + tc.EMISSIVITY_MARGIN)
    )
    guess, nodes = np.log(-2 * np.log1p(-np.clip(wet.emissivity, 0.01, 0.99))), len(axes.slice_temperature)
    liquid_slice = np.interp(
        emitters[:, Hypothesis.LIQUID, : Emitter.doubt].mean(axis=1), axes.slice_temperature, range(nodes)
    )
    liquid, as_liquid, model, at = wet.fit(liquid_slice, 0, guess)
    ice, as_ice, _, _ = frozen.fit(np.full(len(guess), nodes), 1, guess)
    typical = np.column_stack([0 * guess + np.log(cr.RADII[1]), at[:, 1]])
    by_ice, mean, spread = (
        falling.look_up(np.full(len(guess), nodes), typical)[0] - model,
        mean[:, -1],
        spread[:, -1],
    )
    mixed = _linear_fit(
        [*np.moveaxis(liquid.effects, 2, 0), spread[:, None] * by_ice], liquid.target - mean[:, None] * by_ice
    )
    one_sigma = mixed.covariance[:, -1] / np.sqrt(mixed.covariance[:, -1, -1:])
    share, share_spread, fits = (
        mean + spread * mixed.solution[:, -1],
        spread * one_sigma[:, -1],
        (liquid, ice, mixed),
    )

    chi_square = np.where(prior > 0, np.column_stack([own.chi_square for own in fits]), np.inf)
    inflation = np.maximum(chi_square.min(axis=1) / wet.is_used.sum(axis=1), 1)
    occam = np.column_stack(
        [np.linalg.slogdet(own.covariance)[1] - (own.solution**2).sum(axis=1) for own in fits]
    )
    log_odds = np.log(prior) + (occam - chi_square / inflation[:, None]) / 2
    log_odds[:, -1] += np.log(below_normal(share / share_spread) * below_normal((1 - share) / share_spread))
    log_odds = np.where(prior > 0, log_odds, -np.inf)
    probability = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    probability /= probability.sum(axis=1, keepdims=True)
    of_ice = probability[:, Hypothesis.ICE] + probability[:, -1] * np.nan_to_num(
        below_normal((share - 0.5) / share_spread)
    )
    is_ice = is_fitted & (of_ice > 0.5) & (prior[:, Hypothesis.ICE] > 0)

    answers = [_amounts(as_liquid, 0, WATER_DENSITY), _amounts(as_ice, 0, ICE_DENSITY)]
    for side in (mixed.solution - one_sigma, mixed.solution + one_sigma):
        logarithms = np.column_stack(
            [np.log(cr.RADII[0]) + cr.RADIUS_SPREADS[0] * side[:, 0], guess + side[:, 1]]
        )
        answers.append(_amounts(logarithms, np.clip(mean + spread * side[:, -1], 0, 1), WATER_DENSITY))
    departures = np.array(answers) / np.where(is_ice[:, None], answers[1], answers[0]) - 1
    weights = (probability[:, [0, 1, 2, 2]] * [1, 1, 0.5, 0.5]).T[..., None]
    doubt = np.where(weights > 0, weights * departures**2, 0).sum(axis=0)
    found = np.where(
        is_fitted[:, None],
        np.column_stack([np.minimum(of_ice, 1), is_ice, inflation, doubt]),
        [0, 0, 1, 0, 0, 0, 0],
    )
    is_limited = (prior[:, : Hypothesis.MIXED].prod(axis=1) == 0) & (not rules.phase)
    cautions = Quality.PHASE_FROM_TEMPERATURE * is_limited + Quality.NOISE_INFLATED * (
        inflation > NOTABLE_INFLATION
    )
    codes = np.column_stack(
        [status, quality + cautions * is_fitted, name_phase(of_ice, rules.phase_evidence) * is_fitted]
    )
    return codes, np.hstack([emitters[np.arange(len(is_ice)), 1 * is_ice], found])
