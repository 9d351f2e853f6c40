"""Cloud boundaries, radar moments and other time series, brought to the samples' times."""

from collections.abc import Sequence

import numpy as np

from ..archive.layout import VARIABLES
from ..kernels.arrays import Array
from .manifest import Options
from .readers.clouds.echoes import top_above
from .spectra import nearest

Arrays = dict[str, Array]


def join(pieces: Sequence[Arrays], names: Sequence[str]) -> Arrays:
    """The named variables of the pieces that hold the first, in order of time. Earlier pieces win a tie."""
    holding = [piece for piece in pieces if names[0] in piece]
    if not holding:
        return {}
    time, once = np.unique(np.concatenate([piece["time"] for piece in holding]), return_index=True)
    return {"time": time} | {name: np.concatenate([piece[name] for piece in holding])[once] for name in names}


class _Match:
    """Which observations serve each sample: all in its interval, or else the nearest within the gap."""

    def __init__(self, observed: Array, times: Array, options: Options) -> None:
        start, stop = (np.searchsorted(observed, times + sign * (options.interval // 2)) for sign in (-1, 1))
        closest = nearest(observed, times)
        count = np.where(stop > start, stop - start, abs(observed[closest] - times) <= options.cloud_gap)
        self.served, self.starts = count > 0, (count.cumsum() - count)[count > 0]
        self.sample = np.repeat(np.arange(len(times)), count)
        within = np.arange(len(self.sample)) - np.searchsorted(self.sample, self.sample)
        self.row = np.where(stop > start, start, closest)[self.sample] + within

    def _reduce(self, operation: np.ufunc, values: Array) -> Array:
        result = np.full((len(self.served), *values.shape[1:]), np.nan)
        result[self.served] = operation.reduceat(values, self.starts, dtype=float)
        return result

    def largest(self, values: Array) -> Array:
        """Of values that go with `row`."""
        return self._reduce(np.fmax, values)

    def mean(self, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self._reduce(np.add, np.nan_to_num(values)) / self._reduce(np.add, np.isfinite(values))


def is_observed(observed: Array, times: Array, options: Options) -> Array:
    return _Match(observed, times, options).served


def _radar_moments(radar: Arrays, match: _Match) -> Arrays:
    """Reflectivity is averaged as power, and weights the velocity."""
    power = np.nan_to_num(10 ** (radar["radar_reflectivity"][match.row].astype(float) / 10))
    mean, velocity = match.mean(power), radar["doppler_velocity"][match.row]
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "radar_reflectivity": np.where(mean > 0, 10 * np.log10(mean), np.nan),
            "doppler_velocity": match.mean(power * velocity) / match.mean(power + 0 * velocity),
        }


def _fill(merged: Arrays, addition: Arrays) -> None:
    for name, values in addition.items():
        known = merged.setdefault(name, values)
        merged[name] = (
            np.fmax(known, values) if name == "cloud_layers" else np.where(np.isnan(known), values, known)
        )


def collocate_series(by_instrument: Sequence[Sequence[Arrays]], times: Array, options: Options) -> Arrays:
    """`by_instrument` holds each instrument's pieces, the most trusted instrument first."""
    merged: Arrays = {}
    for pieces in by_instrument:
        for name in (name for name, own in VARIABLES.items() if not own.dims and name != "total_ozone"):
            if series := join(pieces, [name]):
                match = _Match(series["time"], times, options)
                _fill(
                    merged,
                    {
                        name: (match.largest if name == "cloud_layers" else match.mean)(
                            series[name][match.row]
                        )
                    },
                )
        if radar := join(pieces, ["radar_reflectivity", "doppler_velocity"]):
            _fill(merged, _radar_moments(radar, _Match(radar["time"], times, options)))
    for pieces in by_instrument:
        if echoes := join(pieces, ["echo_base", "echo_top"]):
            match = _Match(echoes["time"], times, options)
            base = merged.get("cloud_base_height", np.full(len(times), np.nan))[match.sample]
            top, layers = top_above(base, echoes["echo_base"][match.row], echoes["echo_top"][match.row])
            _fill(merged, {"cloud_top_height": match.mean(top), "cloud_layers": match.largest(layers)})
    return merged
