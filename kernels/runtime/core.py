"""What a kernel is: a function of one work item, and a plan that sizes its launch.

def _plan_scale(values: Array) -> Plan:
    return Plan(items=len(values), outputs={"scaled": Output(values.shape)})

@kernel(_plan_scale)
def scale(item: int, scratch: Array, values: Array, factor: float, scaled: OutArray) -> None:
    scaled[item] = factor * values[item]

scaled = backend.run(scale, values=values, factor=2.0)
"""

import importlib
import inspect
import math
import pkgutil
from abc import ABC, abstractmethod
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Argument, Array, OutArray
from .arguments import conform, map_leaves

Formula = Callable[..., object]
Function = TypeVar("Function", bound=Formula)
Inputs = tuple[Argument, ...]  # of a launch, in the order of the kernel's parameters

LANES = 16  # the numbers in one of the CPU's vectors, which is called a pack
# Every function that kernels may call. A compiler reads this list when it is first needed.
FORMULAS: list[Formula] = []


def formula(function: Function) -> Function:
    """Let compiled code on any back end call a plain function. The function must allocate nothing."""
    FORMULAS.append(function)
    return function


class Output(NamedTuple):
    """The shape and type of an array that the back end allocates for a kernel."""

    shape: tuple[int, ...]
    dtype: type | None = None  # None stands for the kernel's precision
    # Whether the first axis lies innermost in a GPU's memory. Kernels with a thread for each sample then read
    # and write neighbouring addresses together, which is much faster.
    interleaved: bool = False


class Plan(NamedTuple):
    """The size of one launch.

    With `across`, each item consists of that many independent elements, such as wavenumbers. A GPU gives each
    element a thread. The CPU works on several at once in its vector units, in one of two ways:

    - A `packed` kernel is written for one element, and on the CPU each of its numbers is a pack of LANES. So
      it must choose with `select`, never with `if`. This is fastest where LANES divides `across`.
    - Any other kernel loops over the elements of a `tile`, and the compiler vectorises those loops. Its
      scratch array gains a last axis of the tile's width, which is `lanes` on the CPU and 1 on a GPU.
    """

    items: int  # the number of work items
    outputs: Mapping[str, Output]  # by the names of the kernel's `OutArray` parameters
    scratch: Output = Output((1,))  # private to a work item; its values are undefined at the item's start
    across: int | None = None
    lanes: int = 64
    # Whether the scratch array's shape seldom varies. A GPU then compiles each shape apart, and keeps a small
    # array in registers. This always holds with `across`.
    has_fixed_scratch: bool = False
    packed: bool = False

    def tiled(self, lanes: int) -> "Plan":
        """Return the plan whose work items are the tiles or packs, for a back end with so many lanes."""
        if self.across is None:
            return self
        if self.packed:
            lanes = min(lanes, LANES)
            scratch = self.scratch
        else:
            scratch = Output((*self.scratch.shape, lanes), self.scratch.dtype)
        tiles = math.ceil(self.across / lanes)
        return Plan(items=self.items * tiles, outputs=self.outputs, scratch=scratch, has_fixed_scratch=True)


@formula
def tile(item: int, across: int, scratch: Array) -> tuple[int, int, int]:
    """Return the planned item that a tile belongs to, the tile's first element, and the tile's width."""
    lanes = scratch.shape[scratch.ndim - 1]
    tiles = (across + lanes - 1) // lanes
    planned_item, place = divmod(item, tiles)
    first = place * lanes
    # A GPU's width of 1 is stated outright, so that its compiler drops the loops over the lanes.
    width = 1 if lanes == 1 else min(lanes, across - first)
    return planned_item, first, width


@formula
def at(first: int, lane: int) -> np.uintp:
    """Return the index of a tile's element. It is unsigned, which lets the compiler load whole vectors."""
    return np.uintp(first + lane)


