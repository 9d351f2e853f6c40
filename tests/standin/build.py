"""Compile the driver and translated kernels with gcc, each once."""

import ctypes
import hashlib
import os
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

from filelock import FileLock

from gpuret.storage.cache import cache_folder
from tests.standin.ptx import translate

_HERE = Path(__file__).parent
# Exact arithmetic: no contraction that the PTX does not ask for, and integers that wrap.
_KERNEL_FLAGS = ("-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing", "-fno-math-errno", "-march=native")
_DRIVER_FLAGS = ("-Wall", "-fvisibility=hidden", "-Wl,-soname,libcuda.so.1", "-Wl,-Bsymbolic")


@cache
def folder() -> Path:
    """Return the stand-in's folder. It lies beside gpuret's compiled kernels, since it holds their PTX."""
    place = cache_folder() / "standin"
    place.mkdir(parents=True, exist_ok=True)
    return place


def _library(arguments: list[str], source: str = "") -> Path:
    """Compile a shared library, unless one from the same C files, arguments and `source` is there."""
    c_files = sorted(_HERE.glob("*/*.[ch]"))
    content = b"".join(path.read_bytes() for path in c_files) + f"{arguments}{source}".encode()
    path = folder() / f"{hashlib.sha256(content).hexdigest()[:20]}.so"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            unfinished = path.with_suffix(".partial")
            command = ["gcc", "-O1", "-shared", "-fPIC", f"-I{_HERE / 'driver'}", f"-I{_HERE / 'ptx'}"]
            subprocess.run([*command, *arguments, "-lm", "-o", unfinished], input=source.encode(), check=True)
            os.replace(unfinished, path)
    return path


@cache
def driver() -> ctypes.PyDLL:
    """Once loaded, it answers to the name `libcuda.so.1` throughout this process."""
    sources = map(str, sorted((_HERE / "driver").glob("*.c")))
    return ctypes.PyDLL(str(_library([*_DRIVER_FLAGS, f"-I{sysconfig.get_paths()['include']}", *sources])))


def kernel_library(ptx: str, label: str) -> ctypes.CDLL:
    """Translate a kernel's PTX to C, compile that, and load it."""
    path = _library([*_KERNEL_FLAGS, "-w", "-xc", "-"], source=translate(ptx, label))
    return ctypes.CDLL(str(path))
