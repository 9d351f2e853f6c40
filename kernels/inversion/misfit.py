"""What a fit's residuals say of the stated errors: a spike, a noisy stretch, or a model that does not fit.

Each sample has several fits, in a row. The best speaks for all, so that none can explain its misfit away.
"""

import math

import numpy as np

from ..arrays import Array
from ..maths.records import Progress
from ..runtime.core import Output, Plan, formula, kernel
from . import solver_records
from .solver import fill_gains, fill_residual, shared_strength, weigh
from .solver_records import Memory, Misfit, Problem, Search


@kernel(
    lambda search, fits: Plan(len(search.best) // fits, (Output((len(search.best) // fits,), np.int32),)),
    np.float64,
)
def best_fits(item: int, scratch: Array, search: Search, fits: int, rows: Array) -> None:
    """Each sample's row of least cost."""
    best = item * fits
    for row in range(best + 1, best + fits):
        best = row if search.memory[row, Memory.cost] < search.memory[best, Memory.cost] else best
    rows[item] = best


@formula
def _fill_residuals(problem: Problem, row: int, model: Array, scratch: Array) -> int:
    """Of the measured bands, in standard deviations and less the shared errors. Returns their number.

    They go into the first row of the scratch, and the bands' numbers into the second.
    """
    residual, place, gain, weighted, of_shared = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    fill_gains(problem, row, gain)
    fill_residual(problem, row, model, residual)
    offset, count = (
        weigh(problem, row, gain, residual, weighted) / shared_strength(problem, row, gain, of_shared),
        0,
    )
    for band in range(len(model)):
        if problem.weight[row, band] > 0.0:
            residual[count] = (weighted[band] - offset * of_shared[band]) / math.sqrt(
                problem.weight[row, band]
            )
            place[count], count = band, count + 1
    return count


@formula
def _roughness(residual: Array, place: Array, count: int, wavenumber: Array, own: int) -> float:
    """The variance that differences between neighbours show around a band, or -1 if it has too few."""
    centre, low, high = wavenumber[int(place[own])], own + 0, own + 0
    while low > 0 and wavenumber[int(place[low - 1])] >= centre - solver_records.INFLATION_SPAN:
        low -= 1
    while high < count - 1 and wavenumber[int(place[high + 1])] <= centre + solver_records.INFLATION_SPAN:
        high += 1
    total = 0.0
    for other in range(low, high):
        total += (residual[other + 1] - residual[other]) * (residual[other + 1] - residual[other])
    return 0.5 * total / (high - low) if high - low >= solver_records.DENSE_BANDS else -1.0


@formula
def _stands_alone(residual: Array, count: int, own: int) -> bool:
    before, after = residual[own - 1] if own > 0 else 0.0, residual[own + 1] if own < count - 1 else 0.0
    square = residual[own] * residual[own]
    return (
        square > solver_records.INFLATION_ALONE**2
        and max(before * residual[own], after * residual[own]) < solver_records.SPIKE_SHARE * square
    )


def _plan_inflate(problem: Problem, search: Search, best: Array, wavenumber: Array) -> Plan:
    outputs = (
        Output(problem.weight.shape, interleaved=True),
        Output((len(best),), np.int32),
        Output(search.progress.shape),
    )
    return Plan(len(best), outputs, Output((5, len(wavenumber))))


@kernel(_plan_inflate, np.float64, updates=("search",))
def inflate_noise(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    best: Array,
    wavenumber: Array,
    weight: Array,
    is_changed: Array,
    chi_square: Array,
) -> None:
    """Take weight off spikes and noisy stretches, and restart the samples so changed.

    Gives the new weights, 1 for each such sample, and each fit's chi-square per band as it was. A misfit that
    neighbours share keeps its weight, and so do microwindows of which many stand out.
    """
    residual, place, factor, fits = scratch[0], scratch[1], scratch[2], len(weight) // len(best)
    count = _fill_residuals(problem, best[item], search.model[best[item]], scratch)
    largest, windows, changed = 0.0, 0, False
    for own in range(count):
        largest = max(largest, abs(residual[own]))
    for own in range(count):
        factor[own] = _roughness(residual, place, count, wavenumber, own)
        # A spike drags the fit, so among microwindows only the largest residuals are believed.
        windows += (
            1
            if factor[own] < 0.0
            and abs(residual[own]) > 0.5 * largest
            and _stands_alone(residual, count, own)
            else 0
        )
    is_few = windows <= min(solver_records.MOST_SPIKES, count // solver_records.BANDS_PER_SPIKE)
    for own in range(count):
        is_believed = factor[own] >= 0.0 or (is_few and abs(residual[own]) > 0.5 * largest)
        factor[own] = factor[own] if factor[own] > solver_records.INFLATION_TOGETHER**2 else 1.0
        if is_believed and _stands_alone(residual, count, own):
            square = residual[own] * residual[own]
            factor[own] = max(factor[own], square * square / solver_records.INFLATION_ALONE**2)
        changed = changed or factor[own] > 1.0
    changed = changed and search.progress[best[item]] != Progress.IDLE
    is_changed[item] = 1 if changed else 0
    for row in range(item * fits, item * fits + fits):
        chi_square[row] = search.normal[row, 0, 0] / max(count, 1)
        for band in range(len(wavenumber)):
            weight[row, band] = problem.weight[row, band]
        for own in range(count if changed else 0):
            weight[row, int(place[own])] = problem.weight[row, int(place[own])] / factor[own]
        if changed and search.progress[row] != Progress.IDLE:
            search.progress[row], memory = Progress.RUNNING, search.memory[row]
            memory[Memory.cost], memory[Memory.damping], memory[Memory.promise] = math.inf, 0.0, 0.0


def _plan_misfit(problem: Problem, search: Search, best: Array, inflates: int) -> Plan:
    return Plan(len(best), (Output((len(best), Misfit.width)),), Output((5, search.model.shape[1])))


@kernel(_plan_misfit, np.float64)
def measure_misfit(
    item: int, scratch: Array, problem: Problem, search: Search, best: Array, inflates: int, misfit: Array
) -> None:
    """(sample, Misfit). A smooth misfit does not average out, so the means of stretches are tested too."""
    residual, place = scratch[0], scratch[1]
    count = _fill_residuals(problem, best[item], search.model[best[item]], scratch)
    squares, of_means, stretches, own = 0.0, 0.0, 0, 0
    for stretch in range(1, len(problem.stretch_start)):
        total, first = 0.0, own + 0
        while own < count and place[own] < problem.stretch_start[stretch]:
            squares, total, own = squares + residual[own] * residual[own], total + residual[own], own + 1
        of_means, stretches = of_means + total * total / max(own - first, 1), stretches + min(own - first, 1)
    misfit[item, Misfit.chi_square] = squares / max(count, 1)
    inflation = max(squares / max(count - solver_records.SURE_FREEDOM, 1), of_means / max(stretches, 1))
    misfit[item, Misfit.inflation] = inflation if inflates and inflation > 1.0 else 1.0
