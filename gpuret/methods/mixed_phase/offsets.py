"""The radiometer's offsets, from the times when the infrared shows a clear sky.

A look is the first sample with brightness temperatures in a quarter of an hour. An offset is the median of
measured less modelled over recent clear looks. They come from the past wherever it has enough of them, so
that results stay as an archive grows.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...archive.source import Source
from ...archive.supplements import Supplement
from ...archive.times import decimal_year
from ...compute.backends import get_backend
from ...compute.progress import progress
from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.inversion.records import Status
from ...kernels.physics.infrared.records import FIRST_ADJUSTMENT, Form
from ..estimation.fitting.microwave import MicrowaveInstrument
from ..estimation.fitting.trial import Trial
from ..estimation.radiometer import BRIGHTNESS
from ..estimation.retrieval import Estimation

log = logging.getLogger(__name__)

# All times are in years, as the archive's `year` is.
_HOUR = 1 / 8765.82
_LOOK_INTERVAL = _HOUR / 4  # a clear sky is looked for so often
_SOUNDING_LIFETIME = 12 * _HOUR  # a sounding's error lasts so long
_RENEWAL_INTERVAL = 3 * _HOUR  # the offsets are renewed so often
_MEMORY = 14 * 24 * _HOUR  # looks further away than this do not count
_FEWEST_LOOKS = 24  # while fewer clear looks are past, later ones count too
_MOST_LOOKS = 192  # only so many of the latest make an offset
_DRIFT_SHARE = 0.3  # of a channel's uncertainty, which no offset removes
_MEDIAN_VARIANCE = np.pi / 2  # of the median of normal numbers, over that of their mean
_SAMPLES_AT_ONCE = 4096  # that are read while clear skies are sought


class ClearLooks(NamedTuple):
    """The looks at a clear sky. All but the first are (look, channel) in K."""

    year: Array  # (look,)
    residual: Array  # measured less modelled
    temperature_error: Array  # one sigma of the model, from the error of the sounding's temperature
    vapour_error: Array  # the same from its water vapour


class _Offsets(NamedTuple):
    """The arrays that the offsets add to a chunk, under these names. Each is in K, and NaN if unknown."""

    radiometer_offset: Array
    radiometer_error: Array  # one sigma of the offset, independent from channel to channel
    radiometer_shared_error: Array  # one sigma of the offset, which the channels share


@dataclass(frozen=True)
class RadiometerOffsets(Supplement):
    """It gives each sample the offsets of its time, from the clear looks of the whole input."""

    looks: ClearLooks  # in ascending time
    noise: float  # K, one sigma, of one look
    drift: Array  # (channel,) in K, one sigma

    def _looks_for(self, year: float) -> ClearLooks:
        """Return the latest looks before this time, and as many later ones as are needed to have enough."""
        oldest, now, newest = np.searchsorted(self.looks.year, [year - _MEMORY, year, year + _MEMORY])
        start = max(oldest, now - _MOST_LOOKS)
        stop = max(now, min(oldest + _FEWEST_LOOKS, newest))
        return ClearLooks._make(values[start:stop] for values in self.looks)

    def _estimate(self, year: float) -> _Offsets:
        """Return the offsets (channel,) at one time. A sounding's error averages out only over soundings."""
        looks = self._looks_for(year)
        offsets = _Offsets._make(np.full(len(self.drift), np.nan) for _ in _Offsets._fields)
        for channel, drift in enumerate(self.drift):
            is_measured = np.isfinite(looks.residual[:, channel])
            if not is_measured.any():
                continue
            soundings = 1 + np.count_nonzero(np.diff(looks.year[is_measured] // _SOUNDING_LIFETIME))
            temperature_error = np.median(looks.temperature_error[is_measured, channel])
            vapour_error = np.median(looks.vapour_error[is_measured, channel])
            noise_variance = _MEDIAN_VARIANCE * self.noise**2 / is_measured.sum()
            variance = noise_variance + temperature_error**2 / soundings + drift**2
            offsets.radiometer_offset[channel] = np.median(looks.residual[is_measured, channel])
            offsets.radiometer_error[channel] = np.sqrt(variance)
            offsets.radiometer_shared_error[channel] = vapour_error / np.sqrt(soundings)
        return offsets

    def __call__(self, arrays: Mapping[str, Array], axes: Mapping[str, Array]) -> dict[str, Array]:
        """Return the offsets and their errors (sample, channel), as of the start of each sample's period."""
        period_of_sample = np.nan_to_num(arrays["year"]) // _RENEWAL_INTERVAL
        periods, place_of_sample = np.unique(period_of_sample, return_inverse=True)
        estimates = np.array([self._estimate(period * _RENEWAL_INTERVAL) for period in periods], np.float32)
        return {name: estimates[place_of_sample, field] for field, name in enumerate(_Offsets._fields)}


def _nearby_blocks(source: Source) -> Iterator[dict[str, Array]]:
    """Read the whole input in blocks, but for those too far from the wanted period to matter to it."""
    whole = source.whole()
    time = whole.variables()["time"]
    wanted_year = decimal_year(source.variables()["time"].values)
    year = decimal_year(time.values)
    reach = _MEMORY + _RENEWAL_INTERVAL + _LOOK_INTERVAL
    is_near = (year >= np.nanmin(wanted_year) - reach) & (year <= np.nanmax(wanted_year) + reach)
    has_time_per_row = time.dims == whole.sample_dims[:1]

    rows = whole.shape[0]
    rows_at_once = max(1, _SAMPLES_AT_ONCE // whole.samples_per_row)
    starts = range(0, rows, rows_at_once)
    with progress("Seeking clear skies", len(starts), "blocks") as advance:
        for start in starts:
            block = slice(start, min(start + rows_at_once, rows))
            if not has_time_per_row or is_near[block].any():
                yield whole.read(block)
            advance(1)


def _looks(source: Source) -> Iterator[dict[str, Array]]:
    """Yield the arrays of the looks, clear or not, block by block."""
    seen_intervals: set[float] = set()
    for arrays in _nearby_blocks(source):
        usable = np.flatnonzero(np.isfinite(arrays[BRIGHTNESS]).any(axis=1) & np.isfinite(arrays["year"]))
        intervals, first_in_interval = np.unique(arrays["year"][usable] // _LOOK_INTERVAL, return_index=True)
        is_new = [interval not in seen_intervals for interval in intervals]
        seen_intervals.update(intervals.tolist())
        looks = usable[first_in_interval[is_new]]
        if len(looks):
            yield {name: values[looks] for name, values in arrays.items()}


def _model_error(jacobian: Array, covariance: Array, is_counted: Array) -> Array:
    """Return the square root of the diagonal of K S K^T, as (sample, channel), for some adjustments only.

    The Jacobian K is (sample, adjustment, channel), S is the adjustments' covariance, and `is_counted`
    (adjustment,) chooses among them.
    """
    counted_covariance = covariance * np.outer(is_counted, is_counted)
    return np.sqrt(np.einsum("sic,ij,sjc->sc", jacobian, counted_covariance, jacobian))


def _clear_looks(
    retrieval: Estimation, microwave: MicrowaveInstrument, arrays: Mapping[str, Array]
) -> ClearLooks:
    """Model the clear sky for each look, and keep those whose spectrum shows no cloud."""
    backend = get_backend("cpu")
    fitting = retrieval.fitting(backend, retrieval.condense(backend, arrays, len(arrays["year"])))
    at_prior = fitting.scene.at_prior
    cloudless = Trial(
        linearisation=at_prior,
        state=at_prior.state,
        sheets=fitting.scene.sheets[:, 0],
        progress=at_prior.progress,
        spectrum_progress=at_prior.progress,
    )
    model = backend.fetch(microwave.model(backend, cloudless).model)
    d_brightness_d_adjustment = model[:, 1 + FIRST_ADJUSTMENT : -Form.width]
    covariance = retrieval.parameters.adjustment_covariance[0]
    is_temperature = retrieval.parameters.is_temperature
    looks = ClearLooks(
        year=arrays["year"],
        residual=arrays[BRIGHTNESS] - model[:, 0],
        temperature_error=_model_error(d_brightness_d_adjustment, covariance, is_temperature),
        vapour_error=_model_error(d_brightness_d_adjustment, covariance, ~is_temperature),
    )
    is_clear = backend.fetch(fitting.unknowns.codes)[:, Verdict.status] == Status.CLEAR
    return ClearLooks._make(values[is_clear] for values in looks)


def _in_order_of_time(blocks: list[ClearLooks], channels: int) -> ClearLooks:
    """Join the blocks' looks, of which there may be none, and sort them."""
    year = np.concatenate([np.empty(0), *(block.year for block in blocks)])
    order = np.argsort(year, kind="stable")

    def joined(parts: list[Array]) -> Array:
        return np.concatenate([np.empty((0, channels)), *parts])[order].astype(np.float32)

    return ClearLooks(
        year=year[order],
        residual=joined([block.residual for block in blocks]),
        temperature_error=joined([block.temperature_error for block in blocks]),
        vapour_error=joined([block.vapour_error for block in blocks]),
    )


def find_offsets(retrieval: Estimation, microwave: MicrowaveInstrument, source: Source) -> RadiometerOffsets:
    """Seek the input's clear skies, in and around the wanted period."""
    radiometer = microwave.radiometer
    blocks = [_clear_looks(retrieval, microwave, arrays) for arrays in _looks(source)]
    looks = _in_order_of_time(blocks, len(radiometer.frequency))
    if not len(looks.year):
        log.warning(
            "%s has no clear sky in the infrared, so the radiometer's offsets are unknown.", source.origin
        )
    return RadiometerOffsets(looks=looks, noise=radiometer.noise, drift=_DRIFT_SHARE * radiometer.uncertainty)
