"""ARM's ARSCL cloud boundaries: the KAZR's, and the MMCR's older files."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ....archive.netcdf import NetcdfFile, time_series
from ..reading import Reading
from .echoes import layers_from
from .heights import cloud_heights, count_layers, lowest_layer


class _LayerNames(NamedTuple):
    """A pair of variables (time, layer) that bound the cloud layers."""

    bases: str
    tops: str


_LIDAR_ALGORITHMS = ("MplZwang", "MplCloth", "MplCamp")  # the older files end their names with one of these
# The variables that may hold the lowest cloud base, the best first.
_BEST_ESTIMATE_NAMES = ("cloud_base_best_estimate", "CloudBaseBestEstimate")
_BASE_NAMES = (
    *_BEST_ESTIMATE_NAMES,
    "CloudBaseCeilometerCloth",
    "CloudBaseCeilometerStd",
    *(f"CloudBase{algorithm}" for algorithm in _LIDAR_ALGORITHMS),
)
_LAYER_NAMES = (
    _LayerNames(bases="cloud_layer_base_height", tops="cloud_layer_top_height"),
    *(
        _LayerNames(bases=f"CloudLayer{word}Height{algorithm}", tops=f"CloudLayerTopHeight{algorithm}")
        for algorithm in _LIDAR_ALGORITHMS
        for word in ("Bottom", "Base")
    ),
)


def _find_layer_names(file: NetcdfFile) -> _LayerNames | None:
    return next((names for names in _LAYER_NAMES if file.find(names.bases) and file.find(names.tops)), None)


def read_arscl(reading: Reading) -> xr.Dataset:
    """Return the cloud boundaries in m, and the number of cloud layers.

    A height of -1 is a clear sky. -2 and -3, for a sky that is possibly clear or was not observed, stay
    unknown.
    """
    with reading.netcdf("an ARSCL file") as file:
        layer_names = _find_layer_names(file)
        # A file without a variable for the lowest base has it among the bases of its layers.
        base_name = file.find(*_BASE_NAMES)
        if not base_name:
            base_name = layer_names.bases if layer_names else file.need(*_BEST_ESTIMATE_NAMES)
        time = file.times()
        base = cloud_heights(file, base_name, len(time))
        if layer_names:
            layer_bases = cloud_heights(file, layer_names.bases, len(time)).layers
            layer_tops = cloud_heights(file, layer_names.tops, len(time)).layers
        site = file.site()

    if not layer_names:
        # Bases alone tell only whether there is a cloud, so a file with layers is preferred to this one.
        has_cloud = np.minimum(count_layers(base.layers, base.is_clear), 1)
        series = time_series(time, cloud_base_height=lowest_layer(base.layers), cloud_layers=has_cloud)
        return series.assign_attrs(site, above_sea=base.names_above_sea, rank=1)

    is_layer = layer_tops > 0  # the older files pad their layers with zeros
    layer_bases = np.where(is_layer, layer_bases, np.nan)
    layer_tops = np.where(is_layer, layer_tops, np.nan)
    cloud_base = lowest_layer(layer_bases if base_name == layer_names.bases else base.layers)
    boundaries = layers_from(cloud_base, bases=layer_bases, tops=layer_tops)
    layer_count = boundaries["cloud_layers"]
    boundaries["cloud_layers"] = np.where((layer_count > 0) | base.is_clear, layer_count, np.nan)
    series = time_series(time, cloud_base_height=cloud_base, **boundaries)
    return series.assign_attrs(site, above_sea=base.names_above_sea)
