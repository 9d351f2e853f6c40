"""Run kernels on the CPU, as the fast compiler makes them."""

import ctypes
import math
import os
import struct
import weakref
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from ...arrays import Argument, Array
from ..arguments import conform, map_leaves
from ..calls import HostCall
from ..core import LANES, Inputs, Kernel
from ..host import CompiledHostBackend
from .code import CpuCode, Variant

_LARGEST_STACK_SCRATCH = 1 << 17  # elements
_LARGE_TABLE = 1 << 16  # bytes
_PACK_BYTES = 8 * LANES
_SLICES_PER_THREAD = 16  # work items differ in cost, so each thread takes several slices of them
# For each type and number of axes, the few letters that stand for it in a compiled variant's key.
_TYPE_CODES = {
    dtype: [f"{np.dtype(dtype).char}{axes}" for axes in range(9)]
    for dtype in (np.int32, np.float32, np.float64)
}
# The aligned copies of large tables, by the `id` of the original.
_aligned_tables: dict[int, Array] = {}


def usable_cores() -> int:
    """Return the number of cores that this process may use, or fewer if NUMBA_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


def _gather(values: Inputs, precisions: Iterable[type], leaves: list[Argument]) -> Inputs:
    """Do what `Kernel.conformed` does, and append each array and number to `leaves`.

    Every launch passes through here, so it is written to be quick for the many that need no conversion.
    """
    converted = []
    for value, precision in zip(values, precisions):  # noqa: B905, as keywords are slow
        if isinstance(value, tuple):
            converted.append(_gather(value, repeat(precision), leaves))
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
        converted.append(value)
        leaves.append(value)
    return tuple.__new__(type(values), converted)  # this rebuilds a named tuple as well as a plain one


def _as_words(leaves: list[Argument]) -> tuple[str, bytes]:
    """Return the leaves' type codes, and the leaves as the compiled loop takes them: eight bytes each.

    An array is passed as the address of NumPy's object, which in CPython is its `id`.
    """
    type_codes = "".join([_TYPE_CODES[leaf.dtype.type][leaf.ndim] for leaf in leaves])
    layout = "".join(["q" if leaf.ndim or type(leaf) is np.int32 else "d" for leaf in leaves])
    return type_codes, struct.pack(layout, *[id(leaf) if leaf.ndim else leaf for leaf in leaves])


def _padded_empty(shape: tuple[int, ...], dtype: type) -> Array:
    """Allocate an array that starts on a cache line, and from whose last element a whole pack can be read."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + 2 * _PACK_BYTES, np.uint8)
    start = -block.__array_interface__["data"][0] % _PACK_BYTES
    return np.ndarray(shape, dtype, block, start)


def _padded_copy(leaf: Argument) -> Argument:
    if not isinstance(leaf, np.ndarray):
        return leaf
    copy = _padded_empty(leaf.shape, leaf.dtype.type)
    np.copyto(copy, leaf)
    return copy


def _aligned(table: Argument) -> Argument:
    """Return a large table's aligned copy, which is made once and freed with the original."""
    if not isinstance(table, np.ndarray) or table.nbytes < _LARGE_TABLE:
        return table
    if id(table) not in _aligned_tables:
        weakref.finalize(table, _aligned_tables.pop, id(table), None)
        return _aligned_tables.setdefault(id(table), _padded_copy(table))
    return _aligned_tables[id(table)]


class CpuBackend(CompiledHostBackend):
    """Runs compiled loops, which release the interpreter's lock, on Python's threads.

    numba's own `parallel=True` aborts when several threads call it, as dask's do.
    """

    name = "cpu"

    def __init__(self, threads: int, code: CpuCode) -> None:
        self.threads = threads
        self.code = code

    def resident(self, table: Argument) -> Argument:
        """Align large tables, since a pack that straddles two cache lines must fetch both."""
        return map_leaves(_aligned, table)

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        leaves: list[Argument] = []
        inputs = _gather(given, kernel.input_precisions, leaves)
        plan = kernel.plan_for(inputs)
        if plan.packed and (plan.across or 0) % LANES:
            # The last pack of each row reads beyond the row, and so beyond the array in its last row.
            leaves = []
            inputs = _gather(map_leaves(_padded_copy, inputs), kernel.input_precisions, leaves)

        allocate = _padded_empty if plan.packed else np.empty
        outputs: tuple[Array, ...] = tuple(
            allocate(planned.shape, planned.dtype or kernel.precision)
            for planned in kernel.planned_outputs(plan)
        )
        tiled = plan.tiled(plan.lanes)
        scratch_shape = tiled.scratch.shape
        is_small_tile = plan.across is not None and math.prod(scratch_shape) <= _LARGEST_STACK_SCRATCH
        is_on_stack = plan.packed or is_small_tile
        # For scratch on the stack, this array only tells the compiler the type and the number of axes.
        allocated_shape = (1,) * len(scratch_shape) if is_on_stack else scratch_shape
        call = HostCall(
            kernel=kernel,
            inputs=inputs,
            outputs=outputs,
            scratch=np.empty(allocated_shape, tiled.scratch.dtype or kernel.precision),
            stack_scratch=scratch_shape if is_on_stack else None,
            is_packed=plan.packed,
        )
        type_codes, words = _as_words([*leaves, *outputs])
        self._run_items(Variant(kernel, call.stack_scratch, type_codes), call, words, tiled.items)
        return kernel.results(inputs, outputs)

    def _run_items(self, variant: Variant, call: HostCall, words: bytes, items: int) -> None:
        loop = self.code.loop(variant, call)

        def run_slice(start: int, stop: int) -> None:
            scratch = np.empty_like(call.scratch)
            unused = (ctypes.c_void_p * 2)()  # where numba's code would put a result or an exception
            if loop(unused, unused, start, stop, struct.pack("q", id(scratch)) + words):
                raise RuntimeError(f"the kernel {call.kernel.name} failed")

        if self.threads == 1:
            return run_slice(0, items)
        edges = np.linspace(0, items, self.threads * _SLICES_PER_THREAD + 1).astype(int).tolist()
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(run_slice, edges[:-1], edges[1:]))
