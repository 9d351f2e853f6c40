"""One launch, as a back end describes it to its compiler."""

from typing import NamedTuple

from ..arrays import Argument, Array
from .core import Inputs, Kernel


class DeviceCall(NamedTuple):
    """The arguments of one launch on a GPU."""

    inputs: Inputs
    outputs: tuple[Argument, ...]
    scratch: Argument  # an array (thread, *shape); or an `Output`, which each thread then keeps to itself
    leaves: list[Argument]  # the arrays and numbers of all three, in order


class HostCall(NamedTuple):
    """The arguments of one launch on the CPU."""

    kernel: Kernel
    inputs: Inputs
    outputs: tuple[Array, ...]
    scratch: Array
    stack_scratch: tuple[int, ...] | None  # the shape of the scratch array, if it is to lie on the stack
    is_packed: bool
