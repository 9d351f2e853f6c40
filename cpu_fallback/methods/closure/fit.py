"""What a clear spectrum says of the instrument and the sounding, and what is left of it."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.methods.closure.records import (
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
from ....kernels.physics.infrared.records import FIRST_ADJUSTMENT, Summary

# The places of the unknowns, counted from their end.
_ADJUSTMENTS = slice(-Instrument.width)
_OFFSET = Instrument.offset - Instrument.width
_STRETCH = Instrument.stretch - Instrument.width


def _linearise(spectrum: Spectrum, model: Array, previous: Array) -> tuple[Array, Array]:
    """Return the Jacobian K (sample, unknown, channel), and the excess y - F + K x_0 that it must explain."""
    jacobian = np.empty((*previous.shape, model.shape[2]))
    jacobian[:, _ADJUSTMENTS] = model[:, FIRST_SLOPE:]
    jacobian[:, _OFFSET] = 1
    jacobian[:, _STRETCH] = (spectrum.unstretched - spectrum.stretched) / PROBE_STRETCH
    already_modelled = np.einsum("skc,sk->sc", jacobian[:, _ADJUSTMENTS], previous[:, _ADJUSTMENTS])
    return jacobian, spectrum.radiance - model[:, 0] + already_modelled


def _log_vapour_scale(summary: Array, unknowns: Array, covariance: Array) -> tuple[Array, Array]:
    """Return ln(the precipitable water over the sounding's) of each sample, and its variance."""
    water = summary[..., Summary.precipitable_water]
    gradient = water[:, FIRST_SLOPE:] / water[:, :1]
    variance = np.einsum("si,sij,sj->s", gradient, covariance[:, _ADJUSTMENTS, _ADJUSTMENTS], gradient)
    return (gradient * unknowns[:, _ADJUSTMENTS]).sum(axis=1), variance


def fit_clear_sky(
    spectrum: Spectrum,
    model: Array,
    summary: Array,
    previous: Array,
    codes: Array,
    design: Design,
    rules: ClosureRules,
    is_first: int,
) -> tuple[Array, Array, Array]:
    """Take one Gauss-Newton step. Return the unknowns, the same as a state, and (sample, ClosureResult)."""
    modelled = model[:, 0]
    is_clear = codes[:, Verdict.status] == Status.OK
    jacobian, excess = _linearise(spectrum, model, previous)
    is_used = np.isfinite(excess + jacobian[:, _STRETCH]) & (design.is_fitted > 0) & is_clear[:, None]
    excess = np.where(is_used, excess, 0)
    jacobian = np.where(is_used[:, None], jacobian, 0)
    variance = spectrum.noise**2 + rules.model_uncertainty**2 + (LINE_UNCERTAINTY * modelled) ** 2

    def residual_of(unknowns: Array) -> Array:
        return excess - np.einsum("skc,sk->sc", jacobian, unknowns)

    def weight_for(residual: Array) -> Array:
        """An outlier counts as if it were off by OUTLIER_SIGMAS."""
        return np.where(is_used, 1 / np.maximum(variance, (residual / OUTLIER_SIGMAS) ** 2), 0)

    previous_residual = np.zeros_like(excess) if is_first else residual_of(previous)
    weighted_jacobian = jacobian * weight_for(previous_residual)[:, None]
    covariance = np.linalg.inv(weighted_jacobian @ jacobian.swapaxes(1, 2) + design.prior_precision)
    unknowns = (covariance @ weighted_jacobian @ excess[..., None])[..., 0]
    state = np.pad(unknowns[:, _ADJUSTMENTS], ((0, 0), (FIRST_ADJUSTMENT, 0)))

    residual = residual_of(unknowns)
    used_channels = is_used.sum(axis=1)
    chi_square = (weight_for(residual) * residual**2).sum(axis=1) / np.maximum(used_channels, 1)
    log_scale, log_scale_variance = _log_vapour_scale(summary, unknowns, covariance)
    # The continuum fills the cleanest window, so its error there cannot be told from an offset.
    faintest_radiance = np.where(used_channels > 0, modelled.min(axis=1, where=is_used, initial=np.inf), 0)
    offset_variance = covariance[:, _OFFSET, _OFFSET] + (rules.continuum_uncertainty * faintest_radiance) ** 2
    failures = {  # the first that holds gives the status
        Status.MISSING_INPUT: used_channels < LEAST_CHANNELS,
        Status.OFFSET_TOO_LARGE: abs(unknowns[:, _OFFSET]) > rules.largest_offset,
        Status.POOR_FIT: ~(chi_square <= rules.largest_chi_square) | (abs(log_scale) > LARGEST_MOISTENING),
    }
    status_of_fit = np.select(list(failures.values()), list(failures), Status.OK)

    results = np.empty((len(codes), ClosureResult.width))
    results[:, ClosureResult.status] = np.where(is_clear, status_of_fit, codes[:, Verdict.status])
    results[:, ClosureResult.quality] = codes[:, Verdict.quality]
    results[:, ClosureResult.radiance_offset] = unknowns[:, _OFFSET]
    results[:, ClosureResult.radiance_offset_uncertainty] = np.sqrt(offset_variance)
    results[:, ClosureResult.vapour_scale] = np.exp(log_scale)
    results[:, ClosureResult.vapour_scale_uncertainty] = np.exp(log_scale) * np.sqrt(log_scale_variance)
    results[:, ClosureResult.wavenumber_stretch] = unknowns[:, _STRETCH]
    results[:, ClosureResult.wavenumber_stretch_uncertainty] = np.sqrt(covariance[:, _STRETCH, _STRETCH])
    results[:, ClosureResult.chi_square] = chi_square
    return unknowns, state, results


def band_residuals(
    measured: Array, noise: Array, model: Array, sounding_covariance: Array
) -> tuple[Array, Array]:
    """Return the residual (sample, band), and the spread that noise and the sounding's errors explain."""
    jacobian = model[:, FIRST_SLOPE:]
    of_sounding = np.einsum("sib,ij,sjb->sb", jacobian, sounding_covariance, jacobian)
    return measured - model[:, 0], np.sqrt(noise**2 + of_sounding)
