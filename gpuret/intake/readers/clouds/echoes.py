"""Cloud layers and averaged moments from radar profiles, for the radar, ARSCL and Cloudnet readers."""

import numpy as np
import xarray as xr

from ....archive.layout import ARCHIVE_HEIGHTS
from ....kernels.arrays import Array
from ....kernels.physics.cloud.records import LEAST_GAP

MOST_LAYERS = 6
_HIGHEST_ECHO_ABOVE_BASE = 500.0  # m: a layer that starts further above a lidar's base is another cloud


def layer_bounds(height: Array, has_echo: Array) -> tuple[Array, Array]:
    """height (gate,) ascending; has_echo (time, gate) -> bases and tops (time, MOST_LAYERS), NaN-padded."""
    lower = np.maximum.accumulate(np.where(has_echo, height, -np.inf), axis=1)
    upper = np.minimum.accumulate(np.where(has_echo, height, np.inf)[:, ::-1], axis=1)[:, ::-1]
    reach = LEAST_GAP + (np.median(np.diff(height)) if len(height) > 1 else 0)
    starts = has_echo & (height - np.pad(lower[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf) > reach)
    ends = has_echo & (np.pad(upper[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf) - height > reach)
    bases, tops = np.full((2, len(has_echo), MOST_LAYERS), np.nan, np.float32)
    for bounds, marks in ((bases, starts), (tops, ends)):
        number = marks.cumsum(axis=1) - 1
        row, gate = np.nonzero(marks & (number < MOST_LAYERS))
        bounds[row, number[row, gate]] = height[gate]
    return bases, tops


def layers_from(cloud_base: Array, bases: Array, tops: Array) -> dict[str, Array]:
    """The top of the layer that holds each cloud base (the lowest, if that is NaN), and the layers above it.

    A base that no layer holds is a thin cloud that the radar misses, and counts as a layer of its own.
    """
    base = cloud_base[:, None]
    holds = np.isfinite(tops) & ~(tops <= base) & ~(bases > base + _HIGHEST_ECHO_ABOVE_BASE)
    top = np.where(holds.any(axis=1), tops[np.arange(len(tops)), holds.argmax(axis=1)], np.nan)
    is_seen = np.isfinite(tops) & ~(tops <= base)
    is_upper = is_seen & ~(tops <= top[:, None])
    return {
        "cloud_top_height": top,
        "upper_cloud_base_height": np.fmin.reduce(np.where(is_upper, bases, np.nan), axis=1),
        "upper_cloud_top_height": np.fmax.reduce(np.where(is_upper, tops, np.nan), axis=1),
        "cloud_layers": is_seen.sum(axis=1) + (np.isfinite(cloud_base) & np.isnan(top)),
    }


def moments_on_archive_heights(
    time: Array, height: Array, reflectivity: Array, velocity: Array
) -> xr.Dataset:
    """Gates (time, gate) in dBZ and m s-1, NaN for no echo, averaged over the cell of each archive height.

    Cells below the first gate take its values, since precipitation does not end where the radar begins.
    """
    middles = (ARCHIVE_HEIGHTS[1:] + ARCHIVE_HEIGHTS[:-1]) / 2
    weights = 1.0 * (np.searchsorted(middles, height)[:, None] == np.arange(len(ARCHIVE_HEIGHTS)))
    unserved = np.flatnonzero(~weights.any(axis=0) & (height[-1] > ARCHIVE_HEIGHTS))
    weights[abs(height[:, None] - ARCHIVE_HEIGHTS[unserved]).argmin(axis=0), unserved] = 1
    power = np.nan_to_num(10 ** (reflectivity.astype(float) / 10))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_power = power @ weights / weights.sum(axis=0)
        decibels = np.where(mean_power > 0, 10 * np.log10(mean_power), np.nan)
        speed = (power * np.nan_to_num(velocity)) @ weights / ((power * np.isfinite(velocity)) @ weights)
    moments = {"radar_reflectivity": decibels, "doppler_velocity": speed}
    variables = {name: (("time", "height"), values.astype(np.float32)) for name, values in moments.items()}
    return xr.Dataset(variables, {"time": time, "height": ARCHIVE_HEIGHTS})
