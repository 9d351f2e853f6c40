"""What the infrared methods share: settings for particles and gases, and band averages of spectra."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field
from scipy.sparse import csr_array

from ..compute.backends import Backend
from ..gas.response import Band, InstrumentBands
from ..kernels.arrays import Array
from ..kernels.maths.bands import band_average
from ..kernels.maths.records import SparseRows
from ..numerics.rows import as_matrix
from ..optics.cloud_table import Particles
from ..optics.scattering import SizeDistribution
from .base import Inputs
from .error_sources import ErrorSource, ErrorSources
from .settings import Settings

# cm-1: where halocarbons or methane, which the default gas table lacks, add over 0.15 mW m-2 sr-1 cm.
SPOILED_RANGES = ((790, 798), (834, 858), (876, 894), (905, 936), (1079, 1116), (1146, 1162), (1205, 1250))
# cm-1: between water vapour's lines and outside those ranges. The first three need dry air.
# fmt: off
MICROWINDOWS = (
    (495.5, 497.5), (530.0, 532.5), (558.5, 561.0), (771.0, 774.0), (786.5, 789.5), (810.3, 812.6),
    (818.0, 822.0), (829.5, 833.5), (861.0, 863.4), (873.0, 876.0), (899.0, 903.0), (936.5, 939.0),
    (959.0, 963.5), (986.0, 990.5), (1125.5, 1131.5), (1143.0, 1146.0),
)
# fmt: on


def _check_windows(windows: tuple[Band, ...]) -> tuple[Band, ...]:
    if not windows or any(not 0 < low < high <= low + 50 for low, high in windows):
        raise ValueError(
            "give pairs of ascending edges at most 50 cm-1 apart, such as [[818, 822], [899, 903]]"
        )
    return windows


Windows = Annotated[
    tuple[tuple[float, float], ...],
    AfterValidator(_check_windows),
    Field(description="cm-1: pairs of edges; those that the instrument has are used"),
]
# Settings that several methods have, each with a default of its own.
PhaseChoice = Annotated[
    Literal["auto", "liquid", "ice"], Field(description="'auto' lets the spectrum decide")
]
PhaseEvidence = Annotated[float, Field(ge=0, description="chi-square by which one phase must beat the other")]
ClearEmissivity = Annotated[
    float, Field(ge=0, lt=0.5, description="in the window, below which the sky is clear")
]
OpaqueEmissivity = Annotated[float, Field(gt=0.5, le=1.2, description="above which a cloud is opaque")]
RadianceUncertainty = Annotated[
    float, Field(ge=0, description="mW m-2 sr-1 cm, one sigma, of the model in each band and view")
]


class InfraredSettings(Settings):
    size_distribution: Literal["lognormal", "gamma"] = Field(
        "lognormal", description="of the particles' radii"
    )
    size_width: float = Field(0.32, ge=0.05, le=0.55, description="standard deviation of ln(radius)")
    liquid_index: Path | None = Field(None, description="a text table of wavelength (um), n and k for liquid")
    ice_index: Path | None = Field(None, description="the same for ice")
    gas_table: Path | None = Field(None, description="a table from 'gpuret tables gas', for the default one")
    radiance_noise: float = Field(
        0.2, gt=0, description="mW m-2 sr-1 cm per channel, one sigma, where the input gives none"
    )
    calibration_uncertainty: float = Field(
        0.25, ge=0, description="mW m-2 sr-1 cm, one sigma, the same in all channels"
    )

    @property
    def particles(self) -> Particles:
        return Particles(
            SizeDistribution(self.size_distribution, self.size_width), self.liquid_index, self.ice_index
        )


def radiance_errors(settings: InfraredSettings) -> ErrorSources:
    return {
        "noise": ErrorSource(variable="radiance", sigma="noise"),
        "calibration": ErrorSource(
            variable="radiance", sigma=settings.calibration_uncertainty, correlation="full"
        ),
    }


def band_condenser(matched: InstrumentBands) -> csr_array:
    return as_matrix(matched.weights, len(matched.channels))


def band_radiances(
    backend: Backend, arrays: Mapping[str, Array], bands: SparseRows, default_noise: float
) -> Inputs:
    """`radiance` and `radiance_noise` (sample, band) from the archive's (sample, channel)."""
    noise = arrays.get("radiance_noise", np.zeros((1, arrays["radiance"].shape[1]), np.float32))
    noise = noise[:1] if noise.strides[0] == 0 else noise  # one row serves samples that share it
    noise = np.where(noise > 0, noise, np.float32(default_noise))
    radiance, error = backend.run(band_average, arrays["radiance"], noise, backend.resident(bands))
    return {"radiance": radiance, "radiance_noise": error}
