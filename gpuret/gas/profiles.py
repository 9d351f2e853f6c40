"""An archive's profiles on their way to the gas kernels."""

from collections.abc import Mapping

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import EVERY_ROW, Array, BackendArray, Launched
from ..kernels.physics.gas.atmosphere import complete_profiles
from ..kernels.physics.gas.layers import cut_layers
from ..kernels.physics.gas.records import Climatology, Column, Sounding
from .standard import LOG_PRESSURE_START, LOG_PRESSURE_STEP, climatology, seasonal_profiles, with_default_year
from .trace_gases import TRACE_GASES, measured_factor, trace_factors

# The archive's names for the rows of a `Profile`, in that order.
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

# A merged layer may span this share of its height above the ground,
_SPAN_PER_HEIGHT = 0.45
_SPAN_AT_GROUND = 200.0  # m: or this, if that is more.
# But it spans no more than these, in m, in the troposphere and above it. The ozone band needs thinner layers,
# since a thick layer's water is at its bottom and its ozone at its top.
_LARGEST_SPANS = (4000.0, np.inf)
_LARGEST_SPANS_FOR_OZONE = (1500.0, 4000.0)
_TROPOPAUSE = 12000.0  # m above the ground


def profile_inputs(arrays: Mapping[str, Array], samples: int) -> dict[str, BackendArray]:
    """Gather what `completed_profiles` needs from a chunk of an archive.

    That is the PROFILE_VARIABLES (sample, level), with no levels where one is absent, and each sample's
    `summer_share` and `standard_co2`, which follow from its date and latitude.
    """
    unknown = np.full(samples, np.nan)
    climate = climatology(year=arrays.get("year", unknown), latitude=arrays.get("latitude", unknown))
    profiles = {name: arrays.get(name, np.empty((samples, 0), np.float32)) for name in PROFILE_VARIABLES}
    return profiles | {"summer_share": climate.summer_share, "standard_co2": climate.co2}


def gas_inputs(arrays: Mapping[str, Array], samples: int) -> dict[str, BackendArray]:
    """Gather the `profile_inputs`, and the factors `trace_gases` (sample, TraceGas) that a `Column` holds.

    The factors follow the date, unless the archive has a profile of the gas.
    The input `trace_gas_scale` scales them all.
    """
    inputs = profile_inputs(arrays, samples)
    year = with_default_year(arrays.get("year", np.full(samples, np.nan)))
    factors = trace_factors(year, summer_share=np.asarray(inputs["summer_share"]))
    for name, gas in _MEASURED_TRACE_GASES.items():
        if name in arrays and "air_pressure" in arrays:
            measured = measured_factor(gas, mole_fraction=arrays[name], pressure=arrays["air_pressure"])
            np.copyto(
                factors[:, TRACE_GASES.index(gas)], measured, where=np.isfinite(measured), casting="same_kind"
            )
    if "trace_gas_scale" in arrays:
        factors *= np.nan_to_num(arrays["trace_gas_scale"], nan=1)[:, None]
    return inputs | {"trace_gases": factors}


def completed_profiles(
    backend: Backend, height: BackendArray, inputs: Mapping[str, BackendArray]
) -> Launched:
    """Launch `complete_profiles` on the `profile_inputs`, and return its `profiles` and `measured_top`.

    `height` (level,) is in m, and comes from `extend_heights`.
    """
    sounding = Sounding(
        temperature=inputs["air_temperature"],
        pressure=inputs["air_pressure"],
        h2o=inputs["h2o_mole_fraction"],
        o3=inputs["o3_mole_fraction"],
        co2=inputs["co2_mole_fraction"],
    )
    climate = Climatology(
        profiles=backend.resident(seasonal_profiles()),
        log_pressure_start=LOG_PRESSURE_START,
        log_pressure_step=LOG_PRESSURE_STEP,
        summer_share=inputs["summer_share"],
        co2=inputs["standard_co2"],
    )
    return backend.run(complete_profiles, height=height, sounding=sounding, climate=climate)


def window_levels(height: Array, sees_ozone: bool = False) -> Array:
    """Return the indices of the few levels at which layers must end, for bands that are far from opaque.

    `height` is (level,) in m, ascending. The first and the last level are always kept.
    """
    tropospheric_span, stratospheric_span = _LARGEST_SPANS_FOR_OZONE if sees_ozone else _LARGEST_SPANS
    kept = [0]
    for level in range(1, len(height) - 1):
        bottom = height[kept[-1]]
        above_ground = bottom - height[0]
        largest_span = stratospheric_span if above_ground >= _TROPOPAUSE else tropospheric_span
        allowed_span = np.clip(_SPAN_PER_HEIGHT * above_ground, _SPAN_AT_GROUND, largest_span)
        if height[level + 1] - bottom > allowed_span:
            kept.append(level)
    return np.array([*kept, len(height) - 1], np.int32)


def cut_column(
    backend: Backend,
    height: BackendArray,
    profiles: BackendArray,
    cuts: BackendArray,
    trace_gases: BackendArray,
    kept_levels: Array = EVERY_ROW,
) -> Column[BackendArray]:
    """Launch `cut_layers`, which describes the arguments, and add the trace gases' factors."""
    cut = backend.run(
        cut_layers, height=height, profiles=profiles, cuts=cuts, kept_levels=backend.resident(kept_levels)
    )
    return Column(layers=cut.layers, cloud_layers=cut.cloud_layers, trace_gases=trace_gases)
