"""Simulated spectra of sunlit liquid, mixed and ice clouds.

Each cloud takes a multi-stream solution at every wavelength. So, unless the user prescribes them, the clouds
come from a short list of kinds, whose spectra are kept in a table.
"""

import numpy as np
import xarray as xr

from ...compute.backends import Backend, get_backend
from ...kernels.arrays import Array
from ...kernels.methods.solar_phase.records import PAPER_SUN, VISIBLE_WAVELENGTH, Phase
from ...numerics.rows import spline_matrix
from ...storage.tables import cached_table
from ..scenario import Scenario
from .clouds import INFRARED, NORMALISING_WAVELENGTH, TABLE_STREAMS, Clouds, optics_recipe, sunlit
from .settings import SolarSettings
from .surface import USUAL_GRAINS, darkness

# What a user may prescribe, with the least and the largest value of each: the fields of Clouds, then the sun.
TRUTHS = {
    "liquid_optical_depth": (0.0, 100.0),
    "liquid_diameter": (4.0, 40.0),  # um
    "ice_optical_depth": (0.0, 100.0),
    "ice_diameter": (10.0, 200.0),  # um
    "liquid_above": (0.0, 1.0),
    "surface_albedo": (0.0, 1.0),
    "snow_grain_radius": (20.0, 2000.0),  # um
    "solar_zenith_angle": (0.0, 86.0),  # degree
}

# The simulated instrument's channels, in nm.
_SHORT_CHANNELS = np.array([VISIBLE_WAVELENGTH, NORMALISING_WAVELENGTH])
_INFRARED_CHANNELS = np.arange(1500.0, 1801, 5)

# A kind of cloud is one choice on each of four axes. The two diameters are one axis, and grow together.
_OPTICAL_DEPTHS = np.array([5.0, 9, 14])
_ICE_SHARES = np.array([0, 0.2, 1])  # of the optical depth
_LIQUID_DIAMETERS = np.array([10.0, 14, 20])  # um
_ICE_DIAMETERS = np.array([60.0, 90, 120])  # um
_LIQUID_ABOVE = np.array([0.1, 0.2])  # the share of the liquid that lies above the ice
_KINDS = len(_OPTICAL_DEPTHS), len(_ICE_SHARES), len(_LIQUID_DIAMETERS), len(_LIQUID_ABOVE)


def _usual_truths(settings: SolarSettings) -> dict[str, Array]:
    """Return each of TRUTHS as (kind,), over a surface of the settings' albedo and under the paper's sun."""
    depth_choice, ice_choice, size_choice, layering_choice = np.indices(_KINDS).reshape(len(_KINDS), -1)
    optical_depth = _OPTICAL_DEPTHS[depth_choice]
    ice_share = _ICE_SHARES[ice_choice]
    kinds = len(optical_depth)
    return {
        "liquid_optical_depth": (1 - ice_share) * optical_depth,
        "liquid_diameter": _LIQUID_DIAMETERS[size_choice],
        "ice_optical_depth": ice_share * optical_depth,
        "ice_diameter": _ICE_DIAMETERS[size_choice],
        "liquid_above": _LIQUID_ABOVE[layering_choice],
        "surface_albedo": np.full(kinds, settings.surface_albedo),
        "snow_grain_radius": np.full(kinds, USUAL_GRAINS),
        "solar_zenith_angle": np.full(kinds, PAPER_SUN),
    }


def _as_matrix(truths: dict[str, Array]) -> Array:
    """Return (sample, truth), with the columns in the order of TRUTHS."""
    return np.column_stack([truths[name] for name in TRUTHS])


