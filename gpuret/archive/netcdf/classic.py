"""The classic netCDF formats, CDF-1, CDF-2 and CDF-5, as Unidata's file format specification lays them out.

We read their headers ourselves for two reasons. The netCDF library reads the missing end of a file that was
cut short as zeros, without an error. And it reads records one by one, five times as slowly as they can be
mapped into memory.
"""

import math
import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.arrays import Array

# By the code of a type in the header. The codes from 7 on are CDF-5's alone.
_TYPES = dict(enumerate([">i1", "S1", ">i2", ">i4", ">f4", ">f8", ">u1", ">u2", ">u4", ">i8", ">u8"], 1))
_VERSIONS = {b"CDF\x01": 1, b"CDF\x02": 2, b"CDF\x05": 5}


class _Variable(NamedTuple):
    """Where a variable's values lie in the file."""

    name: str
    dtype: np.dtype[np.generic]
    shape: tuple[int, ...]  # of one record, or of the whole variable if it has no records
    has_records: bool  # whether its first dimension is the unlimited one
    offset: int  # bytes from the file's start to its first value

    @property
    def size(self) -> int:
        """The bytes that `shape` takes, without padding."""
        return math.prod(self.shape) * self.dtype.itemsize


def _padded(size: int) -> int:
    """Round a number of bytes up to a multiple of four, on which everything in the file starts."""
    return 4 * math.ceil(size / 4)


class _Header:
    """Reads a header from just after its first four bytes. Raises EOFError if the file ends within it."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file = file
        self._file_size = os.fstat(file.fileno()).st_size
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= self._file_size - self._file.tell():
            raise EOFError
        return self._file.read(count)

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "big", signed=True)

    def count(self) -> int:
        """Read a length or an index."""
        return self._integer(self._count_bytes)

    def _list_length(self) -> int:
        self._bytes(4)  # a tag that says what is listed
        return self.count()

    def _name(self) -> str:
        length = self.count()
        return self._bytes(_padded(length))[:length].decode(errors="replace")

    def _type(self) -> np.dtype[np.generic]:
        return np.dtype(_TYPES[self._integer(4)])

    def _skip_attributes(self) -> None:
        for _ in range(self._list_length()):
            self._name()
            bytes_per_value = self._type().itemsize
            self._bytes(_padded(bytes_per_value * self.count()))

    def variables(self) -> list[_Variable]:
        """Read all that follows the number of records."""
        dimension_sizes = []  # the unlimited dimension has the size 0
        for _ in range(self._list_length()):
            self._name()
            dimension_sizes.append(self.count())
        self._skip_attributes()

        variables = []
        for _ in range(self._list_length()):
            name = self._name()
            shape = tuple(dimension_sizes[self.count()] for _ in range(self.count()))
            self._skip_attributes()
            dtype = self._type()
            self.count()  # its size, which overflows for a large variable and follows from the rest
            offset = self._integer(self._offset_bytes)
            has_records = shape[:1] == (0,)
            variables.append(_Variable(name, dtype, shape[1:] if has_records else shape, has_records, offset))
        return variables


def _record_size(variables: list[_Variable]) -> int:
    """Return the bytes from one record to the next. A lone variable's records are not padded."""
    sizes = [variable.size for variable in variables if variable.has_records]
    return sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))


def mapped_variables(path: Path) -> dict[str, Array]:
    """Return a classic file's variables as they are stored, mapped into memory. Any other file gives none.

    Raises InputError if the file is cut short.
    """
    cut_short = InputError(f"{path} is cut short. Fetch it again.")
    with open(path, "rb") as file:
        version = _VERSIONS.get(file.read(4))
        if not version:
            return {}
        header = _Header(file, version)
        try:
            record_count = header.count()
            variables = header.variables()
        except EOFError:
            raise cut_short from None
        except (KeyError, IndexError):
            raise InputError(f"{path} has a damaged header. Fetch it again.") from None
        content = np.memmap(file, np.uint8, mode="r")
    if record_count < 0:  # the file was streamed, so it does not say how many records it has
        return {}

    record_size = _record_size(variables)
    mapped = {}
    for variable in variables:
        records = record_count if variable.has_records else 1
        if records == 0:
            continue
        if variable.offset + (records - 1) * record_size + variable.size > len(content):
            raise cut_short
        shape = variable.shape
        strides = [math.prod(shape[axis + 1 :]) * variable.dtype.itemsize for axis in range(len(shape))]
        if variable.has_records:
            shape = (record_count, *shape)
            strides = [record_size, *strides]
        mapped[variable.name] = np.ndarray(shape, variable.dtype, content, variable.offset, strides)
    return mapped
