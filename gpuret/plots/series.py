"""A product against time or place (Garrett and Zhao 2013, Fig. 15)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..kernels.arrays import Array
from ..results.reading import at_first_elements, blocks, flag_codes
from . import style
from .abscissa import bin_edges, bin_of, mark_abscissa, stair_corners, stair_heights, with_abscissa

_MOST_BINS = 900
# The relative heights of the three kinds of panel.
_SPARE_HEIGHT = 3
_VARIABLE_HEIGHT = 2
_FLAG_HEIGHT = 1


class _Binned(NamedTuple):
    """A product, reduced to bins along its abscissa."""

    means: dict[str, Array]  # by variable: (bin,), with NaN in a gap
    code_counts: dict[str, Array]  # by flag: (bin, code), the number of samples


def _spread_name(product: xr.Dataset, name: str) -> str | None:
    """Return the variable that holds one sigma of `name`: a Monte Carlo study's, or else the stated one."""
    for candidate in (f"{name}_std", f"{name}_uncertainty"):
        if candidate in product:
            return candidate
    return None


def _reduce_to_bins(
    product: xr.Dataset, edges: Array, names: Sequence[str], flags: Mapping[str, Mapping[str, int]]
) -> _Binned:
    """Average the named variables in each bin, and count the codes of the flags, a block at a time."""
    bin_count = len(edges) - 1
    counts = {name: np.zeros(bin_count) for name in names}
    totals = {name: np.zeros(bin_count) for name in names}
    code_counts = {flag: np.zeros((bin_count, max(codes.values()) + 1)) for flag, codes in flags.items()}
    for block in blocks(product, ["abscissa", *flags, *names]):
        is_placed = np.isfinite(block["abscissa"])
        bins = bin_of(block["abscissa"], edges)
        for name in totals:
            is_used = is_placed & np.isfinite(block[name])
            counts[name] += np.bincount(bins[is_used], minlength=bin_count)
            totals[name] += np.bincount(bins[is_used], weights=block[name][is_used], minlength=bin_count)
        for flag, table in code_counts.items():
            cells = bins * table.shape[1] + block[flag].astype(int)  # in the flattened table
            table += np.bincount(cells[is_placed], minlength=table.size).reshape(table.shape)
    with np.errstate(invalid="ignore"):
        means = {name: totals[name] / counts[name] for name in totals}
    return _Binned(means=means, code_counts=code_counts)


def _draw_means(panel: Axes, edges: Array, *, means: Array, spreads: Array, label: str) -> None:
    """Draw each bin's mean, within a band of one sigma."""
    corners = stair_corners(edges)
    mean = stair_heights(means)
    spread = stair_heights(spreads)
    panel.fill_between(
        corners, mean - spread, mean + spread, color=style.SKY, alpha=0.6, linewidth=0, label="one sigma"
    )
    panel.plot(corners, mean, color=style.BLUE, linewidth=0.9, label="mean")
    # The limits leave room for the typical band, and not for the widest.
    finite_spread = spread[np.isfinite(spread)]
    typical_spread = np.median(finite_spread) if finite_spread.size else 0
    limits = style.robust_limits(np.append(mean - typical_spread, mean + typical_spread))
    panel.set(ylabel=label, ylim=limits)


def _draw_shares(panel: Axes, edges: Array, *, flag: str, codes: Mapping[str, int], counts: Array) -> None:
    """Stack the shares that a flag's codes have in each bin. `counts` is (bin, code)."""
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=1, keepdims=True)
    colours = style.flag_colours(flag, codes)
    corners = stair_corners(edges)
    floor = np.zeros(len(corners))
    for word, code in codes.items():
        if word == "none" or not counts[:, code].any():
            continue
        ceiling = floor + stair_heights(shares[:, code])
        panel.fill_between(
            corners, floor, ceiling, color=colours[word], linewidth=0, label=style.as_words(word)
        )
        floor = ceiling
    panel.set(ylabel=f"{flag}\n(share)", ylim=(0, 1))
    if floor.any():
        panel.legend(**style.OUTSIDE)


def time_series(product: xr.Dataset, names: Sequence[str], spare_panels: int = 0) -> Figure:
    """Draw a panel for each named variable, and below those the shares of the phases and statuses.

    Each bin shows its mean, with the mean uncertainty of its samples as a band. On top, `spare_panels` are
    left empty for the caller. The first of those has an abscissa of its own.
    """
    product = at_first_elements(product, names)
    longest_dim = max(product["status"].dims, key=lambda dim: product.sizes[dim])
    product, abscissa_label = with_abscissa(product, longest_dim)
    edges = bin_edges(product["abscissa"].values, _MOST_BINS)
    flags = {flag: flag_codes(product[flag]) for flag in ("phase", "status") if flag in product}
    spread_names = {name: _spread_name(product, name) for name in names}
    binned = _reduce_to_bins(product, edges, [*names, *filter(None, spread_names.values())], flags)

    heights = [_SPARE_HEIGHT] * spare_panels + [_VARIABLE_HEIGHT] * len(names) + [_FLAG_HEIGHT] * len(flags)
    figure, axes = style.panels(
        style.title_of(product),
        rows=len(heights),
        size=(9, 1.7 if spare_panels else 1.3),
        height_ratios=heights,
    )
    bottom_panel = axes[-1]
    first_sharing = 1 if spare_panels else 0
    for panel in axes[first_sharing:-1]:
        panel.sharex(bottom_panel)
        panel.tick_params(labelbottom=False)
    variable_panels = axes[spare_panels : spare_panels + len(names)]
    flag_panels = axes[spare_panels + len(names) :]

    for name, panel in zip(names, variable_panels, strict=True):
        means = binned.means[name]
        spread_name = spread_names[name]
        spreads = binned.means[spread_name] if spread_name else np.zeros_like(means)
        _draw_means(panel, edges, means=means, spreads=spreads, label=style.label(product[name]))
    if variable_panels:
        variable_panels[0].legend(**style.OUTSIDE)
    for (flag, codes), panel in zip(flags.items(), flag_panels, strict=True):
        _draw_shares(panel, edges, flag=flag, codes=codes, counts=binned.code_counts[flag])
    mark_abscissa(bottom_panel, edges, abscissa_label)
    return figure
