"""What a cloud is made of in the infrared, and the bulk optics of its droplets and its ice."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array
from . import crystals
from .ice_habits import Habit, read_habit
from .refractive_index import LIQUID_TEMPERATURES, ice_index, index_source, liquid_index, read_index_table
from .scattering import GEOMETRIC_EXTINCTION, BulkOptics, SizeDistribution, bulk_optics

# The temperatures in K at which tables hold liquid water: those of the measured refractive indices, and one
# halfway between each two, since tables are only linear in temperature between their slices.
SLICE_TEMPERATURES = np.interp(
    np.arange(2 * len(LIQUID_TEMPERATURES) - 1) / 2, np.arange(len(LIQUID_TEMPERATURES)), LIQUID_TEMPERATURES
)
# This is part of the tables' names in products. Leave it alone: a change of the code rebuilds them.
OPTICS_REVISION = "b41f7a09c65e2d83"

IceName = Literal["crystals", "columns", "spheres"]
# Places along the two modes of `crystals`. An unknown habit has the mean, and then a step along each mode.
_HABITS = {"crystals": ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)), "columns": (crystals.COLUMNS,)}
_DESCRIPTIONS = {
    "crystals": "crystals of unknown habit, as a correction to Mie spheres",
    "columns": "hexagonal columns, as a correction to Mie spheres",
    "spheres": "Mie spheres",
}
_LARGEST_EXTRAPOLATED = 0.999  # of an albedo or an asymmetry parameter, once a habit's table is extended


def _with_henyey_greenstein(properties: Array, moment_count: int) -> BulkOptics:
    """Give extinction, albedo and asymmetry g (3, wavenumber, radius) the Legendre moments g^l."""
    extinction, albedo, asymmetry = properties
    moments = asymmetry[..., None] ** np.arange(moment_count)
    return BulkOptics(extinction=extinction, albedo=albedo, moments=moments)


def _tabulated_properties(
    habit: Habit, wavenumber: Array, radius: Array, sphere_properties: Callable[[Array], Array]
) -> Array:
    """Return a habit's extinction efficiency, albedo and asymmetry (3, wavenumber, radius).

    Beyond the radii of its table they go on in proportion to those of spheres, which `sphere_properties`
    gives for any effective radii.
    """
    smallest, largest = habit.radius_range
    nearest_radius = np.clip(radius, smallest, largest)
    properties = habit.at(wavenumber, nearest_radius).swapaxes(1, 2)
    properties[0] *= GEOMETRIC_EXTINCTION
    if (nearest_radius != radius).any():
        properties *= sphere_properties(radius) / sphere_properties(nearest_radius)
        properties[1:] = np.minimum(properties[1:], _LARGEST_EXTRAPOLATED)
    return properties


@dataclass(frozen=True)
class Particles:
    """A user's choices of size distribution, refractive indices and ice."""

    sizes: SizeDistribution = field(default_factory=SizeDistribution)
    liquid_index: Path | None = None  # a table that replaces the published refractive index
    ice_index: Path | None = None  # likewise
    ice: IceName | Path = "crystals"  # computed ice by its name, or the table of a habit

    def liquid_sources(self) -> dict[str, str]:
        """Describe all that the droplets' optics depend on, for recipes and for products' attributes."""
        return {
            "liquid_index": index_source("liquid", self.liquid_index),
            "size_distribution": f"Mie spheres, {self.sizes.family}, width {self.sizes.width}",
        }

    def sources(self) -> dict[str, str]:
        """Describe the same for both phases."""
        ice = read_habit(self.ice).source if isinstance(self.ice, Path) else _DESCRIPTIONS[self.ice]
        return self.liquid_sources() | {"ice_index": index_source("ice", self.ice_index), "ice_optics": ice}

    def covers(self, wavenumber: Array) -> Array:
        """Return which of these wavenumbers in cm-1 lie within all of the user's tables, if there are any."""
        is_covered = np.ones(len(wavenumber), bool)
        for path in (self.liquid_index, self.ice_index):
            if path:
                is_covered &= read_index_table(path).covers(1e4 / wavenumber)
        if isinstance(self.ice, Path):
            tabulated = read_habit(self.ice).wavenumber
            is_covered &= (wavenumber >= tabulated[0]) & (wavenumber <= tabulated[-1])
        return is_covered

    def droplets(
        self, backend: Backend, wavenumber: Array, radius: Array, moment_count: int, temperature: float
    ) -> BulkOptics:
        """Return droplets' optics at wavenumbers in cm-1, effective radii in um and a temperature in K."""
        wavelength = 1e4 / wavenumber
        index = liquid_index(wavelength, temperature, self.liquid_index)
        return bulk_optics(backend, wavelength, index, radius, self.sizes, moment_count)

    def ice_habits(
        self, backend: Backend, wavenumber: Array, radius: Array, moment_count: int
    ) -> list[BulkOptics]:
        """Return the optics of the likeliest ice, at wavenumbers in cm-1 and effective radii in um.

        If the habit is unknown, there follows the ice one standard deviation along each of its modes.
        Only the asymmetry of a crystal is known, so its phase function is Henyey and Greenstein's.
        """
        wavelength = 1e4 / wavenumber
        index = ice_index(wavelength, self.ice_index)
        if self.ice == "spheres":
            return [bulk_optics(backend, wavelength, index, radius, self.sizes, moment_count)]

        def sphere_properties(effective_radius: Array) -> Array:
            bulk = bulk_optics(backend, wavelength, index, effective_radius, self.sizes, moment_count=2)
            return np.array([bulk.extinction, bulk.albedo, bulk.asymmetry])

        if isinstance(self.ice, Path):
            habits = [_tabulated_properties(read_habit(self.ice), wavenumber, radius, sphere_properties)]
        else:
            spheres = sphere_properties(radius)
            terms = crystals.shape_terms(wavelength, index, radius)
            habits = [crystals.crystal_properties(spheres, terms, habit) for habit in _HABITS[self.ice]]
        return [_with_henyey_greenstein(properties, moment_count) for properties in habits]
