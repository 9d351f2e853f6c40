"""A product over two dimensions of samples: a swath, or a grid of simulated truths."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..results.reading import at_first_elements, flag_codes, holds_numbers
from . import style

_MOST_PIXELS = 600  # along each side of a map
_MOST_TICKS = 8
_TICK_CHARACTERS = 16  # of text; a date then ends with its minute
_COLUMNS = 2  # a variable stands beside its uncertainty


def _shown_variables(product: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Return each variable and its uncertainty, or a Monte Carlo study's bias and spread; then the flags."""
    shown = []
    for name in names:
        if f"{name}_bias" in product:
            shown += [f"{name}_bias", f"{name}_std"]
        else:
            shown += [name, f"{name}_uncertainty"]
    return [name for name in (*shown, "phase", "status") if name in product]


def _draw_flag(figure: Figure, panel: Axes, flag: xr.DataArray) -> None:
    """Map a phase or a status, with a colour for each of its words."""
    name = str(flag.name)
    codes = flag_codes(flag)
    colours = ListedColormap(list(style.flag_colours(name, codes).values()))
    mesh = panel.pcolormesh(flag.values, cmap=colours, vmin=-0.5, vmax=len(codes) - 0.5, rasterized=True)
    bar = figure.colorbar(mesh, label=name)
    bar.set_ticks(list(codes.values()), labels=[style.as_words(word) for word in codes], fontsize="small")


def _draw_quantity(figure: Figure, panel: Axes, variable: xr.DataArray) -> None:
    """Map a quantity. A bias gets colours that diverge from 0."""
    low, high = style.robust_limits(variable.values)
    colours = "viridis"
    if str(variable.name).endswith("_bias"):
        colours = "PuOr_r"
        high = max(-low, high)
        low = -high
    mesh = panel.pcolormesh(variable.values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    figure.colorbar(mesh, label=style.label(variable, width=26))


def _mark_axis(axis: Axis, thinned: xr.Dataset, dim: Hashable, stride: int) -> None:
    """Mark a side of a map with its coordinate, or else with the samples' numbers before the thinning."""
    size = thinned.sizes[dim]
    pixels = np.arange(0, size, 1 + size // _MOST_TICKS)
    if dim in thinned.coords:
        values = thinned[dim].values[pixels]
        label = style.label(thinned[dim], width=30)
    else:
        values = pixels * stride
        label = f"{dim} (number)"
    if holds_numbers(values):
        words = [f"{value:g}" for value in values]
    else:
        words = [str(value)[:_TICK_CHARACTERS] for value in values]
    axis.set_ticks(pixels + 0.5, words, fontsize="small")  # at the pixels' centres
    axis.set_label_text(label)


def maps(product: xr.Dataset, names: Sequence[str], dims: Sequence[Hashable]) -> Figure:
    """Map the named variables over two `dims`, the vertical one first, thinned to the picture's size.

    Along any further dimension, the first element is shown.
    """
    vertical_dim, horizontal_dim = dims
    strides = {dim: 1 + product.sizes[dim] // _MOST_PIXELS for dim in dims}
    selection = {dim: slice(None, None, strides[dim]) if dim in dims else 0 for dim in product["status"].dims}
    thinned = at_first_elements(product, names).isel(selection)
    shown = _shown_variables(thinned, names)

    figure, axes = style.panels(
        style.title_of(thinned), rows=math.ceil(len(shown) / _COLUMNS), columns=_COLUMNS, size=(5.2, 2.6)
    )
    for name, panel in zip(shown, axes, strict=False):
        variable = thinned[name].transpose(vertical_dim, horizontal_dim).load()
        if "flag_values" in variable.attrs:
            _draw_flag(figure, panel, variable)
        else:
            _draw_quantity(figure, panel, variable)
        _mark_axis(panel.yaxis, thinned, vertical_dim, strides[vertical_dim])
        _mark_axis(panel.xaxis, thinned, horizontal_dim, strides[horizontal_dim])
    for unused_panel in axes[len(shown) :]:
        unused_panel.remove()
    return figure
