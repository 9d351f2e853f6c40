"""What the infrared methods share: settings for particles and gases, and band averages of spectra."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
import scipy
from pydantic import AfterValidator, BeforeValidator, Field

from ..compute.backends import Backend
from ..errors import InputError
from ..gas.response import Band, InstrumentBands
from ..kernels.arrays import Array, BackendArray
from ..kernels.maths.bands import band_average, corrected_band_average
from ..kernels.maths.records import Correction
from ..numerics.rows import as_matrix
from ..optics.particles import IceName, Particles
from ..optics.scattering import SizeDistribution
from .base import Inputs, Offer
from .calibration import read_calibration
from .error_sources import ErrorSource, ErrorSources
from .settings import Settings

# The edges in cm-1 of windows that lie between water vapour's lines, and are clear of the halocarbons.
# The first three need dry air.
# fmt: off
MICROWINDOWS = (
    (495.5, 497.5), (530.0, 532.5), (558.5, 561.0), (771.0, 774.0), (786.5, 789.5), (810.3, 812.6),
    (818.0, 822.0), (829.5, 833.5), (861.0, 863.4), (873.0, 876.0), (899.0, 903.0), (936.5, 939.0),
    (959.0, 963.5), (986.0, 990.5), (1125.5, 1131.5), (1143.0, 1146.0),
)
# fmt: on
_WIDEST_WINDOW = 50  # cm-1


def _check_windows(windows: tuple[Band, ...]) -> tuple[Band, ...]:
    """Validate the setting `windows`."""
    if not windows or any(not 0 < low < high <= low + _WIDEST_WINDOW for low, high in windows):
        raise ValueError(
            f"give pairs of ascending edges at most {_WIDEST_WINDOW} cm-1 apart, "
            "such as [[818, 822], [899, 903]]"
        )
    return windows


def _path_as_text(location: object) -> object:
    """Let a setting that holds a store's location, which may be a URL, take a path too."""
    return str(location) if isinstance(location, Path) else location


# The types of settings that several methods have, each with a default of its own.
Windows = Annotated[
    tuple[tuple[float, float], ...],
    AfterValidator(_check_windows),
    Field(description="cm-1: pairs of edges; those that the instrument has are used"),
]
PhaseChoice = Annotated[
    Literal["auto", "liquid", "ice"], Field(description="'auto' lets the spectrum decide")
]
PhaseEvidence = Annotated[
    float, Field(ge=0, description="twice the ln(odds) that a phase needs; 4 is a probability of 0.88")
]
ClearEmissivity = Annotated[
    float, Field(ge=0, lt=0.5, description="in the window, below which the sky is clear")
]
OpaqueEmissivity = Annotated[float, Field(gt=0.5, le=1.2, description="above which a cloud is opaque")]
RadianceUncertainty = Annotated[
    float, Field(ge=0, description="mW m-2 sr-1 cm, one sigma, of the model in each band and view")
]


class SpectrumSettings(Settings):
    """The settings of every method that reads infrared spectra."""

    gas_table: Path | None = Field(None, description="a table from 'gpuret tables gas', for the default one")
    radiance_noise: float = Field(
        0.2, gt=0, description="mW m-2 sr-1 cm per channel, one sigma, where the input gives none"
    )
    calibration: Annotated[str | None, BeforeValidator(_path_as_text)] = Field(
        None, description="a product of the closure method, whose offset and stretch are removed"
    )


class InfraredSettings(SpectrumSettings):
    """The settings of every method that retrieves clouds from infrared spectra."""

    # The ice of the method's paper, which the preset "paper" takes unless `ice_optics` is set.
    PAPER_ICE: ClassVar[IceName] = "spheres"

    ice_optics: IceName | Path | None = Field(
        None,
        union_mode="left_to_right",
        description="crystals, columns or spheres; or libRadtran's fu98 files or an ecRad table. "
        "By default crystals, or the paper's own with its preset",
    )
    size_distribution: Literal["lognormal", "gamma"] = Field(
        "lognormal", description="of the particles' radii"
    )
    size_width: float = Field(0.32, ge=0.05, le=0.55, description="standard deviation of ln(radius)")
    liquid_index: Path | None = Field(None, description="a text table of wavelength (um), n and k for liquid")
    ice_index: Path | None = Field(None, description="the same for ice")
    calibration_uncertainty: float = Field(
        0.25,
        ge=0,
        description="mW m-2 sr-1 cm, one sigma, the same in all channels; a calibration replaces it",
    )

    @property
    def particles(self) -> Particles:
        """The droplets and crystals that these settings describe."""
        sizes = SizeDistribution(self.size_distribution, self.size_width)
        preset_ice: IceName = self.PAPER_ICE if self.preset == "paper" else "crystals"
        return Particles(sizes, self.liquid_index, self.ice_index, self.ice_optics or preset_ice)


