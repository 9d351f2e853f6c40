"""The prior of each sample's profiles and cloud: its mean and bounds, and whether to fit at all."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.inversion.records import KnownCloud, Prior
from ....kernels.inversion.records import Quality as ViewQuality
from ....kernels.inversion.records import Status as ViewStatus
from ....kernels.maths.records import Progress
from ....kernels.methods.profile.instrument_records import Coverage
from ....kernels.methods.profile.records import (
    MEASURED_PRESSURE,
    FirstGuess,
    Guess,
    GuessError,
    Parameter,
    Quality,
    Status,
)
from ....kernels.physics.cloud.records import Chance, Hypothesis, Sheet
from ....kernels.physics.infrared.records import Form, State, View
from ...inversion.problem import hold, tiled_prior


def _bound_phases(fits: Prior, chances: Array, has_spectrum: Array) -> None:
    """Hold the parameters of a phase that is absent, or that a sample's instruments cannot see."""
    is_possible = chances[..., Chance.probability] > 0
    may_hold_liquid = is_possible[:, Hypothesis.LIQUID] | is_possible[:, Hypothesis.MIXED]
    may_hold_ice = is_possible[:, Hypothesis.ICE] | is_possible[:, Hypothesis.MIXED]

    no_ice = ~(may_hold_ice & has_spectrum)
    habit = range(Parameter.form + Form.habit, Parameter.form + Form.lift)
    fits.mean[no_ice, State.ice_depth] = 0
    hold(fits, no_ice, [State.ice_depth, State.ice_radius, *habit])

    no_liquid = ~may_hold_liquid & has_spectrum
    fits.mean[no_liquid, State.liquid_depth] = 0
    hold(fits, no_liquid, [State.liquid_depth])
    hold(fits, no_liquid | ~has_spectrum, [State.liquid_radius])
    fits.lower[has_spectrum, State.liquid_depth] = 0


def _blend_sheets(arranged_sheets: Array, ice_probability: Array) -> Array:
    """Move the sheets of a mixed cloud toward those of ice alone, except for the liquid's share and tilt."""
    mixed = arranged_sheets[:, 0]
    ice_alone = arranged_sheets[:, 1]
    is_of_liquid = np.isin(range(Sheet.width), [Sheet.share, Sheet.tilt])
    fraction = np.outer(ice_probability, ~is_of_liquid)
    return mixed + fraction[:, None] * (ice_alone - mixed)


def pose_profile(
    guess: FirstGuess,
    cloud: KnownCloud,
    arranged_sheets: Array,
    coverage: Coverage,
    prior: Prior,
    assumed: Array,
) -> tuple[Array, ...]:
    """Return the prior's mean, the two bounds, the codes, the progress and the sheets."""
    view_status = cloud.codes[:, Verdict.status]
    view_quality = cloud.codes[:, Verdict.quality]
    has_base = view_quality & ViewQuality.RETRIEVED_CLOUD_BASE == 0
    has_spectrum = coverage.has_spectrum > 0
    has_radiometer = coverage.has_radiometer > 0

    fits = tiled_prior(prior, len(assumed))
    for values in fits:
        values[:, Parameter.form :] += assumed
    _bound_phases(fits, cloud.chances, has_spectrum)
    fits.mean[has_base, State.base] = cloud.geometry[has_base, View.base]
    hold(fits, has_base, [State.base])

    quality = (
        Quality.NO_SOUNDING * (guess.kind != Guess.SOUNDING)
        + Quality.NO_SPECTRUM * ~has_spectrum
        + Quality.NO_RADIOMETER * ~has_radiometer
        + Quality.INSTRUMENT_AIR * (coverage.has_warm_air > 0)
        + Quality.NO_CLOUD_BASE * ~has_base
        + Quality.ASSUMED_PRESSURE * (guess.error[:, GuessError.pressure] > MEASURED_PRESSURE)
        + Quality.COARSE_SPECTRUM * (view_quality & ViewQuality.COARSE_SPECTRUM > 0)
    )
    is_too_low = view_status == ViewStatus.VIEW_TOO_LOW
    is_missing = (view_status != ViewStatus.OK) | ~(has_spectrum | has_radiometer)
    status = np.select([is_too_low, is_missing], [Status.VIEW_TOO_LOW, Status.MISSING_INPUT], Status.OK)
    progress = np.where(status == Status.OK, Progress.RUNNING, Progress.IDLE)
    sheets = _blend_sheets(arranged_sheets, cloud.chances[:, Hypothesis.ICE, Chance.probability])
    return fits.mean, fits.lower, fits.upper, np.column_stack([status, quality]), progress, sheets
