"""Band averages of spectra."""

import numpy as np

from ...kernels.arrays import Array
from ...kernels.maths.records import LEAST_BAND_COVERAGE, Correction, SparseRows
from ...numerics.rows import as_matrix

_STRETCH_STEP = 0.01  # ppm to either side, for a central difference


def band_average(spectra: Array, noise: Array, bands: SparseRows) -> tuple[Array, Array]:
    """Return the mean and its uncertainty (sample, band) over the finite channels of each spectrum."""
    weights = as_matrix(bands, spectra.shape[1]).T
    is_present = np.isfinite(spectra)
    coverage = is_present.astype(float) @ weights
    coverage[coverage < LEAST_BAND_COVERAGE] = np.nan
    total = np.where(is_present, spectra, 0) @ weights
    variance = np.where(is_present, noise**2, 0) @ weights.power(2)
    return total / coverage, np.sqrt(variance) / coverage


def corrected_band_average(
    spectra: Array, noise: Array, bands: SparseRows, d_weight_d_stretch: Array, correction: Array
) -> tuple[Array, Array]:
    """Average as `band_average` does, but on a stretched wavenumber axis, and take off an offset."""

    def stretched_average(sample: int, stretch: float) -> tuple[Array, Array]:
        stretched = bands._replace(weight=bands.weight + stretch * d_weight_d_stretch)
        return band_average(spectra[[sample]], noise[[min(sample, len(noise) - 1)]], stretched)

    means, uncertainties = np.empty((2, len(spectra), len(bands.start) - 1))
    for sample in range(len(correction)):
        stretch = correction[sample, Correction.stretch]
        mean, noise_error = stretched_average(sample, stretch)
        longer, _ = stretched_average(sample, stretch + _STRETCH_STEP)
        shorter, _ = stretched_average(sample, stretch - _STRETCH_STEP)
        stretch_error = (
            correction[sample, Correction.stretch_uncertainty] * (longer - shorter) / (2 * _STRETCH_STEP)
        )
        means[sample] = mean - correction[sample, Correction.offset]
        uncertainties[sample] = np.hypot(noise_error, stretch_error)
    return means, uncertainties
