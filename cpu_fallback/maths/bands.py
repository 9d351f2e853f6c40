"""Band averages of spectra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import LEAST_BAND_COVERAGE, Correction, SparseRows
from ...numerics.rows import as_matrix


def band_average(spectra: Array, noise: Array, bands: SparseRows) -> tuple[Array, Array]:
    """spectra (sample, channel), noise (sample or 1, channel) -> mean and error (sample, band)."""
    weights = as_matrix(bands, spectra.shape[1]).T
    present = np.isfinite(spectra)
    coverage = present.astype(float) @ weights
    coverage[coverage < LEAST_BAND_COVERAGE] = np.nan
    total = np.where(present, spectra, 0) @ weights
    variance = np.where(present, noise**2, 0) @ weights.power(2)
    return total / coverage, np.sqrt(variance) / coverage


def corrected_band_average(
    spectra: Array, noise: Array, bands: SparseRows, slopes: Array, correction: Array
) -> tuple[Array, Array]:
    """As `band_average`, less an offset and on a stretched axis."""
    means, errors = np.empty((2, len(spectra), len(bands.start) - 1))
    for sample, own in enumerate(correction):
        (mean, error), (up, _), (down, _) = (
            band_average(
                spectra[[sample]],
                noise[[min(sample, len(noise) - 1)]],
                bands._replace(weight=bands.weight + (own[Correction.stretch] + step) * slopes),
            )
            for step in (0, 0.01, -0.01)
        )
        means[sample] = mean - own[Correction.offset]
        errors[sample] = np.hypot(error, own[Correction.stretch_uncertainty] * (up - down) / 0.02)
    return means, errors
