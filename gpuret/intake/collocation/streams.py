"""One series from an instrument's pieces, whose datastreams may share times."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ...kernels.arrays import Array
from ..pieces import Arrays, Loaded

# For these, NaN can be an observation of a clear sky.
_OF_CLOUDS = ("cloud_base_height", "cloud_top_height", "radar_reflectivity", "echo_base")


def is_usable(arrays: Arrays, name: str) -> Array:
    """(time,): where a piece's variable tells something."""
    has_value = np.isfinite(arrays[name]).sum(axis=tuple(range(1, arrays[name].ndim))) > 0
    if name not in _OF_CLOUDS:
        return has_value
    return has_value | ("echo_base" in arrays) | (arrays.get("cloud_layers", np.nan) == 0)


def _is_covered(observed: Array, times: Array, longest_step: int) -> Array:
    """Whether each time is one of the ascending `observed`, or lies in a short step between two."""
    if not len(observed):
        return np.zeros(len(times), bool)
    after = np.searchsorted(observed, times)
    later, earlier = observed[np.minimum(after, len(observed) - 1)], observed[np.maximum(after - 1, 0)]
    return (later == times) | ((earlier < times) & (times < later) & (later - earlier <= longest_step))


def _one_per_time(parts: Sequence[Arrays]) -> Arrays:
    """The first usable row of each time, or else its first."""
    joined = {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
    order = np.argsort(~joined["usable"], kind="stable")
    once = order[np.unique(joined["time"][order], return_index=True)[1]]
    return {name: values[once] for name, values in joined.items()}


def join(pieces: Sequence[Loaded], names: Sequence[str], gap: int) -> Arrays:
    """`time`, `usable` and the named variables, of the pieces that hold the first, in order of time.

    A datastream fills only the times that no better one covers, so two are never interleaved.
    """
    holding = sorted((own for own in pieces if names[0] in own.arrays), key=lambda own: own.piece.standing)
    streams = [
        _one_per_time(
            [
                {"usable": is_usable(arrays, names[0])} | {name: arrays[name] for name in ("time", *names)}
                for _, arrays in group
            ]
        )
        for _, group in groupby(holding, lambda own: own.piece.standing)
    ]
    if len(streams) < 2:
        return streams[0] if streams else {}
    observed = [own["time"][own["usable"]] for own in streams]
    kept = []
    for number, stream in enumerate(streams):
        is_displaced = np.zeros(len(stream["time"]), bool)
        for other, times in enumerate(observed):
            if other != number:  # a row without a value yields to any datastream that has one
                is_displaced |= _is_covered(times, stream["time"], 2 * gap) & (
                    (other < number) | ~stream["usable"]
                )
        kept.append({name: values[~is_displaced] for name, values in stream.items()})
    return _one_per_time(kept)
