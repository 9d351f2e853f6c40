"""Measure the time and the memory of a whole Python process, on chosen cores. This needs Linux."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

GPURET = ("-m", "gpuret")  # Python's arguments that start the command line
# Cores are counted among those that this process may use.
ONE_CORE = (0,)
TWO_CORES = (0, 1)
_POLL_SECONDS = 0.01


class Usage(NamedTuple):
    """What a process took."""

    seconds: float  # by the clock
    megabytes: float  # of resident memory, at its peak


def run_python(
    arguments: Sequence[object],
    cores: Sequence[int] = TWO_CORES,
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> Usage:
    """Run Python with these arguments in `folder`, and discard what it prints. Stop if it fails."""
    usable = sorted(os.sched_getaffinity(0))
    core_list = ",".join(str(core) for place, core in enumerate(usable) if place in cores)
    command = ["taskset", "-c", core_list, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    child = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=folder, env=environment
    )
    # The child is polled, since getrusage would count this process's memory too, from before the exec.
    peak_kilobytes = 0
    while child.poll() is None:
        peak_kilobytes = max(peak_kilobytes, _peak_kilobytes(child.pid))
        time.sleep(_POLL_SECONDS)
    if child.returncode:
        raise SystemExit(f"{arguments} failed")
    return Usage(seconds=time.perf_counter() - start, megabytes=peak_kilobytes / 1e3)


def _peak_kilobytes(process_id: int) -> int:
    """Return the peak of a child's resident memory so far, or 0 if the child has just ended."""
    status = Path(f"/proc/{process_id}/status").read_text()
    high_water_mark = re.search(r"VmHWM:\s*(\d+)", status)
    return int(high_water_mark[1]) if high_water_mark else 0
