"""Constants and array layouts of the solver and the misfit."""

from typing import Generic, NamedTuple

from ..arrays import Held
from ..fields import Fields

COST_ROUNDING = 2e-5  # relative: a float32 model cannot tell costs apart that are closer
# Damping multiplies the prior's precision (Rodgers 2000, Eq. 5.36), and this share of the measurement's.
DAMPED_SHARE, FIRST_DAMPING = 1e-3, 1.0
POOR_GAIN, GOOD_GAIN = 0.35, 0.7  # of the fall in cost that a linear model promised
# A step this short (squared, in the posterior's metric) is the last, if at this rate the next one would be.
CLOSING_STEP = 0.1
# Noise is inflated where it is exceeded by these factors: within a span that holds enough bands, and alone.
INFLATION_SPAN, INFLATION_TOGETHER, INFLATION_ALONE, DENSE_BANDS = 12.0, 2.0, 4.0, 7
SPIKE_SHARE = 0.4  # of a spike's residual, which neither neighbour reaches
MOST_SPIKES, BANDS_PER_SPIKE = 2, 6  # among microwindows
NOTABLE_INFLATION = 4.0  # of the errors' variance, which earns a caution
SURE_FREEDOM = 2  # degrees of freedom that any fit takes from its residuals


class Memory(Fields):
    """What the solver keeps of a sample between two steps."""

    cost: int  # the best so far
    damping: int
    steps: int
    promise: int  # the fall in cost that the trial should bring


class Diagnostic(Fields):
    cost: int
    chi_square: int
    iterations: int
    degrees_of_freedom: int
    log_evidence: int  # ln of the measurement's probability, but for a constant


class Misfit(Fields):
    chi_square: int  # per band, with the final weights
    inflation: int  # by which the residuals say that the errors' variance was too small


class Problem(NamedTuple, Generic[Held]):
    """Di Natale et al. 2017, Eqs. 9 and 10, with an error of the model besides."""

    measurement: Held  # (sample, band)
    weight: Held  # (sample, band): 1 / variance of the independent errors; 0 leaves a band out
    correlated_error: Held  # (sample or 1, band)
    smooth_error: Held  # (sample, band): one sigma of an error that the bands of each stretch share
    stretch_start: Held  # (stretch + 1,): each one's first band
    prior_mean: Held  # (sample, parameter)
    prior_precision: Held  # (sample or 1, parameter, parameter)
    lower: Held  # (sample, parameter)
    upper: Held
    longest_step: Held  # (parameter,)
    converged_step: float  # the squared length in the posterior's metric, below which a step is the last
    held_errors: Held  # (error, parameter): one sigma of each. The solution inherits those of fixed ones


class Search(NamedTuple, Generic[Held]):
    """The solver between two evaluations of the model."""

    trial: Held  # (sample, parameter): where to evaluate next; the solution once converged
    progress: Held  # (sample,)
    best: Held  # (sample, parameter)
    normal: Held  # (sample, 1 + parameter, 1 + parameter): [residual, Jacobian] in the errors' metric
    memory: Held  # (sample, Memory)
    model: Held  # (sample, band), at the best; once converged, carried on linearly to the solution
