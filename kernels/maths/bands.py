"""Band averages of spectra."""

import math

from ..arrays import Array
from ..runtime.core import Output, Plan, kernel
from .arithmetic import NAN, ZERO, f32
from .records import LEAST_BAND_COVERAGE, Correction, SparseRows

_LEAST_COVERAGE = f32(LEAST_BAND_COVERAGE)


def _plan(spectra: Array, noise: Array, bands: SparseRows) -> Plan:
    averages = Output((len(spectra), len(bands.start) - 1))
    return Plan(math.prod(averages.shape), (averages, averages))


@kernel(_plan)
def band_average(
    item: int, scratch: Array, spectra: Array, noise: Array, bands: SparseRows, mean: Array, error: Array
) -> None:
    """spectra (sample, channel), independent noise (sample or 1, channel) -> two of (sample, band).

    Channels that are not finite are left out; a band with too few left is NaN.
    """
    sample, band = divmod(item, mean.shape[1])
    noise_row = min(sample, len(noise) - 1)
    total, variance, coverage = ZERO, ZERO, ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        channel, weight = bands.column[entry], bands.weight[entry]
        value = spectra[sample, channel]
        if math.isfinite(value):
            spread = weight * noise[noise_row, channel]
            total += weight * value
            variance += spread * spread
            coverage += weight
    covered = coverage >= _LEAST_COVERAGE
    mean[sample, band] = total / coverage if covered else NAN
    error[sample, band] = math.sqrt(variance) / coverage if covered else NAN


@kernel(lambda spectra, noise, bands, slopes, correction: _plan(spectra, noise, bands))
def corrected_band_average(
    item: int,
    scratch: Array,
    spectra: Array,
    noise: Array,
    bands: SparseRows,
    slopes: Array,
    correction: Array,
    mean: Array,
    error: Array,
) -> None:
    """As `band_average`, less an offset and on a stretched axis: `correction` is (sample, Correction).

    slopes (entry,) is each weight's change for a stretch of 1 ppm.
    """
    sample, band = divmod(item, mean.shape[1])
    noise_row, own = min(sample, len(noise) - 1), correction[sample]
    total, variance, coverage, total_slope, coverage_slope = ZERO, ZERO, ZERO, ZERO, ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        channel, weight = bands.column[entry], bands.weight[entry] + own[Correction.stretch] * slopes[entry]
        value = spectra[sample, channel]
        if math.isfinite(value):
            spread = weight * noise[noise_row, channel]
            total += weight * value
            variance += spread * spread
            coverage += weight
            total_slope += slopes[entry] * value
            coverage_slope += slopes[entry]
    mean[sample, band], error[sample, band] = NAN, NAN
    if coverage >= _LEAST_COVERAGE:
        from_stretch = own[Correction.stretch_uncertainty] * (total_slope - coverage_slope * total / coverage)
        mean[sample, band] = total / coverage - own[Correction.offset]
        error[sample, band] = math.sqrt(variance + from_stretch * from_stretch) / coverage
