"""Device memory, pinned buffers and streams: the only module that touches CuPy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .records import Array


class CupyMemory:
    """The current CUDA device. Raises if there is none that works."""

    block = 128

    def __init__(self) -> None:
        import cupy
        import cupyx
        from numba import cuda

        self._cupy, self._cupyx, self._cuda = cupy, cupyx, cuda
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.device_name = properties["name"].decode()
        self.resident_threads = properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        self._thread = threading.local()
        self.empty((1,), np.float32)
        cuda.current_context()

    def free_bytes(self) -> int:
        return self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes()

    def owns(self, value: Any) -> bool:
        return isinstance(value, self._cupy.ndarray)

    def empty(self, shape: tuple[int, ...], dtype: Any, order: str = "C") -> Any:
        # CuPy's pool reuses a block only on the stream that allocated it, so freeing is safe at any time.
        with self._state().stream:
            return self._cupy.empty(shape, dtype, order)

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Any:
        with self._state().stream:
            return self._cupy.full(shape, value, dtype)

    def cast(self, device: Any, dtype: Any) -> Any:
        """Contiguous and of `dtype`; a copy only if need be."""
        with self._state().stream:
            return self._cupy.ascontiguousarray(device, dtype)

    def join(self, columns: list[Any]) -> Any:
        with self._state().stream:
            return self._cupy.concatenate(columns, axis=1)

    def repeat(self, device: Any, times: int) -> Any:
        with self._state().stream:
            return self._cupy.repeat(device, times, axis=0)

    def upload(self, host: Array) -> Any:
        state = self._state()
        device = self.empty(host.shape, host.dtype)
        if host.size:
            pinned = self._cupyx.empty_pinned(host.shape, host.dtype)
            pinned[...] = host
            device.set(pinned, stream=state.stream)
            state.in_flight.append(pinned)  # must outlive the asynchronous copy
        return device

    def start_download(self, device: Any) -> Array:
        """A pinned array that holds the data after `synchronize`."""
        if not device.size:
            return np.empty(device.shape, device.dtype)
        pinned = self._cupyx.empty_pinned(device.shape, device.dtype)
        self.cast(device, device.dtype).get(stream=self._state().stream, out=pinned, blocking=False)
        return pinned

    def synchronize(self) -> None:
        state = self._state()
        state.stream.synchronize()
        state.in_flight.clear()

    def kernel_argument(self, value: Any) -> Any:
        return self._cuda.as_cuda_array(value, sync=False) if self.owns(value) else value

    @contextmanager
    def launching(self) -> Iterator[Any]:
        yield self._state().numba_stream

    def _state(self) -> threading.local:
        state = self._thread
        if not hasattr(state, "stream"):
            state.stream = self._cupy.cuda.Stream(non_blocking=True)
            state.numba_stream = self._cuda.external_stream(state.stream.ptr)
            state.in_flight = []
        return state


class _SimulatedArray(np.ndarray):
    """Marks a host array as being on the simulated device."""


class SimulatorMemory:
    """Stands in for the device under NUMBA_ENABLE_CUDASIM=1, where a thread is a Python thread."""

    device_name = "simulator"
    block = 2
    resident_threads = 4
    _one_launch = threading.Lock()  # the simulator keeps the running kernel in a global

    def free_bytes(self) -> int:
        return 1 << 33

    def owns(self, value: Any) -> bool:
        return isinstance(value, _SimulatedArray)

    def empty(self, shape: tuple[int, ...], dtype: Any, order: Any = "C") -> Any:
        # Poisoned, so that a kernel that reads before it writes shows up.
        poison = np.nan if np.dtype(dtype).kind in "fc" else 99
        return np.full(shape, poison, dtype, order).view(_SimulatedArray)

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Any:
        return np.full(shape, value, dtype).view(_SimulatedArray)

    def cast(self, device: Any, dtype: Any) -> Any:
        return np.ascontiguousarray(device, dtype).view(_SimulatedArray)

    def join(self, columns: list[Any]) -> Any:
        return np.concatenate(columns, axis=1).view(_SimulatedArray)

    def repeat(self, device: Any, times: int) -> Any:
        return np.repeat(device, times, axis=0)

    def upload(self, host: Array) -> Any:
        return host.copy().view(_SimulatedArray)

    def start_download(self, device: Any) -> Array:
        return np.asarray(device)

    def synchronize(self) -> None:
        """Launches are synchronous here."""

    def kernel_argument(self, value: Any) -> Any:
        return np.asarray(value) if self.owns(value) else value

    @contextmanager
    def launching(self) -> Iterator[Any]:
        with self._one_launch:
            yield 0
