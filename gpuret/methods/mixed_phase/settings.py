"""Settings of the mixed-phase method."""

from typing import ClassVar

from ...optics.particles import IceName
from ..clouds import ARCTIC_PHASE_PRIOR, OpticsUncertainty, PhasePriorSetting
from ..estimation.radiometer import RadiometerSettings
from ..estimation.settings import EstimationSettings
from ..infrared import MICROWINDOWS, Windows


class MixedPhaseSettings(RadiometerSettings, EstimationSettings):
    """The settings that it shares with other methods, with its own windows and prior of the phase."""

    PAPER_ICE: ClassVar[IceName] = "crystals"  # it follows no single paper

    windows: Windows = MICROWINDOWS
    # The radiance_uncertainty, which is twice that of the spectral method, stands for the optics' error too.
    optics_uncertainty: OpticsUncertainty = 0.0
    phase_prior: PhasePriorSetting = ARCTIC_PHASE_PRIOR
