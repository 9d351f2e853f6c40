"""Array layouts of the sums, searches, solver and ensembles, shared by the kernels and their NumPy twins."""

from typing import Generic, NamedTuple

from ..arrays import Array, Held
from ..fields import Codes, Fields

# A band average needs this share of its weight to come from channels that are present.
LEAST_BAND_COVERAGE = 0.8
# Of two minima whose misfits differ by less than this, the search takes the lower row.
SEARCH_TIE = 1e-4
# The next best minimum is reported if its squared misfit is within this of the best.
RIVAL_MARGIN = 0.01
# A sample has converged when the next step is this short in the posterior's metric, squared.
CONVERGED_STEP = 0.002
COST_ROUNDING = 2e-5  # relative: a float32 model cannot tell costs apart that are closer
FIRST_DAMPING = 1e-3
# Noise is inflated where residuals exceed it by these factors: together within a span, and alone.
INFLATION_SPAN, INFLATION_TOGETHER, INFLATION_ALONE = 12.0, 2.0, 4.0


class SparseRows(NamedTuple):
    """Weighted sums in compressed-row form. A row's weights add up to one, or it is empty."""

    start: Array  # (row + 1,) offsets into the two below
    column: Array  # (entry,)
    weight: Array  # (entry,)


class Correction(Fields):
    """Of a spectrum's calibration."""

    offset: int  # mW m-2 sr-1 cm, to be taken off
    offset_uncertainty: int
    stretch: int  # ppm by which the true wavenumbers exceed the stated
    stretch_uncertainty: int


class SearchQuery(NamedTuple, Generic[Held]):
    """Residuals `weights @ table(row, column) - target`, of which the first few are minimised."""

    weights: Held  # (sample, term, quantity); a table may hold only the leading quantities
    target: Held  # (sample, term), at least three terms


class Solution(Fields):
    """Of a table search: the best minimum, and the next best."""

    row: int
    column: int
    misfit: int
    rival_row: int
    rival_misfit: int


class Linear(Fields):
    """A table's value at a place, and its slopes there."""

    value: int
    per_row: int
    per_column: int
    per_slice: int


class Progress(Codes):
    RUNNING: int
    CONVERGED: int
    IDLE: int


class Memory(Fields):
    """What the solver keeps of a sample between two steps."""

    cost: int  # the best so far
    damping: int
    steps: int
    detour: int  # 1 on one


class Diagnostic(Fields):
    cost: int
    chi_square: int
    iterations: int
    degrees_of_freedom: int


class Problem(NamedTuple, Generic[Held]):
    """Di Natale et al. 2017, Eqs. 9 and 10."""

    measurement: Held  # (sample, band)
    weight: Held  # (sample, band): 1 / variance of the independent errors; 0 leaves a band out
    correlated_error: Held  # (sample or 1, band)
    prior_mean: Held  # (sample, parameter)
    prior_precision: Held  # (sample or 1, parameter, parameter)
    lower: Held  # (sample, parameter)
    upper: Held
    longest_step: Held  # (parameter,)
    held_variance: Held  # (parameter,): of a fixed parameter, whose error the solution inherits


class Search(NamedTuple, Generic[Held]):
    """The solver between two evaluations of the model."""

    trial: Held  # (sample, parameter): where to evaluate next; the solution once converged
    progress: Held  # (sample,)
    best: Held  # (sample, parameter)
    normal: Held  # (sample, 1 + parameter, 1 + parameter): [residual, Jacobian] in the errors' metric
    memory: Held  # (sample, Memory)


class Moment(Fields):
    count: int
    mean: int
    squares: int  # the sum of squared departures from the mean


class Draws(NamedTuple):
    """Which members of an ensemble to make. All are 32-bit words, stored as signed integers."""

    sample: Array  # (sample,) numbers within the whole input
    draw: Array  # (draw,)
    seed_low: int
    seed_high: int


class Perturbation(NamedTuple):
    factor: SparseRows  # (element, normal): times its transpose, the errors' covariance
    rank: int  # the number of normals
    stream: int  # tells this source's numbers from the others'
    is_relative: int
    low: float  # the physical range
    high: float
