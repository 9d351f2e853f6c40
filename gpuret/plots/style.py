"""What all pictures share. Figures are made without pyplot, so none needs a display."""

import os
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, TypedDict

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..errors import SettingsError
from ..kernels.arrays import Array
from ..results.reading import holds_numbers
from ..storage.files import writing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
SKY = "#56B4E9"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
YELLOW = "#F0E442"
BLACK = "#000000"
GREY = "#BBBBBB"
DARK_GREY = "#777777"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, YELLOW, BLACK, DARK_GREY)  # in the order of use
PHASE_COLOURS = {"all": BLACK, "liquid": BLUE, "ice": ORANGE, "mixed": GREEN, "uncertain": GREY}

# If a picture shows one element along such a dimension, its label says which.
_ELEMENT_DIMS = ("window", "band", "channel", "height", "quantile", "draw_quantile", "source")
_TITLE_HEIGHT = 0.8  # inches
_TITLE_CHARACTERS_PER_INCH = 11
_DOTS_PER_INCH = 110
_SHOWN_PERCENTILES = (0.5, 99.5)  # an axis spans these, so that a few outliers do not flatten the rest
_MARGIN = 0.05  # the share of that span which is added at each end


class _LegendStyle(TypedDict):
    """Keywords of `Axes.legend`."""

    loc: Literal["center left"]
    bbox_to_anchor: tuple[float, float]
    fontsize: str
    frameon: bool


# A legend to the right of its panel, where it hides nothing.
OUTSIDE = _LegendStyle(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)


def panels(
    title: str,
    rows: int,
    columns: int = 1,
    size: tuple[float, float] = (9, 1.6),
    *,
    sharex: bool = False,
    sharey: bool = False,
    height_ratios: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row. `size` is one panel's width and height, in inches."""
    panel_width, panel_height = size
    figure = Figure(
        figsize=(panel_width * columns, _TITLE_HEIGHT + panel_height * rows), layout="constrained"
    )
    title_width = int(_TITLE_CHARACTERS_PER_INCH * panel_width * columns)
    figure.suptitle(textwrap.fill(title, title_width), fontsize="medium")
    grid = figure.subplots(
        rows, columns, squeeze=False, sharex=sharex, sharey=sharey, height_ratios=height_ratios
    )
    return figure, list(grid.ravel())


def title_of(dataset: xr.Dataset) -> str:
    """Return a picture's title: the method and whether its input was simulated, or an archive's own title."""
    if "method" not in dataset.attrs:
        return str(dataset.attrs.get("title", "Archive"))
    title = f"gpuret {dataset.attrs['method']}"
    is_simulated = "Simulated" in dataset.attrs.get("input_title", "")
    return f"{title}, simulated data" if is_simulated else title


def as_words(name: object) -> str:
    """Return a name with spaces in place of its underscores."""
    return str(name).replace("_", " ")


def label(variable: xr.DataArray, name: str | None = None, width: int = 18) -> str:
    """Return a label such as "optical depth at 820 (1)", in lines of `width` characters.

    `name` takes the place of the variable's own.
    """
    words = as_words((name or str(variable.name)).removesuffix("_grid"))
    for dim, coordinate in variable.coords.items():
        if dim in _ELEMENT_DIMS and not coordinate.ndim and dim != variable.name:
            element = coordinate.item()
            words += f" at {element:g}" if holds_numbers(coordinate) else f" at {element}"
    units = variable.attrs.get("units", "1").replace("um", "\N{MICRO SIGN}m")
    text = f"{words} ({units})".replace(" m-", "\N{NO-BREAK SPACE}m-")  # keeps "g m-2" on one line
    return textwrap.fill(text, width, break_on_hyphens=False)


def flag_colours(name: str, words: Iterable[str]) -> dict[str, str]:
    """Return a colour for each word of `phase` or `status`. The first status, not_processed, is grey."""
    if name == "phase":
        return {word: PHASE_COLOURS.get(word, "white") for word in words}
    return dict(zip(words, (GREY, *COLOURS), strict=False))


def date_axis(panel: Axes) -> None:
    """Mark a panel's abscissa with dates."""
    locator = AutoDateLocator()
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    panel.set_xlabel("time (UTC)")


def colour_bar_beside(figure: Figure, panel: Axes, mesh: QuadMesh, text: str) -> None:
    """Add a colour bar that takes no width from its panel, which so stays in line with the others."""
    left_bottom_width_height = (1.02, 0, 0.02, 1)  # in the panel's own width and height
    figure.colorbar(mesh, cax=panel.inset_axes(left_bottom_width_height), label=text)


def robust_limits(values: Array) -> tuple[float, float]:
    """Return limits for an axis or a colour scale that hold all but the outliers. They are never equal."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, _SHOWN_PERCENTILES) if finite.size else (0, 1)
    # The second choice serves values that are all the same, and the third those that are all 0.
    margin = _MARGIN * (high - low) or _MARGIN * abs(high) or 1
    return low - margin, high + margin


def save(figure: Figure, output: str | os.PathLike[str]) -> None:
    """Write a figure in the format that the suffix names, in place of any earlier file."""
    path = Path(output)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise SettingsError(f"Cannot tell the format of {path}. End its name in .png or .pdf.")
    with writing(path) as unfinished:
        figure.savefig(unfinished, dpi=_DOTS_PER_INCH)
