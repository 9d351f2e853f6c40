"""Settings of the mixed-phase method."""

from ..estimation.settings import DepthSpread, EstimationSettings, RadiusSpread
from ..infrared import MICROWINDOWS, Windows


class MixedPhaseSettings(EstimationSettings):
    windows: Windows = MICROWINDOWS
    radius_spread: RadiusSpread = 0.5
    optical_depth_spread: DepthSpread = 2.0
