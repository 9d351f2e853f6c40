"""The heavy molecules, whose lines are so dense that their absorption comes as measured cross sections."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..archive.text import read_lines
from ..errors import InputError
from ..kernels.arrays import Array

# The names that each gas has in files.
_FILE_NAMES = {
    "cfc11": ("ccl3f", "cfc-11", "f11"),
    "cfc12": ("ccl2f2", "cfc-12", "f12"),
    "cfc113": ("c2cl3f3", "ccl2fcclf2", "cfc-113"),
    "hcfc22": ("chclf2", "chf2cl", "hcfc-22"),
    "ccl4": ("ccl4",),
    "hno3": ("hno3",),
}
_GAS_BY_FILE_NAME = {name: gas for gas, names in _FILE_NAMES.items() for name in names}
# The characters of HITRAN's header that hold the fields of `_Header`, from start up to stop.
_HITRAN_SPANS = ((0, 20), (20, 30), (30, 40), (40, 47), (47, 54), (54, 60))
_VALUE_WIDTH = 10  # characters
_TORR = 133.322  # Pa
_MILLIBAR = 100  # Pa


class CrossSection(NamedTuple):
    """One spectrum of a heavy molecule."""

    pressure: float  # Pa
    temperature: float  # K
    wavenumber: Array  # (point,) cm-1
    values: Array  # (point,) cm2 molecule-1


class _Header(NamedTuple):
    """The line that comes before each spectrum in a file."""

    name: str
    low: float  # cm-1: the first wavenumber
    high: float  # cm-1: the last
    points: int
    temperature: float  # K
    pressure: float  # Pa


def _parse_header(line: str) -> _Header:
    """Read a header of HITRAN's, which gives the name 20 characters, or of LBLRTM's, which gives it 10."""
    is_hitran = len(line[:20].split()) == 1
    fields = [line[start:stop] for start, stop in _HITRAN_SPANS] if is_hitran else line.split()[:6]
    pressure_unit = _TORR if is_hitran or "TORR" in line else _MILLIBAR
    name, low, high, points, temperature, pressure = fields
    return _Header(
        name=name.strip(),
        low=float(low),
        high=float(high),
        points=int(points),
        temperature=float(temperature),
        pressure=pressure_unit * float(pressure),
    )


def _read_values(lines: Iterator[str], count: int) -> list[float]:
    """Take so many numbers from the next lines of a file."""
    values: list[float] = []
    while len(values) < count:
        line = next(lines).rstrip()
        values += [float(line[start : start + _VALUE_WIDTH]) for start in range(0, len(line), _VALUE_WIDTH)]
    return values[:count]


def read_cross_sections(paths: Sequence[Path]) -> dict[str, list[CrossSection]]:
    """Read each heavy molecule's spectra from HITRAN's `.xsc` files or LBLRTM's. Negative values become 0."""
    spectra: dict[str, list[CrossSection]] = {}
    for path in paths:
        lines = (line for line in read_lines(path) if line.strip())
        for line in lines:
            try:
                header = _parse_header(line)
                values = _read_values(lines, header.points)
            except (ValueError, StopIteration):
                raise InputError(f"{path} is cut short or holds no cross sections. Fetch it again.") from None
            gas = _GAS_BY_FILE_NAME.get(header.name.lower())
            if gas is None:
                raise InputError(
                    f"{path} holds {header.name}. Give only CFC-11, CFC-12, CFC-113, HCFC-22, CCl4 and HNO3."
                )
            spectrum = CrossSection(
                pressure=header.pressure,
                temperature=header.temperature,
                wavenumber=np.linspace(header.low, header.high, header.points),
                values=np.maximum(values, 0),
            )
            spectra.setdefault(gas, []).append(spectrum)
    return spectra


def _by_band(spectra: Sequence[CrossSection]) -> Iterator[list[CrossSection]]:
    """Group spectra into bands: the lowest spectrum that is left, and those that start within it."""
    remaining = sorted(spectra, key=lambda spectrum: spectrum.wavenumber[0])
    while remaining:
        band_end = remaining[0].wavenumber[-1]
        band = [spectrum for spectrum in remaining if spectrum.wavenumber[0] < band_end]
        remaining = remaining[len(band) :]
        yield band


def _nearest_in_pressure(band: Sequence[CrossSection], pressure: float) -> list[CrossSection]:
    """Return the spectrum nearest to a pressure in Pa, for each measured temperature in ascending order."""
    farthest_first = sorted(band, key=lambda spectrum: -abs(spectrum.pressure - pressure))
    nearest = {round(spectrum.temperature): spectrum for spectrum in farthest_first}  # The last one stays.
    return [nearest[temperature] for temperature in sorted(nearest)]


def heavy_cross_section(
    spectra: list[CrossSection], wavenumber: Array, pressure: float, temperature: float
) -> Array:
    """Return one gas's cross section in cm2 at wavenumbers (point,) in cm-1, for a state in Pa and K.

    It is linear between the measured temperatures and held beyond them. At each of those it takes the
    spectrum that is nearest in pressure.
    """
    total = np.zeros(len(wavenumber))
    for band in _by_band(spectra):
        nearest = _nearest_in_pressure(band, pressure)
        measured_temperatures = [spectrum.temperature for spectrum in nearest]
        for spectrum, unit_vector in zip(nearest, np.eye(len(nearest)), strict=True):
            share = np.interp(temperature, measured_temperatures, unit_vector)
            if share:
                total += share * np.interp(wavenumber, spectrum.wavenumber, spectrum.values, left=0, right=0)
    return total
