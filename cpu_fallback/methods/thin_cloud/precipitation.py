"""The precipitation below a thin cloud: Garrett and Zhao 2013, Eq. 3. The kernel's module writes it out."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ....kernels.methods.thin_cloud.records import RAIN, SNOW, Bands, FallLaws
from ....kernels.physics.gas.records import Profile
from ....numerics.planck import blackbody

_SEA_LEVEL_DENSITY = 101325 / 288.15  # of standard air, as pressure over temperature in Pa K-1
_DENSITY_EXPONENT = 0.4  # of the fall speed (Foote and du Toit 1969)


def _layer_thicknesses(height: Array, levels: int, cloud_base: Array) -> Array:
    """Return dz (sample, level) in m for the lowest `levels`. It is 0 from the cloud's base up."""
    height = np.append(height, np.inf)
    halfway = np.append(height[0], (height[1:] + height[:-1]) / 2)
    edges = np.where(height[: levels + 1] < cloud_base[:, None], halfway[: levels + 1], cloud_base[:, None])
    return np.diff(edges, axis=1)


def precipitation_below(
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    cloud_base: Array,
    laws: FallLaws,
    bands: Bands,
) -> Array:
    """Return `precipitation` (sample, band, Precipitation), which is NaN where there is no radar."""
    levels = reflectivity.shape[1]
    temperature = profiles[:, Profile.temperature, :levels]
    pressure = profiles[:, Profile.pressure, :levels]
    kind = np.where(temperature <= FREEZING_POINT, SNOW, RAIN)
    relative_density = pressure / temperature / _SEA_LEVEL_DENSITY
    speed = np.maximum(abs(velocity) * relative_density**_DENSITY_EXPONENT, laws.slowest[kind])
    size_factor = (laws.speed_scale[kind] / speed) ** laws.exponent[kind]
    area_per_metre = laws.scale[kind] * 10 ** (reflectivity / 10) * size_factor  # pi N r^2
    area = np.nan_to_num(area_per_metre * _layer_thicknesses(height, levels, cloud_base))

    absorption_depth = np.einsum("sl,slb->sb", area, laws.absorption_efficiency[kind])
    emissivity = -np.expm1(-absorption_depth)  # Eq. 3
    emissivity[np.isnan(reflectivity).all(axis=1)] = np.nan
    mean_temperature = (area * temperature).sum(axis=1) / area.sum(axis=1)
    precipitation_planck, _ = blackbody(bands.wavenumber, mean_temperature)
    return np.stack([emissivity, emissivity * np.nan_to_num(precipitation_planck)], axis=2)
