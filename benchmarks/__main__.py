"""`python -m benchmarks [NAME ...]` runs every race, or the named ones, and prints a Markdown table."""

import os
import platform
import re
import sys
from pathlib import Path

# NumPy and miepython read these when they are imported.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "MIEPYTHON_USE_JIT": "1"}

from benchmarks import (
    archive_races,
    ingest_races,
    kernel_races,
    method_races,
    release_races,
    scattering_races,
)
from benchmarks.timing import HEADER
from gpuret.compute.backends import get_backend

# A race is a function that yields rows of the table. The command line knows it by the function's name.
RACES = (
    scattering_races.mie,
    scattering_races.cloud_table,
    scattering_races.eddington,
    kernel_races.search,
    kernel_races.multiangle,
    kernel_races.line_by_line,
    kernel_races.microwave,
    method_races.estimation,
    method_races.profile,
    method_races.monte_carlo,
    method_races.twins,
    method_races.steps,
    release_races.methods_against_release,
    release_races.first_runs,
    release_races.first_demo,
    archive_races.archive,
    archive_races.result_tools,
    ingest_races.ingest,
)


def _processor_name() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    return model[1] if model else platform.processor()


def main(requested: list[str]) -> None:
    """Run the races with these names, or all of them if there is no name."""
    names = [race.__name__ for race in RACES]
    for name in requested:
        if name not in names:
            raise SystemExit(f"There is no race {name}. Choose from: {', '.join(names)}.")
    print(f"{_processor_name()}, {os.cpu_count()} cores; best back end: {get_backend().describe()}\n")
    print(HEADER)
    for race in RACES:
        if not requested or race.__name__ in requested:
            for row in race():
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
