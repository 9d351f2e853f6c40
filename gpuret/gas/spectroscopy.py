"""Spectroscopic data: HITRAN line and cross-section files, the MT_CKD continuum, a CO2 wing factor."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..archive.text import read_lines, read_table
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.constants import SECOND_RADIATION_CONSTANT
from ..kernels.gas.records import REFERENCE_TEMPERATURE, Lines
from ..storage.cache import file_digest

log = logging.getLogger(__name__)


class Molecule(NamedTuple):
    name: str
    masses: tuple[float, ...]  # by HITRAN isotopologue; later ones take the last
    rotation_exponent: float
    vibrations: tuple[float, ...]  # cm-1, once per degenerate mode


MOLECULES = {
    1: Molecule("h2o", (18, 20, 19, 19, 21, 20), 1.5, (1595, 3657, 3756)),
    2: Molecule("co2", (44, 45, 46, 45, 47, 46), 1.0, (667, 667, 1337, 2349)),
    3: Molecule("o3", (48, 50, 50, 49), 1.5, (701, 1042, 1103)),
    4: Molecule("n2o", (44, 45, 45, 46, 45), 1.0, (589, 589, 1285, 2224)),
    6: Molecule("ch4", (16, 17, 17, 18), 1.5, (1311, 1311, 1311, 1533, 1533)),
}
_BY_NAME = {molecule.name: molecule for molecule in MOLECULES.values()}
HALOCARBONS = {"ccl3f": "cfc11", "cfc-11": "cfc11", "ccl2f2": "cfc12", "cfc-12": "cfc12", "ccl4": "ccl4"}
HALOCARBONS |= {"chclf2": "hcfc22", "chf2cl": "hcfc22", "hcfc-22": "hcfc22"}
# Columns of a 160-character record, in the order of `Lines`.
_FIELDS = ((3, 15), (15, 25), (35, 40), (40, 45), (45, 55), (55, 59), (59, 67))


def partition_ratio(gas: str, temperature: Array) -> Array:
    """Q(296 K) / Q(T) of a rigid rotor with harmonic vibrations."""
    molecule = _BY_NAME[gas]

    def partition(kelvin: Array) -> Array:
        quanta = SECOND_RADIATION_CONSTANT * np.array(molecule.vibrations) / kelvin[..., None]
        # Water's rotational levels are far enough apart for the first quantum correction to count.
        rotation = kelvin**molecule.rotation_exponent * (1 + (4.5 if gas == "h2o" else 0) / kelvin)
        return rotation / np.prod(-np.expm1(-quanta), axis=-1)

    return partition(np.array(REFERENCE_TEMPERATURE)) / partition(temperature)


def read_line_files(paths: Sequence[Path]) -> dict[str, Lines]:
    """Each gas's lines from HITRAN `.par` files, plain or gzipped."""
    found: dict[int, list[list[float]]] = {}
    for path in paths:
        records = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip() and line[0] != "#"]
        if not records:
            raise InputError(f"{path} holds no lines. Give HITRAN files in the 160-character format.")
        for number, record in records:
            try:
                if len(record) < _FIELDS[-1][1]:
                    raise ValueError
                values = [float(record[start:stop]) for start, stop in _FIELDS]
                found.setdefault(int(record[:2]), []).append([*values, int(record[2], 36) or 10])
            except ValueError:
                raise InputError(
                    f"{path}, line {number}, is not a HITRAN record. Give files in the 160-character format."
                ) from None
    if ignored := sorted(set(found) - set(MOLECULES)):
        log.warning("Ignoring the lines of HITRAN molecules %s, which are not modelled", ignored)
    lines = {}
    for identifier in sorted(set(found) & set(MOLECULES)):
        molecule, columns = MOLECULES[identifier], np.array(sorted(found[identifier])).T
        mass = np.take(molecule.masses, columns[-1].astype(int) - 1, mode="clip").astype(float)
        lines[molecule.name] = Lines._make([*columns[:-1], mass])
    return lines


@dataclass(frozen=True)
class Continuum:
    """MT_CKD's water-vapour continuum (Mlawer et al. 2012)."""

    title: str
    coefficients: CubicSpline  # of wavenumber: ln(self), ln(foreign), the self part's temperature exponent
    reference_pressure: float  # Pa
    reference_temperature: float  # K

    def cross_section(self, wavenumber: Array, pressure: Array, temperature: Array, fraction: Array) -> Array:
        """cm2 per water molecule (state, wavenumber), for states (state,) in Pa, K and mol mol-1."""
        own, foreign, exponent = self.coefficients(wavenumber).T
        coldness, fraction = self.reference_temperature / temperature[:, None], fraction[:, None]
        density = pressure[:, None] / self.reference_pressure * coldness
        radiation = wavenumber * np.tanh(SECOND_RADIATION_CONSTANT * wavenumber / (2 * temperature[:, None]))
        return (
            density
            * radiation
            * (fraction * np.exp(own) * coldness**exponent + (1 - fraction) * np.exp(foreign))
        )


