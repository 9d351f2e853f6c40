"""Settings and error sources of the solar-phase method."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field

from ...kernels.methods.solar_phase.records import WATER_ALBEDO
from ..error_sources import ErrorSource, ErrorSources
from ..settings import Settings


class SolarSettings(Settings):
    """The choices of the solar-phase method. PAPER holds those of Ehrlich et al. 2008."""

    PAPER: ClassVar[dict[str, object]] = {"liquid_curve": "polynomial"}

    liquid_curve: Literal["computed", "polynomial"] = Field(
        "computed", description="the polynomial holds at 70 degrees over dark water"
    )
    surface_albedo: float = Field(
        WATER_ALBEDO, ge=0, le=1, description="at 645 nm, where the input has none; this default is a guess"
    )
    surface_spectrum: Path | None = Field(
        None, description="a text table of wavelength (nm) and albedo, in place of snow and water"
    )
    brightest_surface: float = Field(
        0.3, ge=0, le=1, description="albedo above which the phase ignores the anisotropy"
    )
    highest_sun: float = Field(
        60.0, ge=0, le=90, description="degrees from the zenith; likewise nearer than this"
    )
    lowest_sun: float = Field(85.0, ge=0, le=86, description="degrees from the zenith; beyond it is night")
    least_optical_depth: float = Field(2.0, ge=0, description="of a liquid cloud as bright at 645 nm")
    least_reflectance: float = Field(0.02, ge=0, description="at 1640 nm")
    slope_mixed: float = Field(20.0, description="slope index above which there is ice")
    slope_ice: float = Field(40.0, description="slope index from which there is no liquid")
    pca_mixed: float = Field(2.0, description="principal-component index above which there is ice")
    anisotropy_ice: float = Field(1.06, description="anisotropy index above which the top is icy")
    channel_noise: float = Field(0.005, ge=0, description="relative, one sigma, independent between channels")
    reflectance_uncertainty: float = Field(
        0.02, ge=0, description="relative, one sigma, the same in all channels"
    )
    albedo_uncertainty: float = Field(0.01, ge=0, description="likewise")
    size_width: float = Field(
        0.32, ge=0.1, le=0.5, description="standard deviation of ln(radius), log-normal"
    )
    ice_asymmetry: float = Field(
        0.75, ge=0.5, le=0.95, description="of the ice's Henyey-Greenstein phase function"
    )
    ice_optics: Path | None = Field(
        None, description="an ecRad habit table, in place of that and of spheres' absorption"
    )


def solar_errors(settings: SolarSettings) -> ErrorSources:
    """Return what a Monte Carlo study perturbs by default: noise and calibration, in either form of input."""
    sources = {}
    for nadir, hemispheric in (("reflectance", "albedo"), ("upwelling_radiance", "upwelling_irradiance")):
        sources[f"{nadir}_noise"] = ErrorSource(variable=nadir, sigma=settings.channel_noise, relative=True)
        sources[f"{nadir}_calibration"] = ErrorSource(
            variable=nadir, sigma=settings.reflectance_uncertainty, relative=True, correlation="full"
        )
        sources[f"{hemispheric}_calibration"] = ErrorSource(
            variable=hemispheric, sigma=settings.albedo_uncertainty, relative=True, correlation="full"
        )
    return sources
