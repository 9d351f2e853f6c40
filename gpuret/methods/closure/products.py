"""The closure product's variables."""

from ...archive.layout import RADIANCE_UNITS
from ...kernels.methods.closure.records import Quality, Status
from ..products import Product, verdict

PRODUCTS = (
    *verdict(Status, Quality),
    *Product(
        "radiance_offset", "what the instrument adds to every channel", RADIANCE_UNITS
    ).with_uncertainty(),
    *Product("vapour_scale", "precipitable water over the sounding's").with_uncertainty(),
    *Product("wavenumber_stretch", "true less stated wavenumber, over the stated", "ppm").with_uncertainty(),
    Product("chi_square", "mean squared misfit of the fitted channels, over their variances"),
    Product("residual", "measured less modelled radiance, with nothing fitted", RADIANCE_UNITS, ("band",)),
    Product(
        "residual_uncertainty",
        "spread of the residual that noise and the sounding's errors explain",
        RADIANCE_UNITS,
        ("band",),
    ),
)
