"""Hashes of source code, which key whatever is cached of its work."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source_and_imports(name: str) -> tuple[str, list[str]]:
    module = sys.modules[name]
    source, imported = Path(str(module.__file__)).read_text(encoding="utf-8"), []
    for relative, members in _RELATIVE_IMPORT.findall(source):
        parent = resolve_name(relative, module.__package__)
        candidates = (f"{parent}.{member}" for member in re.findall(r"\w+", members))
        imported += [parent, *(own for own in candidates if own in sys.modules)]
    return source, imported


@cache
def source_digest(*modules: str) -> str:
    """Of the named modules, which must be loaded, and of all that they import relatively at their top."""
    names, digest = list(modules), hashlib.sha256()
    for name in names:
        source, imported = _source_and_imports(name)
        digest.update(source.encode())
        names += sorted(set(imported) - set(names))
    return digest.hexdigest()[:16]
