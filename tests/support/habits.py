"""Published habits of ice, and the fit of `gpuret.optics.crystals` to some of them.

`python -m tests.support.habits FOLDER` prints the coefficients, from the tables in that folder.
A "property" below is one of the three that `crystals` corrects.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np

from gpuret.compute.backends import get_backend
from gpuret.optics.crystals import shape_terms
from gpuret.optics.ice_habits import Habit, read_habit
from gpuret.optics.refractive_index import ice_index
from gpuret.optics.scattering import GEOMETRIC_EXTINCTION, SizeDistribution, bulk_optics

# The habits that gpuret itself can read.
FILES = {
    "mixture": "baum-general-habit-mixture_ice_scattering.nc",
    "columns": "fu98.abs",
    "rough columns": "fu-muskatel-rough_ice_scattering.nc",
}
# Yang's habits: the end of their files' names, and the radii in um between which their cubics hold.
# The droxtals' cubic strays far from Mie's values below 20 um.
YANG = {
    "solid columns": ("Solid-Column", 6, 84),
    "aggregates": ("Rough-Aggregate", 6, 100),
    "plates": ("Plate", 5, 48),
    "rosettes": ("Rosette-6", 5, 46),
    "droxtals": ("Droxtal", 20, 100),
}
# Each fitted habit's weight. Baum's mixture stands for many habits, in the shares that aircraft found.
FITTED = {"mixture": 2, "columns": 1, "solid columns": 1, "aggregates": 0.5, "plates": 0.5}
LEFT_OUT = ("rough columns", "rosettes", "droxtals")

# The grid of the fit, and the part of it that matters most.
WAVENUMBERS = np.arange(200, 1251, 10.0)  # cm-1
RADII = np.geomspace(5, 100, 19)  # um
IS_IN_WINDOW = abs(WAVENUMBERS - 970) < 210
IS_COMMON_RADIUS = (RADII > 8) & (RADII < 60)
_MODES = 2


@cache
def habit(folder, name):
    """Read the `Habit` that FILES or YANG lists under this name."""
    if name in FILES:
        return read_habit(folder / FILES[name])
    suffix, smallest_radius, largest_radius = YANG[name]
    # A row holds the two ends of a band in um, and then the coefficients of a cubic.
    extinction = np.loadtxt(folder / f"yang/ext.new.{suffix}")[::-1]
    albedo = np.loadtxt(folder / f"yang/ssa.new.{suffix}")[::-1]
    asymmetry = np.loadtxt(folder / f"yang/g.new.{suffix}")[::-1]

    def properties(radius):
        powers = np.vander(radius, 4, increasing=True)
        mass_extinction = 1e-3 / powers @ extinction[:, 2:6].T  # a cubic in 1 / radius, from m2 kg-1
        return np.array([mass_extinction, powers @ albedo[:, 2:6].T, powers @ asymmetry[:, 2:6].T])

    return Habit(
        source=name,
        wavenumber=1e4 / extinction[:, :2].mean(axis=1),
        radius_range=(smallest_radius, largest_radius),
        properties=properties,
    )


def corrected_properties(extinction, albedo, asymmetry):
    """Return the three properties for which the correction has a factor."""
    absorption = extinction * (1 - albedo)
    transport = extinction * albedo * (1 - asymmetry)
    # Some published cubics reach an albedo of 1, and these must have a logarithm.
    return np.maximum([absorption, transport, 1 - asymmetry], 1e-3)


@cache
def sphere_properties():
    """Return the properties (property, wavenumber, radius) of ice spheres."""
    wavelength = 1e4 / WAVENUMBERS
    bulk = bulk_optics(
        get_backend("cpu"), wavelength, ice_index(wavelength), RADII, SizeDistribution(), moment_count=2
    )
    return corrected_properties(bulk.extinction / GEOMETRIC_EXTINCTION, bulk.albedo, bulk.asymmetry)


def grid_terms():
    """Return the quadratics' terms (wavenumber, radius, term) on the grid of the fit."""
    wavelength = 1e4 / WAVENUMBERS
    return shape_terms(wavelength, ice_index(wavelength), RADII)


def departures(folder, name):
    """Return ln(habit / spheres) (property, wavenumber, radius), and at which radii the habit is known."""
    published = habit(folder, name)
    smallest, largest = published.radius_range
    is_known = (0.999 * smallest <= RADII) & (1.001 * largest >= RADII)
    extinction, albedo, asymmetry = published.at(WAVENUMBERS, np.clip(RADII, smallest, largest))
    crystals = corrected_properties(extinction, albedo, asymmetry).swapaxes(1, 2)
    return np.log(crystals / sphere_properties()), is_known


def importance():
    """Return each departure's weight (property, wavenumber, radius) in the fit.

    It is roughly the departure's effect on a radiance, and is largest in the window that instruments have.
    """
    absorption, transport, _ = sphere_properties()
    effect = np.array([absorption, 0.5 * transport + 0.01, np.full_like(transport, 0.01)])
    return effect * np.where(IS_IN_WINDOW, 1, 0.4)[:, None]


def _fit_one_habit(folder, name, design):
    """Return one habit's coefficients (property, term), for the weighted terms of `fit`."""
    departure, is_known = departures(folder, name)
    # Beyond its radii a habit goes on as at its last one, which only keeps the polynomial tame.
    nearest_known = np.flatnonzero(is_known)[np.clip(np.cumsum(is_known) - 1, 0, None)]
    radius_weight = np.where(is_known, 1, 0.1)
    targets = departure[..., nearest_known] * importance()
    coefficients = []
    for terms, target in zip(design, targets, strict=True):
        matrix = (terms * radius_weight[:, None]).reshape(-1, terms.shape[-1])
        coefficients.append(np.linalg.lstsq(matrix, (target * radius_weight).ravel())[0])
    return coefficients


def fit(folder, weights=FITTED):
    """Return the coefficients (mean or mode, property, term), and each habit's place along the modes."""
    design = grid_terms() * importance()[..., None]
    by_habit = np.array([_fit_one_habit(folder, name, design) for name in weights])
    share = np.array(list(weights.values())) / sum(weights.values())
    mean = np.einsum("h,hpt->pt", share, by_habit)
    anomalies = by_habit - mean

    # The modes are the principal components of what the habits' anomalies do to radiances.
    effects = np.einsum("pwrt,hpt->hpwr", design[:, :, IS_COMMON_RADIUS], anomalies)
    weighted_effects = np.sqrt(share)[:, None] * effects.reshape(len(share), -1)
    components = np.linalg.svd(weighted_effects, full_matrices=False).U[:, :_MODES]
    components *= np.sign(components[list(weights).index("columns")])  # Both point toward the columns.
    unbiasing = 1 / np.sqrt(1 - share @ share)  # as n - 1 does for equal weights
    modes = unbiasing * np.einsum("hm,h,hpt->mpt", components, np.sqrt(share), anomalies)
    places = components / np.sqrt(share)[:, None] / unbiasing
    return np.concatenate([mean[None], modes]), dict(zip(weights, places, strict=True))


if __name__ == "__main__":
    coefficients, places = fit(Path(sys.argv[1]))
    for row in coefficients.round(3).reshape(9, -1).tolist():
        print(f"    {row},")
    print(places)
