"""Before the solver: what is known of a cloud, the problem that it poses, and a first guess."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.constants import FREEZING_POINT, HOMOGENEOUS_FREEZING
from ...kernels.estimation import records as er
from ...kernels.estimation.records import Given, Prior, Quality, Rules, Spectrum, State, Status, View
from ...kernels.gas.records import DEFAULT_BASE_HEIGHT, LOWEST_SOUNDING_TOP, Profile, SkyTerm
from ...kernels.maths.records import Progress
from ...numerics.planck import blackbody, brightness_temperature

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
        [is_missing, abs(given.zenith_angle) > er.LARGEST_ZENITH_ANGLE],
        [Status.MISSING_INPUT, Status.VIEW_TOO_LOW],
        Status.OK,
    )
    thickness = np.select([thickness > 0, has_base], [thickness, default_thickness], er.THIN_LAYER)
    cosine = np.where(status == Status.OK, np.cos(np.radians(given.zenith_angle)), 1)
    surface = np.where(
        np.isnan(given.surface_temperature), profiles[:, Profile.temperature, 0], given.surface_temperature
    )
    return np.column_stack([base, thickness, cosine, surface]), np.column_stack([status, quality])


def clear_and_black(wavenumber: Array, sky: Array, summary: Array) -> tuple[Array, Array]:
    below, black = sky[..., SkyTerm.below_emission], blackbody(wavenumber, summary[:, 0, :2].mean(axis=1))[0]
    return below + sky[..., SkyTerm.above_view], below + sky[..., SkyTerm.below_transmittance] * black


def _window_emissivity(spectrum: Spectrum, sky: Array, summary: Array) -> Array:
    clear, black = clear_and_black(spectrum.wavenumber, sky, summary)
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
    has_base = quality & Quality.RETRIEVED_CLOUD_BASE == 0
    emissivity = _window_emissivity(spectrum, sky, summary)
    in_order = (
        (status != Status.OK, status),
        ((weight > 0).sum(axis=1) < rules.least_bands, Status.MISSING_INPUT),
        (emissivity <= -0.25, Status.POOR_FIT),
        (
            emissivity < np.where(has_base, rules.clear_emissivity, max(rules.clear_emissivity, 0.05)),
            Status.CLEAR,
        ),
        (~has_base & (not rules.retrieves_base), Status.MISSING_INPUT),
        (has_base & (emissivity > rules.opaque_emissivity), Status.OPAQUE),
    )
    status = np.select([holds for holds, _ in in_order], [code for _, code in in_order], Status.OK)
    lower, upper = (np.tile(own, (len(view), 1)) for own in (prior.lower, prior.upper))
    lower[:, er.FIRST_ADJUSTMENT :] = -rules.prior_bound * spread
    upper[:, er.FIRST_ADJUSTMENT :] = rules.prior_bound * spread
    lower[has_base, State.base] = upper[has_base, State.base] = view[has_base, View.base]
    ends = summary[:, 0, :2]
    for depth, is_out in zip(
        DEPTHS, (ends.max(axis=1) < HOMOGENEOUS_FREEZING, ends.min(axis=1) > FREEZING_POINT), strict=True
    ):
        is_out = is_out & has_base & bool(rules.phase_by_temperature)
        upper[is_out, depth], quality = 0, quality + Quality.PHASE_FROM_TEMPERATURE * is_out
        lower[is_out, depth + 1] = upper[is_out, depth + 1] = prior.mean[depth + 1]
    progress = np.where(status == Status.OK, Progress.RUNNING, Progress.IDLE)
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
    absorption = np.maximum((upper[:, DEPTHS] > 0) @ probe[DEPTHS], 0.1)
    guess[:, DEPTHS] = (-view[:, View.cosine] * np.log1p(-emissivity) / absorption)[:, None]
    guess[:, RADII] = probe[RADII]
    return np.clip(guess, lower, upper)
