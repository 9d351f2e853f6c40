"""Optical properties of ice crystals from published tables: libRadtran's Fu et al. 1998, and ecRad's."""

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
from ..storage.cache import file_digest

_FU_SUFFIXES = (".ext", ".abs", ".asy")
_FU_DIAMETERS = (10.0, 130.0)  # um: the range of their fits


class Habit(NamedTuple):
    source: str
    wavenumber: Array  # cm-1, ascending
    radius_range: tuple[float, float]  # um
    # radius (radius,) -> mass extinction in m2 g-1, albedo and asymmetry: (3, radius, wavenumber)
    properties: Callable[[Array], Array]

    def at(self, wavenumber: Array, radius: Array) -> Array:
        """Extinction per unit optical depth in the geometric limit, albedo, asymmetry: (3, radius,
        wavenumber).
        """
        if wavenumber.min() < self.wavenumber[0] or wavenumber.max() > self.wavenumber[-1]:
            raise InputError(
                f"{self.source} covers {self.wavenumber[0]:.0f} to {self.wavenumber[-1]:.0f} cm-1, but "
                f"{wavenumber.min():.0f} to {wavenumber.max():.0f} cm-1 is needed. Give other ice_optics."
            )
        values = scipy.interpolate.make_interp_spline(self.wavenumber, self.properties(radius), 1, axis=2)(
            wavenumber
        )
        values[0] *= 2 / 3 * ICE_DENSITY * radius[:, None]
        values[1:] = np.clip(values[1:], 0, 1)
        return values


def _read_fu(stem: Path) -> Habit:
    paths = [stem.with_suffix(suffix) for suffix in _FU_SUFFIXES]
    columns: list[Array] = []
    for path, width in zip(paths, (4, 5, 5), strict=True):
        table = read_table(path)
        values = np.array([table.numbers(column) for column in range(len(table.rows[0]))])
        if (
            len(values) != width
            or np.isnan(values).any()
            or (columns and values.shape[1] != columns[0].shape[1])
        ):
            raise InputError(
                f"{path} is not libRadtran's table of Fu et al. 1998. Give its fu98.ext, .abs and .asy."
            )
        columns.append(values[:, np.argsort(-values[0])])

    def properties(radius: Array) -> Array:
        """Di Natale et al. 2017, Eqs. 3 and 5."""
        diameter = radius / RADIUS_PER_DIAMETER
        extinction = np.vander(1 / diameter, 3, increasing=True) @ columns[0][1:]
        absorption, asymmetry = (np.vander(diameter, 4, increasing=True) @ own[1:] for own in columns[1:])
        return np.array([extinction, 1 - absorption / diameter[:, None] / extinction, asymmetry])

    source = ", ".join(f"{path.name} (sha256 {file_digest(path)})" for path in paths)
    low, high = RADIUS_PER_DIAMETER * np.array(_FU_DIAMETERS)
    return Habit(source, 1e4 / columns[0][0], (low, high), properties)


def _read_ecrad(path: Path) -> Habit:
    with open_netcdf(path, "an ecRad table of ice scattering") as file:
        radius = file.in_units(file.need("effective_radius"), "um", usual="m").astype(float)
        wavenumber = file.in_units(file.need("wavenumber"), "cm-1").astype(float)
        names = ("mass_extinction_coefficient", "single_scattering_albedo", "asymmetry_factor")
        values = np.array([file.numbers(file.need(name)) for name in names], float)
    wavenumber, order = np.unique(wavenumber, return_index=True)
    values = values[..., order] * np.array([1e-3, 1, 1])[:, None, None]
    values[0] *= radius[:, None]  # nearly constant, so that it interpolates well
    curve = scipy.interpolate.PchipInterpolator(np.log(radius), values, axis=1)

    def properties(wanted: Array) -> Array:
        return curve(np.log(wanted)) / np.array([wanted, 1 + 0 * wanted, 1 + 0 * wanted])[..., None]

    return Habit(f"{path.name} (sha256 {file_digest(path)})", wavenumber, (radius[0], radius[-1]), properties)


def read_habit(path: Path) -> Habit:
    """An ecRad netCDF file; or any of libRadtran's three files, their common stem, or their folder."""
    if path.is_dir():
        return _read_fu(path / "fu98")
    return (
        _read_fu(path)
        if path.suffix in _FU_SUFFIXES or (path.with_suffix(".ext").exists() and not path.suffix)
        else _read_ecrad(path)
    )
