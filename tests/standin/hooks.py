"""Put the stand-in driver under CuPy and numba-cuda."""

import ctypes
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import sysconfig
import traceback
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from tests.standin.build import driver, folder, kernel_library

if TYPE_CHECKING:
    from numba.cuda.dispatcher import _Kernel

_FAULT = {"32": "0f3F828F5C", "64": "0d3FF051EB851EB852"}  # 1.02 as a literal of PTX, by its size in bits
_kept: list[object] = []  # what C holds pointers to
_loaded: dict[str, str] = {}  # each kernel's PTX, by its name


def why_unavailable() -> str:
    """Return why the stand-in cannot run here, or an empty string if it can."""
    if sys.platform != "linux":
        return "it needs Linux"
    if not shutil.which("gcc") or not Path(sysconfig.get_paths()["include"], "Python.h").exists():
        return "it needs gcc and Python's headers"
    if not all(map(importlib.util.find_spec, ("cupy", "numba_cuda"))):
        return "it needs the cuda12 extra"
    return ""


def ptx_of(kernel: str) -> str:
    """Return the PTX of the kernel's variant that this process loaded last."""
    return _loaded[kernel]


def _ptx_file(entry: str) -> Path:
    """Return the file that keeps the PTX of this entry point. Its first line names the kernel."""
    return folder() / f"{hashlib.sha256(entry.encode()).hexdigest()[:20]}.ptx"


def _with_fault(ptx: str) -> str:
    """Make every float that the kernel stores in global memory 2 % too large."""

    def scaled(store: re.Match[str]) -> str:
        opcode, size, place, value = store.groups()
        product = f"mul.f{size} %wrong, {value}, {_FAULT[size]};"
        return f"{{.reg .f{size} %wrong; {product} {opcode}{size} {place}, %wrong;}}"

    return re.sub(r"(st(?:\.global)?\.f)(32|64)\s+(\[[^]]*\]),\s*(%\w+);", scaled, ptx)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p)
def _translate_kernel(given_ptx: bytes, entry: bytes) -> int | None:
    """Return the handle of a library that holds the kernel, or None if it fails. The driver calls this."""
    try:
        label = entry.decode()[:60]
        ptx = given_ptx.decode()
        if not ptx:  # The driver was given a cubin.
            label, ptx = _ptx_file(entry.decode()).read_text().split("\n", 1)
        _loaded[label] = ptx
        if os.environ.get("STANDIN_FAULT") == label:
            ptx = _with_fault(ptx)
        library = kernel_library(ptx, label)
        _kept.append(library)
        return library._handle
    except FileNotFoundError:  # a cubin that was not compiled here
        return None
    except Exception:  # ctypes would swallow it
        traceback.print_exc()
        return None


def _replace_cupys_runtime() -> None:
    """Cython modules call each other through capsules, which they look up when they are first imported."""
    from cupy_backends.cuda.api import runtime

    python = ctypes.pythonapi
    python.PyCapsule_GetName.restype = ctypes.c_char_p
    python.PyCapsule_New.restype = ctypes.py_object
    ctypes.py_object.in_dll(driver(), "runtime_error").value = runtime.CUDARuntimeError
    for name, capsule in list(runtime.__pyx_capi__.items()):
        if function := getattr(driver(), f"cupy_{name}", None):
            signature = python.PyCapsule_GetName(ctypes.py_object(capsule))
            _kept.append(signature)
            runtime.__pyx_capi__[name] = python.PyCapsule_New(
                ctypes.cast(function, ctypes.c_void_p), ctypes.c_char_p(signature), None
            )
            results = {b"PyObject": ctypes.py_object, b"intptr_t": ctypes.c_int64}
            function.restype = results.get(signature.split()[0], ctypes.c_int)
            setattr(runtime, name, lambda *numbers, call=function: call(*map(ctypes.c_int64, numbers)))


def _keep_ptx_of_cubins() -> None:
    """The real cubin is still made and loaded. What runs is the PTX of the same link."""
    from numba.cuda.dispatcher import _Kernel

    bind = _Kernel.bind

    def bind_with_ptx(kernel: "_Kernel") -> None:
        ptx = kernel.library.get_lto_ptx().strip("\0")
        unfinished = _ptx_file(kernel.entry_name).with_suffix(f".{os.getpid()}")
        unfinished.write_text(f"{kernel.py_func.__name__}\n{ptx}")
        unfinished.replace(_ptx_file(kernel.entry_name))
        bind(kernel)

    _Kernel.bind = bind_with_ptx


@cache
def install() -> None:
    """Install the stand-in in this process, before anything imports CuPy or asks for a device."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy was imported before the stand-in driver was installed.")
    os.environ |= {"CUPY_COMPILE_WITH_PTX": "1", "CUPY_CACHE_DIR": str(folder() / "cupy")}
    os.environ["CUDA_CACHE_DISABLE"] = "1"
    callback = ctypes.cast(_translate_kernel, ctypes.c_void_p)
    ctypes.c_void_p.in_dll(driver(), "translate_kernel").value = callback.value
    _replace_cupys_runtime()
    _keep_ptx_of_cubins()
