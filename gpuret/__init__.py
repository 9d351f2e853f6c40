"""Batched cloud retrievals for long archives of polar remote sensing.

The names in `__all__` are the public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from .errors import BackendError, GpuretError, InputError, OutputError, SettingsError
from .version import __version__

if TYPE_CHECKING:
    from .api import monte_carlo, reprocess, retrieve, simulate
    from .gas.clear_sky import clear_sky
    from .intake.ingest import ingest
    from .methods.cirrus.analysis import cirrus_information, cirrus_relations
    from .methods.estimation.cloudy_sky import cloudy_sky
    from .methods.microwave.forward import microwave_sky
    from .methods.microwave.surface import footprint_average, surface_emissivity
    from .methods.multiangle.calibration import calibrate
    from .plots.quicklook import plot
    from .results.climatology import climatology
    from .results.compare import compare
    from .results.export import export

__all__ = [
    "BackendError",
    "GpuretError",
    "InputError",
    "OutputError",
    "SettingsError",
    "__version__",
    "calibrate",
    "cirrus_information",
    "cirrus_relations",
    "clear_sky",
    "climatology",
    "cloudy_sky",
    "compare",
    "export",
    "footprint_average",
    "ingest",
    "microwave_sky",
    "monte_carlo",
    "plot",
    "reprocess",
    "retrieve",
    "simulate",
    "surface_emissivity",
]

# The module of each public function. It is imported on first use, so that `gpuret --help` waits for neither
# numba nor xarray.
_HOMES = {
    "calibrate": "methods.multiangle.calibration",
    "cirrus_information": "methods.cirrus.analysis",
    "cirrus_relations": "methods.cirrus.analysis",
    "clear_sky": "gas.clear_sky",
    "climatology": "results.climatology",
    "cloudy_sky": "methods.estimation.cloudy_sky",
    "compare": "results.compare",
    "export": "results.export",
    "footprint_average": "methods.microwave.surface",
    "ingest": "intake.ingest",
    "microwave_sky": "methods.microwave.forward",
    "monte_carlo": "api",
    "plot": "plots.quicklook",
    "reprocess": "api",
    "retrieve": "api",
    "simulate": "api",
    "surface_emissivity": "methods.microwave.surface",
}


def __getattr__(name: str) -> object:
    """Import a public function when it is asked for."""
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuret' has no attribute '{name}'")
    module = importlib.import_module(f"{__name__}.{_HOMES[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
