"""From blocks of solved draws to their statistics, in memory that does not grow with the number of draws."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.maths.records import Moment
from ..kernels.maths.statistics import add_counts, add_moments, ensemble_quantiles
from .products import QUANTILES, StudyProducts


class Block(NamedTuple):
    """Some of the draws of each sample, solved."""

    results: BackendArray  # (sample, draw, column)
    counts_for_quantiles: bool


class Statistics(NamedTuple):
    """Each sample's statistics. All but the counts of the statuses are over the draws that are ok."""

    by_suffix: dict[str, Array]  # each (sample, varied column, ...), by the ending of its products' names
    counts: dict[str, Array]  # each (sample, code), by the flag's name


def summarise(
    backend: Backend, blocks: Iterable[Block], samples: int, study: StudyProducts, in_full: bool
) -> Statistics:
    """Return the mean and the standard deviation; and, if `in_full`, the quantiles and the flags' counts."""
    columns = backend.resident(study.varied_columns)
    moments = backend.full((samples, len(columns), Moment.width), 0)
    flags = study.flags if in_full else {}
    counts = {name: backend.full((samples, len(flag.codes)), 0, np.int32) for name, flag in flags.items()}
    kept_draws: list[BackendArray] = []
    for block in blocks:
        moments = backend.run(add_moments, ensemble=block.results, columns=columns, so_far=moments)
        for name, flag in flags.items():
            counts[name] = backend.run(
                add_counts, ensemble=block.results, column=flag.column, so_far=counts[name]
            )
        if in_full and block.counts_for_quantiles:
            result_width = block.results.shape[2]
            kept_draws.append(block.results.reshape(samples, -1))

    by_suffix = {}
    if in_full:
        ensemble = backend.join(*kept_draws).reshape(samples, -1, result_width)
        by_suffix["quantile"] = backend.fetch(
            backend.run(ensemble_quantiles, ensemble=ensemble, columns=columns, levels=QUANTILES)
        )
    fetched_moments = backend.fetch(moments)
    count = fetched_moments[..., Moment.count]
    squares = fetched_moments[..., Moment.squares]
    by_suffix["mean"] = np.where(count > 0, fetched_moments[..., Moment.mean], np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_suffix["std"] = np.where(count > 1, np.sqrt(abs(squares) / (count - 1)), np.nan)
    fetched_counts = backend.fetch(tuple(counts.values()))
    return Statistics(by_suffix=by_suffix, counts=dict(zip(counts, fetched_counts, strict=True)))


def merge_groups(parts: Sequence[Statistics], groups: Sequence[Array]) -> Statistics:
    """Return in the samples' order the statistics of groups of samples. `groups` holds each one's rows."""
    order = np.concatenate(groups).argsort()

    def merged(arrays_by_group: list[dict[str, Array]]) -> dict[str, Array]:
        names = arrays_by_group[0]
        return {name: np.concatenate([arrays[name] for arrays in arrays_by_group])[order] for name in names}

    return Statistics(
        by_suffix=merged([part.by_suffix for part in parts]), counts=merged([part.counts for part in parts])
    )
