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
    rival_column: int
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


class Moment(Fields):
    count: int
    mean: int
    squares: int  # the sum of squared departures from the mean


DESIGN_STEP = 3**0.5  # standard deviations: Gauss and Hermite's, so that a quadratic keeps the mean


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
