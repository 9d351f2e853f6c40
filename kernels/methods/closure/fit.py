"""What a clear spectrum says of the instrument and the sounding, and what is left of it."""

import math

import numpy as np

from ...arrays import Array
from ...codes import Verdict
from ...maths.arithmetic import f32
from ...maths.linear_algebra import invert
from ...physics.infrared.records import FIRST_ADJUSTMENT, Summary
from ...runtime.core import Output, Plan, formula, kernel
from . import records as cl
from .records import FIRST_SLOPE, ClosureResult, ClosureRules, Design, Instrument, Spectrum, Status

_ROW, _PULL, _MATRIX = range(3)  # of the scratch array, each over the unknowns


@formula
def _fill_row(
    spectrum: Spectrum, model: Array, before: Array, sample: int, channel: int, row: Array
) -> float:
    """One channel's slopes in the unknowns. Returns what they must explain, if linear about `before`."""
    adjustments, measured = len(before) - Instrument.width, spectrum.radiance[sample, channel]
    excess = measured - model[sample, 0, channel]
    for k in range(adjustments):
        row[k] = model[sample, FIRST_SLOPE + k, channel]
        excess += row[k] * before[k]
    change = spectrum.unstretched[sample, channel] - spectrum.stretched[sample, channel]
    row[adjustments + Instrument.offset] = 1.0
    row[adjustments + Instrument.stretch] = change / cl.PROBE_STRETCH
    return excess if math.isfinite(change) else change


@formula
def _unexplained(excess: float, row: Array, unknowns: Array) -> float:
    for k in range(len(unknowns)):
        excess -= row[k] * unknowns[k]
    return excess


@formula
def _weight(noise: float, modelled: float, misfit: float, rules: ClosureRules) -> float:
    """An outlier, such as a spike, counts as if it were off by OUTLIER_SIGMAS."""
    lines = cl.LINE_UNCERTAINTY * modelled
    variance = noise * noise + rules.model_uncertainty * rules.model_uncertainty + lines * lines
    return 1.0 / max(variance, misfit * misfit / (cl.OUTLIER_SIGMAS * cl.OUTLIER_SIGMAS))


def _plan_fit(
    spectrum: Spectrum,
    model: Array,
    summary: Array,
    before: Array,
    codes: Array,
    design: Design,
    rules: ClosureRules,
    is_first: int,
) -> Plan:
    n, size = before.shape
    outputs = (
        Output((n, size)),
        Output((n, FIRST_ADJUSTMENT + size - Instrument.width)),
        Output((n, ClosureResult.width)),
    )
    return Plan(n, outputs, Output((_MATRIX + size, size)))


@kernel(_plan_fit, np.float64, precisions={"model": np.float32})
def fit_clear_sky(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    model: Array,
    summary: Array,
    before: Array,
    codes: Array,
    design: Design,
    rules: ClosureRules,
    is_first: int,
    unknowns: Array,
    state: Array,
    results: Array,
) -> None:
    """One Gauss-Newton step from `before` (sample, unknown), where `model` (sample, row, channel) is.

    Gives the new unknowns, the same as a state for `adjust_layers`, and (sample, ClosureResult).
    """
    own, result, size = unknowns[item], results[item], before.shape[1]
    row, pull, matrix, adjustments = scratch[_ROW], scratch[_PULL], scratch[_MATRIX:], size - Instrument.width
    for i in range(size):
        own[i], pull[i] = 0.0, 0.0
        for j in range(size):
            matrix[i, j] = design.prior_precision[i, j]
    status, used, faintest = codes[item, Verdict.status] + 0, 0, 1e30
    channels = len(design.is_fitted) if status == Status.OK else 0
    for channel in range(channels):
        excess = _fill_row(spectrum, model, before[item], item, channel, row)
        if design.is_fitted[channel] > 0.0 and math.isfinite(excess):
            misfit = 0.0 if is_first else _unexplained(excess, row, before[item])
            weight = _weight(spectrum.noise[item, channel], model[item, 0, channel], misfit, rules)
            used, faintest = used + 1, min(faintest, model[item, 0, channel])
            for i in range(size):
                pull[i] += weight * row[i] * excess
                for j in range(size):
                    matrix[i, j] += weight * row[i] * row[j]
    invert(matrix, size)
    for i in range(size):
        for j in range(size):
            own[i] += matrix[i, j] * pull[j]
    chi_square = 0.0
    for channel in range(channels):
        misfit = _unexplained(_fill_row(spectrum, model, before[item], item, channel, row), row, own)
        if design.is_fitted[channel] > 0.0 and math.isfinite(misfit):
            chi_square += (
                misfit
                * misfit
                * _weight(spectrum.noise[item, channel], model[item, 0, channel], misfit, rules)
            )
    for k in range(state.shape[1]):
        state[item, k] = own[k - FIRST_ADJUSTMENT] if k >= FIRST_ADJUSTMENT else 0.0

    # The precipitable water's logarithm is a weighted mean of the adjustments.
    water, wetter, variance = summary[item, 0, Summary.precipitable_water], 0.0, 0.0
    for i in range(adjustments):
        share = summary[item, FIRST_SLOPE + i, Summary.precipitable_water] / water
        wetter += share * own[i]
        for j in range(adjustments):
            variance += (
                share * matrix[i, j] * summary[item, FIRST_SLOPE + j, Summary.precipitable_water] / water
            )
    offset, stretch = adjustments + Instrument.offset, adjustments + Instrument.stretch
    chi_square /= max(used, 1)
    if status == Status.OK:
        if used < cl.LEAST_CHANNELS:
            status = Status.MISSING_INPUT
        elif abs(own[offset]) > rules.largest_offset:
            status = Status.OFFSET_TOO_LARGE
        elif not chi_square <= rules.largest_chi_square or abs(wetter) > cl.LARGEST_MOISTENING:
            status = Status.POOR_FIT
    # The continuum fills the cleanest window, so its error there cannot be told from an offset.
    continuum = rules.continuum_uncertainty * faintest if used > 0 else 0.0
    result[ClosureResult.status], result[ClosureResult.quality] = status, codes[item, Verdict.quality]
    result[ClosureResult.radiance_offset] = own[offset]
    result[ClosureResult.radiance_offset_uncertainty] = math.sqrt(
        matrix[offset, offset] + continuum * continuum
    )
    result[ClosureResult.vapour_scale] = math.exp(wetter)
    result[ClosureResult.vapour_scale_uncertainty] = math.exp(wetter) * math.sqrt(variance)
    result[ClosureResult.wavenumber_stretch] = own[stretch]
    result[ClosureResult.wavenumber_stretch_uncertainty] = math.sqrt(matrix[stretch, stretch])
    result[ClosureResult.chi_square] = chi_square


@kernel(lambda measured, noise, model, covariance: Plan(measured.size, (Output(measured.shape),) * 2))
def band_residuals(
    item: int,
    scratch: Array,
    measured: Array,
    noise: Array,
    model: Array,
    covariance: Array,
    residual: Array,
    spread: Array,
) -> None:
    """(sample, band) less the model (sample, row, band), and the spread from noise and the sounding."""
    sample, band = divmod(item, measured.shape[1])
    variance = noise[sample, band] * noise[sample, band]
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            variance += (
                model[sample, FIRST_SLOPE + i, band] * covariance[i, j] * model[sample, FIRST_SLOPE + j, band]
            )
    residual[sample, band] = measured[sample, band] - model[sample, 0, band]
    spread[sample, band] = f32(math.sqrt(variance))
