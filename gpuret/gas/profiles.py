"""An archive's profiles on their way to the gas kernels."""

from collections.abc import Mapping

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import EVERY_ROW, Array, BackendArray, Launched
from ..kernels.physics.gas.atmosphere import complete_profiles
from ..kernels.physics.gas.layers import cut_layers
from ..kernels.physics.gas.records import Climatology, Column, Sounding
from .standard import climatology, dated
from .trace_gases import TRACE_GASES, measured_factor, trace_factors

# In the order of `Sounding`.
PROFILE_VARIABLES = (
    "air_temperature",
    "air_pressure",
    "h2o_mole_fraction",
    "o3_mole_fraction",
    "co2_mole_fraction",
)
_MEASURED_TRACE_GASES = {"n2o_mole_fraction": "n2o", "ch4_mole_fraction": "ch4"}
# All that the infrared gas model reads.
GAS_INPUTS = (*PROFILE_VARIABLES, *_MEASURED_TRACE_GASES, "trace_gas_scale", "latitude")
_THINNEST, _SHARE_OF_HEIGHT = 200.0, 0.45  # the most that a merged layer spans: in m at the ground, and aloft
# And in m, in the troposphere and above it. A thick layer's water is at its bottom, its ozone at its top.
_THICKEST, _THICKEST_FOR_OZONE = (4000.0, np.inf), (1500.0, 4000.0)
_TROPOPAUSE = 12000.0  # m


def profile_inputs(arrays: Mapping[str, Array], samples: int) -> dict[str, BackendArray]:
    """The profiles (sample, level), with no levels where absent, and what the date and place say."""
    unknown = np.full(samples, np.nan)
    climate = climatology(arrays.get("year", unknown), arrays.get("latitude", unknown))
    profiles = {name: arrays.get(name, np.empty((samples, 0), np.float32)) for name in PROFILE_VARIABLES}
    return profiles | {"summer_share": climate.summer_share, "standard_co2": climate.co2}


def gas_inputs(arrays: Mapping[str, Array], samples: int) -> dict[str, BackendArray]:
    """`profile_inputs`, and the `trace_gases` of a `Column`."""
    inputs = profile_inputs(arrays, samples)
    factors = trace_factors(
        dated(arrays.get("year", np.full(samples, np.nan))), np.asarray(inputs["summer_share"])
    )
    for name, gas in _MEASURED_TRACE_GASES.items():
        if name in arrays and "air_pressure" in arrays:
            own = measured_factor(gas, arrays[name], arrays["air_pressure"])
            np.copyto(factors[:, TRACE_GASES.index(gas)], own, where=np.isfinite(own), casting="same_kind")
    if "trace_gas_scale" in arrays:
        factors *= np.nan_to_num(arrays["trace_gas_scale"], nan=1)[:, None]
    return inputs | {"trace_gases": factors}


def completed(backend: Backend, height: BackendArray, inputs: Mapping[str, BackendArray]) -> Launched:
    """The outputs of `complete_profiles` for `profile_inputs`, on a `height` from `extend_heights`."""
    climate: Climatology[BackendArray] = climatology(np.empty(0), np.empty(0))
    climate = climate._replace(
        profiles=backend.resident(climate.profiles),
        summer_share=inputs["summer_share"],
        co2=inputs["standard_co2"],
    )
    return backend.run(
        complete_profiles, height, Sounding._make(inputs[name] for name in PROFILE_VARIABLES), climate
    )


def window_levels(height: Array, sees_ozone: bool = False) -> Array:
    """The few of `height` (m, ascending) at which layers must end, for bands that are far from opaque."""
    kept, thickest = [0], _THICKEST_FOR_OZONE if sees_ozone else _THICKEST
    for level in range(1, len(height) - 1):
        bottom = height[kept[-1]] - height[0]
        most = np.clip(_SHARE_OF_HEIGHT * bottom, _THINNEST, thickest[int(bottom >= _TROPOPAUSE)])
        kept += [level] * bool(height[level + 1] - height[kept[-1]] > most)
    return np.array([*kept, len(height) - 1], np.int32)


def cut_column(
    backend: Backend,
    height: BackendArray,
    profiles: BackendArray,
    cuts: BackendArray,
    trace_gases: BackendArray,
    kept: Array = EVERY_ROW,
) -> Column[BackendArray]:
    layers, cloud_layers = backend.run(cut_layers, height, profiles, cuts, backend.resident(kept))
    return Column(layers, cloud_layers, trace_gases)
