"""Whether a back end's results are NumPy's, but for rounding."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Argument, Array, BackendArray, Launched
from ..kernels.runtime.arguments import map_leaves
from ..kernels.runtime.core import Inputs, Kernel, Launcher
from .backends import Backend, NumpyBackend

# By a kernel's precision: the difference that is allowed, relative to the largest value of its kind.
TOLERANCE: dict[type, float] = {np.float32: 2e-3, np.float64: 1e-5}
# Relative changes of the inputs that stand for rounding: of a few operations, and after cancellation.
_NUDGES = (1e-6, -1e-6, 1e-5, -1e-5, 3e-5, -3e-5)
# The share of a large result that may be off on a run's own samples. At opaque wavenumbers, some
# derivatives are nothing but cancellation.
_SPARED = 5e-4
_HASH_MULTIPLIER = np.uint32(0x9E3779B1)  # near 2^32 over the golden ratio, which mixes the bits well


def _flat(results: Argument) -> list[Array]:
    """Return the arrays of a launch's results."""
    return [leaf for part in results for leaf in _flat(part)] if isinstance(results, tuple) else [results]


def _scale(reference: Array) -> Array:
    """Return each quantity's size: its largest finite magnitude along the first axis."""
    size = abs(np.where(np.isfinite(reference), reference, 0)).max(axis=0, initial=0)
    # A quantity that is zero but for rounding is judged by its neighbours.
    floor = 1e-2 * size.max(axis=-1, keepdims=True, initial=0) if size.ndim else 0
    return np.maximum(size, np.minimum(floor, 1e-2)) + 1e-300


def _distance(values: Array, references: list[Array]) -> Array:
    """Return how far each value lies outside its references' range. A NaN that none has is infinitely far."""
    stack = np.array(references, float)
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(np.fmin.reduce(stack) - values, values - np.fmax.reduce(stack)).clip(0)
    is_among = ((stack == values) | (np.isnan(stack) & np.isnan(values))).any(axis=0)
    return np.where(is_among, 0, np.where(np.isnan(beyond), np.inf, beyond))


def relative_difference(values: Array, *references: Array, spared: float = 0) -> float:
    """Return the largest difference, relative to the first reference's scale.

    It is infinite if shapes, NaNs or integers differ. `spared` is the share of the elements that may be
    further off.
    """
    if values.shape != references[0].shape:
        return np.inf
    distance = _distance(values, list(references))
    if values.dtype.kind in "iu":
        return np.inf if distance.any() else 0.0
    relative = np.sort(distance / _scale(references[0]), axis=None)
    counted = len(relative) - int(spared * len(relative))
    return float(relative[:counted].max(initial=0))


def _worst(results: Argument, references: list[Argument], spared: float = 0) -> float:
    """Return the largest relative difference among all of a launch's results."""
    side_by_side = zip(_flat(results), *map(_flat, references), strict=True)
    return max(relative_difference(result, *expected, spared=spared) for result, *expected in side_by_side)


def difference(backend: Backend, kernel: Kernel, inputs: Inputs) -> float:
    """Return the relative difference of one launch from its twin. The host inputs stay as they are."""
    results = backend.fetch(backend.launch(kernel, map_leaves(np.copy, inputs)))
    return _worst(results, [NumpyBackend().launch(kernel, inputs)])


def _nudge(leaf: Argument, size: float, pattern: int) -> Argument:
    """Move each number up or down by the share `size`, as one bit of a hash of the number decides.

    Equal numbers stay equal and whole ones whole, since kernels keep bounds and codes as floats.
    """
    values = np.asarray(leaf)
    if values.dtype.kind != "f":
        return leaf
    with np.errstate(all="ignore"):
        hashed = values.astype(np.float32).view(np.uint32) * _HASH_MULTIPLIER
        sign = 2.0 * (hashed >> np.uint32(16 + pattern) & 1) - 1
        return np.where(values == np.round(values), values, values * (1 + size * sign))


def nudged(inputs: Inputs) -> Iterator[Inputs]:
    """Yield copies that differ as by rounding. They come in opposite pairs, to straddle any threshold."""
    return (map_leaves(_nudge, inputs, size, place // 2) for place, size in enumerate(_NUDGES))


def unexplained_rows(
    results: Array, reference: Callable[[Inputs], Array], inputs: Inputs, allowed: Callable[[Array], Array]
) -> Array:
    """Mark the rows that are further than is `allowed` from all that `reference` gives for rounded inputs."""
    references = []
    for version in chain([inputs], nudged(inputs)):
        references.append(reference(version))
        allowance = allowed(np.fmax.reduce(np.abs(references)))
        is_off = np.asarray((_distance(results, references) > allowance).any(axis=1))
        if not is_off.any():
            break
    return is_off


class Finding(NamedTuple):
    """How far one launch was from its twin."""

    kernel: str
    difference: float  # as a multiple of the tolerance

    @property
    def is_fault(self) -> bool:
        """On samples as they come, cancellation takes sound kernels up to the tolerance itself."""
        return self.difference > 3


class Witness(Launcher):
    """A back end that does another's work, and gives NumPy the same inputs at each step."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.findings: list[Finding] = []

    def __getattr__(self, name: str) -> object:
        return getattr(self._backend, name)

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        # The copies are taken first, since the kernel may update its inputs.
        copies = kernel.conformed(map_leaves(np.copy, self._backend.fetch(given)))
        results = self._backend.launch(kernel, given)
        self._note(kernel.name, results, partial(NumpyBackend().launch, kernel), copies, kernel.precision)
        return results

    def join(self, *columns: BackendArray) -> BackendArray:
        joined = self._backend.join(*columns)
        self._note("join_columns", joined, np.hstack, self._backend.fetch(columns), np.float32)
        return joined

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        return step(), 1

    def _note(
        self,
        name: str,
        results: Argument,
        twin: Callable[[Inputs], Argument],
        inputs: Inputs,
        precision: type,
    ) -> None:
        if any(finding.is_fault for finding in self.findings):
            return  # later kernels get nonsense, which their twins need not survive
        results = self._backend.fetch(results)
        references = [twin(inputs)]
        if _worst(results, references, _SPARED) > TOLERANCE[precision]:
            references += [twin(version) for version in nudged(inputs)]
        self.findings.append(Finding(name, _worst(results, references, _SPARED) / TOLERANCE[precision]))
