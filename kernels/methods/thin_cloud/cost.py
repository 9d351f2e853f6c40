"""Eq. 9 of Garrett and Zhao 2013: the cost that the retrieval minimises, and the errors of its terms.

The paper finds the effective radius r_e and the optical depth tau that minimise

    | [eps_b, d_eps, t]_observations - [eps_b, d_eps, t]_calculations |                        (Eq. 9)

where d_eps = eps_b - eps_e, and it weighs the three terms by 1, 5 and 3 (section 2.5). Written out:

    misfit = sqrt(r_1^2 + r_2^2 + r_3^2)

    r_1 =                      eps_b(r_e, tau) - eps_b,observed          FittedTerm.first_window
    r_2 = difference_weight * (d_eps(r_e, tau) - d_eps,observed)         FittedTerm.difference
    r_3 =      ozone_weight * (    t(r_e, tau) -     t,observed)         FittedTerm.ozone

The code does not form the calculated emissivities, since with gases they differ for every sample. It uses
that each residual is linear in the bands' radiances (r_3 to first order, about the measurement):

    r[term] = sum over bands of sensitivity[term, band] * (calculated[band] - measured[band])

and that a calculated radiance is linear in the lookup table's quantities (see `bands.py`). Together,

    r[term] = sum over quantities of weights[term, quantity] * table[quantity](r_e, tau) - target[term]

These `weights` and this `target` are a SearchQuery. Each part has one place:

    the sensitivities of r_1 and r_2          `fill_window_sensitivities`
    the sensitivities of r_3                  `ozone.ozone_transmittance`
    the weights and the target                `fill_query`
    r_3 against the table's own t instead     `compare_with_table_transmittance`
    the covariance of the residuals           `fill_covariance`
    weighing by that covariance               `weighting.whiten`
    the minimisation                          `maths.search.table_search`

`terms.cloud_terms` calls all but the last.
"""

from typing import Annotated

from ...arrays import Array, Real
from ...maths.arithmetic import ONE, ZERO
from ...maths.records import SearchQuery
from ...physics.optics.records import Response
from ...runtime.core import formula
from .bands import BandRow
from .records import (
    TABLE_QUANTITIES,
    FittedTerm,
    MeasuredBand,
    MeasuredTerm,
    TableBand,
    Term,
    ThinCloudRules,
    Window,
)


class CostRow(BandRow):
    """The rows of the scratch array in which Eq. 9 is set up. It has a column for each MeasuredBand."""

    term_shift: int  # what one shared error does to each term; its columns are the terms, not the bands
    sensitivity: Annotated[int, MeasuredTerm.width]  # each term's derivative in each band's radiance
    factor: Annotated[int, FittedTerm.width]  # Cholesky's, for `whiten`; its columns are the terms too


@formula
def _contrast(rows: Array, band: int) -> Real:
    """Return the radiance per unit of effective emissivity, which is the denominator of Eq. 5."""
    return rows[CostRow.black, band] - rows[CostRow.clear, band]


@formula
def fill_window_sensitivities(rows: Array, rules: ThinCloudRules) -> None:
    """Fill the sensitivities of the emissivity terms of Eq. 9. Those of the ozone term are left at zero."""
    sensitivity = rows[CostRow.sensitivity :]
    for band in range(MeasuredBand.width):
        for term in range(MeasuredTerm.width):
            sensitivity[term, band] = ZERO
    contrast_b = _contrast(rows, Window.window_b)
    contrast_e = _contrast(rows, Window.window_e)
    contrast_g = _contrast(rows, Window.window_g)
    sensitivity[Term.first_window, Window.window_b] = ONE / contrast_b
    sensitivity[Term.difference, Window.window_b] = rules.difference_weight / contrast_b
    sensitivity[Term.difference, Window.window_e] = -rules.difference_weight / contrast_e
    sensitivity[Term.third_window, Window.window_g] = ONE / contrast_g


@formula
def compare_with_table_transmittance(query: SearchQuery, term: int, weight: Real, observed: Real) -> None:
    """Make a term's residual `weight * (t - observed)`, where t is the table's transmittance at 1040 cm-1.

    That is Eq. 2, t = 1 - eps, where the effective emissivity is the emissivity plus the reflectance.
    `query` is one sample's.
    """
    for quantity in range(TABLE_QUANTITIES):
        query.weights[term, quantity] = ZERO
    first_quantity = Response.width * TableBand.ozone_window
    query.weights[term, first_quantity + Response.emissivity] = -weight
    query.weights[term, first_quantity + Response.reflectance] = -weight
    query.target[term] = weight * (observed - ONE)


@formula
def fill_query(rows: Array, band_count: int, query: SearchQuery) -> None:
    """Express the residuals of Eq. 9 in the table's quantities, from the first `band_count` bands.

    `query` is one sample's: weights (Term, TABLE_QUANTITIES) and target (Term,).
    """
    sensitivity = rows[CostRow.sensitivity :]
    for term in range(MeasuredTerm.width):
        query.target[term] = ZERO
        for quantity in range(TABLE_QUANTITIES):
            query.weights[term, quantity] = ZERO
        for band in range(band_count):
            cloud_signal = rows[CostRow.measured, band] - rows[CostRow.clear, band]
            query.target[term] += sensitivity[term, band] * cloud_signal
            for quantity in range(Response.width):
                coefficient = rows[quantity, band]
                query.weights[term, Response.width * band + quantity] = sensitivity[term, band] * coefficient
    # This term is not fitted. Its residual at the solution is the retrieved cloud's transmittance.
    compare_with_table_transmittance(query, Term.transmittance, weight=ONE, observed=ZERO)


@formula
def fill_covariance(rows: Array, band_count: int, covariance: Array) -> None:
    """Fill the covariance (MeasuredTerm, MeasuredTerm) of the residuals, from the first `band_count` bands.

    With the sensitivities S, it is S diag(noise^2) S^T, plus (S e) (S e)^T for each shift e that the bands
    share: those of the calibration, the cloud's temperature and the gases.
    """
    sensitivity = rows[CostRow.sensitivity :]
    noise = rows[CostRow.noise]
    for term in range(MeasuredTerm.width):
        for other in range(MeasuredTerm.width):
            covariance[term, other] = ZERO
            for band in range(band_count):
                sensitivities = sensitivity[term, band] * sensitivity[other, band]
                covariance[term, other] += sensitivities * noise[band] * noise[band]
    term_shift = rows[CostRow.term_shift]
    for shift_row in range(CostRow.calibration_shift, CostRow.gas_shift + 1):
        for term in range(MeasuredTerm.width):
            term_shift[term] = ZERO
            for band in range(band_count):
                term_shift[term] += sensitivity[term, band] * rows[shift_row, band]
        for term in range(MeasuredTerm.width):
            for other in range(MeasuredTerm.width):
                covariance[term, other] += term_shift[term] * term_shift[other]
