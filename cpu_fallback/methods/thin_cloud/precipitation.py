"""The precipitation below a thin cloud: Garrett and Zhao 2013, Eq. 3."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.constants import FREEZING_POINT
from ....kernels.methods.thin_cloud.records import Bands, FallLaws
from ....kernels.physics.gas.records import Profile
from ....numerics.planck import blackbody


def precipitation_below(
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
) -> Array:
    """(sample, band, Falling); NaN where there is no radar."""
    levels = reflectivity.shape[1]
    kelvin, pressure = profiles[:, Profile.temperature, :levels], profiles[:, Profile.pressure, :levels]
    height = np.append(height, np.inf)
    middles = np.append(height[0], (height[1:] + height[:-1]) / 2)[: levels + 1]
    edges = np.where(height[: levels + 1] < base[:, None], middles, base[:, None])
    kind = (kelvin <= FREEZING_POINT).astype(int)
    speed = np.maximum(abs(velocity) * (pressure / kelvin / (101325 / 288.15)) ** 0.4, laws.slowest[kind])
    per_metre = (
        laws.scale[kind] * 10 ** (reflectivity / 10) * (laws.speed_scale[kind] / speed) ** laws.exponent[kind]
    )
    area = np.nan_to_num(per_metre * np.diff(edges, axis=1))
    emissivity = -np.expm1(-np.einsum("sl,slb->sb", area, laws.absorption_efficiency[kind]))
    emissivity[np.isnan(reflectivity).all(axis=1)] = np.nan
    mean_kelvin = (area * kelvin).sum(axis=1) / area.sum(axis=1)
    black = np.nan_to_num(blackbody(bands.wavenumber, mean_kelvin)[0])
    return np.stack([emissivity, emissivity * black], axis=2)
