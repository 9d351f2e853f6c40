"""Settings of the thin-cloud method."""

from typing import ClassVar, Literal

from pydantic import Field

from ..clouds import ARCTIC_PHASE_PRIOR, CloudSettings, PhasePriorSetting, assumption_errors
from ..error_sources import ErrorSource, ErrorSources
from ..infrared import (
    ClearEmissivity,
    OpaqueEmissivity,
    PhaseChoice,
    PhaseEvidence,
    radiance_errors,
)


class ThinCloudSettings(CloudSettings):
    """The choices of the thin-cloud method. Each one's description is its help text."""

    # What `preset=paper` changes.
    PAPER: ClassVar[dict[str, object]] = {
        "gas_correction": False,
        "temperature_gradient": False,
        "ozone": "always",
        "weighting": "fixed",
        "model_ozone_steps": False,
        "phase_by_temperature": False,
        "phase_prior": "off",
        "all_windows": False,
        "structure": False,
        "optics_uncertainty": 0.0,
    }

    phase: PhaseChoice = "auto"
    phase_evidence: PhaseEvidence = 4.0
    phase_by_temperature: bool = Field(
        True, description="ice below -40 C; liquid if the base, and any known top, are above 0 C"
    )
    phase_prior: PhasePriorSetting = ARCTIC_PHASE_PRIOR
    all_windows: bool = Field(True, description="tell the phase from every clean window, and not from three")
    gas_correction: bool = Field(True, description="allow for gases in the three windows' emissivities")
    standard_atmosphere: bool = Field(
        False, description="allow for gases even where there is no profile at all"
    )
    temperature_gradient: bool = Field(
        True, description="follow the profile from cloud base to top, if known"
    )
    ozone: Literal["auto", "always", "off"] = Field(
        "auto", description="fit the ozone term: 'auto' only where the ozone profile is measured"
    )
    model_ozone_steps: bool = Field(
        True, description="put the model through the same steps as the ozone band"
    )
    precipitation: bool = Field(
        True, description="allow for precipitation below the cloud, if there is radar"
    )
    window_width: float = Field(2.0, ge=0.5, le=10, description="cm-1, of the three microwindows")
    weighting: Literal["errors", "fixed"] = Field(
        "errors", description="of the three terms: by their error covariance, or by the two weights below"
    )
    difference_weight: float = Field(5.0, gt=0, description="of the emissivity difference in the search")
    ozone_weight: float = Field(3.0, gt=0, description="of the ozone transmittance in the search")
    largest_misfit: float = Field(
        0.25, gt=0, description="weighted distance beyond which there is no solution"
    )
    highest_base: float = Field(4000.0, gt=0, description="m; higher clouds are not retrieved")
    clear_emissivity: ClearEmissivity = 0.05
    opaque_emissivity: OpaqueEmissivity = 0.95
    streams: int = Field(
        16, ge=4, le=64, multiple_of=4, description="of the cloud table's radiative transfer"
    )
    temperature_uncertainty: float = Field(1.5, ge=0, description="K, one sigma, of the cloud")
    gas_uncertainty: float = Field(
        0.15, ge=0, description="relative, one sigma, of the gases' window emission"
    )
    ozone_uncertainty: float = Field(
        0.05,
        ge=0,
        description="relative, one sigma, of a sonde's ozone; twice for other profiles, thrice for none",
    )
    model_uncertainty: float = Field(
        0.002, ge=0, description="in emissivity, one sigma, independent per band"
    )
    thickness_uncertainty: float = Field(25.0, ge=0, description="m, one sigma")
    size_width_uncertainty: float = Field(0.05, ge=0, description="one sigma; doubled for ice")


def thin_cloud_errors(settings: ThinCloudSettings) -> ErrorSources:
    """Return the default sources of a Monte Carlo study: those of Garrett and Zhao 2013, section 4.

    The paper's figures are 95 % errors, so these sigmas are half of them. Heights are in m.
    """
    return (
        radiance_errors(settings)
        | assumption_errors(settings)
        | {
            "cloud_temperature": ErrorSource(
                variable="cloud_base_temperature", sigma=settings.temperature_uncertainty
            ),
            "stratosphere": ErrorSource(
                variable="air_temperature", sigma=0.025, relative=True, correlation="full", above=16000.0
            ),
            "water_vapour": ErrorSource(
                variable="h2o_mole_fraction", sigma=0.075, relative=True, correlation="full"
            ),
            "ozone": ErrorSource(variable="o3_mole_fraction", sigma=5e-8, correlation="full", above=6000.0),
            "thickness": ErrorSource(variable="cloud_top_height", sigma=settings.thickness_uncertainty),
            "size_width": ErrorSource(variable="size_width", sigma=settings.size_width_uncertainty),
        }
    )
