"""Settings that the methods cirrus, spectral and mixed-phase share."""

from typing import Annotated

from pydantic import Field

from ...kernels.physics.cloud.records import RADII
from ...kernels.physics.infrared.records import MOST_ADJUSTMENTS
from ..clouds import CloudSettings, assumption_errors
from ..error_sources import ErrorSource, ErrorSources
from ..infrared import (
    ClearEmissivity,
    OpaqueEmissivity,
    RadianceUncertainty,
    radiance_errors,
)
from ..settings import Numbers

# m, one sigma: the error of a measured cloud base in a Monte Carlo study.
_CLOUD_BASE_UNCERTAINTY = 15.0
# The adjustments that the kernels allow are shared evenly between temperature and water vapour.
_MOST_LEVELS = MOST_ADJUSTMENTS // 2

# The types of the settings to which a method may give a default of its own.
TemperatureSpread = Annotated[float, Field(gt=0, description="K, one sigma, of a sample's own profile")]
VapourSpread = Annotated[float, Field(gt=0, description="one sigma, of ln(water vapour) in that profile")]
CorrelationHeight = Annotated[
    float, Field(gt=0, description="m, over which those errors are correlated at the ground; it grows upward")
]
TemperatureLevels = Annotated[
    Numbers, Field(max_length=_MOST_LEVELS, description="m, between which the temperature's error is linear")
]
VapourLevels = Annotated[Numbers, Field(max_length=_MOST_LEVELS, description="m, the same for water vapour")]


class EstimationSettings(CloudSettings):
    """The errors, the prior, the limits and the optional products of the fit of a cloud."""

    matched_optics: bool = Field(True, description="adjust the delta scaling to follow 16 streams")
    radiance_uncertainty: RadianceUncertainty = 0.2
    kelvin_uncertainty: float = Field(0.0, ge=0, description="the same, as a brightness temperature")
    measurement_noise: bool = Field(True, description="count the instrument's noise in each band's weight")
    inflate_noise: bool = Field(
        True, description="take weight off spikes, and widen the errors where the model does not fit"
    )
    optical_depth_uncertainty: float = Field(
        0.005, ge=0, description="relative, one sigma: the Eddington model's own"
    )
    radius_uncertainty: float = Field(
        0.01, ge=0, description="relative, one sigma: the Eddington model's own"
    )
    liquid_radius: float = Field(RADII[0], ge=2, le=50, description="um, the prior's median")
    ice_radius: float = Field(RADII[1], ge=5, le=100, description="um, the prior's median")
    radius_spread: float | None = Field(
        None,
        gt=0,
        description="the prior's standard deviation of ln(radius); by default 0.4 for liquid, 0.5 for ice",
    )
    optical_depth_spread: float = Field(5.0, gt=0, description="the prior's standard deviation about 1")
    temperature_uncertainty: TemperatureSpread = 1.0
    vapour_uncertainty: VapourSpread = 0.1
    correlation_height: CorrelationHeight = 3000.0
    temperature_levels: TemperatureLevels = (0, 1500, 5000)
    vapour_levels: VapourLevels = (0, 2500)
    prior_bound: float = Field(
        5.0, gt=0, description="standard deviations within which the profile is adjusted"
    )
    cloud_thickness: float | None = Field(
        None, gt=0, description="m, where the top is unknown; by default 150 for liquid and 1500 for ice"
    )
    clear_emissivity: ClearEmissivity = 0.01
    opaque_emissivity: OpaqueEmissivity = 0.98
    largest_chi_square: float = Field(
        10.0, gt=0, description="per band, without spikes; beyond it the fit is poor"
    )
    most_iterations: int = Field(40, ge=1, le=500, description="after which a sample has not converged")
    residuals: bool = Field(False, description="store measured less modelled radiance")
    matrices: bool = Field(
        False, description="store the state, its posterior covariance and the averaging kernel"
    )


def estimation_errors(settings: EstimationSettings) -> ErrorSources:
    """Return the default sources of error in a Monte Carlo study, which are those that the fit allows for."""
    return (
        radiance_errors(settings)
        | assumption_errors(settings)
        | {
            "temperature": ErrorSource(
                variable="air_temperature",
                sigma=settings.temperature_uncertainty,
                correlation_height=settings.correlation_height,
            ),
            "water_vapour": ErrorSource(
                variable="h2o_mole_fraction",
                sigma=settings.vapour_uncertainty,
                relative=True,
                correlation_height=settings.correlation_height,
            ),
            "cloud_base": ErrorSource(variable="cloud_base_height", sigma=_CLOUD_BASE_UNCERTAINTY),
        }
    )
