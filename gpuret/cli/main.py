"""The `gpuret` command."""

import argparse
import atexit
import gc
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import GpuretError
from ..version import __version__
from . import demo, doctor, ingest, methods, microwave, results, run, tables

_COMMAND_MODULES = (ingest, run, results, microwave, methods, tables, doctor)  # in the order of the help
_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # new objects, after which Python looks for garbage

# A shell reports a program that a signal has ended as 128 plus the signal's number.
_EXIT_INTERRUPTED = 130  # SIGINT
_EXIT_BROKEN_PIPE = 141  # SIGPIPE


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands. What it parses has the command's function as `handler`."""
    parser = argparse.ArgumentParser(
        prog="gpuret",
        description="Cloud properties with error bars from long archives of polar remote sensing.",
        epilog="Start with 'gpuret demo'. 'gpuret COMMAND --help' explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"gpuret {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    demo.register(commands, main)
    for module in _COMMAND_MODULES:
        module.register(commands)
    return parser


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    """Show gpuret's notices while a command runs, and with GPURET_DEBUG set its debugging messages too."""
    logger = logging.getLogger("gpuret")
    handler = logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if os.environ.get("GPURET_DEBUG") else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


def _run_command(arguments: argparse.Namespace) -> int:
    """Run a command, and return its exit code. An error that gpuret foresees is shown with no traceback."""
    try:
        return arguments.handler(arguments) or 0
    except GpuretError as error:
        if summary := getattr(error, "summary", None):  # of a run that ended with gaps
            print(summary)
        print(f"gpuret: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("gpuret: interrupted. Finished work is kept; repeat the command to go on.", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python flushes the output as it exits, and would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of the process, and return its exit code."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "handler" not in arguments:
        parser.print_help()
        return 0
    # gpuret gives each core a chunk, so threads inside the linear algebra would only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # the process is ours, and would spend half a second on collecting its imports' objects
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    with _logging_to_stderr():
        return _run_command(arguments)
