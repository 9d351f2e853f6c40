"""How a radiometer on the ground joins a fit: its weights, and what it changes for a cloud."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.inversion.records import Quality, Status
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import Hypothesis
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form, State
from ...kernels.physics.microwave.records import (
    DEEPEST_LIQUID,
    LARGEST_PATH,
    LEAST_CHANNELS,
    PATH_UNCERTAINTY,
    Zenith,
)
from ..physics.microwave.zenith import zenith_weights


def weigh_radiometer(zenith: Zenith) -> tuple[Array, Array]:
    """Return the weights (sample, channel) in K-2, and 1 for each sample with enough channels."""
    weight = zenith_weights(zenith)
    has_radiometer = (weight > 0).sum(axis=1) >= LEAST_CHANNELS
    return weight * has_radiometer[:, None], has_radiometer.astype(int)


def admit_radiometer(
    has_radiometer: Array,
    hypotheses: Array,
    vapour_reach: Array,
    view_codes: Array,
    spectrum_weight: Array,
    codes: Array,
    lower: Array,
    upper: Array,
    progress: Array,
) -> tuple[Array, ...]:
    """Return the spectrum's weights, the codes, the two bounds and the progress, as they are amended."""
    status = codes[:, Verdict.status]
    quality = codes[:, Verdict.quality]
    is_measured = has_radiometer > 0
    is_placed = (quality & Quality.RETRIEVED_CLOUD_BASE == 0) & (view_codes[:, Verdict.status] == Status.OK)
    is_opaque = status == Status.OPAQUE
    is_alone = is_measured & (is_opaque | ((status == Status.MISSING_INPUT) & is_placed))
    is_used = is_alone | (is_measured & (status == Status.OK))

    fit_uses_radiometer = np.repeat(is_used, len(hypotheses))
    fit_is_alone = np.repeat(is_alone, len(hypotheses))
    has_liquid = upper[:, State.liquid_depth] > 0
    fits_temperature = upper[:, FIRST_ADJUSTMENT] > 0
    frees_vapour = fit_uses_radiometer & (fit_is_alone | fits_temperature)
    vapour = slice(-Form.width - len(vapour_reach), -Form.width)
    lower = lower.copy()
    upper = upper.copy()
    upper[fit_uses_radiometer & has_liquid, State.liquid_depth] = DEEPEST_LIQUID
    lower[frees_vapour, vapour] = -vapour_reach
    upper[frees_vapour, vapour] = vapour_reach

    is_liquid_fit = np.tile(hypotheses == Hypothesis.LIQUID, len(codes))
    progress = np.where(fit_is_alone & is_liquid_fit, Progress.RUNNING, progress)
    quality = (
        quality
        + Quality.RADIOMETER_USED * is_used
        + Quality.MICROWAVE_ONLY * is_alone
        + Quality.OPAQUE_TO_INFRARED * (is_alone & is_opaque)
    )
    codes = np.column_stack([np.where(is_alone, Status.OK, status), quality])
    return spectrum_weight * ~is_alone[:, None], codes, lower, upper, progress


def keep_microwave_results(results: Array, is_seen: Array, path_column: int) -> Array:
    """Return the results (sample, column), without those that the microwaves alone cannot tell."""
    kept = results.copy()
    is_alone = results[:, Verdict.quality].astype(int) & Quality.MICROWAVE_ONLY > 0
    kept[np.ix_(is_alone, is_seen == 0)] = np.nan

    water_path = kept[:, path_column]
    uncertainty = np.hypot(kept[:, path_column + 1], PATH_UNCERTAINTY * water_path)
    kept[is_alone, path_column + 1] = uncertainty[is_alone]
    is_raining = is_alone & (kept[:, Verdict.status] == Status.OK) & (water_path > LARGEST_PATH)
    kept[is_raining, Verdict.status] = Status.OPAQUE
    return kept
