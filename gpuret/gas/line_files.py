"""Line lists in HITRAN's 160-character format: reading, splicing and scaling them."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..archive.text import read_lines
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.constants import SECOND_RADIATION_CONSTANT
from ..kernels.fields import Fields
from ..kernels.physics.gas.records import REFERENCE_TEMPERATURE, Lines
from .response import Band

log = logging.getLogger(__name__)


class Record(Fields):
    """The columns of an array of line records. `Lines` describes the first seven."""

    centre: int  # cm-1
    strength: int  # cm molecule-1
    air_width: int  # cm-1
    self_width: int  # cm-1
    lower_energy: int  # cm-1
    width_exponent: int
    shift: int  # cm-1
    molecule: int  # HITRAN's number
    isotopologue: int  # HITRAN's number within the molecule, from 1 for the most abundant


class Molecule(NamedTuple):
    """What the model needs to know of a molecule that has lines."""

    name: str
    masses: tuple[float, ...]  # atomic mass units, by HITRAN isotopologue; later ones take the last
    rotation_exponent: float  # of T in the rotational partition sum: 1 for a linear molecule, else 1.5
    vibrations: tuple[float, ...]  # cm-1, once for each degenerate mode
    # In K, for the first quantum correction to that sum, 1 + this / T. Only water's rotational levels are
    # far enough apart for it to count.
    rotation_correction: float = 0.0


# By HITRAN's number.
MOLECULES = {
    1: Molecule(
        "h2o",
        masses=(18, 20, 19, 19, 21, 20),
        rotation_exponent=1.5,
        vibrations=(1595, 3657, 3756),
        rotation_correction=4.5,
    ),
    2: Molecule(
        "co2", masses=(44, 45, 46, 45, 47, 46), rotation_exponent=1.0, vibrations=(667, 667, 1337, 2349)
    ),
    3: Molecule("o3", masses=(48, 50, 50, 49), rotation_exponent=1.5, vibrations=(701, 1042, 1103)),
    4: Molecule("n2o", masses=(44, 45, 45, 46, 45), rotation_exponent=1.0, vibrations=(589, 589, 1285, 2224)),
    6: Molecule(
        "ch4", masses=(16, 17, 17, 18), rotation_exponent=1.5, vibrations=(1311, 1311, 1311, 1533, 1533)
    ),
}
_MOLECULES_BY_NAME = {molecule.name: molecule for molecule in MOLECULES.values()}
_OZONE = 3  # its number
_MAIN_ISOTOPOLOGUE = 1
# The characters of a record that hold the first seven columns of `Record`, from start up to stop.
_CHARACTER_SPANS = ((3, 15), (15, 25), (35, 40), (40, 45), (45, 55), (55, 59), (59, 67))
_SHORTEST_RECORD = _CHARACTER_SPANS[-1][1]  # characters
_OZONE_BANDS = ((600.0, 800.0), (980.0, 1085.0), (1085.0, 1200.0))  # cm-1: each gets one factor
_CENTRE_TOLERANCE = 1e-3  # cm-1 by which two lists may differ on a line's centre


def _partition_sum(molecule: Molecule, temperature: Array) -> Array:
    """Return Q(T) of a rigid rotor with harmonic vibrations, but for a constant factor.

    Q = T^n / product over the vibrations of (1 - exp(-c2 nu / T)).
    """
    quanta = SECOND_RADIATION_CONSTANT * np.array(molecule.vibrations) / temperature[..., None]
    rotation = temperature**molecule.rotation_exponent * (1 + molecule.rotation_correction / temperature)
    return rotation / np.prod(-np.expm1(-quanta), axis=-1)


def partition_ratio(gas: str, temperature: Array) -> Array:
    """Return Q(296 K) / Q(T), the ratio of a gas's total partition sums, at temperatures in K."""
    molecule = _MOLECULES_BY_NAME[gas]
    return _partition_sum(molecule, np.array(REFERENCE_TEMPERATURE)) / _partition_sum(molecule, temperature)


def _parse_record(text: str) -> list[float]:
    """Read one line of a file as a `Record`. Raises ValueError if it is not one."""
    if len(text) < _SHORTEST_RECORD:
        raise ValueError
    parameters = [float(text[start:stop]) for start, stop in _CHARACTER_SPANS]
    molecule = int(text[:2])
    isotopologue = (
        int(text[2], 36) or 10
    )  # One character holds it: 0 stands for the tenth, and letters follow.
    return [*parameters, molecule, isotopologue]


def read_records(path: Path, may_be_cut: bool = False) -> Array:
    """Read a HITRAN `.par` file as (line, Record). If it `may_be_cut`, a short last record is left out."""
    texts = {
        number: text for number, text in enumerate(read_lines(path), 1) if text.strip() and text[0] != "#"
    }
    if may_be_cut and len(texts) > 1 and len(texts[max(texts)]) < _SHORTEST_RECORD:
        log.warning("%s: leaving out its last record, which is cut short", path)
        texts.popitem()
    if not texts:
        raise InputError(f"{path} holds no lines. Give HITRAN files in the 160-character format.")
    records = []
    for number, text in texts.items():
        try:
            records.append(_parse_record(text))
        except ValueError:
            raise InputError(
                f"{path}, line {number}, is not a HITRAN record. Give files in the 160-character format."
            ) from None
    return np.array(records)


