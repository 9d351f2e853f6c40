"""Liquid water path over sea ice, after Haggerty et al. 2002."""

from ..base import Method
from .products import PRODUCTS
from .retrieval import INPUTS, MicrowavePath
from .settings import MicrowaveSettings, microwave_errors
from .simulation import TRUTHS, simulate

METHOD = Method(
    name="microwave-lwp",
    summary="Liquid water path over sea ice from upwelling microwave brightness temperatures",
    reference="Haggerty et al. 2002, J. Geophys. Res. 107(D1)",
    settings=MicrowaveSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=MicrowavePath,
    simulate=simulate,
    truths=TRUTHS,
    errors=microwave_errors,
    shown=("liquid_water_path", "normalized_polarization_difference"),
)
