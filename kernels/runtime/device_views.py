"""The array type that kernels see on a GPU. Importing this module loads numba-cuda.

numba's own arrays index in 64 bits and test every index for a negative sign, which on a GPU costs more
instructions and registers than the physics. A view has 32-bit strides and any order of axes in memory.
It takes integers and slices without a step, none of them negative, and has `len`, `shape` and `ndim`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.cuda import cgutils, types
from numba.cuda.cudadecl import registry as typing
from numba.cuda.cudaimpl import registry as lowering
from numba.cuda.extending import core_models, register_model
from numba.cuda.typing.templates import AbstractTemplate, AttributeTemplate

INDEX = ir.IntType(32)


class View(types.Type):
    def __init__(self, dtype: Any, ndim: int, is_constant: bool) -> None:
        """A constant view's elements do not change while the kernel runs."""
        self.dtype, self.ndim, self.is_constant = dtype, ndim, is_constant
        super().__init__(f"{'constant ' * is_constant}view({dtype}, {ndim})")

    def unify(self, context: Any, other: Any) -> "View | None":
        is_alike = isinstance(other, View) and (other.dtype, other.ndim) == (self.dtype, self.ndim)
        return View(self.dtype, self.ndim, False) if is_alike else None


@register_model(View)
class _ViewModel(core_models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        axes = types.UniTuple(types.int32, view.ndim)
        members = [("data", types.CPointer(view.dtype)), ("offset", types.int32)]
        super().__init__(manager, view, [*members, ("shape", axes), ("strides", axes)])


def make_view(
    context: Any, builder: Any, view: View, data: Any, offset: Any, shape: list[Any], strides: list[Any]
) -> Any:
    """From LLVM values; the offset and the strides count elements."""
    fields = cgutils.create_struct_proxy(view)(context, builder)
    fields.data, fields.offset = data, offset
    fields.shape, fields.strides = (cgutils.pack_array(builder, own, INDEX) for own in (shape, strides))
    return fields._getvalue()


def _fields(context: Any, builder: Any, view: View, value: Any) -> Any:
    return cgutils.create_struct_proxy(view)(context, builder, value=value)


def _indexed_type(view: Any, index: Any) -> Any:
    """None if this is no view with an index that it takes."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not isinstance(view, View) or len(parts) > view.ndim:
        return None
    slices = sum(isinstance(part, types.SliceType) and not part.has_step for part in parts)
    integers = sum(isinstance(part, types.Integer) for part in parts)
    if slices + integers < len(parts):
        return None
    return View(view.dtype, view.ndim - integers, view.is_constant) if integers < view.ndim else view.dtype


def _locate(
    context: Any, builder: Any, signature: Any, arguments: Any
) -> tuple[Any, Any, list[Any], list[Any]]:
    """The data, offset, shape and strides of `arguments[0][arguments[1]]`."""
    fields = _fields(context, builder, signature.args[0], arguments[0])
    index = signature.args[1]
    value = arguments[1]
    is_tuple = isinstance(index, types.BaseTuple)
    parts = (
        list(zip(index, cgutils.unpack_tuple(builder, value), strict=True)) if is_tuple else [(index, value)]
    )
    axes = list(
        zip(*(cgutils.unpack_tuple(builder, own) for own in (fields.shape, fields.strides)), strict=True)
    )
    offset, kept = fields.offset, []
    for (kind, part), (size, stride) in zip(parts, axes, strict=False):
        if isinstance(kind, types.SliceType):
            bounds = context.make_helper(builder, kind, part)
            stop = _lesser(builder, bounds.stop, builder.zext(size, bounds.stop.type))
            start, stop = (builder.trunc(own, INDEX) for own in (_lesser(builder, bounds.start, stop), stop))
            kept.append((builder.sub(stop, start), stride))
        else:
            start = context.cast(builder, part, kind, types.int32)
        offset = builder.add(offset, builder.mul(start, stride, flags=["nsw"]), flags=["nsw"])
    kept += axes[len(parts) :]
    return fields.data, offset, [size for size, _ in kept], [stride for _, stride in kept]


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


@typing.register_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        result = _indexed_type(*arguments)
        return None if result is None else result(*arguments)


@typing.register_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        view, index, _ = arguments
        is_element = isinstance(_indexed_type(view, index), types.Number)
        return types.none(view, index, view.dtype) if is_element and not view.is_constant else None


@typing.register_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return types.intp(*arguments) if isinstance(arguments[0], View) else None


@typing.register_attr
class _Attributes(AttributeTemplate):
    key = View

    def resolve_shape(self, view: View) -> Any:
        return types.UniTuple(types.intp, view.ndim)

    def resolve_ndim(self, view: View) -> Any:
        return types.intp


@lowering.lower(operator.getitem, View, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, offset, shape, strides = _locate(context, builder, signature, arguments)
    if shape:
        return make_view(context, builder, signature.return_type, data, offset, shape, strides)
    element = builder.load(builder.gep(data, [offset], inbounds=True))
    if signature.args[0].is_constant:  # so it may be read once, and through the read-only cache
        element.set_metadata("invariant.load", builder.module.add_metadata([]))
    return element


@lowering.lower(operator.setitem, View, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, offset, _, _ = _locate(context, builder, signature, arguments)
    builder.store(arguments[2], builder.gep(data, [offset], inbounds=True))
    return context.get_dummy_value()


@lowering.lower_getattr(View, "shape")
def _shape(context: Any, builder: Any, view: View, value: Any) -> Any:
    # Unsigned, which tells the compiler that loops and divisions need only 32 bits.
    sizes = cgutils.unpack_tuple(builder, _fields(context, builder, view, value).shape)
    return cgutils.pack_array(builder, [builder.zext(size, cgutils.intp_t) for size in sizes])


@lowering.lower_getattr(View, "ndim")
def _ndim(context: Any, builder: Any, view: View, value: Any) -> Any:
    return cgutils.intp_t(view.ndim)


@lowering.lower(len, View)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(_shape(context, builder, signature.args[0], arguments[0]), 0)


@lowering.lower_cast(View, View)
def _forget_constancy(context: Any, builder: Any, given: View, wanted: View, value: Any) -> Any:
    return value
