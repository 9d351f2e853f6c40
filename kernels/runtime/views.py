"""The array type that kernels see, for both compilers.

numba's own arrays test every index for a negative sign, which costs more instructions, registers and time to
compile than the physics. A view takes integers and slices without a step, none of them negative, and has
`len`, `shape` and `ndim`. On a GPU it has 32-bit strides and any order of axes in memory.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils, types
from numba.extending import models, register_model

from .calls import DeviceCall, HostCall
from .core import Kernel
from .cpu.packs import PACKS, Span, store_within

_DATA, _OFFSET, _SHAPE, _STRIDES = range(4)


class View(types.Type):
    def __init__(self, dtype: Any, ndim: int, is_constant: bool, index: Any) -> None:
        """A constant view's elements do not change while the kernel runs. `index` is an integer type."""
        self.dtype, self.ndim, self.is_constant, self.index = dtype, ndim, is_constant, index
        super().__init__(f"{'constant ' * is_constant}view({dtype}, {ndim}, {index})")

    def unify(self, context: Any, other: Any) -> "View | None":
        is_alike = isinstance(other, View) and (other.dtype, other.ndim) == (self.dtype, self.ndim)
        return View(self.dtype, self.ndim, False, self.index) if is_alike else None


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        axes = types.UniTuple(view.index, view.ndim)
        members = [("data", types.CPointer(view.dtype)), ("offset", view.index)]
        super().__init__(manager, view, [*members, ("shape", axes), ("strides", axes)])


def type_of(value: Any, is_constant: bool, index: Any) -> Any:
    """Return numba's type of an array, a number, or a nested tuple of them, as a kernel sees it."""
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([type_of(part, is_constant, index) for part in value], type(value))
    element = from_dtype(value.dtype)
    return View(element, value.ndim, is_constant, index) if value.ndim else element


def argument_types(kernel: Kernel, call: DeviceCall | HostCall, index: Any) -> Any:
    """Return the types of the inputs, which are constant unless the kernel updates them, and the outputs."""
    inputs = zip(kernel.parameters, call.inputs, strict=False)
    kinds = [type_of(value, name not in kernel.updates, index) for name, value in inputs]
    return types.BaseTuple.from_types(kinds + [type_of(output, False, index) for output in call.outputs])


def make_view(
    context: Any, builder: Any, view: View, data: Any, offset: Any, shape: list[Any], strides: list[Any]
) -> Any:
    """Emit the code that makes a view from LLVM values. The offset and the strides count elements."""
    value = ir.Constant(context.get_value_type(view), ir.Undefined)
    axes = (cgutils.pack_array(builder, sizes, offset.type) for sizes in (shape, strides))
    for place, member in enumerate((data, offset, *axes)):
        value = builder.insert_value(value, member, place)
    return value


