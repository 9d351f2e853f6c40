"""Two products, or a product and a reference variable, matched in time."""

import itertools
import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from ..archive.layout import conversion_for, to_layout
from ..errors import InputError, SettingsError, suggest
from ..kernels.arrays import Array
from .pairing import Pairing, choose
from .reading import (
    Store,
    element_dims,
    element_labels,
    flag_codes,
    is_product,
    main_variables,
    open_product,
    open_store,
    origin_of,
)

# The attributes that are not compared as they stand. The first two are compared entry by entry.
_UNCOMPARED = ("settings", "assumptions", "title", "source", "history")
# How an archive's name for a reference begins. If it has several for one variable, the last is taken.
_REFERENCE_PREFIXES = ("reference_liquid_", "reference_", "true_")
_KEPT_PAIRS = 1 << 19  # the most that stay in memory, of each variable
_STATUS_CODES = 256  # a status is stored in one byte
_TableRow = dict[str, float | str]  # by column


@dataclass(frozen=True)
class Comparison:
    """How a product agrees with another, or with a reference. The bias is the first less the second."""

    table: pd.DataFrame  # by variable: pairs, bias, rms, correlation, units
    differences: dict[str, tuple[object, object]]  # the settings, assumptions and tables that differ
    status_changes: dict[tuple[str, str], int]  # how many samples have each pair of different statuses
    pairs: Mapping[str, Array] = field(repr=False)  # by variable: (2, pair)
    labels: tuple[str, str]  # the names of the first and the second

    def __str__(self) -> str:
        lines = [
            f"{self.labels[0]} less {self.labels[1]}:",
            self.table.to_string(float_format="{:.4g}".format),
        ]
        for (first, second), count in self.status_changes.items():
            lines.append(f"  status {first} against {second}: {count:,} samples")
        for name, (first_value, second_value) in self.differences.items():
            lines.append(f"  {name} differs: {first_value} against {second_value}")
        return "\n".join(lines)


def _finite_pairs(block: Array) -> Array:
    """Return those pairs (2, pair) of a block (2, ...) in which both values are finite."""
    return block[:, np.isfinite(block).all(axis=0)]


class _PairReader:
    """Reads a variable beside its partner, in the variable's units, as often as it is asked to.

    With a `phase_code`, the first's samples of any other phase become NaN.
    """

    def __init__(
        self,
        pairing: Pairing,
        *,
        name: str,
        partner: str,
        sample_dims: Sequence[Hashable],
        phase_code: int | None,
    ) -> None:
        first, second = pairing.narrowed(name, partner, sample_dims)
        self.units = first[name].attrs.get("units", "1")
        self._element_dims = element_dims(first, name)
        self.element_labels = element_labels(first[name], self._element_dims) if self._element_dims else []
        self._pairing = pairing
        self._partner = partner
        self._phase_code = phase_code
        self._conversion = conversion_for(
            partner, second[partner].attrs.get("units"), pairing.origin, self.units
        )
        self._first_variables = [first.variables[name]]
        if phase_code is not None:
            self._first_variables.append(first.variables["phase"])
        self._second_variable = second.variables[partner]

    def blocks(self) -> Iterator[Array]:
        """Yield arrays (2, pair, element), in which the first's values come before the second's."""
        for arrays in self._pairing.blocks(self._first_variables, self._second_variable, self._element_dims):
            if self._phase_code is None:
                first_values, second_values = arrays
            else:
                first_values, phase, second_values = arrays
                first_values = np.where(phase == self._phase_code, first_values, np.nan)
            yield np.array([first_values, to_layout(self._partner, second_values, self._conversion)])


class _Pairs(Mapping[str, Array]):
    """The pairs (2, pair) of each variable. More than _KEPT_PAIRS are read again when they are asked for."""

    def __init__(self) -> None:
        self.kept: dict[str, Array] = {}  # all the pairs, or else an even selection for pictures
        self.readers: dict[str, _PairReader] = {}  # of the variables whose pairs are not all kept

    def __getitem__(self, name: str) -> Array:
        if name not in self.readers:
            return self.kept[name]
        return np.concatenate([_finite_pairs(block) for block in self.readers[name].blocks()], axis=1)

    def __iter__(self) -> Iterator[str]:
        return iter(self.kept)

    def __len__(self) -> int:
        return len(self.kept)


