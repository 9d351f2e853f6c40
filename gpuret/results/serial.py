"""The trend of a series whose samples are correlated in time, and the uncertainties of it and of means.

The series is reduced to a few hundred bins. The mean y of the bin at the time t is modelled as

    y = level(calendar month) + two harmonics of the year + trend * t + spread(calendar month) * noise.

Since each calendar month has a level and a spread of its own, gaps and lost seasons make no trend. The trend
comes from weighted least squares. The noise is white noise plus an exponentially correlated process, and
intervals.py turns it into uncertainties.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ..kernels.arrays import Array
from .intervals import uncertainty_of_estimates

LEAST_YEARS = 3  # a trend needs samples of one calendar month in so many years
MONTHS_PER_YEAR = 12
_MONTHS_PER_DECADE = 120
_MOST_BINS = 256
_MOST_HALVINGS = 22  # of a month, which leaves bins of about 0.6 s
_LEAST_FREEDOM = 4  # degrees of freedom, below which the noise cannot be judged
_LEAST_MONTHS_FOR_HARMONICS = 6  # a record must be longer than this to show the year's harmonics
_PRIOR_SAMPLES = 10  # a month's variance is drawn towards the whole record's, as if by so many samples of it
_RANK_TOLERANCE = 1e-8  # a singular value below this share of the largest marks a redundant column


class TimeBins:
    """Those equal parts of each month that hold samples: as fine as _MOST_BINS allows, or whole months.

    Each month is cut into 2**halvings parts. A bin's position counts such parts from the start of 1970.
    """

    def __init__(self, time_blocks: Iterable[Array]) -> None:
        self.halvings = _MOST_HALVINGS
        self.positions: Array = np.empty(0, np.int64)  # (bin,), ascending
        for time in time_blocks:
            self.positions = np.union1d(self.positions, self._positions_of(time[~np.isnat(time)]))
            while len(self.positions) > _MOST_BINS and self.halvings:
                self.halvings -= 1
                self.positions = np.unique(self.positions // 2)
        self.width = 0.5**self.halvings  # months
        self.month = self.positions // 2**self.halvings  # (bin,), in whole months since 1970
        self.middle = (self.positions + 0.5) * self.width  # (bin,), in months since 1970

    def __len__(self) -> int:
        return len(self.positions)

    def _positions_of(self, time: Array) -> Array:
        month = time.astype("datetime64[M]")
        month_length = (month + 1).astype(time.dtype) - month
        share_of_month = (time - month) / month_length
        parts = 2**self.halvings
        return month.astype(np.int64) * parts + (share_of_month * parts).astype(np.int64)

    def index_of(self, time: Array) -> Array:
        """Return the bin of each time, which must be among those that the bins were made from."""
        return np.searchsorted(self.positions, self._positions_of(time))

    @property
    def dates(self) -> Array:
        """The date of each bin's middle."""
        month_start = self.month.astype("datetime64[M]").astype("datetime64[ns]")
        month_end = (self.month + 1).astype("datetime64[M]").astype("datetime64[ns]")
        return month_start + (month_end - month_start) * (self.middle - self.month)


class BinSums(NamedTuple):
    """Sums over the samples of each bin. Every array is (bin,)."""

    samples: Array  # their number, N
    total: Array  # of their values
    squares: Array  # of their values' squares


class Findings(NamedTuple):
    """What a series tells, in its own unit, and NaN where it cannot tell.

    An uncertainty is half the 95 % interval over 1.96.
    """

    mean_uncertainty: Array  # (period,)
    trend: float  # per decade
    trend_uncertainty: float  # per decade
    anomaly: Array  # (bin,): the series less its seasons


def _harmonics(months: Array) -> Array:
    """Return the cosines and sines (time, wave) of the year's first two harmonics, at times in months.

    A record that is too short to show them gets no columns.
    """
    cycles_per_year = [1, 2] if np.ptp(months) > _LEAST_MONTHS_FOR_HARMONICS else []
    angle = 2 * np.pi / MONTHS_PER_YEAR * np.outer(months, cycles_per_year)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _squared_residuals(sums: BinSums, middle: Array, width: float) -> Array:
    """Return each bin's sum of its samples' squared residuals about a smooth curve of seasons and trend.

    The curve m(t) is a line plus the harmonics, fitted to the bins' means y with the weights N. The samples
    themselves are gone, so the sum is put together from two parts:

        [sum(x**2) - N y**2 - (N - 1) r**2 / 12]  +  N (y - m)**2.

    The first is the scatter within the bin. The curve rises by r across the bin, and such a ramp has the
    variance r**2 / 12, which is not noise. `middle` (bin,) and `width` are in months.
    """

    def curve_terms(months: Array) -> Array:
        return np.column_stack([np.ones(len(months)), months - middle.mean(), _harmonics(months)])

    means = sums.total / sums.samples
    root_weight = np.sqrt(sums.samples)
    coefficients = np.linalg.lstsq(root_weight[:, None] * curve_terms(middle), root_weight * means)[0]
    curve = curve_terms(middle) @ coefficients
    rise = (curve_terms(middle + width / 2) - curve_terms(middle - width / 2)) @ coefficients

    about_mean = np.maximum(sums.squares - sums.total * means, 0)
    from_ramp = (sums.samples - 1) * rise**2 / 12
    # The samples may fill only a part of the bin, so the ramp must leave at least a tenth of their scatter.
    within_bin = np.maximum(about_mean - from_ramp, about_mean / 10)
    return within_bin + sums.samples * (means - curve) ** 2


def _with_neighbours(by_month: Array) -> Array:
    """Add up each calendar month and its two neighbours, with the weights 1, 2 and 1."""
    return 2 * by_month + np.roll(by_month, 1) + np.roll(by_month, -1)


