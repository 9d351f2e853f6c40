"""Physics from codes that we did not write: miepython, CDISORT, SciPy and indicio.

Wavenumbers are in cm-1, temperatures in K, radii in um, and radiances in mW m-2 sr-1 cm.
"""

import os
from functools import cache

os.environ.setdefault("MIEPYTHON_USE_JIT", "1")

import indicio
import miepython
import nanodisort
import numpy as np
from scipy import constants

# Gauss's quadrature over the cosine of the scattering angle.
SCATTERING_COSINES, SCATTERING_WEIGHTS = np.polynomial.legendre.leggauss(300)
_HIGHEST_MOMENT = 32
_WATER_PAGES = {240: "Rowe-240K", 253: "Rowe-253K", 263: "Rowe-263K", 273: "Rowe-273K", 298.15: "Segelstein"}
# CDISORT gives W m-2 sr-1 within a band, which we make 0.1 cm-1 wide.
_HALF_BAND = 0.05
_PER_WAVENUMBER_IN_MILLIWATTS = 1e4


def planck(wavenumber, temperature):
    """Return Planck's law, from its form per hertz and SciPy's constants."""
    frequency = 100 * constants.c * np.asarray(wavenumber, float)
    energy = constants.h * frequency / (constants.k * temperature)
    watts_per_hertz = 2 * constants.h * frequency**3 / constants.c**2 / np.expm1(energy)
    return watts_per_hertz * 100 * constants.c * 1e3


def refractive_index(page, wavenumber):
    """Return the index on a page of indicio's database, as n - i k, which is miepython's convention."""
    material = indicio.get_material("main", "H2O", page)
    wavelength = np.frombuffer(material.n.wavelength_um, "<f4")
    ascending = np.argsort(wavelength)
    n = np.frombuffer(material.n.values, "<f4")[ascending]
    k = np.frombuffer(material.k.values, "<f4")[ascending]
    real = np.interp(1e4 / wavenumber, wavelength[ascending], n)
    imaginary = np.interp(1e4 / wavenumber, wavelength[ascending], -k)
    return complex(real, imaginary)


def water_index(wavenumber, temperature):
    """Return liquid water's index, linear in temperature between the measurements."""
    measured = [refractive_index(page, wavenumber) for page in _WATER_PAGES.values()]
    return complex(np.interp(temperature, list(_WATER_PAGES), measured))


@cache
def _spheres(index, wavenumber):
    """Return radii that are even in ln(radius), their two efficiencies, and their Legendre moments."""
    radius = np.geomspace(0.3, 250, 170)
    size_parameter = 2 * np.pi * radius * wavenumber / 1e4
    extinction, scattering, _, _ = miepython.efficiencies_mx(index, size_parameter)
    intensity = np.array(
        [miepython.i_unpolarized(index, size, SCATTERING_COSINES, norm="one") for size in size_parameter]
    )
    legendre = np.polynomial.legendre.legvander(SCATTERING_COSINES, _HIGHEST_MOMENT)
    moments = (intensity * SCATTERING_WEIGHTS) @ legendre
    return radius, extinction, scattering, moments / moments[:, :1]


def cloud_optics(index, wavenumber, effective_radius, width=0.32):
    """Return the extinction efficiency, the albedo and 33 moments of a log-normal distribution of spheres."""
    radius, extinction, scattering, moments = _spheres(index, wavenumber)
    median_radius = effective_radius * np.exp(-2.5 * width**2)
    area = radius**2 * np.exp(-0.5 * (np.log(radius / median_radius) / width) ** 2)
    bulk_extinction = area @ extinction / area.sum()
    bulk_albedo = area @ scattering / (area @ extinction)
    bulk_moments = (area * scattering) @ moments / (area @ scattering)
    return bulk_extinction, bulk_albedo, bulk_moments


class Disort:
    """CDISORT's downwelling radiance at black ground, along views with these cosines of the zenith angle.

    Its methods take the layers from the top down: their optical depths, single-scattering albedos, and
    Legendre moments (layer, 33).
    """

    def __init__(self, layers, cosines=(1.0,), streams=16, thermal=True):
        state = nanodisort.DisortState()
        state.nstr = streams
        state.nlyr = layers
        state.nmom = _HIGHEST_MOMENT
        state.ntau = 1  # The output is at one level,
        state.numu = len(cosines)  # along these views,
        state.nphi = 1  # and at one azimuth.
        state.usrtau = True
        state.usrang = True
        state.lamber = True
        state.quiet = True
        state.planck = thermal
        state.onlyfl = False
        state.allocate()

        # CDISORT wants ascending cosines, which are negative for radiance that goes down.
        self.order = np.argsort(-np.asarray(cosines))
        state.umu = -np.asarray(cosines, float)[self.order]
        state.phi = np.zeros(1)
        # There is no sun, the ground reflects nothing, and nothing shines from above.
        state.fbeam = 0.0
        state.umu0 = 1.0
        state.albedo = 0.0
        state.fisot = 0.0
        state.temis = 0.0
        self.state = state

    def _solve(self, depth, albedo, moments):
        state = self.state
        state.dtauc = np.array(depth, float)
        state.ssalb = np.array(albedo, float)
        state.pmom = np.asfortranarray(np.clip(np.transpose(moments), -1, 1))
        state.utau = np.array([np.sum(depth) * (1 - 1e-12)])  # Rounding must not take it below the ground.
        state.solve()
        return state.uu[:, 0, 0][np.argsort(self.order)]

    def transmittance(self, depth, albedo, moments):
        """Return the transmitted share (view,) of isotropic radiance from above. It needs thermal=False."""
        self.state.fisot = 1.0
        return self._solve(depth, albedo, moments)

    def radiance(self, wavenumber, depth, albedo, moments, level_temperature, surface_temperature):
        """Return the thermal radiance (view,), for the temperatures at the layers' boundaries."""
        state = self.state
        state.temper = np.array(level_temperature, float)
        state.btemp = float(surface_temperature)
        state.wvnmlo = wavenumber - _HALF_BAND
        state.wvnmhi = wavenumber + _HALF_BAND
        return _PER_WAVENUMBER_IN_MILLIWATTS * self._solve(depth, albedo, moments)

    @property
    def flux(self):
        """The downward flux of the last `radiance`, in mW m-2 cm."""
        return _PER_WAVENUMBER_IN_MILLIWATTS * float(self.state.rfldn[0])


def isothermal_cloud(wavenumber, index, depth, radius, temperature, surface_temperature, cosines=(1.0,)):
    """Return the radiance (view,) below a cloud in a vacuum. The optical depth is the geometric one."""
    extinction, albedo, moments = cloud_optics(index, wavenumber, radius)
    return Disort(1, cosines).radiance(
        wavenumber,
        depth=[depth * extinction / 2],
        albedo=[albedo],
        moments=[moments],
        level_temperature=[temperature] * 2,
        surface_temperature=surface_temperature,
    )
