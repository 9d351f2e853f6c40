"""ARM's AERI, the ASSIST, and TROPoe-style files of other infrared spectrometers."""

import re

import numpy as np
import xarray as xr

from ...archive.flags import code_meanings
from ...archive.layout import check_size, to_layout
from ...archive.netcdf import NetcdfFile
from ...errors import InputError
from ...kernels.arrays import Array
from .mirror import zenith_angles
from .reading import Reading

_EXPECTED = "a file of infrared spectra"
# The name of a variable that tells the hatch's state, such as "hatchOpen" or "hatch_closed_indicator".
_HATCH_NAME = re.compile(
    r"(is_?)?hatch_?(is_?)?(open|closed?)?_?(indicator|flag|status|state|position)?", re.IGNORECASE
)
_MEANS_OPEN = re.compile(r"(hatch )?(is )?(fully )?open(ed)?")
_POSITION_NAMES = {
    "latitude": ("lat", "latitude", "Latitude"),
    "longitude": ("lon", "longitude", "Longitude"),
}


def read_aeri(reading: Reading) -> xr.Dataset:
    """Return a file's spectra, with the zenith angles and the positions of their views if it has those.

    A spectrum is NaN if the hatch was not open, or if it is flagged as missing. None is screened by its
    brightness temperature, because a polar winter's air is colder than such screens allow.
    """
    with reading.netcdf(_EXPECTED) as file:
        wavenumber, radiance = _read_spectra(file, rows=slice(None))
        time = file.times()
        if len(time) != len(radiance):
            raise InputError(f"{file.path}: 'mean_rad' has no row for each time. Store it along time.")
        radiance[~shows_the_sky(reading, file, len(time))] = np.nan

        dataset = xr.Dataset(
            {"radiance": (("time", "wavenumber"), radiance)},
            coords={"time": time, "wavenumber": wavenumber},
            attrs=file.site(),
        )
        if mirror_name := file.find("sceneMirrorAngle", "scene_mirror_angle"):
            mirror_angle = np.broadcast_to(file.in_units(mirror_name, "degree").ravel(), time.shape)
            zenith_angle = zenith_angles(reading, mirror_angle, wavenumber=wavenumber, radiance=radiance)
            dataset["zenith_angle"] = ("time", zenith_angle)
        # A fixed site has one position, and a ship has one for each time.
        for coordinate, names in _POSITION_NAMES.items():
            stored_name = file.find(*names)
            if stored_name and file.variable_named(stored_name).size in (1, len(time)):
                degrees = to_layout(coordinate, file.numbers(stored_name).ravel())
                dataset[coordinate] = ("time", np.broadcast_to(degrees, time.shape))
        return dataset


def read_aeri_rows(reading: Reading, rows: slice) -> dict[str, Array]:
    """Return the `wavenumber` and the `radiance` of some of a file's spectra, without reading the rest."""
    with reading.netcdf(_EXPECTED) as file:
        wavenumber, radiance = _read_spectra(file, rows)
    return {"wavenumber": wavenumber, "radiance": radiance}


def _hatch_is_open(file: NetcdfFile, name: str) -> Array:
    """Return where (time,) a variable that speaks of the hatch says that it is open."""
    meanings = code_meanings(file.attributes(name))
    open_codes = [code for code, meaning in meanings.items() if _MEANS_OPEN.fullmatch(meaning)]
    if not open_codes:  # then its name must tell: "hatchClosed" is 0 when open, and "hatchOpen" is 1
        open_codes = [0] if "close" in name.lower() else [1]
    return np.isin(file.numbers(name).ravel(), open_codes)


def shows_the_sky(reading: Reading, file: NetcdfFile, time_count: int) -> Array:
    """Return where (time,) the file's flags say that the hatch was open and the data is there.

    Some instruments never set a flag. One that is missing throughout is passed over. One that rejects the
    whole file may tell the truth, as on a day of rain, so it is passed over only if the user says so.
    """
    is_sound_by_flag = {
        name: _hatch_is_open(file, name) for name in filter(_HATCH_NAME.fullmatch, file.dataset.variables)
    }
    if file.find("missingDataFlag"):
        is_sound_by_flag["missingDataFlag"] = ~(file.numbers("missingDataFlag").ravel() > 0)

    shows_sky = np.ones(time_count, bool)
    for name, is_sound in is_sound_by_flag.items():
        if is_sound.any() or not time_count:
            shows_sky &= is_sound
        elif np.isnan(file.numbers(name)).all():
            reading.note(f"'{name}' is never set, so every spectrum is kept. Heed the check of the hatch.")
        elif reading.ignores_stuck_flags:
            reading.note(f"'{name}' rejects every spectrum, and is ignored. Heed the check of the hatch.")
        else:
            raise InputError(
                f"{file.path} holds no spectrum with the hatch open and data in it, by '{name}'. "
                "Leave it out, or if that flag is stuck, add --ignore-stuck-flags."
            )
    return shows_sky


def _wavenumber_name(file: NetcdfFile, radiance_dims: tuple[str, ...]) -> str:
    """Return the variable of the radiance's wavenumbers. A file may hold other grids beside that one."""
    for dim in radiance_dims:
        if dim.startswith("wnum") and file.find(dim):
            return dim
    return file.need("wnum", "wnum1", "wnum2", "wavenumber")


def _read_spectra(file: NetcdfFile, rows: slice) -> tuple[Array, Array]:
    """Return the wavenumbers (channel,) in cm-1, and the radiances (row, channel) in mW m-2 sr-1 cm."""
    radiance_name = file.need("mean_rad")
    dims = file.dims(radiance_name)
    wavenumber_name = _wavenumber_name(file, dims)
    wavenumber_dims = file.dims(wavenumber_name)
    check_size("wavenumber", file.variable_named(wavenumber_name).size, str(file.path))
    if len(dims) > 2 or len(wavenumber_dims) != 1 or wavenumber_dims[0] not in dims:
        raise InputError(
            f"{file.path}: '{radiance_name}' has the dimensions {dims}. "
            f"Store it over time and '{wavenumber_name}'."
        )

    channel_dim = wavenumber_dims[0]
    index = tuple(slice(None) if dim == channel_dim else rows for dim in dims)
    radiance = file.variable("radiance", radiance_name, index=index)
    if dims[0] == channel_dim:
        radiance = radiance.T
    return file.variable("wavenumber", wavenumber_name), np.atleast_2d(radiance)
