"""Clear-sky residuals by band and through time, above what the instrument was found to do."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from ..results.reading import band_means, has_dates
from . import series, style

_MOST_BINS = 400


def residuals(product: xr.Dataset, residual: str, names: Sequence[str]) -> Figure:
    """Two panels above those of `series.time_series`."""
    figure = series.time_series(product, names, spare_panels=2)
    by_band, through_time = figure.axes[:2]
    band, dim = product["band"].values, product["status"].dims[0]
    along = (
        date2num(product["time"].values) if has_dates(product) else np.arange(product.sizes[dim], dtype=float)
    )
    edges = series.bin_edges(along, _MOST_BINS)
    bins = np.clip(np.searchsorted(edges, along) - 1, 0, len(edges) - 2)
    (means, counts), (spread, _) = (
        band_means(product, name, own, own.max() + 1)
        for name, own in ((residual, bins), (f"{residual}_uncertainty", 0 * bins))
    )
    with np.errstate(invalid="ignore"):
        mean = np.nansum(means * counts, axis=0) / counts.sum(axis=0)
    by_band.fill_between(
        band, -spread[0], spread[0], color=style.SKY, alpha=0.6, linewidth=0, label="explained"
    )
    by_band.plot(band, mean, color=style.BLUE, linewidth=0.9, label="mean")
    by_band.set(xlabel="wavenumber (cm-1)", ylabel=style.label(product[residual]))
    by_band.legend(**style.OUTSIDE)
    limit = max(map(abs, style.robust_limits(means)))
    step = np.median(np.diff(band)) if len(band) > 1 else 1
    image = through_time.pcolormesh(
        edges[: len(means) + 1],
        np.append(band, band[-1] + step) - step / 2,
        means.T,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    through_time.set_ylabel("wavenumber (cm-1)")
    figure.colorbar(
        image, cax=through_time.inset_axes((1.02, 0, 0.02, 1)), label=style.label(product[residual])
    )
    return figure
