"""The microwave-lwp product's variables."""

from ...kernels.methods.microwave.records import PolarizationClass, Quality, Status
from ..products import LIQUID_WATER_PATH, Product, verdict

_UNCONSTRAINED_PATH = Product(
    "unconstrained_liquid_water_path", "liquid water path without any prior or bound", "g m-2"
)

PRODUCTS = (
    *verdict(Status, Quality),
    Product("polarization_class", "class of the normalised polarisation difference", flags=PolarizationClass),
    *LIQUID_WATER_PATH.with_uncertainty(),
    *_UNCONSTRAINED_PATH.with_uncertainty(),
    Product("normalized_polarization_difference", "polarisation difference over that of the emissivity", "K"),
    Product("cloud_temperature", "air temperature in the middle of the cloud", "K"),
    Product(
        "clear_sky_brightness_temperature",
        "modelled brightness temperature without cloud",
        "K",
        dims=("channel",),
    ),
    Product(
        "apparent_emissivity",
        "surface emissivity that explains the measurement without cloud",
        dims=("channel",),
    ),
    Product("surface_emissivity", "surface emissivity, as fitted or else as assumed", dims=("channel",)),
)
