"""Run kernels through numba-cuda. Importing this module touches no device."""

import math
import threading
import warnings
import weakref
from functools import cache
from typing import Any

import numpy as np

from .core import Kernel, Plan, conform, map_leaves
from .device_memory import CupyMemory, SimulatorMemory

_SCRATCH_BYTES = 1 << 30  # bounds the number of threads of kernels with large scratch arrays


@cache
def launcher(kernel: Kernel) -> Any:
    """The CUDA kernel `launch(items, scratch, arguments)`: a grid-stride loop over work items."""
    global cuda  # the simulator swaps this name in the launcher's globals
    from numba import cuda

    body = kernel.body

    def launch(items: int, scratch: Any, arguments: Any) -> None:
        thread = cuda.grid(1)
        for item in range(thread, items, cuda.gridsize(1)):
            body(item, scratch[thread], *arguments)

    launch.__qualname__ = launch.__name__ = kernel.name
    return cuda.jit(launch)  # type: ignore[name-defined]


def launch_shape(plan: Plan, itemsize: int, block: int, resident_threads: int) -> tuple[int, int]:
    """Blocks and threads per block: enough to fill the device, if the items and scratch allow."""
    affordable = _SCRATCH_BYTES // (math.prod(plan.scratch.shape) * itemsize)
    threads = min(plan.items, resident_threads, affordable)
    return max(1, math.ceil(threads / block)), block


class CudaBackend:
    """Arrays stay on the device from `upload` or `run` until `fetch`.

    Each host thread has its own stream, so one chunk's copies overlap another's kernels.
    """

    name = "cuda"

    def __init__(self, memory: CupyMemory | SimulatorMemory) -> None:
        self.memory = memory
        self._tables: dict[int, Any] = {}
        self._tables_lock = threading.Lock()

    @property
    def batch_bytes(self) -> int:
        return self.memory.free_bytes() // 8  # several host threads share the device

    def describe(self) -> str:
        return f"cuda ({self.memory.device_name})"

    def resident(self, table: Any) -> Any:
        """The device copy of a float32 table, made once and freed with the host's arrays."""
        return map_leaves(self._resident_array, table)

    def upload(self, arrays: Any) -> Any:
        return map_leaves(lambda leaf: self._to_device(leaf, np.float32), arrays)

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Any:
        return self.memory.full(shape, value, dtype)

    def join(self, *columns: Any) -> Any:
        return self.memory.join([self.memory.cast(own, np.float32) for own in self.upload(columns)])

    def repeat(self, array: Any, times: int) -> Any:
        return self.memory.repeat(array, times)

    def fetch(self, arrays: Any) -> Any:
        copies = map_leaves(self.memory.start_download, arrays)
        self.memory.synchronize()
        return map_leaves(np.array, copies)  # out of pinned memory, which is scarce

    def run(self, kernel: Kernel, *inputs: Any) -> Any:
        memory = self.memory
        inputs = map_leaves(lambda leaf: self._to_device(leaf, kernel.precision), inputs)
        plan = kernel.plan(*inputs).tiled(1)
        outputs = tuple(memory.empty(shape, dtype or kernel.precision) for shape, dtype in plan.outputs)
        if plan.items:
            dtype = np.dtype(plan.scratch.dtype or kernel.precision)
            blocks, block = launch_shape(plan, dtype.itemsize, memory.block, memory.resident_threads)
            # Fortran order puts neighbouring threads' scratch elements side by side.
            scratch = memory.empty((blocks * block, *plan.scratch.shape), dtype, order="F")
            scratch_view, arguments = map_leaves(memory.kernel_argument, (scratch, inputs + outputs))
            with memory.launching() as stream, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Grid size")  # small inputs are legitimate
                launcher(kernel)[blocks, block, stream](plan.items, scratch_view, arguments)
        return outputs[0] if len(outputs) == 1 else outputs

    def _to_device(self, value: Any, precision: type) -> Any:
        if self.memory.owns(value):
            return self.memory.cast(value, precision if value.dtype.kind == "f" else np.int32)
        value = conform(value, precision)
        return self.memory.upload(value) if value.ndim else value

    def _resident_array(self, array: Any) -> Any:
        if not isinstance(array, np.ndarray):
            return array
        with self._tables_lock:
            if id(array) not in self._tables:
                self._tables[id(array)] = self._to_device(array, np.float32)
                self.memory.synchronize()  # other threads' streams will read it
                weakref.finalize(array, self._tables.pop, id(array), None)
            return self._tables[id(array)]
