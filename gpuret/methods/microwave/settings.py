"""Settings and error sources of the microwave-lwp method."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field

from ..error_sources import ErrorSource, ErrorSources
from ..settings import Settings


class MicrowaveSettings(Settings):
    """The choices of the microwave-lwp method. PAPER holds those of Haggerty et al. 2002."""

    PAPER: ClassVar[dict[str, object]] = {
        "inversion": "quadratic",
        "permittivity": "ray1972",
        "fit_surface": False,
    }

    inversion: Literal["model", "quadratic"] = Field(
        "model", description="the second takes one isothermal cloud below all gas"
    )
    permittivity: Literal["turner2016", "liebe1991", "ray1972"] = Field(
        "turner2016", description="of liquid water"
    )
    frequency: float = Field(89.0, ge=10, le=250, description="GHz: the nearest channel gives the path")
    polarization: Literal["H", "V"] = Field("H", description="of that channel, where there is a choice")
    emissivity: Path | None = Field(
        None, description="a file from 'gpuret emissivity', for samples that have none"
    )
    fit_surface: bool = Field(
        True, description="from all channels, together with the path, where that file gives the emissivity"
    )
    usual_path: float = Field(
        100.0, ge=0, description="g m-2, the mean of that fit's exponential prior; 0 for no prior"
    )
    screen_surface: bool = Field(
        True, description="reject leads, and what else no cloud explains in all channels"
    )
    cloud_base: float = Field(300.0, ge=0, le=1e4, description="m, where the input has no cloud heights")
    cloud_thickness: float = Field(500.0, ge=10, le=1e4, description="m, likewise")
    least_emissivity: float = Field(
        0.5, ge=0, le=1, description="at the lowest H frequency; less is open water"
    )
    largest_polarization_ratio: float = Field(
        0.08, gt=0, le=1, description="(V - H) / (V + H) there; more is open water"
    )
    detection_limit: float = Field(50.0, ge=0, description="g m-2")
    brightness_noise: float = Field(1.0, ge=0, description="K, one sigma")
    emissivity_uncertainty: float = Field(
        0.03, ge=0, le=1, description="one sigma, where input and file give none"
    )
    surface_temperature_uncertainty: float = Field(2.0, ge=0, description="K, one sigma")
    vapour_uncertainty: float = Field(0.1, ge=0, description="relative, one sigma")
    cloud_temperature_uncertainty: float = Field(2.0, ge=0, description="K, one sigma")
    permittivity_uncertainty: float = Field(
        1.0, ge=0, description="a factor on the error that the published permittivities' differences imply"
    )
    ice_height: float = Field(3000.0, ge=0, le=12000, description="m, of the ice layer in simulations")
    ice_radius: float = Field(50.0, ge=5, le=2000, description="um, effective, of its soft spheres")
    ice_density: float = Field(0.3, ge=0.02, le=0.917, description="g cm-3, theirs")


def microwave_errors(settings: MicrowaveSettings) -> ErrorSources:
    """Return what a Monte Carlo study perturbs by default: the errors that the stated uncertainty holds."""
    if settings.emissivity:
        # The kernel gives these independent draws the covariance of the channels.
        emissivity = ErrorSource(variable="emissivity_departure", sigma=1.0)
    else:
        emissivity = ErrorSource(variable="surface_emissivity", sigma="noise", correlation="full")
    sources = {
        "brightness_temperature": ErrorSource(
            variable="brightness_temperature", sigma=settings.brightness_noise
        ),
        "surface_emissivity": emissivity,
        "surface_temperature": ErrorSource(
            variable="surface_temperature", sigma=settings.surface_temperature_uncertainty
        ),
    }
    # An input has either the profile or the single value that stands in for it.
    for name in ("air_temperature", "surface_air_temperature"):
        sources[name] = ErrorSource(
            variable=name, sigma=settings.cloud_temperature_uncertainty, correlation="full"
        )
    for name in ("h2o_mole_fraction", "precipitable_water"):
        sources[name] = ErrorSource(
            variable=name, sigma=settings.vapour_uncertainty, relative=True, correlation="full"
        )
    sources["permittivity"] = ErrorSource(variable="permittivity_error", sigma=1.0)
    return sources
