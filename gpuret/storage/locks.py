"""One writer at a time for a store. A dead writer's lock blocks nobody."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from ..errors import OutputError
from .locations import Location

_BEAT_SECONDS = 3.0
_MISSED_BEATS = 4


def _busy(location: Location) -> OutputError:
    return OutputError(
        f"Another gpuret process is writing {location}. Wait for it, or choose another output."
    )


@contextmanager
def file_lock(path: Path, guarded: Location) -> Iterator[None]:
    """The operating system drops this lock when its holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise _busy(guarded) from None
    try:
        yield
    finally:
        lock.release()


def _holder_lives(location: Location, key: str, lease: bytes) -> bool:
    """A holder on this host can be looked up. Any other shows life by renewing its lease."""
    holder = json.loads(lease)
    if holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["process"]):
        return False
    for _ in range(_MISSED_BEATS * 4):
        time.sleep(_BEAT_SECONDS / 4)
        if (now := location.read(key)) != lease:
            return now is not None
    return False


@contextmanager
def _lease(location: Location, key: str) -> Iterator[None]:
    """For object stores, which have no locks."""
    if (lease := location.read(key)) and _holder_lives(location, key, lease):
        raise _busy(location)
    holder = {"host": socket.gethostname(), "process": os.getpid(), "token": uuid.uuid4().hex}
    released = threading.Event()

    def renew() -> None:
        location.write(key, json.dumps(holder | {"beat": time.time()}).encode())

    def keep_renewing() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):
                renew()

    renew()
    time.sleep(_BEAT_SECONDS / 10)  # of two that started together, the later write wins
    if json.loads(location.read(key) or "{}").get("token") != holder["token"]:
        raise _busy(location)
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with suppress(OSError):
            location.remove(key)


@contextmanager
def store_lock(location: Location, key: str) -> Iterator[None]:
    with file_lock(Path(location.path(key)), location) if location.is_local else _lease(location, key):
        yield
