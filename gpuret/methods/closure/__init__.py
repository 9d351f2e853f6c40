"""Clear-sky closure: the user's own spectra against the gas model."""

from ...gas.profiles import GAS_INPUTS
from ..base import Method
from .products import PRODUCTS
from .retrieval import EARLIER_SAMPLES, SKY_VARIABLES, Closure
from .settings import ClosureSettings, closure_errors
from .simulation import TRUTHS, simulate

METHOD = Method(
    name="closure",
    summary="Clear-sky residuals, and the instrument's radiance offset and wavenumber stretch",
    reference="gpuret's own: see docs/methods/closure.md",
    settings=ClosureSettings,
    inputs=("radiance", "radiance_noise", *SKY_VARIABLES, "radar_reflectivity", *GAS_INPUTS),
    products=PRODUCTS,
    prepare=Closure,
    simulate=simulate,
    truths=TRUTHS,
    errors=closure_errors,
    shown=("radiance_offset", "vapour_scale", "wavenumber_stretch"),
    shown_by_band="residual",
    skies={"clear": ("ok",), "cloudy": ("cloudy", "unsteady"), "other": ()},
    looks_back=EARLIER_SAMPLES,
)
