"""Simulated spectra of sunlit liquid, mixed and ice clouds."""

import numpy as np
import xarray as xr

from ...compute.backends import Backend, get_backend
from ...kernels.arrays import Array
from ...kernels.methods.solar_phase.records import PAPER_SUN, Phase
from ...numerics.rows import spline_matrix
from ...storage.cache import cached_table
from ..scenario import Scenario
from .clouds import INFRARED, Clouds, optics_recipe, sunlit
from .settings import SolarSettings
from .surface import USUAL_GRAINS, darkness

TRUTHS = {
    "liquid_optical_depth": (0.0, 100.0),
    "liquid_diameter": (4.0, 40.0),
    "ice_optical_depth": (0.0, 100.0),
    "ice_diameter": (10.0, 200.0),
    "liquid_above": (0.0, 1.0),
    "surface_albedo": (0.0, 1.0),
    "snow_grain_radius": (20.0, 2000.0),
    "solar_zenith_angle": (0.0, 86.0),
}
_VISIBLE, _CHANNELS = np.array([645.0, 860]), np.arange(1500.0, 1801, 5)  # nm
_DEPTHS, _ICE_SHARES, _BURIALS = np.array([5.0, 9, 14]), np.array([0, 0.2, 1]), np.array([0.1, 0.2])
_DIAMETERS = np.array([[10.0, 14, 20], [60, 90, 120]])  # um, of liquid and ice together
_KINDS = len(_DEPTHS), len(_ICE_SHARES), _DIAMETERS.shape[1], len(_BURIALS)


def _usual_clouds() -> list[Array]:
    """The first five TRUTHS, each (kind,)."""
    depth, ice, size, burial = np.indices(_KINDS).reshape(len(_KINDS), -1)
    depth, ice, (droplets, crystals) = _DEPTHS[depth], _ICE_SHARES[ice], _DIAMETERS[:, size]
    return [(1 - ice) * depth, droplets, ice * depth, crystals, _BURIALS[burial]]


def _spectra(backend: Backend, settings: SolarSettings, truths: Array) -> Array:
    """(sample, TRUTHS) -> reflectance and albedo (2, sample, channel)."""
    scenes, which = np.unique(truths, axis=0, return_inverse=True)
    spectra, wavelength = (
        np.empty((2, len(scenes), len(_VISIBLE) + len(INFRARED))),
        np.append(_VISIBLE, INFRARED),
    )
    for sun in np.unique(scenes[:, -1]):
        lit = scenes[:, -1] == sun
        clouds = Clouds(*scenes[lit, :-1].T)
        spectra[:, lit] = np.array(sunlit(backend, settings, clouds, wavelength, sun[None], 16))[..., 0]
    infrared = spectra[..., len(_VISIBLE) :] @ spline_matrix(INFRARED, _CHANNELS).T
    return np.dstack([spectra[..., : len(_VISIBLE)], infrared])[:, which.ravel()]


def _usual_spectra(settings: SolarSettings) -> Array:
    """(2, kind, channel), over a surface of the settings' albedo."""
    truths = np.column_stack(
        np.broadcast_arrays(*_usual_clouds(), settings.surface_albedo, USUAL_GRAINS, PAPER_SUN)
    )

    def build() -> xr.Dataset:
        return xr.Dataset(
            {"spectra": (("quantity", "kind", "channel"), _spectra(get_backend("cpu"), settings, truths))}
        )

    recipe = optics_recipe(settings) | {"clouds": truths.tolist()}
    return cached_table("sunlit", recipe, build)["spectra"].values


def simulate(backend: Backend, settings: SolarSettings, scenario: Scenario) -> xr.Dataset:
    """Chance draws from a short list of clouds, since each takes a multi-stream solution per wavelength."""
    iciness, thickness, size, burial = scenario.wander(3, 60, 4)
    steps = (thickness, [-0.5, 0.5]), (iciness, [0.1, 0.9]), (size, [-0.5, 0.5]), (burial, [0.0])
    kind = np.ravel_multi_index([np.digitize(*own) for own in steps], _KINDS)
    grains = scenario.choose("snow_grain_radius", np.full(len(kind), USUAL_GRAINS))
    root = np.ones_like(grains) if settings.surface_spectrum else np.sqrt(grains)
    is_named = settings.surface_spectrum or "snow_grain_radius" in scenario.truth
    by_chance = (
        *(own[kind] for own in _usual_clouds()),
        np.exp(-root * darkness(settings.surface_spectrum, _VISIBLE[:1]))
        if is_named
        else np.full(len(kind), settings.surface_albedo),
        grains,
        np.full(len(kind), PAPER_SUN, float),
    )
    truth = dict(zip(TRUTHS, map(scenario.choose, TRUTHS, by_chance), strict=True))
    if scenario.truth or is_named:
        spectra = _spectra(backend, settings, np.column_stack(list(truth.values())))
    else:
        spectra = _usual_spectra(settings)[:, kind]
    reflectance, albedo = (
        own * (1 + settings.channel_noise * scenario.noise(stream, own.shape[1]))
        for stream, own in enumerate(spectra)
    )
    phase = np.select(
        [truth["ice_optical_depth"] == 0, truth["liquid_optical_depth"] == 0],
        [Phase.LIQUID, Phase.ICE],
        Phase.MIXED,
    )
    inputs = {
        name: truth.pop(name)
        for name in ("solar_zenith_angle", "surface_albedo", *{"snow_grain_radius"} & set(scenario.truth))
    } | {f"true_{name}": own for name, own in truth.items()}
    return scenario.archive(
        {"wavelength": np.append(_VISIBLE, _CHANNELS)},
        reflectance=reflectance,
        albedo=albedo,
        true_phase=phase,
        **inputs,
    )
