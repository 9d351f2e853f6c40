"""Hashes of source code, which key whatever is cached of that code's work."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# Regular expressions serve here because parsing every module would add much to each command's start.
_RELATIVE_IMPORT = re.compile(r"^from (\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DOCSTRING = r'^ *"""(?s:.*?)"""$'
_COMMENT_LINE = r"^ *#.*"
_TRAILING_COMMENT = r'  # [^"\n]*$'
_PROSE = re.compile("|".join([_DOCSTRING, _COMMENT_LINE, _TRAILING_COMMENT]), re.MULTILINE)


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _source_and_imports(name: str) -> tuple[str, list[str]]:
    """Return a loaded module's source, and the names of our modules that it imports at its top."""
    module = sys.modules[name]
    source = Path(str(module.__file__)).read_text(encoding="utf-8")
    imported = []
    for relative_name, members in _RELATIVE_IMPORT.findall(source):
        parent = resolve_name(relative_name, module.__package__)
        imported.append(parent)
        # In `from . import records`, the member is itself a module.
        candidates = (f"{parent}.{member}" for member in re.findall(r"\w+", members))
        imported += [candidate for candidate in candidates if candidate in sys.modules]
    return source, imported


@cache
def imported_by(modules: tuple[str, ...]) -> dict[str, str]:
    """Return, by name, the source of these loaded modules and of all that they import at their top."""
    names = list(modules)
    sources = {}
    for name in names:  # the list grows as the loop goes
        sources[name], imported = _source_and_imports(name)
        names += sorted(set(imported) - set(names))
    return sources


@cache
def source_digest(*modules: str) -> str:
    """Return a hash of the whole source of these modules and their imports."""
    return _short_hash("".join(imported_by(modules).values()).encode())


@cache
def code_digest(modules: tuple[str, ...], counted: str) -> str:
    """Return a hash of the code of these modules and their imports, without docstrings and comments.

    Only the modules whose names match the regular expression `counted` enter it.
    """
    lines = []
    for name, source in sorted(imported_by(modules).items()):
        if re.match(counted, name):
            lines += [line.rstrip() for line in _PROSE.sub("", source).splitlines() if line.strip()]
    return _short_hash("\n".join(lines).encode())


def compiler_digest(*files: str) -> str:
    """Return a hash of these files of the runtime, and of those that both compilers use.

    The files are only read, since importing them would load numba.
    """
    folder = Path(__file__).parent
    return _short_hash(
        b"".join((folder / name).read_bytes() for name in ("views.py", "operators.py", *files))
    )
