"""Compile the kernels of a piece of work side by side, before it starts.

numba compiles under one lock, so the helpers are processes. Each runs `serve`.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np

from ...arrays import Argument, Launched
from ..arguments import map_leaves
from ..calls import HostCall
from ..sources import imported_by
from .code import Compiled, CpuCode, Variant, compile_here
from .launch import CpuBackend

_MOST_HELPERS = 8


def _shrunk(leaf: Argument) -> Argument:
    """Return a tiny array of the same type and number of axes, which is all that a compiler needs."""
    return np.empty((1,) * leaf.ndim, leaf.dtype) if isinstance(leaf, np.ndarray) else leaf


class Rehearsal(CpuBackend):
    """A back end that only notes which kernels are not compiled yet. All its outputs are zero."""

    def __init__(self, code: CpuCode) -> None:
        super().__init__(threads=1, code=code)
        self.missing: dict[Variant, HostCall] = {}

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        """Take one step, which shows the kernels of all, and report that no more are needed."""
        return step(), sys.maxsize

    def _run_items(self, variant: Variant, call: HostCall, words: bytes, items: int) -> None:
        for output in call.outputs:
            output.fill(0)
        if variant not in self.missing and not self.code.is_ready(variant):
            self.missing[variant] = map_leaves(_shrunk, call)


def _ask(helper: "subprocess.Popen[bytes]", call: HostCall) -> Compiled:
    assert helper.stdin and helper.stdout
    pickle.dump(call, helper.stdin)
    helper.stdin.flush()
    return pickle.load(helper.stdout)


def _source_length(call: HostCall) -> int:
    """Return the length of a kernel's source with all its imports, as a guess at its time to compile."""
    return sum(map(len, imported_by((call.kernel.body.__module__,)).values()))


def _start_helper() -> "subprocess.Popen[bytes]":
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    return subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def compile_missing(rehearsal: Rehearsal, cores: int, advance: Callable[[int], None]) -> None:
    """Compile the kernels that a rehearsal found missing, and call `advance(1)` after each.

    Whatever a helper fails to make is left to the first launch, which can say why.
    """
    # The longest come last in this list, and so are the first to be taken.
    waiting = sorted(rehearsal.missing, key=lambda variant: _source_length(rehearsal.missing[variant]))

    def compile_until_done(compiler: Callable[[HostCall], Compiled]) -> None:
        with suppress(IndexError, OSError, EOFError, pickle.PickleError):  # none is left, or the helper died
            while True:
                variant = waiting.pop()
                rehearsal.code.make(variant, partial(compiler, rehearsal.missing[variant]))
                advance(1)

    helper_count = min(cores, len(waiting) // 2, _MOST_HELPERS)
    if helper_count < 2:
        return compile_until_done(compile_here)
    helpers: list[subprocess.Popen[bytes]] = []
    with ThreadPoolExecutor(helper_count) as pool:
        try:
            with suppress(OSError):
                helpers.extend(_start_helper() for _ in range(helper_count))
            list(pool.map(compile_until_done, [partial(_ask, helper) for helper in helpers]))
        finally:
            for helper in helpers:
                helper.kill()
    for helper in helpers:
        helper.communicate()


def serve() -> None:
    """Compile each call that arrives on the standard input, and write its code to the standard output."""
    # This keeps numba from loading SciPy's linear algebra, which no kernel uses.
    sys.modules["scipy"] = None  # type: ignore[assignment]
    while True:
        call = pickle.load(sys.stdin.buffer)
        pickle.dump(compile_here(call), sys.stdout.buffer)
        sys.stdout.buffer.flush()
