"""One variable's part of a climatology: its sums while the product is read, and then its statistics."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from ..kernels.arrays import Array
from .intervals import SIGMAS
from .reading import element_dims
from .serial import BinSums, Findings, TimeBins, analyse_series
from .tallies import Tally

RECORD = "record_time"  # the dimension of the anomalies


def runs_of_periods(periods: Array) -> Iterator[tuple[int, slice]]:
    """Yield each distinct period of an ascending array, and the slice that holds it."""
    distinct, starts, lengths = np.unique(periods, return_index=True, return_counts=True)
    for period, start, length in zip(distinct, starts, lengths, strict=True):
        yield period, slice(start, start + length)


class VariableStatistics:
    """One variable's running statistics. Each phase and each element of the variable is a series of its own.

    Phases and periods are known here by their places in the climatology, counted from 0.
    """

    def __init__(
        self, product: xr.Dataset, name: str, *, phase_count: int, bins: TimeBins, period_of_bin: Array
    ) -> None:
        self.name = name
        self._uncertainty_name = f"{name}_uncertainty" if f"{name}_uncertainty" in product else None
        self._long_name = product[name].attrs.get("long_name", "")
        self._units = product[name].attrs.get("units", "")
        self._bins = bins
        self._period_of_bin = period_of_bin
        self._is_in_period = np.unique(period_of_bin)[:, None] == period_of_bin  # (period, bin)

        # A Monte Carlo study has quantiles of its own, which must not be taken for the climatology's.
        self._element_axes = {
            "draw_quantile" if dim == "quantile" else dim: product[dim] for dim in element_dims(product, name)
        }
        self._element_shape = tuple(axis.size for axis in self._element_axes.values())
        self._phase_count = phase_count
        element_count = math.prod(self._element_shape)
        self._series = list(np.ndindex(phase_count, element_count))

        self._tallies: dict[tuple[int, int, int], Tally] = defaultdict(Tally)  # by phase, element and period
        shape = (phase_count, element_count, len(bins))
        self._count = np.zeros(shape)  # of the finite values
        self._total = np.zeros(shape)  # their sum
        self._squares = np.zeros(shape)  # the sum of their squares
        self._stated_total = np.zeros(shape)  # the sum of their stated uncertainties

    def names_to_read(self) -> list[str]:
        """Return the variables that `add` needs in a block."""
        return [self.name, self._uncertainty_name] if self._uncertainty_name else [self.name]

    def add(self, block: Mapping[str, Array], *, phase: int, samples: Array, bin_of_sample: Array) -> None:
        """Add some of a block's samples to the series of one phase.

        `samples` are their indices in the block, by ascending period. `bin_of_sample` covers the whole block.
        """
        block_size = len(bin_of_sample)
        values = block[self.name].reshape(block_size, -1)[samples].astype(float)  # (sample, element)
        if self._uncertainty_name:
            stated = block[self._uncertainty_name].reshape(block_size, -1)[samples]
        else:
            stated = np.zeros_like(values)
        sample_bins = bin_of_sample[samples]
        period_runs = list(runs_of_periods(self._period_of_bin[sample_bins]))

        bin_count = len(self._bins)
        for element, element_values in enumerate(values.T):
            is_finite = np.isfinite(element_values)
            bins = sample_bins[is_finite]
            finite_values = element_values[is_finite]
            uncertainties = np.nan_to_num(stated[is_finite, element])
            self._count[phase, element] += np.bincount(bins, minlength=bin_count)
            self._total[phase, element] += np.bincount(bins, finite_values, bin_count)
            self._squares[phase, element] += np.bincount(bins, finite_values**2, bin_count)
            self._stated_total[phase, element] += np.bincount(bins, uncertainties, bin_count)
            for period, run in period_runs:
                self._tallies[phase, element, period].add(element_values[run])

    def _analyse(self, phase: int, element: int) -> Findings:
        sums = BinSums(
            samples=self._count[phase, element],
            total=self._total[phase, element],
            squares=self._squares[phase, element],
        )
        return analyse_series(self._bins, sums, self._is_in_period)

    def statistics(self, by: str, persistent_share: float) -> xr.Dataset:
        """Return the climatology's variables for this one. `by` names the dimension of the periods.

        The uncertainty of a mean has two independent parts. One is from sampling the weather and the random
        errors. The other is the share of the samples' stated uncertainties that does not average out:

            mean_uncertainty**2 = sampling_uncertainty**2 + (persistent_share * mean(stated uncertainty))**2.
        """
        # The first axis of all these arrays is the series.
        periods = range(len(self._is_in_period))
        tallies = [
            [self._tallies[phase, element, period] for period in periods] for phase, element in self._series
        ]
        count = np.array([[tally.count for tally in row] for row in tallies])
        mean = np.array([[tally.mean() for tally in row] for row in tallies])
        standard_deviation = np.array([[tally.standard_deviation() for tally in row] for row in tallies])
        quartiles = np.array([[tally.quartiles() for tally in row] for row in tallies])

        findings = [self._analyse(phase, element) for phase, element in self._series]
        sampling_uncertainty = np.array([finding.mean_uncertainty for finding in findings])
        trend = np.array([finding.trend for finding in findings])
        trend_uncertainty = np.array([finding.trend_uncertainty for finding in findings])
        anomaly = np.array([finding.anomaly for finding in findings])
        half_interval = SIGMAS * trend_uncertainty

        stated_total = (self._stated_total @ self._is_in_period.T).reshape(count.shape)
        with np.errstate(invalid="ignore"):
            persistent_uncertainty = persistent_share * stated_total / count
        mean_uncertainty = np.hypot(sampling_uncertainty, persistent_uncertainty)

        quantity = self._long_name
        per_decade = f"{self._units} (10 year)-1".removeprefix("1 ")

        def described(
            values: Array, dims: list[str], long_name: str, units: str = self._units
        ) -> xr.Variable:
            """Turn an array (series, *dims) into a variable over the period, the phase and the elements."""
            unfolded = values.reshape(self._phase_count, *self._element_shape, *values.shape[1:])
            attrs = {"long_name": long_name, "units": units}
            variable = xr.Variable(("phase", *self._element_axes, *dims), unfolded, attrs)
            return variable.transpose(by, ..., missing_dims="ignore")

        by_suffix = {
            "count": described(count, [by], f"samples of {quantity}", units="1"),
            "mean": described(mean, [by], quantity),
            "mean_uncertainty": described(mean_uncertainty, [by], f"uncertainty of the mean {quantity}"),
            "mean_sampling_uncertainty": described(
                sampling_uncertainty, [by], "its part from the series' own scatter"
            ),
            "std": described(standard_deviation, [by], quantity),
            "quantile": described(quartiles, [by, "quantile"], quantity),
            "trend": described(trend, [], f"trend per decade of {quantity}", per_decade),
            "trend_uncertainty": described(trend_uncertainty, [], "uncertainty of that trend", per_decade),
            "trend_lower": described(trend - half_interval, [], "lower end of its 95 % interval", per_decade),
            "trend_upper": described(trend + half_interval, [], "upper end of its 95 % interval", per_decade),
            "anomaly": described(anomaly, [RECORD], f"{quantity} less its seasons"),
        }
        variables = {f"{self.name}_{suffix}": variable for suffix, variable in by_suffix.items()}
        coords = {dim: (dim, axis.values, axis.attrs) for dim, axis in self._element_axes.items()}
        return xr.Dataset(variables, coords)
