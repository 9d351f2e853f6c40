"""The lookup tables of the thin-cloud method, in the layouts that its kernels read."""

from itertools import compress

import numpy as np
import xarray as xr

from ...gas.response import Band
from ...gas.table import BandModel, GasTable
from ...kernels.arrays import Array
from ...kernels.methods.thin_cloud.constants import HABIT_REACH, MOST_WINDOWS
from ...kernels.methods.thin_cloud.records import TableAxes
from ...kernels.physics.optics.records import Response
from ...optics.cloud_table import DEPTHS, ICE_SLICE, RADII, cloud_table
from ...optics.particles import SLICE_TEMPERATURES
from .bands import FURTHER_WINDOWS, TABLE_WAVENUMBERS, ChosenBands
from .settings import ThinCloudSettings

AXES = TableAxes(
    slice_temperature=SLICE_TEMPERATURES,
    log_radius_start=np.log(RADII[0]),
    log_radius_step=np.log(RADII[1] / RADII[0]),
    rows=len(RADII),
    log_depth_start=np.log(DEPTHS[0]),
    log_depth_step=np.log(DEPTHS[1] / DEPTHS[0]),
    columns=len(DEPTHS),
)
_GAS_TOLERANCE = 0.015  # mW m-2 sr-1 cm, root mean square: the error that the gas model may have in a band


def table_for(settings: ThinCloudSettings) -> xr.Dataset:
    """Return the paper's lookup table (section 2.1), at the wavenumber of each TableBand."""
    return cloud_table(TABLE_WAVENUMBERS, settings.particles, settings.streams)


def further_table(settings: ThinCloudSettings, windows: list[Band]) -> xr.Dataset:
    """Return the lookup table of these further windows. It is cut from one that serves every instrument."""
    centres = np.mean(FURTHER_WINDOWS, axis=1)
    table = cloud_table(centres[settings.particles.covers(centres)], settings.particles, settings.streams)
    return table.sel(wavenumber=np.mean(windows, axis=1))


def search_table(spline: Array) -> Array:
    """Return a table's spline with two slices of ice, at the two ends of the first mode of habit."""
    usual_ice = spline[ICE_SLICE]
    habit_reach = HABIT_REACH * (spline[ICE_SLICE + 1] - usual_ice)
    return np.stack([*spline[:ICE_SLICE], usual_ice - habit_reach, usual_ice + habit_reach])


def padded(values: Array) -> Array:
    """Pad the last axis with zeros to MOST_WINDOWS, so that it fills one of the CPU's vectors."""
    filled = np.zeros((*values.shape[:-1], MOST_WINDOWS), np.float32)
    filled[..., : values.shape[-1]] = values
    return filled


def windows_side_by_side(spline: Array) -> Array:
    """Turn a spline (slice, row, column, window and Response) into the layout of `Windows.table`."""
    slices, rows, columns, _ = spline.shape
    by_window = spline.reshape(slices, rows, columns, -1, Response.width)
    return padded(by_window.swapaxes(3, 4))


def gas_model(gas_table: GasTable, chosen: ChosenBands) -> BandModel:
    """Return a gas model with a row of weights for each band. Those that are not modelled have empty rows."""
    modelled = list(compress(chosen.bands, chosen.is_modelled))
    nodes, weights = gas_table.compact_model(
        modelled, _GAS_TOLERANCE, among=[*chosen.bands, *FURTHER_WINDOWS]
    )
    modelled_before = np.append(0, chosen.is_modelled.cumsum())
    return BandModel(nodes, weights._replace(start=weights.start[modelled_before]))
