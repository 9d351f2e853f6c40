"""Pictures of statistics: an error budget, a climatology, its trends and a comparison."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..errors import InputError
from ..montecarlo.budget import budget_table
from ..results.compare import Comparison, pairs_to_draw
from ..results.serial import LEAST_YEARS
from ..results.variable_statistics import RECORD
from . import style

_DECADE = np.timedelta64(3652, "D")
_PHASE_SPACING = 0.15  # between the phases' markers, where the periods are 1 apart
_MOST_PERIOD_TICKS = 13
_PERIOD_CHARACTERS = 7  # a date then ends with its month
_DENSITY_BINS = 60  # along each axis
# The colours of the kinds of sky. Any other is grey.
_SKY_COLOURS = {
    "clear": style.SKY,
    "thin": style.BLUE,
    "cloudy": style.BLUE,
    "opaque": style.VERMILION,
    "undetected": style.YELLOW,
}


def budget(product: xr.Dataset, names: Sequence[str]) -> Figure:
    """Draw a Monte Carlo study's errors, with a panel for each variable and a bar for each source."""
    table = budget_table(product, [name for name in names if f"{name}_std" in product])
    if table.empty:
        raise InputError(
            "The product has no Monte Carlo statistics. Make one with 'gpuret montecarlo --budget'."
        )
    bar_count, variable_count = table.shape
    title = f"{style.title_of(product)}: median 95 % errors from {product.attrs['draws']} draws"
    figure, axes = style.panels(
        title, rows=1, columns=variable_count, size=(3, 0.6 + 0.3 * bar_count), sharey=True
    )
    sources = [style.as_words(source) for source in table.index]
    colours = [style.SKY] * (bar_count - 1) + [style.BLUE]  # the last bar is of all the sources together
    for (name, errors), panel in zip(table.items(), axes, strict=True):
        bars = panel.barh(sources, errors.fillna(0), color=colours)
        panel.bar_label(bars, fmt="%.1f", padding=2, fontsize="small")
        # The limits are reversed, so that the first source is on top.
        panel.set(xlabel=textwrap.fill(style.as_words(name), 24), ylim=(bar_count - 0.5, -0.5))
        panel.margins(x=0.2)
    return figure


def _at_first_elements(statistics: xr.Dataset) -> xr.Dataset:
    """Keep only the first element of a climatology's variables, along dimensions such as `window`."""
    climatology_dims = (statistics.attrs["gpuret_climatology_by"], "phase", "sky", "quantile", RECORD)
    return statistics.isel({dim: 0 for dim in statistics.dims if dim not in climatology_dims})


def _label(first_element: xr.DataArray, statistics: xr.Dataset, name: str) -> str:
    """Return a label that names the element only if the variable has several in the whole `statistics`."""
    dims = statistics[first_element.name].dims
    foreign_coords = [coordinate for coordinate in first_element.coords if coordinate not in dims]
    return style.label(first_element.drop_vars(foreign_coords), name)


def _draw_trend(panel: Axes, shown: xr.Dataset, name: str) -> None:
    """Draw a variable's anomalies, and through their centre the trend and the fan of its interval."""
    trend = float(shown[f"{name}_trend"])
    lower = float(shown[f"{name}_trend_lower"])
    upper = float(shown[f"{name}_trend_upper"])
    anomaly = shown[f"{name}_anomaly"]
    dates = shown[RECORD].values
    decades = (dates - dates[0]) / _DECADE
    decades_from_centre = decades - decades[np.isfinite(anomaly)].mean()
    mean_anomaly = float(anomaly.mean())

    panel.plot(dates, anomaly, ".", color=style.BLUE, markersize=4)
    panel.fill_between(
        dates,
        mean_anomaly + lower * decades_from_centre,
        mean_anomaly + upper * decades_from_centre,
        color=style.ORANGE,
        alpha=0.35,
        linewidth=0,
    )
    panel.plot(dates, mean_anomaly + trend * decades_from_centre, color=style.VERMILION)
    panel.set_title(f"{trend:+.3g} per decade; 95 % interval {lower:+.3g} to {upper:+.3g}", fontsize="small")


