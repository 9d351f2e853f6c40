"""Invented instrument files in the layouts of the real ones."""

import numpy as np
import xarray as xr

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
