"""Run kernels with every index tested. This is for debugging, and for a numba that `cpu` cannot work with."""

import numpy as np

from ...arrays import Argument, Array
from ..arguments import map_leaves
from ..core import Inputs, Kernel, Output
from ..host import CompiledHostBackend


class KernelIndexError(IndexError):
    """A kernel used an index that its array does not have."""


def _poison(dtype: type) -> float:
    """Return what fills memory that a kernel has not written yet, so that any use of it shows."""
    return np.nan if np.issubdtype(dtype, np.floating) else np.iinfo(np.int32).min


def _poisoned(planned: Output, precision: type) -> Array:
    dtype = planned.dtype or precision
    return np.full(planned.shape, _poison(dtype), dtype)


def _writable(leaf: Array) -> Array:
    """numba gives a read-only array a type of its own, for which it would compile the kernel again."""
    return leaf.copy() if leaf.ndim and not leaf.flags.writeable else leaf


class CheckedBackend(CompiledHostBackend):
    """Runs the work items in order on one thread, so that what a kernel prints comes in order too."""

    name = "checked"

    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        from .compiler import SITES, OutOfBoundsError, checked_loop

        inputs = map_leaves(_writable, kernel.conformed(given))
        plan = kernel.plan_for(inputs)
        plan = plan.tiled(1 if plan.packed else plan.lanes)
        outputs = tuple(_poisoned(planned, kernel.precision) for planned in kernel.planned_outputs(plan))
        scratch = _poisoned(plan.scratch, kernel.precision)
        reached = np.zeros(1, np.intp)
        try:
            loop = checked_loop(kernel)
            loop(plan.items, reached, scratch, _poison(scratch.dtype.type), (*inputs, *outputs))
        except OutOfBoundsError as error:
            site, axis, index, size = error.args
            raise KernelIndexError(
                f"The kernel {kernel.name} went out of bounds at work item {reached[0]}: {SITES[site]} "
                f"has the index {index} along axis {axis}, whose size is {size}."
            ) from None
        except IndexError as error:  # numba itself tests the indices of tuples
            raise KernelIndexError(
                f"The kernel {kernel.name} went out of bounds at work item {reached[0]}: {error}."
            ) from None
        return kernel.results(inputs, outputs)
