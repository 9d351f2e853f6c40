"""Progress as a bar on a terminal, and as plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done. Silent unless gpuret logs at the INFO level."""
    if total and sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress, ProgressColumn

        columns: list[str | ProgressColumn] = [*Progress.get_default_columns(), MofNCompleteColumn(), unit]
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done = 0
    last_line = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        if done == total or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("%s: %s of %s %s (%.0f %%)", label, f"{done:,}", f"{total:,}", unit, 100 * done / total)

    yield advance
