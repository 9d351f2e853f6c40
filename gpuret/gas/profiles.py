"""An archive's profiles on their way to the gas kernels."""

from collections.abc import Mapping

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray, Launched
from ..kernels.gas.atmosphere import complete_profiles
from ..kernels.gas.records import Climatology, Sounding
from .standard import climatology

# In the order of `Sounding`.
PROFILE_VARIABLES = (
    "air_temperature",
    "air_pressure",
    "h2o_mole_fraction",
    "o3_mole_fraction",
    "co2_mole_fraction",
)


def profile_inputs(arrays: Mapping[str, Array], samples: int) -> dict[str, BackendArray]:
    """The profiles (sample, level), with no levels where absent, and what the date and place say."""
    unknown = np.full(samples, np.nan)
    climate = climatology(arrays.get("year", unknown), arrays.get("latitude", unknown))
    profiles = {name: arrays.get(name, np.empty((samples, 0), np.float32)) for name in PROFILE_VARIABLES}
    return profiles | {"summer_share": climate.summer_share, "standard_co2": climate.co2}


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
