"""Whether a back end's results are NumPy's, but for rounding."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array, BackendArray, Launched
from ..kernels.runtime.arguments import map_leaves
from ..kernels.runtime.core import Kernel, Launcher
from .backends import Backend, NumpyBackend

# Of a difference relative to the largest value of its kind, by the kernel's precision.
TOLERANCE: dict[type, float] = {np.float32: 2e-3, np.float64: 1e-5}
# Relative changes of the inputs that stand for rounding: of a few operations, and after cancellation.
_NUDGES = (1e-6, -1e-6, 1e-5, -1e-5, 3e-5, -3e-5)
# Of a large result from a run's own samples: at opaque wavenumbers some slopes are mere cancellation.
_SPARED = 5e-4


def _flat(results: Any) -> list[Array]:
    return [leaf for part in results for leaf in _flat(part)] if isinstance(results, tuple) else [results]


def _scale(reference: Array) -> Array:
    """The largest finite magnitude along the first axis."""
    size = abs(np.where(np.isfinite(reference), reference, 0)).max(axis=0, initial=0)
    # A quantity that is zero but for rounding is judged by its neighbours.
    floor = 1e-2 * size.max(axis=-1, keepdims=True, initial=0) if size.ndim else 0
    return np.maximum(size, np.minimum(floor, 1e-2)) + 1e-300


def _distance(values: Array, references: list[Array]) -> Array:
    """Of each value from the range of its references; infinite for a NaN that none of them has."""
    stack = np.array(references, float)
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(np.fmin.reduce(stack) - values, values - np.fmax.reduce(stack)).clip(0)
    is_among = ((stack == values) | (np.isnan(stack) & np.isnan(values))).any(axis=0)
    return np.where(is_among, 0, np.where(np.isnan(beyond), np.inf, beyond))


def relative_difference(values: Array, *references: Array, spared: float = 0) -> float:
    """The largest, against the first reference's scale. Infinite if shapes, NaNs or integers differ.

    `spared` is the share of the elements that may be further off.
    """
    if values.shape != references[0].shape:
        return np.inf
    distance = _distance(values, list(references))
    if values.dtype.kind in "iu":
        return np.inf if distance.any() else 0.0
    relative = np.sort(distance / _scale(references[0]), axis=None)
    return float(relative[: len(relative) - int(spared * len(relative))].max(initial=0))


def _worst(results: Any, references: list[Any], spared: float = 0) -> float:
    arrays = zip(_flat(results), *map(_flat, references), strict=True)
    return max(relative_difference(*own, spared=spared) for own in arrays)


def difference(backend: Backend, kernel: Kernel, inputs: tuple[Any, ...]) -> float:
    """Of one launch from its twin, on host inputs, which stay as they are."""
    results = backend.fetch(backend.launch(kernel, map_leaves(np.copy, inputs)))
    return _worst(results, [NumpyBackend().launch(kernel, inputs)])


def _nudge(leaf: Any, size: float, pattern: int) -> Any:
    """Equal numbers stay equal and whole ones whole, since kernels keep bounds and codes as floats."""
    if (values := np.asarray(leaf)).dtype.kind != "f":
        return leaf
    with np.errstate(all="ignore"):
        scrambled = values.astype(np.float32).view(np.uint32) * np.uint32(0x9E3779B1) >> np.uint32(
            16 + pattern
        )
        return np.where(values == np.round(values), values, values * (1 + size * (2.0 * (scrambled & 1) - 1)))


def nudged(inputs: Any) -> Iterator[Any]:
    """Copies that differ as by rounding, in opposite pairs, so as to fall on both sides of a threshold."""
    return (map_leaves(_nudge, inputs, size, place // 2) for place, size in enumerate(_NUDGES))


def unexplained_rows(
    results: Array, reference: Callable[[Any], Array], inputs: Any, allowed: Callable[[Array], Array]
) -> Array:
    """The rows that are further than is `allowed` from all that `reference` gives for rounded inputs."""
    references, others = [reference(inputs)], nudged(inputs)
    while True:
        is_off: Any = (_distance(results, references) > allowed(np.fmax.reduce(np.abs(references)))).any(
            axis=1
        )
        if not is_off.any() or (other := next(others, None)) is None:
            return is_off
        references.append(reference(other))


class Finding(NamedTuple):
    kernel: str
    difference: float  # as a multiple of the tolerance

    @property
    def is_fault(self) -> bool:
        """On samples as they come, cancellation takes sound kernels up to the tolerance itself."""
        return self.difference > 3


class Witness(Launcher):
    """A back end that does another's work, and gives NumPy the same inputs at each step."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self.findings = backend, list[Finding]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def launch(self, kernel: Kernel, given: tuple[Any, ...]) -> Any:
        copies = kernel.conformed(map_leaves(np.copy, self._backend.fetch(given)))
        results = self._backend.launch(kernel, given)
        self._note(
            kernel.name,
            results,
            lambda *inputs: NumpyBackend().launch(kernel, inputs),
            copies,
            kernel.precision,
        )
        return results

    def join(self, *columns: BackendArray) -> BackendArray:
        joined = self._backend.join(*columns)
        self._note("join_columns", joined, NumpyBackend().join, self._backend.fetch(columns), np.float32)
        return joined

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        return step(), 1

    def _note(self, name: str, results: Any, twin: Callable[..., Any], given: Any, precision: type) -> None:
        if any(own.is_fault for own in self.findings):
            return  # later kernels get nonsense, which their twins need not survive
        results, references = self._backend.fetch(results), [twin(*given)]
        if _worst(results, references, _SPARED) > TOLERANCE[precision]:
            references += [twin(*own) for own in nudged(given)]
        self.findings.append(Finding(name, _worst(results, references, _SPARED) / TOLERANCE[precision]))
