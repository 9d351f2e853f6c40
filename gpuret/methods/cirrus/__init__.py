"""The far-infrared cirrus retrieval of Di Natale et al. 2017."""

from ..base import Method
from ..estimation.retrieval import INPUTS
from ..estimation.settings import estimation_errors
from ..estimation.simulation import CIRRUS_TRUTHS, simulate_cirrus
from .retrieval import PRODUCTS, Cirrus, CirrusSettings

METHOD = Method(
    name="cirrus",
    summary="Ice clouds together with temperature and water vapour, from far-infrared spectra",
    reference="Di Natale et al. 2017, Atmos. Meas. Tech. 10, doi:10.5194/amt-10-825-2017",
    settings=CirrusSettings,
    inputs=INPUTS,
    products=PRODUCTS,
    prepare=Cirrus,
    simulate=simulate_cirrus,
    truths=CIRRUS_TRUTHS,
    errors=estimation_errors,
    shown=("optical_depth", "effective_diameter", "ice_water_path", "precipitable_water"),
)
