"""How numba-cuda compiles a kernel for a GPU. Importing this module loads numba-cuda.

The CUDA kernel is `launch(first, stop, parameters)`, with a thread for each work item. The parameters are
flat: a scalar is itself, and an array is its address, its shape, and its strides in elements.
"""

import math
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import cuda
from numba.cuda import cgutils, types
from numba.cuda.cudadecl import registry as typing
from numba.cuda.cudaimpl import registry as lowering
from numba.cuda.extending import intrinsic, typeof_impl
from numba.cuda.typing import templates
from numba.extending import register_jitable

from ...fields import Numbering
from ..calls import DeviceCall
from ..core import FORMULAS, Kernel, Output
from ..operators import teach_operators
from ..views import View, argument_types, make_view, teach_views, type_of
from .driver import THREADS_PER_BLOCK

# For each multiprocessor. It holds a thread to 128 registers, so that a quarter of the warps can be resident.
_LEAST_BLOCKS = 4
_registered: set[Any] = set()
INDEX = cgutils.int32_t
teach_views(templates, typing, lowering)
# As a module, whose attributes are constants.
typeof_impl.register(Numbering, lambda names, context: types.Module(names))


def _flat_types(leaf: Any) -> list[Any]:
    element = numba.from_dtype(leaf.dtype)
    return [types.CPointer(element), *[types.int32] * (2 * leaf.ndim)] if leaf.ndim else [element]


def _assemble(context: Any, builder: Any, kind: Any, flat: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_assemble(context, builder, part, flat) for part in kind])
    if not isinstance(kind, View):
        return next(flat)
    data, *axes = (next(flat) for _ in range(1 + 2 * kind.ndim))
    return make_view(context, builder, kind, data, INDEX(0), axes[: kind.ndim], axes[kind.ndim :])


def _local_view(context: Any, builder: Any, view: View, shape: tuple[int, ...]) -> Any:
    """Allocate scratch of a constant shape, which the compiler can keep in registers.

    The first axis, of the threads, has a stride of 0, so that each thread finds its private array there.
    """
    data = cgutils.alloca_once(builder, context.get_data_type(view.dtype), math.prod(shape))
    strides = [0, *(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))]
    return make_view(
        context, builder, view, data, INDEX(0), [*map(INDEX, (1, *shape))], [*map(INDEX, strides)]
    )


def teach_formulas() -> None:
    """Let numba-cuda compile calls to every formula that is defined so far, and their operators."""
    _registered.update(map(register_jitable, set(FORMULAS) - _registered))
    teach_operators()


def compile_launcher(kernel: Kernel, tag: str, call: DeviceCall) -> tuple[str, bytes]:
    """Return the entry's name, which holds `tag`, and its cubin for the current device."""
    teach_formulas()
    body = kernel.body
    scratch = call.scratch
    scratch_type = (
        View(numba.from_dtype(np.dtype(scratch.dtype)), 1 + len(scratch.shape), False, types.int32)
        if isinstance(scratch, Output)
        else type_of(scratch, False, types.int32)
    )
    result = types.Tuple([scratch_type, argument_types(kernel, call, types.int32)])

    @intrinsic
    def unpack(typing_context: Any, parameters: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            flat = iter(cgutils.unpack_tuple(builder, values[0]))
            arguments = _assemble(context, builder, result[1], flat)
            if isinstance(scratch, Output):
                scratches = _local_view(context, builder, scratch_type, scratch.shape)
            else:
                scratches = _assemble(context, builder, scratch_type, flat)
            return context.make_tuple(builder, result, [scratches, arguments])

        return result(parameters), generate

    def launch(first: int, stop: int, parameters: Any) -> None:
        thread = np.uint32(cuda.grid(1))
        item = np.int64(np.uint32(first + thread))
        if item < stop:
            scratches, arguments = unpack(parameters)
            body(item, scratches[thread], *arguments)

    launch.__name__, launch.__qualname__ = kernel.name, f"{kernel.name}_{tag}"
    flat_types = types.Tuple([kind for leaf in call.leaves for kind in _flat_types(leaf)])
    compiled = cuda.jit(launch, launch_bounds=(THREADS_PER_BLOCK, _LEAST_BLOCKS)).compile(
        (types.uint32, types.uint32, flat_types)
    )
    return compiled.entry_name, bytes(compiled.library.get_cubin().code)
