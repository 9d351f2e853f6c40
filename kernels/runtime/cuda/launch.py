"""Run kernels on a GPU. Importing this module touches no device."""

import math
import weakref
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from itertools import repeat
from typing import Any

import numpy as np

from ...arrays import BackendArray, Launched
from ..columns import MOST_PIECES, join_columns
from ..core import Call, Kernel, Launcher, Output, kernel_type, map_leaves
from .array import DeviceArray, dense_layout
from .code import CudaCode
from .memory import BATCHES_AT_ONCE, CupyMemory
from .simulator import SimulatedCode, SimulatedMemory

_SCRATCH_BYTES = 1 << 30  # a kernel that would need more is launched in parts
_LARGEST_LOCAL_SCRATCH = 128  # elements


class CudaBackend(Launcher):
    """Arrays stay on the device from `upload` or `run` until `fetch`."""

    name = "cuda"

    def __init__(self, memory: CupyMemory | SimulatedMemory, code: CudaCode | SimulatedCode) -> None:
        self.memory, self.code = memory, code
        self.batch_bytes = memory.free_bytes() // (BATCHES_AT_ONCE + 1)  # one share for the pool's waste
        self._tables: dict[int, DeviceArray] = {}

    def describe(self) -> str:
        return f"cuda ({self.code.device_name})"

    def turn(self) -> AbstractContextManager[None]:
        return self.memory.turn()

    def resident(self, table: Any) -> Any:
        """The device copy of a float32 table, made once and freed with the host's arrays."""
        return map_leaves(self._resident_array, table)

    def upload(self, arrays: Any, precision: type = np.float32) -> Any:
        return map_leaves(self._to_device, arrays, precision)

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> DeviceArray:
        return self.memory.full(shape, value, dtype)

    def join(self, *columns: BackendArray) -> DeviceArray:
        if len(columns) > MOST_PIECES:
            groups = range(0, len(columns), MOST_PIECES)
            return self.join(*(self.join(*columns[first : first + MOST_PIECES]) for first in groups))
        pieces = [self._as_type(column, np.float32) for column in columns]
        return self.run(join_columns, (*pieces, *[pieces[0][:, :0]] * (MOST_PIECES - len(pieces))))

    def repeat(self, array: BackendArray, times: int) -> DeviceArray:
        return self.memory.repeat(self._placed(array), times)

    def take(self, array: BackendArray, rows: BackendArray) -> DeviceArray:
        return self.memory.take(self._placed(array), self.upload(rows))

    def fetch(self, arrays: Any) -> Any:
        download = self.memory.start_download
        copies = map_leaves(lambda leaf: download(leaf) if isinstance(leaf, DeviceArray) else leaf, arrays)
        self.memory.synchronize()
        return map_leaves(np.array, copies)  # out of pinned memory, which is scarce

    def launch(self, kernel: Kernel, given: tuple[Any, ...]) -> Any:
        leaves: list[Any] = []
        inputs = self._gather(given, kernel.input_precisions, leaves)
        plan, allocate, precision = kernel.plan_for(inputs).tiled(1), self.memory.allocate, kernel.precision
        items, planned, (shape, element, _) = plan[:3]
        element, size, threads = element or precision, math.prod(shape), items
        with self.memory.on_stream() as stream:
            outputs = [allocate(dense_layout(own[1] or precision, own[0], own[2])) for own in planned]
            leaves += outputs
            if size == 1 or (plan.has_fixed_scratch and size <= _LARGEST_LOCAL_SCRATCH):
                scratch: Any = Output(shape, element)
            else:
                threads = min(items, max(1, _SCRATCH_BYTES // (size * np.dtype(element).itemsize)))
                leaves.append(scratch := allocate(dense_layout(element, (threads, *shape), True)))
        call = Call(inputs, tuple(outputs), scratch, leaves)
        for first in range(0, items, threads or 1):
            self.memory.perform(self.code.launcher(kernel, call, first, min(first + threads, items), stream))
        return kernel.results(inputs, call.outputs)

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        with self.memory.recording() as tape:
            result = step()
        for action in tape * (times - 1):
            action()
        return result, times

    def _gather(self, values: tuple[Any, ...], precisions: Iterable[type], leaves: list[Any]) -> Any:
        """`upload`, which also lists the leaves. It is quick for the many that need no conversion."""
        placed, is_changed = [], False
        for value, precision in zip(values, precisions):  # noqa: B905, as keywords are slow
            if type(value) is DeviceArray and (value.element is precision or value.element is np.int32):
                leaves.append(own := value)
            elif isinstance(value, tuple):
                own = self._gather(value, repeat(precision), leaves)
            else:
                leaves.append(own := self._to_device(value, precision))
            placed.append(own)
            is_changed = is_changed or own is not value
        return tuple.__new__(type(values), placed) if is_changed else values

    def _as_type(self, array: Any, element: type) -> DeviceArray:
        if not isinstance(array, DeviceArray):
            return self.memory.upload(array, element)
        # Whoever needs another precision has a thread for each sample.
        return array if array.element is element else self.memory.copy(array, element, interleaved=True)

    def _placed(self, array: Any) -> DeviceArray:
        return self._as_type(array, array.dtype.type)

    def _to_device(self, value: Any, precision: type) -> Any:
        if not isinstance(value, DeviceArray) and not (value := np.asarray(value)).ndim:
            return kernel_type(value.dtype, precision)(value)
        return self._as_type(value, kernel_type(value.dtype, precision))

    def _resident_array(self, array: Any) -> Any:
        if (known := self._tables.get(id(array))) is not None:
            return known
        if not isinstance(array, np.ndarray):
            return array
        table = self._to_device(array, np.float32)
        self.memory.synchronize()  # other threads' streams will read it
        weakref.finalize(array, self._tables.pop, id(array), None)
        return self._tables.setdefault(id(array), table)
