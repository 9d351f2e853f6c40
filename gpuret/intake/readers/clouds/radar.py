"""ARM's zenith cloud radars, KAZR and MMCR."""

import re

import numpy as np
import scipy
import xarray as xr

from ....archive.netcdf import NetcdfFile
from ....errors import InputError
from ....kernels.arrays import Array
from ..reading import Reading
from ..thinning import first_in_each_interval
from .echoes import layer_bounds, moments_on_archive_heights
from .heights import gate_heights

# In each list the KAZR's names come first, and the MMCR's last.
_MMCR_VELOCITY = "MeanDopplerVelocity"
_REFLECTIVITY_NAMES = ("reflectivity_copol", "reflectivity", "Reflectivity")
_VELOCITY_NAMES = ("mean_doppler_velocity_copol", "mean_doppler_velocity", _MMCR_VELOCITY)
_SIGNAL_TO_NOISE_NAMES = (
    "signal_to_noise_ratio_copol",
    "signal_to_noise_ratio_copolar_h",
    "SignalToNoiseRatio",
)

_LEAST_SIGNAL_TO_NOISE = -12.0  # dB; both radars' noise lies near -21 dB
_LEAST_GATES = 3  # in a row, or the echo is speckle or clutter
_FINEST_STEP = np.timedelta64(10, "s")  # more frequent profiles are thinned
# A KAZR has a file for each mode. The chirped modes are blind to low clouds, and show by either of these.
_CHIRPED_FILE_NAME = re.compile(r"kazr\w*?(md|hi|pr)")
_HIGHEST_UNCHIRPED_START = 300.0  # m, of the first gate


def read_radar(reading: Reading) -> xr.Dataset:
    """Return the moments on the archive's heights, and the `echo_base` and `echo_top` (time, layer) in m.

    A profile without any value, not even of noise, is no observation and is left out.
    """
    with reading.netcdf("a KAZR or MMCR file") as file:
        reflectivity_name = file.need(*_REFLECTIVITY_NAMES)
        velocity_name = file.need(*_VELOCITY_NAMES)
        time = file.times()
        if file.find("ModeNum"):
            rows, height = _profiles_of_one_mode(reading, file)
        else:
            rows = np.arange(len(time))
            height = gate_heights(reading, file, file.need("range", "height"), usual_datum="ground")
        rows = rows[~np.isnat(time[rows])]
        rows = rows[first_in_each_interval(time[rows], _FINEST_STEP)]
        is_above_ground = height >= 0
        kept = np.ix_(rows, np.flatnonzero(is_above_ground))

        reflectivity = file.variable("radar_reflectivity", reflectivity_name)[kept]
        velocity = file.variable("doppler_velocity", velocity_name)[kept]
        if velocity_name == _MMCR_VELOCITY:  # the MMCR counts downward as positive
            velocity = -velocity
        has_echo = np.isfinite(reflectivity)
        was_observing = has_echo.any(axis=1)
        if signal_to_noise_name := file.find(*_SIGNAL_TO_NOISE_NAMES):
            signal_to_noise = file.numbers(signal_to_noise_name)[kept]
            was_observing |= np.isfinite(signal_to_noise).any(axis=1)
            has_echo &= signal_to_noise > _LEAST_SIGNAL_TO_NOISE
        site = file.site()

    height = height[is_above_ground]
    # A morphological opening along the beam removes each run of echo that is shorter than its structure.
    has_echo = scipy.ndimage.binary_opening(has_echo, structure=np.ones((1, _LEAST_GATES)))
    bases, tops = layer_bounds(height, has_echo)
    dataset = moments_on_archive_heights(
        time=time[rows],
        height=height,
        reflectivity=np.where(has_echo, reflectivity, np.nan),
        velocity=velocity,
    )
    dataset = dataset.assign(echo_base=(("time", "layer"), bases), echo_top=(("time", "layer"), tops))
    if not was_observing.any():
        raise InputError(f"{reading.path}: '{reflectivity_name}' holds no value. Leave the file out.")
    is_chirped = _CHIRPED_FILE_NAME.search(reading.path.name) or height.min() > _HIGHEST_UNCHIRPED_START
    return dataset.isel(time=was_observing).assign_attrs(site, rank=1 if is_chirped else 0)


def _profiles_of_one_mode(reading: Reading, file: NetcdfFile) -> tuple[Array, Array]:
    """Return the rows of an MMCR's profiles in one mode, and that mode's gates (gate,) in m above the ground.

    The MMCR cycles through modes, each with gates of its own. The general mode is taken, since it sees low
    and high clouds alike. Failing that it is the one that reaches highest, because the commonest one can
    change from day to day.
    """
    mode_of_row = np.nan_to_num(file.numbers("ModeNum"), nan=-1).astype(int)
    heights_by_mode = gate_heights(reading, file, file.need("heights"), usual_datum="sea")
    modes = np.unique(mode_of_row[(mode_of_row >= 0) & (mode_of_row < len(heights_by_mode))])
    if not len(modes):
        raise InputError(
            f"{file.path}: 'ModeNum' names no mode of 'heights'. Mend it, or leave the file out."
        )

    general_modes = []
    if file.find("ModeDescription"):
        descriptions = file.variable_named("ModeDescription")[...]
        general_modes = [mode for mode in modes if b"_GE" in descriptions[mode].tobytes()]
    if general_modes:
        chosen_mode = general_modes[0]
        choice = "general one"
    else:
        last_gates = np.nan_to_num(heights_by_mode[modes]).max(axis=1)
        chosen_mode = modes[last_gates.argmax()]
        choice = "one that reaches highest"
    if len(modes) > 1:
        reading.note(f"of the radar's modes, the {choice} is used.")
    return np.flatnonzero(mode_of_row == chosen_mode), heights_by_mode[chosen_mode]
