"""Settings of the cirrus method."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from ...optics.particles import IceName
from ..estimation.settings import (
    CorrelationHeight,
    EstimationSettings,
    TemperatureLevels,
    TemperatureSpread,
    VapourLevels,
    VapourSpread,
)
from ..infrared import RadianceUncertainty
from ..settings import ascending

BlackbodyTemperature = Annotated[float, Field(ge=50, le=500)]  # K


class CirrusSettings(EstimationSettings):
    """The settings of `cirrus`. PAPER holds the choices of Di Natale et al. 2017, for `preset=paper`."""

    PAPER_ICE: ClassVar[IceName] = "columns"
    PAPER: ClassVar[dict[str, object]] = {
        "structure": False,
        "temperature_levels": (0, 10, 300),
        "vapour_levels": (0, 200),
        "optics_uncertainty": 0.0,
        "radius_spread": 1.0,
        "prior_bound": 3.0,
        "inflate_noise": False,
        "matched_optics": False,
        "optical_depth_uncertainty": 0.01,
        "radius_uncertainty": 0.03,
    }

    range: Annotated[tuple[float, float], AfterValidator(ascending)] = Field(
        (230, 980), description="cm-1, used as far as the instrument has it"
    )
    skip_spoiled: bool = Field(
        True, description="leave out the channels where the gas table lacks a gas that matters"
    )
    temperature_levels: TemperatureLevels = (0, 10, 300, 1200, 3500, 8000)
    vapour_levels: VapourLevels = (0, 200, 2000)
    prior: Path | None = Field(
        None, description="from 'gpuret prior', or TROPoe's; else each sample's own profile"
    )
    temperature_uncertainty: TemperatureSpread = 2.0
    vapour_uncertainty: VapourSpread = 0.25
    correlation_height: CorrelationHeight = 500.0
    blackbody_uncertainty: float = Field(
        0.1,
        ge=0,
        description="K, one sigma, of the calibration's blackbodies; it joins calibration_uncertainty",
    )
    blackbody_temperatures: Annotated[
        tuple[BlackbodyTemperature, BlackbodyTemperature], AfterValidator(ascending)
    ] = Field((290, 350), description="K, of the cold and the hot one")
    radiance_uncertainty: RadianceUncertainty = 0.5
