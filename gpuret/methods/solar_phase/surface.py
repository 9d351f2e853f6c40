"""The spectral albedo below the cloud: open water, and snow or the user's own surface in some part of it.

Wavelengths are in nm. A surface's darkness is defined by albedo = exp(-darkness * sqrt(grain radius in um)).
"""

from pathlib import Path

import numpy as np

from ...archive.text import read_table
from ...errors import InputError
from ...kernels.arrays import Array
from ...kernels.methods.solar_phase.records import VISIBLE_WAVELENGTH, WATER_ALBEDO
from ...optics.refractive_index import ice_index

USUAL_GRAINS = 100.0  # um, the snow's effective radius
_SHAPE_FACTOR = 3.62  # of irregular grains; spheres have 4.53
_LEAST_ALBEDO = 1e-6  # It keeps the logarithm finite.


def snow_darkness(wavelength: Array, shape_factor: float = _SHAPE_FACTOR) -> Array:
    """Return the darkness of deep, clean snow.

    Its albedo has the asymptotic form exp(-b sqrt(4 pi k diameter / wavelength)) of Kokhanovsky and Zege
    2004, with the shape factor b and the absorption index k of ice.
    """
    absorption_index = ice_index(wavelength / 1e3)[:, 1]
    # The 8e3 is that 4, times 2 radii to a diameter, times 1000 nm to a um.
    return shape_factor * np.sqrt(8e3 * np.pi * absorption_index / wavelength)


def _find_columns(path: Path, header: list[str], columns: int) -> tuple[int, int]:
    """Return the columns of the wavelength and of the albedo. A table of just two needs no header."""
    albedo_columns = [column for column, name in enumerate(header) if "albedo" in name.lower()]
    wavelength_columns = [column for column, name in enumerate(header) if "wavel" in name.lower()]
    if columns == 2:
        return (1, 0) if 0 in albedo_columns else (0, 1)
    if len(albedo_columns) != 1 or len(wavelength_columns) != 1:
        raise InputError(f"{path} has {columns} columns. Head one 'wavelength' (nm), and one 'albedo'.")
    return wavelength_columns[0], albedo_columns[0]


def read_spectrum(path: Path, wavelength: Array) -> Array:
    """Return the albedo at these wavelengths, from a text table of wavelength and albedo."""
    table = read_table(path)
    wavelength_column, albedo_column = _find_columns(path, list(table.header), len(table.rows[0]))
    tabulated = table.numbers(wavelength_column)
    albedo = table.numbers(albedo_column)
    is_invalid = ~((tabulated > 0) & (albedo >= 0) & (albedo <= 1))
    if is_invalid.any():
        raise table.error(
            int(is_invalid.argmax()), "the wavelength must be positive, and the albedo from 0 to 1"
        )
    if tabulated.min() > wavelength.min() or tabulated.max() < wavelength.max():
        raise InputError(
            f"{path} covers {tabulated.min():g} to {tabulated.max():g} nm, but {wavelength.min():g} to "
            f"{wavelength.max():g} nm is needed. Give a wider table, with the wavelength in nm."
        )
    ascending = np.argsort(tabulated)
    return np.interp(wavelength, tabulated[ascending], albedo[ascending])


def darkness(spectrum: Path | None, wavelength: Array) -> Array:
    """Return the darkness of the user's spectrum, which counts as snow of radius 1, or else that of snow."""
    if spectrum:
        return -np.log(np.maximum(read_spectrum(spectrum, wavelength), _LEAST_ALBEDO))
    return snow_darkness(wavelength)


def spectral_albedo(
    spectrum: Path | None, wavelength: Array, visible_albedo: Array, grain_radius: Array
) -> Array:
    """Return albedos (surface, wavelength), from those at 645 nm and grain radii in um, each (surface,).

    The user's spectrum is scaled to that albedo. Without one, snow covers as much of the water as it takes.
    """
    with_visible = darkness(spectrum, np.append(VISIBLE_WAVELENGTH, wavelength))
    if spectrum:
        relative_to_visible = np.exp(with_visible[0] - with_visible[1:])
        return np.minimum(np.outer(visible_albedo, relative_to_visible), 1)
    snow = np.exp(-np.outer(np.sqrt(grain_radius), with_visible))
    water = np.minimum(visible_albedo, WATER_ALBEDO)[:, None]
    visible_contrast = snow[:, :1] - water
    contrast = snow[:, 1:] - water
    # The snow's cover is (visible albedo - water) / visible contrast.
    return np.clip(water + (visible_albedo[:, None] - water) * contrast / visible_contrast, 0, 1)
