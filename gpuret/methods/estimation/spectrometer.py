"""The bands that an instrument has, with the gases and particles at their nodes."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...gas.profiles import window_levels
from ...gas.response import COARSEST_SPACING, Band, instrument_bands
from ...gas.table import open_gas_table
from ...kernels.arrays import EVERY_ROW, Array
from ...kernels.inversion.records import Quality
from ...optics.particle_optics import cloud_optics
from ..base import Offer
from ..infrared import BandAverages, InfraredSettings
from .forward import ForwardModel

_LEAST_COVERAGE = 0.9  # of a band's response
CO2_BAND = (590.0, 745.0)  # cm-1
_OPAQUE_RANGES = (0.0, 480.0), CO2_BAND, (995.0, 1075.0), (1250.0, np.inf)  # which need every layer
_NARROW_BANDS = 100  # so many single channels would need most of their nodes anyway


def _measured(bands: Sequence[Band], offer: Offer, least: int) -> list[Band]:
    wavenumber = offer.axes["wavenumber"]
    spacing = instrument_bands(wavenumber, bands, [_LEAST_COVERAGE] * len(bands)).spacing if bands else ()
    measured = [band for band, own in zip(bands, spacing, strict=True) if np.isfinite(own)]
    if len(measured) < least:
        raise InputError(
            f"{offer.origin}: 'radiance' covers {len(measured)} of the method's bands, and {least} are "
            "needed. Give wider spectra, or set the method's windows or range to what the instrument has."
        )
    return measured


class Spectrometer:
    def __init__(
        self,
        settings: InfraredSettings,
        offer: Offer,
        asked: Sequence[Band],
        least_bands: int,
        tolerance: float,
        is_matched: bool,
    ) -> None:
        """`tolerance` is the gases', in mW m-2 sr-1 cm rms."""
        table, slant = open_gas_table(settings.gas_table), "zenith_angle" in offer.variables
        self.bands = bands = _measured(sorted(filter(table.covers, asked)), offer, least_bands)
        matched = instrument_bands(offer.axes["wavenumber"], bands, [_LEAST_COVERAGE] * len(bands))
        self.averages = BandAverages(settings, offer, matched)
        self.cautions = Quality.COARSE_SPECTRUM if (matched.spacing > COARSEST_SPACING).any() else 0
        is_narrow = sum(high - low <= 1 for low, high in bands) > _NARROW_BANDS
        self.gas = (
            table.exact_model(bands) if is_narrow else table.compact_model(bands, tolerance, slant, asked)
        )
        self.optics, sources = cloud_optics(self.gas.nodes.wavenumber, settings.particles, is_matched, slant)
        self.provenance = sources | table.provenance | self.averages.provenance

    def model(self, basis: Array, height: Array, may_merge: bool = False) -> ForwardModel:
        is_opaque = any(start < low < stop for low, _ in self.bands for start, stop in _OPAQUE_RANGES)
        levels = window_levels(height) if may_merge and not is_opaque else EVERY_ROW
        return ForwardModel(self.gas, self.optics, basis, height, levels)
