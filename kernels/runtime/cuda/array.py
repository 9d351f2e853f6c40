"""An array in a GPU's memory, as the host knows it.

A launch handles dozens, so this is plain arithmetic and keeps its launch parameters ready. CuPy's arrays
take longer to make, and their own operations would run on the wrong stream.
"""

import math
import struct
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Argument

Shape = tuple[int, ...]


class Layout(NamedTuple):
    dtype: np.dtype[np.generic]
    shape: Shape
    strides: Shape  # in elements
    size: int
    kind: str  # what the compiled code depends on
    words: bytes  # the shape and the strides, in eight bytes each


def _layout(element: type, shape: Shape, strides: Shape) -> Layout:
    dtype = np.dtype(element)
    words = struct.pack(f"{2 * len(shape)}q", *shape, *strides)
    return Layout(dtype, shape, strides, math.prod(shape), f"{dtype.char}{len(shape)}", words)


@lru_cache(maxsize=4096)
def dense_layout(element: type, shape: Shape, interleaved: bool = False) -> Layout:
    """Return a layout without gaps: in C's order, or in Fortran's if `interleaved`."""
    shape = tuple(map(int, shape))  # a plan may count in a kernel's own int32, which no address fits
    if math.prod(shape) >> 31:
        raise MemoryError("Kernels index in 32 bits.")  # so the batch is halved
    inner = (shape[:axis] if interleaved else shape[axis + 1 :] for axis in range(len(shape)))
    return _layout(element, shape, tuple(map(math.prod, inner)))


class _Memory(Protocol):
    def dense(self, array: "DeviceArray") -> "DeviceArray": ...


class DeviceArray:
    __slots__ = ("address", "block", "element", "kind", "layout", "memory", "shape", "words")

    def __init__(self, memory: _Memory, block: Argument, address: int, layout: Layout) -> None:
        """`block` is the allocation that holds `address`."""
        self.memory = memory
        self.block = block
        self.address = address
        self.layout = layout
        self.shape = layout.shape
        self.kind = layout.kind
        self.element: type = layout.dtype.type
        self.words = address.to_bytes(8, "little") + layout.words

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return self.layout.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def is_dense(self) -> bool:
        return self.layout == dense_layout(self.element, self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: object) -> "DeviceArray":
        """Return a view, chosen by integers, slices and at most one ellipsis."""
        parts: list[Argument] = list(index) if isinstance(index, tuple) else [index]
        gap = parts.index(...) if ... in parts else len(parts)
        parts[gap : gap + 1] = [slice(None)] * (self.ndim - len(parts) + (gap < len(parts)))
        offset = 0
        shape = []
        strides = []
        for part, size, stride in zip(parts, self.shape, self.layout.strides, strict=True):
            chosen = range(size)[part]
            if isinstance(chosen, range):
                shape.append(len(chosen))
                strides.append(stride * chosen.step)
            offset += stride * (chosen.start if isinstance(chosen, range) else chosen)
        layout = _layout(self.element, tuple(shape), tuple(strides))
        return DeviceArray(self.memory, self.block, self.address + offset * self.dtype.itemsize, layout)

    def reshape(self, *shape: int) -> "DeviceArray":
        """Return the array in another shape, of which one size may be -1. A view with gaps is copied."""
        known = math.prod(size for size in shape if size >= 0)
        layout = dense_layout(self.element, tuple(self.size // known if size < 0 else size for size in shape))
        if layout.size != self.size:
            raise ValueError(f"cannot reshape {self.shape} to {shape}")
        dense = self.memory.dense(self)
        return DeviceArray(self.memory, dense.block, dense.address, layout)
