"""ARM's zenith cloud radars, KAZR and MMCR."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import binary_opening

from ....archive.netcdf import NetcdfFile, open_netcdf
from ....errors import InputError
from ....kernels.arrays import Array
from .echoes import layer_bounds, moments_on_archive_heights

_LEAST_SIGNAL_TO_NOISE = -12.0  # dB; both radars' noise lies near -21 dB
_LEAST_GATES = 3  # in a row, or the echo is speckle or clutter
_FINEST_STEP = np.timedelta64(10, "s")  # more frequent profiles are thinned


def _gates(file: NetcdfFile, profiles: int) -> tuple[Array, Array]:
    """The profiles to use, and their gates' heights above the ground."""
    if not file.find("ModeNum"):
        return np.arange(profiles), file.in_units(file.need("range", "height"), "m")
    # MMCR cycles through modes with gates of their own. The general mode sees low and high clouds alike.
    mode = np.nan_to_num(file.numbers("ModeNum"), nan=-1).astype(int)
    heights = file.in_units(file.need("heights"), "m") - file.site().get("altitude", 0)
    present = np.unique(mode[(mode >= 0) & (mode < len(heights))])
    if not len(present):
        raise InputError(f"{file.path}: 'ModeNum' names no mode of 'heights'. Fetch the file again.")
    names = file.dataset["ModeDescription"][...] if file.find("ModeDescription") else None
    general = [own for own in present if names is not None and b"_GE" in names[own].tobytes()]
    chosen = general[0] if general else np.bincount(mode[mode >= 0]).argmax()
    return np.flatnonzero(mode == chosen), heights[chosen]


def read_radar(path: Path) -> xr.Dataset:
    with open_netcdf(path, "a KAZR or MMCR file") as file:
        echo = file.need("reflectivity_copol", "reflectivity", "Reflectivity")
        speed = file.need("mean_doppler_velocity_copol", "mean_doppler_velocity", "MeanDopplerVelocity")
        noise = file.find(
            "signal_to_noise_ratio_copol", "signal_to_noise_ratio_copolar_h", "SignalToNoiseRatio"
        )
        time = file.times()
        rows, height = _gates(file, len(time))
        rows = rows[~np.isnat(time[rows])]
        rows = rows[np.unique((time[rows] - np.datetime64(0, "s")) // _FINEST_STEP, return_index=True)[1]]
        kept = np.ix_(rows, np.flatnonzero(height >= 0))
        reflectivity = file.variable("radar_reflectivity", echo)[kept]
        velocity = file.variable("doppler_velocity", speed)[kept]
        velocity = (
            -velocity if speed == "MeanDopplerVelocity" else velocity
        )  # MMCR counts downward as positive
        has_echo = np.isfinite(reflectivity)
        if noise:
            has_echo &= file.numbers(noise)[kept] > _LEAST_SIGNAL_TO_NOISE
    has_echo, height = binary_opening(has_echo, np.ones((1, _LEAST_GATES))), height[height >= 0]
    bases, tops = layer_bounds(height, has_echo)
    moments = moments_on_archive_heights(
        time[rows], height, np.where(has_echo, reflectivity, np.nan), velocity
    )
    return moments.assign(echo_base=(("time", "layer"), bases), echo_top=(("time", "layer"), tops))
