"""What a fit's residuals say of the stated errors: a spike, a noisy stretch, or a model that does not fit.

Each sample has several fits, in a row. The best speaks for all, so that none can explain its misfit away.
These steps are gpuret's own. S_e, L, W and e are as in `error_covariance`.
"""

import math

import numpy as np

from ..arrays import Array, OutArray
from ..fields import Fields
from ..maths.records import Progress
from ..runtime.core import Output, Plan, formula, kernel
from .error_covariance import (
    apply_local_precision,
    correlated_denominator,
    fill_residual,
    fill_stretch_gains,
)
from .solver import forget_trials
from .solver_records import (
    BANDS_PER_SPIKE,
    DENSE_BANDS,
    INFLATION_ALONE,
    INFLATION_SPAN,
    INFLATION_TOGETHER,
    MOST_SPIKES,
    SPIKE_SHARE,
    SPIKE_SHARE_OF_LARGEST,
    SURE_FREEDOM,
    Memory,
    Misfit,
    Problem,
    Search,
)

_NO_ROUGHNESS = -1.0  # of a microwindow, which has too few neighbours to show any


class _Row(Fields):
    """The rows of the scratch array. A "place" counts only the bands that are measured."""

    residual: int  # (place,) in standard deviations
    band: int  # (place,): the band's number
    inflation: int  # (place,): the factor on the band's variance
    stretch_gain: int  # (stretch,)
    weighted_residual: int  # (band,): L^-1 (y - F(x))
    weighted_error: int  # (band,): L^-1 e


def _plan_best_fits(search: Search, fits_per_sample: int) -> Plan:
    samples = len(search.best) // fits_per_sample
    return Plan(items=samples, outputs={"best_fit": Output((samples,), np.int32)})


@kernel(_plan_best_fits, np.float64)
def best_fits(item: int, scratch: Array, search: Search, fits_per_sample: int, best_fit: OutArray) -> None:
    """Find each sample's fit of least cost. A work item is one sample.

    Args:
        search: the solver's state, with a row for each fit.
        fits_per_sample: how many rows in turn belong to one sample.

    Outputs:
        best_fit: (sample,), a row of the search.
    """
    first = item * fits_per_sample
    best = first
    for fit in range(first + 1, first + fits_per_sample):
        if search.memory[fit, Memory.cost] < search.memory[best, Memory.cost]:
            best = fit
    best_fit[item] = best


@formula
def _fill_standardised_residuals(problem: Problem, fit: int, modelled: Array, scratch: Array) -> int:
    """Fill the scratch's residuals and band numbers, and return the number of measured bands.

    The residuals are W^-1/2 S_e^-1 (y - F(x)): what is left after the likeliest shared errors are taken off,
    in standard deviations of the independent errors.
    """
    residual = scratch[_Row.residual]
    stretch_gain = scratch[_Row.stretch_gain]
    weighted_residual = scratch[_Row.weighted_residual]
    weighted_error = scratch[_Row.weighted_error]
    fill_stretch_gains(problem, fit, stretch_gain)
    fill_residual(problem, fit, modelled, residual)
    overlap = apply_local_precision(problem, fit, stretch_gain, residual, weighted_residual)
    # The likeliest size of the correlated error, in its standard deviations.
    offset = overlap / correlated_denominator(problem, fit, stretch_gain, weighted_error)
    places = 0
    for band in range(len(modelled)):
        weight = problem.weight[fit, band]
        if weight > 0.0:
            residual[places] = (weighted_residual[band] - offset * weighted_error[band]) / math.sqrt(weight)
            scratch[_Row.band, places] = band
            places += 1
    return places


@formula
def _roughness(residual: Array, band: Array, wavenumber: Array, place: int) -> float:
    """Return the variance that the differences between neighbours show around a place, or _NO_ROUGHNESS."""
    centre = wavenumber[int(band[place])]
    first = place
    while first > 0 and wavenumber[int(band[first - 1])] >= centre - INFLATION_SPAN:
        first -= 1
    last = place
    while last < len(residual) - 1 and wavenumber[int(band[last + 1])] <= centre + INFLATION_SPAN:
        last += 1
    pairs = last - first
    if pairs < DENSE_BANDS:
        return _NO_ROUGHNESS
    sum_of_squares = 0.0
    for left in range(first, last):
        difference = residual[left + 1] - residual[left]
        sum_of_squares += difference * difference
    return 0.5 * sum_of_squares / pairs  # a difference has twice the variance of one residual


@formula
def _stands_alone(residual: Array, place: int) -> bool:
    """Return whether a residual is large, while neither neighbour comes near it on the same side of 0."""
    here = residual[place]
    before = residual[place - 1] if place > 0 else 0.0
    after = residual[place + 1] if place < len(residual) - 1 else 0.0
    square = here * here
    return square > INFLATION_ALONE**2 and max(before * here, after * here) < SPIKE_SHARE * square


