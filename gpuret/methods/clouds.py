"""What the infrared methods know of a cloud before they see its spectrum: extents and likely phase."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.physics.cloud.extents import find_extents
from ..kernels.physics.cloud.records import GROWTH_UNCERTAINTY, PHASE_COUNT, Boundaries, PhasePrior, Radar
from ..kernels.physics.infrared.records import HABIT_MODES
from ..optics import crystals
from .base import Inputs, Offer, optional
from .error_sources import ErrorSource, ErrorSources
from .infrared import InfraredSettings

CLOUD_INPUTS = (*Boundaries._fields, "radar_reflectivity")  # the archive's variables that describe a cloud
# The inputs that stand for what is assumed of a cloud, each with its number of columns: one for each mode of
# the habit, and one for each phase's lift. They are standard normal in a Monte Carlo draw, and else zero.
ASSUMPTIONS = {"ice_habit": HABIT_MODES, "cloud_structure": PHASE_COUNT}
# Pairs of a temperature in K and the probability of ice. At three Arctic observatories 3 to 5 % of the cloud
# from -40 to -30 C held liquid (Shupe 2011). The warm end puts even odds at -22 C, near the -23 C of
# CALIPSO's clouds (Hu et al. 2010).
ARCTIC_PHASE_PRIOR = ((238.15, 0.96), (273.15, 0.005))
_EVEN_ODDS = ((250.0, 0.5),)  # the prior that is "off"; with one pair, its temperature does not matter
_LOWEST_PRIOR_TEMPERATURE = 150  # K; a lower number was probably meant in degrees Celsius
_LEAST_PROBABILITY = 1e-6  # keeps the logarithm of the odds finite
_STRETCH_WIDTH = 60.0  # cm-1: the bands within one such stretch share an error of the particles' optics


def _is_sound_prior(setting: object) -> bool:
    """Tell whether a setting is pairs of an ascending temperature in K and a probability within 0 and 1."""
    try:
        temperature, probability = np.array(setting, float).T
        return bool(
            np.ndim(temperature) > 0
            and temperature.min() > _LOWEST_PRIOR_TEMPERATURE
            and (np.diff(temperature) > 0).all()
            and (abs(probability - 0.5) < 0.5).all()
        )
    except (ValueError, TypeError):
        return False


def _check_prior(setting: object) -> object:
    """Validate the setting `phase_prior`. False means the same as "off"."""
    if setting is False or setting == "off":
        return "off"
    if not _is_sound_prior(setting):
        raise ValueError(
            "give 'off', or pairs of ascending K and a probability, such as [[240, 0.9], [270, 0.01]]"
        )
    return setting


PhasePriorSetting = Annotated[
    Literal["off"] | tuple[tuple[float, float], ...],
    BeforeValidator(_check_prior),
    Field(description="pairs of K and the chance that a cloud so warm at its middle is ice; or 'off'"),
]
OpticsUncertainty = Annotated[
    float, Field(ge=0, description="relative, one sigma, of a cloud's emission in one part of the spectrum")
]


class CloudSettings(InfraredSettings):
    """The settings of every method that models a cloud's infrared emission."""

    structure: bool = Field(
        True, description="allow for where liquid and ice lie; or else the cloud is one uniform layer"
    )
    optics_uncertainty: OpticsUncertainty = 0.01


def phase_prior(setting: PhasePriorSetting, has_limits: bool) -> PhasePrior:
    """Turn the setting into the kernels' record. With limits, liquid ends at -40 C and ice at 0 C."""
    temperature, probability = np.array(_EVEN_ODDS if setting == "off" else setting).T
    # The kernels need two nodes, so the last one is repeated 1 K further on.
    temperature = np.append(temperature, temperature[-1] + 1)
    probability = np.append(probability, probability[-1]).clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    log_odds = np.log(probability / (1 - probability))
    return PhasePrior(temperature=temperature, log_odds=log_odds, has_limits=has_limits)


def _has_unknown_habit(settings: CloudSettings) -> bool:
    return settings.particles.ice == "crystals"


