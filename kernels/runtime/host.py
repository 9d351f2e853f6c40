"""What the back ends share whose arrays are NumPy's. The protocol `Backend` describes each method."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ..arrays import Argument, Array, BackendArray, Launched
from .arguments import conform, map_leaves
from .core import Launcher


class HostBackend(Launcher):
    """A back end that keeps its arrays in the host's memory, so that nothing needs to be copied."""

    name: str
    _joined_type: type = np.float32

    def describe(self) -> str:
        return self.name

    def resident(self, table: Argument) -> Argument:
        return table

    def fetch(self, arrays: Argument) -> Argument:
        return arrays

    def take(self, array: BackendArray, rows: BackendArray) -> BackendArray:
        return array[rows]

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        return step(), 1

    def turn(self) -> AbstractContextManager[None]:
        return nullcontext()

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Array:
        return np.full(shape, value, dtype)

    def join(self, *columns: BackendArray) -> Array:
        return np.concatenate(self.fetch(columns), axis=1, dtype=self._joined_type)

    def repeat(self, array: BackendArray, times: int) -> Array:
        return np.repeat(self.fetch(array), times, axis=0)


class CompiledHostBackend(HostBackend):
    """A back end that compiles the kernels themselves for the CPU."""

    batch_bytes = 1 << 26  # a smaller batch spends more of its time in Python

    def upload(self, arrays: Argument, precision: type = np.float32) -> Argument:
        return map_leaves(conform, arrays, precision)
