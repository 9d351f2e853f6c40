"""Compiled kernels on a GPU: each is compiled once, kept on disk, and launched with flat parameters."""

import hashlib
import logging
import os
import re
import struct
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path

import numpy as np

from ..calls import DeviceCall
from ..core import Kernel, Output
from ..sealed import read_sealed, write_sealed
from ..sources import compiler_digest, source_digest
from .array import DeviceArray
from .driver import CudaDriver, DriverError, Stream

log = logging.getLogger(__name__)
_LIBRARIES = re.compile(r"numba-cuda|cupy.*|cuda-(bindings|core)|nvidia-(nvvm|cuda-nvcc|nvjitlink).*")
# Each parameter takes eight bytes.
_RANGE = struct.Struct("2q")
_SCALARS = {np.int32: struct.Struct("i4x"), np.float32: struct.Struct("f4x"), np.float64: struct.Struct("d")}


@cache
def cuda_libraries() -> dict[str, str]:
    """Return the versions of all that stands between a kernel's source and the driver."""
    installed = {
        (package.name or "").lower().replace("_", "-"): package for package in metadata.distributions()
    }
    versions = {name: installed[name].version for name in sorted(installed) if _LIBRARIES.fullmatch(name)}
    with suppress(Exception):  # the only sign of a toolkit that pip did not install
        from cuda.bindings import nvjitlink

        versions["toolkit"] = ".".join(map(str, nvjitlink.version()))
    return versions


@cache
def _toolchain() -> str:
    options = sorted(
        (name, value) for name, value in os.environ.items() if re.match("NUMBA_(OPT|CUDA_|ENABLE)", name)
    )
    versions = [metadata.version(name) for name in ("numba", "llvmlite", "numpy")]
    return repr((compiler_digest("cuda/compiler.py"), options, versions, cuda_libraries()))


class CudaCode:
    """A folder of compiled kernels. `cache_lock` keeps processes from compiling one at the same time."""

    def __init__(
        self, device: int, folder: Path, cache_lock: Callable[[str], AbstractContextManager[None]]
    ) -> None:
        self._folder = folder
        self._cache_lock = cache_lock
        self._driver = CudaDriver(device)
        self.device_name = self._driver.name
        self.details = self._driver.details
        self._functions: dict[tuple[object, ...], object] = {}
        self._loading = threading.Lock()

    def launcher(
        self, kernel: Kernel, call: DeviceCall, first: int, stop: int, stream: Stream
    ) -> Callable[[], None]:
        """Return a function that queues the work items from `first` up to `stop` on the stream."""
        words = [_RANGE.pack(first, stop)]
        kinds = []
        for leaf in call.leaves:
            if type(leaf) is DeviceArray:
                words.append(leaf.words)
                kinds.append(leaf.kind)
            else:
                words.append(_SCALARS[type(leaf)].pack(leaf))
                kinds.append(leaf.dtype.char)
        key = kernel, "".join(kinds), call.scratch if type(call.scratch) is Output else None
        if (function := self._functions.get(key)) is None:
            with self._loading:
                function = self._functions.get(key) or self._load(kernel, call, key[1:])
                self._functions[key] = function
        return partial(self._driver.launch, function, stop - first, stream.ptr, b"".join(words), call)

    def _load(self, kernel: Kernel, call: DeviceCall, variant: tuple[object, ...]) -> object:
        recipe = kernel.name, source_digest(kernel.body.__module__), variant, self.details, _toolchain()
        tag = hashlib.sha256(repr(recipe).encode()).hexdigest()[:16]
        path = self._folder / f"{kernel.name}-{tag}.kernel"
        self._driver.enter_context()
        with self._cache_lock(kernel.name):
            with suppress(OSError, ValueError, DriverError):  # absent, damaged or refused: compile anew
                return self._driver.load(*read_sealed(path))
            from .compiler import compile_launcher

            log.debug("Compiling %s for %s", kernel.name, self.device_name)
            compiled = compile_launcher(kernel, tag, call)
            try:
                write_sealed(path, *compiled)
            except OSError as error:
                log.warning("Cannot keep a kernel (%s). Set GPURET_CACHE_DIR to a writable folder.", error)
        return self._driver.load(*compiled)
