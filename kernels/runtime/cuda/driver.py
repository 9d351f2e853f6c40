"""Calls to NVIDIA's driver. Nothing here but `CudaDriver` opens a context on a device."""

import ctypes
import math
import threading
from typing import Any, Protocol

THREADS_PER_BLOCK = 128
_PARAMETER_BYTES = 4096  # CUDA's limit


class Stream(Protocol):
    """A queue of work on a device, as CuPy gives it."""

    ptr: int


class DriverError(RuntimeError):
    """A call to the driver failed."""


def _call(function: str, *arguments: object) -> Any:
    """Call the driver through its untyped bindings, and return its first result, if it has one."""
    from cuda.bindings import driver

    status, *results = getattr(driver, function)(*arguments)
    if status:
        raise DriverError(f"{function} gave {status.name}")
    return results[0] if results else None


def count_devices() -> int:
    """Count the devices that this process may see. Raise if there is no driver or no device."""
    _call("cuInit", 0)
    return _call("cuDeviceGetCount")


class _ParameterBuffer(threading.local):
    """Eight bytes for each parameter, and the list of their addresses that the driver takes."""

    def __init__(self, context: object) -> None:
        _call("cuCtxSetCurrent", context)  # each thread runs this once
        self.values = ctypes.create_string_buffer(_PARAMETER_BYTES)
        start = ctypes.addressof(self.values)
        self.addresses = (ctypes.c_void_p * (_PARAMETER_BYTES // 8))(
            *range(start, start + _PARAMETER_BYTES, 8)
        )


class CudaDriver:
    """Loads and launches cubins in a device's primary context, which CuPy and numba-cuda share."""

    def __init__(self, ordinal: int) -> None:
        from cuda.bindings import driver

        device = _call("cuDeviceGet", ordinal)
        attribute = driver.CUdevice_attribute
        self.name = _call("cuDeviceGetName", 256, device).partition(b"\0")[0].decode().strip()
        major = _call("cuDeviceGetAttribute", attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device)
        minor = _call("cuDeviceGetAttribute", attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device)
        thousands, tens = divmod(_call("cuDriverGetVersion"), 1000)
        self.details = (
            f"{self.name}, compute capability {major}.{minor}, CUDA driver {thousands}.{tens // 10}"
        )
        self._context = _call("cuDevicePrimaryCtxRetain", device)
        self._parameters = _ParameterBuffer(self._context)
        self._launch = driver.cuLaunchKernel

    def enter_context(self) -> None:
        _call("cuCtxSetCurrent", self._context)

    def load(self, entry: str, cubin: bytes) -> object:
        return _call("cuModuleGetFunction", _call("cuModuleLoadData", cubin), entry.encode())

    def launch(self, function: object, threads: int, stream: int, parameters: bytes, arrays: object) -> None:
        """`arrays`, which the parameters point to, are given so that a stored call keeps them alive."""
        blocks = math.ceil(threads / THREADS_PER_BLOCK)
        buffer = self._parameters
        buffer.values.raw = parameters
        addresses = ctypes.addressof(buffer.addresses)
        (status,) = self._launch(function, blocks, 1, 1, THREADS_PER_BLOCK, 1, 1, 0, stream, addresses, 0)
        if status:
            raise DriverError(f"cuLaunchKernel gave {status.name}")
