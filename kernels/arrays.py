"""The types of arrays and numbers: on the host, inside a kernel, and wherever a back end keeps them."""

from collections.abc import Iterator
from typing import Annotated, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

# A NumPy array on the host, or an array as a kernel sees it from within.
Array: TypeAlias = NDArray[Any]
# Marks the outputs in a kernel's signature. The back end allocates them, and the kernel fills every element.
OutArray: TypeAlias = Annotated[Array, "output"]

# numba decides what the next three are when it compiles a kernel, so the type checker cannot know them.
# A number of the kernel's precision. In a `packed` kernel on the CPU it is a vector of such numbers.
Real: TypeAlias = Any
# The index of one element, or of such a vector of neighbouring elements.
Span: TypeAlias = Any
# Whatever a kernel takes or gives: an array, a number, or a possibly nested, possibly named tuple of them.
Argument: TypeAlias = Any

# Some kernels take the numbers of the samples to work on. This empty list stands for all the samples.
EVERY_ROW = np.empty(0, np.int32)


class BackendArray(Protocol):
    """An array that lives where the kernels run.

    It may be on a GPU, so it has no arithmetic and NumPy cannot read it. A host array passes for one.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[np.generic]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> "BackendArray": ...

    def reshape(self, first: int, /, *others: int) -> "BackendArray": ...


class Launched(BackendArray, Protocol):
    """What a launch returns: its only result, or else all its results as attributes of their names."""

    def __getattr__(self, name: str, /) -> BackendArray: ...

    def __iter__(self) -> Iterator[BackendArray]: ...


# The type of a record's arrays. A method fills the record with a back end's arrays, and a kernel or its twin
# then reads them as plain ones.
Held = TypeVar("Held", bound=BackendArray, default=Array, covariant=True)
