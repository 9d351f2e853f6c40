"""Variables that the optimal-estimation methods' products share."""

import xarray as xr

from ...archive.layout import RADIANCE_UNITS
from ...kernels.arrays import Array
from ...kernels.inversion.records import Quality, Status
from ..products import EFFECTIVE_RADIUS, LIQUID_WATER_PATH, OPTICAL_DEPTH, WATER_PATH, Product, verdict

VERDICT = verdict(Status, Quality)
DIAGNOSTICS = (
    Product("chi_square", "chi-square per band, against the stated errors"),
    Product("iterations", "number of steps"),
    Product("degrees_of_freedom", "degrees of freedom for signal"),
)
# How the CF standard names of the water in a column begin.
_WATER = "atmosphere_mass_content_of_"
# The variable for each Quantity that follows from a state, by its name.
_QUANTITIES = {
    product.name: product
    for product in (
        OPTICAL_DEPTH,
        Product("liquid_optical_depth", "optical depth of the liquid"),
        Product("liquid_effective_radius", "effective radius of the droplets", "um"),
        LIQUID_WATER_PATH,
        Product("ice_optical_depth", "optical depth of the ice"),
        Product("ice_effective_radius", "effective radius of the ice", "um"),
        Product("ice_water_path", "ice water path", "g m-2", standard_name=f"{_WATER}cloud_ice"),
        Product("effective_diameter", "generalised effective diameter of the ice", "um"),
        EFFECTIVE_RADIUS,
        WATER_PATH,
        Product("ice_fraction", "ice's share of the optical depth"),
        Product("cloud_base_height", "cloud base above the instrument", "m"),
        Product("cloud_temperature", "cloud temperature, as a mean over optical depth", "K"),
        Product("precipitable_water", "precipitable water", "kg m-2", standard_name=f"{_WATER}water_vapor"),
    )
}
AIR_TEMPERATURE = Product("air_temperature", "air temperature", "K", ("height",), "air_temperature")
WATER_VAPOUR = Product(
    "h2o_mole_fraction",
    "water vapour in moist air",
    "mol mol-1",
    ("height",),
    "mole_fraction_of_water_vapor_in_air",
)
RESIDUAL = Product("residual", "measured less modelled radiance", RADIANCE_UNITS, ("band",))
# The dimensions of a matrix over the state.
SQUARE = ("parameter", "other_parameter")
MATRICES = (
    Product("state", "retrieved state, in each parameter's own units", dims=SQUARE[:1]),
    Product("posterior_covariance", "posterior covariance of the state", dims=SQUARE),
    Product("averaging_kernel", "change of each parameter per change of the other's truth", dims=SQUARE),
)


def quantities(*names: str) -> tuple[Product, ...]:
    """Return the variables of these quantities, each followed by that of its uncertainty."""
    return tuple(product for name in names for product in _QUANTITIES[name].with_uncertainty())


def band_coordinate(wavenumber: Array) -> xr.Variable:
    """Return the coordinate of the RESIDUAL, from the bands' middles (band,) in cm-1."""
    return xr.Variable("band", wavenumber, {"long_name": "middle of the band", "units": "cm-1"})
