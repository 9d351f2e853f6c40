"""Simulated skies whose air is drawn from a prior or a sonde, and what the instruments see of them."""

import numpy as np
import xarray as xr

import gpuret
from gpuret.gas.profiles import completed_profiles, gas_inputs
from gpuret.gas.standard import extend_heights
from gpuret.kernels.physics.gas.records import Cut, Profile, TraceGas
from gpuret.methods.estimation.forward import UNIFORM_LAYER, Place
from gpuret.methods.estimation.radiometer import Radiometer, RadiometerSettings
from gpuret.methods.profile.simulation import FREQUENCIES, drifted
from gpuret.methods.simulated_sky import instrument_sampling

PROFILES = ("air_temperature", "air_pressure", "h2o_mole_fraction")


def complete(backend, air):
    """Return (sample, Profile, level) of a dataset along time, and the levels' heights."""
    arrays = {name: air[name].transpose("time", "height").values for name in PROFILES}
    height = extend_heights(air.height.values)
    profiles, _ = completed_profiles(backend, height, gas_inputs(arrays, air.sizes["time"]))
    return backend.fetch(profiles), height


def draw_air(backend, mean, covariance, count, random):
    """Draw profiles around a dataset along height, with a covariance of temperature and then ln(vapour)."""
    mean_profiles, _ = complete(backend, mean.expand_dims("time"))
    profiles = mean_profiles[..., : mean.sizes["height"]].repeat(count, axis=0)
    normals = random.normal(size=(count, len(covariance)))
    drawn = drifted(backend, mean.height.values, profiles, covariance, normals)
    return xr.Dataset(
        {name: (("time", "height"), drawn[:, row]) for row, name in enumerate(PROFILES)}, mean.coords
    )


def brightness(backend, sky, frequency=FREQUENCIES):
    """Return K (time, channel) at the zenith under the uniform clouds of `cloudy_sky`, without noise."""
    profiles, height = complete(backend, sky)
    count = sky.sizes["time"]

    def along_time(name):
        return np.broadcast_to(sky[name], count)

    base = along_time("cloud_base_height")
    thickness = along_time("cloud_top_height") - base
    cosine = np.ones(count)
    view = np.column_stack([base, thickness, cosine, profiles[:, Profile.temperature, 0]])
    place = Place(profiles, np.ones((count, TraceGas.width)), view, view[:, : Cut.width])
    liquid = np.column_stack([along_time("liquid_optical_depth"), along_time("liquid_effective_radius")])
    return Radiometer(RadiometerSettings(), frequency).simulate(backend, height, place, UNIFORM_LAYER, liquid)


def observe(backend, air, path, random, frequency=FREQUENCIES, ice=0.0):
    """Return an archive without profiles, with errors of the default sizes.

    Its clouds have a liquid `path` (time,) in g m-2, and the optical depth `ice`.
    """
    count = len(path)
    base = random.uniform(300, 1500, count)
    radius = 8 * np.exp(0.3 * random.normal(size=count))
    is_cloudy = path + ice > 0
    cloud = {
        "cloud_base_height": base,
        "cloud_top_height": np.where(is_cloudy, base + 40 + 25 * np.sqrt(path), base + 1),
        "liquid_optical_depth": 1.5 * path / radius,
        "liquid_effective_radius": radius,
        "ice_optical_depth": ice + np.zeros(count),
        "ice_effective_radius": 22 * np.exp(0.4 * random.normal(size=count)).clip(0.3, 3),
    }
    sky = air.assign({name: ("time", values) for name, values in cloud.items()})
    wavenumber, to_instrument = instrument_sampling(522, 1210)
    radiance = gpuret.cloudy_sky(sky, (522, 1210), "cpu").radiance.values @ to_instrument
    noise = random.normal(0, 0.2, radiance.shape)
    calibration_error = random.normal(0, 0.25, (count, 1))
    radiance += noise + calibration_error
    radiometer = Radiometer(RadiometerSettings(), frequency)
    errors = random.normal(0, np.hypot(radiometer.noise, radiometer.uncertainty), (count, len(frequency)))
    return xr.Dataset(
        {
            "radiance": (("time", "wavenumber"), radiance),
            "sky_brightness_temperature": (("time", "channel"), brightness(backend, sky, frequency) + errors),
            "surface_air_pressure": air.air_pressure.isel(height=0, drop=True),
            "cloud_base_height": sky.cloud_base_height.where(is_cloudy),
            "cloud_top_height": sky.cloud_top_height.where(is_cloudy),
        },
        {"wavenumber": wavenumber, "frequency": ("channel", frequency)},
    )
