"""Simulated sunlit clouds: the forward model, and the table that the indices need."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...compute.backends import Backend, get_backend
from ...kernels.arrays import Array
from ...kernels.fields import Fields
from ...kernels.methods.solar_phase.records import (
    LOG_DEPTH_FIRST,
    LOG_DEPTH_STEP,
    PAPER_SUN,
    SUN_STEP,
    SURFACE_STEP,
    VISIBLE_WAVELENGTH,
    WATER_ALBEDO,
    Curve,
)
from ...kernels.physics.optics.records import Stack
from ...kernels.physics.solar.doubling import seed_halvings
from ...kernels.physics.solar.sunlight import reflect_sunlight
from ...optics.ice_habits import read_habit
from ...optics.refractive_index import ice_index, index_source, liquid_index
from ...optics.scattering import SizeDistribution, bulk_optics, double_gauss
from ...storage.tables import cached_table
from .settings import SolarSettings
from .surface import USUAL_GRAINS, spectral_albedo

INFRARED = np.arange(1500.0, 1801, 10)  # nm, the range of the principal components
NORMALISING_WAVELENGTH = 860  # nm, by whose reflectance Eq. 2 divides
TABLE_STREAMS = 16  # of both hemispheres together
_LIQUID_TEMPERATURE = 263.0  # K
_GEOMETRIC_EXTINCTION = 2  # the extinction efficiency of very large particles

# The grid of the liquid curves, which are means over three effective diameters in um.
SUNS = np.arange(0, 87, SUN_STEP)  # degree
_CURVE_SURFACES = np.arange(0, 1.01, SURFACE_STEP)
_CURVE_DEPTHS = np.exp(LOG_DEPTH_FIRST + LOG_DEPTH_STEP * np.arange(49))
_CURVE_DIAMETERS = (10, 15, 20)
_SUN_GROUPS = 4  # Each sun is a stream, and the cost grows with the square of their number.

# The clouds of Ehrlich et al. 2008, section 4, whose spectra give the principal components.
LIQUID_DIAMETERS = (8, 10, 14, 20, 26)  # um, effective
ICE_DIAMETERS = (30, 60, 90, 120, 150)  # um, effective
_SPECTRAL_DEPTHS = (2, 4, 8, 12, 20)
_SPECTRAL_SUNS = np.array([0, 20, 40, 50, 60, PAPER_SUN, 80, 86])  # degree

# This is a part of the table's name in products. Leave it alone: a change of the code rebuilds it.
_REVISION = "240eaec73b7e8be9"


class Clouds(NamedTuple):
    """Liquid clouds, each with a layer of ice in it. The fields broadcast to (cloud,)."""

    liquid_optical_depth: Array  # in the geometric limit
    liquid_diameter: Array  # um, effective
    ice_optical_depth: Array  # in the geometric limit
    ice_diameter: Array  # um, effective
    liquid_above: Array  # the share of the liquid that lies above the ice
    surface_albedo: Array  # at 645 nm
    snow_grain_radius: Array | float = USUAL_GRAINS  # um


class Sunlight(NamedTuple):
    """What clouds send back up. Each field is (cloud, wavelength, sun)."""

    reflectance: Array  # at the nadir
    albedo: Array


class _Property(Fields):
    """The last axis of an array of optics."""

    extinction: int  # per unit of optical depth in the geometric limit; for a layer, its optical depth
    albedo: int  # of single scattering
    # The first of the Legendre moments, which are one more than the streams. The phase function from each sun
    # into the zenith follows them.
    moments: int


class _Illumination(NamedTuple):
    """The light for which optics are wanted."""

    wavelength: Array  # (wavelength,) in um
    sun_cosine: Array  # (sun,)
    moment_count: int


def _liquid_optics(backend: Backend, settings: SolarSettings, light: _Illumination, radius: Array) -> Array:
    """Return the Mie optics (wavelength, radius, _Property) of droplets, for effective radii in um."""
    index = liquid_index(light.wavelength, _LIQUID_TEMPERATURE)
    sizes = SizeDistribution(width=settings.size_width)
    scattering_cosine = -light.sun_cosine
    bulk = bulk_optics(backend, light.wavelength, index, radius, sizes, light.moment_count, scattering_cosine)
    return np.dstack([bulk.extinction / _GEOMETRIC_EXTINCTION, bulk.albedo, bulk.moments])


def _henyey_greenstein(asymmetry: Array, scattering_cosine: Array) -> Array:
    """Return the phase function (1 - g^2) / (1 + g^2 - 2 g cos)^1.5, whose Legendre moments are g^l."""
    return (1 - asymmetry**2) / (1 + asymmetry**2 - 2 * asymmetry * scattering_cosine) ** 1.5


def _ice_optics(backend: Backend, settings: SolarSettings, light: _Illumination, radius: Array) -> Array:
    """Return the optics (wavelength, radius, _Property) of ice, from a habit's table or else from spheres."""
    if settings.ice_optics:
        habit = read_habit(settings.ice_optics)
        smallest, largest = habit.radius_range
        wavenumber = 1e4 / light.wavelength
        extinction, albedo, asymmetry = habit.at(wavenumber, np.clip(radius, smallest, largest)).swapaxes(
            1, 2
        )
    else:
        sizes = SizeDistribution(width=settings.size_width)
        fewest_moments = 2  # The spheres' phase function is not used.
        bulk = bulk_optics(
            backend, light.wavelength, ice_index(light.wavelength), radius, sizes, fewest_moments
        )
        extinction = bulk.extinction / _GEOMETRIC_EXTINCTION
        albedo = bulk.albedo
        asymmetry = np.full_like(bulk.albedo, settings.ice_asymmetry)
    moments = asymmetry[..., None] ** np.arange(light.moment_count)
    phase = _henyey_greenstein(asymmetry[..., None], scattering_cosine=-light.sun_cosine)
    return np.dstack([extinction, albedo, moments, phase])


