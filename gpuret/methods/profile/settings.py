"""Settings of the profile method."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from ...gas.response import Band
from ...kernels.methods.profile.records import MOST_MODES
from ...optics.particles import IceName
from ..clouds import CloudSettings, OpticsUncertainty, assumption_errors
from ..error_sources import ErrorSource, ErrorSources
from ..estimation.radiometer import RadiometerSettings, radiometer_errors
from ..infrared import MICROWINDOWS, RadianceUncertainty, Windows, radiance_errors

# cm-1: water vapour's lines, and the CO2 band without its Q branches, where lines mix. That at 667 cm-1 is
# read only for signs of the instrument's own air.
# fmt: off
_RANGES = (
    (538, 590), (595, 615), (623, 643), (651, 659), (675, 715), (725, 737),
    (744, 788), (796, 804), (1170, 1202),
)
# fmt: on
_FIRST_WINDOW = 810  # cm-1: the microwindows are used from here on, since the ranges cover those below


def _check_ranges(ranges: tuple[Band, ...]) -> tuple[Band, ...]:
    """Refuse a range whose edges are not positive and ascending."""
    if any(not 0 < low < high for low, high in ranges):
        raise ValueError("give pairs of ascending edges, such as [[538, 588], [674, 716]]")
    return ranges


class ProfileSettings(RadiometerSettings, CloudSettings):
    """The settings of `profile`: what is fitted, where it starts, and how far each measurement may err."""

    PAPER_ICE: ClassVar[IceName] = "crystals"  # it follows no single paper

    spectra: bool = Field(True, description="use radiance, where there is any")
    ranges: Annotated[tuple[tuple[float, float], ...], AfterValidator(_check_ranges)] = Field(
        _RANGES, description="cm-1: pairs of edges, used as far as the instrument has them"
    )
    band_width: float = Field(4.0, ge=1, le=50, description="cm-1, of the bands that the ranges are cut into")
    windows: Windows = tuple((low, high) for low, high in MICROWINDOWS if low > _FIRST_WINDOW)
    prior: Path | None = Field(
        None, description="from 'gpuret prior', or TROPoe's: for samples without a profile of their own"
    )
    sounding_age: float = Field(
        6.0, ge=0, description="hours to the nearest sonde, where the input does not say"
    )
    modes: int | None = Field(
        None,
        ge=4,
        le=MOST_MODES,
        description="of the two profiles together; by default 32 with spectra, else 20",
    )
    negative_liquid: bool = Field(
        False,
        description="let a radiometer alone give a negative path, which shows its bias under clear skies",
    )
    radiance_uncertainty: RadianceUncertainty = 0.1
    vapour_absorption_uncertainty: float = Field(
        0.08,
        ge=0,
        description="relative, one sigma, of the gas table's water vapour in one part of the spectrum",
    )
    optics_uncertainty: OpticsUncertainty = 0.02
    instrument_air: float = Field(
        0.1, ge=0, description="m, one sigma, of air in the instrument that is 20 K warmer or colder"
    )
    surface_temperature_uncertainty: float = Field(0.5, gt=0, description="K, one sigma, of the thermometer")
    surface_humidity_uncertainty: float = Field(
        3.0, gt=0, description="per cent, one sigma, of the hygrometer"
    )
    inflate_noise: bool = Field(
        True, description="take weight off spikes, and widen the errors where the model does not fit"
    )
    largest_chi_square: float = Field(
        10.0, gt=0, description="per band, without spikes; beyond it the fit is poor"
    )
    most_iterations: int = Field(40, ge=1, le=500, description="after which a sample has not converged")
    residuals: bool = Field(
        False, description="store measured less modelled radiance and brightness temperature"
    )


def profile_errors(settings: ProfileSettings) -> ErrorSources:
    """Return the errors that a Monte Carlo study of `profile` draws by default."""
    at_surface = {
        "thermometer": ErrorSource(
            variable="surface_air_temperature", sigma=settings.surface_temperature_uncertainty
        ),
        "hygrometer": ErrorSource(
            variable="surface_relative_humidity", sigma=settings.surface_humidity_uncertainty
        ),
    }
    return (
        (radiance_errors(settings) if settings.spectra else {})
        | radiometer_errors(settings)
        | at_surface
        | assumption_errors(settings)
        | {"first_guess": ErrorSource(variable="first_guess", sigma=1.0)}
    )
