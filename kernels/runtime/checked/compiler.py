"""Compile a kernel so that every index is tested. Importing this module loads numba.

numba's own bounds checks let a negative index wrap around, whereas the other back ends read whatever lies
before the array. So each formula is compiled from a copy of its source, where `air[item, level]` has become

    _with_index(_with_index(air, 0, item, site), 1, level, site)[item, level]

The copies keep their file and line numbers, so numba's messages point to the real source.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable
from copy import deepcopy
from functools import cache
from types import FunctionType, ModuleType

import numba
from numba.extending import overload

from ...arrays import Array
from ...fields import Numbering
from ..core import FORMULAS, Kernel
from ..operators import teach_operators

Compiled = Callable[..., object]
_KERNELS_PACKAGE = __name__.partition(".runtime.")[0]
# A description of each place in the source where an index is tested. Compiled code knows a place's number.
SITES: list[str] = []


class OutOfBoundsError(IndexError):
    """Compiled code raises this with four numbers: the site, the axis, the index and the axis's size."""


def _with_index(container: object, axis: int, index: int, site: int) -> object:
    """Return the container, if it is no array or has this index along this axis."""
    raise NotImplementedError("Only compiled code calls this.")


def _with_slice_bound(container: object, axis: int, index: int, site: int) -> object:
    """Return the container, unless it is an array and the bound is negative. A slice may run past the end."""
    raise NotImplementedError("Only compiled code calls this.")


def _unchecked(container: object, axis: int, index: int, site: int) -> object:
    return container


def _checked_index(container: Array, axis: int, index: int, site: int) -> Array:
    if not 0 <= numba.intp(index) < container.shape[axis]:
        raise OutOfBoundsError(site, axis, numba.intp(index), container.shape[axis])
    return container


def _checked_slice_bound(container: Array, axis: int, index: int, site: int) -> Array:
    if numba.intp(index) < 0:
        raise OutOfBoundsError(site, axis, numba.intp(index), container.shape[axis])
    return container


@overload(_with_index, strict=False)
def _choose_index_check(container: object, axis: object, index: object, site: object) -> Compiled:
    return _checked_index if isinstance(container, numba.types.Array) else _unchecked


@overload(_with_slice_bound, strict=False)
def _choose_slice_check(container: object, axis: object, index: object, site: object) -> Compiled:
    return _checked_slice_bound if isinstance(container, numba.types.Array) else _unchecked


class _AddChecks(ast.NodeTransformer):
    """Rewrites one function's syntax tree as this module's docstring shows."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    def visit_FunctionDef(self, definition: ast.FunctionDef) -> ast.AST:
        """Drop the decorators and annotations, which the copy must not evaluate again."""
        definition.decorator_list = []
        definition.returns = None
        for parameter in definition.args.args:
            parameter.annotation = None
        return self.generic_visit(definition)

    def visit_AnnAssign(self, assignment: ast.AnnAssign) -> ast.AST:
        assignment.annotation = ast.Name("object", ast.Load())
        return self.generic_visit(assignment)

    def visit_Subscript(self, subscript: ast.Subscript) -> ast.AST:
        site = len(SITES)
        place = f"{self._function.__code__.co_filename}, line {subscript.lineno}"
        SITES.append(f"{ast.unparse(subscript)} in {self._function.__name__} ({place})")

        # The checks evaluate the indices first, so the indices inside those are tested there alone.
        indices = deepcopy(subscript.slice)
        container = self.visit(subscript.value)
        for axis, index in enumerate(indices.elts if isinstance(indices, ast.Tuple) else [indices]):
            if isinstance(index, ast.Slice):
                for bound in filter(None, (index.lower, index.upper)):
                    container = self._check("_with_slice_bound", container, axis, bound, site)
            else:
                container = self._check("_with_index", container, axis, index, site)
        subscript.value = container
        return subscript

    def _check(self, name: str, container: ast.expr, axis: int, index: ast.expr, site: int) -> ast.expr:
        arguments = [container, ast.Constant(axis), self.visit(index), ast.Constant(site)]
        return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), arguments, keywords=[]), index)


def _counterpart(value: object, attributes: set[str]) -> object:
    """Return what a checked copy sees in place of one of the original's global variables.

    A formula becomes its checked copy. A class of field names, or one of our modules, becomes a small module
    with the attributes that the function may use, because numba takes a module's attributes as constants.
    """
    if isinstance(value, FunctionType) and value in FORMULAS:
        return checked_copy(value)
    is_our_module = isinstance(value, ModuleType) and value.__name__.startswith(_KERNELS_PACKAGE)
    if not (is_our_module or isinstance(value, Numbering)):
        return value
    constants = ModuleType("constants")
    for name in attributes:
        if hasattr(value, name):
            setattr(constants, name, _counterpart(getattr(value, name), attributes))
    return constants


@cache
def checked_copy(function: FunctionType) -> Compiled:
    """Return a formula's copy with its indices tested. numba compiles it when it is first called."""
    lines, first_line = inspect.getsourcelines(function)
    tree = ast.parse(textwrap.dedent("".join(lines)))
    ast.increment_lineno(tree, first_line - 1)
    tree = ast.fix_missing_locations(_AddChecks(function).visit(tree))

    namespace = function.__globals__ | {"_with_index": _with_index, "_with_slice_bound": _with_slice_bound}
    variables = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    for name in (variables - set(function.__code__.co_varnames)) & set(namespace):
        namespace[name] = _counterpart(namespace[name], attributes)
    exec(compile(tree, function.__code__.co_filename, "exec"), namespace)
    # NumPy's error model gives infinity or NaN for a division by zero, as the other back ends do.
    return numba.njit(namespace[function.__name__], error_model="numpy")


@cache
def checked_loop(kernel: Kernel) -> Compiled:
    """Return a function that runs a kernel's work items in order, and notes which one it has reached."""
    teach_operators()
    body = checked_copy(kernel.body)

    def loop(items: int, reached: Array, scratch: Array, poison: float, arguments: tuple[object]) -> None:
        for item in range(items):
            reached[0] = item
            scratch.fill(poison)
            body(item, scratch, *arguments)

    return numba.njit(loop, error_model="numpy", nogil=True)
