"""Where a sample's cloud lies and how it is seen, with stand-ins for what was not measured."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.inversion.records import Ancillary, Quality, Status
from ...kernels.physics.cloud.records import THIN_LAYER
from ...kernels.physics.gas.records import DEFAULT_BASE_HEIGHT, LOWEST_SOUNDING_TOP, Profile
from ...kernels.physics.infrared.records import LARGEST_ZENITH_ANGLE


def _is_sounded(measured_top: Array, sounding_top_height: Array, base: Array) -> Array:
    """Say whether each sample's profiles were measured up to its cloud, and to a least height."""
    needed_height = np.maximum(LOWEST_SOUNDING_TOP, base)
    reached_height = measured_top[:, [Profile.temperature, Profile.h2o]].min(axis=1)
    has_pressure = measured_top[:, Profile.pressure] >= 0
    ended_early = sounding_top_height < needed_height
    return (reached_height >= needed_height) & has_pressure & ~ended_early


def describe_view(
    profiles: Array, measured_top: Array, ancillary: Ancillary, cautions: int, default_thickness: float
) -> tuple[Array, Array]:
    """Return the view (sample, View) and the first codes (sample, Verdict)."""
    has_base = np.isfinite(ancillary.cloud_base_height)
    base = np.where(has_base, ancillary.cloud_base_height, DEFAULT_BASE_HEIGHT)
    measured_thickness = ancillary.cloud_top_height - ancillary.cloud_base_height
    has_top = measured_thickness > 0
    thickness = np.select([has_top, has_base], [measured_thickness, default_thickness], THIN_LAYER)

    quality = (
        cautions
        + Quality.NO_CLOUD_TOP * ~has_top
        + Quality.RETRIEVED_CLOUD_BASE * ~has_base
        + Quality.STANDARD_ATMOSPHERE * ~_is_sounded(measured_top, ancillary.sounding_top_height, base)
        + Quality.SEVERAL_CLOUD_LAYERS * (ancillary.cloud_layers > 1)
    )
    is_missing = np.isnan(measured_top[:, Profile.temperature] + ancillary.zenith_angle)
    is_too_low = abs(ancillary.zenith_angle) > LARGEST_ZENITH_ANGLE
    status = np.select([is_missing, is_too_low], [Status.MISSING_INPUT, Status.VIEW_TOO_LOW], Status.OK)

    cosine = np.where(status == Status.OK, np.cos(np.radians(ancillary.zenith_angle)), 1)
    lowest_air = profiles[:, Profile.temperature, 0]
    surface = np.where(np.isnan(ancillary.surface_temperature), lowest_air, ancillary.surface_temperature)
    return np.column_stack([base, thickness, cosine, surface]), np.column_stack([status, quality])