def radiance_errors(settings: InfraredSettings) -> ErrorSources:
    """Return a spectrum's errors for Monte Carlo: each channel's noise, and an offset that they all share."""
    offset_uncertainty = settings.calibration_uncertainty
    if settings.calibration:
        offset_uncertainty = read_calibration(settings.calibration).usual_uncertainty
    return {
        "noise": ErrorSource(variable="radiance", sigma="noise"),
        "calibration": ErrorSource(variable="radiance", sigma=offset_uncertainty, correlation="full"),
    }


class BandAverages:
    """Averages an instrument's channels into a method's bands, and calibrates them if the settings say so.

    Attributes:
        selection: the indices of the channels that must be read from the archive, by their dimension.
        provenance: the attributes by which a product names its calibration, if it has one.
    """

    def __init__(self, settings: SpectrumSettings, offer: Offer, matched: InstrumentBands) -> None:
        self._bands = matched
        self._default_noise = settings.radiance_noise
        self._default_offset_uncertainty = getattr(settings, "calibration_uncertainty", 0.0)
        self._calibration = read_calibration(settings.calibration) if settings.calibration else None
        if self._calibration and not offer.has_dates:
            raise InputError(f"{offer.origin} has no dates in 'time', which a calibration needs. Add them.")
        self.selection = {"wavenumber": matched.channels}
        self.provenance = {"calibration": self._calibration.description} if self._calibration else {}

    @property
    def matrix(self) -> "scipy.sparse.csr_array":
        """The weights (band, selected channel)."""
        return as_matrix(self._bands.weights, len(self._bands.channels))

    def channel_noise(self, arrays: Mapping[str, Array]) -> Array:
        """Return the noise (sample or 1, channel) in mW m-2 sr-1 cm: the input's, or else the setting's."""
        channels = arrays["radiance"].shape[1]
        noise = arrays.get("radiance_noise", np.zeros((1, channels), np.float32))
        is_shared_by_samples = noise.strides[0] == 0  # as it is in an array that was broadcast
        if is_shared_by_samples:
            noise = noise[:1]
        return np.where(noise > 0, noise, np.float32(self._default_noise))

    def __call__(self, backend: Backend, arrays: Mapping[str, Array], more_stretch: float = 0.0) -> Inputs:
        """Return a chunk's `radiance` and `radiance_noise`, each (sample, band) in mW m-2 sr-1 cm.

        `more_stretch` is in ppm, and adds to the calibration's stretch of the wavenumbers. With either, there
        is also `calibration_error` (sample, band), the uncertainty of the offset that was taken off.
        """
        spectra = arrays["radiance"]
        noise = self.channel_noise(arrays)
        weights = backend.resident(self._bands.weights)
        if not self._calibration and not more_stretch:
            average = backend.run(band_average, spectra=spectra, noise=noise, bands=weights)
            return {"radiance": average.mean, "radiance_noise": average.uncertainty}

        if self._calibration:
            correction = self._calibration.at(arrays["year"], self._default_offset_uncertainty)
        else:
            correction = np.zeros((len(spectra), Correction.width), np.float32)
        correction[:, Correction.stretch] += more_stretch
        average = backend.run(
            corrected_band_average,
            spectra=spectra,
            noise=noise,
            bands=weights,
            d_weight_d_stretch=backend.resident(self._bands.d_weight_d_stretch),
            correction=correction,
        )
        band_count = average.mean.shape[1]
        return {
            "radiance": average.mean,
            "radiance_noise": average.uncertainty,
            "calibration_error": np.repeat(
                correction[:, [Correction.offset_uncertainty]], band_count, axis=1
            ),
        }


def calibration_error(inputs: Inputs, settings: InfraredSettings) -> BackendArray:
    """Return the uncertainty (sample or 1, band) of the offset that all bands share, in mW m-2 sr-1 cm."""
    band_count = inputs["radiance"].shape[-1]
    from_settings = np.full((1, band_count), settings.calibration_uncertainty, np.float32)
    return inputs.get("calibration_error", from_settings)
