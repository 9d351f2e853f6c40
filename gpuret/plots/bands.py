"""Clear-sky residuals by band and through time, above what the instrument was found to do."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ..kernels.arrays import Array
from ..methods.display import WAVENUMBER_LABEL
from ..results.reading import GroupMeans, group_means, has_dates
from . import series, style
from .abscissa import bin_edges, bin_of

_MOST_BINS = 400


def _draw_mean_spectrum(panel: Axes, product: xr.Dataset, residual: str, binned: GroupMeans) -> None:
    """Draw the whole record's mean residual, and around 0 the band that its mean uncertainty explains."""
    with np.errstate(invalid="ignore"):
        mean = np.nansum(binned.means * binned.counts, axis=0) / binned.counts.sum(axis=0)
    all_in_one_group = np.zeros(len(product["status"]), int)
    uncertainty = group_means(
        product, f"{residual}_uncertainty", dim="band", group_of_row=all_in_one_group, group_count=1
    ).means[0]
    wavenumber = product["band"].values
    panel.fill_between(
        wavenumber, -uncertainty, uncertainty, color=style.SKY, alpha=0.6, linewidth=0, label="explained"
    )
    panel.plot(wavenumber, mean, color=style.BLUE, linewidth=0.9, label="mean")
    panel.set(xlabel=WAVENUMBER_LABEL, ylabel=style.label(product[residual]))
    panel.legend(**style.OUTSIDE)


def _draw_through_time(
    figure: Figure, panel: Axes, residual: xr.DataArray, *, edges: Array, means: Array
) -> None:
    """Draw the mean residuals (bin, band), in colours that diverge from 0."""
    wavenumber = residual["band"].values
    band_width = np.median(np.diff(wavenumber)) if len(wavenumber) > 1 else 1
    band_edges = np.append(wavenumber, wavenumber[-1] + band_width) - band_width / 2
    low, high = style.robust_limits(means)
    limit = max(abs(low), abs(high))
    mesh = panel.pcolormesh(
        edges[: len(means) + 1], band_edges, means.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    panel.set_ylabel(WAVENUMBER_LABEL)
    style.colour_bar_beside(figure, panel, mesh, style.label(residual))


def residuals(product: xr.Dataset, residual: str, names: Sequence[str]) -> Figure:
    """Draw two panels of the variable `residual`, above the time series of the variables `names`."""
    figure = series.time_series(product, names, spare_panels=2)
    spectrum_panel, time_panel = figure.axes[:2]
    if has_dates(product):
        abscissa = date2num(product["time"].values)
    else:
        abscissa = np.arange(len(product["status"]), dtype=float)
    edges = bin_edges(abscissa, _MOST_BINS)
    bins = bin_of(abscissa, edges)
    binned = group_means(product, residual, dim="band", group_of_row=bins, group_count=bins.max() + 1)
    _draw_mean_spectrum(spectrum_panel, product, residual, binned)
    _draw_through_time(figure, time_panel, product[residual], edges=edges, means=binned.means)
    return figure