def read_continuum(path: Path) -> Continuum:
    try:
        with xr.open_dataset(path, engine="netcdf4") as file:
            columns: list[Any] = [
                np.log(file["self_absco_ref"]),
                np.log(file["for_absco_ref"]),
                file["self_texp"],
            ]
            spline = CubicSpline(file["wavenumbers"].values, np.stack(columns, axis=1))
            title = str(file.attrs.get("Title", "MT_CKD")).strip()
            return Continuum(title, spline, 100 * float(file["ref_press"]), float(file["ref_temp"]))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot read a continuum from {path} ({str(error).partition('.')[0]}). "
            "Give AER's absco-ref_wv-mt-ckd.nc."
        ) from None


class CrossSection(NamedTuple):
    """One laboratory spectrum of a halocarbon."""

    pressure: float  # Pa
    temperature: float  # K
    wavenumber: Array
    values: Array  # cm2 molecule-1


def read_cross_sections(paths: Sequence[Path]) -> dict[str, list[CrossSection]]:
    """Each halocarbon's spectra from HITRAN `.xsc` files."""
    found: dict[str, list[CrossSection]] = {}
    for path in paths:
        lines = iter(line for line in read_lines(path) if line.strip())
        for header in lines:
            try:
                low, high, count = float(header[20:30]), float(header[30:40]), int(header[40:47])
                temperature, torr = float(header[47:54]), float(header[54:60])
                values: list[float] = []
                while len(values) < count:
                    row = next(lines).rstrip()
                    values += [float(row[start : start + 10]) for start in range(0, len(row), 10)]
            except (ValueError, StopIteration):
                raise InputError(f"{path} is cut short or is no HITRAN .xsc file. Fetch it again.") from None
            name = header[:20].strip()
            if name.lower() not in HALOCARBONS:
                raise InputError(f"{path} holds {name}. Give only CFC-11, CFC-12, CCl4 and HCFC-22.")
            spectrum = np.linspace(low, high, count), np.maximum(values[:count], 0)
            found.setdefault(HALOCARBONS[name.lower()], []).append(
                CrossSection(133.322 * torr, temperature, *spectrum)
            )
    return found


def halocarbon_cross_section(
    spectra: list[CrossSection], wavenumber: Array, pressure: float, temperature: float
) -> Array:
    """Linear in temperature; at each measured temperature, the spectrum nearest in pressure."""
    total = np.zeros(len(wavenumber))
    pending = sorted(spectra, key=lambda spectrum: spectrum.wavenumber[0])
    while pending:
        band = [own for own in pending if own.wavenumber[0] < pending[0].wavenumber[-1]]
        pending = pending[len(band) :]
        by_distance = sorted(band, key=lambda own: -abs(own.pressure - pressure))
        nearest = sorted({round(own.temperature): own for own in by_distance}.items())
        measured = [own.temperature for _, own in nearest]
        for (_, own), unit in zip(nearest, np.eye(len(nearest)), strict=True):
            if share := np.interp(temperature, measured, unit):
                total += share * np.interp(wavenumber, own.wavenumber, own.values, left=0, right=0)
    return total


@dataclass(frozen=True)
class Spectroscopy:
    lines: dict[str, Lines]
    continuum: Continuum | None = None
    co2_wing_factor: Array | None = None  # (2, point): cm-1, and the factor on CO2's optical depth
    halocarbons: dict[str, list[CrossSection]] = field(default_factory=dict)
    sources: str = ""


def read_spectroscopy(
    lines: Sequence[Path],
    continuum: Path | None = None,
    co2_wing_factor: Path | None = None,
    cross_sections: Sequence[Path] = (),
) -> Spectroscopy:
    factor = None
    if co2_wing_factor:
        table = read_table(co2_wing_factor)
        factor = np.array([table.numbers(0), table.numbers(1)])
        if not (factor >= 0).all():
            raise table.error(int((factor >= 0).all(axis=0).argmin()), "a wavenumber and a factor are needed")
        factor = factor[:, factor[0].argsort()]
    parts = (
        read_line_files(lines),
        read_continuum(continuum) if continuum else None,
        factor,
        read_cross_sections(cross_sections),
    )
    files = [path for path in (*lines, continuum, co2_wing_factor, *cross_sections) if path]
    return Spectroscopy(*parts, "; ".join(f"{path.name} (sha256 {file_digest(path)})" for path in files))
