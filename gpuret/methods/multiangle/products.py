"""The multiangle product's variables, in the order of the kernels' results."""

from ...kernels.methods.multiangle.records import Quality, Status
from ..products import Product, verdict

_PER_WINDOW = ("window",)
FIT_PRODUCTS = (
    *verdict(Status, Quality),
    *Product("cloud_temperature", "effective cloud temperature", "K").with_uncertainty(),
    Product("background_temperature", "brightness temperature behind the cloud, if fitted", "K"),
    Product("straight_line_misfit", "rms distance from the straight line, in standard deviations"),
    Product("temperature_inhomogeneity", "inhomogeneity measure of the temperature", "K"),
    *Product("effective_optical_depth", "effective cloud optical depth", dims=_PER_WINDOW).with_uncertainty(),
    Product("optical_depth_inhomogeneity", "inhomogeneity measure of the optical depth", dims=_PER_WINDOW),
)
FLUX_PRODUCTS = (
    *Product(
        "downwelling_flux", "longwave flux within the attribute flux_range, from all views", "W m-2"
    ).with_uncertainty(),
    Product(
        "downwelling_flux_per_view",
        "longwave flux within the attribute flux_range, from one view",
        "W m-2",
        dims=("view",),
    ),
)
