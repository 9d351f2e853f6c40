"""An instrument's offset and stretch through time, from a product of the closure method.

Times are decimal years throughout.
"""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..archive.opening import open_archive
from ..archive.times import decimal_year
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.codes import Outcome
from ..kernels.maths.records import Correction
from ..numerics.neighbours import neighbours
from ..numerics.steps import running_median, scatter, segments
from ..storage.locations import Location

_DAY = 1 / 365.2425  # years
_LEAST_BINS = 60  # a record of fewer days has bins shorter than a day
_SHORTEST_BIN = 1e-12  # years, for a record whose samples all have one time
_HALF_WINDOW = 15 * _DAY  # the reach of the running median on either side
_LEAST_NEIGHBOURS = 4  # the bins that it takes on either side, however far off they are
_LEAST_NOISE = 0.1  # in the search for steps, the bins scatter by at least this share of their uncertainty
_MEDIAN_ERROR = 1.25  # the standard error of a median over that of a mean: sqrt(pi / 2)
_FORGETTING = 90 * _DAY  # this far from a clear sky, as little is known as without a calibration
_UNKNOWN_STRETCH = 20.0  # ppm, one sigma without a calibration
_TINY = 1e-30  # years, in place of 0 in a divisor


class Curve(NamedTuple):
    """A quantity that is linear in time between knots. Each field is (knot,)."""

    year: Array
    value: Array
    uncertainty: Array  # one sigma
    is_step: Array  # whether a step lies somewhere between this knot and the next

    def at(self, year: Array, unknown: float) -> tuple[Array, Array]:
        """Return values and uncertainties at these times. `unknown` is the uncertainty far from all knots."""
        value = np.interp(year, self.year, self.value)
        of_knots = np.interp(year, self.year, self.uncertainty)
        before, after = neighbours(self.year, year)
        since = abs(year - self.year[before])
        until = abs(self.year[after] - year)
        # With a step equally likely anywhere between, the straight line is the mean, and this its spread.
        chance_of_passed = since / np.maximum(since + until, _TINY)
        step_size = self.is_step[before] * abs(self.value[after] - self.value[before])
        of_step = step_size * np.sqrt(chance_of_passed * (1 - chance_of_passed))
        of_distance = unknown * np.minimum(np.minimum(since, until) / _FORGETTING, 1)
        uncertainty = np.sqrt(of_knots**2 + of_step**2 + of_distance**2)
        return np.nan_to_num(value), np.nan_to_num(uncertainty, nan=unknown)


class _Bins(NamedTuple):
    """A series with one point for each bin of time. Each field is (bin,)."""

    year: Array
    value: Array
    uncertainty: Array


def _smooth_between_steps(bins: _Bins, segment: slice) -> _Bins:
    """Return the running median of the bins in a segment, with an uncertainty that counts their scatter."""
    year = bins.year[segment]
    places = np.arange(len(year))
    window_starts = np.searchsorted(year, year - _HALF_WINDOW)
    window_stops = np.searchsorted(year, year + _HALF_WINDOW, "right")
    starts = np.minimum(window_starts, np.maximum(places - _LEAST_NEIGHBOURS, 0))
    stops = np.maximum(window_stops, np.minimum(places + _LEAST_NEIGHBOURS + 1, len(year)))
    of_scatter = _MEDIAN_ERROR * scatter(bins.value[segment]) / np.sqrt(stops - starts)
    return _Bins(
        year=year,
        value=running_median(bins.value[segment], starts, stops),
        uncertainty=np.hypot(of_scatter, running_median(bins.uncertainty[segment], starts, stops)),
    )


def _exact_step(values: Array, before: float, after: float) -> int:
    """Return how many of the values belong before a step between two levels: at least one, and not all."""
    misfit_by_cut = np.cumsum(abs(values - before) - abs(values - after))[:-1]
    return 1 + int(misfit_by_cut.argmin())


def _as_curve(bins: _Bins, first_year: float, last_year: float) -> Curve:
    """Return a segment's curve, from its first sample to its last. That last knot is marked as a step."""
    knots = np.unique(np.append(np.clip(bins.year, first_year, last_year), [first_year, last_year]))
    return Curve(
        year=knots,
        value=np.interp(knots, bins.year, bins.value),
        uncertainty=np.interp(knots, bins.year, bins.uncertainty),
        is_step=knots == last_year,
    )


