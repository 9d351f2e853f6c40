"""The three back ends behind one interface, and the choice between them."""

import importlib
import os
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from .cache import cache_lock
from .errors import BackendError, SettingsError, suggest
from .kernels.core import Kernel, conform, map_leaves
from .kernels.device_memory import CupyMemory, SimulatorMemory
from .kernels.launch_cpu import CpuBackend, usable_cores
from .kernels.launch_cuda import CudaBackend

BACKEND_NAMES = ("auto", "cuda", "cpu", "numpy")


class Backend(Protocol):
    """Every method takes an array or a possibly nested, possibly named tuple of arrays and scalars."""

    name: str

    @property
    def batch_bytes(self) -> int:
        """The working memory that one batch of samples should take."""

    def describe(self) -> str: ...

    def resident(self, table: Any) -> Any:
        """A table that stays where the kernels run, from one chunk to the next."""

    def upload(self, arrays: Any) -> Any:
        """Inputs that several float32 kernels will read. `run` takes host arrays too."""

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Any:
        """A constant input, made where the kernels run."""

    def join(self, *columns: Any) -> Any:
        """Outputs (sample, column), or slices of them, side by side as floats."""

    def repeat(self, array: Any, times: int) -> Any:
        """Each sample of an output or an uploaded input, so many times in a row."""

    def run(self, kernel: Kernel, *inputs: Any) -> Any:
        """The kernel's output, or its tuple of outputs: fit for these methods, slices and `reshape`."""

    def fetch(self, arrays: Any) -> Any:
        """Outputs as NumPy arrays."""


class NumpyBackend:
    """Runs each kernel's twin from `cpu_fallback`, in float64."""

    name = "numpy"
    batch_bytes = 1 << 23

    def describe(self) -> str:
        return "numpy"

    def resident(self, table: Any) -> Any:
        return table

    upload = fetch = resident

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> Any:
        return np.full(shape, value, dtype)

    def join(self, *columns: Any) -> Any:
        return np.concatenate(columns, axis=1, dtype=float)

    def repeat(self, array: Any, times: int) -> Any:
        return np.repeat(array, times, axis=0)

    def run(self, kernel: Kernel, *inputs: Any) -> Any:
        twin = getattr(importlib.import_module(f"gpuret.cpu_fallback.{kernel.module}"), kernel.name)
        with np.errstate(all="ignore"):  # bad samples travel as NaN
            return twin(*map_leaves(partial(conform, precision=np.float64), inputs))


@cache
def _cuda_or_reason() -> CudaBackend | str:
    if os.environ.get("NUMBA_ENABLE_CUDASIM") == "1":
        return CudaBackend(SimulatorMemory())
    try:
        return CudaBackend(CupyMemory())
    except ImportError as error:
        return f"{error.name or 'a CUDA package'} does not import; install the cuda12 or cuda13 extra"
    except Exception as error:  # drivers fail with many types, and each means "no device"
        return f"no CUDA device works ({str(error).strip().splitlines()[0]})"


def get_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """The back end called `name`. `threads` bounds the `cpu` one, which otherwise takes every core."""
    if name not in BACKEND_NAMES:
        raise SettingsError(f"There is no back end '{name}'. {suggest(name, BACKEND_NAMES)}")
    if name == "numpy":
        return NumpyBackend()
    if name != "cpu":
        cuda = _cuda_or_reason()
        if isinstance(cuda, CudaBackend) and (name == "cuda" or isinstance(cuda.memory, CupyMemory)):
            return cuda
        if name == "cuda":
            raise BackendError(f"The cuda back end cannot run: {cuda}. Use --backend cpu instead.")
    return CpuBackend(threads or usable_cores(), lambda kernel: cache_lock(f"compile-{kernel}"))
