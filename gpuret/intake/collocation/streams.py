"""One series from an instrument's pieces, whose datastreams may share times.

A series holds arrays along one axis of time: `time` itself in ns, the mask `usable`, and some variables.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ...kernels.arrays import Array
from ..pieces import Arrays, Loaded

# For these, NaN can be an observation of a clear sky.
_CLOUD_VARIABLES = ("cloud_base_height", "cloud_top_height", "radar_reflectivity", "echo_base")


def is_usable(arrays: Arrays, name: str) -> Array:
    """Find the times (time,) at which a piece's variable tells something: a value, or a clear sky."""
    further_axes = tuple(range(1, arrays[name].ndim))
    has_value = np.asarray(np.isfinite(arrays[name]).any(axis=further_axes))
    if name not in _CLOUD_VARIABLES:
        return has_value
    is_radar = "echo_base" in arrays  # whose lack of an echo is an observation
    is_clear = arrays.get("cloud_layers", np.nan) == 0
    return has_value | is_radar | is_clear


def _is_covered(observed: Array, times: Array, longest_step: int) -> Array:
    """Find the times that are one of the ascending `observed`, or lie in a short step between two."""
    if not len(observed):
        return np.zeros(len(times), bool)
    after = np.searchsorted(observed, times)
    later = observed[np.minimum(after, len(observed) - 1)]
    earlier = observed[np.maximum(after - 1, 0)]
    is_between = (earlier < times) & (times < later)
    return (later == times) | (is_between & (later - earlier <= longest_step))


def _one_per_time(parts: Sequence[Arrays]) -> Arrays:
    """Join some series in order of time, with the first usable row of each time, or else its first."""
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    usable_first = np.argsort(~joined["usable"], kind="stable")
    _, first_of_time = np.unique(joined["time"][usable_first], return_index=True)
    rows = usable_first[first_of_time]
    return {name: values[rows] for name, values in joined.items()}


def _series_of(arrays: Arrays, names: Sequence[str]) -> Arrays:
    """Return some of a piece's variables as a series, which is usable where the first of them is."""
    return {"usable": is_usable(arrays, names[0])} | {name: arrays[name] for name in ("time", *names)}


def _without_displaced(streams: Sequence[Arrays], longest_step: int) -> list[Arrays]:
    """Take from each datastream's series, the best first, the rows that yield to another.

    A row yields where a better datastream covers its time. One without a value yields to a worse one too.
    """
    usable_times = [stream["time"][stream["usable"]] for stream in streams]
    remainders = []
    for number, stream in enumerate(streams):
        is_displaced = np.zeros(len(stream["time"]), bool)
        for other_number, other_times in enumerate(usable_times):
            if other_number == number:
                continue
            is_covered = _is_covered(observed=other_times, times=stream["time"], longest_step=longest_step)
            is_other_better = other_number < number
            is_displaced |= is_covered & (is_other_better | ~stream["usable"])
        remainders.append({name: values[~is_displaced] for name, values in stream.items()})
    return remainders


def join(pieces: Sequence[Loaded], names: Sequence[str], gap: int) -> Arrays:
    """Return the series of the named variables from the pieces that hold the first, or nothing if none does.

    A datastream fills only the times that no better one covers, so two are never interleaved. An observation
    reaches as far as `gap` (ns), so a datastream covers its steps of up to twice that.
    """
    holding = [loaded for loaded in pieces if names[0] in loaded.arrays]
    if not holding:
        return {}
    holding.sort(key=lambda loaded: loaded.piece.standing)
    streams = [
        _one_per_time([_series_of(loaded.arrays, names) for loaded in of_one_stream])
        for _, of_one_stream in groupby(holding, key=lambda loaded: loaded.piece.standing)
    ]
    if len(streams) == 1:
        return streams[0]
    return _one_per_time(_without_displaced(streams, longest_step=2 * gap))
