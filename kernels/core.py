"""What a kernel is: a function of one work item, and a plan that sizes its launch."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from .compiler import register_for_cpu

Function = TypeVar("Function", bound=Callable[..., Any])


def formula(function: Function) -> Function:
    """Let compiled code on either target call a plain function that allocates nothing."""
    register_jitable(function)
    register_for_cpu(function)
    return function


class Output(NamedTuple):
    """An array that a kernel fills completely. Its type defaults to the kernel's precision."""

    shape: tuple[int, ...]
    dtype: type | None = None


class Plan(NamedTuple):
    """The size of one launch. `scratch` is private to a work item and starts undefined.

    With `across`, each item is that many independent elements, cut into tiles: of `lanes` on the CPU,
    for its vector units, and of one on the GPU. The scratch array gains a last axis of the tile's width.
    """

    items: int
    outputs: tuple[Output, ...]
    scratch: Output = Output((1,))
    across: int | None = None
    lanes: int = 64

    def tiled(self, lanes: int) -> "Plan":
        if self.across is None:
            return self
        scratch = Output((*self.scratch.shape, lanes), self.scratch.dtype)
        return Plan(self.items * -(-self.across // lanes), self.outputs, scratch)


@formula
def tile(item: int, across: int, scratch: Any) -> tuple[int, int, int]:
    """The planned item that a tile belongs to, and the tile's first element and width."""
    lanes = scratch.shape[scratch.ndim - 1]  # the simulator takes no negative index here
    planned, place = divmod(item, (across + lanes - 1) // lanes)
    return planned, place * lanes, min(lanes, across - place * lanes)


@formula
def at(first: int, lane: int) -> Any:
    """The index of a tile's element. Unsigned, since Python's wrap-around would turn loads into gathers."""
    return np.uintp(first + lane)


@dataclass(frozen=True, eq=False)
class Kernel:
    """`body(item, scratch, *inputs, *outputs)`, launched as `plan(*inputs)` says."""

    body: Callable[..., None]
    plan: Callable[..., Plan]
    precision: type
    reorder_sums: bool

    @property
    def module(self) -> str:
        return self.body.__module__.rpartition(".")[2]

    @property
    def name(self) -> str:
        return self.body.__name__


def kernel(
    plan: Callable[..., Plan], precision: type = np.float32, reorder_sums: bool = False
) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel. `reorder_sums` lets the CPU compiler vectorise its reductions."""
    return lambda body: Kernel(formula(body), plan, precision, reorder_sums)


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` to every array and scalar of a possibly nested, possibly named tuple."""
    if not isinstance(value, tuple):
        return function(value)
    mapped = [map_leaves(function, part) for part in value]
    return type(value)(*mapped) if hasattr(value, "_fields") else tuple(mapped)


def conform(value: Any, precision: type) -> Any:
    """Give a host array or scalar the one type that kernels are compiled for."""
    array = np.asarray(value)
    dtype = {"f": precision, "i": np.int32, "u": np.int32, "b": np.int32}[array.dtype.kind]
    return np.ascontiguousarray(array, dtype) if array.ndim else dtype(array)


def all_kernels() -> list[Kernel]:
    """Every kernel of this package, found by import so that none can be forgotten."""
    found: dict[str, Kernel] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        members = vars(importlib.import_module(f"{__package__}.{module.name}")).values()
        found |= {member.name: member for member in members if isinstance(member, Kernel)}
    return [found[name] for name in sorted(found)]
