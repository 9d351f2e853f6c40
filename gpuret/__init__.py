"""Batched cloud retrievals for long archives of polar remote sensing.

The names in `__all__` are the public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import BackendError, GpuretError, InputError, OutputError, SettingsError
from .version import __version__

if TYPE_CHECKING:
    from .api import reprocess, retrieve, simulate
    from .archive.ingest import ingest
    from .gas.clear_sky import clear_sky
    from .methods.cirrus.analysis import cirrus_information, cirrus_relations
    from .methods.estimation.cloudy_sky import cloudy_sky

__all__ = [
    "BackendError",
    "GpuretError",
    "InputError",
    "OutputError",
    "SettingsError",
    "__version__",
    "cirrus_information",
    "cirrus_relations",
    "clear_sky",
    "cloudy_sky",
    "ingest",
    "reprocess",
    "retrieve",
    "simulate",
]

# Imported on first use, so that `gpuret --help` waits for neither numba nor xarray.
_HOMES = {
    "cirrus_information": "methods.cirrus.analysis",
    "cirrus_relations": "methods.cirrus.analysis",
    "clear_sky": "gas.clear_sky",
    "cloudy_sky": "methods.estimation.cloudy_sky",
    "ingest": "archive.ingest",
    "reprocess": "api",
    "retrieve": "api",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuret' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
