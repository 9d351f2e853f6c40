"""What a clear spectrum says of the instrument and the sounding, and what is left of it."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.closure import records as cl
from ....kernels.methods.closure.records import FIRST_SLOPE, ClosureRules, Design, Spectrum, Status
from ....kernels.physics.infrared.records import FIRST_ADJUSTMENT, Summary


def fit_clear_sky(
    spectrum: Spectrum,
    model: Array,
    summary: Array,
    before: Array,
    codes: Array,
    design: Design,
    rules: ClosureRules,
    is_first: int,
) -> tuple[Array, Array, Array]:
    """One Gauss-Newton step: the new unknowns, the same as a state, and (sample, ClosureResult)."""
    (status, quality), modelled = codes.T, model[:, 0]
    by_stretch = (spectrum.unstretched - spectrum.stretched) / cl.PROBE_STRETCH
    slopes = np.concatenate(
        [model[:, FIRST_SLOPE:], np.stack([np.ones_like(modelled), by_stretch], axis=1)], axis=1
    )
    excess = spectrum.radiance - modelled + np.einsum("skc,sk->sc", slopes[:, :-2], before[:, :-2])
    is_used = np.isfinite(excess + by_stretch) & (design.is_fitted > 0) & (status == Status.OK)[:, None]
    excess, slopes = np.where(is_used, excess, 0), np.where(is_used[:, None], slopes, 0)
    variance = spectrum.noise**2 + rules.model_uncertainty**2 + (cl.LINE_UNCERTAINTY * modelled) ** 2

    def misfits(unknowns: Array) -> Array:
        return excess - np.einsum("skc,sk->sc", slopes, unknowns)

    def weights(misfit: Array) -> Array:
        return np.where(is_used, 1 / np.maximum(variance, (misfit / cl.OUTLIER_SIGMAS) ** 2), 0)

    weighted = slopes * weights(misfits(before) * (not is_first))[:, None]
    covariance = np.linalg.inv(weighted @ slopes.swapaxes(1, 2) + design.prior_precision)
    unknowns = (covariance @ weighted @ excess[..., None])[..., 0]
    misfit, used = misfits(unknowns), is_used.sum(axis=1)
    chi_square = (weights(misfit) * misfit**2).sum(axis=1) / np.maximum(used, 1)

    water = summary[..., Summary.precipitable_water]
    share, (offset, stretch) = water[:, FIRST_SLOPE:] / water[:, :1], unknowns[:, -2:].T
    scale = np.exp((share * unknowns[:, :-2]).sum(axis=1))
    scale_spread = np.sqrt(np.einsum("si,sij,sj->s", share, covariance[:, :-2, :-2], share))
    continuum = rules.continuum_uncertainty * np.where(is_used, modelled, 1e30).min(axis=1) * (used > 0)
    status = np.select(
        [
            status != Status.OK,
            used < cl.LEAST_CHANNELS,
            abs(offset) > rules.largest_offset,
            ~(chi_square <= rules.largest_chi_square) | (abs(np.log(scale)) > cl.LARGEST_MOISTENING),
        ],
        [status, Status.MISSING_INPUT, Status.OFFSET_TOO_LARGE, Status.POOR_FIT],
        Status.OK,
    )
    estimates = (
        offset,
        np.sqrt(covariance[:, -2, -2] + continuum**2),
        scale,
        scale * scale_spread,
        stretch,
        np.sqrt(covariance[:, -1, -1]),
    )
    state = np.pad(unknowns[:, :-2], ((0, 0), (FIRST_ADJUSTMENT, 0)))
    return unknowns, state, np.column_stack([status, quality, *estimates, chi_square])


def band_residuals(measured: Array, noise: Array, model: Array, covariance: Array) -> tuple[Array, Array]:
    """(sample, band) less the model (sample, row, band), and the spread from noise and the sounding."""
    slopes = model[:, FIRST_SLOPE:]
    return measured - model[:, 0], np.sqrt(noise**2 + np.einsum("sib,ij,sjb->sb", slopes, covariance, slopes))
