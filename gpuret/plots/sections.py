"""Profiles against time and height, each above its uncertainty."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..methods import get_method
from ..results.reading import band_means
from . import series, style

_MOST_BINS = 600
_TOP = 4000.0  # m, above which instruments on the ground tell little
_COLOURS = {"air_temperature": "RdYlBu_r", "h2o_mole_fraction": "YlGnBu"}


def profiles_among(product: xr.Dataset, wanted: Sequence[str] | None) -> list[str]:
    """Return those of the wanted variables that lie along height. By default the method chooses."""
    names = [wanted] if isinstance(wanted, str) else wanted
    names = names or get_method(product.attrs["method"]).shown_profiles
    return [name for name in names if product[name].dims[product["status"].ndim :] == ("height",)]


def time_height(product: xr.Dataset, profiles: Sequence[str], others: Sequence[str]) -> Figure:
    """Panels above those of `series.time_series`, which shows the `others`."""
    shown = [own for name in profiles for own in (name, f"{name}_uncertainty") if own in product]
    figure = series.time_series(product, others, spare_panels=len(shown))
    product = product.isel(height=slice(int(np.searchsorted(product["height"].values, _TOP)) + 1))
    along = series.with_abscissa(product, product["status"].dims[0])[0]["abscissa"].values
    edges, height = series.bin_edges(along, _MOST_BINS), product["height"].values / 1e3
    bins = np.clip(np.searchsorted(edges, along) - 1, 0, len(edges) - 2)
    floors = np.concatenate([height[:1], (height[1:] + height[:-1]) / 2, height[-1:]])
    figure.axes[0].sharex(figure.axes[-1])
    figure.axes[0].tick_params(labelbottom=False)
    for name, panel in zip(shown, figure.axes[: len(shown)], strict=True):
        means = band_means(product, name, bins, len(edges) - 1, "height")[0]
        low, high = style.robust_limits(means)
        image = panel.pcolormesh(
            edges,
            floors,
            means.T,
            cmap=_COLOURS.get(name, "Greys"),
            vmin=max(low, 0),
            vmax=high,
            rasterized=True,
        )
        panel.set_ylabel("height (km)")
        figure.colorbar(image, cax=panel.inset_axes((1.02, 0, 0.02, 1)), label=style.label(product[name]))
    return figure
