"""Two products, or a product and a reference variable, matched in time."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..archive.layout import conversion_for, to_layout
from ..errors import InputError, SettingsError, suggest
from ..kernels.arrays import Array
from .reading import (
    Store,
    blocks,
    flag_codes,
    has_dates,
    is_product,
    main_variables,
    open_product,
    open_store,
    origin_of,
    per_sample,
)

_UNCOMPARED = ("settings", "assumptions", "title", "source", "history")


@dataclass(frozen=True)
class Comparison:
    """The bias is the first less the second."""

    table: pd.DataFrame  # by variable: pairs, bias, rms, correlation, units
    differences: dict[str, tuple[Any, Any]]  # of settings, assumptions and tables
    status_changes: dict[tuple[str, str], int]
    pairs: dict[str, Array] = field(repr=False)  # by variable: (2, pair)
    labels: tuple[str, str]

    def __str__(self) -> str:
        lines = [
            f"{self.labels[0]} less {self.labels[1]}:",
            self.table.to_string(float_format="{:.4g}".format),
        ]
        lines += [
            f"  status {first} against {second}: {count:,} samples"
            for (first, second), count in self.status_changes.items()
        ]
        lines += [
            f"  {name} differs: {first} against {second}"
            for name, (first, second) in self.differences.items()
        ]
        return "\n".join(lines)


def _flat(dataset: xr.Dataset, name: str) -> Array:
    return np.concatenate([block[name] for block in blocks(dataset, [name])])


def _match(first: xr.Dataset, second: xr.Dataset, tolerance: str, origin: str) -> tuple[Any, Any]:
    """Indices into both: element by element where they have the same samples, or else the nearest in time."""
    times = [_flat(own, "time") for own in (first, second) if has_dates(own)]
    if first["status"].shape == second["status"].shape and (
        len(times) < 2 or np.array_equal(times[0], times[1], equal_nan=True)
    ):
        return slice(None), slice(None)
    if len(times) < 2:
        raise InputError(f"{origin} has other samples, and one of the two has no dates in 'time'. Add them.")
    try:
        within = pd.Timedelta(tolerance)
    except ValueError:
        raise SettingsError(
            f"Cannot read the tolerance '{tolerance}'. Write it like 30s, 5min or 1h."
        ) from None
    theirs, where = np.unique(times[1], return_index=True)
    nearest = pd.DatetimeIndex(theirs[~np.isnat(theirs)]).get_indexer(
        pd.DatetimeIndex(times[0]), "nearest", tolerance=within
    )
    if not (found := (nearest >= 0) & ~np.isnat(times[0])).any():
        raise InputError(
            f"{origin} has no 'time' within {tolerance} of the product's. "
            "Check the periods, or widen --tolerance."
        )
    return np.flatnonzero(found), where[nearest[found]]


def _recipe(product: xr.Dataset) -> dict[str, Any]:
    assumed = {
        f"assumed {name}": own for name, own in json.loads(product.attrs.get("assumptions", "{}")).items()
    }
    return (
        json.loads(product.attrs.get("settings", "{}"))
        | assumed
        | {key: own for key, own in product.attrs.items() if key not in _UNCOMPARED}
    )


def _scores(pair: Array, units: str) -> dict[str, Any]:
    difference, count = pair[0].astype(float) - pair[1], pair.shape[1]
    bias, rms = (difference.mean(), np.sqrt(np.mean(difference**2))) if count else (np.nan, np.nan)
    correlation = np.corrcoef(pair)[0, 1] if count > 1 and np.ptp(pair, axis=1).all() else np.nan
    return {"pairs": count, "bias": bias, "rms": rms, "correlation": correlation, "units": units}


def _partners(
    first: xr.Dataset, second: xr.Dataset, origin: str, variables: Sequence[str] | None, reference: str | None
) -> dict[str, str]:
    """The second's variable for each of the first's."""
    names = main_variables(first, variables)
    if reference:
        if reference not in second.variables:
            raise InputError(
                f"{origin} has no '{reference}'. {suggest(reference, map(str, second.data_vars))}"
            )
        fitting = names if variables else [name for name in map(str, first) if reference.endswith(name)]
        if not fitting:
            raise SettingsError(f"Say which variable to compare with '{reference}': add --variable NAME.")
        return {max(fitting, key=len): reference}
    prefixes = ("",) if is_product(second) else ("reference_liquid_", "reference_", "true_")
    partners = {name: prefix + name for name in names for prefix in prefixes if prefix + name in second}
    if not partners:
        raise InputError(
            f"{origin} has nothing like {', '.join(names)}. Choose with --variable and --reference."
        )
    return partners


def compare(
    product: Store,
    other: Store,
    variables: Sequence[str] | None = None,
    *,
    reference: str | None = None,
    phase: str | None = None,
    tolerance: str = "5min",
) -> Comparison:
    """`other` is a product, or any store with the variable `reference`. `phase` keeps only such samples."""
    first, second, origin = open_product(product), open_store(other), origin_of(other)
    partners = _partners(first, second, origin, variables, reference)
    second = second if is_product(second) else second.assign(status=second[next(iter(partners.values()))])
    ours, theirs = _match(first, second, tolerance, origin)
    kept: Any = True
    if phase:
        if phase not in (codes := flag_codes(first["phase"]) if "phase" in first else {}):
            raise SettingsError(f"The product has no phase '{phase}'. {suggest(phase, codes)}")
        kept = _flat(first, "phase")[ours] == codes[phase]
    pairs, scores = {}, {}
    for name, partner in partners.items():
        units = first[name].attrs.get("units", "1")
        change = conversion_for(partner, per_sample(second, partner).attrs.get("units"), origin, units)
        pair = np.array(
            [_flat(first, name)[ours], to_layout(partner, _flat(second, partner)[theirs], change)]
        )
        pairs[name] = pair[:, np.isfinite(pair).all(axis=0) & kept]
        scores[name] = _scores(pairs[name], units)
    differences, changes = {}, {}
    if is_product(second):
        a, b = _recipe(first), _recipe(second)
        differences = {key: (a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key)}
        statuses = [
            _flat(own, "status")[which].astype(int) for own, which in ((first, ours), (second, theirs))
        ]
        words = [{code: word for word, code in flag_codes(own["status"]).items()} for own in (first, second)]
        for both, count in zip(*np.unique(statuses[0] * 256 + statuses[1], return_counts=True), strict=True):
            if (change_of := (words[0][both // 256], words[1][both % 256]))[0] != change_of[1]:
                changes[change_of] = int(count)
    return Comparison(
        pd.DataFrame.from_dict(scores, "index"),
        differences,
        changes,
        pairs,
        (origin_of(product), reference or origin),
    )
