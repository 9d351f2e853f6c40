"""What a clear spectrum says of the instrument and the sounding, and what is left of it.

The unknowns x are the adjustments of the profile, and then those of the `Instrument`. Their prior has a mean
of 0 and the covariance S_a. A step of Gauss and Newton from the previous unknowns x_0 gives

    x = (K^T W K + S_a^-1)^-1 K^T W (y - F(x_0) + K x_0),

where y is the spectrum, F the model, K its Jacobian and W the diagonal matrix of the channels' weights.
We call the last bracket the excess: it is the radiance that K x must explain.
"""

import math

import numpy as np

from ...arrays import Array, OutArray
from ...codes import Verdict
from ...fields import Fields
from ...maths.arithmetic import f32
from ...maths.linear_algebra import invert
from ...physics.infrared.records import FIRST_ADJUSTMENT, Summary
from ...runtime.core import Output, Plan, formula, kernel
from .records import (
    FIRST_SLOPE,
    LARGEST_MOISTENING,
    LEAST_CHANNELS,
    LINE_UNCERTAINTY,
    OUTLIER_SIGMAS,
    PROBE_STRETCH,
    ClosureResult,
    ClosureRules,
    Design,
    Instrument,
    Spectrum,
    Status,
)


class _Row(Fields):
    """The rows of the scratch array, each (unknown,)."""

    jacobian: int  # one channel's row of K
    right_side: int  # K^T W times the excess
    matrix: int  # the first row of K^T W K + S_a^-1, and later of its inverse, the covariance


@formula
def _linearise_channel(
    spectrum: Spectrum, model: Array, previous: Array, sample: int, channel: int, jacobian: Array
) -> float:
    """Fill in one channel's row of the Jacobian, and return its excess, which is not finite for a bad one.

    F holds the previous adjustments but no instrument, so only the adjustments count in K x_0.
    """
    adjustments = len(previous) - Instrument.width
    excess = spectrum.radiance[sample, channel] - model[sample, 0, channel]
    for adjustment in range(adjustments):
        jacobian[adjustment] = model[sample, FIRST_SLOPE + adjustment, channel]
        excess += jacobian[adjustment] * previous[adjustment]
    change_by_stretch = spectrum.unstretched[sample, channel] - spectrum.stretched[sample, channel]
    jacobian[adjustments + Instrument.offset] = 1.0
    jacobian[adjustments + Instrument.stretch] = change_by_stretch / PROBE_STRETCH
    return excess if math.isfinite(change_by_stretch) else math.nan


@formula
def _residual(excess: float, jacobian: Array, unknowns: Array) -> float:
    """Return the radiance that these unknowns leave unexplained in a channel."""
    residual = excess
    for unknown in range(len(unknowns)):
        residual -= jacobian[unknown] * unknowns[unknown]
    return residual


@formula
def channel_weight(noise: float, modelled: float, residual: float, rules: ClosureRules) -> float:
    """Return 1 / variance of a channel. An outlier, such as a spike, counts as if off by OUTLIER_SIGMAS."""
    line_error = LINE_UNCERTAINTY * modelled
    variance = noise * noise + rules.model_uncertainty * rules.model_uncertainty + line_error * line_error
    return 1.0 / max(variance, residual * residual / (OUTLIER_SIGMAS * OUTLIER_SIGMAS))


@formula
def _add_channel(jacobian: Array, weight: float, excess: float, right_side: Array, matrix: Array) -> None:
    """Add one channel's terms to the normal equations."""
    for row in range(len(jacobian)):
        right_side[row] += weight * jacobian[row] * excess
        for column in range(len(jacobian)):
            matrix[row, column] += weight * jacobian[row] * jacobian[column]


