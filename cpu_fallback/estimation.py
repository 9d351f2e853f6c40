"""Around the solver: what is known of a cloud beforehand, and what its state says afterwards."""

import numpy as np

from ..kernels import estimation_records as er
from ..kernels import gas_records as gr
from ..kernels import thin_cloud_records as tc
from ..kernels.estimation_records import Given, Prior, Rules, Spectrum
from ..kernels.records import FREEZING_POINT, ICE_DENSITY, WATER_DENSITY, Array
from .gas_slopes import adjustment_shares
from .planck import blackbody, brightness_temperature

_DEPTHS, _RADII = [er.LIQUID_DEPTH, er.ICE_DEPTH], [er.LIQUID_RADIUS, er.ICE_RADIUS]


def describe_view(profiles: Array, measured_top: Array, given: Given, rules: Rules) -> tuple[Array, Array]:
    """`view` (sample, 4) and the first `codes`."""
    has_base, thickness = (
        np.isfinite(given.cloud_base_height),
        given.cloud_top_height - given.cloud_base_height,
    )
    base = np.where(has_base, given.cloud_base_height, tc.DEFAULT_BASE_HEIGHT)
    needed, reach = (
        np.maximum(tc.LOWEST_SOUNDING_TOP, base),
        measured_top[:, [gr.TEMPERATURE, gr.H2O]].min(axis=1),
    )
    sounded = (reach >= needed) & (measured_top[:, gr.PRESSURE] >= 0) & ~(given.sounding_top_height < needed)
    quality = rules.cautions + er.NO_CLOUD_TOP * ~(thickness > 0) + er.RETRIEVED_CLOUD_BASE * ~has_base
    quality += er.STANDARD_ATMOSPHERE * ~sounded + er.SEVERAL_CLOUD_LAYERS * (given.cloud_layers > 1)
    is_missing = np.isnan(measured_top[:, gr.TEMPERATURE] + given.zenith_angle)
    status = np.select(
        [is_missing, abs(given.zenith_angle) > er.LARGEST_ZENITH_ANGLE],
        [er.MISSING_INPUT, er.VIEW_TOO_LOW],
        er.OK,
    )
    thickness = np.select([thickness > 0, has_base], [thickness, rules.default_thickness], er.THIN_LAYER)
    cosine = np.where(status == er.OK, np.cos(np.radians(given.zenith_angle)), 1)
    surface = np.where(
        np.isnan(given.surface_temperature), profiles[:, gr.TEMPERATURE, 0], given.surface_temperature
    )
    return np.column_stack([base, thickness, cosine, surface]), np.column_stack([status, quality])


def _clear_and_black(wavenumber: Array, sky: Array, summary: Array) -> tuple[Array, Array]:
    below, black = sky[..., gr.BELOW_EMISSION], blackbody(wavenumber, summary[:, 0, :2].mean(axis=1))[0]
    return below + sky[..., gr.ABOVE_VIEW], below + sky[..., gr.BELOW_TRANSMITTANCE] * black


def _window_emissivity(spectrum: Spectrum, sky: Array, summary: Array) -> Array:
    clear, black = _clear_and_black(spectrum.wavenumber, sky, summary)
    weight = (
        np.where(abs(spectrum.wavenumber - 900) < 100, 1, 1e-4)
        * np.isfinite(spectrum.radiance)
        * (black - clear)
    )
    return np.nansum(weight * (spectrum.radiance - clear), axis=1) / (
        1e-20 + (weight * (black - clear)).sum(axis=1)
    )