@formula
def _fill_inflation(residual: Array, band: Array, wavenumber: Array, inflation: Array) -> bool:
    """Fill in the factor on each place's variance. Return whether any is above 1."""
    places = len(residual)
    largest = 0.0
    for place in range(places):
        largest = max(largest, abs(residual[place]))
    # A spike drags the fit, so among microwindows only the largest residuals are believed.
    least_spike = SPIKE_SHARE_OF_LARGEST * largest

    spiked_windows = 0
    for place in range(places):
        roughness = _roughness(residual, band, wavenumber, place)
        inflation[place] = roughness  # kept there for the next loop
        if roughness < 0.0 and abs(residual[place]) > least_spike and _stands_alone(residual, place):
            spiked_windows += 1
    are_spikes_few = spiked_windows <= min(MOST_SPIKES, places // BANDS_PER_SPIKE)

    is_any_inflated = False
    for place in range(places):
        roughness = inflation[place]
        factor = roughness if roughness > INFLATION_TOGETHER**2 else 1.0
        may_be_spike = roughness >= 0.0 or (are_spikes_few and abs(residual[place]) > least_spike)
        if may_be_spike and _stands_alone(residual, place):
            # With the fourth power, the larger a spike is, the less it pulls at the fit.
            square = residual[place] * residual[place]
            factor = max(factor, square * square / INFLATION_ALONE**2)
        inflation[place] = factor
        is_any_inflated = is_any_inflated or factor > 1.0
    return is_any_inflated


def _plan_inflate_noise(problem: Problem, search: Search, best_fit: Array, wavenumber: Array) -> Plan:
    outputs = {
        "weight": Output(problem.weight.shape, interleaved=True),
        "is_reweighed": Output((len(best_fit),), np.int32),
        "stated_chi_square": Output(search.progress.shape),
    }
    return Plan(items=len(best_fit), outputs=outputs, scratch=Output((_Row.width, len(wavenumber))))


@kernel(_plan_inflate_noise, np.float64, updates=("search",))
def inflate_noise(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    best_fit: Array,
    wavenumber: Array,
    weight: OutArray,
    is_reweighed: OutArray,
    stated_chi_square: OutArray,
) -> None:
    """Take weight off spikes and noisy stretches, and restart the fits of the samples so changed.

    A misfit that neighbours share keeps its weight, and so do microwindows of which many stand out.
    A work item is one sample, with all its fits.

    Args:
        problem: what was solved, with a row for each fit.
        search: the solver's state at its end. It is updated in place, and returned.
        best_fit: (sample,), from `best_fits`.
        wavenumber: (band,) in cm-1, ascending.

    Outputs:
        weight: (fit, band), to replace the problem's.
        is_reweighed: (sample,), 1 if any of its weights changed.
        stated_chi_square: (fit,), per band, with the weights as they were.

    Scratch:
        (_Row, band).
    """
    best = best_fit[item]
    places = _fill_standardised_residuals(problem, best, search.model[best], scratch)
    band_at = scratch[_Row.band]
    inflation = scratch[_Row.inflation]
    is_any_inflated = _fill_inflation(scratch[_Row.residual, :places], band_at, wavenumber, inflation)
    is_changed = is_any_inflated and search.progress[best] != Progress.IDLE
    is_reweighed[item] = 1 if is_changed else 0

    fits_per_sample = len(weight) // len(best_fit)
    for fit in range(item * fits_per_sample, (item + 1) * fits_per_sample):
        stated_chi_square[fit] = search.normal[fit, 0, 0] / max(places, 1)
        for band in range(len(wavenumber)):
            weight[fit, band] = problem.weight[fit, band]
        if is_changed:
            for place in range(places):
                weight[fit, int(band_at[place])] /= inflation[place]
            if search.progress[fit] != Progress.IDLE:
                search.progress[fit] = Progress.RUNNING
                forget_trials(search.memory[fit])


def _plan_measure_misfit(search: Search, best_fit: Array) -> Plan:
    return Plan(
        items=len(best_fit),
        outputs={"misfit": Output((len(best_fit), Misfit.width))},
        scratch=Output((_Row.width, search.model.shape[1])),
    )


@kernel(_plan_measure_misfit, np.float64)
def measure_misfit(
    item: int,
    scratch: Array,
    problem: Problem,
    search: Search,
    best_fit: Array,
    inflates: int,
    misfit: OutArray,
) -> None:
    """Measure how far the best fit's residuals exceed the errors. A work item is one sample.

    The inflation is the reduced chi-square of the bands, or that of the stretches' means if it is larger:
    a smooth misfit does not average out.

    Args:
        problem: what was solved, with a row for each fit.
        search: the solver's state at its end.
        best_fit: (sample,), from `best_fits`.
        inflates: 0 sets every inflation to 1.

    Outputs:
        misfit: (sample, Misfit).

    Scratch:
        (_Row, band).
    """
    best = best_fit[item]
    places = _fill_standardised_residuals(problem, best, search.model[best], scratch)
    residual = scratch[_Row.residual]
    band_at = scratch[_Row.band]

    chi_square_of_bands = 0.0
    chi_square_of_means = 0.0
    measured_stretches = 0
    place = 0
    for stretch in range(len(problem.stretch_start) - 1):
        stretch_sum = 0.0
        members = 0
        while place < places and band_at[place] < problem.stretch_start[stretch + 1]:
            chi_square_of_bands += residual[place] * residual[place]
            stretch_sum += residual[place]
            members += 1
            place += 1
        if members > 0:
            chi_square_of_means += stretch_sum * stretch_sum / members
            measured_stretches += 1

    inflation_by_bands = chi_square_of_bands / max(places - SURE_FREEDOM, 1)
    inflation_by_means = chi_square_of_means / max(measured_stretches, 1)
    inflation = max(inflation_by_bands, inflation_by_means)
    misfit[item, Misfit.chi_square] = chi_square_of_bands / max(places, 1)
    misfit[item, Misfit.inflation] = inflation if inflates and inflation > 1.0 else 1.0
