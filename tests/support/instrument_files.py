"""Simulated instrument files in the layouts of the real ones. Each `write_` function returns its path."""

import numpy as np
import xarray as xr

from tests.support.references import planck

SPACING = 0.48214722  # cm-1 between an AERI's channels
GRAVITY = 9.80665  # m s-2
EARTH_RADIUS = 6.371e6  # m
DRY_AIR_GAS_CONSTANT = 287.05  # J kg-1 K-1
START_OF_2019 = 1546300800  # s since 1970


def _along_time(variables):
    return {name: ("time", np.asarray(values)) for name, values in variables.items()}


def write_aeri(path, start, seconds, channels=(1780, 1820), altitude=8.0, **variables):
    """Write ARM's spectra at `seconds` after `start`, with any further variables (time,).

    The radiance tells where it came from. It is 30, plus the hours since 2019-01-01 modulo 800, plus a
    thousandth of the wavenumber. `channels` is a range of multiples of SPACING.
    """
    wavenumber = np.float32(SPACING * np.arange(*channels))
    seconds = np.asarray(seconds, float)
    hours = (np.datetime64(start) - np.datetime64("2019-01-01")) / np.timedelta64(1, "h") + seconds / 3600
    radiance = np.float32(30 + hours[:, None] % 800 + wavenumber / 1000)
    dataset = xr.Dataset(
        {
            "mean_rad": (("time", "wnum"), radiance, {"units": "mW/(m^2 sr cm^-1)"}),
            "lat": 71.3,
            "lon": -156.6,
            "alt": altitude,
            **_along_time(variables),
        },
        coords={
            "time": ("time", seconds, {"units": f"seconds since {start.replace('T', ' ')} 0:00"}),
            "wnum": ("wnum", wavenumber, {"units": "cm^-1"}),
        },
    )
    dataset.to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


def write_sonde(path, launch, surface_celsius, altitude=None, ground=8.0):
    """Write ARM's flight through air that cools by 6 K a km, down to -70 C.

    `altitude` (level,) and `ground` are in m above sea level. By default it rises 20 km from the ground.
    """
    altitude = ground + np.arange(0, 20000, 50.0) if altitude is None else np.asarray(altitude, float)
    celsius = np.maximum(surface_celsius - 0.006 * (altitude - ground), -70)
    base_time = np.int32((np.datetime64(launch) - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))
    dataset = xr.Dataset(
        {
            "tdry": ("time", celsius, {"units": "C"}),
            "pres": ("time", 1013 * np.exp(-altitude / 7600), {"units": "hPa"}),
            "rh": ("time", np.full(len(altitude), 60.0), {"units": "%"}),
            "alt": ("time", altitude, {"units": "m"}),
            "time_offset": ("time", np.arange(len(altitude), dtype=float), {"units": "seconds"}),
            "base_time": ((), base_time, {"units": "seconds"}),
        }
    )
    dataset.to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


def write_netcdf(path, seconds, start="2019-01-01", **variables):
    """Write variables, given as xarray takes them, with times that are `seconds` after `start`."""
    time = ("time", np.asarray(seconds, float), {"units": f"seconds since {start}"})
    xr.Dataset(variables, coords={"time": time}).to_netcdf(path)
    return path


def write_series(path, start, seconds, **variables):
    """Write variables (time,) or (time, layer) that name no units, so that heights are read as metres."""
    with_dims = {name: (("time", "layer")[: np.ndim(values)], values) for name, values in variables.items()}
    return write_netcdf(path, seconds, start, **with_dims)


def write_sky(path, window, air=250.0, altitude=8.0, start="2019-01-01", step=30, **variables):
    """Write a spectrum every `step` seconds, with any further variables (time,).

    Its brightness temperature in K is `air` in the band of carbon dioxide, and `window` (time,) beyond it.
    """
    wavenumber = SPACING * np.arange(1380, 1900)
    window = np.asarray(window, float)
    temperature = np.where(wavenumber < 720, np.reshape(air, (-1, 1)), window[:, None])
    site = {} if altitude is None else {"alt": altitude}
    return write_netcdf(
        path,
        seconds=step * np.arange(len(window)),
        start=start,
        mean_rad=(("time", "wnum"), np.float32(planck(wavenumber, temperature))),
        wnum=("wnum", wavenumber),
        **site,
        **_along_time(variables),
    )


def polar_air(altitude):
    """Return the temperature in K and the pressure in Pa at altitudes in m above sea level.

    The air is 265 K warm at sea level, cools by 5 K a km, and is in hydrostatic balance.
    """
    lapse_rate = 0.005  # K m-1
    temperature = 265 - lapse_rate * np.asarray(altitude, float)
    pressure = 101325 * (temperature / 265) ** (GRAVITY / (DRY_AIR_GAS_CONSTANT * lapse_rate))
    return temperature, pressure


def era5_dataset(hours, latitude, longitude, warming=lambda hour, north, east: 0):
    """Return `polar_air` in the new netCDF of the Climate Data Store, at `hours` after 2019-01-01.

    `warming` gives the K to add to the temperature, as a function of the hour, latitude and longitude.
    """
    altitude = np.array([-100.0, 100, 500, 1000, 2000, 3000, 4000, 6000, 9000])
    temperature, pressure = polar_air(altitude)
    geopotential = GRAVITY * altitude * EARTH_RADIUS / (EARTH_RADIUS + altitude)
    hour, _, north, east = np.meshgrid(hours, altitude, latitude, longitude, indexing="ij")
    everywhere = np.ones(hour.shape)
    fields = {
        "t": everywhere * temperature[:, None, None] + warming(hour, north, east),
        "z": everywhere * geopotential[:, None, None],
        "q": everywhere * 5e-4,
    }
    dims = ("valid_time", "pressure_level", "latitude", "longitude")
    seconds = START_OF_2019 + 3600 * np.asarray(hours, np.int64)
    return xr.Dataset(
        {name: (dims, np.float32(values)) for name, values in fields.items()},
        coords={
            "valid_time": ("valid_time", seconds, {"units": "seconds since 1970-01-01"}),
            "pressure_level": ("pressure_level", pressure / 100, {"units": "hPa"}),
            "latitude": np.asarray(latitude, float),
            "longitude": np.asarray(longitude, float),
        },
    )
