"""Spectroscopic data: HITRAN line and cross-section files, the MT_CKD continuum, a CO2 wing factor."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from ..archive.text import read_lines, read_table
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.constants import SECOND_RADIATION_CONSTANT
from ..kernels.physics.gas.records import REFERENCE_TEMPERATURE, Lines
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
# The heavy molecules, whose absorption comes as cross sections, by the names in their files.
_HEAVY_NAMES = {
    "cfc11": "ccl3f cfc-11 f11",
    "cfc12": "ccl2f2 cfc-12 f12",
    "cfc113": "c2cl3f3 ccl2fcclf2 cfc-113",
    "hcfc22": "chclf2 chf2cl hcfc-22",
    "ccl4": "ccl4",
    "hno3": "hno3",
}
_HEAVY = {name: gas for gas, names in _HEAVY_NAMES.items() for name in names.split()}
# Columns of a 160-character record, in the order of `Lines`.
_FIELDS = ((3, 15), (15, 25), (35, 40), (40, 45), (45, 55), (55, 59), (59, 67))
_OZONE_BANDS = ((600.0, 800.0), (980.0, 1085.0), (1085.0, 1200.0))  # cm-1
_TORR = 133.322  # Pa
_EDGE = 1e-3  # cm-1 by which two lists may differ on a line's centre


def partition_ratio(gas: str, temperature: Array) -> Array:
    """Q(296 K) / Q(T) of a rigid rotor with harmonic vibrations."""
    molecule = _BY_NAME[gas]

    def partition(kelvin: Array) -> Array:
        quanta = SECOND_RADIATION_CONSTANT * np.array(molecule.vibrations) / kelvin[..., None]
        # Water's rotational levels are far enough apart for the first quantum correction to count.
        rotation = kelvin**molecule.rotation_exponent * (1 + (4.5 if gas == "h2o" else 0) / kelvin)
        return rotation / np.prod(-np.expm1(-quanta), axis=-1)

    return partition(np.array(REFERENCE_TEMPERATURE)) / partition(temperature)


def read_records(path: Path, may_be_cut: bool = False) -> Array:
    """(line, 9) from a HITRAN `.par` file: seven fields of `Lines`, the molecule, the isotopologue."""
    records = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip() and line[0] != "#"]
    if may_be_cut and len(records) > 1 and len(records[-1][1]) < _FIELDS[-1][1]:
        log.warning("%s: leaving out its last record, which is cut short", path)
        records.pop()
    if not records:
        raise InputError(f"{path} holds no lines. Give HITRAN files in the 160-character format.")
    found = []
    for number, record in records:
        try:
            if len(record) < _FIELDS[-1][1]:
                raise ValueError
            values = [float(record[start:stop]) for start, stop in _FIELDS]
            found.append([*values, int(record[:2]), int(record[2], 36) or 10])
        except ValueError:
            raise InputError(
                f"{path}, line {number}, is not a HITRAN record. Give files in the 160-character format."
            ) from None
    return np.array(found)


def spliced(records: Array, better: Array) -> Array:
    """`better` takes the place of the records of its isotopologues, within its range."""
    kind, better_kind = (own[:, -2:] @ [100, 1] for own in (records, better))
    is_inside = (records[:, 0] >= better[:, 0].min() - _EDGE) & (records[:, 0] <= better[:, 0].max() + _EDGE)
    return np.concatenate([records[~(is_inside & np.isin(kind, better_kind))], better])


def as_lines(records: Array) -> dict[str, Lines]:
    """By gas."""
    records = records[np.lexsort(records.T[::-1])]
    present = set(records[:, -2].astype(int).tolist())
    if ignored := sorted(present - set(MOLECULES)):
        log.warning("Ignoring the lines of HITRAN molecules %s, which are not modelled", ignored)
    lines = {}
    for identifier in sorted(present & set(MOLECULES)):
        molecule, columns = MOLECULES[identifier], records[records[:, -2] == identifier].T.copy()
        mass = np.take(molecule.masses, columns[-1].astype(int) - 1, mode="clip").astype(float)
        lines[molecule.name] = Lines._make([*columns[:-2], mass])
    return lines


@dataclass(frozen=True)
class Continuum:
    """MT_CKD's water-vapour continuum (Mlawer et al. 2012)."""

    title: str
    # Of wavenumber: ln(self), ln(foreign), and the self part's temperature exponent.
    coefficients: "scipy.interpolate.CubicSpline"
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
            spline = scipy.interpolate.CubicSpline(file["wavenumbers"].values, np.stack(columns, axis=1))
            title = str(file.attrs.get("Title", "MT_CKD")).strip()
            return Continuum(title, spline, 100 * float(file["ref_press"]), float(file["ref_temp"]))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot read a continuum from {path} ({str(error).partition('.')[0]}). "
            "Give AER's absco-ref_wv-mt-ckd.nc."
        ) from None


class CrossSection(NamedTuple):
    """One spectrum of a heavy molecule."""

    pressure: float  # Pa
    temperature: float  # K
    wavenumber: Array
    values: Array  # cm2 molecule-1


