"""Settings of the closure method."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ..error_sources import ErrorSource, ErrorSources
from ..infrared import SpectrumSettings
from ..settings import ascending


class ClosureSettings(SpectrumSettings):
    """The settings of `closure`: which skies count as clear, and how far sounding and model may err."""

    range: Annotated[tuple[float, float], AfterValidator(ascending)] = Field(
        (200, 1250), description="cm-1, used as far as the instrument has it"
    )
    band_width: int = Field(5, ge=1, le=50, description="cm-1, of the stored residuals")
    steadiness: float = Field(
        0.3, ge=0, description="mW m-2 sr-1 cm that a clear window may change from the two samples before"
    )
    largest_offset: float = Field(5.0, gt=0, description="mW m-2 sr-1 cm; more is taken for an unseen cloud")
    largest_chi_square: float = Field(
        6.0, gt=0, description="beyond which the fit is poor; no channel adds over 9"
    )
    temperature_uncertainty: float = Field(1.0, gt=0, description="K, one sigma, of the sounding")
    vapour_uncertainty: float = Field(0.1, gt=0, description="relative, one sigma, of the sounding")
    model_uncertainty: float = Field(0.05, ge=0, description="mW m-2 sr-1 cm, one sigma, in each channel")
    continuum_uncertainty: float = Field(
        0.1, ge=0, description="relative, one sigma, of the gases' emission in the cleanest window"
    )


def closure_errors(settings: ClosureSettings) -> ErrorSources:
    """Return the errors that a Monte Carlo study of `closure` draws by default."""
    return {
        "temperature": ErrorSource(
            variable="air_temperature", sigma=settings.temperature_uncertainty, correlation="full"
        ),
        "water_vapour": ErrorSource(
            variable="h2o_mole_fraction", sigma=settings.vapour_uncertainty, relative=True, correlation="full"
        ),
        "noise": ErrorSource(variable="radiance", sigma="noise"),
    }
