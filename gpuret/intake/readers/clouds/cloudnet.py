"""Cloudnet's categorize files, old and new, and its classification files."""

import numpy as np
import scipy
import xarray as xr

from ....archive.netcdf import NetcdfFile, time_series
from ....kernels.arrays import Array
from ..ground.mwr import is_spoiled
from ..profiles.soundings import profile_dataset
from ..reading import Reading
from ..thinning import first_in_each_interval
from .echoes import layer_bounds, layers_from, moments_on_archive_heights
from .heights import gate_heights

# The bits of a categorize file's `category_bits`. What falls is ice if it is cold, and else drizzle or rain.
_DROPLETS_BIT = 1
_FALLING_BIT = 2
_COLD_BIT = 4
# The codes of a classification file's `target_classification`.
_LIQUID_CLASSES = (1, 3, 5, 7)  # droplets: alone, with drizzle or rain, with ice, and with melting ice
_CLOUD_CLASSES = (1, 3, 4, 5, 6, 7)  # those, and ice or melting ice alone
_DRIZZLE_CLASS = 2  # drizzle or rain, with no droplets found
_MODEL_STEP = np.timedelta64(10, "m")  # the model is hourly, however often the file repeats it
_LARGEST_SPECIFIC_HUMIDITY = 0.1  # kg kg-1; no air is a tenth water


def read_cloudnet(reading: Reading) -> list[xr.Dataset]:
    """Return the cloud boundaries, and whatever else a categorize file holds.

    That is the radar's moments, the radiometer's liquid water path, and the weather model's profiles.
    """
    with reading.netcdf("a Cloudnet categorize or classification file") as file:
        targets_name = file.need("category_bits", "target_classification")
        time = file.times()
        site = file.site()
        height = gate_heights(reading, file, file.need("height"), usual_datum="sea")
        targets = file.numbers(targets_name)  # (time, gate)
        was_observing = np.asarray(np.isfinite(targets).any(axis=1))

        if targets_name == "target_classification":
            clouds = _cloud_boundaries(
                time=time,
                height=height,
                is_cloud=np.isin(targets, _CLOUD_CLASSES),
                is_liquid=np.isin(targets, _LIQUID_CLASSES),
                is_falling=targets == _DRIZZLE_CLASS,
                was_observing=was_observing,
            )
            return [clouds.assign_attrs(site, rank=1)]  # a categorize file of the same day is preferred

        bits = np.nan_to_num(targets).astype(int)
        is_liquid = (bits & _DROPLETS_BIT) > 0
        is_falling = (bits & _FALLING_BIT) > 0
        is_ice = is_falling & ((bits & _COLD_BIT) > 0)
        clouds = _cloud_boundaries(
            time=time,
            height=height,
            is_cloud=is_liquid | is_ice,
            is_liquid=is_liquid,
            is_falling=is_falling,
            was_observing=was_observing,
        )
        if file.find("lwp"):
            is_unusable = is_spoiled(file, "lwp")
            water_path = file.variable("reference_liquid_water_path", "lwp")
            clouds["reference_liquid_water_path"] = ("time", np.where(is_unusable, np.nan, water_path))
        moments = _radar_moments(file, time=time, height=height, is_hydrometeor=is_liquid | is_falling)
        datasets = [clouds.merge(moments, join="override")]
        if file.find("temperature"):
            datasets.append(_model_profiles(reading, file, time))
        return [dataset.assign_attrs(site) for dataset in datasets]


def _cloud_boundaries(
    time: Array, height: Array, is_cloud: Array, is_liquid: Array, is_falling: Array, was_observing: Array
) -> xr.Dataset:
    """Return the series of cloud boundaries, from masks (time, gate) on heights (gate,) in m.

    Ice that falls from a liquid layer is precipitation. So where the lowest layer holds liquid, the liquid's
    base is the cloud's. Drizzle without droplets is no clear sky: its cloud lies below the first gate, or the
    lidar misses it.
    """
    bases, tops = layer_bounds(height, is_cloud)
    liquid_base = np.where(is_liquid.any(axis=1), height[is_liquid.argmax(axis=1)], np.nan)
    lowest_layer_has_liquid = liquid_base <= tops[:, 0]
    cloud_base = np.where(lowest_layer_has_liquid, liquid_base, bases[:, 0])
    boundaries = layers_from(cloud_base, bases=bases, tops=tops)
    is_cloud_unseen = (boundaries["cloud_layers"] == 0) & is_falling.any(axis=1)
    is_known = was_observing & ~is_cloud_unseen
    boundaries["cloud_layers"] = np.where(is_known, boundaries["cloud_layers"], np.nan)
    return time_series(time, cloud_base_height=cloud_base, **boundaries)


def _radar_moments(file: NetcdfFile, time: Array, height: Array, is_hydrometeor: Array) -> xr.Dataset:
    """Return the moments of the gates (time, gate) that hold water or ice. Other echoes are left out."""
    reflectivity = np.where(is_hydrometeor, file.variable("radar_reflectivity", file.need("Z")), np.nan)
    velocity = (
        file.variable("doppler_velocity", "v") if file.find("v") else np.full_like(reflectivity, np.nan)
    )
    return moments_on_archive_heights(time=time, height=height, reflectivity=reflectivity, velocity=velocity)


def _model_profiles(reading: Reading, file: NetcdfFile, time: Array) -> xr.Dataset:
    """Return the weather model's temperature, pressure and humidity, at some of the observations' times."""
    fields = {
        "air_temperature": file.variable("air_temperature", "temperature"),
        "air_pressure": file.variable("air_pressure", file.need("pressure")),
    }
    if humidity_name := file.find("q", "specific_humidity"):
        humidity = file.numbers(humidity_name)
        # Some old files hold a relative humidity under this name.
        is_relative = np.nanmax(humidity, initial=0) > _LARGEST_SPECIFIC_HUMIDITY
        fields["relative_humidity" if is_relative else "specific_humidity"] = humidity

    # The new files keep the model on its own times, between which it is interpolated linearly.
    if file.find("model_time") and file.dims("temperature")[0] == "model_time":
        model_hours = (file.times("model_time") - time[0]) / np.timedelta64(1, "h")
        hours = (time - time[0]) / np.timedelta64(1, "h")
        for name, values in fields.items():
            interpolant = scipy.interpolate.make_interp_spline(model_hours, values, k=1, check_finite=False)
            fields[name] = interpolant(hours)

    rows = first_in_each_interval(time, _MODEL_STEP, origin=time[0])
    height = gate_heights(reading, file, file.need("model_height"), usual_datum="sea")
    thinned = {name: values[rows] for name, values in fields.items()}
    return profile_dataset(time[rows], {"height": np.tile(height, (len(rows), 1))} | thinned)
