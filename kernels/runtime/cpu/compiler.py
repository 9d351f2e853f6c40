"""How numba compiles a kernel for the CPU. Importing this module loads numba.

The result is object code for `loop(start, stop, words)`. There is a word for the scratch array, and for each
array and scalar of the inputs and outputs: the address of NumPy's object, an int64 or a float64.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils, imputils, types
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.typing import templates
from numba.extending import intrinsic, overload, typeof_impl

from ...fields import Numbering
from .. import lanes
from ..calls import HostCall
from ..core import FORMULAS, LANES
from ..operators import teach_operators
from ..views import View, argument_types, make_view, teach_views, type_of
from .packs import FOR_PACKS, FOR_SPANS, MASK, PACK, PACKS

Formula = Callable[..., Any]
_WORD = cgutils.intp_t
# NumPy's array object begins with its data, its number of axes and its shape, each in a word.
_DATA, _SHAPE = object.__basicsize__ // 8, object.__basicsize__ // 8 + 2
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Passes for what no kernel has: closures, array expressions, `with`, `raise`, and references to drop.
_NEEDLESS = re.compile("Inline|Literal|NopythonRewrites|WithLifting|Raises|MakeFunction|Legalization")
_registered: set[Formula] = set()
# As a module, whose attributes are constants.
typeof_impl.register(Numbering, lambda names, context: types.Module(names))
teach_views(templates, templates.builtin_registry, imputils.builtin_registry)


def _simplify(library: Any, module: Any) -> None:
    """Move a function's variables into registers, and optimise no further."""
    module.data_layout = library.codegen._data_layout
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, library.codegen._pass_builder())


def _optimise(library: Any) -> None:
    """Optimise the whole kernel once. numba would do so twice, for the sake of reference counts."""
    passes, builder = library.codegen._module_pass_manager()
    passes.run(library._final_module, builder)


class _KernelCompiler(Compiler):
    """numba's compiler without the passes that kernels do not need."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes[:] = [
            (step, purpose) for step, purpose in pipeline.passes if not _NEEDLESS.search(step.__name__)
        ]
        pipeline.finalize()
        return [pipeline]

    def _library(self, name: str) -> Any:
        library = self.state.targetctx.codegen().create_library(name)
        library.enable_object_caching()
        library._optimize_functions = partial(_simplify, library)
        library._optimize_final_module = partial(_optimise, library)
        return library

    def compile_extra(self, function: Formula) -> Any:
        self.state.library = self._library(function.__qualname__)
        return super().compile_extra(function)


class _FormulaCompiler(_KernelCompiler):
    """Leaves a formula's optimisation and machine code to the kernel that inlines it.

    numba would vectorise and assemble each formula by itself, blind to its caller's shapes, and then again in
    every caller: slower to compile and slower to run.
    """

    def _library(self, name: str) -> Any:
        library = super()._library(name)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Any built-in function of its own will do, since it serves only as a key.
        self.state.targetctx.get_executable = lambda *arguments: list[None]().append
        return library


def _register(formula: Formula) -> None:
    """Let kernels call a formula. Those of `lanes.py` give way to their counterparts for packs."""
    name = formula.__name__ if formula.__module__ == lanes.__name__ else ""

    def choose(*by_position: Any, **by_keyword: Any) -> Formula:
        if (
            "print" in formula.__code__.co_names
        ):  # it would hang, since these loops run outside the interpreter
            raise RuntimeError(f"{formula.__name__} calls print, which needs --backend checked")
        arguments = [*by_position, *by_keyword.values()]
        has_packs = PACK in arguments or MASK in arguments
        return FOR_PACKS[name] if has_packs and name in FOR_PACKS else FOR_SPANS.get(name, formula)

    options = {"pipeline_class": _FormulaCompiler, **_UNWRAPPED}
    overload(formula, target="cpu", jit_options=options, strict=False)(choose)
    _registered.add(formula)


def _dense_view(context: Any, builder: Any, view: View, data: Any, shape: list[Any]) -> Any:
    strides = [_WORD(1)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size, flags=["nsw"]))
    return make_view(context, builder, view, data, _WORD(0), shape, strides)


def _assemble(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the code that makes an argument of the type `kind` from the next words."""

    def word(address: Any, place: int) -> Any:
        return builder.load(builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [_WORD(place)]))

    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_assemble(context, builder, part, words) for part in kind])
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, kind)
    if not isinstance(kind, View):
        return context.cast(builder, next(words), types.intp, kind)
    array = next(words)
    axes = word(array, _SHAPE)
    data = builder.inttoptr(word(array, _DATA), context.get_data_type(kind.dtype).as_pointer())
    return _dense_view(context, builder, kind, data, [word(axes, axis) for axis in range(kind.ndim)])


def _on_the_stack(context: Any, builder: Any, view: View, shape: tuple[int, ...]) -> Any:
    """Allocate scratch on the stack. There it provably overlaps nothing, so its loops vectorise."""
    # LLVM leaves the upper half of AVX-512 registers unused unless asked, and llvmlite lists no such name.
    set.add(builder.function.attributes, '"prefer-vector-width"="512"')
    data = cgutils.alloca_once(builder, context.get_data_type(view.dtype), math.prod(shape))
    data.align = 8 * LANES
    return _dense_view(context, builder, view, data, [*map(_WORD, shape)])


def compile_loop(call: HostCall) -> tuple[str, bytes]:
    """Return the names of the entry and of the functions that it calls, and the object code."""
    for formula in set(FORMULAS) - _registered:
        _register(formula)
    teach_operators()
    kernel = call.kernel
    body = kernel.body
    scratch_type = type_of(call.scratch, is_constant=False, index=types.intp)
    if call.is_packed:
        scratch_type = View(PACKS[scratch_type.dtype], scratch_type.ndim, is_constant=False, index=types.intp)
    unpacked_type = types.Tuple([scratch_type, argument_types(kernel, call, index=types.intp)])

    @intrinsic
    def unpack(typing_context: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            flat = (builder.load(builder.gep(values[0], [_WORD(place)])) for place in count())
            scratch, arguments = (_assemble(context, builder, part, flat) for part in unpacked_type)
            if call.stack_scratch:
                scratch = _on_the_stack(context, builder, scratch_type, call.stack_scratch)
            return context.make_tuple(builder, unpacked_type, [scratch, arguments])

        return unpacked_type(words), generate

    def loop(start: int, stop: int, words: Any) -> None:
        scratch, arguments = unpack(words)
        for item in range(start, stop):
            body(item, scratch, *arguments)

    loop.__qualname__ = kernel.name
    compiled = numba.njit(
        (types.intp, types.intp, types.CPointer(types.intp)),
        pipeline_class=_KernelCompiler,
        error_model="numpy",
        forceinline=True,
        # Never "nnan" or "ninf": the data holds NaN.
        fastmath={"contract", "nsz", "reassoc"} if kernel.reorder_sums else {"contract"},
        # Kernels allocate nothing, and counting references to views would cost more than they do.
        _nrt=False,
        **_UNWRAPPED,
    )(loop)
    (made,) = compiled.overloads.values()
    called = (function.name for function in made.library._final_module.functions if function.is_declaration)
    helpers = sorted(name for name in called if not name.startswith("llvm."))
    return " ".join([made.fndesc.mangled_name, *helpers]), made.library._get_compiled_object()
