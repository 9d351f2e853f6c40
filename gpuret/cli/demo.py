"""The `demo` command."""

import argparse
import contextlib
import io
import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial, update_wrapper
from pathlib import Path

from ..errors import OutputError
from . import options

Main = Callable[[list[str]], int]  # runs a command line, and returns its exit code

# How many samples are simulated for each method. The methods of one group share kernels. Each group has a
# process to itself, so that the groups compile their kernels side by side.
_GROUPS = (
    {"mixed-phase": 144, "spectral": 24, "cirrus": 24, "closure": 288, "profile": 288},
    {"solar-phase": 288, "thin-cloud": 8928, "microwave-lwp": 864, "multiangle": 144},
)
# The error study takes only the first hours of its archive.
_STUDY_FLAGS = ("--draws", "50", "--budget", "--time", "/2015-03-01T06")


def _commands(folder: Path, method: str, samples: int, backend: str) -> list[list[str]]:
    """Return the command lines that show one method, each without the leading `gpuret`."""
    archive = folder / f"{method}-input.zarr"
    product = folder / f"{method}.zarr"
    flags = ["--overwrite"]
    if backend != "auto":
        flags += ["--backend", backend]
    commands = [
        ["simulate", method, archive, "--samples", samples, *flags],
        ["run", method, archive, product, *flags],
        ["plot", product, product.with_suffix(".png")],
    ]
    if method != "solar-phase":  # whose indices have no truth
        commands.append(["compare", product, archive])
    if method == "microwave-lwp":
        study = folder / f"{method}-errors.zarr"
        commands.append(["montecarlo", method, archive, study, *_STUDY_FLAGS, *flags])
        commands.append(["plot", study, study.with_suffix(".png")])
    return [[str(word) for word in command] for command in commands]


def _run_group(folder: Path, group: int, backend: str, main: Main) -> int:
    """Run a group's commands in this process until one fails, and return the exit code."""
    for method, samples in _GROUPS[group].items():
        # A method's output is printed in one piece, so that it does not mix with the other group's.
        with contextlib.redirect_stdout(io.StringIO()) as output:
            for command in _commands(folder, method, samples, backend):
                print(f"$ gpuret {shlex.join(command)}")
                if exit_code := main(command):
                    return exit_code
        print(output.getvalue(), flush=True)
    return 0


def _run_group_in_new_process(group: int, folder: Path, backend: str, cores: int) -> int:
    """Run `gpuret demo --group`, and return its exit code. Its error stream is shown only if it fails."""
    command = [sys.executable, "-m", "gpuret", "demo", "--group", str(group), "--backend", backend]
    with subprocess.Popen(
        [*command, "--", str(folder)],
        env=os.environ | {"NUMBA_NUM_THREADS": str(cores)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
        if process.wait() and process.stderr:
            print(process.stderr.read(), end="", file=sys.stderr)
    return process.returncode


def demo(arguments: argparse.Namespace, main: Main) -> int:
    """Run every method and an error study on simulated data, against its truth."""
    from ..kernels.runtime.cpu.launch import usable_cores

    folder = arguments.folder
    if arguments.group is not None:  # then this is one of the processes that are started below
        return _run_group(folder, arguments.group, arguments.backend, main)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {folder}: {error.strerror}. Name another.") from None
    print(
        "All data here is simulated. A first run compiles the kernels, which takes a minute or so.\n",
        flush=True,
    )

    cores_per_group = max(1, usable_cores() // len(_GROUPS))
    run = partial(_run_group_in_new_process, folder=folder, backend=arguments.backend, cores=cores_per_group)
    with ThreadPoolExecutor() as pool:
        for exit_code in pool.map(run, range(len(_GROUPS))):
            if exit_code:
                return exit_code
    print(f"The pictures and stores are in {folder}.")
    return 0


def register(commands: options.Commands, main: Main) -> None:
    """Add the command. It is given `main` to run the others with, since that imports this module."""
    handler = update_wrapper(partial(demo, main=main), demo)  # with the docstring, which is the help
    parser = options.add_command(commands, "demo", handler)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("gpuret-demo"), metavar="DIR")
    parser.add_argument("--group", type=int, choices=range(len(_GROUPS)), help=argparse.SUPPRESS)
    options.add_backend(parser)