def _seasonal_spread(calendar_month: Array, *, count: Array, squared_residuals: Array) -> Array:
    """Return the samples' standard deviation in each bin's calendar month. All arrays are (bin,).

    With the sum of squared residuals S and the number of samples N of a month and its neighbours, it is

        sqrt((S + 10 v) / (N + 10)),

    where v is the whole record's variance. So a month with few samples takes the usual spread.
    """
    monthly_squares = np.bincount(calendar_month, weights=squared_residuals, minlength=MONTHS_PER_YEAR)
    monthly_count = np.bincount(calendar_month, weights=count, minlength=MONTHS_PER_YEAR)
    # The series is divided by its spread, so one without any scatter is given the variance 1.
    usual_variance = monthly_squares.sum() / monthly_count.sum() or 1.0
    pooled_squares = _with_neighbours(monthly_squares) + _PRIOR_SAMPLES * usual_variance
    pooled_count = _with_neighbours(monthly_count) + _PRIOR_SAMPLES
    return np.sqrt(pooled_squares / pooled_count)[calendar_month]


class _SeasonalFit:
    """Weighted least squares of a binned series on its seasons.

    A bin's weight is w = 1 / (spread**2 (1 + median(N) / N)). That lies between the best weight for white
    noise, which is proportional to N, and the best for a slow process, which does not depend on N.
    """

    def __init__(self, seasons: Array, *, spread: Array, count: Array) -> None:
        self._root_weight = 1 / (spread * np.sqrt(1 + np.median(count) / count))
        # An orthonormal basis drops the months without samples, and harmonics that the levels already hold.
        self._basis = orth(self._root_weight[:, None] * seasons, _RANK_TOLERANCE)

    def _weighted_seasons_of(self, series: Array) -> Array:
        return self._basis @ (self._basis.T @ (self._root_weight * series))

    def seasons_of(self, series: Array) -> Array:
        """Return the seasons (bin,) that fit a series (bin,) best."""
        return self._weighted_seasons_of(series) / self._root_weight

    def slope_estimator(self, time: Array) -> Array:
        """Return the weights a (bin,) for which a' y is the slope of y in a fit of both seasons and trend.

        With u for the time less its own fitted seasons, that slope is sum(w u y) / sum(w u**2).
        """
        weighted_residual = self._root_weight * time - self._weighted_seasons_of(time)  # sqrt(w) u
        return self._root_weight * weighted_residual / (weighted_residual @ weighted_residual)


def _most_years_of_a_month(month: Array) -> int:
    """Return in how many years the best observed calendar month has samples. Months count from 1970."""
    return int(np.bincount(np.unique(month) % MONTHS_PER_YEAR).max())


def analyse_series(bins: TimeBins, sums: BinSums, is_in_period: Array) -> Findings:
    """Find a series' trend, its anomalies, and the uncertainties of the trend and of each period's mean.

    `is_in_period` (period, bin) says which bins make up each mean.
    """
    nothing_found = Findings(
        mean_uncertainty=np.full(len(is_in_period), np.nan),
        trend=np.nan,
        trend_uncertainty=np.nan,
        anomaly=np.full(len(bins), np.nan),
    )
    is_filled = sums.samples > 0
    if is_filled.sum() <= _LEAST_FREEDOM:
        return nothing_found

    # From here on, "bin" means one that has samples of this series.
    count = sums.samples[is_filled]
    sums = BinSums(samples=count, total=sums.total[is_filled], squares=sums.squares[is_filled])
    means = sums.total / count
    middle = bins.middle[is_filled]
    decades = (middle - bins.middle.mean()) / _MONTHS_PER_DECADE
    calendar_month = bins.month[is_filled] % MONTHS_PER_YEAR
    has_trend = _most_years_of_a_month(bins.month[is_filled]) >= LEAST_YEARS

    squared_residuals = _squared_residuals(sums, middle, bins.width)
    spread = _seasonal_spread(calendar_month, count=count, squared_residuals=squared_residuals)
    monthly_levels = np.eye(MONTHS_PER_YEAR)[calendar_month]
    seasons = np.column_stack([monthly_levels, _harmonics(middle)])  # (bin, term)
    terms = np.column_stack([seasons, decades]) if has_trend else seasons
    design = orth(terms / spread[:, None], _RANK_TOLERANCE)
    if len(means) - design.shape[1] < _LEAST_FREEDOM:
        return nothing_found

    fit = _SeasonalFit(seasons, spread=spread, count=count)
    trend_estimator = fit.slope_estimator(decades) if has_trend else np.zeros(len(means))
    trend = float(trend_estimator @ means)
    anomaly = np.full(len(bins), np.nan)
    anomaly[is_filled] = means - fit.seasons_of(means - trend * decades)

    # The mean of a period's samples is sum(N y) / sum(N), over its bins.
    count_in_period = is_in_period[:, is_filled] * count  # (period, bin)
    mean_estimators = count_in_period / np.maximum(count_in_period.sum(axis=1, keepdims=True), 1)
    # Divided by its spread, the series has noise of one size in all seasons. The estimators undo that.
    uncertainties = uncertainty_of_estimates(
        positions=bins.positions[is_filled],
        count=count,
        values=means / spread,
        design=design,
        estimators=np.vstack([mean_estimators, trend_estimator]) * spread,
    )
    return Findings(
        mean_uncertainty=np.where(count_in_period.any(axis=1), uncertainties[:-1], np.nan),
        trend=trend if has_trend else np.nan,
        trend_uncertainty=uncertainties[-1] if has_trend else np.nan,
        anomaly=anomaly,
    )
