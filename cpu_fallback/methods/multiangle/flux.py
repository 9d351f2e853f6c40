"""Longwave flux from radiances at a few angles."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.codes import Verdict
from ....kernels.maths.records import Progress
from ....kernels.methods.multiangle import records as ma
from ....kernels.methods.multiangle.records import FluxCloud, MultiangleResult, Sighting, Status, Wide
from ....kernels.physics.gas.records import Profile
from ....kernels.physics.infrared.records import Form, View
from ....numerics.planck import blackbody, brightness_temperature
from ....numerics.rows import interpolate_rows


def flux_state(
    height: Array,
    profiles: Array,
    measured_top: Array,
    view: Array,
    fit: Array,
    scan: Array,
    wide: Wide,
    cloud: FluxCloud,
) -> tuple[Array, Array]:
    """The state and `progress`."""
    status, base = fit[:, Verdict.status], view[:, View.base]
    is_own, is_standard = np.isnan(cloud.optical_depth), np.isnan(measured_top[:, Profile.temperature])
    air = interpolate_rows(height, profiles[:, Profile.temperature], base[:, None])[:, 0]
    brightest = np.nan_to_num(brightness_temperature(wide.wavenumber, wide.radiance)).max(axis=(1, 2))
    kelvin = np.where(is_standard, brightest, air)
    kelvin = np.where((status == Status.OPAQUE) | bool(cloud.sees_air), kelvin, np.maximum(kelvin, air))
    black = blackbody(np.array([cloud.wavenumber]), kelvin)[0]
    radiance, background, weight, secant = scan[:, : Sighting.gas_below, cloud.window].swapaxes(0, 1)
    each = -np.log(np.clip((black - radiance) / (black - background), 1e-3, 1)) / secant
    depth = np.select(
        [status == Status.OK, status == Status.OPAQUE],
        [fit[:, MultiangleResult.width + cloud.window], np.nan],
        (each * (weight > 0)).sum(axis=1) / (weight > 0).sum(axis=1),
    )
    depth = np.where(is_own, np.nan_to_num(depth / cloud.absorption, nan=ma.THICKEST), cloud.optical_depth)
    kelvin = np.where(status == Status.OK, fit[:, MultiangleResult.cloud_temperature], kelvin)
    warming = np.where(is_own & is_standard, np.clip(kelvin - air, -60, 60), 0)
    radius = np.full_like(base, cloud.log_radius)
    state = np.column_stack([depth, radius, 0 * base, radius, base, warming, *[0 * base] * Form.width])
    return state, np.where(status == Status.TOO_FEW_VIEWS, Progress.IDLE, Progress.RUNNING)


def view_cosines(angle: Array) -> Array:
    return np.where(abs(angle) <= ma.LARGEST_ZENITH_ANGLE, np.cos(np.radians(angle)), 1)


def convert_to_flux(
    wide: Wide, angle: Array, modelled: Array, quadrature: Array, calibration: Array
) -> Array:
    """Eqs. 9 to 11."""
    views, scale, seen = angle.shape[1], 1e-3 * np.pi * wide.width, wide.radiance
    expected = modelled[:, :views]
    factors = scale * (quadrature @ modelled[:, views:])[:, None] / expected
    each = (factors * seen).sum(axis=2)
    is_there = (abs(angle) <= ma.LARGEST_ZENITH_ANGLE) & np.isfinite(each)
    count = np.where(is_there.sum(axis=1) > 1, is_there.sum(axis=1), np.nan)

    def mean(values: Array) -> Array:
        return np.where(is_there, values, 0).sum(axis=1) / count

    errors = [
        np.sqrt(mean(((factors * wide.noise) ** 2).sum(axis=2)) / count),
        calibration * mean(factors.sum(axis=2)),
        ma.FACTOR_DOUBT * mean(each - seen @ scale),
        ma.MISMATCH_DOUBT * mean((seen * (seen - expected) / np.maximum(seen, expected)) @ scale),
        np.sqrt(mean((each - mean(each)[:, None]) ** 2) / (count - 1)) * count / (count - 1),
    ]
    return np.column_stack([mean(each), np.linalg.norm(errors, axis=0), np.where(is_there, each, np.nan)])
