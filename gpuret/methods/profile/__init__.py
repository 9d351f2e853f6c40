"""Temperature and humidity profiles with the cloud, as TROPoe retrieves them."""

from ..base import Method
from .products import PRODUCTS
from .retrieval import INPUTS, ProfileRetrieval
from .settings import ProfileSettings, profile_errors
from .simulation import TRUTHS, simulate

METHOD = Method(
    name="profile",
    summary="Temperature and water vapour over height, with the cloud, from spectra, microwaves or both",
    reference="After Turner and Loehnert 2014, J. Appl. Meteor. Climatol. 53",
    settings=ProfileSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=ProfileRetrieval,
    simulate=simulate,
    truths=TRUTHS,
    errors=profile_errors,
    shown=("precipitable_water", "liquid_water_path", "inversion_strength", "optical_depth"),
    shown_profiles=("air_temperature", "h2o_mole_fraction"),
)
