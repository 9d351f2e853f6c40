"""Profiles against time and height, each above its uncertainty."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..methods import get_method
from ..results.reading import group_means
from . import series, style
from .abscissa import bin_edges, bin_of, with_abscissa

_MOST_BINS = 600
_TOP = 4000.0  # m, above which instruments on the ground tell little
_METRES_PER_KM = 1e3
_COLOUR_MAPS = {"air_temperature": "RdYlBu_r", "h2o_mole_fraction": "YlGnBu"}  # any other variable is grey


def profiles_among(product: xr.Dataset, wanted: Sequence[str] | None) -> list[str]:
    """Return those of the wanted variables that lie along height. By default the method chooses."""
    names = [wanted] if isinstance(wanted, str) else wanted
    names = names or get_method(product.attrs["method"]).shown_profiles
    return [name for name in names if product[name].dims[product["status"].ndim :] == ("height",)]


def time_height(product: xr.Dataset, *, profiles: Sequence[str], others: Sequence[str]) -> Figure:
    """Draw a section of each of the `profiles` and of its uncertainty, above the series of the `others`."""
    shown = [name for profile in profiles for name in (profile, f"{profile}_uncertainty") if name in product]
    figure = series.time_series(product, others, spare_panels=len(shown))
    section_panels = figure.axes[: len(shown)]
    # The first spare panel comes with an abscissa of its own, which a section does not need.
    section_panels[0].sharex(figure.axes[-1])
    section_panels[0].tick_params(labelbottom=False)

    top_level = int(np.searchsorted(product["height"].values, _TOP))
    product = product.isel(height=slice(top_level + 1))
    height = product["height"].values / _METRES_PER_KM
    height_edges = np.concatenate([height[:1], (height[1:] + height[:-1]) / 2, height[-1:]])
    placed_product, _ = with_abscissa(product, product["status"].dims[0])
    abscissa = placed_product["abscissa"].values
    edges = bin_edges(abscissa, _MOST_BINS)
    bins = bin_of(abscissa, edges)

    for name, panel in zip(shown, section_panels, strict=True):
        means = group_means(product, name, dim="height", group_of_row=bins, group_count=len(edges) - 1).means
        low, high = style.robust_limits(means)
        mesh = panel.pcolormesh(
            edges,
            height_edges,
            means.T,
            cmap=_COLOUR_MAPS.get(name, "Greys"),
            vmin=max(low, 0),
            vmax=high,
            rasterized=True,
        )
        panel.set_ylabel("height (km)")
        style.colour_bar_beside(figure, panel, mesh, style.label(product[name]))
    return figure
