"""Simulated layered clouds from line-by-line gases, miepython, published habits and CDISORT; and scores."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm

from gpuret.methods.infrared import MICROWINDOWS
from tests.support.habits import habit
from tests.support.references import Disort, cloud_optics, water_index
from tests.support.skies import CloudySky, reference_profile

KINDS = ("liquid", "liquid_over_ice", "ice", "two_layers")
LEVELS = np.array([*range(0, 2000, 100), *range(2000, 6000, 250), 6e3, 8e3, 1e4, 1.4e4, 2e4, 3e4, 5e4])  # m
# In cm-1: every microwindow with its margins, and thin-cloud's second.
RANGES = [(np.floor(low - 1.5 - 3 * (low == 936.5)), np.ceil(high + 1.5)) for low, high in MICROWINDOWS[1:]]
RADAR_ONLY = ["radar_reflectivity", "cloud_top_height", "cloud_layers"]
_LIQUID, _ICE = 0, 1  # along the axis of the phases
_MOMENT_ORDERS = np.arange(33)  # of the phase function


class Extent(NamedTuple):
    """Where a cloud layer lies, on LEVELS."""

    base: float  # m
    top: float  # m
    fraction: np.ndarray  # (layer,): of the way from base to top at each layer's middle; NaN outside


class Cloud(NamedTuple):
    base: float  # m, of the first layer
    top: float  # m, of the first layer
    depth: np.ndarray  # (phase, layer): optical depth
    radius: np.ndarray  # (phase, layer): effective radius in um


def arctic_air(shared, warming):
    """Return the subarctic winter on LEVELS, so many K warmer and about as near to saturation."""
    profile = reference_profile(shared / "lblrtm/same_lines_saw.nc")
    profile = np.exp(np.log(profile).interp(height=LEVELS, kwargs={"fill_value": "extrapolate"}))
    warmer = warming * np.exp(-((profile.height / 9000) ** 4))
    cooling_above_300_m = 3e-3 * np.minimum(profile.height - 300, 700).clip(0)
    return profile.assign(
        air_temperature=profile.air_temperature + warmer - cooling_above_300_m,
        h2o_mole_fraction=profile.h2o_mole_fraction * np.exp(0.07 * (warmer - 2)),
    )


def _extent(base, top):
    """Move a base and a top in m to the nearest levels."""
    base = LEVELS[abs(LEVELS - base).argmin()]
    top = LEVELS[abs(LEVELS - top).argmin()]
    middle = (LEVELS[1:] + LEVELS[:-1]) / 2
    fraction = np.where((middle > base) & (middle < top), (middle - base) / (top - base), np.nan)
    return Extent(base=base, top=top, fraction=fraction)


def draw_cloud(random, kind):
    """Draw a cloud with adiabatic liquid, and with ice whose crystals grow towards its base."""
    base = random.uniform(1000, 3000) if kind == "ice" else random.uniform(400, 1400)
    thickness = random.uniform(800, 2500) if kind == "ice" else random.uniform(150, 450)
    main = _extent(base, base + thickness)
    # Every kind makes the same draws, whether or not it uses them.
    upper_base = random.uniform(2800, 4000)
    fall_depth = random.uniform(200, 400)
    mixed_ice_share = random.uniform(0.15, 0.5)
    ice_extents = {
        "liquid_over_ice": _extent(main.base - fall_depth, main.top),
        "two_layers": _extent(upper_base, upper_base + 1500),
    }
    in_ice = ice_extents.get(kind, main).fraction
    ice_share = {"liquid": 0, "ice": 1}.get(kind, mixed_ice_share)

    liquid_shape = main.fraction ** (2 / 3)
    ice_shape = np.exp(random.normal(-0.5, 0.6) * in_ice + random.normal(0, 0.2, len(in_ice)))
    shapes = np.nan_to_num([liquid_shape, ice_shape])  # of the extinction
    total_depth = np.exp(random.uniform(np.log(0.4), np.log(4)))
    layer_thickness = np.diff(LEVELS)
    depth = total_depth * np.array([[1 - ice_share], [ice_share]]) * shapes * layer_thickness
    droplet_radius = random.uniform(7, 14) * main.fraction ** (1 / 3)
    crystal_radius = random.uniform(22, 42) * np.exp(0.3 - 0.6 * in_ice)
    return Cloud(
        base=main.base,
        top=main.top,
        depth=depth / (shapes @ layer_thickness)[:, None],
        radius=np.nan_to_num([droplet_radius, crystal_radius], nan=20),
    )


def cloud_radiances(sky, cloud, ice, cosines):
    """Return radiances (view, wavenumber). Particles are solved at each range's ends, and interpolated."""
    temperature = sky.profile.air_temperature.values
    solver = Disort(len(LEVELS) - 1, cosines)
    liquid_layers = np.flatnonzero(cloud.depth[_LIQUID])
    # It is rounded, so that clouds share their Mie solutions.
    liquid_temperature = 3 * round(temperature[liquid_layers].mean() / 3) if len(liquid_layers) else None

    def optical_depths(wavenumber):
        """Return (layer, 1 + moment): the depth of extinction, and that of scattering times each moment."""
        extinction, albedo, asymmetry = ice.at(np.array([wavenumber]), cloud.radius[_ICE])
        per_extinction = np.hstack([np.ones_like(albedo), albedo * asymmetry**_MOMENT_ORDERS])
        depths = cloud.depth[_ICE][:, None] * extinction * per_extinction
        for layer in liquid_layers:
            index = water_index(wavenumber, liquid_temperature)
            extinction, albedo, moments = cloud_optics(index, wavenumber, cloud.radius[_LIQUID, layer])
            depths[layer] += cloud.depth[_LIQUID, layer] * extinction / 2 * np.append(1, albedo * moments)
        return depths

    spectrum = []
    for low, high in sky.ranges:
        at_low = optical_depths(low)
        at_high = optical_depths(high)
        for place in np.flatnonzero((sky.centres > low) & (sky.centres < high)):
            centre = sky.centres[place]
            depths = (at_low + (centre - low) / (high - low) * (at_high - at_low))[::-1]  # from the top down
            extinction = depths[:, 0]
            scattering = depths[:, 1]
            scatters = scattering[:, None] > 0
            moments = np.where(scatters, depths[:, 1:] / (scattering[:, None] + 1e-300), _MOMENT_ORDERS == 0)
            radiances = []
            for gas_depth in sky.depths[place]:
                total = extinction + gas_depth[::-1]
                radiances.append(
                    solver.radiance(
                        centre, total, scattering / total, moments, temperature[::-1], temperature[0]
                    )
                )
            spectrum.append(np.dot(sky.weights[place], radiances))
    return np.transpose(spectrum)


