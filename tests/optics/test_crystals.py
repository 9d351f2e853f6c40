"""Our crystals against published habits, among them some that the fit never saw."""

from itertools import product

import numpy as np
import pytest

from gpuret.optics import crystals
from gpuret.optics.particles import Particles
from gpuret.optics.refractive_index import ice_index
from tests.support import habits
from tests.support.habits import FITTED, IS_COMMON_RADIUS, IS_IN_WINDOW, LEFT_OUT


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def absorption_errors(folder, name):
    """Return the rms errors of ln(absorption): of spheres, of our mean, and with our modes fitted.

    They are taken from 760 to 1180 cm-1, and from 8 to 60 um.
    """
    departure, is_known = habits.departures(folder, name)
    compared = np.ix_(IS_IN_WINDOW, is_known & IS_COMMON_RADIUS)
    published = departure[0][compared].ravel()
    log_factors = np.einsum("mt,wrt->mwr", crystals.COEFFICIENTS[:, 0], habits.grid_terms())
    mean, *modes = (log_factor[compared].ravel() for log_factor in log_factors)
    place = np.linalg.lstsq(np.transpose(modes), published - mean)[0].clip(-3.5, 3.5)
    return [rms(published), rms(published - mean), rms(published - mean - place @ modes)]


def test_the_coefficients_are_those_of_the_fit(shared):
    coefficients, places = habits.fit(shared / "ice_optics")
    np.testing.assert_allclose(crystals.COEFFICIENTS, coefficients, atol=1e-3)
    np.testing.assert_allclose(crystals.COLUMNS, places["columns"], atol=0.01)


@pytest.mark.parametrize(
    ("name", "percent"),
    [
        ("mixture", (19, 2.0, 1.2)),
        ("columns", (15, 6.4, 2.8)),
        ("solid columns", (14, 5.8, 2.0)),
        ("aggregates", (34, 15, 3.4)),
        ("plates", (24, 5.1, 3.2)),
        ("rough columns", (9, 12, 2.1)),
        ("rosettes", (24, 6.3, 4.1)),
        ("droxtals", (17, 8.7, 6.7)),
    ],
)
@pytest.mark.regression
def test_window_absorption_as_the_manual_has_it(shared, name, percent):
    assert (name in FITTED) != (name in LEFT_OUT)
    assert 100 * np.array(absorption_errors(shared / "ice_optics", name)) == pytest.approx(percent, rel=0.05)


def far_infrared_habit(path, wavenumber, radius):
    """Return the nearest wavenumber in a file of Yang et al. 2013, and the absorption efficiency there.

    The particles have a log-normal distribution of this effective radius.
    """
    wavelength, _, volume, area, extinction, albedo, _ = np.loadtxt(path).T
    nearest_wavelength = wavelength[abs(1e4 / wavelength - wavenumber).argmin()]
    rows = wavelength == nearest_wavelength
    log_radius = np.log(0.75 * volume[rows] / area[rows])
    width = 0.32
    area_density = np.exp(-0.5 * ((log_radius - np.log(radius)) / width + width / 2) ** 2)
    absorption = extinction[rows] * (1 - albedo[rows])
    return 1e4 / nearest_wavelength, np.average(absorption, weights=area_density * np.gradient(log_radius))


@pytest.mark.parametrize(
    ("name", "of_spheres", "of_crystals"),
    [
        ("column_8elements", 23, 4),
        ("plate_10elements", 30, 10),
        ("solid_bullet_rosette", 20, 3),
        ("solid_column", 10, 12),
        ("droxtal", 4, 18),  # which is nearly a sphere
    ],
)
@pytest.mark.regression
def test_far_infrared_absorption_of_habits_that_were_not_fitted(cpu, shared, name, of_spheres, of_crystals):
    path = shared / f"ice_optics/yang2013_far_ir/{name}_Rough050_isca.dat.gz"
    errors = {"spheres": [], "crystals": []}
    for nominal_wavenumber, radius in product((250, 320, 400, 500, 560), (10.0, 20.0, 40.0)):
        wavenumber, published = far_infrared_habit(path, nominal_wavenumber, radius)
        for ice, log_errors in errors.items():
            bulk = Particles(ice=ice).ice_habits(cpu, np.array([wavenumber]), np.array([radius]), 2)[0]
            log_errors.append(np.log(bulk.extinction * (1 - bulk.albedo) / published).item())
    percent = 100 * rms([errors["spheres"], errors["crystals"]], axis=1)
    assert percent == pytest.approx([of_spheres, of_crystals], abs=0.7)


def test_any_radius_and_habit_stays_physical(cpu):
    wavenumber = np.linspace(200, 1250, 22)
    radius = np.geomspace(2, 100, 9)
    bulk = Particles(ice="spheres").ice_habits(cpu, wavenumber, radius, moment_count=2)[0]
    spheres = np.array([bulk.extinction, bulk.albedo, bulk.asymmetry])
    terms = crystals.shape_terms(1e4 / wavenumber, ice_index(1e4 / wavenumber), radius)
    for habit in np.random.default_rng(0).uniform(-3.5, 3.5, (30, 2)):
        extinction, albedo, asymmetry = crystals.crystal_properties(spheres, terms, habit)
        assert (extinction > 0).all()
        assert (abs(albedo - 0.5) < 0.5).all()
        assert (abs(asymmetry - 0.5) <= 0.5).all()
