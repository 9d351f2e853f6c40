"""How a radiometer on the ground joins a spectrum's problem."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.inversion.records import Quality, Status
from ...kernels.maths.records import Progress
from ...kernels.physics.cloud.records import Hypothesis
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Form, State
from ...kernels.physics.microwave import records as mw
from ...kernels.physics.microwave.records import Zenith
from ..physics.microwave.zenith import zenith_weights


def admit_radiometer(
    zenith: Zenith,
    hypotheses: Array,
    reach: Array,
    viewed: Array,
    weight: Array,
    codes: Array,
    lower: Array,
    upper: Array,
    progress: Array,
) -> tuple[Array, ...]:
    """The codes, bounds and progress, and both instruments' weights."""
    (status, quality), own = codes.T, zenith_weights(zenith)
    is_placed = (quality & Quality.RETRIEVED_CLOUD_BASE == 0) & (viewed[:, Verdict.status] == Status.OK)
    is_measured, is_opaque = (own > 0).sum(axis=1) >= mw.LEAST_CHANNELS, status == Status.OPAQUE
    is_alone = is_measured & (is_opaque | ((status == Status.MISSING_INPUT) & is_placed))
    is_used = is_alone | (is_measured & (status == Status.OK))
    rows, lower, upper = np.repeat(is_used, len(hypotheses)), lower.copy(), upper.copy()
    upper[rows & (upper[:, State.liquid_depth] > 0), State.liquid_depth] = mw.DEEPEST_LIQUID
    rows &= np.repeat(is_alone, len(hypotheses)) | (upper[:, ir.FIRST_ADJUSTMENT] > 0)
    vapour = np.s_[rows, -Form.width - len(reach) : -Form.width]
    lower[vapour], upper[vapour] = -reach, reach
    quality = quality + Quality.RADIOMETER_USED * is_used
    quality += is_alone * (Quality.MICROWAVE_ONLY + Quality.OPAQUE_TO_INFRARED * is_opaque)
    return (
        np.column_stack([np.where(is_alone, Status.OK, status), quality]),
        lower,
        upper,
        np.where(np.outer(is_alone, hypotheses == Hypothesis.LIQUID).ravel(), Progress.RUNNING, progress),
        np.hstack([weight * ~is_alone[:, None], own * is_used[:, None]]),
    )


def keep_microwave_results(results: Array, is_seen: Array, path: int) -> Array:
    kept, is_alone = results.copy(), results[:, Verdict.quality].astype(int) & Quality.MICROWAVE_ONLY > 0
    kept[np.ix_(is_alone, is_seen == 0)] = np.nan
    kept[is_alone, path + 1] = np.hypot(kept[is_alone, path + 1], mw.PATH_UNCERTAINTY * kept[is_alone, path])
    is_wet = is_alone & (kept[:, Verdict.status] == Status.OK) & (kept[:, path] > mw.LARGEST_PATH)
    kept[is_wet, Verdict.status] = Status.OPAQUE
    return kept
