"""Cloud boundaries, radar moments and other time series, brought to the samples' times (ns)."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...archive.layout import VARIABLES, to_layout
from ...kernels.arrays import Array
from ..channels import channel_name, frequencies_in
from ..grid import nearest
from ..manifest import Options
from ..pieces import Arrays, Loaded
from ..readers.clouds.echoes import layers_from
from .streams import join
from .track import POSITION

# The variables with one value for each sample, but for those that are interpolated elsewhere.
_SERIES = [
    name
    for name, variable in VARIABLES.items()
    if not variable.dims and name not in ("total_ozone", *POSITION)
]


class _Match:
    """The observations that serve each sample: all in its interval, or else the nearest within the gap.

    Each use of an observation by a sample is a pair. The pairs are in the order of their samples.

    Attributes:
        sample: (pair,), the index of each pair's sample.
        observed: (pair, ...), each array of the series at each pair's observation, by name.
    """

    def __init__(self, series: Arrays, times: Array, options: Options) -> None:
        observation_times = series["time"]
        half_interval = options.interval // 2
        start = np.searchsorted(observation_times, times - half_interval)
        stop = np.searchsorted(observation_times, times + half_interval)
        has_some_inside = stop > start
        closest = nearest(observation_times, times)
        is_closest_near = abs(observation_times[closest] - times) <= options.cloud_gap

        # A sample's observations are consecutive. These are (sample,).
        first_observation = np.where(has_some_inside, start, closest)
        pair_count = np.where(has_some_inside, stop - start, is_closest_near)
        first_pair = pair_count.cumsum() - pair_count
        self._has_pairs = pair_count > 0
        self._first_pairs = first_pair[self._has_pairs]

        self.sample = np.repeat(np.arange(len(times)), pair_count)
        place_in_sample = np.arange(len(self.sample)) - first_pair[self.sample]
        observation = first_observation[self.sample] + place_in_sample
        self.observed = {name: values[observation] for name, values in series.items() if name != "time"}

    def _reduce(self, operation: np.ufunc, values: Array) -> Array:
        """Reduce values (pair, ...) to (sample, ...). A sample without pairs gets NaN."""
        reduced = np.full((len(self._has_pairs), *values.shape[1:]), np.nan)
        reduced[self._has_pairs] = operation.reduceat(values, self._first_pairs, dtype=float)
        return reduced

    def largest(self, values: Array) -> Array:
        """Return each sample's largest value, of values (pair, ...) that may be NaN."""
        return self._reduce(np.fmax, values)

    def mean(self, values: Array) -> Array:
        """Return each sample's mean, of values (pair, ...) that may be NaN."""
        total = self._reduce(np.add, np.nan_to_num(values))
        count = self._reduce(np.add, np.isfinite(values))
        with np.errstate(invalid="ignore"):
            return total / count

    def summary(self, name: str, values: Array) -> Array:
        """Return what stands for each sample's values (pair,) of a variable: the most layers, or the mean."""
        return self.largest(values) if name == "cloud_layers" else self.mean(values)


def _radar_moments(radar: _Match) -> Arrays:
    """Average the reflectivity (dBZ) as power, and weight the velocity with that power."""
    power = np.nan_to_num(10 ** (radar.observed["radar_reflectivity"].astype(float) / 10))
    velocity = radar.observed["doppler_velocity"]
    mean_power = radar.mean(power)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Power without a velocity must be missing from the weights too.
        weight = np.where(np.isfinite(velocity), power, np.nan)
        return {
            "radar_reflectivity": np.where(mean_power > 0, 10 * np.log10(mean_power), np.nan),
            "doppler_velocity": radar.mean(power * velocity) / radar.mean(weight),
        }


def _add_less_trusted(merged: Arrays, addition: Arrays) -> None:
    """Fill the gaps in `merged` from `addition`. Of two numbers of layers, the larger holds."""
    for name, values in addition.items():
        earlier = merged.get(name, values)
        if name == "cloud_layers":
            merged[name] = np.fmax(earlier, values)
        else:
            merged[name] = np.where(np.isnan(earlier), values, earlier)


def _above_instrument(loaded: Loaded, ground: float) -> Loaded:
    """Make the cloud heights that count from sea level count from the site's altitude `ground` (m)."""
    piece, arrays = loaded
    lowered = {name: to_layout(name, arrays[name] - ground) for name in piece.above_sea if name in arrays}
    return Loaded(piece, arrays | lowered)


def collocate_series(
    by_instrument: Mapping[str, Sequence[Loaded]], times: Array, ground: float, options: Options
) -> tuple[Arrays, Arrays]:
    """Return the variables at `times` (sample,), and by instrument the samples that it served.

    The most trusted instrument comes first. `ground` is the site's altitude in m.
    """
    merged: Arrays = {}
    served = {instrument: np.zeros(len(times), bool) for instrument in by_instrument}

    def matched(instrument: str, pieces: Sequence[Loaded], names: Sequence[str]) -> _Match | None:
        """Match some variables of an instrument, if it has the first, and note the samples that it serves."""
        series = join(pieces, names, options.cloud_gap)
        if not series:
            return None
        match = _Match(series, times, options)
        served[instrument] |= match.largest(match.observed["usable"]) > 0
        return match

    for instrument, pieces in by_instrument.items():
        lowered = [_above_instrument(loaded, ground) for loaded in pieces]
        frequencies = frequencies_in(name for loaded in lowered for name in loaded.arrays)
        for name in _SERIES + [channel_name(frequency) for frequency in frequencies]:
            match = matched(instrument, lowered, [name])
            if match:
                _add_less_trusted(merged, {name: match.summary(name, match.observed[name])})
        radar = matched(instrument, lowered, ["radar_reflectivity", "doppler_velocity"])
        if radar:
            _add_less_trusted(merged, _radar_moments(radar))

    # A radar's echoes come last, since the cloud base from all the instruments says which echo is the cloud.
    for instrument, pieces in by_instrument.items():
        echoes = matched(instrument, pieces, ["echo_base", "echo_top"])
        if echoes:
            cloud_base = merged.get("cloud_base_height", np.full(len(times), np.nan))[echoes.sample]
            layers = layers_from(cloud_base, echoes.observed["echo_base"], echoes.observed["echo_top"])
            _add_less_trusted(merged, {name: echoes.summary(name, values) for name, values in layers.items()})
    return merged, served
