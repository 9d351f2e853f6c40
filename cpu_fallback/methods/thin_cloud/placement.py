"""Where a thin cloud is, and how warm."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud import records as tc
from ....kernels.methods.thin_cloud.records import Ancillary, Quality, Status, ThinCloudRules
from ....kernels.physics.gas import records as gas_records
from ....kernels.physics.gas.records import DEFAULT_BASE_HEIGHT, LOWEST_SOUNDING_TOP, Profile
from ....numerics.rows import interpolate_rows


def place_cloud(
    height: Array,
    profiles: Array,
    measured_top: Array,
    given: Ancillary,
    warming: Array,
    rules: ThinCloudRules,
) -> tuple[Array, Array, Array]:
    """`cloud`, the cuts for `cut_layers`, and `codes`."""
    air, has_profile = profiles[:, Profile.temperature], np.isfinite(measured_top[:, Profile.temperature])
    uses_gas = has_profile | bool(rules.standard_gas)
    has_base, has_kelvin = np.isfinite(given.cloud_base_height), np.isfinite(given.cloud_base_temperature)
    gaps = np.where(height <= rules.highest_base, abs(air - given.cloud_base_temperature[:, None]), np.inf)
    guess = np.where(has_profile & has_kelvin, height[gaps.argmin(axis=1)], DEFAULT_BASE_HEIGHT)
    base = np.where(has_base, given.cloud_base_height, guess)
    thickness = given.cloud_top_height - given.cloud_base_height
    thickness = np.where(thickness > 0, thickness, np.nan)
    top = base + np.nan_to_num(thickness)
    at_base, at_top = np.where(
        has_profile, interpolate_rows(height, air, np.column_stack([base, top])).T, np.nan
    )
    kelvin = np.where(has_kelvin, given.cloud_base_temperature, at_base) + warming
    cooling = np.nan_to_num(at_base - at_top) * bool(rules.temperature_gradient)
    has_surface = np.isfinite(given.surface_temperature)
    surface = np.select([has_surface, has_profile], [given.surface_temperature, air[:, 0]], kelvin)

    reach = np.minimum(measured_top[:, Profile.temperature], measured_top[:, Profile.h2o])
    needed = np.maximum(LOWEST_SOUNDING_TOP, base)
    sounded = (
        (reach >= needed) & (measured_top[:, Profile.pressure] >= 0) & ~(given.sounding_top_height < needed)
    )
    cautions = {
        Quality.ASSUMED_CLOUD_BASE_HEIGHT: uses_gas & ~has_base,
        Quality.NO_CLOUD_TOP: np.isnan(thickness),
        Quality.ASSUMED_SURFACE_TEMPERATURE: ~has_surface & ~has_profile,
        Quality.STANDARD_ATMOSPHERE: uses_gas & ~sounded,
        Quality.STANDARD_OZONE: uses_gas & ~(measured_top[:, Profile.o3] >= gas_records.LOWEST_OZONE_TOP),
        Quality.NO_GAS_CORRECTION: ~(uses_gas & bool(rules.window_gas)),
        Quality.SEVERAL_CLOUD_LAYERS: given.cloud_layers > 1,
    }
    failures = {
        Status.OFF_ZENITH: abs(given.zenith_angle) > tc.LARGEST_ZENITH_ANGLE,
        Status.CLOUD_TOO_HIGH: given.cloud_base_height > rules.highest_base,
        Status.MISSING_INPUT: ~has_kelvin & ~(has_profile & has_base),
    }
    status = np.select(list(failures.values()), list(failures), Status.OK)
    quality = rules.cautions + sum(bit * holds for bit, holds in cautions.items())
    cloud = np.column_stack([kelvin, kelvin - cooling, surface, np.where(uses_gas, base, np.nan), thickness])
    return (
        cloud,
        np.column_stack([(base + top) / 2, 0 * base]),
        np.column_stack([status, quality, 0 * status]),
    )
