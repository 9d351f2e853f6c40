"""Array layouts of the sums, searches, solver and ensembles, shared by the kernels and their NumPy twins."""

from typing import Generic, NamedTuple

from ..arrays import Array, Held
from ..fields import Codes, Fields

# A band average needs this share of its weight to come from channels that are present.
LEAST_BAND_COVERAGE = 0.8
# Of two minima whose misfits differ by less than this, the search takes the lower row.
SEARCH_TIE = 1e-4
# The next best minimum is reported if its squared misfit is within this of the best,
RIVAL_MARGIN = 0.01
# and it lies more than this many rows away.
RIVAL_DISTANCE = 0.5
# How far from the origin the points of a quadratic surface lie, in standard deviations. These are the nodes
# of the three-point Gauss-Hermite rule, so that the quadratic keeps a function's mean.
DESIGN_STEP = 3**0.5


class SparseRows(NamedTuple):
    """A matrix of weights in compressed-row form. In a band average, a row adds up to one or is empty."""

    start: Array  # (row + 1,): row r has the entries from start[r] up to start[r + 1]
    column: Array  # (entry,): each entry's column
    weight: Array  # (entry,): each entry's value


class Correction(Fields):
    """How to correct the calibration of one spectrum."""

    offset: int  # mW m-2 sr-1 cm, to be taken off
    offset_uncertainty: int  # mW m-2 sr-1 cm, one standard deviation
    stretch: int  # ppm by which the true wavenumbers exceed the stated
    stretch_uncertainty: int  # ppm, one standard deviation


class SearchQuery(NamedTuple, Generic[Held]):
    """The residuals `weights @ table(row, column) - target`, of which the first 2 or 3 are minimised."""

    weights: Held  # (sample, term, quantity); a table may hold only the leading quantities
    target: Held  # (sample, term), with at least three terms


class Solution(Fields):
    """What a table search finds: the best minimum, and the next best. Either is NaN if there is none."""

    row: int  # a fractional index into the table's nodes
    column: int  # the same along its columns
    misfit: int  # the norm of the minimised residuals, in their unit
    rival_row: int  # the same three for the next best minimum
    rival_column: int
    rival_misfit: int


class Linear(Fields):
    """A table's value at a place, and its derivatives there, in the table's unit."""

    value: int
    d_value_d_row: int  # the derivative in the fractional index of the row
    d_value_d_column: int  # in that of the column
    d_value_d_slice: int  # in that of the slice


class Progress(Codes):
    """Where an iterative fit of one sample stands."""

    RUNNING: int  # it takes further steps
    CONVERGED: int  # it has found its minimum
    IDLE: int  # it is not being fitted


class Moment(Fields):
    """The running statistics of one result over an ensemble's draws."""

    count: int  # the number of draws that gave a value
    mean: int  # their mean, in the result's unit
    squares: int  # the sum of their squared departures from the mean


class Draws(NamedTuple):
    """Which members of an ensemble to make. All are 32-bit words, stored as signed integers."""

    sample: Array  # (sample,): the samples' numbers within the whole input
    draw: Array  # (draw,): the draws' numbers within the whole ensemble
    seed_low: int  # the low word of the 64-bit seed
    seed_high: int  # its high word


class Perturbation(NamedTuple):
    """One source of error, as the kernels draw it and add it to an input."""

    factor: SparseRows  # (element, normal): times its transpose, the errors' covariance
    rank: int  # the number of standard normal numbers in one draw
    stream: int  # tells this source's random numbers from the others'
    is_relative: int  # 1 if the errors are shares of the value, and 0 if they are in its unit
    low: float  # the least value that is physical
    high: float  # the greatest
