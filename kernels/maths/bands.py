"""Band averages of spectra."""

import math

from ..arrays import Array, OutArray
from ..runtime.core import Output, Plan, kernel
from .arithmetic import NAN, ZERO, f32
from .records import LEAST_BAND_COVERAGE, Correction, SparseRows

_LEAST_COVERAGE = f32(LEAST_BAND_COVERAGE)


def _plan_band_average(spectra: Array, bands: SparseRows) -> Plan:
    shape = len(spectra), len(bands.start) - 1
    return Plan(items=math.prod(shape), outputs={"mean": Output(shape), "uncertainty": Output(shape)})


@kernel(_plan_band_average)
def band_average(
    item: int,
    scratch: Array,
    spectra: Array,
    noise: Array,
    bands: SparseRows,
    mean: OutArray,
    uncertainty: OutArray,
) -> None:
    """Average spectra y in bands: sum(w y) / sum(w), with the uncertainty sqrt(sum((w noise)^2)) / sum(w).

    Channels that are not finite are left out, and a band with too few left is NaN.
    A work item is one band of one sample.

    Args:
        spectra: (sample, channel), in any unit.
        noise: (sample or 1, channel), one standard deviation, independent between channels.
        bands: (band, channel), the weights w.

    Outputs:
        mean: (sample, band), in the spectra's unit.
        uncertainty: (sample, band), one standard deviation.
    """
    sample, band = divmod(item, mean.shape[1])
    noise_row = min(sample, len(noise) - 1)
    total = ZERO
    variance = ZERO
    coverage = ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        channel = bands.column[entry]
        weight = bands.weight[entry]
        value = spectra[sample, channel]
        if math.isfinite(value):
            weighted_noise = weight * noise[noise_row, channel]
            total += weight * value
            variance += weighted_noise * weighted_noise
            coverage += weight
    is_covered = coverage >= _LEAST_COVERAGE
    mean[sample, band] = total / coverage if is_covered else NAN
    uncertainty[sample, band] = math.sqrt(variance) / coverage if is_covered else NAN


@kernel(_plan_band_average)
def corrected_band_average(
    item: int,
    scratch: Array,
    spectra: Array,
    noise: Array,
    bands: SparseRows,
    d_weight_d_stretch: Array,
    correction: Array,
    mean: OutArray,
    uncertainty: OutArray,
) -> None:
    """Average as `band_average` does, but on a stretched wavenumber axis, and take off an offset.

    The stretch changes the weights, to first order. A work item is one band of one sample.

    Args:
        spectra: (sample, channel) in mW m-2 sr-1 cm.
        noise: (sample or 1, channel), one standard deviation, independent between channels.
        bands: (band, channel), the weights on the stated axis.
        d_weight_d_stretch: (entry,) in ppm-1, for each of those weights.
        correction: (sample, Correction).

    Outputs:
        mean: (sample, band) in mW m-2 sr-1 cm.
        uncertainty: (sample, band), one standard deviation, from the noise and the stretch. It leaves out
            the offset's, which all bands share.
    """
    sample, band = divmod(item, mean.shape[1])
    noise_row = min(sample, len(noise) - 1)
    stretch = correction[sample, Correction.stretch]
    total = ZERO
    variance = ZERO
    coverage = ZERO
    d_total_d_stretch = ZERO
    d_coverage_d_stretch = ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        channel = bands.column[entry]
        weight = bands.weight[entry] + stretch * d_weight_d_stretch[entry]
        value = spectra[sample, channel]
        if math.isfinite(value):
            weighted_noise = weight * noise[noise_row, channel]
            total += weight * value
            variance += weighted_noise * weighted_noise
            coverage += weight
            d_total_d_stretch += d_weight_d_stretch[entry] * value
            d_coverage_d_stretch += d_weight_d_stretch[entry]
    mean[sample, band] = NAN
    uncertainty[sample, band] = NAN
    if coverage >= _LEAST_COVERAGE:
        # By the quotient rule, this over the coverage is the mean's derivative in the stretch.
        sensitivity = d_total_d_stretch - d_coverage_d_stretch * total / coverage
        stretch_error = correction[sample, Correction.stretch_uncertainty] * sensitivity
        mean[sample, band] = total / coverage - correction[sample, Correction.offset]
        uncertainty[sample, band] = math.sqrt(variance + stretch_error * stretch_error) / coverage
