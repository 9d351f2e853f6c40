"""Arithmetic operators for named tuples, such as dual numbers, inside kernels.

numba ignores a class's `__add__` and its kin, so each operation is also listed here for the compilers.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


class Operation(NamedTuple):
    """What one of Python's operators does for operands of certain kinds."""

    operator: Callable[..., object]  # such as `operator.add`
    operands: tuple[type, ...]  # a named tuple's class, or `float` for any plain number or pack
    implementation: Callable[..., object]


OPERATIONS: list[Operation] = []
_taught: set[Operation] = set()


def implements(operator: Callable[..., object], *operands: type) -> Callable[[Function], Function]:
    """Declare a function as the meaning of an operator. It may call no `formula`."""

    def declare(implementation: Function) -> Function:
        OPERATIONS.append(Operation(operator, operands, implementation))
        return implementation

    return declare


def _teach(operation: Operation) -> None:
    from numba.extending import overload

    def choose(*operand_types: object) -> Callable[..., object] | None:
        # numba's type of a named tuple knows the tuple's class. No type of a number has that attribute.
        classes = tuple(getattr(operand, "instance_class", float) for operand in operand_types)
        return operation.implementation if classes == operation.operands else None

    overload(operation.operator, strict=False)(choose)


def teach_operators() -> None:
    """Tell numba of the operations that were declared since the last call. This serves all its targets."""
    for operation in OPERATIONS:
        if operation not in _taught:
            _teach(operation)
            _taught.add(operation)