def pose_problem(
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    codes: Array,
    prior: Prior,
    spread: Array,
    rules: Rules,
) -> tuple[Array, ...]:
    """Weights, the prior's mean, the two bounds, `codes` and `progress`."""
    kelvin = brightness_temperature(spectrum.wavenumber, np.maximum(spectrum.radiance, 1))
    slope = np.stack(
        [blackbody(spectrum.wavenumber[[band]], own)[1][:, 0] for band, own in enumerate(kelvin.T)], axis=1
    )
    variance = (
        rules.measurement_noise * spectrum.noise**2
        + (rules.kelvin_uncertainty * slope) ** 2
        + rules.radiance_uncertainty**2
    )
    weight, (status, quality) = np.nan_to_num(1 / variance), codes.T
    has_base, emissivity = quality & er.RETRIEVED_CLOUD_BASE == 0, _window_emissivity(spectrum, sky, summary)
    in_order = (
        (status != er.OK, status),
        ((weight > 0).sum(axis=1) < rules.least_bands, er.MISSING_INPUT),
        (emissivity <= -0.25, er.POOR_FIT),
        (
            emissivity < np.where(has_base, rules.clear_emissivity, max(rules.clear_emissivity, 0.05)),
            er.CLEAR,
        ),
        (~has_base & (not rules.retrieves_base), er.MISSING_INPUT),
        (has_base & (emissivity > rules.opaque_emissivity), er.OPAQUE),
    )
    status = np.select([holds for holds, _ in in_order], [code for _, code in in_order], er.OK)
    lower, upper = (np.tile(own, (len(view), 1)) for own in (prior.lower, prior.upper))
    lower[:, er.FIRST_ADJUSTMENT :], upper[:, er.FIRST_ADJUSTMENT :] = (
        -rules.prior_bound * spread,
        rules.prior_bound * spread,
    )
    lower[has_base, er.BASE] = upper[has_base, er.BASE] = view[has_base, er.VIEW_BASE]
    ends = summary[:, 0, :2]
    for depth, is_out in zip(
        _DEPTHS, (ends.max(axis=1) < tc.HOMOGENEOUS_FREEZING, ends.min(axis=1) > FREEZING_POINT), strict=True
    ):
        is_out = is_out & has_base & bool(rules.phase_by_temperature)
        upper[is_out, depth], quality = 0, quality + er.PHASE_FROM_TEMPERATURE * is_out
        lower[is_out, depth + 1] = upper[is_out, depth + 1] = prior.mean[depth + 1]
    progress = np.where(status == er.OK, er.RUNNING, er.IDLE)
    return (
        weight,
        np.clip(prior.mean, lower, upper),
        lower,
        upper,
        np.column_stack([status, quality]),
        progress,
    )


def first_guess(
    spectrum: Spectrum,
    sky: Array,
    summary: Array,
    view: Array,
    start: Array,
    lower: Array,
    upper: Array,
    probe: Array,
) -> Array:
    """(sample, parameter)."""
    emissivity, guess = np.clip(_window_emissivity(spectrum, sky, summary), 0.005, 0.98), start.copy()
    absorption = np.maximum((upper[:, _DEPTHS] > 0) @ probe[_DEPTHS], 0.1)
    guess[:, _DEPTHS], guess[:, _RADII] = (
        (-view[:, er.COSINE] * np.log1p(-emissivity) / absorption)[:, None],
        probe[_RADII],
    )
    return np.clip(guess, lower, upper)


def _quantities(state: Array, summary: Array, linearised: Array) -> Array:
    liquid, droplets, ice, crystals = state[:, 0], np.exp(state[:, 1]), state[:, 2], np.exp(state[:, 3])
    shift = np.column_stack([np.ones(len(state)), (state - linearised)[:, er.BASE :]])
    base, top, water, _ = np.einsum("sp,spk->ks", shift, summary)
    of_liquid = liquid, droplets, 2 / 3 * WATER_DENSITY * liquid * droplets
    of_ice = ice, crystals, 2 / 3 * ICE_DENSITY * ice * crystals, crystals / er.RADIUS_PER_DIAMETER
    return np.column_stack(
        [liquid + ice, *of_liquid, *of_ice, ice / (liquid + ice), state[:, er.BASE], (base + top) / 2, water]
    )


def derive_quantities(
    state: Array, covariance: Array, summary: Array, linearised: Array, floor: Array
) -> Array:
    """Each of QUANTITIES with its uncertainty."""
    values = _quantities(state, summary, linearised)
    values[state[:, er.LIQUID_DEPTH] <= 0, er.QUANTITIES.index("liquid_effective_radius")] = np.nan
    for name in ("ice_effective_radius", "effective_diameter"):
        values[state[:, er.ICE_DEPTH] <= 0, er.QUANTITIES.index(name)] = np.nan
    gradient = 1e20 * np.dstack(
        [_quantities(state + step, summary, linearised).imag for step in 1e-20j * np.eye(state.shape[1])]
    )
    variance = np.maximum(np.einsum("sqi,sij,sqj->sq", gradient, covariance, gradient), 0)
    variance += (floor[0] * (gradient * state[:, None])[..., _DEPTHS].sum(axis=2)) ** 2 + (
        floor[1] * gradient[..., _RADII].sum(axis=2)
    ) ** 2
    return np.dstack([values, np.sqrt(variance) + 0 * values]).reshape(len(state), -1)


