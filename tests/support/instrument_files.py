"""Invented instrument files in the layouts of the real ones."""

import numpy as np
import xarray as xr

from tests.support.references import planck

SPACING = 0.48214722


def write_aeri(path, start, seconds, channels=(1780, 1820), altitude=8.0, **variables):
    """The radiance is 30 plus the hours since 2019-01-01 plus a thousandth of the wavenumber."""
    wavenumber, seconds = np.float32(SPACING * np.arange(*channels)), np.asarray(seconds, float)
    hours = (np.datetime64(start) - np.datetime64("2019-01-01")) / np.timedelta64(1, "h") + seconds / 3600
    dataset = xr.Dataset(
        {
            "mean_rad": (
                ("time", "wnum"),
                np.float32(30 + hours[:, None] % 800 + wavenumber / 1000),
                {"units": "mW/(m^2 sr cm^-1)"},
            ),
            "lat": 71.3,
            "lon": -156.6,
            "alt": altitude,
            **{name: ("time", np.asarray(values)) for name, values in variables.items()},
        },
        {
            "time": ("time", seconds, {"units": f"seconds since {start.replace('T', ' ')} 0:00"}),
            "wnum": ("wnum", wavenumber, {"units": "cm^-1"}),
        },
    )
    dataset.to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


def write_sonde(path, launch, surface_celsius, altitude=None, ground=8.0):
    altitude = ground + np.arange(0, 20000, 50.0) if altitude is None else np.asarray(altitude, float)
    fields = {
        "tdry": (np.maximum(surface_celsius - 0.006 * (altitude - ground), -70), "C"),
        "pres": (1013 * np.exp(-altitude / 7600), "hPa"),
        "rh": (np.full(len(altitude), 60.0), "%"),
        "alt": (altitude, "m"),
        "time_offset": (np.arange(len(altitude), dtype=float), "seconds"),
    }
    variables = {name: ("time", values, {"units": units}) for name, (values, units) in fields.items()}
    base = np.int32((np.datetime64(launch) - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))
    xr.Dataset(variables | {"base_time": ((), base, {"units": "seconds"})}).to_netcdf(
        path, format="NETCDF3_CLASSIC"
    )
    return path


def write_series(path, start, seconds, **variables):
    """Variables (time,) or (time, layer), in metres."""
    time = {"time": ("time", np.asarray(seconds, float), {"units": f"seconds since {start}"})}
    xr.Dataset(
        {name: (("time", "layer")[: np.ndim(own)], own) for name, own in variables.items()}, time
    ).to_netcdf(path)
    return path


def write_netcdf(path, seconds, start="2019-01-01", **variables):
    """Variables as xarray takes them."""
    time = ("time", np.asarray(seconds, float), {"units": f"seconds since {start}"})
    xr.Dataset(variables, {"time": time}).to_netcdf(path)
    return path


def write_sky(path, window, air=250.0, altitude=8.0, start="2019-01-01", step=30, **variables):
    """Spectra that are `air` K warm in the band of carbon dioxide, and `window` (time,) K beyond it."""
    wavenumber, window = SPACING * np.arange(1380, 1900), np.asarray(window, float)
    kelvin = np.where(wavenumber < 720, np.reshape(air, (-1, 1)), window[:, None])
    return write_netcdf(
        path,
        step * np.arange(len(window)),
        start,
        mean_rad=(("time", "wnum"), np.float32(planck(wavenumber, kelvin))),
        wnum=("wnum", wavenumber),
        **({} if altitude is None else {"alt": altitude}),
        **{name: ("time", np.asarray(values)) for name, values in variables.items()},
    )


def polar_air(altitude):
    """K and Pa at m above sea level: 5 K colder each km from 265 K, in hydrostatic balance."""
    kelvin = 265 - 0.005 * np.asarray(altitude, float)
    return kelvin, 101325 * (kelvin / 265) ** (9.80665 / (287.05 * 0.005))


def era5_dataset(hours, latitude, longitude, warming=lambda hour, north, east: 0):
    """`polar_air` in the new netCDF of the Climate Data Store, from 2019-01-01."""
    altitude = np.array([-100.0, 100, 500, 1000, 2000, 3000, 4000, 6000, 9000])
    kelvin, pressure = polar_air(altitude)
    hour, _, north, east = np.meshgrid(hours, altitude, latitude, longitude, indexing="ij")
    dims, column = ("valid_time", "pressure_level", "latitude", "longitude"), np.ones(hour.shape)
    geopotential = 9.80665 * altitude * 6.371e6 / (6.371e6 + altitude)
    fields = {
        "t": column * kelvin[:, None, None] + warming(hour, north, east),
        "z": column * geopotential[:, None, None],
        "q": column * 5e-4,
    }
    seconds = 1546300800 + 3600 * np.asarray(hours, np.int64)
    return xr.Dataset(
        {name: (dims, np.float32(own)) for name, own in fields.items()},
        {
            "valid_time": ("valid_time", seconds, {"units": "seconds since 1970-01-01"}),
            "pressure_level": ("pressure_level", pressure / 100, {"units": "hPa"}),
            "latitude": np.asarray(latitude, float),
            "longitude": np.asarray(longitude, float),
        },
    )
