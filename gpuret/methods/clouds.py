"""What the infrared methods know of a cloud before they see its spectrum: extents and likely phase."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.physics.cloud.extents import find_extents
from ..kernels.physics.cloud.records import GROWTH_DOUBT, Boundaries, PhasePrior, Radar
from ..optics import crystals
from .base import Inputs, Offer, optional
from .error_sources import ErrorSource, ErrorSources
from .infrared import InfraredSettings

CLOUD_INPUTS = (*Boundaries._fields, "radar_reflectivity")
# What is assumed of a cloud, each as two standard normal numbers. They are 0 but in a Monte Carlo draw.
ASSUMPTIONS = {"ice_habit": 2, "cloud_structure": 2}
# At three Arctic observatories 3 to 5 % of the cloud from -40 to -30 C held liquid (Shupe 2011). The warm end
# puts even odds at -22 C, near the -23 C of CALIPSO's clouds (Hu et al. 2010).
ARCTIC_PHASE_PRIOR = ((238.15, 0.96), (273.15, 0.005))
_STRETCH = 60.0  # cm-1


def _check_prior(given: Any) -> Any:
    if given is False or given == "off":
        return "off"
    try:
        kelvin, chance = np.array(given, float).T
        is_sound = kelvin.min() > 150 and (np.diff(kelvin) > 0).all() and (abs(chance - 0.5) < 0.5).all()
    except (ValueError, TypeError):
        is_sound = False
    if not is_sound or not np.ndim(kelvin):
        raise ValueError(
            "give 'off', or pairs of ascending K and a probability, such as [[240, 0.9], [270, 0.01]]"
        )
    return given


PhasePriorSetting = Annotated[
    Literal["off"] | tuple[tuple[float, float], ...],
    BeforeValidator(_check_prior),
    Field(description="pairs of K and the chance that a cloud so warm at its middle is ice; or 'off'"),
]
OpticsUncertainty = Annotated[
    float, Field(ge=0, description="relative, one sigma, of a cloud's emission in one part of the spectrum")
]


class CloudSettings(InfraredSettings):
    structure: bool = Field(
        True, description="allow for where liquid and ice lie; or else the cloud is one uniform layer"
    )
    optics_uncertainty: OpticsUncertainty = 0.01


def phase_prior(setting: PhasePriorSetting, has_limits: bool) -> PhasePrior:
    kelvin, chance = np.array(((250.0, 0.5),) if setting == "off" else setting).T
    chance = np.append(chance, chance[-1]).clip(1e-6, 1 - 1e-6)
    log_odds = np.log(chance / (1 - chance))
    return PhasePrior(np.append(kelvin, kelvin[-1] + 1), log_odds, has_limits)


def optics_errors(settings: CloudSettings, wavenumber: Array) -> Array:
    """(phase, band): one sigma of a stretch's emission, as a share. Habit's modes miss some of the ice's."""
    of_habit = np.where(wavenumber < crystals.FAR_INFRARED, *crystals.SPECTRAL_ERRORS)
    return np.maximum(
        np.outer([0, settings.particles.ice == "crystals"], of_habit), settings.optics_uncertainty
    ).astype(np.float32)


def model_floors(settings: CloudSettings) -> Array:
    """Relative errors that no residual shows: of the liquid's optical depth and radius, and the ice's."""
    of_habit = np.multiply(crystals.UNEXPLAINED, settings.particles.ice == "crystals")
    return np.concatenate([np.multiply(GROWTH_DOUBT, settings.structure), of_habit])


def stretch_starts(wavenumber: Array) -> Array:
    """Of ascending bands: the first of each stretch in which a model errs alike, and then their number."""
    return np.append(np.unique(wavenumber // _STRETCH, return_index=True)[1], len(wavenumber)).astype(
        np.int32
    )


def assumption_errors(settings: CloudSettings) -> ErrorSources:
    is_open = {"habit": settings.particles.ice == "crystals", "structure": settings.structure}
    return {
        name: ErrorSource(variable=variable, sigma=1.0)
        for name, variable in zip(is_open, ASSUMPTIONS, strict=True)
        if is_open[name]
    }


class CloudExtents:
    """From an archive's heights and radar to an Extent for each sample."""

    def __init__(self, offer: Offer, has_structure: bool) -> None:
        uses_radar = has_structure and "radar_reflectivity" in offer.variables
        self._height = offer.axes["height"] if uses_radar and len(offer.axes["height"]) > 1 else np.empty(0)
        self._names = Boundaries._fields if has_structure else Boundaries._fields[:2]

    def condense(self, arrays: Mapping[str, Array], samples: int) -> Inputs:
        inputs: Inputs = {name: optional(arrays, name, samples) for name in self._names}
        inputs |= {"radar_reflectivity": arrays["radar_reflectivity"]} if len(self._height) else {}
        return inputs | {name: np.zeros((samples, width), np.float32) for name, width in ASSUMPTIONS.items()}

    def __call__(self, backend: Backend, inputs: Inputs) -> tuple[BackendArray, Radar[BackendArray]]:
        samples = len(inputs["cloud_base_height"])
        unknown = [backend.full((samples,), np.nan) for _ in Boundaries._fields[len(self._names) :]]
        echo = inputs["radar_reflectivity"] if len(self._height) else backend.full((samples, 0), 0)
        radar = Radar(backend.resident(self._height), backend.upload(echo))
        given = Boundaries._make([*(inputs[name] for name in self._names), *unknown])
        return backend.run(find_extents, given, radar), radar
