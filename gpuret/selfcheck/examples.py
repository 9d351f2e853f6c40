"""A tiny archive for each method."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..compute.backends import get_backend
from ..methods import get_method
from ..methods.scenario import Scenario

# Settings that reach every kernel, with few bands.
_FEW_WINDOWS = {"windows": [[558.5, 561], [730.5, 733.5], [818, 822], [899, 903]], "most_iterations": 12}
EXAMPLE_SETTINGS: dict[str, Mapping[str, object]] = {
    "closure": {"range": (775, 800)},
    "cirrus": {"range": (400, 421), "residuals": True, "temperature_levels": (0, 300), "vapour_levels": 0},
    "multiangle": {"windows": [820, 901]},
    "mixed-phase": _FEW_WINDOWS,
    "spectral": _FEW_WINDOWS,
    "profile": {"ranges": [[556, 564], [702, 710]], "windows": [[899, 903]], "modes": 8},
}
# The samples, views and channels that are kept, where all would take the twins too long.
_FEWER: dict[str, dict[str, list[int] | slice]] = {
    "cirrus": {"time": [0, 1]},
    "mixed-phase": {"time": [0, 1, 2]},
    "multiangle": {"time": [0, 1, 2], "view": [0, 2, 3], "wavenumber": slice(640, 860)},
    "spectral": {"time": [0, 1], "view": [1]},
}


def example_archive(method_name: str) -> xr.Dataset:
    """Return a few simulated samples, one of them empty, with the optional inputs that need kernels."""
    method = get_method(method_name)
    archive = method.simulate(
        get_backend("cpu"), method.settings.parse({}), Scenario(np.arange(0, 4000, 1000), seed=3)
    )
    archive = archive.isel(height=[0, 2, 5, 8, 11, 15, 19, 23, 27, 31, 36, 41, -1], missing_dims="ignore")
    archive = archive.isel(_FEWER.get(method_name, {}))
    archive[method.inputs[0]][1] = np.nan
    if method_name == "profile":  # under a clear sky the slope in an unknown base is nothing but rounding
        archive["cloud_base_height"] = archive["cloud_base_height"].fillna(600)
    if "radar_reflectivity" in method.inputs and method_name != "closure":  # for which an echo is a cloud
        low = xr.ones_like(archive["air_temperature"]).drop_attrs().where(archive["height"] < 1500)
        archive = archive.assign(radar_reflectivity=-12 * low, doppler_velocity=-0.9 * low)
    return archive
