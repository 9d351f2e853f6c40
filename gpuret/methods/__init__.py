"""The registry of methods. Each is a package with a `METHOD`, and is imported only when it is asked for."""

import importlib
from typing import TYPE_CHECKING

from ..errors import SettingsError, suggest

if TYPE_CHECKING:
    from .base import Method

# Each method's package, by the name that users know the method by.
METHOD_MODULES = {
    "thin-cloud": "thin_cloud",
    "multiangle": "multiangle",
    "spectral": "spectral",
    "cirrus": "cirrus",
    "mixed-phase": "mixed_phase",
    "solar-phase": "solar_phase",
    "microwave-lwp": "microwave",
    "closure": "closure",
    "profile": "profile",
}


def get_method(name: str) -> "Method":
    """Import the method of this name. If there is none, the error suggests a name."""
    if name not in METHOD_MODULES:
        raise SettingsError(f"There is no method '{name}'. {suggest(name, METHOD_MODULES)}")
    return importlib.import_module(f"{__name__}.{METHOD_MODULES[name]}").METHOD