def _radar_reflectivity(random, cloud):
    """Return a rough, noisy reflectivity (level,) in dBZ, which is NaN below the radar's sensitivity."""
    power = np.array([1.0, 0.4]) @ (cloud.depth * cloud.radius**4) / np.diff(LEVELS) * 2e-5
    with np.errstate(divide="ignore"):
        reflectivity = 10 * np.log10(np.convolve(power, [0.5, 0.5])) + random.normal(0, 1, len(LEVELS))
    return np.where(reflectivity > -50, reflectivity, np.nan)


def arctic_scenes(
    backend, spectroscopy, shared, habits, clouds, repeats, seed, warming, angles=(0,), kinds=KINDS
):
    """Simulate scenes laid out as `scenes/arctic_clouds.nc` is. Each cloud has `repeats` draws of errors."""
    profile = arctic_air(shared, warming)
    random = np.random.default_rng(seed)
    sky = CloudySky(backend, spectroscopy, profile, RANGES, step=0.5, groups=3)
    cosines = np.cos(np.radians(angles))
    samples = []
    for number in range(clouds):
        kind = kinds[number % len(kinds)]
        ice = habit(shared / "ice_optics", habits[number // len(kinds) % len(habits)])
        cloud = draw_cloud(random, kind)
        smallest, largest = ice.radius_range
        cloud.radius[_ICE] = np.clip(cloud.radius[_ICE], smallest, largest)
        density = np.array([1, 0.917])  # g cm-3
        water_path = 2 / 3 * density * (cloud.depth * cloud.radius).sum(axis=1)  # g m-2
        variables = {
            "radiance": (("view", "wavenumber"), cloud_radiances(sky, cloud, ice, cosines)),
            "radar_reflectivity": ("height", _radar_reflectivity(random, cloud)),
            "cloud_base_height": cloud.base,
            "cloud_top_height": cloud.top,
            "cloud_layers": 2.0 if kind == "two_layers" else 1.0,
            "reference_kind": KINDS.index(kind),
            "reference_optical_depth": cloud.depth.sum(),
            "reference_liquid_water_path": water_path[_LIQUID],
            "reference_ice_water_path": water_path[_ICE],
        }
        samples += [xr.Dataset(variables)] * repeats
    scenes = xr.concat(samples, "time").assign_coords(wavenumber=sky.centres).merge(profile)

    calibration_error, temperature_error, humidity_error = (
        xr.DataArray(normals, dims="time") for normals in random.normal(size=(3, len(samples)))
    )
    noise = 0.2 * random.normal(size=scenes.radiance.shape)
    scenes["radiance"] = scenes.radiance + noise + 0.25 * calibration_error
    scenes["air_temperature"] = temperature_error + scenes.air_temperature
    scenes["h2o_mole_fraction"] = np.exp(0.1 * humidity_error) * scenes.h2o_mole_fraction
    if len(angles) == 1:
        return scenes.squeeze("view")
    return scenes.assign(zenith_angle=("view", np.array(angles, float)))


def score(product, scenes, name, kinds):
    """For these kinds, return the median relative error, and the shares that the 68 and 95 % intervals hold.

    A sample that is not ok counts as a miss.
    """
    chosen = {"time": np.isin(scenes.reference_kind, [KINDS.index(kind) for kind in kinds])}
    product = product.isel(chosen)
    truth = scenes[f"reference_{name}"].isel(chosen)
    error = abs(product[name] - truth).fillna(np.inf)
    uncertainty = product[f"{name}_uncertainty"]
    within_68 = float((error < norm.ppf(0.84) * uncertainty).mean())
    within_95 = float((error < norm.ppf(0.975) * uncertainty).mean())
    return float(np.median(error / truth)), within_68, within_95
