"""A local path or an fsspec URL, whose credentials stay out of every message."""

import os
import re
import uuid
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import fsspec

from ..errors import InputError

_USER = re.compile(r"(?<=://)([^/@:]*)(?::([^@]*))?@")
_QUERY = re.compile(r"\?[^\s'\"]*")


def redact(text: str) -> str:
    """`text` without the user, password and query of any URL in it."""
    return re.sub(r"\S*://\S*", lambda url: _QUERY.sub("", _USER.sub("", url[0])), text)


@dataclass(frozen=True)
class Location:
    url: str = field(repr=False)

    @classmethod
    def of(cls, place: "str | os.PathLike[str]") -> "Location":
        text = os.fspath(place).removeprefix("file://")
        # Absolute, since a cluster's workers start in other folders.
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return redact(self.url)

    def __reduce__(self) -> tuple[Any, ...]:
        return Location, (self.url,)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def explain(self, error: BaseException) -> str:
        """One line on an error, which may quote the URL or its secrets."""
        text = redact(getattr(error, "strerror", None) or str(error) or type(error).__name__)
        user, query = _USER.search(self.url), _QUERY.search(self.url)
        for secret in (
            *(user.groups() if user else ()),
            *(re.findall("=([^&]+)", query[0]) if query else ()),
        ):
            if secret and len(secret) > 3:
                text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text.strip().splitlines()[0].rstrip(".")

    @cached_property
    def _access(self) -> tuple[str, dict[str, Any]]:
        user = _USER.search(self.url)
        options: dict[str, Any] = {"use_listings_cache": False} if self.url.startswith("s3") else {}
        if user and self.url.startswith("s3"):  # s3fs takes no credentials from a URL
            return _USER.sub("", self.url), options | {
                "key": unquote(user[1]),
                "secret": unquote(user[2] or ""),
            }
        return self.url, options

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        try:
            return fsspec.core.url_to_fs(self._access[0], **self._access[1])
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self}: {self.explain(error)}. Check the URL and install its fsspec package."
            ) from None

    @property
    def fs(self) -> Any:
        return self._opened[0]

    def path(self, key: str = "") -> str:
        return f"{self._opened[1]}/{key}".rstrip("/")

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return FsspecStore.from_url(*self._access, read_only=read_only)

    def names(self, key: str = "") -> list[str]:
        """What a folder holds; nothing if it is absent."""
        try:
            return [name.rstrip("/").rpartition("/")[2] for name in self.fs.ls(self.path(key), detail=False)]
        except FileNotFoundError:
            return []

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(self.path(key)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        """Whole or not at all."""
        if not self.is_local:
            self.fs.pipe_file(self.path(key), data)
            return
        target = Path(self.path(key))
        target.parent.mkdir(parents=True, exist_ok=True)
        unfinished = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        unfinished.write_bytes(data)
        unfinished.replace(target)

    def remove(self, key: str) -> None:
        if self.fs.exists(self.path(key)):
            self.fs.rm(self.path(key), recursive=True)
