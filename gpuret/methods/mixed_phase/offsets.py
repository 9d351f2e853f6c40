"""The radiometer's offsets, from the times when the infrared shows a clear sky.

They come from the past wherever it has enough such times, so that results stay as an archive grows.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...archive.source import Source
from ...archive.supplements import Supplement
from ...archive.times import decimal_year
from ...compute.backends import get_backend
from ...compute.progress import progress
from ...kernels.arrays import Array
from ...kernels.codes import Verdict
from ...kernels.inversion.records import Status
from ...kernels.maths.records import Progress
from ...kernels.physics.infrared import records as ir
from ...kernels.physics.infrared.records import Adjustment, Form
from ..estimation.radiometer import BRIGHTNESS
from ..estimation.retrieval import Estimation

log = logging.getLogger(__name__)
_HOUR = 1 / 8765.82  # years
# A clear sky is looked for so often, a sounding's error lasts so long, and the offsets are renewed so often.
_LOOK, _SOUNDING, _RENEWAL, _MEMORY = _HOUR / 4, 12 * _HOUR, 3 * _HOUR, 14 * 24 * _HOUR
_FEWEST, _MOST = 24, 192  # clear looks that make an offset
_DRIFT = 0.3  # the share of a channel's uncertainty that no offset removes
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class RadiometerOffsets(Supplement):
    year: Array  # (look,), ascending
    # (look, 3, channel) in K: measured less modelled, and one sigma of that from the air's warmth and vapour.
    looks: Array
    noise: float
    drift: Array  # (channel,)

    def _estimate(self, year: float) -> Array:
        """(3, channel): the offset, its independent error, and that which the channels share."""
        first, now, last = np.searchsorted(self.year, [year - _MEMORY, year, year + _MEMORY])
        chosen = slice(max(first, now - _MOST), max(now, min(first + _FEWEST, last)))
        estimate = np.full(self.looks.shape[1:], np.nan)
        for channel, looks in enumerate(self.looks[chosen].T):
            if (is_known := np.isfinite(looks[0])).any():
                residual, of_warmth, of_vapour = np.median(looks[:, is_known], axis=1)
                soundings = 1 + np.count_nonzero(np.diff(self.year[chosen][is_known] // _SOUNDING))
                variance = np.pi / 2 * self.noise**2 / is_known.sum() + of_warmth**2 / soundings
                error = np.sqrt(variance + self.drift[channel] ** 2)
                estimate[:, channel] = residual, error, of_vapour / np.sqrt(soundings)
        return estimate

    def __call__(self, arrays: Mapping[str, Array], axes: Mapping[str, Array]) -> dict[str, Array]:
        periods, which = np.unique(np.nan_to_num(arrays["year"]) // _RENEWAL, return_inverse=True)
        estimates = np.array([self._estimate(own * _RENEWAL) for own in periods], np.float32)[which]
        names = "radiometer_offset", "radiometer_error", "radiometer_shared_error"
        return dict(zip(names, estimates.swapaxes(0, 1), strict=True))


def _looks(source: Source) -> Iterator[dict[str, Array]]:
    """The first sample with brightness temperatures in each quarter of an hour that can matter."""
    whole, seen = source.whole(), set[float]()
    wanted, year = (decimal_year(own.variables()["time"].values) for own in (source, whole))
    reach = _MEMORY + _RENEWAL + _LOOK
    is_near = (year >= np.nanmin(wanted) - reach) & (year <= np.nanmax(wanted) + reach)
    by_row = whole.variables()["time"].dims == whole.sample_dims[:1]
    starts = range(0, whole.shape[0], step := max(1, _ROWS_AT_ONCE // whole.samples_per_row))
    with progress("Seeking clear skies", len(starts), "blocks") as advance:
        for first in starts:
            if not by_row or is_near[first : first + step].any():
                arrays = whole.read(slice(first, min(first + step, whole.shape[0])))
                usable = np.flatnonzero(
                    np.isfinite(arrays[BRIGHTNESS]).any(axis=1) & np.isfinite(arrays["year"])
                )
                slots, once = np.unique(arrays["year"][usable] // _LOOK, return_index=True)
                if len(kept := usable[once[[slot not in seen for slot in slots]]]):
                    yield {name: own[kept] for name, own in arrays.items()}
                seen.update(slots.tolist())
            advance(1)


def _clear_residuals(retrieval: Estimation, arrays: Mapping[str, Array]) -> tuple[Array, Array]:
    """The years and `RadiometerOffsets.looks` of the samples that are clear."""
    backend, setup, samples = get_backend("cpu"), retrieval.setup, len(arrays["year"])
    fitting = retrieval.fitting(backend, retrieval.condense(backend, arrays, samples))
    air, sheets = fitting.posed.microwave_air, fitting.scene.sheets[:: len(setup.hypotheses)]
    assert setup.radiometer and air
    model = backend.fetch(
        setup.radiometer.brightness(backend, air, sheets, air.state, np.full(samples, Progress.RUNNING))[0]
    )
    slopes, is_warming = (
        model[:, 1 + ir.FIRST_ADJUSTMENT : -Form.width],
        setup.model.basis[:, Adjustment.kind] == ir.WARMING,
    )
    errors = (
        np.sqrt(
            np.einsum("sic,ij,sjc->sc", slopes, setup.adjustment_covariance[0] * np.outer(own, own), slopes)
        )
        for own in (is_warming, ~is_warming)
    )
    is_clear = backend.fetch(fitting.posed.codes)[:, Verdict.status] == Status.CLEAR
    return arrays["year"][is_clear], np.stack([arrays[BRIGHTNESS] - model[:, 0], *errors], axis=1)[is_clear]


def find_offsets(retrieval: Estimation, source: Source) -> RadiometerOffsets:
    radiometer = retrieval.setup.radiometer
    assert radiometer
    found = [_clear_residuals(retrieval, arrays) for arrays in _looks(source)]
    year, looks = map(
        np.concatenate, zip((np.empty(0), np.empty((0, 3, len(radiometer.frequency)))), *found, strict=True)
    )
    if not len(year):
        log.warning(
            "%s has no clear sky in the infrared, so the radiometer's offsets are unknown.", source.origin
        )
    order = np.argsort(year, kind="stable")
    return RadiometerOffsets(
        year[order], looks[order].astype(np.float32), radiometer.noise, _DRIFT * radiometer.uncertainty
    )
