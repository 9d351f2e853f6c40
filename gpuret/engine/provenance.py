"""What a product was computed on, and whether that can be trusted."""

import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from ..compute.backends import Backend
from ..kernels.runtime.core import all_kernels
from ..kernels.runtime.cuda.code import cuda_libraries
from ..kernels.runtime.cuda.launch import CudaBackend
from ..kernels.runtime.sources import imported_by
from ..methods import METHOD_MODULES
from ..methods.base import Retrieval
from ..storage.zarr_writing import Attributes

FAILED_CHECK = "failed_device_check"  # an attribute
CODE = "method_code"  # another: a hash of the code that determines the results
TABLES = "table_values"  # and another: a hash of each lookup table's values, by the table's name, as JSON
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")


class Machine(NamedTuple):
    """What computed a product. The fields are stored as its attributes."""

    backend: str
    device: str
    libraries: str


@cache
def _processor() -> str:
    with suppress(OSError, IndexError):
        return re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return platform.processor() or platform.machine()


@cache
def _libraries(with_cuda: bool) -> str:
    versions = {name: metadata.version(name) for name in _LIBRARIES} | (cuda_libraries() if with_cuda else {})
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def machine_of(backend: Backend) -> Machine:
    if isinstance(backend, CudaBackend):
        return Machine(backend.describe(), backend.code.details, _libraries(with_cuda=True))
    return Machine(backend.describe(), _processor(), _libraries(with_cuda=False))


def modules_behind(method: str, retrieval: Retrieval, backend: str) -> tuple[str, ...]:
    """Name the modules that, with all that they import, determine a retrieval's results on a back end."""
    modules = {f"gpuret.methods.{METHOD_MODULES[method]}", type(retrieval).__module__}
    if backend == "numpy":
        modules |= {
            f"gpuret.cpu_fallback.{kernel.module}"
            for kernel in all_kernels()
            if kernel.body.__module__ in imported_by(tuple(modules))
        }
    return tuple(sorted(modules))


def listed(descriptions: Iterable[str]) -> str:
    """Join descriptions into one attribute, for a product that several machines have worked on."""
    return " | ".join(sorted(set(descriptions) - {""}))


def distrust(attrs: Attributes) -> str:
    """Say why a product's numbers may be wrong, in words that follow its name. Or return nothing."""
    if FAILED_CHECK in attrs:
        return "was made on a GPU that failed a later check against numpy, so its numbers may be wrong"
    if str(attrs.get("backend")).startswith("cuda") and "method" in attrs and "device" not in attrs:
        return (
            "was made on cuda by a release whose gas kernel is miscompiled there, so its numbers may be wrong"
        )
    return ""


def warning_for(origin: str, attrs: Attributes) -> str:
    reason = distrust(attrs)
    return f"Warning: {origin} {reason}. Remake it: repeat its command with --overwrite." if reason else ""
