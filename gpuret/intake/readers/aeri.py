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
_HATCH = re.compile(
    r"(is_?)?hatch_?(is_?)?(open|closed?)?_?(indicator|flag|status|state|position)?", re.IGNORECASE
)


def _spectra(file: NetcdfFile, rows: slice) -> tuple[Array, Array]:
    """Wavenumbers (channel,) and radiances (row, channel)."""
    name = file.need("mean_rad")
    dims = file.dims(name)
    grid = next((dim for dim in dims if dim.startswith("wnum") and file.find(dim)), None)
    grid = grid or file.need("wnum", "wnum1", "wnum2", "wavenumber")
    check_size("wavenumber", file.dataset[grid].size, str(file.path))
    if len(dims) > 2 or len(file.dims(grid)) != 1 or file.dims(grid)[0] not in dims:
        raise InputError(f"{file.path}: '{name}' has the dimensions {dims}. Store it over time and '{grid}'.")
    radiance = file.variable(
        "radiance", name, index=tuple(slice(None) if dim in file.dims(grid) else rows for dim in dims)
    )
    return file.variable("wavenumber", grid), np.atleast_2d(
        radiance.T if dims[:1] == file.dims(grid) else radiance
    )


def hatch_is_open(file: NetcdfFile, count: int) -> Array:
    """(time,): where every variable that speaks of the hatch says that it is open."""
    is_open = np.ones(count, bool)
    for name in filter(_HATCH.fullmatch, file.dataset.variables):
        meanings = code_meanings(file.dataset[name].__dict__)
        codes = [
            code for code, own in meanings.items() if re.fullmatch(r"(hatch )?(is )?(fully )?open(ed)?", own)
        ]
        is_open &= np.isin(file.numbers(name).ravel(), codes or [0 if "close" in name.lower() else 1])
    return is_open


def read_aeri(reading: Reading) -> xr.Dataset:
    """Spectra with the hatch not open, or flagged as missing, are NaN.

    No screen looks at brightness temperature: a polar winter's air is colder than such screens allow.
    """
    with reading.netcdf(_EXPECTED) as file:
        (wavenumber, radiance), time = _spectra(file, slice(None)), file.times()
        if len(time) != len(radiance):
            raise InputError(f"{file.path}: 'mean_rad' has no row for each time. Fetch the file again.")
        radiance[~hatch_is_open(file, len(time))] = np.nan
        if file.find("missingDataFlag"):
            radiance[file.numbers("missingDataFlag").ravel() > 0] = np.nan
        dataset = xr.Dataset(
            {"radiance": (("time", "wavenumber"), radiance)},
            {"time": time, "wavenumber": wavenumber},
            file.site(),
        )
        if mirror := file.find("sceneMirrorAngle", "scene_mirror_angle"):
            angle = np.broadcast_to(file.in_units(mirror, "degree").ravel(), time.shape)
            dataset["zenith_angle"] = "time", zenith_angles(reading, angle, wavenumber, radiance)
        for name in ("latitude", "longitude"):
            if (stored := file.find(name[:3], name, name.title())) and file.dataset[stored].size in (
                1,
                len(time),
            ):
                dataset[name] = (
                    "time",
                    np.broadcast_to(to_layout(name, file.numbers(stored).ravel()), time.shape),
                )
        return dataset


def read_aeri_rows(reading: Reading, rows: slice) -> dict[str, Array]:
    """Some of the spectra that `read_aeri` gave, without reading the rest."""
    with reading.netcdf(_EXPECTED) as file:
        return dict(zip(("wavenumber", "radiance"), _spectra(file, rows), strict=True))
