"""Before the solver: what is known of a cloud, the problem that it poses, and a first guess."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion import records as er
from ...kernels.inversion.records import EstimationRules, Given, Prior, Quality, Spectrum, Status
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import THIN_LAYER, Chance, Hypothesis
from ...kernels.physics.gas.records import DEFAULT_BASE_HEIGHT, LOWEST_SOUNDING_TOP, Profile
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Form, Sky, State, Summary, View
from ...numerics.planck import blackbody, brightness_temperature
from ..physics.infrared.surroundings import clear_and_black

DEPTHS, RADII = [State.liquid_depth, State.ice_depth], [State.liquid_radius, State.ice_radius]


def describe_view(
    profiles: Array, measured_top: Array, given: Given, cautions: int, default_thickness: float
) -> tuple[Array, Array]:
    """`view` (sample, View) and the first `codes`."""
    has_base = np.isfinite(given.cloud_base_height)
    thickness = given.cloud_top_height - given.cloud_base_height
    base = np.where(has_base, given.cloud_base_height, DEFAULT_BASE_HEIGHT)
    needed = np.maximum(LOWEST_SOUNDING_TOP, base)
    reach = measured_top[:, [Profile.temperature, Profile.h2o]].min(axis=1)
    sounded = (
        (reach >= needed) & (measured_top[:, Profile.pressure] >= 0) & ~(given.sounding_top_height < needed)
    )
    quality = cautions + Quality.NO_CLOUD_TOP * ~(thickness > 0) + Quality.RETRIEVED_CLOUD_BASE * ~has_base
    quality += Quality.STANDARD_ATMOSPHERE * ~sounded + Quality.SEVERAL_CLOUD_LAYERS * (
        given.cloud_layers > 1
    )
    is_missing = np.isnan(measured_top[:, Profile.temperature] + given.zenith_angle)
    status = np.select(
        [is_missing, abs(given.zenith_angle) > ir.LARGEST_ZENITH_ANGLE],
        [Status.MISSING_INPUT, Status.VIEW_TOO_LOW],
        Status.OK,
    )
    thickness = np.select([thickness > 0, has_base], [thickness, default_thickness], THIN_LAYER)
    cosine = np.where(status == Status.OK, np.cos(np.radians(given.zenith_angle)), 1)
    surface = np.where(
        np.isnan(given.surface_temperature), profiles[:, Profile.temperature, 0], given.surface_temperature
    )
    return np.column_stack([base, thickness, cosine, surface]), np.column_stack([status, quality])


def _main_kelvin(sky: Sky) -> Array:
    return sky.summary[:, 0, [Summary.base_temperature + sky.main, Summary.top_temperature + sky.main]].mean(
        axis=1
    )


def _signals(spectrum: Spectrum, sky: Sky) -> tuple[Array, Array]:
    """Above the clear sky: the measurement's, and a black cloud's."""
    clear, black = clear_and_black(spectrum.wavenumber, sky.around, _main_kelvin(sky))
    return _spread(spectrum.radiance, len(clear)) - clear, black - clear


def _spread(values: Array, rows: int) -> Array:
    return np.repeat(values, rows // len(values), axis=0)


def _window_emissivity(spectrum: Spectrum, sky: Sky) -> Array:
    signal, contrast = _signals(spectrum, sky)
    weight = np.where(abs(spectrum.wavenumber - 900) < 100, 1, 1e-4) * np.isfinite(signal) * contrast
    return np.nansum(weight * signal, axis=1) / (1e-20 + (weight * contrast).sum(axis=1))


def _absorption_depth(emissivity: Array) -> Array:
    return -np.log1p(-np.clip(emissivity, 0.005, 0.98))


def band_errors(spectrum: Spectrum, sky: Sky, rules: EstimationRules) -> tuple[Array, Array]:
    kelvin = brightness_temperature(spectrum.wavenumber, np.maximum(spectrum.radiance, 1))
    slope = np.stack(
        [blackbody(spectrum.wavenumber[[band]], own)[1][:, 0] for band, own in enumerate(kelvin.T)], axis=1
    )
    variance = (
        rules.measurement_noise * spectrum.noise**2
        + (rules.kelvin_uncertainty * slope) ** 2
        + rules.radiance_uncertainty**2
    )
    signal, contrast = _signals(spectrum, sky)
    depth = _absorption_depth(signal / np.maximum(contrast, 1e-3))
    by_depth = contrast * depth * np.exp(-depth)
    variance = variance + (spectrum.optics_noise * by_depth) ** 2
    return np.nan_to_num(1 / variance), np.nan_to_num(by_depth + 0 * variance)


def pose_problem(
    spectrum: Spectrum,
    sky: Sky,
    view: Array,
    codes: Array,
    chances: Array,
    prior: Prior,
    spread: Array,
    form: Array,
    rules: EstimationRules,
) -> tuple[Array, ...]:
    """Weights, the signal, the prior's mean, the two bounds, `split`, `codes` and `progress`."""
    (status, quality), fits = codes.T, len(prior.hypotheses)
    probability, ice, doubt = chances[:, prior.hypotheses].reshape(-1, Chance.width).T
    has_base, emissivity = quality & Quality.RETRIEVED_CLOUD_BASE == 0, _window_emissivity(spectrum, sky)
    in_order = (
        (status != Status.OK, status),
        (np.isfinite(spectrum.radiance).sum(axis=1) < rules.least_bands, Status.MISSING_INPUT),
        (emissivity <= -0.25, Status.POOR_FIT),
        (
            emissivity < np.where(has_base, rules.clear_emissivity, max(rules.clear_emissivity, 0.05)),
            Status.CLEAR,
        ),
        (~has_base & (not rules.retrieves_base), Status.MISSING_INPUT),
        (has_base & (emissivity > rules.opaque_emissivity), Status.OPAQUE),
    )
    status = np.select([holds for holds, _ in in_order], [code for _, code in in_order], Status.OK)
    values = np.tile(np.array(prior[:3])[:, None], (1, len(view), 1))
    values[:, has_base, State.base] = view[has_base, View.base]
    values[1:, :, ir.FIRST_ADJUSTMENT : -Form.width] = np.multiply.outer([-1, 1], rules.prior_bound * spread)
    values[..., -Form.width :] += form
    clear, black = clear_and_black(spectrum.wavenumber, sky.around, _main_kelvin(sky))
    is_open = (spectrum.wavenumber < er.VAPOUR_LINES) & (black - clear > er.LEAST_CONTRAST * black)
    sees_lines = (is_open & np.isfinite(spectrum.radiance)).any(axis=1)
    values[1:, :, -Form.width - rules.held_vapour : -Form.width] *= np.reshape(sees_lines, (-1, 1))
    values[
        1:,
        ~(emissivity > er.THICK_EMISSIVITY),
        ir.FIRST_ADJUSTMENT : ir.FIRST_ADJUSTMENT + rules.held_temperature,
    ] = 0
    mean, lower, upper = np.repeat(values, fits, axis=1)
    mean[:, DEPTHS] *= np.column_stack([1 - ice, ice])
    of_ice = [
        State.ice_depth,
        State.ice_radius,
        *(own - Form.width for own in range(Form.width) if own != Form.lift),
    ]
    for is_absent, columns in ((ice == 0, of_ice), (ice == 1, [State.liquid_depth, State.liquid_radius])):
        fixed = np.ix_(is_absent, columns)
        lower[fixed] = upper[fixed] = mean[fixed]
    doubt = doubt * np.repeat(2 * view[:, View.cosine] * _absorption_depth(emissivity), fits)
    least = np.tile(rules.least_prior * (prior.hypotheses == Hypothesis.ICE), len(view))
    is_run = np.repeat(status == Status.OK, fits) & ((probability > least) | (fits == 1))
    is_limited = (chances[:, Hypothesis.MIXED, Chance.probability] == 0) & (fits > 1)
    return (
        *band_errors(spectrum, sky, rules),
        mean,
        lower,
        upper,
        np.where(doubt > 0, doubt**-2, 0),
        np.column_stack([status, quality + Quality.PHASE_FROM_TEMPERATURE * is_limited]),
        np.where(is_run, Progress.RUNNING, Progress.IDLE),
    )


