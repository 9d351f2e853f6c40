"""How a radiometer on the ground joins a spectrum's problem."""

import math

from ..arrays import Array
from ..codes import Verdict
from ..maths.arithmetic import NAN, ONE, ZERO, f32
from ..maths.records import Progress
from ..physics.cloud.records import Hypothesis
from ..physics.infrared import records as ir
from ..physics.infrared.records import Form, State
from ..physics.microwave import records as mw
from ..physics.microwave.records import Zenith
from ..runtime.core import Output, Plan, formula, kernel
from .records import Quality, Status


@formula
def fill_weights(zenith: Zenith, sample: int, weight: Array) -> int:
    """Returns the number of measured channels."""
    count = 0
    for channel in range(zenith.error.shape[1]):
        error, is_measured = (
            zenith.error[sample, channel],
            zenith.brightness_temperature[sample, channel] > ZERO,
        )
        weight[channel], count = (
            ONE / (error * error) if is_measured else ZERO,
            count + (1 if is_measured else 0),
        )
    return count


def _plan_admit(
    zenith: Zenith,
    hypotheses: Array,
    reach: Array,
    viewed: Array,
    weight: Array,
    codes: Array,
    lower: Array,
    upper: Array,
    progress: Array,
) -> Plan:
    samples, channels = zenith.error.shape
    return Plan(samples, (Output((samples, weight.shape[1] + channels), interleaved=True),))


@kernel(_plan_admit, updates=("codes", "lower", "upper", "progress"))
def admit_radiometer(
    item: int,
    scratch: Array,
    zenith: Zenith,
    hypotheses: Array,
    reach: Array,
    viewed: Array,
    weight: Array,
    codes: Array,
    lower: Array,
    upper: Array,
    progress: Array,
    weights: Array,
) -> None:
    """Amend what `pose_problem` gave, and give both instruments' weights. `viewed` are the codes before it.

    The liquid may be deep. Where the temperature is fitted, so is the vapour, as far as its `reach`.
    A cloud that is opaque to the infrared, or has no spectrum, is fitted as liquid to the microwaves alone.
    """
    bands, status, quality = (
        weight.shape[1],
        codes[item, Verdict.status] + 0,
        codes[item, Verdict.quality] | 0,
    )
    first_vapour = lower.shape[1] - Form.width - len(reach)
    is_used = fill_weights(zenith, item, weights[item, bands:]) >= mw.LEAST_CHANNELS
    is_placed = not quality & Quality.RETRIEVED_CLOUD_BASE and viewed[item, Verdict.status] == Status.OK
    is_alone = is_used and (status == Status.OPAQUE or (status == Status.MISSING_INPUT and is_placed))
    is_used = is_alone or (is_used and status == Status.OK)
    for band in range(weights.shape[1]):
        if band < bands:
            weights[item, band] = ZERO if is_alone else weight[item, band]
        elif not is_used:
            weights[item, band] = ZERO
    for k in range(len(hypotheses) if is_used else 0):
        row = item * len(hypotheses) + k
        if upper[row, State.liquid_depth] > ZERO:
            upper[row, State.liquid_depth] = f32(mw.DEEPEST_LIQUID)
        for own in range(len(reach) if is_alone or upper[row, ir.FIRST_ADJUSTMENT] > ZERO else 0):
            upper[row, first_vapour + own], lower[row, first_vapour + own] = reach[own], -reach[own]
        if is_alone and hypotheses[k] == Hypothesis.LIQUID:
            progress[row] = Progress.RUNNING
    if is_alone:
        quality |= Quality.MICROWAVE_ONLY | (Quality.OPAQUE_TO_INFRARED if status == Status.OPAQUE else 0)
    codes[item, Verdict.status] = Status.OK if is_alone else status
    codes[item, Verdict.quality] = quality | (Quality.RADIOMETER_USED if is_used else 0)


@kernel(lambda results, is_seen, path: Plan(results.size, (Output(results.shape),)))
def keep_microwave_results(
    item: int, scratch: Array, results: Array, is_seen: Array, path: int, kept: Array
) -> None:
    """Where only the microwaves tell, NaN in the columns that they do not see. `path` is the liquid's."""
    sample, column = divmod(item, results.shape[1])
    value, own = results[sample, column], results[sample]
    if int(own[Verdict.quality]) & Quality.MICROWAVE_ONLY:
        floor = f32(mw.PATH_UNCERTAINTY) * own[path]
        if column == Verdict.status and value == f32(Status.OK) and own[path] > f32(mw.LARGEST_PATH):
            value = f32(Status.OPAQUE)
        elif column == path + 1:
            value = f32(math.sqrt(value * value + floor * floor))
        elif not is_seen[column]:
            value = NAN
    kept[sample, column] = value
