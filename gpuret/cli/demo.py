"""The `demo` command."""

import argparse
from pathlib import Path
from typing import Any

from . import options


def demo(arguments: argparse.Namespace) -> None:
    """Simulate data, retrieve it, and compare the result with its truth."""


def register(commands: Any) -> None:
    parser = options.add_command(commands, "demo", demo)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("gpuret-demo"), metavar="DIR")
    options.add_backend(parser)
