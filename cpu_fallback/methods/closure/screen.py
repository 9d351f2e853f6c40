"""Which samples are clear."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Progress
from ....kernels.methods.closure import records as cl
from ....kernels.methods.closure.records import ClosureRules, Quality, Sky, Status
from ....kernels.physics.gas.records import LOWEST_OZONE_TOP, LOWEST_SOUNDING_TOP, Profile
from ....kernels.physics.infrared.records import LARGEST_ZENITH_ANGLE


def screen_sky(sky: Sky, measured_top: Array, rules: ClosureRules) -> tuple[Array, Array, Array]:
    """Each sample's codes, whether to model it, and a `View` with a cloud above all the air."""
    now, angle = sky.window[:, :1], np.nan_to_num(sky.zenith_angle)
    change = np.where(abs(sky.seconds) <= cl.LONGEST_PAUSE, abs(sky.window[:, 1:] - now), np.nan)
    allowed = rules.steadiness + cl.STEADY_SHARE * abs(now) + cl.STEADY_SIGMAS * sky.window_noise
    is_seen = np.isfinite(np.column_stack([sky.cloud_base_height, sky.radar_reflectivity])).any(axis=1)
    in_order = {
        Status.MISSING_INPUT: np.isnan(now[:, 0] + measured_top[:, Profile.temperature]),
        Status.CLOUDY: is_seen | (sky.cloud_layers > 0),
        Status.SKY_UNKNOWN: np.isnan(sky.cloud_layers) & (not rules.no_base_is_clear),
        Status.VIEW_TOO_LOW: abs(angle) > LARGEST_ZENITH_ANGLE,
        Status.UNSTEADY: (change > allowed).any(axis=1),
    }
    status = np.select(list(in_order.values()), list(in_order), Status.OK)
    reach = np.fmin(measured_top[:, [Profile.temperature, Profile.h2o]].min(axis=1), sky.sounding_top_height)
    is_sounded = (reach >= LOWEST_SOUNDING_TOP) & np.isfinite(measured_top[:, : Profile.o3]).all(axis=1)
    quality = (
        rules.cautions
        + Quality.STEADINESS_UNKNOWN * np.isnan(change).all(axis=1)
        + Quality.STANDARD_ATMOSPHERE * ~is_sounded
        + Quality.STANDARD_OZONE * ~(measured_top[:, Profile.o3] >= LOWEST_OZONE_TOP)
    )
    view = np.column_stack([1e6 + 0 * angle, 0 * angle, np.cos(np.radians(angle)), 0 * angle])
    return (
        np.column_stack([status, quality]),
        np.where(status == Status.OK, Progress.RUNNING, Progress.IDLE),
        view,
    )
