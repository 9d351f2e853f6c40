"""The `cuda` back end under NUMBA_ENABLE_CUDASIM=1, where kernels run as plain Python, for a debugger."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from ...arrays import Argument, Array
from ..arguments import map_leaves
from ..calls import DeviceCall
from ..core import Kernel, Output
from .array import DeviceArray, Layout, dense_layout
from .memory import DeviceMemory


class SimulatedMemory(DeviceMemory):
    def on_stream(self) -> AbstractContextManager[None]:
        return nullcontext()

    turn = on_stream

    def free_bytes(self) -> int:
        return 1 << 33

    def allocate(self, layout: Layout) -> DeviceArray:
        return DeviceArray(self, np.empty(layout.size, layout.dtype), 0, layout)

    def native(self, array: DeviceArray) -> Array:
        size = array.dtype.itemsize
        strides = [stride * size for stride in array.layout.strides]
        return np.lib.stride_tricks.as_strided(array.block[array.address // size :], array.shape, strides)

    start_download = native

    def upload(self, host: Array, element: type) -> DeviceArray:
        array = self.allocate(dense_layout(element, host.shape))
        self.native(array)[...] = host
        return array

    def synchronize(self) -> None:
        """Launches are synchronous here."""


def _on_host(leaf: Argument) -> Argument:
    return SimulatedMemory().native(leaf) if isinstance(leaf, DeviceArray) else leaf


class SimulatedCode:
    device_name = details = "simulator"

    def launcher(
        self, kernel: Kernel, call: DeviceCall, first: int, stop: int, stream: None
    ) -> Callable[[], None]:
        return partial(self._launch, kernel, call, first, stop)

    def _launch(self, kernel: Kernel, call: DeviceCall, first: int, stop: int) -> None:
        arguments = map_leaves(_on_host, call.inputs + call.outputs)
        if isinstance(call.scratch, Output):
            scratch = np.empty(call.scratch.shape, call.scratch.dtype)
        else:
            scratch = _on_host(call.scratch)[0]
        with np.errstate(all="ignore"):  # bad samples travel as NaN
            for item in range(first, stop):
                kernel.body(item, scratch, *arguments)