@formula
def chosen_row(rows: Array, place: int) -> int:
    """Return the sample that a kernel's `rows` list at this place. Empty `rows` list them all."""
    return np.int64(rows[place]) if len(rows) else place  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function `body(item, scratch, *inputs, *outputs)`, and the `plan` that sizes its launch.

    The other fields are the arguments of `kernel`, which makes these.
    """

    body: Callable[..., None]
    plan: Callable[..., Plan]
    precision: type
    reorder_sums: bool
    precisions: Mapping[str, type]
    updates: tuple[str, ...]

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        """Travel to another process by name."""
        return pkgutil.resolve_name, (f"{self.body.__module__}:{self.name}",)

    @property
    def module(self) -> str:
        """The module's name within `kernels`, which is also that of the twin's within `cpu_fallback`."""
        return self.body.__module__.partition(".kernels.")[2]

    @property
    def name(self) -> str:
        return self.body.__name__

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the inputs and then the outputs."""
        _item, _scratch, *names = inspect.signature(self.body).parameters
        return names

    @cached_property
    def output_names(self) -> list[str]:
        """The parameters that are annotated as `OutArray`."""
        annotations = inspect.get_annotations(self.body)
        return [name for name in self.parameters if annotations.get(name) is OutArray]

    @cached_property
    def input_names(self) -> list[str]:
        """The parameters that a launch must give."""
        return [name for name in self.parameters if name not in self.output_names]

    @cached_property
    def input_precisions(self) -> list[type]:
        """The type in which the kernel reads each input's floating-point numbers."""
        return [self.precisions.get(name, self.precision) for name in self.input_names]

    def in_order(self, named: Mapping[str, Argument]) -> Inputs:
        """Put the keywords of a launch into the order of the kernel's parameters."""
        if named.keys() != set(self.input_names):
            wanted = ", ".join(self.input_names)
            raise TypeError(f"The kernel {self.name} takes {wanted}, but was given {', '.join(named)}.")
        return tuple([named[name] for name in self.input_names])

    def conformed(self, inputs: Inputs) -> Inputs:
        """Convert host inputs to the types that the compiled kernel takes."""
        pairs = zip(inputs, self.input_precisions, strict=True)
        return tuple(map_leaves(conform, value, precision) for value, precision in pairs)

    @cached_property
    def _planned_inputs(self) -> list[int]:
        """The places, among the inputs, of those that the plan asks for by name."""
        return [self.input_names.index(name) for name in inspect.signature(self.plan).parameters]

    def plan_for(self, inputs: Inputs) -> Plan:
        """Size a launch on these inputs."""
        return self.plan(*[inputs[place] for place in self._planned_inputs])

    def planned_outputs(self, plan: Plan) -> list[Output]:
        """Return a plan's outputs in the order of the kernel's parameters."""
        return [plan.outputs[name] for name in self.output_names]

    @cached_property
    def _results_type(self) -> Callable[..., Argument]:
        return namedtuple("Results", [*self.updates, *self.output_names])

    def named_results(self, arrays: Sequence[Argument]) -> Argument:
        """Return the only result, or else a named tuple of the updated inputs and then the outputs."""
        if len(arrays) == 1:
            return arrays[0]
        return self._results_type(*arrays)

    def results(self, inputs: Inputs, outputs: Sequence[Argument]) -> Argument:
        """Return what a launch with these inputs and outputs gives its caller."""
        updated = [inputs[self.input_names.index(name)] for name in self.updates]
        return self.named_results([*updated, *outputs])


def kernel(
    plan: Callable[..., Plan],
    precision: type = np.float32,
    reorder_sums: bool = False,
    precisions: Mapping[str, type] | None = None,
    updates: tuple[str, ...] = (),
) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a function as a kernel.

    Args:
        plan: Sizes a launch. Its parameters name those of the kernel's inputs that it needs.
        precision: The type of the kernel's floating-point inputs, outputs and scratch.
        reorder_sums: Lets the CPU's compiler change the order of sums, so that it can vectorise them.
        precisions: Names the inputs that the kernel reads in another precision, to save converting them.
        updates: Names the inputs that the kernel changes in place. The caller gives those up, and gets them
            back among the results.
    """

    def declare(body: Callable[..., None]) -> Kernel:
        return Kernel(
            body=formula(body),
            plan=plan,
            precision=precision,
            reorder_sums=reorder_sums,
            precisions=precisions or {},
            updates=updates,
        )

    return declare


class Launcher(ABC):
    """The way in which every back end takes a launch: by the names of the kernel's inputs."""

    def run(self, kernel: Kernel, /, **inputs: Argument) -> Argument:
        """Launch the kernel. Return its only result, or else all its results as a named tuple."""
        return self.launch(kernel, kernel.in_order(inputs))

    @abstractmethod
    def launch(self, kernel: Kernel, given: Inputs) -> Argument:
        """Do the same for inputs that are in the order of the kernel's parameters."""


def all_kernels() -> list[Kernel]:
    """Return every kernel of this package. They are found by import, so that none can be forgotten."""
    found: dict[str, Kernel] = {}
    package = importlib.import_module("..", __package__)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        # The rest of the runtime holds no kernel, and importing it would load numba or need CUDA.
        if module.name.startswith(f"{__package__}.") and module.name != f"{__package__}.columns":
            continue
        members = vars(importlib.import_module(module.name)).values()
        for member in members:
            # Messages and the files of compiled code know a kernel by its name alone.
            if isinstance(member, Kernel) and found.setdefault(member.name, member) is not member:
                raise TypeError(f"Two kernels are called {member.name}. Rename one.")
    return [found[name] for name in sorted(found)]
