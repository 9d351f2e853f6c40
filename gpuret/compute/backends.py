"""The back ends behind one interface, and the choice between them."""

import importlib
import importlib.util
import logging
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Protocol, TypeVar, overload

import numpy as np

from ..errors import BackendError, SettingsError, suggest
from ..kernels.arrays import Argument, Array, BackendArray, Launched
from ..kernels.runtime.arguments import conform, map_leaves
from ..kernels.runtime.checked.launch import CheckedBackend
from ..kernels.runtime.core import Inputs, Kernel
from ..kernels.runtime.cpu.ahead import Rehearsal, compile_missing
from ..kernels.runtime.cpu.code import CpuCode
from ..kernels.runtime.cpu.launch import CpuBackend, usable_cores
from ..kernels.runtime.cuda.code import CudaCode
from ..kernels.runtime.cuda.driver import count_devices
from ..kernels.runtime.cuda.launch import CudaBackend
from ..kernels.runtime.cuda.memory import CupyMemory
from ..kernels.runtime.cuda.simulator import SimulatedCode, SimulatedMemory
from ..kernels.runtime.host import HostBackend
from ..storage.cache import cache_folder, cache_lock
from .probe import fast_compiler_works
from .progress import progress

log = logging.getLogger(__name__)
_opening = threading.Lock()
BACKEND_NAMES = ("auto", "cuda", "cpu", "checked", "numpy")
_MAY_TAKE_A_GPU = ("auto", "cuda")
Tuple = TypeVar("Tuple", bound=tuple[object, ...])


class Backend(Protocol):
    """Where kernels run. Where a method takes `arrays`, that is an array or a nested tuple of them."""

    name: str
    batch_bytes: int  # the working memory that one batch of samples should take

    def describe(self) -> str: ...

    def turn(self) -> AbstractContextManager[None]:
        """Hold this around one batch. A GPU admits a few at once, however many threads read for it."""

    @overload
    def resident(self, table: Tuple) -> Tuple: ...
    @overload
    def resident(self, table: BackendArray) -> BackendArray: ...
    def resident(self, table: Argument) -> Argument:
        """Return a table that stays where the kernels run, from one chunk to the next."""

    @overload
    def upload(self, arrays: Tuple, precision: type = ...) -> Tuple: ...
    @overload
    def upload(self, arrays: BackendArray, precision: type = ...) -> BackendArray: ...
    def upload(self, arrays: Argument, precision: type = np.float32) -> Argument:
        """Place arrays that several kernels of this precision will read. `run` takes host arrays too."""

    def full(self, shape: tuple[int, ...], value: float, dtype: type = np.float32) -> BackendArray:
        """Make a constant input where the kernels run."""

    def join(self, *columns: BackendArray) -> BackendArray:
        """Put arrays (sample, column) side by side as floats."""

    def repeat(self, array: BackendArray, times: int) -> BackendArray:
        """Repeat each sample of an array so many times in a row."""

    def take(self, array: BackendArray, rows: BackendArray) -> BackendArray:
        """Return the samples of an array whose numbers are `rows`."""

    def run(self, kernel: Kernel, /, **inputs: object) -> Launched:
        """Launch a kernel, with its inputs by name. Return its only result, or else all of them by name."""

    def launch(self, kernel: Kernel, given: Inputs) -> Launched:
        """Do the same for inputs in the order of the kernel's parameters. This serves to replay a launch."""

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        """Take a step once, or on a GPU `times` times. Return its result, and how often it was taken.

        A GPU repeats the launches with no Python in between. So `step` must fetch nothing, and keep its
        state in inputs that its kernels update.
        """

    @overload
    def fetch(self, arrays: tuple[BackendArray, ...]) -> tuple[Array, ...]: ...
    @overload
    def fetch(self, arrays: BackendArray) -> Array: ...
    def fetch(self, arrays: Argument) -> Argument:
        """Return a back end's arrays as NumPy's."""


