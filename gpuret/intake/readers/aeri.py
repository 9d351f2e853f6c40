"""ARM AERI channel 1, and TROPoe-style files of other infrared spectrometers."""

from pathlib import Path

import numpy as np
import xarray as xr

from ...archive.layout import check_size
from ...archive.netcdf import open_netcdf


def read_aeri(path: Path) -> xr.Dataset:
    """Spectra with the hatch not open, or flagged as missing, are NaN.

    No screen looks at brightness temperature: a polar winter's air is colder than such screens allow.
    """
    with open_netcdf(path, "a file of infrared spectra") as file:
        spectra = file.need("mean_rad")
        grid = next(
            (dim for dim in file.dims(spectra) if dim.startswith("wnum") and file.find(dim)), None
        ) or file.need("wnum", "wnum1")
        check_size("wavenumber", file.dataset[grid].size, str(path))
        time, radiance = file.times(), file.variable("radiance", spectra)
        if file.dims(spectra)[:1] == file.dims(grid):
            radiance = radiance.T
        if hatch := file.find("hatchOpen", "hatchIndicator"):
            radiance[file.numbers(hatch) != 1] = np.nan
        if file.find("missingDataFlag"):
            radiance[file.numbers("missingDataFlag") > 0] = np.nan
        dataset = xr.Dataset(
            {"radiance": (("time", "wavenumber"), radiance)},
            {"time": time, "wavenumber": file.variable("wavenumber", grid)},
            file.site(),
        )
        if file.find("sceneMirrorAngle"):
            dataset["zenith_angle"] = "time", (file.numbers("sceneMirrorAngle") + 180) % 360 - 180
        for name, stored in (
            ("latitude", file.find("lat", "latitude")),
            ("longitude", file.find("lon", "longitude")),
        ):
            if stored and file.dataset[stored].size in (1, len(time)):
                dataset[name] = "time", np.broadcast_to(file.numbers(stored).ravel(), time.shape)
        return dataset
