"""Cloud layers and averaged moments from radar profiles, for the radar, ARSCL and Cloudnet readers.

Heights are in m above the instrument.
"""

import numpy as np
import xarray as xr

from ....archive.layout import ARCHIVE_HEIGHTS
from ....kernels.arrays import Array
from ....kernels.physics.cloud.records import LEAST_GAP

MOST_LAYERS = 6  # any above these are left out
_HIGHEST_ECHO_ABOVE_BASE = 500.0  # m: a layer that starts further above a lidar's base is another cloud


def _nearest_echo_below(height: Array, has_echo: Array) -> Array:
    """Return for each gate (time, gate) the height of the nearest echo below it, or -inf if there is none."""
    at_or_below = np.maximum.accumulate(np.where(has_echo, height, -np.inf), axis=1)
    return np.pad(at_or_below[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)


def _nearest_echo_above(height: Array, has_echo: Array) -> Array:
    """Return for each gate (time, gate) the height of the nearest echo above it, or inf if there is none."""
    downward = np.where(has_echo, height, np.inf)[:, ::-1]
    at_or_above = np.minimum.accumulate(downward, axis=1)[:, ::-1]
    return np.pad(at_or_above[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)


def _heights_of_marked_gates(height: Array, is_marked: Array) -> Array:
    """Return the heights (time, MOST_LAYERS) of the lowest gates that are marked, padded with NaN."""
    layer_of_gate = is_marked.cumsum(axis=1) - 1
    row, gate = np.nonzero(is_marked & (layer_of_gate < MOST_LAYERS))
    heights = np.full((len(is_marked), MOST_LAYERS), np.nan, np.float32)
    heights[row, layer_of_gate[row, gate]] = height[gate]
    return heights


def layer_bounds(height: Array, has_echo: Array) -> tuple[Array, Array]:
    """Return the bases and the tops (time, MOST_LAYERS) of the layers of echo, padded with NaN.

    `height` (gate,) ascends, and `has_echo` is (time, gate). Echoes with no more than LEAST_GAP of clear air
    between them belong to one layer.
    """
    gate_spacing = np.median(np.diff(height)) if len(height) > 1 else 0
    widest_step_in_layer = LEAST_GAP + gate_spacing
    is_base = has_echo & (height - _nearest_echo_below(height, has_echo) > widest_step_in_layer)
    is_top = has_echo & (_nearest_echo_above(height, has_echo) - height > widest_step_in_layer)
    return _heights_of_marked_gates(height, is_base), _heights_of_marked_gates(height, is_top)


def layers_from(cloud_base: Array, bases: Array, tops: Array) -> dict[str, Array]:
    """Return the cloud's top, the bounds of the clouds above it, and the number of layers, each (time,).

    `cloud_base` (time,) is a lidar's, and `bases` and `tops` (time, layer) bound a radar's layers. The cloud
    is the layer that holds the lidar's base, or the lowest layer where that is NaN. A base that no layer
    holds is a thin cloud that the radar misses, and counts as a layer of its own.
    """
    # The comparisons are negated so that a NaN, which fails each of them, excludes no layer.
    base = cloud_base[:, None]
    reaches_above_base = np.isfinite(tops) & ~(tops <= base)
    holds_base = reaches_above_base & ~(bases > base + _HIGHEST_ECHO_ABOVE_BASE)
    top_of_first_holding = tops[np.arange(len(tops)), holds_base.argmax(axis=1)]
    cloud_top = np.where(holds_base.any(axis=1), top_of_first_holding, np.nan)

    is_upper = reaches_above_base & ~(tops <= cloud_top[:, None])
    is_missed_by_radar = np.isfinite(cloud_base) & np.isnan(cloud_top)
    return {
        "cloud_top_height": cloud_top,
        "upper_cloud_base_height": np.fmin.reduce(np.where(is_upper, bases, np.nan), axis=1),
        "upper_cloud_top_height": np.fmax.reduce(np.where(is_upper, tops, np.nan), axis=1),
        "cloud_layers": reaches_above_base.sum(axis=1) + is_missed_by_radar,
    }


def _gate_weights(height: Array) -> Array:
    """Return a matrix (gate, archive height) that is 1 where the gate counts for that height, and else 0.

    An archive height takes the gates of its cell, which reaches halfway to its neighbours. One that has none,
    and lies below the last gate, takes the nearest gate. So the cells below the first gate take its values,
    since precipitation does not end where the radar begins to see.
    """
    cell_edges = (ARCHIVE_HEIGHTS[1:] + ARCHIVE_HEIGHTS[:-1]) / 2
    cell_of_gate = np.searchsorted(cell_edges, height)
    weights = np.zeros((len(height), len(ARCHIVE_HEIGHTS)))
    weights[np.arange(len(height)), cell_of_gate] = 1

    empty_cells = np.flatnonzero(~weights.any(axis=0) & (height[-1] > ARCHIVE_HEIGHTS))
    nearest_gates = abs(height[:, None] - ARCHIVE_HEIGHTS[empty_cells]).argmin(axis=0)
    weights[nearest_gates, empty_cells] = 1
    return weights


def moments_on_archive_heights(
    time: Array, height: Array, reflectivity: Array, velocity: Array
) -> xr.Dataset:
    """Return a radar's reflectivity and Doppler velocity, averaged over the cell of each archive height.

    `height` (gate,) ascends. `reflectivity` in dBZ and `velocity` in m s-1 are (time, gate), with NaN where
    there is no echo. The reflectivity is averaged in linear units, and the velocity is weighted by it.
    """
    weights = _gate_weights(height)
    linear_reflectivity = np.nan_to_num(10 ** (reflectivity.astype(float) / 10))  # mm6 m-3; 0 without an echo
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_linear = linear_reflectivity @ weights / weights.sum(axis=0)
        mean_reflectivity = np.where(mean_linear > 0, 10 * np.log10(mean_linear), np.nan)
        weighted_velocity_sum = (linear_reflectivity * np.nan_to_num(velocity)) @ weights
        reflectivity_sum = (linear_reflectivity * np.isfinite(velocity)) @ weights
        mean_velocity = weighted_velocity_sum / reflectivity_sum
    return xr.Dataset(
        {
            "radar_reflectivity": (("time", "height"), mean_reflectivity.astype(np.float32)),
            "doppler_velocity": (("time", "height"), mean_velocity.astype(np.float32)),
        },
        coords={"time": time, "height": ARCHIVE_HEIGHTS},
    )
