"""The mixed-phase product's variables."""

from ...kernels.physics.infrared.records import State
from ..estimation.products import DIAGNOSTICS, MATRICES, VERDICT, quantities
from ..products import Product

# The quantities whose averaging kernel is stored, each with its place in the state.
RESOLVED = {
    "liquid_optical_depth": State.liquid_depth,
    "liquid_effective_radius": State.liquid_radius,
    "ice_optical_depth": State.ice_depth,
    "ice_effective_radius": State.ice_radius,
}
PRODUCTS = (
    *VERDICT,
    *quantities("optical_depth", "liquid_optical_depth", "liquid_effective_radius", "liquid_water_path"),
    *quantities(
        "ice_optical_depth", "ice_effective_radius", "ice_water_path", "ice_fraction", "cloud_temperature"
    ),
    Product("liquid_ice_correlation", "correlation of the errors of the two optical depths"),
    Product(
        "liquid_depth_radius_correlation",
        "correlation of the errors of the liquid's optical depth and radius",
    ),
    Product(
        "ice_depth_radius_correlation", "correlation of the errors of the ice's optical depth and radius"
    ),
    *(
        Product(f"{name}_averaging_kernel", f"share of {name} that is measured, not assumed")
        for name in RESOLVED
    ),
    *DIAGNOSTICS,
)
OFFSET = Product("radiometer_offset", "taken off the radiometer's brightness temperature", "K", ("channel",))
# Where only the radiometer sees into a cloud, a sample keeps the variables whose names begin with these.
SEEN_BY_MICROWAVES = (
    *(product.name for product in (*VERDICT, *DIAGNOSTICS, OFFSET, *MATRICES)),
    "liquid_water_path",
    "cloud_temperature",
)