def smoothed(year: Array, values: Array, uncertainties: Array) -> Curve:
    """Smooth samples that are in order of time, and keep their steps. Errors are shared within a bin."""
    bin_width = np.clip((year[-1] - year[0]) / _LEAST_BINS, _SHORTEST_BIN, _DAY)
    _, bin_starts = np.unique((year - year[0]) // bin_width, return_index=True)
    bin_stops = np.append(bin_starts[1:], len(year))
    bins = _Bins(
        year=running_median(year, bin_starts, bin_stops),
        value=running_median(values, bin_starts, bin_stops),
        uncertainty=running_median(uncertainties, bin_starts, bin_stops),
    )
    between_steps = segments(bins.value, _LEAST_NOISE * float(np.median(bins.uncertainty)))
    levels = [_smooth_between_steps(bins, segment) for segment in between_steps]

    # A step is known to lie within the two bins beside it. Their samples tell where.
    first_samples = [0]
    for segment, (earlier, later) in zip(between_steps[1:], pairwise(levels), strict=True):
        start = bin_starts[segment.start - 1]
        stop = bin_stops[segment.start]
        cut = _exact_step(values[start:stop], before=earlier.value[-1], after=later.value[0])
        first_samples.append(start + cut)

    pieces = [
        _as_curve(level, first_year=year[start], last_year=year[stop - 1])
        for level, (start, stop) in zip(levels, pairwise([*first_samples, len(year)]), strict=True)
    ]
    return Curve(
        year=np.concatenate([piece.year for piece in pieces]),
        value=np.concatenate([piece.value for piece in pieces]),
        uncertainty=np.concatenate([piece.uncertainty for piece in pieces]),
        is_step=np.concatenate([piece.is_step for piece in pieces]),
    )


@dataclass(frozen=True)
class Calibration:
    """What a record of clear skies says of an instrument."""

    offset: Curve  # mW m-2 sr-1 cm
    stretch: Curve  # ppm
    description: str  # where it comes from, for a product's attributes

    @property
    def usual_uncertainty(self) -> float:
        """The median uncertainty of the offset, in mW m-2 sr-1 cm."""
        return float(np.median(self.offset.uncertainty))

    def at(self, year: Array, unknown_offset: float) -> Array:
        """Return (sample, Correction). `unknown_offset` is the offset's uncertainty far from clear skies."""
        offset, offset_uncertainty = self.offset.at(year, unknown_offset)
        stretch, stretch_uncertainty = self.stretch.at(year, _UNKNOWN_STRETCH)
        correction = np.empty((len(year), Correction.width), np.float32)
        correction[:, Correction.offset] = offset
        correction[:, Correction.offset_uncertainty] = offset_uncertainty
        correction[:, Correction.stretch] = stretch
        correction[:, Correction.stretch_uncertainty] = stretch_uncertainty
        return correction


def _open_closure(location: Location) -> xr.Dataset:
    """Open a product of the closure method, and refuse one that cannot serve as a calibration."""
    product = open_archive(location)
    if product.attrs.get("method") != "closure" or "status" not in product:
        raise InputError(
            f"{location} has no 'radiance_offset'. Make it with 'gpuret run closure ARCHIVE {location}'."
        )
    if product.attrs.get("calibration"):
        raise InputError(
            f"{location} holds what was left after another calibration. Run closure without one."
        )
    if "time" not in product.variables or product["time"].dtype.kind != "M":
        raise InputError(
            f"{location} has no dates in 'time'. Add them to the archive, and run closure again."
        )
    return product


def read_calibration(place: str) -> Calibration:
    """Read a product of the closure method, and smooth the offsets and stretches of its clear samples."""
    location = Location.of(place)
    product = _open_closure(location)
    status = product["status"].variable.load()
    if (status == Outcome.NOT_PROCESSED).any():
        raise InputError(f"{location} is not complete. Repeat the run that makes it.")
    year = decimal_year(product["time"].variable.set_dims(dict(status.sizes)).values).ravel()
    clear = np.flatnonzero((status.values.ravel() == Outcome.OK) & np.isfinite(year))
    if not len(clear):
        raise InputError(
            f"{location} has no clear sample whose 'status' is ok. Run closure on a longer period."
        )
    clear = clear[np.argsort(year[clear], kind="stable")]

    def curve_of(name: str) -> Curve:
        return smoothed(
            year=year[clear],
            values=product[name].values.ravel()[clear].astype(float),
            uncertainties=product[f"{name}_uncertainty"].values.ravel()[clear].astype(float),
        )

    offset = curve_of("radiance_offset")
    stretch = curve_of("wavenumber_stretch")
    digest = hashlib.sha256(b"".join(field.tobytes() for field in (*offset, *stretch))).hexdigest()[:16]
    description = f"{location} ({len(clear)} clear samples, sha256 {digest})"
    return Calibration(offset=offset, stretch=stretch, description=description)
