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
CHANNEL_REACH = 2.0  # cm-1
COARSEST_SPACING = 0.6  # cm-1: a coarser spectrum has lost detail that the response keeps

Band = tuple[float, float]  # cm-1


def sparse_rows(rows: Sequence[tuple[Array, Array]]) -> SparseRows:
    """From each row's indices and weights."""
    start = np.cumsum([0, *(len(index) for index, _ in rows)]).astype(np.int32)
    index, weight = (np.concatenate(part) for part in zip(*rows, strict=True))
    return SparseRows(start, index.astype(np.int32), weight.astype(np.float32))


def band_channels(band: Band) -> tuple[Array, Array]:
    """The centres of the model channels that make up a band, and their weights."""
    centre = np.arange(np.floor(band[0] + 0.5), np.ceil(band[1] + 0.5))
    overlap = np.minimum(centre + 0.5, band[1]) - np.maximum(centre - 0.5, band[0])
    return centre[overlap > 1e-9], overlap[overlap > 1e-9] / (band[1] - band[0])


def band_response(wavenumber: Array, band: Band) -> Array:
    """Per cm-1, with unit area."""
    centre, weight = band_channels(band)
    offset = (wavenumber[:, None] - centre) / CHANNEL_WIDTH
    return np.exp(-0.5 * offset**2) @ weight / (CHANNEL_WIDTH * np.sqrt(2 * np.pi))


def channel_spacing(wavenumber: Array) -> Array:
    """The width that each of an instrument's ascending channels stands for; gaps count for nothing."""
    if len(wavenumber) < 2:
        return np.ones(len(wavenumber))
    gaps = np.diff(wavenumber)
    left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    limit = 1.5 * np.minimum(left, right)
    return (np.minimum(left, limit) + np.minimum(right, limit)) / 2


class InstrumentBands(NamedTuple):
    """How to average one instrument's channels into bands."""

    channels: Array  # indices of the channels that any band uses
    weights: SparseRows  # over those channels; a band that the instrument lacks has an empty row
    slopes: Array  # (entry,): each weight's change if the true wavenumbers are larger by 1 ppm
    centroid: Array  # (band,) cm-1
    spacing: Array  # (band,) cm-1 between channels; NaN where the instrument lacks the band


def instrument_bands(
    wavenumber: Array, bands: Sequence[Band], least_coverage: Sequence[float] | Array
) -> InstrumentBands:
    """wavenumber (channel,) ascending. A band needs a channel in it, and its share of the response's area."""
    spacing = channel_spacing(wavenumber)
    rows, slopes, centroid, band_spacing = [], [], [], []
    for (low, high), least in zip(bands, least_coverage, strict=True):
        near = np.arange(*np.searchsorted(wavenumber, [low - CHANNEL_REACH, high + CHANNEL_REACH]))
        weight = band_response(wavenumber[near], (low, high)) * np.minimum(spacing[near], 2.0)
        inside = (wavenumber[near] >= low - 0.5) & (wavenumber[near] <= high + 0.5)
        if inside.any() and weight.sum() >= least:
            kept = weight > 1e-5 * weight.max()
            near, weight = near[kept], weight[kept] / weight[kept].sum()
            up, own, down = (
                band_response(wavenumber[near] * (1 + ppm * 1e-6), (low, high)) for ppm in (1, 0, -1)
            )
            slope = weight * (up - down) / (2 * own)
            slopes.append(slope - weight * slope.sum())
            centroid.append(weight @ wavenumber[near])
            band_spacing.append(weight @ spacing[near])
        else:
            near, weight = near[:0], weight[:0]
            centroid.append((low + high) / 2)
            band_spacing.append(np.nan)
        rows.append((near, weight))
    channels = np.unique(np.concatenate([near for near, _ in rows]))
    weights = sparse_rows([(np.searchsorted(channels, near), weight) for near, weight in rows])
    slope = np.concatenate([np.zeros(0), *slopes]).astype(np.float32)
    return InstrumentBands(channels, weights, slope, np.array(centroid), np.array(band_spacing))
