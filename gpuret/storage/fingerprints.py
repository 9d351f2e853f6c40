"""The sizes and checksums of a store's files, by which a lost or changed one is noticed."""

import zlib
from collections.abc import Iterable

from .locations import Listing, Location

Fingerprints = dict[str, list[int]]  # by key: the size and the CRC-32


def fingerprints(location: Location, keys: Iterable[str]) -> Fingerprints:
    """Return the fingerprints of those of the files that exist."""

    def fingerprint_of(key: str) -> list[int] | None:
        content = location.read(key)
        return None if content is None else [len(content), zlib.crc32(content)]

    keys = list(keys)
    found = zip(keys, location.map_requests(fingerprint_of, keys), strict=True)
    return {key: fingerprint for key, fingerprint in found if fingerprint}


def harm_to(location: Location, expected: Fingerprints, listing: Listing, verify: bool) -> str:
    """Say what has become of the first file that differs, or return nothing. `verify` reads the files."""
    for key, (size, _) in expected.items():
        if key not in listing:
            return f"the file {key} is gone"
        if listing[key]["size"] != size:
            return f"the file {key} has changed"
    found = fingerprints(location, expected) if verify else expected
    return next((f"the file {key} has changed" for key in expected if found.get(key) != expected[key]), "")