@formula
def log_vapour_scale(summary: Array, unknowns: Array, covariance: Array) -> tuple[float, float]:
    """Return ln(the precipitable water over the sounding's), and its variance.

    That logarithm is a weighted mean of the adjustments, whose weights are its derivatives in them.
    """
    adjustments = len(unknowns) - Instrument.width
    water = summary[0, Summary.precipitable_water]
    d_water_d_adjustment = summary[FIRST_SLOPE:, Summary.precipitable_water]
    log_scale = 0.0
    variance = 0.0
    for row in range(adjustments):
        share = d_water_d_adjustment[row] / water
        log_scale += share * unknowns[row]
        for column in range(adjustments):
            variance += share * covariance[row, column] * d_water_d_adjustment[column] / water
    return log_scale, variance


@formula
def offset_uncertainty(variance: float, faintest_radiance: float, rules: ClosureRules) -> float:
    """Return one sigma of the offset, from its variance in the fit and the faintest modelled channel.

    The continuum fills the cleanest window, so its error there cannot be told from an offset.
    """
    continuum_error = rules.continuum_uncertainty * faintest_radiance
    return math.sqrt(variance + continuum_error * continuum_error)


@formula
def _status_of_fit(result: Array, used_channels: int, log_scale: float, rules: ClosureRules) -> int:
    """Return the Status of a clear sample, whose ClosureResult has its values."""
    if used_channels < LEAST_CHANNELS:
        return Status.MISSING_INPUT
    if abs(result[ClosureResult.radiance_offset]) > rules.largest_offset:
        return Status.OFFSET_TOO_LARGE
    if (
        not result[ClosureResult.chi_square] <= rules.largest_chi_square
        or abs(log_scale) > LARGEST_MOISTENING
    ):
        return Status.POOR_FIT
    return Status.OK


def _plan_fit_clear_sky(previous: Array) -> Plan:
    samples, unknowns = previous.shape
    adjustments = unknowns - Instrument.width
    outputs = {
        "unknowns": Output((samples, unknowns)),
        "state": Output((samples, FIRST_ADJUSTMENT + adjustments)),
        "results": Output((samples, ClosureResult.width)),
    }
    return Plan(items=samples, outputs=outputs, scratch=Output((_Row.matrix + unknowns, unknowns)))


