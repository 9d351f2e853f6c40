"""A local path or an fsspec URL, whose credentials stay out of every message."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import unquote

import fsspec

from ..errors import InputError

if TYPE_CHECKING:
    from zarr.abc.store import Store

_USER = re.compile(r"(?<=://)([^/@:]*)(?::([^@]*))?@")
_QUERY = re.compile(r"\?[^\s'\"]*")
_PAUSES = (0.5, 1, 2, 4, 8, 16)  # s, between tries at a store that does not answer
_NETWORK_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "urllib3", "requests", "gcsfs", "azure", "fsspec")
_REQUESTS_AT_ONCE = 16
_IDENTITY = ("size", "mtime", "ETag", "etag", "LastModified", "md5Hash", "created")
Listing = dict[str, dict[str, object]]  # what fsspec knows of each file, by its key in a store
Item = TypeVar("Item")
Answer = TypeVar("Answer")


def is_storage_error(error: BaseException) -> bool:
    """Clients of object stores raise errors of their own, which are no OSError."""
    return isinstance(error, OSError) or type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES


def identity(info: dict[str, object]) -> list[str] | None:
    """Return what changes in fsspec's `info` when a file is rewritten, or None if that holds no date."""
    return [str(info.get(key)) for key in _IDENTITY] if any(info.get(key) for key in _IDENTITY[1:]) else None


def redact(text: str) -> str:
    """Return the text without the user, password and query of any URL in it."""
    return re.sub(r"\S*://\S*", lambda url: _QUERY.sub("", _USER.sub("", url[0])), text)


@dataclass(frozen=True)
class Location:
    """The place of a store or a file. A `key` is a path within it."""

    url: str = field(repr=False)

    @classmethod
    def of(cls, place: "str | os.PathLike[str]") -> "Location":
        text = os.fspath(place).removeprefix("file://")
        # Absolute, since a cluster's workers start in other folders.
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return redact(self.url)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """Travel to a worker as the URL alone, without an open file system."""
        return Location, (self.url,)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def explain(self, error: BaseException) -> str:
        """Describe an error in one line, without the secrets of the URL, which the error may quote."""
        text = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
        secrets: list[str] = []
        if user := _USER.search(self.url):
            secrets += user.groups()
        if query := _QUERY.search(self.url):
            secrets += re.findall("=([^&]+)", query[0])
        for secret in secrets:
            if secret and len(secret) > 3:
                text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text.strip().splitlines()[0].rstrip(".")

    @cached_property
    def _access(self) -> tuple[str, dict[str, object]]:
        user = _USER.search(self.url)
        options: dict[str, object] = {"use_listings_cache": False} if self.url.startswith("s3") else {}
        if user and self.url.startswith("s3"):  # s3fs takes no credentials from a URL
            return _USER.sub("", self.url), options | {
                "key": unquote(user[1]),
                "secret": unquote(user[2] or ""),
            }
        return self.url, options

    @cached_property
    def _opened(self) -> tuple[fsspec.AbstractFileSystem, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        try:
            return fsspec.core.url_to_fs(self._access[0], **self._access[1])
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self}: {self.explain(error)}. Check the URL and install its fsspec package."
            ) from None

    @property
    def fs(self) -> fsspec.AbstractFileSystem:
        return self._opened[0]

    def path(self, key: str = "") -> str:
        return f"{self._opened[1]}/{key}".rstrip("/")

    def zarr_store(self, read_only: bool = False) -> "Store":
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return FsspecStore.from_url(*self._access, read_only=read_only)

    def retrying(self, action: Callable[..., Answer], *arguments: object, patient: bool = True) -> Answer:
        """Outlast a remote store's short outage. What is left of its errors comes as an OSError."""
        pauses = _PAUSES if patient and not self.is_local else ()
        for pause in (*pauses, None):  # None marks the last attempt
            try:
                return action(*arguments)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
                raise
            except Exception as error:
                if not is_storage_error(error) or (pause is None and isinstance(error, OSError)):
                    raise
                if pause is None or "Credentials" in type(error).__name__:
                    raise OSError(self.explain(error)) from None
                time.sleep(pause)
        raise AssertionError

    def map_requests(self, action: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """Apply an action to each item; to several at once on a remote store.

        fsspec's own calls for many paths would read brackets in them as a pattern.
        """
        if self.is_local:
            yield from map(action, items)
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            yield from pool.map(action, items)

    def names(self, key: str = "") -> list[str]:
        """Name what a folder holds, which is nothing if it is absent."""
        try:
            paths = self.retrying(lambda: self.fs.ls(self.path(key), detail=False))
        except FileNotFoundError:
            return []
        return [name.rstrip("/").rpartition("/")[2] for name in paths]

    def files(self, key: str = "") -> Listing:
        """Return fsspec's `info` of all the files below a folder, by the rest of their paths."""
        found = self.retrying(lambda: self.fs.find(self.path(key), detail=True))
        return {path[len(self.path(key)) + 1 :]: info for path, info in found.items()}

    def read(self, key: str, patient: bool = True) -> bytes | None:
        try:
            return bytes(self.retrying(self.fs.cat_file, self.path(key), patient=patient))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes, patient: bool = True) -> None:
        """Write a file, whole or not at all."""
        if not self.is_local:
            self.retrying(self.fs.pipe_file, self.path(key), data, patient=patient)
            return
        target = Path(self.path(key))
        target.parent.mkdir(parents=True, exist_ok=True)
        unfinished = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        unfinished.write_bytes(data)
        unfinished.replace(target)

    def remove(self, key: str) -> None:
        if not self.is_local:
            paths = self.retrying(self.fs.find, self.path(key))
            list(self.map_requests(lambda path: self.retrying(self.fs.rm_file, path), paths))
        elif (path := Path(self.path(key))).is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