def trends(statistics: xr.Dataset) -> Figure:
    """Draw each variable of a climatology less its seasons, with its trend and that one's 95 % interval."""
    shown = _at_first_elements(statistics).sel(phase="all", drop=True)
    names = [
        name.removesuffix("_trend")
        for name in map(str, shown)
        if name.endswith("_trend") and shown[name].notnull()
    ]
    if not names:
        raise InputError(
            f"There is no trend: it takes the same month of {LEAST_YEARS} years. Give a longer product."
        )
    figure, axes = style.panels(style.title_of(statistics), rows=len(names), size=(9, 2), sharex=True)
    for name, panel in zip(names, axes, strict=True):
        _draw_trend(panel, shown, name)
        panel.set_ylabel(_label(shown[f"{name}_anomaly"], statistics, f"{name} anomaly"))
    style.date_axis(axes[-1])
    return figure


def _draw_quartiles(panel: Axes, quartiles: xr.DataArray) -> None:
    """Draw quartiles (period, phase, quantile) as bars around the medians, with the phases side by side."""
    # The first phase is "all", which is drawn only if the method tells no others apart.
    phases = list(quartiles["phase"].values[1:]) or ["all"]
    periods = np.arange(len(quartiles))
    for place, phase in enumerate(phases):
        lower, median, upper = quartiles.sel(phase=phase).values.T
        offset = _PHASE_SPACING * (place - (len(phases) - 1) / 2)
        panel.errorbar(
            periods + offset,
            median,
            yerr=[median - lower, upper - median],
            fmt="o",
            markersize=4,
            color=style.PHASE_COLOURS[phase],
            label=phase,
        )


def _draw_skies(panel: Axes, sky_fraction: xr.DataArray) -> None:
    """Stack the shares (period, sky) of the kinds of sky."""
    shares = sky_fraction.fillna(0)
    floors = shares.cumsum("sky") - shares
    periods = np.arange(len(shares))
    for sky in shares["sky"].values:
        colour = _SKY_COLOURS.get(sky, style.GREY)
        panel.bar(periods, shares.sel(sky=sky), bottom=floors.sel(sky=sky), color=colour, label=sky)


def climatology(statistics: xr.Dataset) -> Figure:
    """Draw medians and quartiles by phase, as Garrett and Zhao 2013, Fig. 16; and the shares of the skies."""
    by = statistics.attrs["gpuret_climatology_by"]
    shown = _at_first_elements(statistics)
    names = [name for name in map(str, shown) if name.endswith("_quantile")]
    figure, axes = style.panels(style.title_of(shown), rows=len(names) + 1, sharex=True)
    for name, panel in zip(names, axes[:-1], strict=True):
        _draw_quartiles(panel, shown[name])
        panel.set_ylabel(_label(shown[name], statistics, name.removesuffix("_quantile")))
    axes[0].legend(title="median, quartiles", **style.OUTSIDE)

    sky_panel = axes[-1]
    _draw_skies(sky_panel, shown["sky_fraction"])
    sky_panel.legend(**style.OUTSIDE)
    periods = shown[by].values
    ticks = np.arange(0, len(periods), 1 + len(periods) // _MOST_PERIOD_TICKS)
    sky_panel.set_xticks(ticks, [str(period)[:_PERIOD_CHARACTERS] for period in periods[ticks]])
    sky_panel.set(xlabel=by.replace("_", " and "), ylabel="sky\n(share)", ylim=(0, 1))
    return figure


def density(comparison: Comparison) -> Figure:
    """Draw a histogram of each variable's pairs, the first against the second, with the line of equality."""
    title = " against ".join(comparison.labels)
    figure, axes = style.panels(title, rows=1, columns=len(comparison.pairs), size=(4.2, 3.4))
    for (name, pairs), panel in zip(pairs_to_draw(comparison).items(), axes, strict=True):
        first_values, second_values = pairs
        limits = style.robust_limits(pairs)
        counts, edges, _ = np.histogram2d(
            first_values, second_values, bins=_DENSITY_BINS, range=[limits, limits]
        )
        colour_scale = LogNorm(vmin=1, vmax=max(counts.max(), 10))  # it spans at least one power of ten
        mesh = panel.pcolormesh(
            edges, edges, np.where(counts > 0, counts, np.nan), norm=colour_scale, rasterized=True
        )
        figure.colorbar(mesh, label="samples")
        panel.plot(limits, limits, color=style.VERMILION, linewidth=0.8)

        scores = comparison.table.loc[name]
        quantity = f"{style.as_words(name)} ({scores['units']})"
        panel.set(xlabel=f"second: {quantity}", ylabel=f"first: {quantity}")
        panel.set_title(
            f"bias {scores['bias']:.3g}, rms {scores['rms']:.3g}, r {scores['correlation']:.3f}",
            fontsize="small",
        )
    return figure
