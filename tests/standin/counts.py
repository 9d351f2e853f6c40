"""What the stand-in driver has been asked to do."""

import ctypes
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.standin.build import driver


class Counts(NamedTuple):
    """Totals since the process began, in the order of the driver's array `counts`."""

    launches: int
    syncs: int
    uploads: int
    uploaded_bytes: int
    downloads: int
    downloaded_bytes: int
    null_stream_work: int
    context_uses: int
    executing_ns: int  # of processor time that stands in for the device's

    def since(self, earlier: "Counts") -> "Counts":
        return Counts._make(now - then for now, then in zip(self, earlier, strict=True))


def counts() -> Counts:
    return Counts._make((ctypes.c_uint64 * len(Counts._fields)).in_dll(driver(), "counts"))


class LaunchProfile(NamedTuple):
    """What one launch executed."""

    kernel: str
    threads: int
    warp_instructions: int
    requests: int  # to global memory, by a few sampled warps
    sectors: int  # of 32 bytes, that those requests touch


@contextmanager
def profiled() -> Iterator[list[LaunchProfile]]:
    """A list that, once the block is left, holds the launches that were executed in it."""
    launches: list[LaunchProfile] = []
    with tempfile.NamedTemporaryFile() as file:
        os.environ["STANDIN_PROFILE"] = file.name
        try:
            yield launches
        finally:
            del os.environ["STANDIN_PROFILE"]
        for line in Path(file.name).read_text().splitlines():
            kernel, threads, warp_instructions, requests, sectors = line.split()
            launch = LaunchProfile(
                kernel=kernel,
                threads=int(threads),
                warp_instructions=int(warp_instructions),
                requests=int(requests),
                sectors=int(sectors),
            )
            launches.append(launch)
