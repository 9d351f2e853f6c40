"""Cloudnet categorize files, old and new."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from ....archive.netcdf import NetcdfFile, open_netcdf, time_series
from ..profiles.soundings import profile_dataset
from .echoes import layer_bounds, moments_on_archive_heights, top_above

_DROPLETS, _FALLING, _COLD = 1, 2, 4  # of `category_bits`
_MODEL_STEP = np.timedelta64(10, "m")  # the model is hourly, however often the file repeats it


def _model_profiles(file: NetcdfFile, time: np.ndarray, ground: float) -> xr.Dataset:
    fields = {
        "air_temperature": file.variable("air_temperature", "temperature"),
        "air_pressure": file.variable("air_pressure", file.need("pressure")),
    }
    if humidity := file.find("q", "specific_humidity"):
        values = file.numbers(humidity)
        # Some old files hold a relative humidity under this name; no air is a tenth water.
        fields["relative_humidity" if np.nanmax(values, initial=0) > 0.1 else "specific_humidity"] = values
    if file.find("model_time") and file.dims("temperature")[0] == "model_time":
        hours = (
            (file.times("model_time") - time[0]) / np.timedelta64(1, "h"),
            (time - time[0]) / np.timedelta64(1, "h"),
        )
        fields = {
            name: make_interp_spline(hours[0], own, 1, check_finite=False)(hours[1])
            for name, own in fields.items()
        }
    rows = np.unique((time - time[0]) // _MODEL_STEP, return_index=True)[1]
    height = file.in_units(file.need("model_height"), "m") - ground
    return profile_dataset(
        time[rows],
        {"height": np.tile(height, (len(rows), 1))} | {name: own[rows] for name, own in fields.items()},
    )


def read_cloudnet(path: Path) -> list[xr.Dataset]:
    with open_netcdf(path, "a Cloudnet categorize file") as file:
        bits = np.nan_to_num(file.numbers(file.need("category_bits"))).astype(int)
        time, ground = file.times(), file.site().get("altitude", 0)
        height = file.in_units(file.need("height"), "m") - ground
        is_liquid, is_falling = bits & _DROPLETS > 0, bits & _FALLING > 0
        is_cloud = is_liquid | (is_falling & (bits & _COLD > 0))
        # Ice that falls from a liquid layer is precipitation, so the liquid's base is the cloud's.
        bases, tops = layer_bounds(height, is_cloud)
        liquid_base = np.where(is_liquid.any(axis=1), height[is_liquid.argmax(axis=1)], np.nan)
        base = np.where(liquid_base <= tops[:, 0], liquid_base, bases[:, 0])
        top, layers = top_above(base, bases, tops)
        clouds = time_series(time, cloud_base_height=base, cloud_top_height=top, cloud_layers=layers)
        if file.find("lwp"):
            clouds["reference_liquid_water_path"] = (
                "time",
                file.variable("reference_liquid_water_path", "lwp"),
            )
        echo = np.where(is_liquid | is_falling, file.variable("radar_reflectivity", file.need("Z")), np.nan)
        velocity = file.variable("doppler_velocity", "v") if file.find("v") else np.full_like(echo, np.nan)
        parts = [clouds.merge(moments_on_archive_heights(time, height, echo, velocity), join="override")]
        return [*parts, _model_profiles(file, time, ground)] if file.find("temperature") else parts