def judge_fit(
    state: Array,
    lower: Array,
    upper: Array,
    progress: Array,
    restarted: Array,
    averaging: Array,
    chi_square: Array,
    codes: Array,
    rules: Rules,
) -> Array:
    """The final status and quality."""
    (status, quality), total = codes.T, state[:, _DEPTHS].sum(axis=1)
    failures = [
        status != er.OK,
        progress != er.CONVERGED,
        total >= er.OPAQUE_DEPTH,
        ~(chi_square <= rules.largest_chi_square),
        ~(total > 0),
    ]
    status = np.select(failures, [status, er.NOT_CONVERGED, er.OPAQUE, er.POOR_FIT, er.CLEAR], er.OK)
    is_pinned = (((state <= lower) | (state >= upper))[:, _RADII] & (state[:, _DEPTHS] > 0)).any(axis=1)
    resolved = averaging[:, _DEPTHS][:, :, _DEPTHS] @ [1, -1] @ [0.5, -0.5]
    from_prior = (upper[:, _DEPTHS] > 0).all(axis=1) & (resolved < er.SPLIT_THRESHOLD)
    cautions = (
        er.NOISE_INFLATED * (restarted == er.RUNNING)
        + er.RADIUS_AT_LIMIT * is_pinned
        + er.SPLIT_FROM_PRIOR * from_prior
    )
    return np.column_stack([status, quality + cautions * (status == er.OK)]).astype(float)


def adjusted_profiles(height: Array, profiles: Array, basis: Array, state: Array, covariance: Array) -> Array:
    """(sample, 4, level)."""
    own = slice(er.FIRST_ADJUSTMENT, None)
    shares = adjustment_shares(basis, height) * (basis[:, 0] == np.array([[[er.WARMING]], [[er.MOISTENING]]]))
    warming, moistening = np.einsum("klj,sj->ksl", shares, state[:, own])
    spread = np.sqrt(np.maximum(np.einsum("kli,sij,klj->ksl", shares, covariance[:, own, own], shares), 0))
    vapour = profiles[:, gr.H2O, : len(height)] * np.exp(moistening)
    return np.stack(
        [profiles[:, gr.TEMPERATURE, : len(height)] + warming, spread[0], vapour, vapour * spread[1]], axis=1
    )


def effective_depth(wavenumber: Array, radiance: Array, sky: Array, summary: Array, view: Array) -> Array:
    """(sample, band)."""
    clear, black = _clear_and_black(wavenumber, sky, summary)
    through = (black - radiance) / (black - clear)
    return -view[:, [er.COSINE]] * np.log(np.where((through > 0) & (black != clear), through, np.nan))


def keep_better_phase(liquid: Array, ice: Array, costs: Array, rules: Rules) -> Array:
    """The better result, with the phase as its third column."""
    advantage, is_ice_ok = costs[:, 0] - costs[:, 1], ice[:, er.STATUS] == er.OK
    by_cost = ((liquid[:, er.STATUS] == er.OK) == is_ice_ok) | (abs(advantage) > rules.phase_evidence)
    is_ice = np.where(by_cost, advantage > 0, is_ice_ok)
    chosen = np.where(is_ice[:, None], ice, liquid)
    is_ok = chosen[:, er.STATUS] == er.OK
    chosen[:, er.QUALITY] += er.PHASE_UNCERTAIN * (is_ok & (abs(advantage) < rules.phase_evidence))
    return np.insert(chosen, 2, np.where(is_ice, tc.ICE, tc.LIQUID) * is_ok, axis=1)


def blank_failures(results: Array, flags: int) -> Array:
    return np.where((np.arange(results.shape[1]) < flags) | (results[:, :1] == 1), results, np.nan)


def subtract_model(measurement: Array, model: Array) -> Array:
    return measurement - model[:, 0]


def split_correlations(covariance: Array) -> Array:
    first, second = [er.LIQUID_DEPTH, *_DEPTHS], [er.ICE_DEPTH, *_RADII]
    return covariance[:, first, second] / np.sqrt(covariance[:, first, first] * covariance[:, second, second])
