"""Which samples are clear."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Progress
from ....kernels.methods.closure.records import (
    ABOVE_ALL_AIR,
    LONGEST_PAUSE,
    STEADY_SHARE,
    STEADY_SIGMAS,
    ClosureRules,
    Quality,
    Sky,
    Status,
)
from ....kernels.physics.gas.records import LOWEST_OZONE_TOP, LOWEST_SOUNDING_TOP, Profile
from ....kernels.physics.infrared.records import LARGEST_ZENITH_ANGLE, View


def screen_sky(sky: Sky, measured_top: Array, rules: ClosureRules) -> tuple[Array, Array, Array]:
    """Return each sample's Verdict, whether to model it, and a `View` with a cloud above all the air."""
    window = sky.window[:, :1]
    zenith_angle = np.nan_to_num(sky.zenith_angle)
    # The change since each earlier sample is NaN unless that sample is recent.
    change = np.where(abs(sky.seconds) <= LONGEST_PAUSE, abs(sky.window[:, 1:] - window), np.nan)
    allowed_change = rules.steadiness + STEADY_SHARE * abs(window) + STEADY_SIGMAS * sky.window_noise
    has_base_or_echo = np.isfinite(sky.cloud_base_height) | np.isfinite(sky.radar_reflectivity).any(axis=1)
    failures = {  # the first that holds gives the status
        Status.MISSING_INPUT: np.isnan(window[:, 0]) | np.isnan(measured_top[:, Profile.temperature]),
        Status.CLOUDY: has_base_or_echo | (sky.cloud_layers > 0),
        Status.SKY_UNKNOWN: np.isnan(sky.cloud_layers) & (not rules.no_base_is_clear),
        Status.VIEW_TOO_LOW: abs(zenith_angle) > LARGEST_ZENITH_ANGLE,
        Status.UNSTEADY: (change > allowed_change).any(axis=1),
    }
    status = np.select(list(failures.values()), list(failures), Status.OK)

    profiles_top = measured_top[:, [Profile.temperature, Profile.h2o]].min(axis=1)
    sounding_top = np.fmin(profiles_top, sky.sounding_top_height)
    has_profiles = np.isfinite(measured_top[:, [Profile.temperature, Profile.pressure, Profile.h2o]]).all(
        axis=1
    )
    is_sounded = has_profiles & (sounding_top >= LOWEST_SOUNDING_TOP)
    quality = (
        rules.cautions
        + Quality.STEADINESS_UNKNOWN * np.isnan(change).all(axis=1)
        + Quality.STANDARD_ATMOSPHERE * ~is_sounded
        + Quality.STANDARD_OZONE * ~(measured_top[:, Profile.o3] >= LOWEST_OZONE_TOP)
    )

    progress = np.where(status == Status.OK, Progress.RUNNING, Progress.IDLE)
    view = np.zeros((len(status), View.width))
    view[:, View.base] = ABOVE_ALL_AIR
    view[:, View.cosine] = np.cos(np.radians(zenith_angle))
    return np.column_stack([status, quality]), progress, view
