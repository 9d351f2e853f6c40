"""What a kernel is: a function of one work item, and a plan that sizes its launch."""

import importlib
import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import OutArray

Function = TypeVar("Function", bound=Callable[..., Any])
LANES = 16  # of a pack
FORMULAS: list[Callable[..., Any]] = []  # for the compilers, which are loaded only if code must be made
_WHOLE_TYPES = dict.fromkeys("iub", np.int32)


def formula(function: Function) -> Function:
    """Let compiled code on either target call a plain function that allocates nothing."""
    FORMULAS.append(function)
    return function


class Output(NamedTuple):
    """An array that a kernel fills completely. Its type defaults to the kernel's precision.

    An `interleaved` one has its first axis innermost in a GPU's memory, so that kernels with a thread
    for each sample read and write it side by side.
    """

    shape: tuple[int, ...]
    dtype: type | None = None
    interleaved: bool = False


class Plan(NamedTuple):
    """The size of one launch. `scratch` is private to a work item and starts undefined.

    With `across`, each item is that many independent elements, cut into tiles: of `lanes` on the CPU,
    for its vector units, and of one on the GPU. The scratch array gains a last axis of the tile's width.
    A `packed` kernel has no such axis and no loops over it: it is written for one element, and on the CPU
    its numbers are packs of LANES. That is fastest where they divide `across`.

    A GPU keeps small scratch in registers if it is a tile's, or `has_fixed_scratch` says that its shape
    seldom varies. Each such shape is compiled apart.
    """

    items: int
    outputs: Any
    scratch: Output = Output((1,))
    across: int | None = None
    lanes: int = 64
    has_fixed_scratch: bool = False
    packed: bool = False

    def tiled(self, lanes: int) -> "Plan":
        if self.across is None:
            return self
        if self.packed:
            tiles = -(-self.across // min(lanes, LANES))
            return Plan(self.items * tiles, self.outputs, self.scratch, has_fixed_scratch=True)
        scratch = Output((*self.scratch.shape, lanes), self.scratch.dtype)
        return Plan(self.items * -(-self.across // lanes), self.outputs, scratch, has_fixed_scratch=True)


@formula
def tile(item: int, across: int, scratch: Any) -> tuple[int, int, int]:
    """The planned item that a tile belongs to, and the tile's first element and width."""
    lanes = scratch.shape[scratch.ndim - 1]
    planned, place = divmod(item, (across + lanes - 1) // lanes)
    # Said outright for a GPU's tiles, so that its compiler drops the loops over their lanes.
    return planned, place * lanes, 1 if lanes == 1 else min(lanes, across - place * lanes)


@formula
def at(first: int, lane: int) -> Any:
    """The index of a tile's element. Unsigned, since Python's wrap-around would turn loads into gathers."""
    return np.uintp(first + lane)


@formula
def chosen_row(rows: Any, place: int) -> int:
    """The sample that a kernel's `rows` list at this place. EVERY_ROW, which is empty, lists them all."""
    return rows[place] + 0 if len(rows) else place


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function `body(item, scratch, *inputs, *outputs)`, and the `plan` that sizes its launch."""

    body: Callable[..., None]
    plan: Callable[..., Plan]
    precision: type
    reorder_sums: bool
    precisions: Mapping[str, type]
    updates: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{self.body.__module__}:{self.name}",)

    @property
    def module(self) -> str:
        """Within `kernels`, and so also its twin's within `cpu_fallback`."""
        return self.body.__module__.partition(".kernels.")[2]

    @property
    def name(self) -> str:
        return self.body.__name__

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the inputs and then the outputs."""
        return list(inspect.signature(self.body).parameters)[2:]

    @cached_property
    def input_precisions(self) -> list[type]:
        return [self.precisions.get(name, self.precision) for name in self.parameters]

    def conformed(self, inputs: Sequence[Any]) -> tuple[Any, ...]:
        """Host inputs as the compiled kernel takes them."""
        return tuple(map(partial(map_leaves, conform), inputs, self.input_precisions))

    @cached_property
    def output_names(self) -> list[str]:
        """The parameters that are annotated as `OutArray`."""
        annotations = inspect.get_annotations(self.body)
        return [name for name in self.parameters if annotations.get(name) is OutArray]

    @cached_property
    def input_names(self) -> list[str]:
        """The parameters that a launch must give."""
        return [name for name in self.parameters if name not in self.output_names]

    def in_order(self, named: Mapping[str, Any]) -> tuple[Any, ...]:
        """Put the keywords of a launch into the order of the kernel's parameters."""
        if named.keys() != set(self.input_names):
            wanted, given = ", ".join(self.input_names), ", ".join(named)
            raise TypeError(f"The kernel {self.name} takes {wanted}, but was given {given}.")
        return tuple([named[name] for name in self.input_names])

    @cached_property
    def _planned_inputs(self) -> list[int]:
        """The places, among the inputs, of those that the plan asks for by name."""
        return [self.input_names.index(name) for name in inspect.signature(self.plan).parameters]

    def plan_for(self, inputs: Sequence[Any]) -> Plan:
        """Size a launch on these inputs. The outputs become a tuple in the order of the parameters."""
        if not self.output_names and len(inputs) < len(self.parameters):  # TRANSITION
            return self.plan(*inputs)
        plan = self.plan(*[inputs[place] for place in self._planned_inputs])
        return plan._replace(outputs=tuple([plan.outputs[name] for name in self.output_names]))

    @cached_property
    def _results_type(self) -> Any:
        return namedtuple("Results", [*self.updates, *self.output_names])

    def named_results(self, arrays: Sequence[Any]) -> Any:
        """Return the only result, or else a named tuple of the updated inputs and then the outputs."""
        if len(arrays) == 1:
            return arrays[0]
        if len(arrays) != len(self._results_type._fields):  # TRANSITION
            return tuple(arrays)
        return self._results_type(*arrays)

    def results(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
        """Return what a launch with these inputs and outputs gives its caller."""
        updated = [inputs[self.parameters.index(name)] for name in self.updates]
        return self.named_results([*updated, *outputs])


class Launcher(ABC):
    """The way in which every back end takes a launch: by the names of the kernel's inputs."""

    def run(self, kernel: Kernel, /, *ordered: Any, **inputs: Any) -> Any:
        """Launch the kernel. Return its only result, or else all its results as a named tuple."""
        return self.launch(kernel, ordered or kernel.in_order(inputs))  # TRANSITION

    @abstractmethod
    def launch(self, kernel: Kernel, given: tuple[Any, ...]) -> Any:
        """Do the same for inputs that are in the order of the kernel's parameters."""


def kernel(
    plan: Callable[..., Plan],
    precision: type = np.float32,
    reorder_sums: bool = False,
    precisions: Mapping[str, type] | None = None,
    updates: tuple[str, ...] = (),
) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel. `reorder_sums` lets the CPU compiler vectorise its reductions.

    `precisions` names inputs that it reads in another precision than its own, to save converting them.
    `updates` names inputs that it changes in place. The caller gives those up, and gets them back.
    """
    return lambda body: Kernel(formula(body), plan, precision, reorder_sums, precisions or {}, updates)


class Call(NamedTuple):
    """The arguments of one launch on a GPU."""

    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    scratch: Any  # an array (thread, *shape); or an `Output`, for each thread to keep to itself
    leaves: list[Any]  # the arrays and scalars of all three, in order


class HostCall(NamedTuple):
    """The arguments of one launch on the CPU."""

    kernel: Kernel
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    scratch: Any
    tile: tuple[int, ...] | None  # the shape of the scratch, if that is to be on the stack instead
    is_packed: bool


def map_leaves(function: Callable[..., Any], value: Any, *others: Any) -> Any:
    """`function(leaf, *others)` of every array and scalar of a possibly nested, possibly named tuple."""
    if not isinstance(value, tuple):
        return function(value, *others)
    mapped = [map_leaves(function, part, *others) for part in value]
    return type(value)(*mapped) if hasattr(value, "_fields") else tuple(mapped)


def kernel_type(dtype: np.dtype[Any], precision: type) -> type:
    """The one type that kernels are compiled for."""
    return precision if dtype.kind == "f" else _WHOLE_TYPES[dtype.kind]


def conform(value: Any, precision: type) -> Any:
    """A host array or scalar as a kernel takes it."""
    array = np.asarray(value)
    dtype = kernel_type(array.dtype, precision)
    return np.ascontiguousarray(array, dtype) if array.ndim else dtype(array)


def all_kernels() -> list[Kernel]:
    """Every kernel of this package, found by import so that none can be forgotten."""
    found: dict[str, Kernel] = {}
    package = importlib.import_module("..", __package__)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if module.name.startswith(f"{__package__}.cuda."):  # Holds no kernel, and needs the cuda extra.
            continue
        members = vars(importlib.import_module(module.name)).values()
        found |= {member.name: member for member in members if isinstance(member, Kernel)}
    return [found[name] for name in sorted(found)]
