"""The spectroscopic data of a gas table: lines, cross sections, the MT_CKD continuum, a CO2 wing factor."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy
import xarray as xr

from ..archive.text import read_table
from ..errors import InputError
from ..kernels.arrays import Array
from ..kernels.constants import SECOND_RADIATION_CONSTANT
from ..kernels.physics.gas.records import Lines
from ..storage.cache import file_digest
from .cross_sections import CrossSection, read_cross_sections
from .line_files import lines_by_gas, read_records, scale_ozone, spliced

_MILLIBAR = 100  # Pa


@dataclass(frozen=True)
class Continuum:
    """MT_CKD's water-vapour continuum (Mlawer et al. 2012)."""

    title: str
    # Three functions of wavenumber: ln(self coefficient), ln(foreign coefficient), and the temperature
    # exponent of the self coefficient. The coefficients are in cm2 molecule-1 per cm-1.
    coefficients: "scipy.interpolate.CubicSpline"
    reference_pressure: float  # Pa
    reference_temperature: float  # K

    def cross_section(
        self, wavenumber: Array, pressure: Array, temperature: Array, mole_fraction: Array
    ) -> Array:
        """Return cm2 per water molecule (state, wavenumber), for states (state,) in Pa, K and mol mol-1.

        k = (p / p0) (T0 / T) nu tanh(c2 nu / (2 T)) (x C_self (T0 / T)^n + (1 - x) C_foreign)
        """
        log_self, log_foreign, self_exponent = self.coefficients(wavenumber).T
        temperature_ratio = self.reference_temperature / temperature[:, None]
        density_ratio = pressure[:, None] / self.reference_pressure * temperature_ratio
        radiation_term = wavenumber * np.tanh(
            SECOND_RADIATION_CONSTANT * wavenumber / (2 * temperature[:, None])
        )
        self_part = mole_fraction[:, None] * np.exp(log_self) * temperature_ratio**self_exponent
        foreign_part = (1 - mole_fraction[:, None]) * np.exp(log_foreign)
        return density_ratio * radiation_term * (self_part + foreign_part)


@dataclass(frozen=True)
class Spectroscopy:
    """What the line-by-line model knows of the gases."""

    lines: dict[str, Lines]  # by gas
    continuum: Continuum | None = None
    co2_wing_factor: Array | None = None  # (2, point): cm-1, and the factor on CO2's optical depth
    heavy: dict[str, list[CrossSection]] = field(default_factory=dict)  # the heavy molecules' spectra, by gas
    sources: str = ""  # the names and checksums of the files


def read_continuum(path: Path) -> Continuum:
    """Read AER's netCDF file of MT_CKD's coefficients."""
    try:
        with xr.open_dataset(path, engine="netcdf4") as file:
            log_self = np.log(file["self_absco_ref"].values)
            log_foreign = np.log(file["for_absco_ref"].values)
            columns = np.stack([log_self, log_foreign, file["self_texp"].values], axis=1)
            return Continuum(
                title=str(file.attrs.get("Title", "MT_CKD")).strip(),
                coefficients=scipy.interpolate.CubicSpline(file["wavenumbers"].values, columns),
                reference_pressure=_MILLIBAR * float(file["ref_press"]),
                reference_temperature=float(file["ref_temp"]),
            )
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot read a continuum from {path} ({str(error).partition('.')[0]}). "
            "Give AER's absco-ref_wv-mt-ckd.nc."
        ) from None


def _read_wing_factor(path: Path) -> Array:
    """Read a text table of wavenumbers in cm-1 and factors, as (2, point) by ascending wavenumber."""
    table = read_table(path)
    columns = np.array([table.numbers(0), table.numbers(1)])
    is_valid_row = (columns >= 0).all(axis=0)
    if not is_valid_row.all():
        raise table.error(int(is_valid_row.argmin()), "a wavenumber and a factor are needed")
    return columns[:, columns[0].argsort()]


def read_spectroscopy(
    lines: Sequence[Path],
    continuum: Path | None = None,
    co2_wing_factor: Path | None = None,
    cross_sections: Sequence[Path] = (),
    measured_lines: Sequence[Path] = (),
    ozone_cross_sections: Path | None = None,
) -> Spectroscopy:
    """Read the files that `gpuret tables gas` is given.

    The `measured_lines` replace their part of the `lines`. The ozone lines that remain are scaled to the
    `ozone_cross_sections`.
    """
    records = np.concatenate([read_records(path) for path in lines])
    ozone_note = ""
    if ozone_cross_sections:
        records, ozone_note = scale_ozone(records, ozone_cross_sections)
    for path in measured_lines:
        records = spliced(records, better=read_records(path, may_be_cut=True))
    paths = (*lines, *measured_lines, ozone_cross_sections, continuum, co2_wing_factor, *cross_sections)
    return Spectroscopy(
        co2_wing_factor=_read_wing_factor(co2_wing_factor) if co2_wing_factor else None,
        lines=lines_by_gas(records),
        continuum=read_continuum(continuum) if continuum else None,
        heavy=read_cross_sections(cross_sections),
        sources="; ".join(f"{path.name} (sha256 {file_digest(path)})" for path in paths if path) + ozone_note,
    )