class NumpyBackend(HostBackend):
    """Runs each kernel's twin from `cpu_fallback`, in float64."""

    name = "numpy"
    batch_bytes = 1 << 23
    _joined_type = np.float64

    def upload(self, arrays: Argument, precision: type = np.float32) -> Argument:
        return arrays

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        twin = getattr(importlib.import_module(f"gpuret.cpu_fallback.{kernel.module}"), kernel.name)
        inputs = map_leaves(conform, given, np.float64)
        with np.errstate(all="ignore"):  # bad samples travel as NaN
            results = twin(**dict(zip(kernel.input_names, inputs, strict=True)))
        return kernel.named_results(results) if isinstance(results, tuple) else results


def _is_simulated() -> bool:
    return os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"


def _reason(error: Exception) -> str:
    if isinstance(error, ImportError):
        return f"{error.name or 'a CUDA package'} does not import; install the cuda12 or cuda13 extra"
    return f"no CUDA device works ({next(iter(str(error).strip().splitlines()), type(error).__name__)})"


def _no_cuda(reason: str) -> BackendError:
    return BackendError(f"The cuda back end cannot run: {reason}. Use --backend cpu instead.")


@cache
def _devices_or_reason() -> int | str:
    try:
        for package in ("cupy", "numba_cuda"):
            if not importlib.util.find_spec(package):
                raise ImportError(name=package)
        return count_devices() or "no CUDA device is visible"
    except Exception as error:  # drivers fail with many types, and each means "no device"
        return _reason(error)


def check_name(name: str) -> None:
    if name not in BACKEND_NAMES:
        raise SettingsError(f"There is no back end '{name}'. {suggest(name, BACKEND_NAMES)}")


def usable_gpus(name: str) -> int:
    """Count the GPUs that the back end `name` could use. This opens no context, so it blocks no worker."""
    check_name(name)
    if name not in _MAY_TAKE_A_GPU or _is_simulated():
        return 0
    if isinstance(found := _devices_or_reason(), str) and name == "cuda":
        raise _no_cuda(found)
    return found if isinstance(found, int) else 0


def open_cuda() -> CudaBackend:
    """Return a new back end `cuda`, which has loaded no kernel yet."""
    if _is_simulated():
        return CudaBackend(SimulatedMemory(), SimulatedCode())
    memory = CupyMemory()
    code = CudaCode(
        memory.device.id, cache_folder() / "cuda", lambda kernel: cache_lock(f"compile-cuda-{kernel}")
    )
    return CudaBackend(memory, code)


@cache
def _cuda_or_reason() -> CudaBackend | str:
    try:
        return open_cuda()
    except Exception as error:
        return _reason(error)


def get_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """Return the back end called `name`. `threads` bounds `cpu`, which otherwise takes every core."""
    if usable_gpus(name) or name == "cuda":
        with _opening:
            cuda = _cuda_or_reason()
        if isinstance(cuda, CudaBackend):
            return cuda
        if name == "cuda":
            raise _no_cuda(cuda)
        log.warning("Taking the CPU: %s.", cuda)
    if name == "numpy":
        return NumpyBackend()
    with _opening:
        if name == "checked" or not fast_compiler_works():
            return CheckedBackend()
    return open_cpu(threads)


def open_cpu(threads: int | None = None) -> CpuBackend:
    """Return the back end `cpu`, whether or not its compiler works here."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder()) / "cpu"
    return CpuBackend(
        threads or usable_cores(), CpuCode(folder, lambda kernel: cache_lock(f"compile-{kernel}"))
    )


def compile_ahead(backend: Backend, work: Callable[[Backend], object]) -> None:
    """Compile the CPU's kernels that `work` would launch, on every core. A GPU's come one by one."""
    if not isinstance(backend, CpuBackend):
        return
    rehearsal = Rehearsal(backend.code)
    with suppress(Exception), np.errstate(all="ignore"):  # it works on zeros, and the real run will tell
        work(rehearsal)
    if count := len(rehearsal.missing):
        log.info("Compiling %d kernels (once; they are kept)", count)
        with progress("Compiling", count, "kernels") as advance:
            compile_missing(rehearsal, usable_cores(), advance)