def _heading(line: str) -> tuple[str, float, float, int, float, float]:
    """Name, first and last wavenumber, count, K and Pa. HITRAN gives its name 20 columns, and LBLRTM 10."""
    if len(line[:20].split()) == 1:
        fields, unit = (
            [line[a:b] for a, b in ((0, 20), (20, 30), (30, 40), (40, 47), (47, 54), (54, 60))],
            _TORR,
        )
    else:
        fields, unit = line.split()[:6], _TORR if "TORR" in line else 100
    name, low, high, count, temperature, pressure = fields
    return name.strip(), float(low), float(high), int(count), float(temperature), unit * float(pressure)


def read_cross_sections(paths: Sequence[Path]) -> dict[str, list[CrossSection]]:
    """Each heavy molecule's spectra, from HITRAN's `.xsc` files or LBLRTM's."""
    found: dict[str, list[CrossSection]] = {}
    for path in paths:
        lines = iter(line for line in read_lines(path) if line.strip())
        for header in lines:
            try:
                name, low, high, count, temperature, pressure = _heading(header)
                values: list[float] = []
                while len(values) < count:
                    row = next(lines).rstrip()
                    values += [float(row[start : start + 10]) for start in range(0, len(row), 10)]
            except (ValueError, StopIteration):
                raise InputError(f"{path} is cut short or holds no cross sections. Fetch it again.") from None
            if name.lower() not in _HEAVY:
                raise InputError(
                    f"{path} holds {name}. Give only CFC-11, CFC-12, CFC-113, HCFC-22, CCl4 and HNO3."
                )
            spectrum = np.linspace(low, high, count), np.maximum(values[:count], 0)
            found.setdefault(_HEAVY[name.lower()], []).append(CrossSection(pressure, temperature, *spectrum))
    return found


def heavy_cross_section(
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
    heavy: dict[str, list[CrossSection]] = field(default_factory=dict)
    sources: str = ""


def _band_mean_cross_section(records: Array, band: tuple[float, float], temperature: float) -> float:
    """cm2 of ozone's lines in a band that is wide beside them."""
    centre, strength, energy = records[(records[:, 0] >= band[0]) & (records[:, 0] < band[1])].T[[0, 1, 4]]
    cold, warm = SECOND_RADIATION_CONSTANT / temperature, SECOND_RADIATION_CONSTANT / REFERENCE_TEMPERATURE
    change = np.exp(-energy * (cold - warm)) * np.expm1(-cold * centre) / np.expm1(-warm * centre)
    return float(partition_ratio("o3", np.array(temperature)) * (strength @ change) / (band[1] - band[0]))


def scale_ozone(records: Array, path: Path) -> tuple[Array, str]:
    """Bring ozone's lines to the band means of its main isotopologue's cross sections. Says by how much."""
    try:
        file = xr.load_dataset(path, engine="netcdf4")
        spectra, temperatures = file["cross_section"].transpose(..., "wavenumber"), file["temperature"].values
        means = [spectra.sel(wavenumber=slice(*band)).values.mean(axis=1) for band in _OZONE_BANDS]
    except (OSError, KeyError, ValueError):
        raise InputError(
            f"Cannot read {path}. Give netCDF with 'cross_section' (cm2) over cases and 'wavenumber', "
            "and each case's 'temperature'."
        ) from None
    records, is_ozone, said = records.copy(), records[:, -2] == 3, []
    main = records[is_ozone & (records[:, -1] == 1)]
    for band, mean in zip(_OZONE_BANDS, means, strict=True):
        ours = np.array([_band_mean_cross_section(main, band, own) for own in temperatures])
        if (ours > 0).all() and np.isfinite(factor := np.mean(mean / ours)):
            records[is_ozone & (records[:, 0] >= band[0]) & (records[:, 0] < band[1]), 1] *= factor
            said.append(f"{factor:.3f} at {band[0]:g} to {band[1]:g} cm-1")
    return records, f"; unmeasured ozone lines scaled to the cross sections by {', '.join(said)}"


def read_spectroscopy(
    lines: Sequence[Path],
    continuum: Path | None = None,
    co2_wing_factor: Path | None = None,
    cross_sections: Sequence[Path] = (),
    measured_lines: Sequence[Path] = (),
    ozone_cross_sections: Path | None = None,
) -> Spectroscopy:
    """The `measured_lines` replace their part of the `lines`; the ozone lines that remain are scaled."""
    records = np.concatenate([read_records(path) for path in lines])
    note = ""
    if ozone_cross_sections:
        records, note = scale_ozone(records, ozone_cross_sections)
    for path in measured_lines:
        records = spliced(records, read_records(path, may_be_cut=True))
    factor = None
    if co2_wing_factor:
        table = read_table(co2_wing_factor)
        factor = np.array([table.numbers(0), table.numbers(1)])
        if not (factor >= 0).all():
            raise table.error(int((factor >= 0).all(axis=0).argmin()), "a wavenumber and a factor are needed")
        factor = factor[:, factor[0].argsort()]
    parts = (
        as_lines(records),
        read_continuum(continuum) if continuum else None,
        factor,
        read_cross_sections(cross_sections),
    )
    files = [
        path
        for path in (
            *lines,
            *measured_lines,
            ozone_cross_sections,
            continuum,
            co2_wing_factor,
            *cross_sections,
        )
        if path
    ]
    return Spectroscopy(
        *parts, "; ".join(f"{path.name} (sha256 {file_digest(path)})" for path in files) + note
    )
