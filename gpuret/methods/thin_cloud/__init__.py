"""The thin-cloud method of Garrett and Zhao 2013."""

from ...gas.profiles import GAS_INPUTS
from ...kernels.methods.thin_cloud.records import Ancillary
from ..base import Method
from ..clouds import CLOUD_INPUTS
from .products import PRODUCTS
from .retrieval import RADAR_VARIABLES, ThinCloud
from .settings import ThinCloudSettings, thin_cloud_errors
from .simulation import TRUTHS, simulate
from .tables import table_for

# Some names stand in more than one of these groups.
_INPUTS = "radiance", "radiance_noise", *Ancillary._fields, *GAS_INPUTS, *RADAR_VARIABLES, *CLOUD_INPUTS
METHOD = Method(
    name="thin-cloud",
    summary="Phase, optical depth and particle size of thin clouds from zenith infrared spectra",
    reference="Garrett and Zhao 2013, Atmos. Meas. Tech. 6",
    settings=ThinCloudSettings,
    inputs=tuple(dict.fromkeys(_INPUTS)),
    products=PRODUCTS,
    prepare=ThinCloud,
    simulate=simulate,
    truths=TRUTHS,
    errors=thin_cloud_errors,
    arches=table_for,
    shown=("optical_depth", "effective_radius", "water_path", "number_concentration"),
    spoiling=("several_cloud_layers",),
)
