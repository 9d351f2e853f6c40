"""The optional extra `raw`: the libraries that decode the instrument makers' own files."""

import importlib
from pathlib import Path
from types import ModuleType

from ...errors import InputError


def import_raw_library(module_name: str, path: Path, kind: str) -> ModuleType:
    """Import a module of the extra, or raise an InputError that says how to get it.

    `kind` says in the message what the file at `path` is, such as "a log of Vaisala's messages".
    """
    try:
        return importlib.import_module(module_name)
    except ImportError as error:
        raise InputError(
            f"{path} is {kind}, and {error.name or module_name} does not import. "
            "Install the raw extra: pip install 'gpuret[raw]'."
        ) from None
