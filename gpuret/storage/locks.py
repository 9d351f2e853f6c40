"""One writer at a time for a store. A dead writer's lock blocks nobody."""

import errno
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from ..errors import OutputError
from .locations import Location

log = logging.getLogger(__name__)
_BEAT_SECONDS = 3.0
_MISSED_BEATS = 4
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, errno.EBADF)


class NoLocksError(OSError):
    """The file system has no flock, as Lustre and NFS may be mounted."""


@contextmanager
def flock(path: Path, wait: bool) -> Iterator[None]:
    """Hold a lock that the operating system drops when its holder dies.

    Raises BlockingIOError if the lock is taken, and NoLocksError where there are no such locks.
    """
    try:
        import fcntl
    except ImportError:
        raise NoLocksError("this system has no flock") from None
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # a colleague's, which can be locked all the same
        descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            raise NoLocksError(error.strerror) if error.errno in _NO_LOCKS else error from None
        yield
    finally:
        os.close(descriptor)


def _busy(location: Location) -> OutputError:
    return OutputError(
        f"Another gpuret process is writing {location}. Wait for it, or choose another output."
    )


class _Lease:
    """A lock for stores that have none: a file that its holder keeps rewriting."""

    def __init__(self, location: Location, key: str, guarded: Location) -> None:
        self.location = location
        self.key = key
        self.guarded = guarded
        self.holder = {"host": socket.gethostname(), "process": os.getpid(), "token": uuid.uuid4().hex}
        self.renewed = -float("inf")
        self.is_lost = False
        self._released = threading.Event()
        self._renewing = threading.Lock()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def _holder_lives(self, lease: bytes) -> bool:
        """A holder on this host can be looked up. Any other shows life by renewing its lease."""
        with suppress(ValueError, KeyError):
            holder = json.loads(lease)
            if holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["process"]):
                return False
        for _ in range(_MISSED_BEATS * 4):
            time.sleep(_BEAT_SECONDS / 4)
            if (now := self.location.read(self.key)) != lease:
                return now is not None
        return False

    def _is_ours(self, patient: bool = True) -> bool:
        return str(self.holder["token"]).encode() in (self.location.read(self.key, patient) or b"")

    def _write(self, patient: bool = True) -> None:
        began = time.monotonic()
        self.location.write(self.key, json.dumps(self.holder | {"beat": time.time()}).encode(), patient)
        self.renewed = began

    def _renew(self, patient: bool) -> None:
        """Renew the lease, unless another process took it while the store was out of our reach."""
        with self._renewing:
            self.is_lost = self.is_lost or not self._is_ours(patient)
            if not self.is_lost:
                self._write(patient)

    def _keep_renewing(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(Exception):
                self._renew(patient=False)

    def check(self) -> None:
        if time.monotonic() - self.renewed > _BEAT_SECONDS * _MISSED_BEATS / 2:
            self._renew(patient=True)
        if self.is_lost or not self._is_ours():
            raise OutputError(
                f"This run lost its lock on {self.guarded} while that was out of reach, and another process "
                "took it. Finished work is kept: wait for the other, and repeat the command."
            )

    def __enter__(self) -> Callable[[], None]:
        if (lease := self.location.read(self.key)) and self._holder_lives(lease):
            raise _busy(self.guarded)
        self._write()
        time.sleep(_BEAT_SECONDS / 10)  # of two that started together, the later write wins
        if not self._is_ours():
            raise _busy(self.guarded)
        self._renewer.start()
        return self.check

    def __exit__(self, *error: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(OSError):
            if self._is_ours(patient=False):
                self.location.remove(self.key)


@contextmanager
def store_lock(location: Location, key: str, guarded: Location | None = None) -> Iterator[Callable[[], None]]:
    """Yields a check, which raises if the lock is no longer ours. `guarded` is named in messages."""
    guarded = guarded or location
    with ExitStack() as held:
        if location.is_local:
            try:
                held.enter_context(flock(Path(location.path(key)), wait=False))
            except BlockingIOError:
                raise _busy(guarded) from None
            except NoLocksError:
                log.warning("The file system of %s has no locks, so a lease stands in.", guarded)
            else:
                yield lambda: None
                return
        yield held.enter_context(_Lease(location, key, guarded))
