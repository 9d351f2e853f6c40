"""Eq. 9 of Garrett and Zhao 2013, and the errors of its terms. The kernels' `cost.py` writes it out."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import SearchQuery
from ....kernels.methods.thin_cloud.records import (
    TABLE_QUANTITIES,
    MeasuredBand,
    MeasuredTerm,
    TableBand,
    Term,
    ThinCloudRules,
    Window,
)
from ....kernels.physics.optics.records import Response
from .bands import BandRadiances


def window_sensitivities(radiances: BandRadiances, rules: ThinCloudRules) -> Array:
    """Return d term / d radiance (sample, MeasuredTerm, MeasuredBand), with zeros for the ozone term."""
    d_emissivity_d_radiance = 1 / radiances.contrast
    in_window_b = d_emissivity_d_radiance[:, Window.window_b]
    in_window_e = d_emissivity_d_radiance[:, Window.window_e]
    in_window_g = d_emissivity_d_radiance[:, Window.window_g]
    has_window_g = np.isfinite(radiances.emissivity[:, Window.window_g])
    sensitivity = np.zeros((len(in_window_b), MeasuredTerm.width, MeasuredBand.width))
    sensitivity[:, Term.first_window, Window.window_b] = in_window_b
    sensitivity[:, Term.difference, Window.window_b] = rules.difference_weight * in_window_b
    sensitivity[:, Term.difference, Window.window_e] = -rules.difference_weight * in_window_e
    sensitivity[:, Term.third_window, Window.window_g] = in_window_g * has_window_g
    return sensitivity


def parts_by_band(sensitivity: Array, radiance: Array) -> Array:
    """Return what radiances (sample, band) add to each term, as (sample, term, band).

    A band to which a term is not sensitive adds nothing, even if its radiance is NaN.
    """
    return np.where(sensitivity == 0, 0, sensitivity * radiance[:, None])


def search_query(sensitivity: Array, radiances: BandRadiances) -> SearchQuery:
    """Express the residuals in the table's quantities, as `weights @ table - target`."""
    samples = len(sensitivity)
    weights = np.zeros((samples, Term.width, TableBand.width, Response.width))
    target = np.zeros((samples, Term.width))
    for quantity in range(Response.width):
        parts = parts_by_band(sensitivity, radiances.coefficients[..., quantity])
        weights[:, : MeasuredTerm.width, : MeasuredBand.width, quantity] = parts
    cloud_signal = radiances.measured - radiances.clear
    target[:, : MeasuredTerm.width] = parts_by_band(sensitivity, cloud_signal).sum(axis=2)
    # Eq. 2: t = 1 - emissivity - reflectance.
    weights[:, Term.transmittance, TableBand.ozone_window, [Response.emissivity, Response.reflectance]] = -1
    target[:, Term.transmittance] = -1
    return SearchQuery(weights=weights.reshape(samples, Term.width, TABLE_QUANTITIES), target=target)


def term_covariance(sensitivity: Array, radiances: BandRadiances, inflation: Array) -> Array:
    """Return the covariance (sample, term, term), with the noise's variance times `inflation` (sample,)."""
    from_noise = parts_by_band(sensitivity, radiances.noise * np.sqrt(inflation)[:, None])
    shared_shifts = radiances.calibration_shift, radiances.warming_shift, radiances.gas_shift
    from_shared = [parts_by_band(sensitivity, shift).sum(axis=2) for shift in shared_shifts]
    term_shifts = np.dstack([from_noise, *from_shared])  # (sample, term, independent error)
    return term_shifts @ term_shifts.swapaxes(1, 2)
