"""The profile product's variables."""

from ...kernels.methods.profile.records import Quality, Status
from ..estimation.products import AIR_TEMPERATURE, DIAGNOSTICS, WATER_VAPOUR, quantities
from ..products import Product, verdict


def _degrees_of_freedom(profile: Product) -> Product:
    """Return the variable that holds the trace of a profile's averaging kernel."""
    return Product(f"{profile.name}_degrees_of_freedom", f"degrees of freedom for {profile.long_name}")


def _resolution(profile: Product) -> Product:
    """Return the variable that holds a profile's vertical resolution."""
    long_name = f"thickness with one degree of freedom for {profile.long_name}"
    return Product(f"{profile.name}_resolution", long_name, "m", profile.dims)


PRODUCTS = (
    *verdict(Status, Quality),
    *quantities("precipitable_water", "liquid_water_path", "optical_depth"),
    *Product("inversion_strength", "greatest warming with height below 3 km", "K").with_uncertainty(),
    *Product("inversion_height", "top of that inversion; 0 if there is none", "m").with_uncertainty(),
    Product("inversion_base_height", "base of that inversion", "m"),
    _degrees_of_freedom(AIR_TEMPERATURE),
    _degrees_of_freedom(WATER_VAPOUR),
    *AIR_TEMPERATURE.with_uncertainty(),
    _resolution(AIR_TEMPERATURE),
    *WATER_VAPOUR.with_uncertainty(),
    _resolution(WATER_VAPOUR),
    Product("air_pressure", "air pressure", "Pa", ("height",), "air_pressure"),
    *DIAGNOSTICS,
)
# With `residuals=true` and a radiometer.
BRIGHTNESS_RESIDUAL = Product(
    "brightness_residual", "measured less modelled brightness temperature", "K", ("channel",)
)
