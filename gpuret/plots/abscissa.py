"""The horizontal axis of pictures that run along the samples, and the bins into which it is cut."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from ..kernels.arrays import Array
from ..results.reading import has_dates, holds_numbers
from . import style

_LONE_STEP = 1e-3  # the width of the bin if all samples are in one place; for dates, in days
_ROUNDING = 1e-6  # bins; an excess below this does not begin a further bin


def with_abscissa(dataset: xr.Dataset, dim: Hashable) -> tuple[xr.Dataset, str | None]:
    """Return the dataset with the coordinate `abscissa`, and that one's label, which is None for dates.

    The abscissa is the time in days if there are dates. Otherwise it is the coordinate of `dim` if that holds
    numbers, and else the position along `dim`.
    """
    if has_dates(dataset):
        time = dataset["time"]
        return dataset.assign_coords(abscissa=(time.dims, date2num(time.values))), None
    if dim in dataset.coords and holds_numbers(dataset[dim]):
        values = dataset[dim].values.astype(float)
        label = style.label(dataset[dim], width=60)
    else:
        values = np.arange(dataset.sizes[dim], dtype=float)
        label = f"{dim} (number)"
    return dataset.assign_coords(abscissa=(dim, values)), label


def bin_edges(abscissa: Array, most_bins: int) -> Array:
    """Return the edges of bins that are a whole number of usual steps wide, so an empty one is a true gap."""
    places = np.unique(abscissa[np.isfinite(abscissa)])
    step = float(np.median(np.diff(places))) if len(places) > 1 else _LONE_STEP
    span = places[-1] - places[0] + step
    width = step * np.ceil(span / step / most_bins)
    bin_count = np.ceil(span / width - _ROUNDING)
    return places[0] - step / 2 + width * np.arange(bin_count + 1)


def bin_of(abscissa: Array, edges: Array) -> Array:
    """Return the bin of each value. One beyond an end gets the bin at that end, and NaN gets the last."""
    return np.clip(np.searchsorted(edges, abscissa) - 1, 0, len(edges) - 2)


def stair_corners(edges: Array) -> Array:
    """Return the left and the right edge of each bin in turn, against which `stair_heights` are drawn."""
    return np.repeat(edges, 2)[1:-1]


def stair_heights(values: Array) -> Array:
    """Return each bin's value twice, so that it is drawn level across the bin."""
    return np.repeat(values, 2)


def mark_abscissa(panel: Axes, edges: Array, label: str | None) -> None:
    """Fit a panel to the bins, and give it the label that `with_abscissa` returned."""
    panel.set_xlim(edges[0], edges[-1])
    if label:
        panel.set_xlabel(label)
    else:
        style.date_axis(panel)