def _spectra(backend: Backend, settings: SolarSettings, truths: Array) -> Array:
    """Return the reflectance and the albedo as (2, sample, channel), for `truths` (sample, truth)."""
    scenes, scene_of_sample = np.unique(truths, axis=0, return_inverse=True)
    cloud_fields = scenes[:, :-1]
    solar_zenith_angle = scenes[:, -1]
    wavelength = np.append(_SHORT_CHANNELS, INFRARED)
    spectra = np.empty((2, len(scenes), len(wavelength)))
    for angle in np.unique(solar_zenith_angle):
        has_angle = solar_zenith_angle == angle
        clouds = Clouds._make(cloud_fields[has_angle].T)
        sunlight = sunlit(backend, settings, clouds, wavelength, np.array([angle]), TABLE_STREAMS)
        spectra[:, has_angle] = sunlight.reflectance[..., 0], sunlight.albedo[..., 0]
    # The infrared spectrum is smooth, so a spline gives the channels between those that were computed.
    short = spectra[..., : len(_SHORT_CHANNELS)]
    infrared = spectra[..., len(_SHORT_CHANNELS) :] @ spline_matrix(INFRARED, _INFRARED_CHANNELS).T
    return np.dstack([short, infrared])[:, scene_of_sample.ravel()]


def _usual_spectra(settings: SolarSettings) -> Array:
    """Return the reflectance and the albedo of the `_usual_truths`, as (2, kind, channel)."""
    truths = _as_matrix(_usual_truths(settings))

    def build() -> xr.Dataset:
        spectra = _spectra(get_backend("cpu"), settings, truths)
        return xr.Dataset({"spectra": (("quantity", "kind", "channel"), spectra)})

    recipe = optics_recipe(settings) | {"clouds": truths.tolist()}
    return cached_table("sunlit", recipe, build)["spectra"].values


def _kind_by_chance(scenario: Scenario) -> Array:
    """Return each sample's kind of cloud. A slowly changing normal number chooses along each axis."""
    ice_anomaly, depth_anomaly, size_anomaly, layering_anomaly = scenario.smooth_normals(3, 60, 4)
    choices = [
        np.digitize(depth_anomaly, [-0.5, 0.5]),
        np.digitize(ice_anomaly, [0.1, 0.9]),
        np.digitize(size_anomaly, [-0.5, 0.5]),
        np.digitize(layering_anomaly, [0.0]),
    ]
    return np.ravel_multi_index(choices, _KINDS)


def _full_cover_albedo(settings: SolarSettings, grain_radius: Array) -> Array:
    """Return the albedo at 645 nm of the user's surface, or else of snow with these grain radii in um."""
    root_radius = np.ones_like(grain_radius) if settings.surface_spectrum else np.sqrt(grain_radius)
    return np.exp(-root_radius * darkness(settings.surface_spectrum, np.array([VISIBLE_WAVELENGTH])))


def simulate(backend: Backend, settings: SolarSettings, scenario: Scenario) -> xr.Dataset:
    """Return a simulated archive of reflectance and albedo, with its true clouds."""
    kind = _kind_by_chance(scenario)
    by_chance = {name: values[kind] for name, values in _usual_truths(settings).items()}
    has_grains = "snow_grain_radius" in scenario.truth
    if settings.surface_spectrum or has_grains:
        grain_radius = scenario.truth_or("snow_grain_radius", by_chance["snow_grain_radius"])
        by_chance["surface_albedo"] = _full_cover_albedo(settings, grain_radius)
    truths = {name: scenario.truth_or(name, by_chance[name]) for name in TRUTHS}

    if scenario.truth or settings.surface_spectrum:
        reflectance, albedo = _spectra(backend, settings, _as_matrix(truths))
    else:
        reflectance, albedo = _usual_spectra(settings)[:, kind]
    wavelength = np.append(_SHORT_CHANNELS, _INFRARED_CHANNELS)
    reflectance_noise = settings.channel_noise * scenario.noise(0, len(wavelength))
    albedo_noise = settings.channel_noise * scenario.noise(1, len(wavelength))
    phase = np.select(
        [truths["ice_optical_depth"] == 0, truths["liquid_optical_depth"] == 0],
        [Phase.LIQUID, Phase.ICE],
        Phase.MIXED,
    )

    # The retrieval is told of the sun and the surface. The rest is only for comparison.
    input_names = ["solar_zenith_angle", "surface_albedo"]
    if has_grains:
        input_names.append("snow_grain_radius")
    return scenario.archive(
        {"wavelength": wavelength},
        reflectance=reflectance * (1 + reflectance_noise),
        albedo=albedo * (1 + albedo_noise),
        true_phase=phase,
        **{name: truths[name] for name in input_names},
        **{f"true_{name}": values for name, values in truths.items() if name not in input_names},
    )
