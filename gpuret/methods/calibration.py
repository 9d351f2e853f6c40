"""An instrument's offset and stretch through time, from a product of the closure method."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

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
_LEAST_BINS = 60  # a short record has bins shorter than a day
_HALF_WINDOW, _LEAST_NEIGHBOURS = 15 * _DAY, 4  # of the running median, on either side
_FORGETTING = 90 * _DAY  # this far from a clear sky, as little is known as without a calibration
_UNKNOWN_STRETCH = 20.0  # ppm, one sigma


class Curve(NamedTuple):
    """Linear between knots, each (knot,). A step lies somewhere between two knots that `is_step` joins."""

    year: Array
    value: Array
    uncertainty: Array
    is_step: Array  # (knot,): between this one and the next

    def at(self, year: Array, unknown: float) -> tuple[Array, Array]:
        """Values and uncertainties; `unknown` is the uncertainty far from every knot."""
        value, uncertainty = (np.interp(year, self.year, own) for own in (self.value, self.uncertainty))
        before, after = neighbours(self.year, year)
        since, until = abs(year - self.year[before]), abs(self.year[after] - year)
        # With a step equally likely anywhere between, the straight line is the mean, and this its spread.
        share = since / np.maximum(since + until, 1e-30)
        doubt = (
            self.is_step[before] * abs(self.value[after] - self.value[before]) * np.sqrt(share * (1 - share))
        )
        faded = unknown * np.minimum(np.minimum(since, until) / _FORGETTING, 1)
        total = np.sqrt(uncertainty**2 + doubt**2 + faded**2)
        return np.nan_to_num(value), np.nan_to_num(total, nan=unknown)


def _exact_step(values: Array, before: float, after: float) -> int:
    """How many of the values belong before a step between two levels; at least one, and not all."""
    return 1 + int(np.cumsum(abs(values - before) - abs(values - after))[:-1].argmin())


def smoothed(year: Array, values: Array, stated: Array) -> Curve:
    """Of samples in order of time, with their stated uncertainties. Errors are shared within a bin."""
    width = np.clip((year[-1] - year[0]) / _LEAST_BINS, 1e-12, _DAY)
    edges = np.append(np.unique((year - year[0]) // width, return_index=True)[1], len(year))
    when, medians, sigmas = (running_median(own, edges[:-1], edges[1:]) for own in (year, values, stated))
    parts = segments(medians, 0.1 * float(np.median(sigmas)))
    levels = []
    for part in parts:
        own, places = when[part], np.arange(part.stop - part.start)
        starts = np.minimum(
            np.searchsorted(own, own - _HALF_WINDOW), np.maximum(places - _LEAST_NEIGHBOURS, 0)
        )
        stops = np.maximum(
            np.searchsorted(own, own + _HALF_WINDOW, "right"),
            np.minimum(places + _LEAST_NEIGHBOURS + 1, len(own)),
        )
        noise = 1.25 * scatter(medians[part]) / np.sqrt(stops - starts)  # of a median
        levels.append(
            (
                running_median(medians[part], starts, stops),
                np.hypot(noise, running_median(sigmas[part], starts, stops)),
            )
        )
    firsts = [0]
    for part, (earlier, later) in zip(parts[1:], pairwise(levels), strict=True):
        low, high = edges[part.start - 1], edges[part.start + 1]
        firsts.append(low + _exact_step(values[low:high], earlier[0][-1], later[0][0]))
    knots = []
    for part, level, (first, stop) in zip(parts, levels, pairwise([*firsts, len(year)]), strict=True):
        ends = year[[first, stop - 1]]
        own = np.unique(np.append(np.clip(when[part], *ends), ends))
        knots.append((own, *(np.interp(own, when[part], column) for column in level), own == ends[1]))
    return Curve._make(map(np.concatenate, zip(*knots, strict=True)))


@dataclass(frozen=True)
class Calibration:
    offset: Curve  # mW m-2 sr-1 cm
    stretch: Curve  # ppm
    description: str

    @property
    def usual_uncertainty(self) -> float:
        """Of the offset."""
        return float(np.median(self.offset.uncertainty))

    def at(self, year: Array, unknown_offset: float) -> Array:
        """(sample, Correction)."""
        correction = np.empty((len(year), Correction.width), np.float32)
        correction[:, Correction.offset], correction[:, Correction.offset_uncertainty] = self.offset.at(
            year, unknown_offset
        )
        correction[:, Correction.stretch], correction[:, Correction.stretch_uncertainty] = self.stretch.at(
            year, _UNKNOWN_STRETCH
        )
        return correction


def read_calibration(place: str) -> Calibration:
    location = Location.of(place)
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
    status = product["status"].variable.load()
    if (status == Outcome.NOT_PROCESSED).any():
        raise InputError(f"{location} is not complete. Repeat the run that makes it.")
    year = decimal_year(product["time"].variable.set_dims(dict(status.sizes)).values).ravel()
    rows = np.flatnonzero((status.values.ravel() == Outcome.OK) & np.isfinite(year))
    if not len(rows):
        raise InputError(
            f"{location} has no clear sample whose 'status' is ok. Run closure on a longer period."
        )
    rows = rows[np.argsort(year[rows], kind="stable")]
    curves = [
        smoothed(
            year[rows],
            *(product[own].values.ravel()[rows].astype(float) for own in (name, f"{name}_uncertainty")),
        )
        for name in ("radiance_offset", "wavenumber_stretch")
    ]
    content = hashlib.sha256(b"".join(own.tobytes() for curve in curves for own in curve)).hexdigest()[:16]
    return Calibration(curves[0], curves[1], f"{location} ({len(rows)} clear samples, sha256 {content})")