def _layer_optics(backend: Backend, settings: SolarSettings, light: _Illumination, clouds: Clouds) -> Array:
    """Return (cloud, wavelength, layer, _Property), from the top down.

    A layer that is empty in every cloud is left out. If all are, the first stays.
    """
    liquid_above_ice = clouds.liquid_above * clouds.liquid_optical_depth
    all_layers = [
        (liquid_above_ice, _liquid_optics, clouds.liquid_diameter),
        (clouds.ice_optical_depth, _ice_optics, clouds.ice_diameter),
        (clouds.liquid_optical_depth - liquid_above_ice, _liquid_optics, clouds.liquid_diameter),
    ]
    occupied_layers = [layer for layer in all_layers if layer[0].any()]
    computed = {}  # The two layers of liquid share their optics.
    layers = []
    for optical_depth, particle_optics, diameter in occupied_layers or all_layers[:1]:
        diameters, size_of_cloud = np.unique(diameter, return_inverse=True)
        if particle_optics not in computed:
            computed[particle_optics] = particle_optics(backend, settings, light, diameters / 2)
        optics = computed[particle_optics].swapaxes(0, 1)[size_of_cloud]
        optics[..., _Property.extinction] *= optical_depth[:, None]
        layers.append(optics)
    return np.stack(layers, axis=2)


def sunlit(
    backend: Backend,
    settings: SolarSettings,
    clouds: Clouds,
    wavelength: Array,
    solar_zenith_angle: Array,
    streams: int = 32,
) -> Sunlight:
    """Simulate the clouds' nadir reflectance and albedo, at wavelengths in nm and angles in degrees."""
    clouds = Clouds._make(np.broadcast_arrays(*(np.atleast_1d(field) for field in clouds)))
    sun_cosine = np.cos(np.radians(solar_zenith_angle))
    light = _Illumination(wavelength=wavelength / 1e3, sun_cosine=sun_cosine, moment_count=streams + 1)
    layers = _layer_optics(backend, settings, light, clouds)
    surface_albedo = spectral_albedo(
        settings.surface_spectrum,
        wavelength,
        visible_albedo=clouds.surface_albedo,
        grain_radius=np.asarray(clouds.snow_grain_radius),
    )

    # Each cloud at each wavelength is one column of the stack.
    cloud_count, wavelengths, layer_count, properties = layers.shape
    columns = layers.reshape(-1, layer_count, properties)
    first_phase = _Property.moments + light.moment_count
    stack = Stack(
        depth=columns[..., _Property.extinction],
        albedo=columns[..., _Property.albedo],
        moments=columns[..., _Property.moments : first_phase],
        phase=columns[..., first_phase:],
        surface_albedo=surface_albedo.ravel(),
    )
    nadir_and_suns = np.append(1, sun_cosine)
    reflected = backend.run(
        reflect_sunlight,
        stack=stack,
        streams=double_gauss(streams, nadir_and_suns),
        halvings=seed_halvings(max(stack.depth.max(), 1)),
    )
    reflectance, albedo = backend.fetch((reflected.reflectance, reflected.albedo))
    shape = cloud_count, wavelengths, -1
    return Sunlight(reflectance=reflectance.reshape(shape), albedo=albedo.reshape(shape))


