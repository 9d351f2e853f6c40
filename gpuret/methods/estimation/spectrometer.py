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

CO2_BAND = (590.0, 745.0)  # cm-1
# The ranges, in cm-1, in which the air is so opaque that the model needs every one of its layers.
_OPAQUE_RANGES = (
    (0.0, 480.0),  # water vapour's rotation band
    CO2_BAND,
    (995.0, 1075.0),  # ozone
    (1250.0, np.inf),  # methane, nitrous oxide and water vapour
)
_LEAST_COVERAGE = 0.9  # the share of a band's response that the instrument's spectrum must cover
_CHANNEL_WIDTH = 1  # cm-1: a band that is no wider is a single channel of the gas table
_MANY_CHANNELS = 100  # more single channels than this would need most of the table's nodes anyway


def _measured_bands(bands: Sequence[Band], offer: Offer, least_bands: int) -> list[Band]:
    """Return those of the bands that the archive's spectra cover. Raise an InputError if they are too few."""
    measured = []
    if bands:
        responses = instrument_bands(offer.axes["wavenumber"], bands, [_LEAST_COVERAGE] * len(bands))
        measured = [
            band for band, spacing in zip(bands, responses.spacing, strict=True) if np.isfinite(spacing)
        ]
    if len(measured) < least_bands:
        raise InputError(
            f"{offer.origin}: 'radiance' covers {len(measured)} of the method's bands, and {least_bands} are "
            "needed. Give wider spectra, or set the method's windows or range to what the instrument has."
        )
    return measured


class Spectrometer:
    """An archive's infrared spectrometer, as the forward model needs it.

    Attributes:
        bands: those of the method's bands that both the instrument and the gas table cover, ascending.
        averages: what turns a measured spectrum into those bands.
        cautions: the bits of `Quality` that hold for all of its samples.
        gas: the gas model for those bands.
        optics: the particles' properties at that model's nodes.
        provenance: where the tables came from, for a product's attributes.
    """

    def __init__(
        self,
        settings: InfraredSettings,
        offer: Offer,
        wanted_bands: Sequence[Band],
        least_bands: int,
        tolerance: float,
        is_matched: bool,
    ) -> None:
        """Choose the bands, and load the tables for them.

        Args:
            settings: the method's, which name the tables.
            offer: what the archive holds.
            wanted_bands: the bands that the method would use, each as its two ends in cm-1.
            least_bands: how many of them it needs.
            tolerance: the gas model's largest error, in mW m-2 sr-1 cm rms.
            is_matched: whether the particles' optics are adjusted to follow 16 streams.
        """
        table = open_gas_table(settings.gas_table)
        has_slant_views = "zenith_angle" in offer.variables
        bands = _measured_bands(sorted(filter(table.covers, wanted_bands)), offer, least_bands)
        responses = instrument_bands(offer.axes["wavenumber"], bands, [_LEAST_COVERAGE] * len(bands))
        self.bands = bands
        self.averages = BandAverages(settings, offer, responses)
        self.cautions = Quality.COARSE_SPECTRUM if (responses.spacing > COARSEST_SPACING).any() else 0

        single_channels = sum(high - low <= _CHANNEL_WIDTH for low, high in bands)
        if single_channels > _MANY_CHANNELS:
            self.gas = table.exact_model(bands)
        else:
            self.gas = table.compact_model(bands, tolerance, has_slant_views, wanted_bands)
        wavenumber = self.gas.nodes.wavenumber
        self.optics, optics_sources = cloud_optics(
            wavenumber, settings.particles, is_matched, has_slant_views
        )
        self.provenance = optics_sources | table.provenance | self.averages.provenance

    def model(self, basis: Array, height: Array, may_merge: bool = False) -> ForwardModel:
        """Return the forward model for a `basis` of adjustments, and profiles on these heights in m.

        If it `may_merge`, and no band lies where the air is opaque, it has fewer and thicker layers.
        """
        has_opaque_band = any(start < low < stop for low, _ in self.bands for start, stop in _OPAQUE_RANGES)
        levels = window_levels(height) if may_merge and not has_opaque_band else EVERY_ROW
        return ForwardModel(gas=self.gas, optics=self.optics, basis=basis, height=height, levels=levels)
