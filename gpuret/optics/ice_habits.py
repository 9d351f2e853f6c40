"""Optical properties of ice crystals from published tables: libRadtran's of Fu et al. 1998, and ecRad's."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ..archive.netcdf import open_netcdf
from ..archive.text import read_table
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.constants import ICE_DENSITY
from ..kernels.physics.infrared.records import RADIUS_PER_DIAMETER
from ..numerics.bulk import water_path
from ..storage.cache import file_digest

# libRadtran's files of extinction, absorption and asymmetry, with the number of columns in each. The first
# column is the wavelength in um, and the others are the coefficients of a polynomial.
_FU_COLUMNS = {".ext": 4, ".abs": 5, ".asy": 5}
_FU_DIAMETERS = (10.0, 130.0)  # um, the range of generalised effective diameters in which the fits hold
_KILOGRAMS_PER_GRAM = 1e-3


class Habit(NamedTuple):
    """The bulk optical properties of one shape of crystal, or of one mixture of shapes."""

    source: str  # the files and their checksums
    wavenumber: Array  # (wavenumber,) in cm-1, ascending
    radius_range: tuple[float, float]  # um, the effective radii between which the properties hold
    # From effective radii (radius,) in um, this gives the mass extinction coefficient in m2 g-1, the
    # single-scattering albedo and the asymmetry parameter, stacked as (3, radius, wavenumber).
    properties: Callable[[Array], Array]

    def at(self, wavenumber: Array, radius: Array) -> Array:
        """Return extinction, albedo and asymmetry (3, radius, wavenumber), linear in wavenumber.

        The extinction is per unit optical depth in the geometric limit. Wavenumbers are in cm-1, and
        effective radii in um.
        """
        if wavenumber.min() < self.wavenumber[0] or wavenumber.max() > self.wavenumber[-1]:
            raise InputError(
                f"{self.source} covers {self.wavenumber[0]:.0f} to {self.wavenumber[-1]:.0f} cm-1, but "
                f"{wavenumber.min():.0f} to {wavenumber.max():.0f} cm-1 is needed. Give other ice_optics."
            )
        spectrum = scipy.interpolate.make_interp_spline(self.wavenumber, self.properties(radius), 1, axis=2)
        properties = spectrum(wavenumber)
        properties[0] *= water_path(optical_depth=1, effective_radius=radius[:, None], density=ICE_DENSITY)
        properties[1:] = np.clip(properties[1:], 0, 1)
        return properties


def _describe(path: Path) -> str:
    return f"{path.name} (sha256 {file_digest(path)})"


def _read_fu_files(paths: list[Path]) -> list[Array]:
    """Return each file's numbers (column, wavelength), by ascending wavenumber."""
    tables: list[Array] = []
    for path in paths:
        text = read_table(path)
        columns = np.array([text.numbers(column) for column in range(len(text.rows[0]))])
        has_other_length = bool(tables) and columns.shape[1] != tables[0].shape[1]
        if len(columns) != _FU_COLUMNS[path.suffix] or np.isnan(columns).any() or has_other_length:
            raise InputError(
                f"{path} is not libRadtran's table of Fu et al. 1998. Give its fu98.ext, .abs and .asy."
            )
        wavelength = columns[0]
        tables.append(columns[:, np.argsort(-wavelength)])
    return tables


def _read_fu(stem: Path) -> Habit:
    """Read the hexagonal columns of Fu et al. 1998 from the three files whose names share this stem."""
    paths = [stem.with_suffix(suffix) for suffix in _FU_COLUMNS]
    extinction_table, absorption_table, asymmetry_table = _read_fu_files(paths)

    def properties(radius: Array) -> Array:
        """Evaluate Di Natale et al. 2017, Eqs. 3 and 5, per unit of ice water path."""
        diameter = radius / RADIUS_PER_DIAMETER
        powers = np.vander(diameter, 4, increasing=True)
        inverse_powers = np.vander(1 / diameter, 3, increasing=True)
        extinction = inverse_powers @ extinction_table[1:]
        absorption = powers @ absorption_table[1:] / diameter[:, None]
        asymmetry = powers @ asymmetry_table[1:]
        return np.array([extinction, 1 - absorption / extinction, asymmetry])

    smallest_radius, largest_radius = RADIUS_PER_DIAMETER * np.array(_FU_DIAMETERS)
    return Habit(
        source=", ".join(_describe(path) for path in paths),
        wavenumber=1e4 / extinction_table[0],
        radius_range=(smallest_radius, largest_radius),
        properties=properties,
    )


def _read_ecrad(path: Path) -> Habit:
    """Read one of ecRad's netCDF tables, whose variables are (effective radius, wavenumber)."""
    with open_netcdf(path, "an ecRad table of ice scattering") as file:
        table_radius = file.in_units(file.need("effective_radius"), "um", usual="m").astype(float)
        wavenumber = file.in_units(file.need("wavenumber"), "cm-1").astype(float)
        names = ("mass_extinction_coefficient", "single_scattering_albedo", "asymmetry_factor")
        table = np.array([file.numbers(file.need(name)) for name in names], float)
    wavenumber, ascending = np.unique(wavenumber, return_index=True)
    table = table[..., ascending]
    table[0] *= _KILOGRAMS_PER_GRAM
    # The mass extinction times the radius is nearly constant, so that is what we interpolate.
    table[0] *= table_radius[:, None]
    over_log_radius = scipy.interpolate.PchipInterpolator(np.log(table_radius), table, axis=1)

    def properties(radius: Array) -> Array:
        interpolated = over_log_radius(np.log(radius))
        interpolated[0] /= radius[:, None]
        return interpolated

    return Habit(
        source=_describe(path),
        wavenumber=wavenumber,
        radius_range=(table_radius[0], table_radius[-1]),
        properties=properties,
    )


def read_habit(path: Path) -> Habit:
    """Read an ecRad netCDF file, or libRadtran's three files.

    For those, the path may be any one of them, their common stem, or their folder.
    """
    if path.is_dir():
        return _read_fu(path / "fu98")
    if path.suffix in _FU_COLUMNS:
        return _read_fu(path)
    is_common_stem = not path.suffix and path.with_suffix(".ext").exists()
    return _read_fu(path) if is_common_stem else _read_ecrad(path)