def _species(records: Array) -> Array:
    """Return one number (line,) for each pair of a molecule and an isotopologue."""
    return 100 * records[:, Record.molecule] + records[:, Record.isotopologue]


def spliced(records: Array, better: Array) -> Array:
    """Put the `better` records in the place of those of their isotopologues, within their range."""
    centre = records[:, Record.centre]
    low = better[:, Record.centre].min() - _CENTRE_TOLERANCE
    high = better[:, Record.centre].max() + _CENTRE_TOLERANCE
    is_replaced = (centre >= low) & (centre <= high) & np.isin(_species(records), _species(better))
    return np.concatenate([records[~is_replaced], better])


def lines_by_gas(records: Array) -> dict[str, Lines]:
    """Sort records (line, Record) into each modelled gas's lines, by ascending centre."""
    # Sorting by every column makes the order independent of the order of the files.
    records = records[np.lexsort(records.T[::-1])]
    present = set(records[:, Record.molecule].astype(int).tolist())
    ignored = sorted(present - set(MOLECULES))
    if ignored:
        log.warning("Ignoring the lines of HITRAN molecules %s, which are not modelled", ignored)
    lines = {}
    for number in sorted(present & set(MOLECULES)):
        molecule = MOLECULES[number]
        columns = records[records[:, Record.molecule] == number].T.copy()
        isotopologue = columns[Record.isotopologue].astype(int)
        lines[molecule.name] = Lines(
            centre=columns[Record.centre],
            strength=columns[Record.strength],
            air_width=columns[Record.air_width],
            self_width=columns[Record.self_width],
            lower_energy=columns[Record.lower_energy],
            width_exponent=columns[Record.width_exponent],
            shift=columns[Record.shift],
            mass=np.take(molecule.masses, isotopologue - 1, mode="clip").astype(float),
        )
    return lines


def _is_in_band(records: Array, band: Band) -> Array:
    return (records[:, Record.centre] >= band[0]) & (records[:, Record.centre] < band[1])


def _mean_ozone_cross_section(records: Array, band: Band, temperature: float) -> float:
    """Return the mean cross section in cm2 of ozone's lines, in a band that is wide beside them.

    It is the sum of their strengths at a temperature in K (Rothman et al. 1998, appendix A),
    over the band's width.
    """
    columns = records[_is_in_band(records, band)].T.copy()
    centre = columns[Record.centre]
    inverse_energy = SECOND_RADIATION_CONSTANT / temperature  # 1 / (k T), in cm
    reference_inverse_energy = SECOND_RADIATION_CONSTANT / REFERENCE_TEMPERATURE
    boltzmann_ratio = np.exp(-columns[Record.lower_energy] * (inverse_energy - reference_inverse_energy))
    change = (
        boltzmann_ratio * np.expm1(-inverse_energy * centre) / np.expm1(-reference_inverse_energy * centre)
    )
    total_strength = partition_ratio("o3", np.array(temperature)) * (columns[Record.strength] @ change)
    return float(total_strength / (band[1] - band[0]))


def scale_ozone(records: Array, path: Path) -> tuple[Array, str]:
    """Bring ozone's lines to the band means of its main isotopologue's cross sections, which a file holds.

    Returns the scaled records, and a note for the table's sources that says by how much they were scaled.
    """
    try:
        file = xr.load_dataset(path, engine="netcdf4")
        spectra = file["cross_section"].transpose(..., "wavenumber")
        temperatures = file["temperature"].values
        measured_means = [
            spectra.sel(wavenumber=slice(low, high)).values.mean(axis=1) for low, high in _OZONE_BANDS
        ]
    except (OSError, KeyError, ValueError):
        raise InputError(
            f"Cannot read {path}. Give netCDF with 'cross_section' (cm2) over cases and 'wavenumber', "
            "and each case's 'temperature'."
        ) from None
    is_ozone = records[:, Record.molecule] == _OZONE
    main_records = records[is_ozone & (records[:, Record.isotopologue] == _MAIN_ISOTOPOLOGUE)]
    scaled = records.copy()
    notes = []
    for band, measured in zip(_OZONE_BANDS, measured_means, strict=True):
        from_lines = np.array(
            [_mean_ozone_cross_section(main_records, band, temperature) for temperature in temperatures]
        )
        if not (from_lines > 0).all():
            continue
        factor = np.mean(measured / from_lines)
        if np.isfinite(factor):
            scaled[is_ozone & _is_in_band(records, band), Record.strength] *= factor
            notes.append(f"{factor:.3f} at {band[0]:g} to {band[1]:g} cm-1")
    return scaled, f"; unmeasured ozone lines scaled to the cross sections by {', '.join(notes)}"
