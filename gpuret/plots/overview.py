"""An archive at a glance: a few spectra, the signal in time, and which variables are present."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..archive.layout import VARIABLES
from ..errors import InputError
from ..kernels.arrays import Array
from ..results.reading import holds_numbers
from . import style
from .abscissa import bin_edges, mark_abscissa, stair_corners, stair_heights, with_abscissa

_MOST_ROWS = 600  # that are read
_SPECTRA_DRAWN = 4
_DATE_CHARACTERS = 16  # a date then ends with its minute
_HALF_BAR = 0.35  # half the thickness of a variable's bar, where the bars are 1 apart
# The measurements that an archive may hold, each with its spectral dimension. The first one found is drawn.
_SPECTRAL_DIMS = {
    "radiance": "wavenumber",
    "reflectance": "wavelength",
    "upwelling_radiance": "wavelength",
    "brightness_temperature": "channel",
    "sky_brightness_temperature": "channel",
}
# Where in its spectrum the signal is followed through time. Along `channel` it is the one nearest to 0.
_SIGNAL_AT = {"wavenumber": 901, "wavelength": 1640}  # cm-1 and nm


class _Excerpt(NamedTuple):
    """The part of an archive that is drawn: one row for each bin that has any, and one spectral channel."""

    archive: xr.Dataset
    measurement: str  # the name of the variable that holds the spectra
    row_dim: Hashable
    spectral_dim: str
    edges: Array  # (bin + 1,)
    filled_bins: Array  # (filled bin,)
    rows: Array  # (filled bin,): the first row in each
    channel: int

    def read(self, name: str) -> Array:
        """Return a variable's values (filled bin, ...). Of a spectrum, only the one channel is read."""
        channel = {self.spectral_dim: slice(self.channel, self.channel + 1)}
        variable = self.archive[name].isel(channel, missing_dims="ignore").isel({self.row_dim: self.rows})
        return variable.transpose(self.row_dim, ...).values

    def on_all_bins(self, values: Array) -> Array:
        """Spread values (filled bin,) over all the bins, with NaN in the empty ones."""
        spread_out = np.full(len(self.edges) - 1, np.nan)
        spread_out[self.filled_bins] = values
        return spread_out


def _draw_spectra(panel: Axes, excerpt: _Excerpt, is_dated: bool) -> None:
    """Draw a few spectra, from rows spread evenly over the archive."""
    archive = excerpt.archive
    spectra = archive[excerpt.measurement].transpose(excerpt.row_dim, excerpt.spectral_dim)
    has_channels = excerpt.spectral_dim == "channel"
    spectral_axis = archive[excerpt.spectral_dim]
    if has_channels and "frequency" in archive:
        spectral_axis = archive["frequency"]
    evenly_spaced = np.linspace(0, len(excerpt.rows) - 1, _SPECTRA_DRAWN).astype(int)
    for row, colour in zip(np.unique(excerpt.rows[evenly_spaced]), style.COLOURS, strict=False):
        when = str(archive["time"].values[row])[:_DATE_CHARACTERS] if is_dated else f"row {row}"
        line_style = "o" if has_channels else "-"
        panel.plot(spectral_axis, spectra[row], line_style, color=colour, linewidth=0.7, label=when)
    panel.set(xlabel=style.label(spectral_axis, width=60), ylabel=style.label(spectra, width=24))
    panel.legend(**style.OUTSIDE)


def _draw_signal(panel: Axes, excerpt: _Excerpt) -> None:
    """Draw the measurement in one channel, along the archive."""
    signal = excerpt.on_all_bins(excerpt.read(excerpt.measurement)[:, 0])
    centres = (excerpt.edges[1:] + excerpt.edges[:-1]) / 2
    panel.plot(centres, signal, ".", color=style.BLUE, markersize=3)
    name = excerpt.measurement
    spectral_axis = excerpt.archive[excerpt.spectral_dim].values
    if holds_numbers(spectral_axis):
        name += f" at {excerpt.spectral_dim} {spectral_axis[excerpt.channel]:.0f}"
    panel.set_ylabel(style.label(excerpt.archive[excerpt.measurement], name, width=24))


def _draw_presence(panel: Axes, excerpt: _Excerpt) -> None:
    """Draw a bar for each of the layout's variables, along the bins in which it has a value."""
    archive = excerpt.archive
    names = [
        name for name in VARIABLES if name in archive.data_vars and excerpt.row_dim in archive[name].dims
    ]
    corners = stair_corners(excerpt.edges)
    for level, name in enumerate(names):
        values = excerpt.read(name).reshape(len(excerpt.rows), -1)
        is_present = np.isfinite(values).any(axis=1)
        bar = stair_heights(excerpt.on_all_bins(np.where(is_present, level, np.nan)))
        panel.fill_between(corners, bar - _HALF_BAR, bar + _HALF_BAR, color=style.GREEN, linewidth=0)
    panel.set_yticks(range(len(names)), [style.as_words(name) for name in names], fontsize="small")


def archive_overview(archive: xr.Dataset, origin: str) -> Figure:
    """Draw an archive from rows that are spread evenly over it. `origin` is its name, for messages."""
    measurement = next((name for name in _SPECTRAL_DIMS if name in archive), None)
    if measurement is None or _SPECTRAL_DIMS[measurement] not in archive[measurement].dims:
        raise InputError(
            f"{origin} has neither 'status' nor any of {', '.join(_SPECTRAL_DIMS)}. "
            "Give a product or an archive."
        )
    spectral_dim = _SPECTRAL_DIMS[measurement]
    if archive[measurement].ndim == 1:
        archive = archive.expand_dims("sample")
    row_dim, *further_dims = (dim for dim in archive[measurement].dims if dim != spectral_dim)
    archive, abscissa_label = with_abscissa(archive.isel(dict.fromkeys(further_dims, 0)), row_dim)

    abscissa = archive["abscissa"].values
    edges = bin_edges(abscissa, _MOST_ROWS)
    bins, first_rows = np.unique(np.searchsorted(edges, abscissa) - 1, return_index=True)
    is_placed = bins < len(edges) - 1  # a row without a date falls beyond the last bin
    distance_to_signal = abs(archive[spectral_dim].values - _SIGNAL_AT.get(spectral_dim, 0))
    excerpt = _Excerpt(
        archive=archive,
        measurement=measurement,
        row_dim=row_dim,
        spectral_dim=spectral_dim,
        edges=edges,
        filled_bins=bins[is_placed],
        rows=first_rows[is_placed],
        channel=int(distance_to_signal.argmin()),
    )

    figure, (top, middle, bottom) = style.panels(style.title_of(archive), rows=3, size=(9, 2.4))
    _draw_spectra(top, excerpt, is_dated=abscissa_label is None)
    _draw_signal(middle, excerpt)
    _draw_presence(bottom, excerpt)
    for panel in (middle, bottom):
        mark_abscissa(panel, edges, abscissa_label)
    return figure