@kernel(_plan_fit_clear_sky, np.float64, precisions={"model": np.float32})
def fit_clear_sky(
    item: int,
    scratch: Array,
    spectrum: Spectrum,
    model: Array,
    summary: Array,
    previous: Array,
    codes: Array,
    design: Design,
    rules: ClosureRules,
    is_first: int,
    unknowns: OutArray,
    state: OutArray,
    results: OutArray,
) -> None:
    """Take one step of Gauss and Newton, by the formula at the top of this module.

    A work item is one sample. One that is not clear uses no channel, and so gets the prior.

    Args:
        spectrum: the measurement.
        model: (sample, FIRST_SLOPE + adjustment, channel), the radiance at `previous`, and its derivatives.
        summary: (sample, FIRST_SLOPE + adjustment, Summary), the same for the precipitable water.
        previous: (sample, unknown), in K, ln(vapour), and the units of an Instrument.
        codes: (sample, Verdict), from `screen_sky`.
        design: the channels to fit, and the prior.
        rules: the errors and thresholds.
        is_first: 1 in the first step, when nothing is fitted yet and so no channel counts as an outlier.

    Outputs:
        unknowns: (sample, unknown), after the step.
        state: (sample, FIRST_ADJUSTMENT + adjustment), the same adjustments as `adjust_layers` takes them.
        results: (sample, ClosureResult).

    Scratch:
        The rows that _Row lists.
    """
    jacobian = scratch[_Row.jacobian]
    right_side = scratch[_Row.right_side]
    matrix = scratch[_Row.matrix :]
    solution = unknowns[item]
    size = len(solution)
    is_clear = codes[item, Verdict.status] == Status.OK
    channels = len(design.is_fitted) if is_clear else 0

    for row in range(size):
        right_side[row] = 0.0
        for column in range(size):
            matrix[row, column] = design.prior_precision[row, column]
    used_channels = 0
    faintest_radiance = 0.0
    for channel in range(channels):
        excess = _linearise_channel(spectrum, model, previous[item], item, channel, jacobian)
        if design.is_fitted[channel] > 0.0 and math.isfinite(excess):
            modelled = model[item, 0, channel]
            residual = 0.0 if is_first else _residual(excess, jacobian, previous[item])
            weight = channel_weight(spectrum.noise[item, channel], modelled, residual, rules)
            _add_channel(jacobian, weight, excess, right_side, matrix)
            if used_channels == 0 or modelled < faintest_radiance:
                faintest_radiance = modelled
            used_channels += 1

    invert(matrix, size)
    covariance = matrix
    for row in range(size):
        solution[row] = 0.0
        for column in range(size):
            solution[row] += covariance[row, column] * right_side[column]
    for parameter in range(state.shape[1]):
        state[item, parameter] = (
            solution[parameter - FIRST_ADJUSTMENT] if parameter >= FIRST_ADJUSTMENT else 0.0
        )

    chi_square = 0.0
    for channel in range(channels):
        excess = _linearise_channel(spectrum, model, previous[item], item, channel, jacobian)
        residual = _residual(excess, jacobian, solution)
        if design.is_fitted[channel] > 0.0 and math.isfinite(residual):
            weight = channel_weight(spectrum.noise[item, channel], model[item, 0, channel], residual, rules)
            chi_square += residual * residual * weight

    offset = size - Instrument.width + Instrument.offset
    stretch = size - Instrument.width + Instrument.stretch
    log_scale, log_scale_variance = log_vapour_scale(summary[item], solution, covariance)
    result = results[item]
    result[ClosureResult.radiance_offset] = solution[offset]
    result[ClosureResult.radiance_offset_uncertainty] = offset_uncertainty(
        covariance[offset, offset], faintest_radiance, rules
    )
    result[ClosureResult.vapour_scale] = math.exp(log_scale)
    result[ClosureResult.vapour_scale_uncertainty] = math.exp(log_scale) * math.sqrt(log_scale_variance)
    result[ClosureResult.wavenumber_stretch] = solution[stretch]
    result[ClosureResult.wavenumber_stretch_uncertainty] = math.sqrt(covariance[stretch, stretch])
    result[ClosureResult.chi_square] = chi_square / max(used_channels, 1)
    result[ClosureResult.quality] = codes[item, Verdict.quality]
    if is_clear:
        result[ClosureResult.status] = _status_of_fit(result, used_channels, log_scale, rules)
    else:
        result[ClosureResult.status] = codes[item, Verdict.status]


def _plan_band_residuals(measured: Array) -> Plan:
    outputs = {"residual": Output(measured.shape), "uncertainty": Output(measured.shape)}
    return Plan(items=measured.size, outputs=outputs)


@kernel(_plan_band_residuals)
def band_residuals(
    item: int,
    scratch: Array,
    measured: Array,
    noise: Array,
    model: Array,
    sounding_covariance: Array,
    residual: OutArray,
    uncertainty: OutArray,
) -> None:
    """Compute the residual y - F, and the spread (noise^2 + K S K^T)^1/2 that is to be expected of it.

    A work item is one band of one sample. Radiances are in mW m-2 sr-1 cm.

    Args:
        measured: (sample, band), the radiance y.
        noise: (sample, band), one sigma of it.
        model: (sample, FIRST_SLOPE + adjustment, band), the radiance F and its derivatives K.
        sounding_covariance: (adjustment, adjustment), S of the sounding's errors in K and ln(vapour).

    Outputs:
        residual: (sample, band).
        uncertainty: (sample, band), one sigma.
    """
    sample, band = divmod(item, measured.shape[1])
    jacobian = model[sample, FIRST_SLOPE:, band]
    variance = noise[sample, band] * noise[sample, band]
    for row in range(len(sounding_covariance)):
        for column in range(len(sounding_covariance)):
            variance += jacobian[row] * sounding_covariance[row, column] * jacobian[column]
    residual[sample, band] = measured[sample, band] - model[sample, 0, band]
    uncertainty[sample, band] = f32(math.sqrt(variance))
