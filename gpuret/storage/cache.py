"""The user's cache folder, and short hashes for naming what is kept in it."""

import hashlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from .locks import flock

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("GPURET_CACHE_DIR") or user_cache_path("gpuret"))


def digest(recipe: object) -> str:
    """Return a short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: str | Path) -> str:
    """Return a short hash of a file's bytes."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@cache
def warn_once(message: str) -> None:
    log.warning(message)


@contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Keep other processes waiting. This only saves work, since every file is written whole or checked."""
    with ExitStack() as held:
        try:
            held.enter_context(flock(cache_folder() / f"{name}.lock", wait=True))
        except OSError:
            if os.access(cache_folder(), os.W_OK):
                warn_once(f"Cannot lock files in {cache_folder()}, so processes may build the same things.")
        yield