class _Scores:
    """The running sums for three scores of the pairs (x, y):

        bias = mean(x) - mean(y)
        rms = sqrt(mean((x - y)**2)), which includes the bias
        correlation = cov(x, y) / sqrt(var(x) var(y)), with cov(x, y) = mean(x y) - mean(x) mean(y).

    The sums are taken about the first pair, so that no large terms cancel in the covariance.
    """

    def __init__(self) -> None:
        self._count = 0
        self._first_pair = np.zeros(2)
        self._sums = np.zeros(2)  # of x and y, less the first pair
        self._products = np.zeros((2, 2))  # the sums of their products
        self._squared_differences = 0.0  # the sum of (x - y)**2

    def add(self, pairs: Array) -> None:
        """Take in finite pairs (2, pair)."""
        if not pairs.size:
            return
        if not self._count:
            self._first_pair = pairs[:, 0].astype(float)
        shifted = pairs - self._first_pair[:, None]
        self._count += pairs.shape[1]
        self._sums += shifted.sum(axis=1)
        self._products += shifted @ shifted.T
        self._squared_differences += ((pairs[0].astype(float) - pairs[1]) ** 2).sum()

    def table_row(self, units: str) -> _TableRow:
        """Return the scores. Without pairs they are NaN, and so is the correlation with a constant."""
        bias = rms = correlation = np.nan
        if self._count:
            shifted_means = self._sums / self._count
            first_mean, second_mean = shifted_means + self._first_pair
            bias = first_mean - second_mean
            rms = np.sqrt(self._squared_differences / self._count)
            covariance = self._products / self._count - np.outer(shifted_means, shifted_means)
            product_of_variances = covariance[0, 0] * covariance[1, 1]
            if product_of_variances > 0:
                correlation = covariance[0, 1] / np.sqrt(product_of_variances)
        return {"pairs": self._count, "bias": bias, "rms": rms, "correlation": correlation, "units": units}


def _score(name: str, reader: _PairReader, pairs: _Pairs) -> dict[str, _TableRow]:
    """Return a variable's rows of the table: one for all its elements together, and one for each.

    Its pairs are added to `pairs`.
    """
    overall = _Scores()
    by_element = {label: _Scores() for label in reader.element_labels}
    kept = np.empty((2, 0), np.float32)
    stride = 1  # one pair in so many is kept
    for block in reader.blocks():
        finite = _finite_pairs(block)
        overall.add(finite)
        for element, label in enumerate(reader.element_labels):
            by_element[label].add(_finite_pairs(block[..., element]))
        kept = np.concatenate([kept, finite[:, ::stride]], axis=1)
        if kept.shape[1] > _KEPT_PAIRS:
            kept = kept[:, ::2]
            stride *= 2
            pairs.readers[name] = reader
    pairs.kept[name] = kept

    rows = {name: overall.table_row(reader.units)}
    for label, scores in by_element.items():
        rows[f"{name}{label}"] = scores.table_row(reader.units)
    return rows


def _recipe(product: xr.Dataset) -> dict[str, object]:
    """Return how a product was made: its settings, its assumptions, and attributes such as its tables."""
    recipe = json.loads(product.attrs.get("settings", "{}"))
    for name, value in json.loads(product.attrs.get("assumptions", "{}")).items():
        recipe[f"assumed {name}"] = value
    for name, value in product.attrs.items():
        if name not in _UNCOMPARED:
            recipe[name] = value
    return recipe


def _recipe_differences(first: xr.Dataset, second: xr.Dataset) -> dict[str, tuple[object, object]]:
    """Return both values of whatever differs in how two products were made. One that is absent is None."""
    first_recipe = _recipe(first)
    second_recipe = _recipe(second)
    return {
        name: (first_recipe.get(name), second_recipe.get(name))
        for name in first_recipe | second_recipe
        if first_recipe.get(name) != second_recipe.get(name)
    }


def _partners(
    first: xr.Dataset,
    second: xr.Dataset,
    *,
    origin: str,
    variables: Sequence[str] | None,
    reference: str | None,
) -> dict[str, str]:
    """Return the name of the second's variable, for each of the first's that is to be compared."""
    names = main_variables(first, variables)
    if reference:
        if reference not in second.variables:
            raise InputError(
                f"{origin} has no '{reference}'. {suggest(reference, map(str, second.data_vars))}"
            )
        # By default the variable is the one with the longest name in which the reference's name ends.
        candidates = names if variables else [name for name in map(str, first) if reference.endswith(name)]
        if not candidates:
            raise SettingsError(f"Say which variable to compare with '{reference}': add --variable NAME.")
        return {max(candidates, key=len): reference}

    prefixes = ("",) if is_product(second) else _REFERENCE_PREFIXES
    partners = {name: prefix + name for name in names for prefix in prefixes if prefix + name in second}
    if not partners:
        raise InputError(
            f"{origin} has nothing like {', '.join(names)}. Choose with --variable and --reference."
        )
    return partners


