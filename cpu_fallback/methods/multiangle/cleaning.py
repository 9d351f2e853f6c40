"""Prepare scans for the fit: take out the gas below the cloud, and look up how the cloud scatters."""

import numpy as np
from scipy.interpolate import make_interp_spline

from ....kernels.arrays import Array
from ....kernels.methods.multiangle.records import (
    COSINE_STEP,
    LARGEST_ZENITH_ANGLE,
    UNKNOWN,
    MultiangleRules,
    Scans,
    Sighting,
)
from ....kernels.physics.gas.records import Profile, SkyTerm
from ....numerics.planck import blackbody


def scattering_at(table: Array, secant: Array) -> Array:
    """Interpolate a table along its first axis, the cosine, to views. The axes of `secant` take its place."""
    one_less_cosine = COSINE_STEP * np.arange(len(table))
    return make_interp_spline(one_less_cosine, table, 1)(1 - 1 / secant)


def _blended_scattering(scattering_table: Array, shares: Array, secant: Array) -> Array:
    """Return the terms (sample, view, window, Scattering), for secants (sample, view, window)."""
    by_window = [
        scattering_at(np.moveaxis(scattering_table[:, window], 0, 1), secant[..., window])
        for window in range(scattering_table.shape[1])
    ]
    return np.einsum("wsvpt,sp->svwt", by_window, shares)


def clean_scan(
    scans: Scans,
    sky: Array,
    measured_top: Array,
    scattering_table: Array,
    shares: Array,
    rules: MultiangleRules,
) -> Array:
    """Return the cleaned scans (sample, Sighting, window, view)."""
    has_profile = np.isfinite(measured_top[:, Profile.temperature])
    has_gas = np.broadcast_to(has_profile[:, None, None], scans.radiance.shape)
    gas_transmittance = np.where(has_gas, sky[..., SkyTerm.below_transmittance], 1)
    gas_emission = np.where(has_gas, sky[..., SkyTerm.below_emission], 0)
    radiance = (scans.radiance - gas_emission) / gas_transmittance
    weight = gas_transmittance**2 / (scans.noise**2 + rules.radiance_uncertainty**2)
    fixed_background, _ = blackbody(scans.wavenumber, np.array(rules.background_temperature))
    background = np.where(has_gas, sky[..., SkyTerm.above_view] / gas_transmittance, fixed_background)

    zenith_angle = scans.zenith_angle[..., None]
    is_present = (abs(zenith_angle) <= LARGEST_ZENITH_ANGLE) & np.isfinite(radiance + background)
    secant = np.where(is_present, 1 / np.cos(np.radians(zenith_angle)), 1)
    air_stands_in = has_profile & np.isnan(scans.surface_temperature)
    ground_temperature = np.where(air_stands_in, scans.surface_air_temperature, scans.surface_temperature)
    ground, _ = blackbody(scans.wavenumber, ground_temperature)

    sightings = np.zeros((*scans.radiance.shape, Sighting.width))
    sightings[..., Sighting.radiance] = np.where(is_present, radiance, 0)
    sightings[..., Sighting.background] = np.where(is_present, background, 0)
    sightings[..., Sighting.weight] = np.where(is_present, weight, 0)
    sightings[..., Sighting.secant] = secant
    sightings[..., Sighting.gas_below] = np.where(has_gas & is_present, 1 - gas_transmittance, UNKNOWN)
    sightings[..., Sighting.ground] = np.nan_to_num(ground, nan=UNKNOWN)[:, None]
    if rules.scattering:
        sightings[..., Sighting.scattering :] = _blended_scattering(scattering_table, shares, secant)
    return sightings.swapaxes(1, 3)
