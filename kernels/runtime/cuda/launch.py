"""Run kernels on a GPU. Importing this module touches no device."""

import math
import weakref
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from itertools import repeat

import numpy as np

from ...arrays import Argument, BackendArray, Launched
from ..arguments import kernel_type, map_leaves
from ..calls import DeviceCall
from ..columns import MOST_PIECES, join_columns
from ..core import Inputs, Kernel, Launcher, Output, Plan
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
        self.memory = memory
        self.code = code
        self.batch_bytes = memory.free_bytes() // (BATCHES_AT_ONCE + 1)  # one share for the pool's waste
        self._tables: dict[int, DeviceArray] = {}

    def describe(self) -> str:
        return f"cuda ({self.code.device_name})"

    def turn(self) -> AbstractContextManager[None]:
        return self.memory.turn()

    def resident(self, table: Argument) -> Argument:
        """Return the device's copy of a float32 table, made once and freed with the host's arrays."""
        return map_leaves(self._resident_array, table)

    def upload(self, arrays: Argument, precision: type = np.float32) -> Argument:
        return map_leaves(self._to_device, arrays, precision)

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> DeviceArray:
        return self.memory.full(shape, value, dtype)

    def join(self, *columns: BackendArray) -> DeviceArray:
        if len(columns) > MOST_PIECES:
            groups = range(0, len(columns), MOST_PIECES)
            return self.join(*(self.join(*columns[first : first + MOST_PIECES]) for first in groups))
        pieces = [self._as_type(column, np.float32) for column in columns]
        no_columns = pieces[0][:, :0]
        pieces += [no_columns] * (MOST_PIECES - len(pieces))
        return self.run(join_columns, pieces=tuple(pieces))

    def repeat(self, array: BackendArray, times: int) -> DeviceArray:
        return self.memory.repeat(self._placed(array), times)

    def take(self, array: BackendArray, rows: BackendArray) -> DeviceArray:
        return self.memory.take(self._placed(array), self.upload(rows))

    def fetch(self, arrays: Argument) -> Argument:
        download = self.memory.start_download
        copies = map_leaves(lambda leaf: download(leaf) if isinstance(leaf, DeviceArray) else leaf, arrays)
        self.memory.synchronize()
        return map_leaves(np.array, copies)  # out of pinned memory, which is scarce

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        leaves: list[Argument] = []
        inputs = self._gather(given, kernel.input_precisions, leaves)
        plan = kernel.plan_for(inputs).tiled(lanes=1)
        stream: Argument  # the simulator has none
        with self.memory.on_stream() as stream:
            outputs = tuple([self._allocate(planned, kernel) for planned in kernel.planned_outputs(plan)])
            leaves += outputs
            scratch, threads = self._scratch_and_threads(plan, kernel)
        if isinstance(scratch, DeviceArray):
            leaves.append(scratch)
        call = DeviceCall(inputs, outputs, scratch, leaves)
        for first in range(0, plan.items, threads or 1):
            stop = min(first + threads, plan.items)
            self.memory.perform(self.code.launcher(kernel, call, first, stop, stream))
        return kernel.results(inputs, outputs)

    def _allocate(self, planned: Output, kernel: Kernel) -> DeviceArray:
        element = planned.dtype or kernel.precision
        return self.memory.allocate(dense_layout(element, planned.shape, planned.interleaved))

    def _scratch_and_threads(self, plan: Plan, kernel: Kernel) -> tuple[Output | DeviceArray, int]:
        """Return the scratch for a DeviceCall, and the number of threads that can be launched at once."""
        element = plan.scratch.dtype or kernel.precision
        size = math.prod(plan.scratch.shape)
        if size == 1 or (plan.has_fixed_scratch and size <= _LARGEST_LOCAL_SCRATCH):
            return Output(plan.scratch.shape, element), plan.items
        bytes_per_thread = size * np.dtype(element).itemsize
        threads = min(plan.items, max(1, _SCRATCH_BYTES // bytes_per_thread))
        for_all_threads = Output((threads, *plan.scratch.shape), element, interleaved=True)
        return self._allocate(for_all_threads, kernel), threads

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        with self.memory.recording() as tape:
            result = step()
        for action in tape * (times - 1):
            action()
        return result, times

    def _gather(self, values: Inputs, precisions: Iterable[type], leaves: list[Argument]) -> Inputs:
        """Do what `upload` does, and append each array and number to `leaves`.

        Every launch passes through here, so it is written to be quick for the many that need no conversion.
        """
        placed = []
        is_changed = False
        for value, precision in zip(values, precisions):  # noqa: B905, as keywords are slow
            on_device: Argument = value
            if type(value) is DeviceArray and (value.element is precision or value.element is np.int32):
                leaves.append(value)
            elif isinstance(value, tuple):
                on_device = self._gather(value, repeat(precision), leaves)
            else:
                on_device = self._to_device(value, precision)
                leaves.append(on_device)
            placed.append(on_device)
            is_changed = is_changed or on_device is not value
        return tuple.__new__(type(values), placed) if is_changed else values

    def _as_type(self, array: Argument, element: type) -> DeviceArray:
        if not isinstance(array, DeviceArray):
            return self.memory.upload(array, element)
        # Whoever needs another precision has a thread for each sample.
        return array if array.element is element else self.memory.copy(array, element, interleaved=True)

    def _placed(self, array: Argument) -> DeviceArray:
        return self._as_type(array, array.dtype.type)

    def _to_device(self, value: Argument, precision: type) -> Argument:
        if not isinstance(value, DeviceArray) and not (value := np.asarray(value)).ndim:
            return kernel_type(value.dtype, precision)(value)
        return self._as_type(value, kernel_type(value.dtype, precision))

    def _resident_array(self, array: Argument) -> Argument:
        if (known := self._tables.get(id(array))) is not None:
            return known
        if not isinstance(array, np.ndarray):
            return array
        table = self._to_device(array, np.float32)
        self.memory.synchronize()  # other threads' streams will read it
        weakref.finalize(array, self._tables.pop, id(array), None)
        return self._tables.setdefault(id(array), table)
