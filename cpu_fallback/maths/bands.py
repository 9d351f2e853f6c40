"""Band averages of spectra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import LEAST_BAND_COVERAGE, SparseRows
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
