"""What a product was computed on, and whether that can be trusted."""

import platform
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from ..compute.backends import Backend
from ..kernels.runtime.core import all_kernels
from ..kernels.runtime.cuda.code import cuda_libraries
from ..kernels.runtime.cuda.launch import CudaBackend
from ..kernels.runtime.sources import imported_by
from ..methods import METHOD_MODULES
from ..methods.base import Retrieval

FAILED_CHECK = "failed_device_check"  # an attribute
CODE = "method_code"  # another: a hash of the code that determines the results
TABLES = "table_values"  # and another: a hash of each lookup table's values, by the table's name, as JSON
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")


class Machine(NamedTuple):
    """The fields are a product's attributes."""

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
    modules = {f"gpuret.methods.{METHOD_MODULES[method]}", type(retrieval).__module__}
    if backend == "numpy":
        modules |= {
            f"gpuret.cpu_fallback.{own.module}"
            for own in all_kernels()
            if own.body.__module__ in imported_by(tuple(modules))
        }
    return tuple(sorted(modules))


def listed(descriptions: Iterable[str]) -> str:
    """As one attribute, for a product that several machines have worked on."""
    return " | ".join(sorted(set(descriptions) - {""}))


def distrust(attrs: Mapping[str, Any]) -> str:
    """Why a product's numbers may be wrong, to follow its name; or nothing."""
    if FAILED_CHECK in attrs:
        return "was made on a GPU that failed a later check against numpy, so its numbers may be wrong"
    if str(attrs.get("backend")).startswith("cuda") and "method" in attrs and "device" not in attrs:
        return (
            "was made on cuda by a release whose gas kernel is miscompiled there, so its numbers may be wrong"
        )
    return ""


def warning_for(origin: str, attrs: Mapping[str, Any]) -> str:
    reason = distrust(attrs)
    return f"Warning: {origin} {reason}. Remake it: repeat its command with --overwrite." if reason else ""
