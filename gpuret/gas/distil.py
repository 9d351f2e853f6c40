"""Distil line-by-line absorption into the fast model's table."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.gas.records import AMOUNT_UNIT, Absorber, GasNodes
from ..version import __version__
from .line_by_line import Grid, cross_section
from .response import CHANNEL_REACH, band_response
from .spectroscopy import Spectroscopy
from .table import FORMAT_VERSION, MOIST_FRACTION, expand_absorption
from .training import Scenes, select_nodes, training_radiances, training_scenes

_PRESSURES = 100 * np.array(
    [0.1, 0.5, 2, 5, 10, 20, 35, 60, 100, 160, 240, 340, 460, 600, 750, 900, 1100]
)  # Pa
_TEMPERATURES = np.arange(160.0, 321, 16)  # K
_STEP = 0.001  # cm-1 between candidate nodes
_BLOCK = 20  # channels per pass
_NEGLIGIBLE = 1e-12  # per unit amount
ENCODING = {
    "log_absorption": {
        "dtype": "int16",
        "scale_factor": 0.001,
        "add_offset": -5.0,
        "_FillValue": -32768,
        "zlib": True,
    }
}
# Gases without a profile of their own follow N2O, at their mole fractions of about 2015 over its.
_WITH_N2O = {"n2o": 328, "ch4": 1835, "cfc11": 0.232, "cfc12": 0.519, "ccl4": 0.083, "hcfc22": 0.233}


def _tolerance(channel: float) -> float:
    """Rms error in training, in mW m-2 sr-1 cm: least where cloud retrievals are most sensitive."""
    return 0.02 if 795 <= channel <= 1090 else 0.06


def _log_absorption(backend: Backend, data: Spectroscopy, grid: Grid) -> Array:
    """(pressure, temperature, absorber, point) as the file holds it."""
    pressure, temperature = (mesh.ravel() for mesh in np.meshgrid(_PRESSURES, _TEMPERATURES, indexing="ij"))

    def of(gas: str, fraction: float = 0.0) -> Array:
        return cross_section(
            backend, data, gas, grid, pressure, temperature, np.full(len(pressure), fraction)
        )

    trace = [
        of(gas) * (ppb / _WITH_N2O["n2o"])
        for gas, ppb in _WITH_N2O.items()
        if gas in data.lines | data.halocarbons
    ]
    dry = of("h2o")
    parts = dry, of("h2o", MOIST_FRACTION), of("co2", 4e-4), of("o3"), sum(trace, np.zeros_like(dry))
    absorption = np.stack(parts, axis=1).reshape(len(_PRESSURES), len(_TEMPERATURES), Absorber.width, -1)
    absorption = np.maximum(AMOUNT_UNIT * absorption, 0)
    # A floor tied to each point's own size keeps the splines through the logarithms from ringing.
    return np.log(absorption + 1e-7 * absorption.max(axis=(0, 1)) + _NEGLIGIBLE).astype(np.float32)


def _candidates(backend: Backend, data: Spectroscopy, grid: Grid, scenes: Scenes) -> tuple[Array, Array]:
    """Every point's stored absorption, and its radiances (point, case)."""
    log_absorption, wavenumber, radiances = _log_absorption(backend, data, grid), grid.wavenumber, []
    for first in range(0, grid.points, 1024):
        part = slice(first, first + 1024)
        nodes = GasNodes(
            wavenumber[part], expand_absorption(log_absorption[..., part], _PRESSURES, _TEMPERATURES)
        )
        radiances.append(training_radiances(backend, nodes, scenes))
    return log_absorption, np.concatenate(radiances)


def build_gas_table(
    backend: Backend,
    data: Spectroscopy,
    first: int = 200,
    last: int = 1250,
    comment: str = "",
    advance: Callable[[int], None] = lambda channels: None,
) -> xr.Dataset:
    """The table for the channels from `first` to `last` cm-1."""
    if not 50 <= first <= last <= 1500:
        raise SettingsError(f"The range {first} to {last} cm-1 must ascend and lie within 50 to 1500 cm-1.")
    scenes, channels = training_scenes(backend), np.arange(first, last + 1)
    stored: dict[int, Array] = {}  # by a node's number on the endless grid of candidates
    entries, errors = [], []
    for block in np.split(channels, range(_BLOCK, len(channels), _BLOCK)):
        grid = Grid.between(block[0] - CHANNEL_REACH, block[-1] + CHANNEL_REACH, _STEP)
        log_absorption, radiances = _candidates(backend, data, grid, scenes)
        numbers, wavenumber = int(grid.start / _STEP) + np.arange(grid.points), grid.wavenumber
        for channel in block:
            near = slice(*np.searchsorted(wavenumber, [channel - CHANNEL_REACH, channel + CHANNEL_REACH]))
            response = band_response(wavenumber[near], (channel - 0.5, channel + 0.5))
            truth = (response / response.sum()).astype(np.float32) @ radiances[near]
            in_use = np.isin(numbers[near], list(stored))
            chosen, weights, rms = select_nodes(radiances[near], truth, _tolerance(channel), in_use)
            stored |= {numbers[point]: log_absorption[..., point].copy() for point in near.start + chosen}
            entries.append((numbers[near][chosen], weights))
            errors.append(rms)
        advance(len(block))
    nodes = np.array(sorted(stored))
    entry_number, entry_weight = (np.concatenate(part) for part in zip(*entries, strict=True))
    absorbers = [*data.lines, *data.halocarbons, *([data.continuum.title] if data.continuum else [])]
    return xr.Dataset(
        {
            "log_absorption": (
                ("pressure", "temperature", "absorber", "node"),
                np.stack([stored[node] for node in nodes], axis=-1),
                {"long_name": f"ln of the optical depth of {AMOUNT_UNIT:g} molecules cm-2"},
            ),
            "node_wavenumber": ("node", (nodes + 0.5) * _STEP, {"units": "cm-1"}),
            "entry_count": ("channel", np.array([len(weights) for _, weights in entries], np.int32)),
            "entry_node": ("entry", np.searchsorted(nodes, entry_number).astype(np.int32)),
            "entry_weight": ("entry", entry_weight),
            "training_error": ("channel", np.array(errors), {"units": "mW m-2 sr-1 cm"}),
        },
        {
            "pressure": ("pressure", _PRESSURES, {"units": "Pa"}),
            "temperature": ("temperature", _TEMPERATURES, {"units": "K"}),
            "absorber": [
                "h2o in dry air",
                f"h2o at a mole fraction of {MOIST_FRACTION}",
                *list(Absorber.widths)[Absorber.co2 :],
            ],
            "channel": ("channel", channels.astype(float), {"units": "cm-1"}),
        },
        {
            "title": "gpuret fast gas model: weighted monochromatic nodes",
            "gpuret_gas_table_version": FORMAT_VERSION,
            "gpuret_version": __version__,
            "absorbers": ", ".join(absorbers),
            "sources": data.sources,
            "comment": comment,
        },
    )
