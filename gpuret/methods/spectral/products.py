"""The spectral product's variables."""

from ...kernels.codes import Phase
from ..estimation.products import DIAGNOSTICS, VERDICT, quantities
from ..products import EFFECTIVE_RADIUS, WATER_PATH, Product

PRODUCTS = (
    *VERDICT,
    Product("phase", "phase of the better fit", flags=Phase),
    *quantities("optical_depth"),
    *EFFECTIVE_RADIUS.with_uncertainty(),
    *WATER_PATH.with_uncertainty(),
    *quantities("cloud_base_height", "cloud_temperature"),
    Product(
        "effective_optical_depth",
        "optical depth of a non-scattering cloud of equal radiance",
        dims=("window",),
    ),
    *DIAGNOSTICS,
)