def _pure_clouds(surface_albedos: ArrayLike, diameters: ArrayLike, depths: ArrayLike, is_ice: bool) -> Clouds:
    """Return a cloud of one phase for every combination of the values. The optical depth varies fastest."""
    grids = np.meshgrid(surface_albedos, diameters, depths, indexing="ij")
    surface_albedo, diameter, optical_depth = (grid.ravel() for grid in grids)
    empty = np.zeros_like(optical_depth)
    return Clouds(
        liquid_optical_depth=empty if is_ice else optical_depth,
        liquid_diameter=diameter,
        ice_optical_depth=optical_depth if is_ice else empty,
        ice_diameter=diameter,
        liquid_above=np.ones_like(optical_depth),
        surface_albedo=surface_albedo,
    )


def _liquid_curves(backend: Backend, settings: SolarSettings) -> Array:
    """Return the liquid clouds' reflectance and albedo at 645 nm, (sun, surface, optical depth, Curve)."""
    clouds = _pure_clouds(_CURVE_SURFACES, _CURVE_DIAMETERS, _CURVE_DEPTHS, is_ice=False)
    visible = np.array([VISIBLE_WAVELENGTH])
    by_group = [
        sunlit(backend, settings, clouds, visible, suns, TABLE_STREAMS)
        for suns in np.array_split(SUNS, _SUN_GROUPS)
    ]
    shape = Curve.width, len(_CURVE_SURFACES), len(_CURVE_DIAMETERS), len(_CURVE_DEPTHS), len(SUNS)
    mean_over_diameters = np.concatenate(by_group, axis=-1).reshape(shape).mean(axis=2)
    return mean_over_diameters.transpose(3, 1, 2, 0)


def _normalised_spectra(backend: Backend, settings: SolarSettings, is_ice: bool) -> Array:
    """Return R / R_860 of the paper's clouds of one phase over water, (cloud, wavelength, sun)."""
    diameters = ICE_DIAMETERS if is_ice else LIQUID_DIAMETERS
    clouds = _pure_clouds(WATER_ALBEDO, diameters, _SPECTRAL_DEPTHS, is_ice)
    wavelength = np.append(NORMALISING_WAVELENGTH, INFRARED)
    reflectance = sunlit(backend, settings, clouds, wavelength, _SPECTRAL_SUNS, TABLE_STREAMS).reflectance
    return reflectance[:, 1:] / reflectance[:, :1]


def _build_table(settings: SolarSettings) -> xr.Dataset:
    """Compute what `solar_table` returns."""
    backend = get_backend("cpu")
    curves = _liquid_curves(backend, settings)
    liquid_spectra = _normalised_spectra(backend, settings, is_ice=False)
    ice_spectra = _normalised_spectra(backend, settings, is_ice=True)
    return xr.Dataset(
        data_vars={
            "curves": (("sun", "surface", "depth", "quantity"), curves),
            "spectra": (
                ("phase", "cloud", "wavelength", "spectral_sun"),
                np.array([liquid_spectra, ice_spectra]),
            ),
        },
        coords={
            "sun": SUNS,
            "surface": _CURVE_SURFACES,
            "depth": _CURVE_DEPTHS,
            "wavelength": INFRARED,
            "spectral_sun": _SPECTRAL_SUNS,
        },
    )


def optics_recipe(settings: SolarSettings) -> dict[str, object]:
    """Return all that a table of sunlit clouds depends on."""
    return {
        "liquid": index_source("liquid", None),
        "ice": read_habit(settings.ice_optics).source if settings.ice_optics else index_source("ice", None),
        "settings": [settings.size_width, settings.ice_asymmetry, WATER_ALBEDO],
        "kernels": _REVISION,
    }


def solar_table(settings: SolarSettings) -> xr.Dataset:
    """Return the liquid curves at 645 nm, and the spectra of the paper's clouds relative to 860 nm."""
    over_water = settings.model_copy(update={"surface_spectrum": None})
    return cached_table("solar", optics_recipe(settings), lambda: _build_table(over_water))