def _status_changes(pairing: Pairing, sample_dims: Sequence[Hashable]) -> dict[tuple[str, str], int]:
    """Count the paired samples of two products whose statuses differ, by the first's and the second's."""
    first, second = pairing.narrowed("status", "status", sample_dims)
    counts = np.zeros((_STATUS_CODES, _STATUS_CODES), int)  # (the first's code, the second's)
    for first_codes, second_codes in pairing.blocks([first.variables["status"]], second.variables["status"]):
        cells = _STATUS_CODES * first_codes.astype(int) + second_codes
        counts += np.bincount(cells.ravel(), minlength=counts.size).reshape(counts.shape)

    first_code_of = flag_codes(first["status"])
    second_code_of = flag_codes(second["status"])
    changes = {}
    for first_status, second_status in itertools.product(first_code_of, second_code_of):
        count = int(counts[first_code_of[first_status], second_code_of[second_status]])
        if count and first_status != second_status:
            changes[first_status, second_status] = count
    return changes


def _chosen_part(dataset: xr.Dataset, at: Mapping[str, object], origin: str) -> xr.Dataset:
    """Return a dataset at the user's chosen elements. If a single sample is left, it becomes one row."""
    dataset = choose(dataset, at, origin)
    first_variable = next(iter(dataset.values()))
    return dataset if first_variable.ndim else dataset.expand_dims("sample")


def _phase_code(product: xr.Dataset, phase: str | None) -> int | None:
    """Return the code of the phase that the user has named, if any."""
    codes = flag_codes(product["phase"]) if "phase" in product else {}
    if not phase:
        return None
    if phase not in codes:
        raise SettingsError(f"The product has no phase '{phase}'. {suggest(phase, codes)}")
    return codes[phase]


def compare(
    product: Store,
    other: Store,
    variables: Sequence[str] | None = None,
    *,
    reference: str | None = None,
    phase: str | None = None,
    tolerance: str = "5min",
    at: Mapping[str, object] | None = None,
) -> Comparison:
    """Compare a product with `other`, which is a product too, or any store with the variable `reference`.

    `phase` keeps only the first's samples of that phase. Dimensions that both have are aligned by coordinate.
    `at`, such as {"window": 820}, chooses along others.
    """
    first = open_product(product, indexed=False)
    second = open_store(other, indexed=False)
    origin = origin_of(other)
    at = at or {}
    for dim in at:
        if dim not in first.dims and dim not in second.dims:
            raise SettingsError(f"Neither has a dimension '{dim}'. {suggest(dim, map(str, first.dims))}")
    first = _chosen_part(first, at, origin_of(product))
    second = _chosen_part(second, at, origin)
    partners = _partners(first, second, origin=origin, variables=variables, reference=reference)
    phase_code = _phase_code(first, phase)

    are_products = is_product(second)
    sample_dims = list(first["status"].dims)
    if are_products:
        sample_dims += second["status"].dims
    else:
        # A pairing reads the dimensions of the samples from `status`, so a reference stands in for it.
        any_reference = next(iter(partners.values()))
        second = second.assign(status=second[any_reference])
    pairing = Pairing(first=first, second=second, tolerance=tolerance, origin=origin)

    pairs = _Pairs()
    table_rows: dict[str, _TableRow] = {}
    for name, partner in partners.items():
        reader = _PairReader(
            pairing, name=name, partner=partner, sample_dims=sample_dims, phase_code=phase_code
        )
        table_rows |= _score(name, reader, pairs)
    return Comparison(
        table=pd.DataFrame.from_dict(table_rows, orient="index"),
        differences=_recipe_differences(first, second) if are_products else {},
        status_changes=_status_changes(pairing, sample_dims) if are_products else {},
        pairs=pairs if pairs.readers else pairs.kept,
        labels=(origin_of(product), reference or origin),
    )


def pairs_to_draw(comparison: Comparison) -> Mapping[str, Array]:
    """Return the pairs that are in memory: all of them, or an even selection from a long comparison."""
    return comparison.pairs.kept if isinstance(comparison.pairs, _Pairs) else comparison.pairs
