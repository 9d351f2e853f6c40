"""Each sample's predecessors as variables of its own, so that no chunk depends on where it was cut."""

import re

import numpy as np
import xarray as xr

_EARLIER = re.compile(r"_\d+_back$")


def earlier(name: str, back: int) -> str:
    """The name of a variable so many samples back. That of "seconds" holds the time since."""
    return f"{name}_{back}_back"


def present(name: str) -> str:
    return _EARLIER.sub("", name)


def with_earlier(dataset: xr.Dataset, name: str, count: int) -> xr.Dataset:
    """Lazily, if `name` lies along dates. The first samples repeat themselves, at a time that is NaN."""
    time = dataset.variables.get("time")
    if not count or name not in dataset.variables or time is None or time.dtype.kind != "M" or time.ndim != 1:
        return dataset
    added, rows = {}, np.arange(time.size)
    for back in range(1, count + 1 if time.dims[0] in dataset[name].dims else 0):
        before = np.maximum(rows - back, 0)
        seconds = np.where(rows >= back, (time.values - time.values[before]) / np.timedelta64(1, "s"), np.nan)
        added[earlier(name, back)] = dataset.variables[name].isel({time.dims[0]: before})
        added[earlier("seconds", back)] = xr.Variable(time.dims, seconds, {"units": "s"})
    return dataset.assign(added)