def optics_error(signal: Array, shares: Array, state: Array) -> Array:
    ice = state[:, State.ice_depth] / np.maximum(state[:, DEPTHS].sum(axis=1), 1e-9)
    return _spread(signal, len(state)) * (np.column_stack([1 - ice, ice]) @ shares)


def prior_precision(seasonal: Array, season: Array, mean: Array, split: Array) -> Array:
    across = np.zeros(mean.shape)
    across[:, DEPTHS] = mean[:, DEPTHS[::-1]] * [-1, 1] / mean[:, DEPTHS].sum(axis=1, keepdims=True)
    return seasonal[_spread(season, len(mean))] + np.einsum("s,si,sj->sij", split, across, across)


def first_guess(
    spectrum: Spectrum, sky: Sky, view: Array, mean: Array, lower: Array, upper: Array, probe: Array
) -> Array:
    """(row, parameter)."""
    depth = _spread(_absorption_depth(_window_emissivity(spectrum, sky)), len(mean)) * _spread(
        view[:, View.cosine], len(mean)
    )
    guess = mean.copy()
    guess[:, : State.width] = probe
    guess[:, DEPTHS] = mean[:, DEPTHS] * (depth / np.maximum(mean[:, DEPTHS] @ probe[DEPTHS], 0.1))[:, None]
    return np.clip(guess, lower, upper)
