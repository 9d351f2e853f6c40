"""Simulated sunlit clouds: the forward model, and the tables that the indices need."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...compute.backends import Backend, get_backend
from ...kernels.arrays import Array
from ...kernels.methods.solar_phase import records as ii
from ...kernels.physics.optics.records import Stack
from ...kernels.physics.solar.doubling import seed_halvings
from ...kernels.physics.solar.sunlight import reflect_sunlight
from ...optics.ice_habits import read_habit
from ...optics.refractive_index import ice_index, index_source, liquid_index
from ...optics.scattering import SizeDistribution, bulk_optics, double_gauss
from ...storage.cache import cached_table
from .settings import SolarSettings
from .surface import USUAL_GRAINS, spectral_albedo

INFRARED = np.arange(1500.0, 1801, 10)  # nm
SUNS = np.arange(0, 87, ii.SUN_STEP)  # degree
# The clouds of Ehrlich et al. 2008, section 4: effective diameters in um.
LIQUID_DIAMETERS, ICE_DIAMETERS = (8, 10, 14, 20, 26), (30, 60, 90, 120, 150)
_DEPTHS, _SPECTRAL_SUNS = (2, 4, 8, 12, 20), np.array([0, 20, 40, 50, 60, ii.PAPER_SUN, 80, 86])
_LIQUID_TEMPERATURE = 263.0  # K


class Clouds(NamedTuple):
    """Each (cloud,): liquid, with a layer of ice in it. Optical depths are in the geometric limit."""

    liquid_optical_depth: Array
    liquid_diameter: Array  # um, effective
    ice_optical_depth: Array
    ice_diameter: Array
    liquid_above: Array  # the share of the liquid that lies above the ice
    surface_albedo: Array  # at 645 nm
    snow_grain_radius: Array | float = USUAL_GRAINS  # um


def _liquid(
    backend: Backend, settings: SolarSettings, microns: Array, radius: Array, sun: Array, streams: int
) -> Array:
    """(wavelength, radius, property): extinction per unit optical depth, albedo, moments and phase
    function.
    """
    index, sizes = liquid_index(microns, _LIQUID_TEMPERATURE), SizeDistribution(width=settings.size_width)
    bulk = bulk_optics(backend, microns, index, radius, sizes, streams + 1, -sun)
    return np.dstack([bulk.extinction / 2, bulk.albedo, bulk.moments])


def _ice(
    backend: Backend, settings: SolarSettings, microns: Array, radius: Array, sun: Array, streams: int
) -> Array:
    """As `_liquid`, with Henyey and Greenstein's phase function."""
    if settings.ice_optics:
        habit = read_habit(settings.ice_optics)
        extinction, albedo, asymmetry = habit.at(
            1e4 / microns, np.clip(radius, *habit.radius_range)
        ).swapaxes(1, 2)
    else:
        bulk = bulk_optics(
            backend, microns, ice_index(microns), radius, SizeDistribution(width=settings.size_width), 2
        )
        extinction = bulk.extinction / 2
        albedo = bulk.albedo
        asymmetry = np.full_like(bulk.albedo, settings.ice_asymmetry)
    g = asymmetry[..., None]
    return np.dstack(
        [extinction, albedo, g ** np.arange(streams + 1), (1 - g**2) / (1 + g**2 + 2 * g * sun) ** 1.5]
    )