def _parts(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _places(builder: Any, index: Any, value: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, value) if isinstance(index, types.BaseTuple) else [value]


def _indexed_type(view: Any, index: Any) -> Any:
    """Return the type of `view[index]`, or None if this is no view or it takes no such index."""
    if not isinstance(view, View) or len(parts := _parts(index)) > view.ndim:
        return None
    slices = sum(isinstance(part, types.SliceType) and not part.has_step for part in parts)
    integers = sum(isinstance(part, types.Integer) for part in parts)
    if parts[-1:] == [Span()] and integers == view.ndim - 1:
        return PACKS.get(view.dtype)
    if slices + integers < len(parts):
        return None
    if integers == view.ndim:
        return view.dtype
    return View(view.dtype, view.ndim - integers, view.is_constant, view.index)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _locate(
    context: Any, builder: Any, signature: Any, arguments: Any
) -> tuple[Any, Any, list[Any], list[Any]]:
    """Emit the data, offset, shape and strides of `arguments[0][arguments[1]]`."""
    (view, index), (value, where) = signature.args[:2], arguments[:2]
    places = _places(builder, index, where)
    offset, shape, strides = builder.extract_value(value, _OFFSET), [], []
    for axis, (kind, place) in enumerate(zip(_parts(index), places, strict=True)):
        stride = builder.extract_value(value, [_STRIDES, axis])
        if isinstance(kind, types.SliceType):
            size = builder.zext(builder.extract_value(value, [_SHAPE, axis]), cgutils.intp_t)
            stop = _lesser(builder, builder.extract_value(place, 1), size)
            start = _lesser(builder, builder.extract_value(place, 0), stop)
            place, stop = (builder.trunc(bound, offset.type) for bound in (start, stop))
            shape.append(builder.sub(stop, place))
            strides.append(stride)
        elif isinstance(kind, Span):
            place = builder.extract_value(place, 0)
        else:
            place = context.cast(builder, place, kind, view.index)
        offset = builder.add(offset, builder.mul(place, stride, flags=["nsw"]), flags=["nsw"])
    for axis in range(len(places), view.ndim):
        shape.append(builder.extract_value(value, [_SHAPE, axis]))
        strides.append(builder.extract_value(value, [_STRIDES, axis]))
    return builder.extract_value(value, _DATA), offset, shape, strides


def _element(context: Any, builder: Any, view: View, data: Any, offset: Any, kind: Any) -> Any:
    pointer = builder.gep(data, [offset], inbounds=True)
    return (
        builder.bitcast(pointer, context.get_value_type(kind).as_pointer()) if kind != view.dtype else pointer
    )


def _mark(builder: Any, access: Any, view: View) -> None:
    """Tell the compiler that no store changes a constant view, and that a Span may start anywhere."""
    module = builder.module
    if view.is_constant:  # on a GPU it is then read through the read-only cache
        access.set_metadata("invariant.load", module.add_metadata([]))
    if view.index == types.intp:
        root, start = module.add_metadata(["views"]), cgutils.intp_t(0)
        kind = module.add_metadata(["constant" if view.is_constant else "changing", root, start])
        access.set_metadata("tbaa", module.add_metadata([kind, kind, start]))
        access.align = view.dtype.bitwidth // 8 if view.dtype in PACKS else None


def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, offset, shape, strides = _locate(context, builder, signature, arguments)
    if shape:
        return make_view(context, builder, signature.return_type, data, offset, shape, strides)
    element = builder.load(_element(context, builder, signature.args[0], data, offset, signature.return_type))
    _mark(builder, element, signature.args[0])
    return element


def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, offset, _, _ = _locate(context, builder, signature, arguments)
    pointer = _element(context, builder, signature.args[0], data, offset, signature.args[2])
    if isinstance(_parts(signature.args[1])[-1], Span):
        span = _places(builder, signature.args[1], arguments[1])[-1]
        store = store_within(builder, span, arguments[2], pointer)
    else:
        store = builder.store(arguments[2], pointer)
    _mark(builder, store, signature.args[0])
    return context.get_dummy_value()


def _shape(context: Any, builder: Any, view: View, value: Any) -> Any:
    # Unsigned, which tells a GPU's compiler that loops and divisions need only 32 bits.
    sizes = (builder.extract_value(value, [_SHAPE, axis]) for axis in range(view.ndim))
    return cgutils.pack_array(builder, [builder.zext(size, cgutils.intp_t) for size in sizes])


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.zext(builder.extract_value(arguments[0], [_SHAPE, 0]), cgutils.intp_t)


def _type_get(template: Any, arguments: Any, keywords: Any) -> Any:
    result = _indexed_type(*arguments)
    return None if result is None else result(*arguments)


def _type_set(template: Any, arguments: Any, keywords: Any) -> Any:
    view, index, _ = arguments
    element = _indexed_type(view, index)
    is_element = element is not None and not isinstance(element, View)
    return types.none(view, index, element) if is_element and not view.is_constant else None


def _type_length(template: Any, arguments: Any, keywords: Any) -> Any:
    return types.intp(*arguments) if isinstance(arguments[0], View) else None


def teach_views(templates: Any, typing: Any, lowering: Any) -> None:
    """Teach views to numba or to numba-cuda, given its module of templates and its two registries."""
    for function, generic in (
        (operator.getitem, _type_get),
        (operator.setitem, _type_set),
        (len, _type_length),
    ):
        typing.register_global(function)(type("Viewed", (templates.AbstractTemplate,), {"generic": generic}))
    attributes = {
        "key": View,
        "resolve_shape": lambda template, view: types.UniTuple(types.intp, view.ndim),
        "resolve_ndim": lambda template, view: types.intp,
    }
    typing.register_attr(type("ViewAttributes", (templates.AttributeTemplate,), attributes))
    lowering.lower(operator.getitem, View, types.Any)(_get_item)
    lowering.lower(operator.setitem, View, types.Any, types.Any)(_set_item)
    lowering.lower(len, View)(_length)
    lowering.lower_getattr(View, "shape")(_shape)
    lowering.lower_getattr(View, "ndim")(lambda context, builder, view, value: cgutils.intp_t(view.ndim))
    lowering.lower_cast(View, View)(lambda context, builder, given, wanted, value: value)
