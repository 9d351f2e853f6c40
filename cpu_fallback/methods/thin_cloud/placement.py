"""Where a thin cloud is, and how warm."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Phase
from ....kernels.methods.thin_cloud.constants import LARGEST_ZENITH_ANGLE
from ....kernels.methods.thin_cloud.records import Ancillary, Cloud, Quality, Status, ThinCloudRules
from ....kernels.physics.gas.records import (
    DEFAULT_BASE_HEIGHT,
    LOWEST_OZONE_TOP,
    LOWEST_SOUNDING_TOP,
    Profile,
)
from ....numerics.rows import interpolate_rows


def _height_of_temperature(
    height: Array, air_temperature: Array, temperature: Array, highest: float
) -> Array:
    """Return for each sample the height, up to `highest`, at which the air is nearest to its temperature."""
    gaps = np.where(height <= highest, abs(air_temperature - temperature[:, None]), np.inf)
    return height[gaps.argmin(axis=1)]


def _is_sounded(measured_top: Array, sounding_top: Array, base_height: Array) -> Array:
    """Say for each sample whether measurements reach as high as matters."""
    reach = np.minimum(measured_top[:, Profile.temperature], measured_top[:, Profile.h2o])
    needed = np.maximum(LOWEST_SOUNDING_TOP, base_height)
    return (reach >= needed) & (measured_top[:, Profile.pressure] >= 0) & ~(sounding_top < needed)


def place_cloud(
    height: Array,
    profiles: Array,
    measured_top: Array,
    ancillary: Ancillary,
    cloud_warming: Array,
    rules: ThinCloudRules,
) -> tuple[Array, Array, Array]:
    """Return `cloud` (sample, Cloud), `cuts` (sample, Cut) and `codes` (sample, PhasedVerdict)."""
    samples = len(profiles)
    air_temperature = profiles[:, Profile.temperature]
    has_profile = np.isfinite(measured_top[:, Profile.temperature])
    uses_gas = has_profile | bool(rules.standard_atmosphere)
    has_base = np.isfinite(ancillary.cloud_base_height)
    has_temperature = np.isfinite(ancillary.cloud_base_temperature)
    has_surface = np.isfinite(ancillary.surface_temperature)

    matching_height = _height_of_temperature(
        height, air_temperature, temperature=ancillary.cloud_base_temperature, highest=rules.highest_base
    )
    base_height = np.select(
        [has_base, has_profile & has_temperature],
        [ancillary.cloud_base_height, matching_height],
        DEFAULT_BASE_HEIGHT,
    )
    thickness = ancillary.cloud_top_height - ancillary.cloud_base_height
    thickness = np.where(thickness > 0, thickness, np.nan)
    top_height = base_height + np.nan_to_num(thickness)

    air_at_ends = interpolate_rows(height, air_temperature, np.column_stack([base_height, top_height]))
    air_at_base, air_at_top = np.where(has_profile, air_at_ends.T, np.nan)
    base_temperature = (
        np.where(has_temperature, ancillary.cloud_base_temperature, air_at_base) + cloud_warming
    )
    cooling = np.nan_to_num(air_at_base - air_at_top) * bool(rules.temperature_gradient)
    cloud = np.empty((samples, Cloud.width))
    cloud[:, Cloud.base_temperature] = base_temperature
    cloud[:, Cloud.top_temperature] = base_temperature - cooling
    cloud[:, Cloud.surface_temperature] = np.select(
        [has_surface, has_profile], [ancillary.surface_temperature, air_temperature[:, 0]], base_temperature
    )
    cloud[:, Cloud.base_height] = np.where(uses_gas, base_height, np.nan)
    cloud[:, Cloud.thickness] = thickness
    cuts = np.column_stack([(base_height + top_height) / 2, np.zeros(samples)])

    is_sounded = _is_sounded(measured_top, ancillary.sounding_top_height, base_height)
    cautions = {
        Quality.ASSUMED_CLOUD_BASE_HEIGHT: uses_gas & ~has_base,
        Quality.NO_CLOUD_TOP: np.isnan(thickness),
        Quality.ASSUMED_SURFACE_TEMPERATURE: ~has_surface & ~has_profile,
        Quality.STANDARD_ATMOSPHERE: uses_gas & ~is_sounded,
        Quality.STANDARD_OZONE: uses_gas & ~(measured_top[:, Profile.o3] >= LOWEST_OZONE_TOP),
        Quality.NO_GAS_CORRECTION: ~(uses_gas & bool(rules.gas_correction)),
        Quality.SEVERAL_CLOUD_LAYERS: ancillary.cloud_layers > 1,
    }
    failures = {  # the first that applies is kept
        Status.OFF_ZENITH: abs(ancillary.zenith_angle) > LARGEST_ZENITH_ANGLE,
        Status.CLOUD_TOO_HIGH: ancillary.cloud_base_height > rules.highest_base,
        Status.MISSING_INPUT: ~has_temperature & ~(has_profile & has_base),
    }
    status = np.select(list(failures.values()), list(failures), Status.OK)
    quality = rules.cautions + sum(bit * applies for bit, applies in cautions.items())
    codes = np.column_stack([status, quality, np.full(samples, Phase.NONE)])
    return cloud, cuts, codes
