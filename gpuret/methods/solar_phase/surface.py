"""The spectral albedo below the cloud: open water, and snow or the user's own surface in some part of it."""

from pathlib import Path

import numpy as np

from ...archive.text import read_table
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.methods.solar_phase.records import VISIBLE, WATER_ALBEDO
from ...optics.refractive_index import ice_index

USUAL_GRAINS = 100.0  # um, effective radius
_SHAPE_FACTOR = 3.62  # of irregular grains; spheres have 4.53


def snow_darkness(wavelength: Array, shape_factor: float = _SHAPE_FACTOR) -> Array:
    """-ln(albedo) of deep, clean snow per root of its grains' radius in um, at wavelengths in nm.

    The asymptotic form exp(-b sqrt(4 pi k diameter / wavelength)) of Kokhanovsky and Zege 2004.
    """
    return shape_factor * np.sqrt(8e3 * np.pi * ice_index(wavelength / 1e3)[:, 1] / wavelength)


def read_spectrum(path: Path, wavelength: Array) -> Array:
    """The albedo at wavelengths in nm, from a text table of those two."""
    table = read_table(path)
    named = [column for column, name in enumerate(table.header) if "albedo" in name.lower()]
    lengths = [column for column, name in enumerate(table.header) if "wavel" in name.lower()]
    if (width := len(table.rows[0])) == 2:
        lengths, named = ([1], [0]) if named[:1] == [0] else ([0], [1])
    if len(named) != 1 or len(lengths) != 1:
        raise InputError(f"{path} has {width} columns. Head one 'wavelength' (nm), and one 'albedo'.")
    theirs, albedo = table.numbers(lengths[0]), table.numbers(named[0])
    if (bad := ~((theirs > 0) & (albedo >= 0) & (albedo <= 1))).any():
        raise table.error(int(bad.argmax()), "the wavelength must be positive, and the albedo from 0 to 1")
    if theirs.min() > wavelength.min() or theirs.max() < wavelength.max():
        raise InputError(
            f"{path} covers {theirs.min():g} to {theirs.max():g} nm, but {wavelength.min():g} to "
            f"{wavelength.max():g} nm is needed. Give a wider table, with the wavelength in nm."
        )
    return np.interp(wavelength, np.sort(theirs), albedo[np.argsort(theirs)])


def darkness(spectrum: Path | None, wavelength: Array) -> Array:
    """As `snow_darkness`. The user's spectrum counts as snow of a radius of 1."""
    return (
        -np.log(np.maximum(read_spectrum(spectrum, wavelength), 1e-6))
        if spectrum
        else snow_darkness(wavelength)
    )


def spectral_albedo(spectrum: Path | None, wavelength: Array, visible: Array, grains: Array) -> Array:
    """(surface, wavelength), for albedos at 645 nm and grain radii in um, each (surface,).

    The user's spectrum is scaled to that albedo. Else snow covers as much of the water as it takes.
    """
    dark = darkness(spectrum, np.append(VISIBLE, wavelength))
    if spectrum:
        return np.minimum(np.outer(visible, np.exp(dark[0] - dark[1:])), 1)
    snow, water = np.exp(-np.outer(np.sqrt(grains), dark)), np.minimum(visible, WATER_ALBEDO)[:, None]
    return np.clip(water + (visible[:, None] - water) * (snow[:, 1:] - water) / (snow[:, :1] - water), 0, 1)
