"""The product of the profile method in place of an archive's own profiles."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.codes import Outcome
from ..numerics.neighbours import neighbours
from ..numerics.rows import interpolation_matrix
from ..storage.locations import Location
from .layout import VARIABLES
from .opening import open_archive
from .supplements import Supplement
from .times import decimal_year

IN_MEMORY = "The dataset of profiles"  # the origin of a product that was given as a dataset
_REPLACED = ("air_temperature", "air_pressure", "h2o_mole_fraction")  # the variables that the product gives

_HOURS_PER_YEAR = 8765.82
_REACH = 0.5 / _HOURS_PER_YEAR  # years: a profile serves the samples within half an hour
_TOP_TOLERANCE = 1.0  # m: a level so little above the product's top counts as within the product
_FADING_HEIGHT = 4000.0  # m above the product's top, over which its departure from the archive falls to 1/e

# The product's uncertainty of temperature is judged where clouds mostly lie, in its first profiles.
_LOWEST_JUDGED_HEIGHT = 300.0  # m
_HIGHEST_JUDGED_HEIGHT = 3000.0  # m
_JUDGED_PROFILES = 1000
_UNCERTAINTY_STEP = 0.5  # K: it is rounded up to a multiple of this


class RetrievedProfiles(Supplement):
    """Gives each sample the nearest retrieved profile within half an hour. Any other keeps the archive's."""

    def __init__(self, place: Location | xr.Dataset) -> None:
        self._place = place
        self.origin = str(place) if isinstance(place, Location) else IN_MEMORY
        product = self._product
        if product.attrs.get("method") != "profile" or not {"status", *_REPLACED} <= set(product):
            raise InputError(
                f"{self.origin} has no retrieved 'air_temperature'. Make it with 'gpuret run profile'."
            )
        time = product.variables.get("time")
        if time is None or time.dtype.kind != "M" or time.ndim != 1 or time.dims != product["status"].dims:
            raise InputError(
                f"{self.origin} needs one profile for each date in 'time'. Run profile on such an archive."
            )
        status = product["status"].values
        year = decimal_year(time.values)
        if (status == Outcome.NOT_PROCESSED).any():
            raise InputError(f"{self.origin} is not complete. Repeat the run that makes it.")
        usable = np.flatnonzero((status == Outcome.OK) & np.isfinite(year))
        if not len(usable):
            raise InputError(f"{self.origin} has no sample whose 'status' is ok. Give another product.")

        self._rows = usable[np.argsort(year[usable], kind="stable")]  # the usable ones, in order of time
        self._year = year[self._rows]  # their dates, as decimal years
        self._height = product["height"].values.astype(float)  # m: the product's levels

    def __getstate__(self) -> dict[str, object]:
        """Leave out the open product, which a worker opens again."""
        return {name: value for name, value in self.__dict__.items() if name != "_product"}

    @property
    def provenance(self) -> dict[str, str]:
        return {"profiles": self.origin}

    @cached_property
    def _product(self) -> xr.Dataset:
        return open_archive(self._place) if isinstance(self._place, Location) else self._place

    def _read(self, name: str, rows: Array) -> Array:
        """Return these rows (row, level) of one of the product's variables. Each is read only once."""
        distinct_rows, places = np.unique(rows, return_inverse=True)
        profiles = self._product.variables[name].transpose(..., "height")
        return profiles[distinct_rows].values[places]

    def temperature_uncertainty(self) -> float:
        """Return the median uncertainty of temperature where clouds mostly lie, in K, rounded up to a half.

        Only the first profiles count, so that a product that grows keeps its figure.
        """
        is_judged = (self._height >= _LOWEST_JUDGED_HEIGHT) & (self._height <= _HIGHEST_JUDGED_HEIGHT)
        uncertainty = self._read("air_temperature_uncertainty", self._rows[:_JUDGED_PROFILES])
        median = np.median(uncertainty[:, is_judged])
        return float(np.ceil(median / _UNCERTAINTY_STEP) * _UNCERTAINTY_STEP)

    def make_room(self, dataset: xr.Dataset) -> xr.Dataset:
        """Check that the input overlaps the product in time, and add NaN for any profile that it lacks."""
        time = dataset.variables.get("time")
        if time is None or time.dtype.kind != "M":
            raise InputError(f"The input has no dates in 'time' to match {self.origin} by. Add them.")
        start, end = decimal_year(np.array([np.nanmin(time.values), np.nanmax(time.values)]))
        if start > self._year[-1] + _REACH or end < self._year[0] - _REACH:
            raise InputError(
                f"{self.origin} shares no 'time' with the input. Give the product of the same period."
            )
        if "height" not in dataset.dims:
            dataset = dataset.assign_coords(height=("height", self._height, VARIABLES["height"].attrs))
        unknown = np.full(dataset.sizes["height"], np.nan, np.float32)
        return dataset.assign(
            {name: ("height", unknown, VARIABLES[name].attrs) for name in _REPLACED if name not in dataset}
        )

    def _match(self, year: Array) -> tuple[Array, Array]:
        """Return the samples that have a profile within reach, and the product's row for each of them."""
        before, after = neighbours(self._year, year)
        is_before_nearer = abs(self._year[before] - year) <= abs(self._year[after] - year)
        nearest = np.where(is_before_nearer, before, after)
        served = np.flatnonzero(abs(self._year[nearest] - year) <= _REACH)
        return served, self._rows[nearest[served]]

    def __call__(self, arrays: Mapping[str, Array], axes: Mapping[str, Array]) -> dict[str, Array]:
        """Return the chunk's profiles (sample, level), with the retrieved ones in place of the archive's.

        Their logarithms are interpolated linearly to the archive's levels. Above the product's top the
        archive's profile goes on, scaled so that the two meet:

            x(z) = archived(z) * (retrieved(top) / archived(top)) ** exp(-(z - top) / fading height)

        For pressure the exponent stays 1, since hydrostatic balance keeps that ratio at all heights.
        """
        served, product_rows = self._match(arrays["year"])
        if not len(served):
            return {}
        height = axes["height"]
        onto_levels = interpolation_matrix(self._height, height)
        is_above = height > self._height[-1] + _TOP_TOLERANCE
        top = max(len(height) - is_above.sum() - 1, 0)  # the archive's highest level within the product

        replaced = {}
        for name in _REPLACED:
            logarithm = np.log(self._read(name, product_rows), dtype=float)
            retrieved = np.exp(logarithm @ onto_levels.T)
            archived = arrays[name][served]
            fading = np.exp((height[top] - height[is_above]) / _FADING_HEIGHT)
            exponent = 1 if name == "air_pressure" else fading
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio_at_top = retrieved[:, [top]] / archived[:, [top]]
                retrieved[:, is_above] = archived[:, is_above] * ratio_at_top**exponent
            replaced[name] = np.array(arrays[name])  # a copy, since the chunk's array may be a broadcast
            replaced[name][served] = retrieved
        return replaced
