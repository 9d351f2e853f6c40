"""The cirrus product's variables."""

from ..estimation.products import DIAGNOSTICS, VERDICT, quantities
from ..products import Product

PRODUCTS = (
    *VERDICT,
    *quantities(
        "effective_diameter", "ice_water_path", "optical_depth", "cloud_temperature", "precipitable_water"
    ),
    *Product("air_temperature", "air temperature", "K", ("height",), "air_temperature").with_uncertainty(),
    *Product(
        "h2o_mole_fraction",
        "water vapour in moist air",
        "mol mol-1",
        ("height",),
        "mole_fraction_of_water_vapor_in_air",
    ).with_uncertainty(),
    Product("cloud_thickness", "cloud top less base, as used", "m"),
    *DIAGNOSTICS,
)
