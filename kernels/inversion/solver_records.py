"""The constants and array layouts of the solver and the misfit, shared by the kernels and their twins.

Equation numbers are those of Di Natale et al. 2017, doi:10.5194/amt-10-825-2017. A "sample" here is one fit:
a method that tries several hypotheses gives each of them a sample of its own.
"""

from typing import Generic, NamedTuple

from ..arrays import Held
from ..fields import Fields

# A float32 model cannot tell two costs apart whose relative difference is less than this.
COST_ROUNDING = 2e-5

# The damping gamma multiplies the prior's precision (Rodgers 2000, Eq. 5.36), and this share of Eq. 15's D.
DAMPED_SHARE = 1e-3
# A step's gain is its fall in cost, over the fall that a linear model predicted.
POOR_GAIN = 0.35  # below this, the damping rises
GOOD_GAIN = 0.7  # above this, the damping falls
FIRST_DAMPING = 1.0  # the least value to which a poor gain raises the damping
DAMPING_RISE_IF_BETTER = 2.5  # the factor after a poor gain that still lowered the cost
DAMPING_RISE_IF_WORSE = 5.0  # the factor after a step that raised the cost
DAMPING_FALL = 3.0  # the divisor after a good gain
# A step this short (squared, in the posterior's metric) is the last, if at this rate the next one would be.
CLOSING_STEP = 0.1
# A step that ends on a bound is longer by this factor, so that rounding cannot leave it just short.
BOUND_OVERSHOOT = 1.0 + 1e-9

# The noise is inflated where the residuals exceed it, either over a span of the spectrum or in one band.
INFLATION_SPAN = 12.0  # cm-1 on either side of a band
DENSE_BANDS = 7  # the pairs of neighbours that a span needs; with fewer, the band counts as a microwindow
INFLATION_TOGETHER = 2.0  # standard deviations, of the scatter within a span
INFLATION_ALONE = 4.0  # standard deviations, of the residual of a single band
SPIKE_SHARE = 0.4  # the share of a spike's residual that neither neighbour reaches
# Among microwindows, spikes are believed only if they are few and large.
MOST_SPIKES = 2
BANDS_PER_SPIKE = 6  # there may be one spike for so many measured bands
SPIKE_SHARE_OF_LARGEST = 0.5  # the share of the largest residual that a spike must exceed
NOTABLE_INFLATION = 4.0  # a factor on the errors' variance above this earns a caution
SURE_FREEDOM = 2  # the degrees of freedom that any fit takes from its residuals


class Memory(Fields):
    """What the solver keeps of a sample between two steps. None of it has a unit."""

    cost: int  # the least value of Eq. 9 so far
    damping: int  # gamma in Eq. 14
    steps: int  # how many have been taken
    predicted_fall: int  # the fall in cost that the trial would bring if the model were linear


class Diagnostic(Fields):
    """What describes a finished fit. The columns are named as the products are, and have no unit."""

    cost: int  # Eq. 9 at the solution
    chi_square: int  # the measurement's term of Eq. 9, per measured band
    iterations: int  # the steps taken
    degrees_of_freedom: int  # for signal: the trace of the averaging kernel
    log_evidence: int  # ln of the measurement's probability, but for a constant


class Misfit(Fields):
    """What the residuals of a sample's best fit say of its stated errors."""

    chi_square: int  # per band, with the final weights
    inflation: int  # the factor, at least 1, by which the errors' variance was too small


class Problem(NamedTuple, Generic[Held]):
    """The terms of the cost (Eq. 9) and of the errors' covariance (Eq. 10), with bounds on the state.

    Errors have the unit of their band's measurement. `smooth_error`, an error of the model, is our addition
    to Eq. 10. A stretch is a run of neighbouring bands. A parameter whose bounds are equal is fixed.
    """

    measurement: Held  # (sample, band): y
    weight: Held  # (sample, band): 1 / variance of the independent errors; 0 leaves a band out
    correlated_error: Held  # (sample or 1, band): epsilon, one sigma of an error that all bands share
    smooth_error: Held  # (sample, band): one sigma of an error that the bands of each stretch share
    stretch_start: Held  # (stretch + 1,): each stretch's first band, and then the number of bands
    prior_mean: Held  # (sample, parameter): x_a
    prior_precision: Held  # (sample or 1, parameter, parameter): the inverse of S_a
    lower: Held  # (sample, parameter): the least value allowed
    upper: Held  # (sample, parameter): the greatest value allowed
    longest_step: Held  # (parameter,): the most that one step may change a parameter
    converged_step: float  # the squared length in the posterior's metric, below which a step is the last
    held_errors: Held  # (error, parameter): one sigma of each. The solution inherits those of fixed ones


class Search(NamedTuple, Generic[Held]):
    """The solver between two evaluations of the model.

    With the residual r = y - F(x), the Jacobian K and the errors' covariance S_e, the normal matrix is

        [ r^T S_e^-1 r    r^T S_e^-1 K ]
        [ K^T S_e^-1 r    K^T S_e^-1 K ]

    It holds all that Eqs. 9, 14 and 18 need of the measurement.
    """

    trial: Held  # (sample, parameter): where to evaluate next; the solution once converged
    progress: Held  # (sample,): a Progress
    best: Held  # (sample, parameter): the state of least cost so far
    normal: Held  # (sample, 1 + parameter, 1 + parameter): the normal matrix at the best state
    memory: Held  # (sample, Memory)
    model: Held  # (sample, band), at the best state; once converged, carried on linearly to the solution
