"""Put a finished folder in another's place, so that readers find the one or the other, whole."""

import ctypes
import os
from pathlib import Path

_CURRENT_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE of Linux


def swap_in(new: Path, target: Path, aside: Path) -> None:
    """The old folder ends up at `new`, or, where the file system cannot exchange two, at `aside`."""
    if target.exists():
        exchange = getattr(ctypes.CDLL(None), "renameat2", None)
        if (
            exchange
            and exchange(_CURRENT_FOLDER, os.fsencode(new), _CURRENT_FOLDER, os.fsencode(target), _EXCHANGE)
            == 0
        ):
            return
        target.rename(aside)
    new.rename(target)


def undo_half_swap(target: Path, aside: Path) -> None:
    if aside.exists() and not target.exists():
        aside.rename(target)
