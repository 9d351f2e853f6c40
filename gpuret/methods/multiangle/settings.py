"""Settings of the multiangle method."""

from typing import ClassVar, Literal

from pydantic import Field

from ..infrared import InfraredSettings, RadianceUncertainty
from ..settings import Numbers


class MultiangleSettings(InfraredSettings):
    """The choices of the geometric method, beside those that all infrared methods share."""

    # What `preset=paper` changes.
    PAPER: ClassVar[dict[str, object]] = {
        "use_profile": False,
        "flux_cloud": "paper",
        "scattering": False,
        "shared_errors": False,
    }

    windows: Numbers = Field(
        (820, 831.5, 862.5, 868.5, 874.5, 895.5, 901, 938, 951.5, 961.5),
        description="cm-1, middles; used as far as present",
    )
    window_width: float = Field(3.0, ge=0.5, le=20, description="cm-1")
    reference_window: float = Field(820.0, description="cm-1: the nearest window gives the temperature")
    fit: Literal["two-step", "three-parameter", "joint"] = Field(
        "two-step", description="the last fits one temperature to all windows"
    )
    background_temperature: float = Field(150.0, ge=20, le=250, description="K, of the sky behind the cloud")
    use_profile: bool = Field(
        True, description="take the background and the gas below from the profile, if any"
    )
    cloud_warming: float = Field(
        0.0, ge=-30, le=30, description="K from base to top (Eq. 4); the temperature is then the base's"
    )
    scattering: bool = Field(True, description="allow for it, as by the particles that the windows show")
    shared_errors: bool = Field(True, description="count those that all views share; or else the noise alone")
    background_uncertainty: float = Field(
        0.7, ge=0, description="relative, one sigma, of that temperature's radiance"
    )
    gas_uncertainty: float = Field(0.15, ge=0, description="relative, one sigma, of a profile's emission")
    cloud_warming_uncertainty: float = Field(2.0, ge=0, description="K, one sigma")
    radiance_uncertainty: RadianceUncertainty = 0.1
    straight_line_limit: float = Field(3.0, gt=0, description="standard deviations from Eq. 5's line, rms")
    coldest: float = Field(230.0, description="K, the lowest plausible cloud temperature")
    warmest: float = Field(270.0, description="K, the highest")
    largest_temperature_uncertainty: float = Field(
        10.0, gt=0, description="K; beyond it the cloud is too thin"
    )
    flux_cloud: Literal["retrieved", "paper", "none"] = Field(
        "retrieved", description="behind the conversion factors; 'none' skips the fluxes"
    )
