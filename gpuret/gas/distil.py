"""Distil line-by-line absorption into the fast model's table."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.physics.gas.records import AMOUNT_UNIT, Absorber, GasNodes, Profile
from ..numerics.planck import blackbody
from ..version import __version__
from .line_by_line import Grid, cross_section
from .response import CHANNEL_REACH, Band, band_response
from .spectroscopy import Spectroscopy
from .standard import climatology
from .table import FORMAT_VERSION, MOIST_FRACTION, expand_absorption
from .trace_gases import TRACE_GASES, reference_fraction, spoiled_by_lack
from .training import Scenes, select_nodes, training_radiances, training_scenes

_PRESSURES = 100 * np.array(
    [0.1, 0.5, 2, 5, 10, 20, 35, 60, 100, 160, 240, 340, 460, 600, 750, 900, 1100]
)  # Pa
_TEMPERATURES = np.arange(160.0, 321, 16)  # K
_STEP = 0.001  # cm-1 between candidate nodes
_BLOCK = 20  # channels per pass
_NEGLIGIBLE = 1e-13  # per unit amount
ENCODING = {
    "log_absorption": {
        "dtype": "int16",
        "scale_factor": 0.001,
        "add_offset": -5.0,
        "_FillValue": -32768,
        "zlib": True,
    }
}


def _tolerance(channel: float) -> float:
    """Rms error in training, in mW m-2 sr-1 cm: least where cloud retrievals are most sensitive."""
    return 0.02 if 795 <= channel <= 1090 else 0.06


def _trace_shares(trace: Array, wavenumber: Array) -> Array:
    """Of absorption (TraceGas, pressure, temperature, point), each gas's share of a polar sky's emission."""
    winter = climatology(np.empty(0), np.empty(0)).profiles[0]
    air = np.interp(_PRESSURES, winter[Profile.pressure], winter[Profile.temperature])
    columns = trace[:, np.arange(len(air)), abs(_TEMPERATURES - air[:, None]).argmin(axis=1)]
    emission = (columns * np.gradient(_PRESSURES)[:, None] * blackbody(wavenumber, air)[0]).sum(axis=1)
    return (emission / np.maximum(emission.sum(axis=0), 1e-300)).astype(np.float32)


def _log_absorption(backend: Backend, data: Spectroscopy, grid: Grid) -> tuple[Array, Array]:
    """(pressure, temperature, absorber, point) as the file holds it, and shares (TraceGas, point)."""
    pressure, temperature = (mesh.ravel() for mesh in np.meshgrid(_PRESSURES, _TEMPERATURES, indexing="ij"))

    def of(gas: str, fraction: float = 0.0) -> Array:
        own = cross_section(backend, data, gas, grid, pressure, temperature, np.full(len(pressure), fraction))
        return np.maximum(AMOUNT_UNIT * own, 0).reshape(len(_PRESSURES), len(_TEMPERATURES), -1)

    trace = np.zeros((len(TRACE_GASES), len(_PRESSURES), len(_TEMPERATURES), grid.points), np.float32)
    for own, gas in zip(trace, TRACE_GASES, strict=True):
        if gas in data.lines | data.heavy:
            own[:] = of(gas) * reference_fraction(gas, _PRESSURES)[:, None, None]
    parts = of("h2o"), of("h2o", MOIST_FRACTION), of("co2", 4e-4), of("o3"), trace.sum(axis=0)
    absorption = np.stack(parts, axis=2)
    # A floor tied to each point's own size keeps the splines through the logarithms from ringing.
    floor = 1e-7 * absorption.max(axis=(0, 1)) + _NEGLIGIBLE
    return np.log(absorption + floor).astype(np.float32), _trace_shares(trace, grid.wavenumber)


def _radiances(backend: Backend, grid: Grid, log_absorption: Array, shares: Array, scenes: Scenes) -> Array:
    """(point, case)."""
    radiances = []
    for part in (slice(first, first + 1024) for first in range(0, grid.points, 1024)):
        absorption = expand_absorption(log_absorption[..., part], _PRESSURES, _TEMPERATURES)
        nodes = GasNodes(grid.wavenumber[part], absorption, np.ascontiguousarray(shares[:, part]))
        radiances.append(training_radiances(backend, nodes, scenes))
    return np.concatenate(radiances)


def _coverage(data: Spectroscopy) -> dict[str, list[Band]]:
    """By gas, the ranges that it has data for."""
    spans = {gas: [(own.centre[0], own.centre[-1])] for gas, own in data.lines.items()}
    return spans | {
        gas: [(own.wavenumber[0], own.wavenumber[-1]) for own in spectra]
        for gas, spectra in data.heavy.items()
    }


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
    stored: dict[int, tuple[Array, Array]] = {}  # by a node's number on the endless grid of candidates
    entries, errors = [], []
    for block in np.split(channels, range(_BLOCK, len(channels), _BLOCK)):
        grid = Grid.between(block[0] - CHANNEL_REACH, block[-1] + CHANNEL_REACH, _STEP)
        log_absorption, shares = _log_absorption(backend, data, grid)
        radiances = _radiances(backend, grid, log_absorption, shares, scenes)
        numbers, wavenumber = int(grid.start / _STEP) + np.arange(grid.points), grid.wavenumber
        for channel in block:
            near = slice(*np.searchsorted(wavenumber, [channel - CHANNEL_REACH, channel + CHANNEL_REACH]))
            response = band_response(wavenumber[near], (channel - 0.5, channel + 0.5))
            truth = (response / response.sum()).astype(np.float32) @ radiances[near]
            in_use = np.isin(numbers[near], list(stored))
            chosen, weights, rms = select_nodes(radiances[near], truth, _tolerance(channel), in_use)
            stored |= {
                numbers[point]: (log_absorption[..., point].copy(), shares[:, point].copy())
                for point in near.start + chosen
            }
            entries.append((numbers[near][chosen], weights))
            errors.append(rms)
        advance(len(block))
    nodes = np.array(sorted(stored))
    entry_number, entry_weight = (np.concatenate(part) for part in zip(*entries, strict=True))
    absorbers = [*data.lines, *data.heavy, *([data.continuum.title] if data.continuum else [])]
    return xr.Dataset(
        {
            "log_absorption": (
                ("pressure", "temperature", "absorber", "node"),
                np.stack([stored[node][0] for node in nodes], axis=-1),
                {"long_name": f"ln of the optical depth of {AMOUNT_UNIT:g} molecules cm-2"},
            ),
            "trace_share": (
                ("trace_gas", "node"),
                np.stack([stored[node][1] for node in nodes], axis=-1),
                {"long_name": "each trace gas's part in the absorption of air"},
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
            "trace_gas": list(TRACE_GASES),
            "channel": ("channel", channels.astype(float), {"units": "cm-1"}),
        },
        {
            "title": "gpuret fast gas model: weighted monochromatic nodes",
            "gpuret_gas_table_version": FORMAT_VERSION,
            "gpuret_version": __version__,
            "absorbers": ", ".join(absorbers),
            "spoiled_ranges": json.dumps(spoiled_by_lack(_coverage(data))),
            "sources": data.sources,
            "comment": comment,
        },
    )
