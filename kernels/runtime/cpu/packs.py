"""Packs: on the CPU, what a `packed` kernel has in place of one number. A GPU gives each lane a thread.

An array indexed by a Span gives a pack of neighbours along its last axis. A pack takes arithmetic, `min`,
`max` and `abs`, with a number standing for all its lanes. Its comparisons give masks, for `select` alone.
A pack of float64 takes only arithmetic.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

from ..core import LANES

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WHOLES = ir.VectorType(ir.IntType(32), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_FLAGS = ("contract", "nsz")


class _Lanes(types.Type):
    """numba's type of a pack. A single number converts to it, by filling all its lanes."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"pack({element})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.element else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == self.element else None


class Span(types.Type):
    """numba's type of a pack's index: its first element, and how many elements are left from there."""

    def __init__(self) -> None:
        super().__init__("span")


PACKS = {element: _Lanes(element) for element in (types.float32, types.float64)}
PACK = PACKS[types.float32]
MASK = _Lanes(types.boolean)
register_model(Span)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(cgutils.intp_t, 2))
)


@register_model(_Lanes)
def _as_vector(manager: Any, kind: _Lanes) -> Any:
    return models.PrimitiveModel(manager, kind, ir.VectorType(manager[kind.element].get_value_type(), LANES))


@lower_cast(types.Any, _Lanes)
def _spread(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_WHOLES, None))


def _teach(function: Any, kind: Any, result: Any, count: int, build: Callable[..., Any]) -> None:
    """Teach numba a function of `count` packs of the type `kind`, whose code `build` emits."""

    def generic(template: Any, arguments: Any, keywords: Any) -> Any:
        fits = len(arguments) == count and kind in arguments and set(arguments) <= {kind, kind.element}
        return result(*[kind] * count) if fits else None

    infer_global(function)(type("Packed", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, *[kind] * count)(lambda context, builder, _, values: build(builder, *values))


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*first, *values, flags=_FLAGS)


def _library(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), [value]
        )

    return build


for _kind, (_word, _name) in product(PACKS.values(), _ARITHMETIC.items()):
    _teach(getattr(operator, _word), _kind, _kind, 2, _instruction(_name))
    _teach(getattr(operator, f"i{_word}"), _kind, _kind, 2, _instruction(_name))
for _word, _name in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _teach(getattr(operator, _word), PACK, MASK, 2, _instruction("fcmp_ordered", _name))
_teach(operator.neg, PACK, PACK, 1, _instruction("fneg"))
_teach(abs, PACK, PACK, 1, _library("fabs"))
# As Python's: the first, unless the second is beyond it.
_teach(min, PACK, PACK, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_teach(max, PACK, PACK, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))


@intrinsic
def span_from(typing_context: Any, first: Any, left: Any) -> Any:
    return Span()(types.intp, types.intp), lambda context, builder, _, values: cgutils.pack_array(
        builder, values
    )


@intrinsic
def first_of(typing_context: Any, span: Any) -> Any:
    return types.intp(span), lambda context, builder, _, values: builder.extract_value(values[0], 0)


@intrinsic
def prefetch_lanes(typing_context: Any, row: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, offset = (builder.extract_value(values[0], member) for member in range(2))
        address = builder.gep(data, [builder.add(offset, values[1])])
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        options = map(cgutils.int32_t, (0, 2, 1))  # to be read, into the second cache, and data
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *options]
        )

    return types.none(row, types.intp), generate


def store_within(builder: Any, span: Any, pack: Any, pointer: Any) -> Any:
    """Store a pack, but none of its lanes beyond the axis. Return the instruction that stores a whole one."""
    left = builder.extract_value(span, 1)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), likely=True) as (whole, ragged):
        with whole:
            store = builder.store(pack, pointer)
        with ragged:
            one = cgutils.int32_t(1)
            bits = builder.sub(builder.shl(one, builder.trunc(left, one.type)), one)
            mask = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _BITS)
            kind = ir.FunctionType(ir.VoidType(), [pack.type, pointer.type, one.type, _BITS])
            name = f"llvm.masked.store.v{LANES}{pack.type.element.intrinsic_name}.p0"
            masked = cgutils.get_or_insert_function(builder.module, kind, name)
            builder.call(masked, [pack, pointer, one.type(4), mask])
    return store


@intrinsic
def select_lanes(typing_context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    return PACK(MASK, PACK, PACK), lambda context, builder, signature, values: builder.select(*values)


@intrinsic
def sqrt_lanes(typing_context: Any, value: Any) -> Any:
    return PACK(PACK), lambda context, builder, signature, values: _library("sqrt")(builder, *values)


@intrinsic
def exponent_lanes(typing_context: Any, biased: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[0], _WHOLES)
        power = builder.bitcast(builder.shl(whole, ir.Constant(_WHOLES, [23] * LANES)), _FLOATS)
        return context.make_tuple(builder, signature.return_type, [builder.sitofp(whole, _FLOATS), power])

    return types.UniTuple(PACK, 2)(PACK), generate


@intrinsic
def sum_of_lanes(typing_context: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (total,) = values
        while total.type.count > 1:  # add the upper half of the lanes to the lower half
            half = total.type.count // 2
            lane_numbers = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(total, total, ir.Constant(lane_numbers, [*range(half)]))
            upper = builder.shuffle_vector(total, total, ir.Constant(lane_numbers, [*range(half, 2 * half)]))
            total = builder.fadd(lower, upper)
        return builder.extract_element(total, cgutils.int32_t(0))

    return types.float32(PACK), generate


def _spanned(item: int, across: int) -> tuple[int, Any]:
    planned, place = divmod(item, (across + LANES - 1) // LANES)
    return planned, span_from(LANES * place, across - LANES * place)


# These replace the functions of the same names in `lanes.py`: the first set always, and the second where an
# argument is a pack.
FOR_SPANS: dict[str, Callable[..., Any]] = {
    "spanned": _spanned,
    "blocked": lambda node: (first_of(node) // LANES, span_from(0, LANES)),
    "prefetch": lambda row, node, ahead: prefetch_lanes(row, first_of(node) + LANES * ahead),
    "spans_in": lambda count: (count + LANES - 1) // LANES,
    "span_at": lambda place: span_from(LANES * place, LANES),
}
FOR_PACKS: dict[str, Callable[..., Any]] = {
    "select": lambda condition, chosen, other: select_lanes(condition, chosen, other),
    "lane_sum": lambda value: sum_of_lanes(value),
    "sqrt": lambda value: sqrt_lanes(value),
    "as_exponent": lambda biased: exponent_lanes(biased),
}
