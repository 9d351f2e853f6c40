"""Give each sample its predecessors as further variables, so that no chunk depends on where it was cut.

For example, `radiance_2_back` holds the radiance of two rows earlier, and `seconds_2_back` the time since.
"""

import re

import numpy as np
import xarray as xr

_EARLIER_SUFFIX = re.compile(r"_\d+_back$")


def earlier(name: str, back: int) -> str:
    """Return the name of a variable so many samples back. That of "seconds" holds the time since."""
    return f"{name}_{back}_back"


def present(name: str) -> str:
    """Undo `earlier`. Any other name is returned as it is."""
    return _EARLIER_SUFFIX.sub("", name)


def earlier_names(name: str, count: int) -> list[str]:
    """Return the names of the variables that `with_earlier` adds."""
    return [earlier(quantity, back) for quantity in (name, "seconds") for back in range(1, count + 1)]


def with_earlier(dataset: xr.Dataset, name: str, count: int) -> xr.Dataset:
    """Add so many predecessors of a variable without reading it, provided that it lies along dates.

    Where a row has no such predecessor, the first row stands in, and the time since is NaN.
    """
    time = dataset.variables.get("time")
    if not count or name not in dataset.variables:
        return dataset
    if time is None or time.dtype.kind != "M" or time.ndim != 1:
        return dataset
    time_dim = time.dims[0]
    variable = dataset.variables[name]
    if time_dim not in variable.dims:
        return dataset

    rows = np.arange(time.size)
    added = {}
    for back in range(1, count + 1):
        earlier_rows = np.maximum(rows - back, 0)
        seconds_since = (time.values - time.values[earlier_rows]) / np.timedelta64(1, "s")
        seconds_since = np.where(rows >= back, seconds_since, np.nan)
        added[earlier(name, back)] = variable.isel({time_dim: earlier_rows})
        added[earlier("seconds", back)] = xr.Variable(time.dims, seconds_since, {"units": "s"})
    return dataset.assign(added)
