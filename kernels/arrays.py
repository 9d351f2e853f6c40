"""The types of arrays: on the host, and wherever a back end keeps them."""

from collections.abc import Iterator
from typing import Annotated, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

Array: TypeAlias = NDArray[Any]  # on the host; or as a kernel sees it, from within
# Marks the outputs in a kernel's signature. The back end allocates them, and the kernel fills every element.
OutArray: TypeAlias = Annotated[Array, "output"]
Real: TypeAlias = Any  # a scalar of the kernel's precision, or on the CPU a pack of them
Span: TypeAlias = Any  # the index of an element, or of such a pack

EVERY_ROW = np.empty(0, np.int32)  # in place of the numbers of the samples that a kernel is to work on


class BackendArray(Protocol):
    """It may be on a GPU, so it has no arithmetic and NumPy cannot read it. A host array passes for one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> "BackendArray": ...

    def reshape(self, first: int, /, *others: int) -> "BackendArray": ...


class Launched(BackendArray, Protocol):
    """What a launch returns: its only result, or else all its results as attributes of their names."""

    def __getattr__(self, name: str, /) -> BackendArray: ...

    def __iter__(self) -> Iterator[BackendArray]: ...


# Of a tuple that a method fills with a back end's arrays, and that a kernel or its twin then reads.
Held = TypeVar("Held", bound=BackendArray, default=Array, covariant=True)
