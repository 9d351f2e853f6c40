"""The multiangle product's variables."""

from ...kernels.methods.multiangle import records as ma
from ..products import Product, verdict

_OVER = ("window",)
FIT_PRODUCTS = (
    *verdict(ma.Status, ma.Quality),
    *Product("cloud_temperature", "effective cloud temperature", "K").with_uncertainty(),
    Product("background_temperature", "brightness temperature behind the cloud, if fitted", "K"),
    Product("straight_line_misfit", "rms distance from the straight line, in standard deviations"),
    Product("temperature_inhomogeneity", "inhomogeneity measure of the temperature", "K"),
    *Product("effective_optical_depth", "effective cloud optical depth", dims=_OVER).with_uncertainty(),
    Product("optical_depth_inhomogeneity", "inhomogeneity measure of the optical depth", dims=_OVER),
)
FLUX_PRODUCTS = (
    *Product(
        "downwelling_flux", "longwave flux within the attribute flux_range, from all views", "W m-2"
    ).with_uncertainty(),
    Product(
        "downwelling_flux_per_view",
        "longwave flux within the attribute flux_range, from one view",
        "W m-2",
        ("view",),
    ),
)
