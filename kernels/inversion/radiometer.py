"""How a radiometer on the ground joins a fit: its weights, and what it changes for a cloud."""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..codes import Verdict
from ..maths.arithmetic import NAN, ONE, ZERO, f32
from ..maths.records import Progress
from ..physics.cloud.records import Hypothesis
from ..physics.infrared.records import FIRST_ADJUSTMENT, Form, State
from ..physics.microwave.records import DEEPEST_LIQUID, LARGEST_PATH, LEAST_CHANNELS, PATH_UNCERTAINTY, Zenith
from ..runtime.core import Output, Plan, kernel
from .records import Quality, Status


def _plan_weigh_radiometer(zenith: Zenith) -> Plan:
    samples = len(zenith.error)
    weight = Output(zenith.error.shape, interleaved=True)
    return Plan(items=samples, outputs={"weight": weight, "has_radiometer": Output((samples,), np.int32)})


@kernel(_plan_weigh_radiometer)
def weigh_radiometer(
    item: int, scratch: Array, zenith: Zenith, weight: OutArray, has_radiometer: OutArray
) -> None:
    """Weigh each channel by one over the variance of its independent error.

    A work item is one sample.

    Args:
        zenith: The brightness temperatures and their errors, each (sample, channel) in K.

    Outputs:
        weight: (sample, channel) in K-2. It is 0 for a missing channel, and for all of too few channels.
        has_radiometer: (sample,), 1 if enough channels were measured to tell liquid from vapour, and else 0.
    """
    channels = weight.shape[1]
    measured_channels = 0
    for channel in range(channels):
        if zenith.brightness_temperature[item, channel] > ZERO:
            measured_channels += 1
    has_enough = measured_channels >= LEAST_CHANNELS
    for channel in range(channels):
        error = zenith.error[item, channel]
        is_used = has_enough and zenith.brightness_temperature[item, channel] > ZERO
        weight[item, channel] = ONE / (error * error) if is_used else ZERO
    has_radiometer[item] = 1 if has_enough else 0


def _plan_admit_radiometer(has_radiometer: Array) -> Plan:
    return Plan(items=len(has_radiometer), outputs={})


@kernel(_plan_admit_radiometer, updates=("spectrum_weight", "codes", "lower", "upper", "progress"))
def admit_radiometer(
    item: int,
    scratch: Array,
    has_radiometer: Array,
    hypotheses: Array,
    vapour_reach: Array,
    view_codes: Array,
    spectrum_weight: Array,
    codes: Array,
    lower: Array,
    upper: Array,
    progress: Array,
) -> None:
    """Amend what `pose_problem` gave, for the samples that have brightness temperatures.

    Their liquid may be deep, and wherever their temperature is fitted, so is their water vapour. A cloud that
    is opaque to the infrared, or has no spectrum, is fitted as liquid to the microwaves alone.
    A work item is one sample.

    Args:
        has_radiometer: (sample,), from `weigh_radiometer`.
        hypotheses: (hypothesis,), for each of which a sample has a fit.
        vapour_reach: (adjustment of water vapour,) in ln(water vapour): the bounds of those that are freed.
        view_codes: (sample, Verdict), as they were before the spectrum was screened.

    Updates:
        spectrum_weight: (sample, band). It becomes 0 where the microwaves are fitted alone.
        codes: (sample, Verdict).
        lower: (fit, parameter), the lower bounds.
        upper: (fit, parameter), the upper bounds.
        progress: (fit,).
    """
    status = codes[item, Verdict.status]
    has_base = not codes[item, Verdict.quality] & Quality.RETRIEVED_CLOUD_BASE
    is_placed = has_base and view_codes[item, Verdict.status] == Status.OK
    is_alone = status == Status.OPAQUE or (status == Status.MISSING_INPUT and is_placed)
    if not has_radiometer[item] or not (status == Status.OK or is_alone):
        return

    first_vapour = lower.shape[1] - Form.width - len(vapour_reach)
    for place in range(len(hypotheses)):
        row = item * len(hypotheses) + place
        has_liquid = upper[row, State.liquid_depth] > ZERO
        if has_liquid:
            upper[row, State.liquid_depth] = f32(DEEPEST_LIQUID)
        fits_temperature = upper[row, FIRST_ADJUSTMENT] > ZERO
        if is_alone or fits_temperature:
            for level in range(len(vapour_reach)):
                lower[row, first_vapour + level] = -vapour_reach[level]
                upper[row, first_vapour + level] = vapour_reach[level]
        if is_alone and hypotheses[place] == Hypothesis.LIQUID:
            progress[row] = Progress.RUNNING

    codes[item, Verdict.quality] |= Quality.RADIOMETER_USED
    if is_alone:
        for band in range(spectrum_weight.shape[1]):
            spectrum_weight[item, band] = ZERO
        codes[item, Verdict.status] = Status.OK
        codes[item, Verdict.quality] |= Quality.MICROWAVE_ONLY
    if status == Status.OPAQUE:
        codes[item, Verdict.quality] |= Quality.OPAQUE_TO_INFRARED


def _plan_keep_microwave_results(results: Array) -> Plan:
    return Plan(items=results.size, outputs={"kept": Output(results.shape)})


@kernel(_plan_keep_microwave_results)
def keep_microwave_results(
    item: int, scratch: Array, results: Array, is_seen: Array, path_column: int, kept: OutArray
) -> None:
    """Where only the microwaves see into a cloud, keep only the results that they tell.

    The uncertainty of such a liquid water path gains that of the microwave model, and a path so large that
    it means rain makes the sample opaque. A work item is one column of one sample.

    Args:
        results: (sample, column), a product's columns side by side. They begin with a Verdict.
        is_seen: (column,), 1 for those that the microwaves tell.
        path_column: The column of the liquid water path, in g m-2. Its uncertainty is the next.

    Outputs:
        kept: (sample, column), with NaN in the columns that are not kept.
    """
    sample, column = divmod(item, results.shape[1])
    value = results[sample, column]
    if int(results[sample, Verdict.quality]) & Quality.MICROWAVE_ONLY:
        water_path = results[sample, path_column]
        if column == Verdict.status and value == f32(Status.OK) and water_path > f32(LARGEST_PATH):
            value = f32(Status.OPAQUE)
        elif column == path_column + 1:
            model_error = f32(PATH_UNCERTAINTY) * water_path
            value = f32(math.sqrt(value * value + model_error * model_error))
        elif not is_seen[column]:
            value = NAN
    kept[sample, column] = value
