"""What joins an archive's samples from elsewhere, as if it were theirs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import xarray as xr

from ..kernels.arrays import Array


class Supplement(ABC):
    """Adds arrays to each chunk that a `Source` reads, such as a radiometer's offsets or retrieved profiles.

    It is pickled to reach workers. What it gives counts as input, so a product notices when that changes.
    """

    @property
    def provenance(self) -> dict[str, str]:
        """The attributes by which a product records this supplement."""
        return {}

    def make_room(self, dataset: xr.Dataset) -> xr.Dataset:
        """Return the input as it is opened, with any variables that it lacks and this supplement fills."""
        return dataset

    @abstractmethod
    def __call__(self, arrays: Mapping[str, Array], axes: Mapping[str, Array]) -> dict[str, Array]:
        """Return arrays (sample, ...) to add or replace, given a chunk's arrays and the source's axes."""
