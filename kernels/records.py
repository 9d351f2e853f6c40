"""Types and physical constants that the kernels and their NumPy twins share. No numerics."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = Any  # a scalar of the kernel's precision

FIRST_RADIATION_CONSTANT = 1.191042972e-5  # mW m-2 sr-1 cm4
SECOND_RADIATION_CONSTANT = 1.438776877  # cm K
BOLTZMANN = 1.380649e-23  # J K-1
SCALE_HEIGHT_PER_KELVIN = 29.27  # m K-1: gas constant of dry air over gravity
FREEZING_POINT = 273.15  # K
WATER_DENSITY = 1.0  # g cm-3
ICE_DENSITY = 0.917  # g cm-3

LOG_NORMAL, GAMMA = 0, 1
EVERY_ROW = np.empty(0, np.int32)  # in place of the numbers of the samples that a kernel is to work on

# A band average needs this share of its weight to come from channels that are present.
LEAST_BAND_COVERAGE = 0.8


class SparseRows(NamedTuple):
    """Weighted sums in compressed-row form. A row's weights add up to one, or it is empty."""

    start: Array  # (row + 1,) offsets into the two below
    column: Array  # (entry,)
    weight: Array  # (entry,)


class Streams(NamedTuple):
    """Directions in one hemisphere: the quadrature's, then the views with zero weight."""

    cosine: Array  # (stream,)
    weight: Array  # (stream,), adding up to one
    views: int


class Stack(NamedTuple):
    """Columns of homogeneous layers, from the top down."""

    depth: Array  # (column, layer)
    albedo: Array
    moments: Array  # (column, layer, moment), one more than the streams of both hemispheres
    phase: Array  # (column, layer, sun): the phase function from each sun into the zenith
    surface_albedo: Array  # (column,), Lambertian


class SearchQuery(NamedTuple):
    """Residuals `weights @ table(row, column) - target`, of which the first few are minimised."""

    weights: Array  # (sample, term, quantity); a table may hold only the leading quantities
    target: Array  # (sample, term), at least three terms


# Last axis of a search's `solution`, and of its `linearization`.
ROW, COLUMN, MISFIT, RIVAL_ROW, RIVAL_MISFIT = range(5)
VALUE, PER_ROW, PER_COLUMN, PER_SLICE = range(4)
# Of two minima whose misfits differ by less than this, the search takes the lower row.
SEARCH_TIE = 1e-4
# The next best minimum is reported if its squared misfit is within this of the best.
RIVAL_MARGIN = 0.01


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
