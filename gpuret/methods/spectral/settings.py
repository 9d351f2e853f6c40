"""Settings of the spectral method."""

from typing import ClassVar

from pydantic import Field

from ..clouds import ARCTIC_PHASE_PRIOR, PhasePriorSetting
from ..estimation.settings import EstimationSettings, TemperatureLevels
from ..infrared import MICROWINDOWS, PhaseChoice, PhaseEvidence, RadianceUncertainty, Windows

# cm-1: the paper's "CO2 channels", which tell the cloud's height, lie from 590 to 630 and from 700 to 740.
# Ours keep clear of the Q branches at 618, 720 and 741, where lines mix.
_CO2_LOWER_EDGES = (596.5, 601.5, 606.5, 611.5, 624.5, 702.5, 707.5, 712.5, 724.5, 730.5, 735.5)
_CO2_CHANNEL_WIDTH = 3.0
_CO2_CHANNELS = tuple((low, low + _CO2_CHANNEL_WIDTH) for low in _CO2_LOWER_EDGES)


class SpectralSettings(EstimationSettings):
    """The settings of the spectral method. PAPER holds the choices of Rathke et al. 2002, section 3.2."""

    PAPER: ClassVar[dict[str, object]] = {
        "size_distribution": "gamma",
        "size_width": 0.3087,  # an effective variance of 0.1
        "structure": False,
        "optics_uncertainty": 0.0,
        "matched_optics": False,
        "phase_prior": "off",
        "radius_spread": 1.0,
        "measurement_noise": False,
        "radiance_uncertainty": 0.0,
        "inflate_noise": False,
        "calibration_uncertainty": 0.0,
        "temperature_uncertainty": 0.001,
        "vapour_uncertainty": 0.0001,
        "temperature_levels": 0,
        "vapour_levels": 0,
    }

    windows: Windows = MICROWINDOWS + _CO2_CHANNELS
    temperature_levels: TemperatureLevels = (0, 500, 2000, 6000)
    phase: PhaseChoice = "auto"
    phase_prior: PhasePriorSetting = ARCTIC_PHASE_PRIOR
    phase_evidence: PhaseEvidence = 4.0
    kelvin_uncertainty: float = Field(
        0.3, gt=0, description="K, one sigma, of the model's brightness temperature"
    )
    radiance_uncertainty: RadianceUncertainty = 0.1
