"""Errors that a user can cure. The command line prints them as one message, with no traceback."""

import difflib
from collections.abc import Iterable


class GpuretError(Exception):
    """The base of every error that gpuret raises on purpose."""


class InputError(GpuretError, ValueError):
    """A file or dataset cannot be used as it is."""


class SettingsError(GpuretError, ValueError):
    """A setting, option or name is unknown or out of range."""


class BackendError(GpuretError, RuntimeError):
    """The back end or cluster that was asked for does not work here."""


class OutputError(GpuretError, RuntimeError):
    """The output cannot be written, or writing it would lose or mix results."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known name, or else all of them."""
    names = sorted(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
