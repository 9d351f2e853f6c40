"""The profile product's variables."""

from ...kernels.methods.profile.records import Quality, Status
from ..estimation.products import AIR_TEMPERATURE, DIAGNOSTICS, WATER_VAPOUR, quantities
from ..products import Product, verdict

_PROFILES = (AIR_TEMPERATURE, WATER_VAPOUR)
PRODUCTS = (
    *verdict(Status, Quality),
    *quantities("precipitable_water", "liquid_water_path", "optical_depth"),
    *Product("inversion_strength", "greatest warming with height below 3 km", "K").with_uncertainty(),
    *Product("inversion_height", "top of that inversion; 0 if there is none", "m").with_uncertainty(),
    Product("inversion_base_height", "base of that inversion", "m"),
    *(
        Product(f"{own.name}_degrees_of_freedom", f"degrees of freedom for {own.long_name}")
        for own in _PROFILES
    ),
    *(
        product
        for own in _PROFILES
        for product in (
            *own.with_uncertainty(),
            Product(
                f"{own.name}_resolution",
                f"thickness with one degree of freedom for {own.long_name}",
                "m",
                own.dims,
            ),
        )
    ),
    Product("air_pressure", "air pressure", "Pa", ("height",), "air_pressure"),
    *DIAGNOSTICS,
)
BRIGHTNESS_RESIDUAL = Product(
    "brightness_residual", "measured less modelled brightness temperature", "K", ("channel",)
)
