"""The spectral response that models and measurements are both brought to.

A model channel is a Gaussian of 0.5 cm-1 standard deviation at a whole wavenumber. Its interferogram has
fallen to 0.5 % at an AERI's greatest path difference of 1.04 cm, so a Gaussian-weighted sum of unapodised
channels equals the Gaussian-weighted monochromatic spectrum: the sinc's side lobes drop out.
A band is a sum of neighbouring channels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from ..kernels.maths.records import SparseRows

CHANNEL_WIDTH = 0.5  # cm-1, one standard deviation
CHANNEL_REACH = 2.0  # cm-1 from its centre, beyond which a channel's response is left out
COARSEST_SPACING = 0.6  # cm-1: a coarser spectrum has lost detail that the response keeps
_HALF_SPACING = 0.5  # cm-1: model channels are 1 cm-1 apart, so each stands for this much to either side
_LEAST_OVERLAP = 1e-9  # cm-1: a channel that a band overlaps by less is not part of it
_GAP_RATIO = (
    1.5  # a step between an instrument's channels is a gap if it exceeds its neighbour by this factor
)
_WIDEST_CHANNEL = 2.0  # cm-1: the most that one of an instrument's channels may stand for
_LEAST_WEIGHT = 1e-5  # of a band's largest weight: channels with less are not read
_PPM = 1e-6

Band = tuple[float, float]  # its lower and upper edge, in cm-1


def sparse_rows(rows: Sequence[tuple[Array, Array]]) -> SparseRows:
    """Pack each row's column indices and weights for the kernels."""
    start = np.cumsum([0, *(len(columns) for columns, _ in rows)])
    return SparseRows(
        start=start.astype(np.int32),
        column=np.concatenate([columns for columns, _ in rows]).astype(np.int32),
        weight=np.concatenate([weights for _, weights in rows]).astype(np.float32),
    )


def channel_band(centre: float) -> Band:
    """Return the band that is just the model channel at a whole wavenumber in cm-1."""
    return centre - _HALF_SPACING, centre + _HALF_SPACING


def band_channels(band: Band) -> tuple[Array, Array]:
    """Return the centres in cm-1 of the model channels that make up a band, and their shares of it."""
    low, high = band
    centre = np.arange(np.floor(low + _HALF_SPACING), np.ceil(high + _HALF_SPACING))
    overlap = np.minimum(centre + _HALF_SPACING, high) - np.maximum(centre - _HALF_SPACING, low)
    is_part = overlap > _LEAST_OVERLAP
    return centre[is_part], overlap[is_part] / (high - low)


def band_response(wavenumber: Array, band: Band) -> Array:
    """Return a band's response at wavenumbers (point,) in cm-1. It is per cm-1, and has unit area."""
    centre, share = band_channels(band)
    offset = (wavenumber[:, None] - centre) / CHANNEL_WIDTH
    return np.exp(-0.5 * offset**2) @ share / (CHANNEL_WIDTH * np.sqrt(2 * np.pi))


def channel_spacing(wavenumber: Array) -> Array:
    """Return the width in cm-1 that each of an instrument's ascending channels stands for.

    It is the mean of the steps to either side, with a gap in the spectrum cut down to an ordinary step.
    """
    if len(wavenumber) < 2:
        return np.ones(len(wavenumber))
    steps = np.diff(wavenumber)
    step_below = np.append(steps[0], steps)
    step_above = np.append(steps, steps[-1])
    limit = _GAP_RATIO * np.minimum(step_below, step_above)
    return (np.minimum(step_below, limit) + np.minimum(step_above, limit)) / 2


class InstrumentBands(NamedTuple):
    """How to average one instrument's channels into bands."""

    channels: Array  # the indices of the channels that any band uses
    weights: SparseRows  # (band, those channels); a band that the instrument lacks has an empty row
    d_weight_d_stretch: Array  # (entry,): each weight's change if the true wavenumbers are larger by 1 ppm
    centroid: Array  # (band,) cm-1
    spacing: Array  # (band,) cm-1 between channels; NaN where the instrument lacks the band


def _band_weights(
    wavenumber: Array, spacing: Array, band: Band, least_coverage: float
) -> tuple[Array, Array]:
    """Return the indices of an instrument's channels in one band, and their weights, which add up to one.

    Both are empty if the instrument lacks the band.
    """
    low, high = band
    first, stop = np.searchsorted(wavenumber, [low - CHANNEL_REACH, high + CHANNEL_REACH])
    near = np.arange(first, stop)
    area = band_response(wavenumber[near], band) * np.minimum(spacing[near], _WIDEST_CHANNEL)
    is_inside = (wavenumber[near] >= low - _HALF_SPACING) & (wavenumber[near] <= high + _HALF_SPACING)
    if not (is_inside.any() and area.sum() >= least_coverage):
        return near[:0], area[:0]
    matters = area > _LEAST_WEIGHT * area.max()
    return near[matters], area[matters] / area[matters].sum()


def _d_weight_d_stretch(wavenumber: Array, weight: Array, band: Band) -> Array:
    """Return the change per ppm of stretch in the weights of a band's channels, by a central difference."""
    stretched = band_response(wavenumber * (1 + _PPM), band)
    shrunk = band_response(wavenumber * (1 - _PPM), band)
    change = weight * (stretched - shrunk) / (2 * band_response(wavenumber, band))
    return change - weight * change.sum()  # The weights still add up to one.


def instrument_bands(
    wavenumber: Array, bands: Sequence[Band], least_coverage: Sequence[float] | Array
) -> InstrumentBands:
    """Work out how to average an instrument's ascending channels (channel,), in cm-1, into bands.

    The instrument has a band if a channel lies in it, and its channels cover at least
    `least_coverage` (band,) of the response's area.
    """
    spacing = channel_spacing(wavenumber)
    rows = []
    weight_changes = [np.zeros(0)]
    centroids: list[float] = []
    band_spacings: list[float] = []
    for band, least in zip(bands, least_coverage, strict=True):
        channels, weight = _band_weights(wavenumber, spacing, band, least)
        rows.append((channels, weight))
        if len(channels):
            weight_changes.append(_d_weight_d_stretch(wavenumber[channels], weight, band))
            centroids.append(float(weight @ wavenumber[channels]))
            band_spacings.append(float(weight @ spacing[channels]))
        else:
            centroids.append((band[0] + band[1]) / 2)
            band_spacings.append(np.nan)
    used = np.unique(np.concatenate([channels for channels, _ in rows]))
    return InstrumentBands(
        channels=used,
        weights=sparse_rows([(np.searchsorted(used, channels), weight) for channels, weight in rows]),
        d_weight_d_stretch=np.concatenate(weight_changes).astype(np.float32),
        centroid=np.array(centroids),
        spacing=np.array(band_spacings),
    )
