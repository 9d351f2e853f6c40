"""The bands that the thin-cloud method reads, and which of them an instrument can give."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...gas.response import Band, InstrumentBands, instrument_bands
from ...gas.table import GasTable
from ...kernels.arrays import Array
from ...kernels.methods.thin_cloud.constants import OZONE_WINDOW
from ...kernels.methods.thin_cloud.records import MeasuredBand, Window
from ..base import Offer
from ..infrared import MICROWINDOWS
from .settings import ThinCloudSettings

# In cm-1, from Garrett and Zhao 2013: the microwindows b, e and g of sections 2.1 and 2.2; and from section
# 2.4 the ozone band's low side, P branch, R branch and high side.
WINDOWS = (862.5, 935.8, 988.4)
OZONE_BANDS = ((960.0, 975.0), (1020.0, 1040.0), (1048.0, 1065.0), (1070.0, 1085.0))
TABLE_WAVENUMBERS = np.array([*WINDOWS, *np.mean(OZONE_BANDS, axis=1), OZONE_WINDOW])  # of each TableBand
_SAME_WINDOW = 3.0  # cm-1: a microwindow this near to one of the paper's is that one
# The other clean windows, which serve the phase alone.
FURTHER_WINDOWS = [
    window for window in MICROWINDOWS if abs(np.subtract(WINDOWS, np.mean(window))).min() > _SAME_WINDOW
]
# The share of a band's response that channels must cover. The paper's windows need only one channel.
_LEAST_COVERAGE = 0.9
_OZONE_PARTS = slice(Window.width, MeasuredBand.width)


class ChosenBands(NamedTuple):
    """Each MeasuredBand, and then those of the further windows that are used."""

    bands: list[Band]  # their ends in cm-1
    matched: InstrumentBands  # the instrument's channels in each
    is_modelled: Array  # (band,): whether the gas model must serve it, which an unusable ozone band does not

    @property
    def further_windows(self) -> list[Band]:
        return self.bands[MeasuredBand.width :]

    @property
    def has_ozone(self) -> bool:
        return bool(self.is_modelled[MeasuredBand.p_branch])


def _require_windows(spacing: Array, settings: ThinCloudSettings, origin: str) -> None:
    """Raise unless the paper's windows have channels. `spacing` (band,) is NaN for a band that has none."""
    needed = Window.width if settings.phase == "auto" else Window.width - 1
    reach = settings.window_width / 2 + 0.5  # cm-1
    for window in range(needed):
        if np.isnan(spacing[window]):
            ending = ", or give the phase with --set phase=liquid." if window == Window.window_g else "."
            raise InputError(
                f"{origin}: 'radiance' has no channel within {reach:g} cm-1 of {WINDOWS[window]} cm-1. "
                f"Give spectra that hold the microwindows at 862.5, 935.8 and 988.4 cm-1{ending}"
            )


def choose_bands(settings: ThinCloudSettings, offer: Offer, gas_table: GasTable | None) -> ChosenBands:
    """Choose the bands to read. The ozone band and the further windows need a gas table."""
    wavenumber = offer.axes["wavenumber"]
    half_width = settings.window_width / 2
    papers_bands = [*((centre - half_width, centre + half_width) for centre in WINDOWS), *OZONE_BANDS]
    candidates = papers_bands + FURTHER_WINDOWS
    least_coverage = np.full(len(candidates), _LEAST_COVERAGE)
    least_coverage[: Window.width] = 0
    spacing = instrument_bands(wavenumber, candidates, least_coverage).spacing
    _require_windows(spacing, settings, offer.origin)

    # The ozone band serves only whole. Its parts keep their places, but no coverage suffices for them.
    if not gas_table or np.isnan(spacing[_OZONE_PARTS]).any():
        least_coverage[_OZONE_PARTS] = np.inf
    bands = list(papers_bands)
    if gas_table and settings.all_windows and settings.gas_correction:
        has_channels = np.isfinite(spacing[MeasuredBand.width :])
        has_optics = settings.particles.covers(np.mean(FURTHER_WINDOWS, axis=1))
        bands += filter(gas_table.covers, compress(FURTHER_WINDOWS, has_channels & has_optics))
    least_coverage = least_coverage[: len(bands)]
    return ChosenBands(
        bands=bands,
        matched=instrument_bands(wavenumber, bands, least_coverage),
        is_modelled=np.isfinite(least_coverage),
    )
