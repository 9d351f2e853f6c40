"""The variables of an open netCDF file, by their names: their attributes and their numbers."""

from collections.abc import Mapping
from pathlib import Path
from types import EllipsisType

import netCDF4
import numpy as np

from ...errors import InputError
from ...kernels.arrays import Array
from ..layout import check_format
from .conventions import unpacked

# The part of a variable to read: a slice for each of its dimensions, or `...` for all of it.
Selection = tuple[slice, ...] | EllipsisType
_LONGEST_SYMBOL = 2  # letters; the case of a name so short matters, as Z is no z


class NetcdfVariables:
    """The part of a `NetcdfFile` that knows nothing of units, quality flags or times."""

    def __init__(
        self, path: Path, dataset: netCDF4.Dataset, expected: str, mapped: Mapping[str, Array]
    ) -> None:
        self.path = path  # as messages show it
        self.dataset = dataset
        self.expected = expected  # the kind of file that it should be, such as "a ceilometer file"
        self.notes: list[str] = []  # what a user should know about how it was read
        self._mapped = mapped
        self._name_by_lower_case = {name.lower(): name for name in dataset.variables}

    def _spelling(self, name: str) -> str | None:
        """Return how the file spells a name, which may be in another case, or None if it lacks it."""
        if name in self.dataset.variables:
            return name
        return self._name_by_lower_case.get(name.lower()) if len(name) > _LONGEST_SYMBOL else None

    def find(self, *names: str) -> str | None:
        """Return the first of the names that the file has a variable of, in any case, or None."""
        return next((name for name in names if self._spelling(name)), None)

    def variable_named(self, name: str) -> netCDF4.Variable:
        """Return the netCDF library's own object for a variable."""
        return self.dataset.variables[self._spelling(name) or name]

    def need(self, *names: str) -> str:
        """Return the first of the names that the file has a variable of. Raise InputError if it has none."""
        if name := self.find(*names):
            return name
        wanted = " or ".join(f"'{name}'" for name in names)
        raise InputError(
            f"{self.path} has no {wanted}, so it is not {self.expected}. Check the option it is given to."
        )

    def check_format(self, attribute: str, newest: int) -> None:
        """Raise InputError if the file's `attribute` names a later format of gpuret's than `newest`."""
        check_format(self.dataset.__dict__, attribute, newest, str(self.path))

    def attributes(self, name: str) -> dict[str, object]:
        """Return all the attributes of a variable."""
        return self.variable_named(name).__dict__

    def attribute(self, name: str, key: str, default: object = None) -> object:
        """Return one attribute of a variable, which may be text, a number or an array."""
        return self.attributes(name).get(key, default)

    def text_attribute(self, name: str, key: str, default: str = "") -> str:
        """Return one attribute of a variable as text."""
        return str(self.attribute(name, key, default))

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the names of a variable's dimensions."""
        return self.variable_named(name).dimensions

    def time_dims(self, name: str = "time") -> tuple[str, ...]:
        """Return the dimensions of a series along the times `name`: one, or none for a single time."""
        return self.dims(self.need(name, "time_offset"))[:1]

    def stored(self, name: str, index: Selection = ...) -> Array:
        """Return a variable's values as the file stores them."""
        variable = self.variable_named(name)
        mapped = self._mapped.get(variable.name)
        if mapped is not None and variable.size > 1 and mapped.shape == variable.shape:
            return mapped[index].astype(variable.dtype.newbyteorder("="))
        return np.asarray(variable[index])

    def numbers(self, name: str, index: Selection = ...) -> Array:
        """Return a variable as unpacked floats, NaN where it is missing. A float32 variable stays float32."""
        stored = self.stored(name, index)
        if stored.dtype.kind not in "fiub":
            raise InputError(f"{self.path}: '{name}' holds text. Store it as numbers.")
        return unpacked(stored, self.attributes(name))