def optics_errors(settings: CloudSettings, wavenumber: Array) -> Array:
    """Return the relative error (phase, band) of a cloud's emission in a stretch, as a standard deviation.

    The ice's is at least what the modes of an unknown habit miss. The wavenumbers (band,) are in cm-1.
    """
    far_infrared_error, window_error = crystals.SPECTRAL_ERRORS
    habit_error = np.where(wavenumber < crystals.FAR_INFRARED, far_infrared_error, window_error)
    liquid_error = np.zeros(len(wavenumber))
    ice_error = habit_error * _has_unknown_habit(settings)
    return np.maximum([liquid_error, ice_error], settings.optics_uncertainty).astype(np.float32)


def model_floors(settings: CloudSettings) -> Array:
    """Return the relative errors that no residual shows, as standard deviations.

    They are those of the liquid's optical depth and radius, and then those of the ice's.
    """
    from_growth = np.multiply(GROWTH_UNCERTAINTY, settings.structure)
    from_habit = np.multiply(crystals.UNEXPLAINED, _has_unknown_habit(settings))
    return np.concatenate([from_growth, from_habit])


def stretch_starts(wavenumber: Array) -> Array:
    """Return the index of the first band of each stretch in which the model errs alike, and the band count.

    The wavenumbers (band,) are in cm-1, and ascend.
    """
    _, first_bands = np.unique(wavenumber // _STRETCH_WIDTH, return_index=True)
    return np.append(first_bands, len(wavenumber)).astype(np.int32)


def assumption_errors(settings: CloudSettings) -> ErrorSources:
    """Return the Monte Carlo error sources for those of the ASSUMPTIONS that these settings leave open."""
    sources = {}
    if _has_unknown_habit(settings):
        sources["habit"] = ErrorSource(variable="ice_habit", sigma=1.0)
    if settings.structure:
        sources["structure"] = ErrorSource(variable="cloud_structure", sigma=1.0)
    return sources


class CloudExtents:
    """Finds each sample's Extent from an archive's heights and radar.

    Without structure, a cloud is one layer, so only its base and top are read.
    """

    def __init__(self, offer: Offer, has_structure: bool) -> None:
        self._uses_radar = (
            has_structure and "radar_reflectivity" in offer.variables and len(offer.axes["height"]) > 1
        )
        self._radar_height = offer.axes["height"] if self._uses_radar else np.empty(0)
        self._boundary_names = (
            Boundaries._fields if has_structure else ("cloud_base_height", "cloud_top_height")
        )

    def condense(self, arrays: Mapping[str, Array], samples: int) -> Inputs:
        """Pick the cloud's inputs from a chunk's arrays, and add the ASSUMPTIONS as zeros."""
        inputs: Inputs = {name: optional(arrays, name, samples) for name in self._boundary_names}
        if self._uses_radar:
            inputs["radar_reflectivity"] = arrays["radar_reflectivity"]
        for name, width in ASSUMPTIONS.items():
            inputs[name] = np.zeros((samples, width), np.float32)
        return inputs

    def __call__(self, backend: Backend, inputs: Inputs) -> tuple[BackendArray, Radar[BackendArray]]:
        """Return the extents (sample, Extent) in m, and the radar's profiles, which may have no levels."""
        samples = len(inputs["cloud_base_height"])

        def boundary(name: str) -> BackendArray:
            return inputs[name] if name in self._boundary_names else backend.full((samples,), np.nan)

        boundaries = Boundaries(
            cloud_base_height=boundary("cloud_base_height"),
            cloud_top_height=boundary("cloud_top_height"),
            cloud_layers=boundary("cloud_layers"),
            upper_cloud_base_height=boundary("upper_cloud_base_height"),
            upper_cloud_top_height=boundary("upper_cloud_top_height"),
        )
        reflectivity = inputs["radar_reflectivity"] if self._uses_radar else backend.full((samples, 0), 0)
        radar = Radar(height=backend.resident(self._radar_height), reflectivity=backend.upload(reflectivity))
        return backend.run(find_extents, boundaries=boundaries, radar=radar), radar