def sunlit(
    backend: Backend,
    settings: SolarSettings,
    clouds: Clouds,
    wavelength: Array,
    solar_zenith_angle: Array,
    streams: int = 32,
) -> tuple[Array, Array]:
    """Nadir reflectance and albedo (cloud, wavelength, sun), at wavelengths in nm and angles in degrees."""
    clouds = Clouds(*np.broadcast_arrays(*map(np.atleast_1d, clouds)))
    sun = np.cos(np.radians(solar_zenith_angle))
    above = clouds.liquid_above * clouds.liquid_optical_depth
    layers: list[Array] = []
    optics = {}
    for depth, particles, diameter in (
        (above, _liquid, clouds.liquid_diameter),
        (clouds.ice_optical_depth, _ice, clouds.ice_diameter),
        (clouds.liquid_optical_depth - above, _liquid, clouds.liquid_diameter),
    ):
        if depth.any() or not (layers or clouds.ice_optical_depth.any() or clouds.liquid_optical_depth.any()):
            sizes, which = np.unique(diameter, return_inverse=True)
            if particles not in optics:
                optics[particles] = particles(backend, settings, wavelength / 1e3, sizes / 2, sun, streams)
            layers.append(optics[particles].swapaxes(0, 1)[which])
            layers[-1][..., 0] *= depth[:, None]
    flat = np.stack(layers, axis=2).reshape(len(above) * len(wavelength), len(layers), -1)
    stack = Stack(
        flat[..., 0],
        flat[..., 1],
        flat[..., 2 : 3 + streams],
        flat[..., 3 + streams :],
        spectral_albedo(
            settings.surface_spectrum, wavelength, clouds.surface_albedo, np.asarray(clouds.snow_grain_radius)
        ).ravel(),
    )
    results = backend.fetch(
        backend.run(
            reflect_sunlight,
            stack,
            double_gauss(streams, np.append(1, sun)),
            seed_halvings(max(stack.depth.max(), 1)),
        )
    )
    reflectance, albedo = (own.reshape(len(above), len(wavelength), -1) for own in results)
    return reflectance, albedo


def _liquid_clouds(*axes: Any) -> Clouds:
    surface, diameter, depth = (own.ravel() for own in np.meshgrid(*axes, indexing="ij"))
    return Clouds(depth, diameter, 0 * depth, diameter, 0 * depth + 1, surface)


def _build(settings: SolarSettings) -> xr.Dataset:
    backend, surfaces = get_backend("cpu"), np.arange(0, 1.01, ii.SURFACE_STEP)
    depths = np.exp(ii.LOG_DEPTH_FIRST + ii.LOG_DEPTH_STEP * np.arange(49))
    diameters, visible = (10, 15, 20), np.array([645.0])
    curves = np.concatenate(
        [
            sunlit(backend, settings, _liquid_clouds(surfaces, diameters, depths), visible, own, 16)
            for own in np.array_split(SUNS, 4)
        ],
        axis=-1,
    )
    curves = (
        curves.reshape(2, len(surfaces), len(diameters), len(depths), -1).mean(axis=2).transpose(3, 1, 2, 0)
    )
    liquid, ice = (_liquid_clouds(ii.WATER_ALBEDO, own, _DEPTHS) for own in (LIQUID_DIAMETERS, ICE_DIAMETERS))
    ice = ice._replace(liquid_optical_depth=ice.ice_optical_depth, ice_optical_depth=ice.liquid_optical_depth)
    spectra = np.array(
        [
            sunlit(backend, settings, own, np.append(860, INFRARED), _SPECTRAL_SUNS, 16)[0]
            for own in (liquid, ice)
        ]
    )
    return xr.Dataset(
        {
            "curves": (("sun", "surface", "depth", "quantity"), curves),
            "spectra": (
                ("phase", "cloud", "wavelength", "spectral_sun"),
                spectra[:, :, 1:] / spectra[:, :, :1],
            ),
        },
        {
            "sun": SUNS,
            "surface": surfaces,
            "depth": depths,
            "wavelength": INFRARED,
            "spectral_sun": _SPECTRAL_SUNS,
        },
    )


# Part of the table's name in products. Any change that moves its values must change it.
_REVISION = "240eaec73b7e8be9"


def optics_recipe(settings: SolarSettings) -> dict[str, Any]:
    """What a table of sunlit clouds depends on."""
    return {
        "liquid": index_source("liquid", None),
        "ice": read_habit(settings.ice_optics).source if settings.ice_optics else index_source("ice", None),
        "settings": [settings.size_width, settings.ice_asymmetry, ii.WATER_ALBEDO],
        "kernels": _REVISION,
    }


def solar_table(settings: SolarSettings) -> xr.Dataset:
    """The liquid curves at 645 nm, and the spectra of the paper's clouds over water, relative to 860 nm."""
    over_water = settings.model_copy(update={"surface_spectrum": None})
    return cached_table("solar", optics_recipe(settings), lambda: _build(over_water))
