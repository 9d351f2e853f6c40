"""Run kernels on the CPU, compiled by numba."""

import ctypes
import math
import os
import struct
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import repeat
from typing import Any

import numpy as np

from ...arrays import Array, BackendArray, Launched
from ..core import LANES, HostCall, Kernel, Launcher, conform, map_leaves
from .code import CpuCode, Variant

Shape = tuple[int, ...]
_LARGEST_STACK_SCRATCH = 1 << 17  # elements
_LARGE_TABLE = 1 << 16  # bytes
_tables: dict[int, Array] = {}
_PACK_BYTES = 8 * LANES
_SLICES_PER_THREAD = 16  # items differ in cost, so threads take several slices each
_KINDS = {
    own: [f"{np.dtype(own).char}{axes}" for axes in range(9)] for own in (np.int32, np.float32, np.float64)
}


def usable_cores() -> int:
    """The cores that this process may use, or fewer if NUMBA_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    most = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(cores, int(most))) if most.isdigit() else cores


def _gather(values: tuple[Any, ...], precisions: Iterable[type], leaves: list[Any]) -> Any:
    """`Kernel.conformed`, which also lists the leaves. It is quick for the many that need no conversion."""
    placed = []
    for value, precision in zip(values, precisions):  # noqa: B905, as keywords are slow
        if isinstance(value, tuple):
            placed.append(_gather(value, repeat(precision), leaves))
            continue
        if type(value) is float:
            value = precision(value)
        elif not (
            type(value) is np.ndarray
            and (value.dtype == precision or value.dtype == np.int32)
            and value.ndim
            and value.flags.c_contiguous
        ):
            value = conform(value, precision)
        placed.append(value)
        leaves.append(value)
    return tuple.__new__(type(values), placed)


def _words(leaves: list[Any]) -> tuple[str, bytes]:
    """The leaves' types, and the leaves as the compiled loop takes them."""
    kinds = "".join([_KINDS[leaf.dtype.type][leaf.ndim] for leaf in leaves])
    layout = "".join(["q" if leaf.ndim or type(leaf) is np.int32 else "d" for leaf in leaves])
    return kinds, struct.pack(layout, *[id(leaf) if leaf.ndim else leaf for leaf in leaves])


def _roomy(shape: Shape, dtype: Any) -> Array:
    """It starts on a cache line, and a pack can be read from its last element."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + 2 * _PACK_BYTES, np.uint8)
    start = -block.__array_interface__["data"][0] % _PACK_BYTES
    return np.ndarray(shape, dtype, block, start)


def _roomy_copy(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    np.copyto(copy := _roomy(value.shape, value.dtype), value)
    return copy


def _aligned(table: Any) -> Any:
    if not isinstance(table, np.ndarray) or table.nbytes < _LARGE_TABLE:
        return table
    if id(table) not in _tables:
        weakref.finalize(table, _tables.pop, id(table), None)
        return _tables.setdefault(id(table), _roomy_copy(table))
    return _tables[id(table)]


class HostBackend(Launcher):
    """What the back ends share whose arrays are NumPy's."""

    name: str
    _joined_type: type = np.float32

    def describe(self) -> str:
        return self.name

    def resident(self, table: Any) -> Any:
        return table

    def fetch(self, arrays: Any) -> Any:
        return arrays

    def take(self, array: BackendArray, rows: BackendArray) -> BackendArray:
        return array[rows]

    def loop(self, step: Callable[[], Launched], times: int) -> tuple[Launched, int]:
        return step(), 1

    def turn(self) -> AbstractContextManager[None]:
        return nullcontext()

    def full(self, shape: Shape, value: float, dtype: type = np.float32) -> Array:
        return np.full(shape, value, dtype)

    def join(self, *columns: BackendArray) -> Array:
        return np.concatenate(self.fetch(columns), axis=1, dtype=self._joined_type)

    def repeat(self, array: BackendArray, times: int) -> Array:
        return np.repeat(self.fetch(array), times, axis=0)


class CpuBackend(HostBackend):
    """Python threads over loops that release the GIL.

    numba's own `parallel=True` aborts when several threads call it, which dask's do.
    """

    name = "cpu"
    batch_bytes = 1 << 26  # a smaller batch spends more of its time in Python

    def __init__(self, threads: int, code: CpuCode) -> None:
        self.threads, self.code = threads, code

    def resident(self, table: Any) -> Any:
        """Large tables are copied once, since packs that straddle cache lines fetch twice as many."""
        return map_leaves(_aligned, table)

    def upload(self, arrays: Any, precision: type = np.float32) -> Any:
        return map_leaves(conform, arrays, precision)

    def launch(self, kernel: Kernel, given: tuple[Any, ...]) -> Any:
        leaves: list[Any] = []
        inputs = _gather(given, kernel.input_precisions, leaves)
        plan = kernel.plan_for(inputs)
        if plan.packed and (plan.across or 0) % LANES:  # the last pack of each row reads beyond it
            inputs = _gather(map_leaves(_roomy_copy, inputs), kernel.input_precisions, leaves := [])
        is_tiled, is_packed, plan = plan.across is not None, plan.packed, plan.tiled(plan.lanes)
        on_stack = is_packed or (is_tiled and math.prod(plan.scratch.shape) <= _LARGEST_STACK_SCRATCH)
        allocate = _roomy if is_packed else np.empty
        outputs: Any = tuple(allocate(shape, dtype or kernel.precision) for shape, dtype, _ in plan.outputs)
        scratch: Any = np.empty(
            (1,) * len(plan.scratch.shape) if on_stack else plan.scratch.shape,
            plan.scratch.dtype or kernel.precision,
        )
        call = HostCall(kernel, inputs, outputs, scratch, plan.scratch.shape if on_stack else None, is_packed)
        kinds, words = _words([*leaves, *outputs])
        self._launch((kernel, call.tile, kinds), call, words, plan.items)
        return kernel.results(inputs, outputs)

    def _launch(self, variant: Variant, call: HostCall, words: bytes, items: int) -> None:
        loop = self.code.loop(variant, call)

        def run_slice(start: int, stop: int) -> None:
            scratch, spare = np.empty_like(call.scratch), (ctypes.c_void_p * 2)()
            if loop(spare, spare, start, stop, struct.pack("q", id(scratch)) + words):
                raise RuntimeError(f"the kernel {call.kernel.name} failed")

        if self.threads == 1:
            return run_slice(0, items)
        edges = np.linspace(0, items, self.threads * _SLICES_PER_THREAD + 1).astype(int).tolist()
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(run_slice, edges[:-1], edges[1:]))
