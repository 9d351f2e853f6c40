"""What a method tells pictures and statistics about itself, so that those need know no method by name."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array, BackendArray

WAVENUMBER_LABEL = "wavenumber (cm-1)"
RADIANCE_LABEL = "radiance (mW m-2 sr-1 cm)"
CHANNEL_LABEL = "channel (GHz)"
BRIGHTNESS_LABEL = "brightness temperature (K)"

# The kinds of sky that a climatology counts, each with the statuses that stand for it. Any status that is not
# listed counts as `other`. An `undetected` sky is clear, or has too little cloud for the method to tell.
SkyKinds = Mapping[str, tuple[str, ...]]
SKIES_OF_A_CLOUD_RETRIEVAL: SkyKinds = {
    "clear": ("clear",),
    "thin": ("ok",),
    "opaque": ("opaque", "saturated"),
    "other": (),
    "undetected": ("too_thin",),
}


class FittedSample(NamedTuple):
    """One sample of a product whose status is ok, with the measurement that it came from."""

    backend: Backend
    inputs: Mapping[str, BackendArray]  # as `Retrieval.condense` gives them, for a batch of this one sample
    axes: Mapping[str, Array]  # of the measurement, as far as the method reads them
    product: xr.Dataset  # this sample's results, without a dimension of samples
    retrieve_residuals: Callable[[], xr.Dataset]  # retrieves it again, with the setting `residuals`

    def measured(self, name: str) -> Array:
        """Return one of the inputs as a NumPy array, without the axis of the samples."""
        return self.backend.fetch(self.inputs[name])[0]


class Curves(NamedTuple):
    """A measurement and the model that was fitted to it, as a picture shows them. Each array is (point,)."""

    abscissa: Array
    measured: Array
    model: Array
    abscissa_label: str
    ordinate_label: str  # it ends in the unit, in brackets


def curves_from_residuals(sample: FittedSample) -> Curves:
    """Return the fit of a method that can store its residuals: to the spectrum, or else to the radiometer."""
    fit = sample.retrieve_residuals()
    if "residual" in fit and np.isfinite(sample.measured("radiance")).any():
        radiance = sample.measured("radiance")
        return Curves(
            abscissa=fit["band"].values,
            measured=radiance,
            model=radiance - fit["residual"].values.ravel(),
            abscissa_label=WAVENUMBER_LABEL,
            ordinate_label=RADIANCE_LABEL,
        )
    if "brightness_residual" not in fit:
        raise SettingsError("The sample has no spectrum to draw. Choose another.")
    brightness = sample.measured("sky_brightness_temperature")
    return Curves(
        abscissa=fit["channel"].values,
        measured=brightness,
        model=brightness - fit["brightness_residual"].values.ravel(),
        abscissa_label=CHANNEL_LABEL,
        ordinate_label=BRIGHTNESS_LABEL,
    )
