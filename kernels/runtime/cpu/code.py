"""Compiled kernels on the CPU: each is compiled once, kept on disk, and loaded without numba."""

import ctypes
import gc
import hashlib
import logging
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

from ..calls import HostCall
from ..core import Kernel
from ..sealed import read_sealed, write_sealed
from ..sources import compiler_digest, source_digest

log = logging.getLogger(__name__)

# The names of a kernel's entry and of the functions that it calls, and its object code.
Compiled = tuple[str, bytes]
# A loaded kernel. As numba has it, it takes places for a result and an exception, and then the first work
# item, the end of the work items, and the arguments. It returns 0 if all is well.
Loop = Callable[[object, object, int, int, bytes], int]
_LOOP_TYPE = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_char_p
)
_NUMBA_OPTIONS = re.compile("NUMBA_(OPT|CPU_|LOOP|SLP|ENABLE_AVX)")  # those that change the machine code


class Variant(NamedTuple):
    """All that tells one compiled form of a kernel from another."""

    kernel: Kernel
    stack_scratch: tuple[int, ...] | None
    type_codes: str  # of the arguments


_loaded: dict[Variant, Loop] = {}
_engines: list[object] = []  # LLVM's, which own the memory of the loaded code
_loading = threading.Lock()
_compiling = threading.Lock()


def interpreter_layout() -> tuple[object, ...]:
    """Describe how this interpreter lays out its objects, since compiled kernels read NumPy's directly.

    A free-threaded build has a larger object header than an ordinary build of the same version.
    """
    return sys.implementation.cache_tag, sysconfig.get_config_var("SOABI"), object.__basicsize__


@cache
def toolchain() -> str:
    """Describe all that a kernel's object code depends on, besides the kernel's own source."""
    from llvmlite import binding

    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list the features of every processor
        processor.append(binding.get_host_cpu_features().flatten())
    options = sorted((name, value) for name, value in os.environ.items() if _NUMBA_OPTIONS.match(name))
    versions = [metadata.version(name) for name in ("numba", "llvmlite")]
    compiler = compiler_digest("cpu/compiler.py", "cpu/packs.py")
    return repr((compiler, processor, options, versions, interpreter_layout()))


@cache
def _say_uncached(folder: Path) -> None:
    log.warning("Cannot keep compiled kernels in %s. Set GPURET_CACHE_DIR to a writable folder.", folder)


def _link(names: str, code: bytes) -> Loop:
    """Load a kernel's object code into this process."""
    from llvmlite import binding

    entry, *called = names.split()
    if not all(hasattr(ctypes.CDLL(None), name) for name in called):
        # The code calls functions of numba or of its vector library, which only numba can supply.
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return _LOOP_TYPE(engine.get_function_address(entry))


def compile_here(call: HostCall) -> Compiled:
    """Compile a kernel in this process."""
    with _compiling:
        from .compiler import compile_loop

        was_collecting = gc.isenabled()
        gc.disable()  # the garbage collector would take about a tenth of the time
        try:
            return compile_loop(call)
        finally:
            if was_collecting:
                gc.enable()


class CpuCode:
    """A folder of compiled kernels. `cache_lock` keeps processes from compiling one at the same time."""

    def __init__(self, folder: Path, cache_lock: Callable[[str], AbstractContextManager[None]]) -> None:
        self._folder = folder
        self._cache_lock = cache_lock

    def _path(self, variant: Variant) -> Path:
        kernel = variant.kernel
        source = source_digest(kernel.body.__module__)
        recipe = kernel.name, source, variant.stack_scratch, variant.type_codes, toolchain()
        return self._folder / f"{kernel.name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:16]}.kernel"

    def is_ready(self, variant: Variant) -> bool:
        """Return whether the variant is loaded, after loading it if it is on disk."""
        if variant not in _loaded:
            with suppress(OSError, ValueError):  # the file is absent or damaged
                self._keep(variant, read_sealed(self._path(variant)))
        return variant in _loaded

    def _keep(self, variant: Variant, compiled: Compiled) -> None:
        with _loading:
            if variant not in _loaded:
                _loaded[variant] = _link(*compiled)

    def make(self, variant: Variant, compiler: Callable[[], Compiled]) -> None:
        """Compile, load and store a variant, unless another process has stored it meanwhile."""
        with self._cache_lock(variant.kernel.name):
            if self.is_ready(variant):
                return
            compiled = compiler()
            self._keep(variant, compiled)
            try:
                write_sealed(self._path(variant), *compiled)
            except OSError:
                _say_uncached(self._folder)

    def loop(self, variant: Variant, call: HostCall) -> Loop:
        """Return the variant's loop over work items, which is compiled first if need be."""
        if not self.is_ready(variant):
            self.make(variant, lambda: compile_here(call))
        return _loaded[variant]
