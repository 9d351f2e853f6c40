"""Liquid water path over sea ice, after Haggerty et al. 2002."""

from ..base import Method
from .retrieval import INPUTS, PRODUCTS, MicrowavePath
from .settings import MicrowaveSettings, microwave_errors
from .simulation import TRUTHS, simulate_microwave

METHOD = Method(
    name="microwave-lwp",
    summary="Liquid water path over sea ice from upwelling microwave brightness temperatures",
    reference="Haggerty et al. 2002, J. Geophys. Res. 107(D1)",
    settings=MicrowaveSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=MicrowavePath,
    simulate=simulate_microwave,
    truths=TRUTHS,
    errors=microwave_errors,
    shown=("liquid_water_path", "normalized_polarization_difference"),
)
