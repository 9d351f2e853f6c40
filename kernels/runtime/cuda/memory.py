"""Device memory, pinned buffers and streams: the only module that touches CuPy."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from queue import LifoQueue
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Array
from .array import DeviceArray, Layout, Shape, dense_layout

# Batches on the device at once: enough that one computes while others are copied or wait for Python.
BATCHES_AT_ONCE = 3


# An array, a stream or a block of memory of CuPy, which has no type annotations.
CupyObject: TypeAlias = Any
Action = Callable[[], object]  # queues work on the device, and keeps that work's arrays alive


class _ThreadState(threading.local):
    lane: "_Lane | None" = None
    tape: list[Action] | None = None


class DeviceMemory(ABC):
    """Operations on arrays that CuPy and NumPy spell alike. Work runs on the calling thread's stream."""

    def __init__(self) -> None:
        self._thread = _ThreadState()

    @abstractmethod
    def on_stream(self) -> AbstractContextManager[CupyObject]: ...

    @abstractmethod
    def allocate(self, layout: Layout) -> DeviceArray:
        """Allocate an array, within `on_stream`. Only that stream reuses it, so it can be freed any time."""

    @abstractmethod
    def native(self, array: DeviceArray) -> CupyObject:
        """Return the library's own array over the same memory."""

    def perform(self, action: Action) -> None:
        action()
        if (tape := self._thread.tape) is not None:
            tape.append(action)

    @contextmanager
    def recording(self) -> Iterator[list[Action]]:
        """Record this thread's work, to be done again. Uploads are left out, since their arrays stay."""
        self._thread.tape = tape = list[Action]()
        try:
            yield tape
        finally:
            self._thread.tape = None

    def full(self, shape: Shape, value: float, element: type) -> DeviceArray:
        return self._made(dense_layout(element, shape), lambda target: target.fill(value))

    def copy(self, array: DeviceArray, element: type, interleaved: bool) -> DeviceArray:
        return self._made(dense_layout(element, array.shape, interleaved), _assign, array)

    def dense(self, array: DeviceArray) -> DeviceArray:
        return array if array.is_dense else self.copy(array, array.element, False)

    def repeat(self, array: DeviceArray, times: int) -> DeviceArray:
        layout = dense_layout(array.element, (len(array), times, *array.shape[1:]))
        copies = self._made(layout, lambda target, source: _assign(target, source[:, None]), array)
        return copies.reshape(len(array) * times, *array.shape[1:])

    def take(self, array: DeviceArray, rows: DeviceArray) -> DeviceArray:
        layout = dense_layout(array.element, (len(rows), *array.shape[1:]))
        return self._made(
            layout, lambda target, source, numbers: source.take(numbers, 0, target), array, rows
        )

    def _made(self, layout: Layout, fill: Callable[..., object], *sources: DeviceArray) -> DeviceArray:
        """Allocate an array, and call `fill(array, *sources)` with the library's own types."""
        with self.on_stream():
            array = self.allocate(layout)
        self.perform(partial(self._fill, fill, [self.native(operand) for operand in (array, *sources)]))
        return array

    def _fill(self, fill: Callable[..., object], natives: list[CupyObject]) -> None:
        with self.on_stream():
            fill(*natives)


def _assign(target: CupyObject, source: CupyObject) -> None:
    target[...] = source


class _Lane:
    """A stream, and the pinned buffers that its unfinished copies use."""

    def __init__(self, stream: CupyObject) -> None:
        self.stream = stream
        self.in_flight: list[object] = []


class CupyMemory(DeviceMemory):
    """The memory of the current CUDA device. Making one raises an error if no device works."""

    def __init__(self) -> None:
        import cupy

        super().__init__()
        self._cupy = cupy
        self._pool = cupy.get_default_memory_pool()
        self.device = cupy.cuda.Device()
        self._idle_lanes: LifoQueue[_Lane] = LifoQueue()
        for _ in range(BATCHES_AT_ONCE):
            self._idle_lanes.put(self._new_lane())

    def free_bytes(self) -> int:
        return self._cupy.cuda.runtime.memGetInfo()[0] + self._pool.free_bytes()

    def on_stream(self) -> CupyObject:
        return self._lane().stream

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for one of the shared streams. If each thread had a stream, each would hoard memory."""
        private = self._lane()
        shared = self._idle_lanes.get()
        self._thread.lane = shared
        try:
            yield
        finally:
            self._thread.lane = private
            self._idle_lanes.put(shared)

    def allocate(self, layout: Layout) -> DeviceArray:
        block = self._pool.malloc(layout.size * layout.dtype.itemsize)
        return DeviceArray(self, block, block.ptr, layout)

    def native(self, array: DeviceArray) -> CupyObject:
        strides = tuple(stride * array.dtype.itemsize for stride in array.layout.strides)
        return self._cupy.ndarray(array.shape, array.dtype, self._pointer(array), strides)

    def upload(self, host: Array, element: type) -> DeviceArray:
        lane = self._lane()
        layout = dense_layout(element, host.shape)
        with lane.stream:
            array = self.allocate(layout)
        if layout.size:
            block, pinned = self._pinned(layout)
            pinned[...] = host
            array.block.copy_from_host_async(block.ptr, pinned.nbytes, lane.stream)
            lane.in_flight.append(block)
        return array

    def start_download(self, array: DeviceArray) -> Array:
        """Return a pinned array that holds the data after `synchronize`."""
        if not array.size:
            return np.empty(array.shape, array.dtype)
        lane = self._lane()
        block, pinned = self._pinned(array.layout)
        self._pointer(self.dense(array)).copy_to_host_async(block.ptr, pinned.nbytes, lane.stream)
        lane.in_flight.append(block)
        return pinned

    def synchronize(self) -> None:
        lane = self._lane()
        lane.stream.synchronize()
        lane.in_flight.clear()

    def _pointer(self, array: DeviceArray) -> CupyObject:
        offset = array.address - array.block.ptr
        return array.block + offset if offset and array.size else array.block

    def _pinned(self, layout: Layout) -> tuple[CupyObject, Array]:
        block = self._cupy.cuda.alloc_pinned_memory(layout.size * layout.dtype.itemsize)
        return block, np.ndarray(layout.shape, layout.dtype, block)

    def _new_lane(self) -> _Lane:
        self.device.use()
        return _Lane(self._cupy.cuda.Stream(non_blocking=True))

    def _lane(self) -> _Lane:
        if self._thread.lane is None:
            self._thread.lane = self._new_lane()
        return self._thread.lane
