"""Distilling line-by-line absorption into the fast model's table.

Every point of a fine grid is a candidate node. For each channel, `training.select_nodes` picks the few whose
weighted radiance stands for the channel's, and the table keeps only the absorption at those.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..compute.backends import Backend
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..kernels.physics.gas.records import AMOUNT_UNIT, Absorber, GasNodes, Profile
from ..numerics.planck import blackbody
from ..version import __version__
from .line_by_line import Grid, cross_section
from .response import CHANNEL_REACH, Band, band_response, channel_band
from .spectroscopy import Spectroscopy
from .standard import seasonal_profiles
from .table import FORMAT_VERSION, MOIST_FRACTION, expand_absorption
from .trace_gases import TRACE_GASES, reference_fraction, spoiled_by_lack
from .training import Scenes, select_nodes, training_radiances, training_scenes

# The file's grid, which is coarser than the kernels'.
_PRESSURES = 100 * np.array(
    [0.1, 0.5, 2, 5, 10, 20, 35, 60, 100, 160, 240, 340, 460, 600, 750, 900, 1100]
)  # Pa
_TEMPERATURES = np.arange(160.0, 321, 16)  # K
_CANDIDATE_STEP = 0.001  # cm-1 between candidate nodes
_CHANNELS_PER_PASS = 20
_CANDIDATES_PER_LAUNCH = 1024
_CO2_FRACTION = 4e-4  # mol mol-1, at which CO2 broadens its own lines
# A floor is added to the absorption before its logarithm is taken. Tying it to each point's own size keeps
# the splines through the logarithms from ringing.
_RELATIVE_FLOOR = 1e-7  # of a point's largest absorption
_ABSOLUTE_FLOOR = 1e-13  # optical depth per AMOUNT_UNIT
# How the file packs its largest variable.
ENCODING = {
    "log_absorption": {
        "dtype": "int16",
        "scale_factor": 0.001,
        "add_offset": -5.0,
        "_FillValue": -32768,
        "zlib": True,
    }
}


class _Absorption(NamedTuple):
    """What the file holds of some points. For a single point, the last axis is absent."""

    logarithm: Array  # (pressure, temperature, absorber, point): ln(optical depth per AMOUNT_UNIT)
    trace_share: Array  # (TraceGas, point)


class _Channel(NamedTuple):
    """The nodes that stand for one channel."""

    numbers: Array  # (node,): each one's number on the endless grid of candidates
    weights: Array  # (node,)
    training_error: float  # rms, in mW m-2 sr-1 cm


def _tolerance(channel: float) -> float:
    """Return the rms error allowed in training, in mW m-2 sr-1 cm: least where clouds are retrieved."""
    return 0.02 if 795 <= channel <= 1090 else 0.06


def _trace_shares(trace_absorption: Array, wavenumber: Array) -> Array:
    """Return each trace gas's share (TraceGas, point) of what they all emit in a polar winter's sky.

    `trace_absorption` is (TraceGas, pressure, temperature, point), per amount of air.
    """
    winter, _ = seasonal_profiles()
    temperature = np.interp(_PRESSURES, winter[Profile.pressure], winter[Profile.temperature])
    nearest_temperature = abs(_TEMPERATURES - temperature[:, None]).argmin(axis=1)
    along_profile = trace_absorption[:, np.arange(len(_PRESSURES)), nearest_temperature]
    air_amount = np.gradient(_PRESSURES)[:, None]  # but for a constant
    planck, _ = blackbody(wavenumber, temperature)
    emission = (along_profile * air_amount * planck).sum(axis=1)
    return (emission / np.maximum(emission.sum(axis=0), 1e-300)).astype(np.float32)


def _candidate_absorption(backend: Backend, spectroscopy: Spectroscopy, grid: Grid) -> _Absorption:
    """Compute the absorption on a grid, line by line, for the file's pressures and temperatures."""
    pressure, temperature = (mesh.ravel() for mesh in np.meshgrid(_PRESSURES, _TEMPERATURES, indexing="ij"))

    def absorption_of(gas: str, mole_fraction: float = 0.0) -> Array:
        """Return the optical depth per AMOUNT_UNIT of the gas, as (pressure, temperature, point)."""
        per_molecule = cross_section(
            backend,
            spectroscopy,
            gas,
            grid,
            pressure=pressure,
            temperature=temperature,
            mole_fraction=np.full(len(pressure), mole_fraction),
        )
        return np.maximum(AMOUNT_UNIT * per_molecule, 0).reshape(len(_PRESSURES), len(_TEMPERATURES), -1)

    trace_absorption = np.zeros(
        (len(TRACE_GASES), len(_PRESSURES), len(_TEMPERATURES), grid.points), np.float32
    )
    for index, gas in enumerate(TRACE_GASES):
        if gas in spectroscopy.lines or gas in spectroscopy.heavy:
            trace_absorption[index] = absorption_of(gas) * reference_fraction(gas, _PRESSURES)[:, None, None]
    by_absorber = [
        absorption_of("h2o"),
        absorption_of("h2o", MOIST_FRACTION),
        absorption_of("co2", _CO2_FRACTION),
        absorption_of("o3"),
        trace_absorption.sum(axis=0),
    ]
    absorption = np.stack(by_absorber, axis=2)
    floor = _RELATIVE_FLOOR * absorption.max(axis=(0, 1)) + _ABSOLUTE_FLOOR
    return _Absorption(
        logarithm=np.log(absorption + floor).astype(np.float32),
        trace_share=_trace_shares(trace_absorption, grid.wavenumber),
    )


def _candidate_radiances(backend: Backend, grid: Grid, candidates: _Absorption, scenes: Scenes) -> Array:
    """Return the radiance (point, case) of the training scenes at every point of a grid."""
    radiances = []
    for first in range(0, grid.points, _CANDIDATES_PER_LAUNCH):
        part = slice(first, first + _CANDIDATES_PER_LAUNCH)
        nodes = GasNodes(
            wavenumber=grid.wavenumber[part],
            absorption=expand_absorption(candidates.logarithm[..., part], _PRESSURES, _TEMPERATURES),
            trace_share=np.ascontiguousarray(candidates.trace_share[:, part]),
        )
        radiances.append(training_radiances(backend, nodes, scenes))
    return np.concatenate(radiances)


def _train_channels(
    backend: Backend,
    spectroscopy: Spectroscopy,
    centres: Array,
    scenes: Scenes,
    nodes: dict[int, _Absorption],
) -> list[_Channel]:
    """Choose the nodes of some neighbouring channels, and add them to `nodes` under their numbers."""
    grid = Grid.between(centres[0] - CHANNEL_REACH, centres[-1] + CHANNEL_REACH, _CANDIDATE_STEP)
    wavenumber = grid.wavenumber
    numbers = int(grid.start / _CANDIDATE_STEP) + np.arange(grid.points)
    candidates = _candidate_absorption(backend, spectroscopy, grid)
    radiances = _candidate_radiances(backend, grid, candidates, scenes)
    channels = []
    for centre in centres:
        first, stop = np.searchsorted(wavenumber, [centre - CHANNEL_REACH, centre + CHANNEL_REACH])
        response = band_response(wavenumber[first:stop], channel_band(centre))
        selection = select_nodes(
            radiances=radiances[first:stop],
            truth=(response / response.sum()).astype(np.float32) @ radiances[first:stop],
            tolerance=_tolerance(centre),
            in_use=np.isin(numbers[first:stop], list(nodes)),
        )
        points = first + selection.nodes
        for point in points:
            # Copies, so that the other candidates are not kept.
            nodes[numbers[point]] = _Absorption(
                logarithm=candidates.logarithm[..., point].copy(),
                trace_share=candidates.trace_share[:, point].copy(),
            )
        channels.append(
            _Channel(numbers=numbers[points], weights=selection.weights, training_error=selection.error)
        )
    return channels


def _coverage(spectroscopy: Spectroscopy) -> dict[str, list[Band]]:
    """Return, by gas, the ranges in cm-1 that it has data for."""
    coverage = {gas: [(lines.centre[0], lines.centre[-1])] for gas, lines in spectroscopy.lines.items()}
    for gas, spectra in spectroscopy.heavy.items():
        coverage[gas] = [(spectrum.wavenumber[0], spectrum.wavenumber[-1]) for spectrum in spectra]
    return coverage


def _as_dataset(centres: Array, channels: Sequence[_Channel], nodes: Mapping[int, _Absorption]) -> xr.Dataset:
    """Lay the table out as its file does. An entry is one node of one channel, with its weight."""
    numbers = np.array(sorted(nodes))
    entry_numbers = np.concatenate([channel.numbers for channel in channels])
    training_error = np.array([channel.training_error for channel in channels])
    return xr.Dataset(
        data_vars={
            "log_absorption": (
                ("pressure", "temperature", "absorber", "node"),
                np.stack([nodes[number].logarithm for number in numbers], axis=-1),
                {"long_name": f"ln of the optical depth of {AMOUNT_UNIT:g} molecules cm-2"},
            ),
            "trace_share": (
                ("trace_gas", "node"),
                np.stack([nodes[number].trace_share for number in numbers], axis=-1),
                {"long_name": "each trace gas's part in the absorption of air"},
            ),
            "node_wavenumber": ("node", (numbers + 0.5) * _CANDIDATE_STEP, {"units": "cm-1"}),
            "entry_count": ("channel", np.array([len(channel.weights) for channel in channels], np.int32)),
            "entry_node": ("entry", np.searchsorted(numbers, entry_numbers).astype(np.int32)),
            "entry_weight": ("entry", np.concatenate([channel.weights for channel in channels])),
            "training_error": ("channel", training_error, {"units": "mW m-2 sr-1 cm"}),
        },
        coords={
            "pressure": ("pressure", _PRESSURES, {"units": "Pa"}),
            "temperature": ("temperature", _TEMPERATURES, {"units": "K"}),
            "absorber": [
                "h2o in dry air",
                f"h2o at a mole fraction of {MOIST_FRACTION}",
                *list(Absorber.widths)[Absorber.co2 :],
            ],
            "trace_gas": list(TRACE_GASES),
            "channel": ("channel", centres.astype(float), {"units": "cm-1"}),
        },
    )


def build_gas_table(
    backend: Backend,
    spectroscopy: Spectroscopy,
    first: int = 200,
    last: int = 1250,
    comment: str = "",
    advance: Callable[[int], None] = lambda channels: None,
) -> xr.Dataset:
    """Build the table for the channels from `first` to `last` cm-1. `advance` is told of each batch."""
    if not 50 <= first <= last <= 1500:
        raise SettingsError(f"The range {first} to {last} cm-1 must ascend and lie within 50 to 1500 cm-1.")
    scenes = training_scenes(backend)
    centres = np.arange(first, last + 1)
    nodes: dict[int, _Absorption] = {}
    channels = []
    for start in range(0, len(centres), _CHANNELS_PER_PASS):
        batch = centres[start : start + _CHANNELS_PER_PASS]
        channels += _train_channels(backend, spectroscopy, batch, scenes, nodes)
        advance(len(batch))

    absorbers = [*spectroscopy.lines, *spectroscopy.heavy]
    if spectroscopy.continuum:
        absorbers.append(spectroscopy.continuum.title)
    return _as_dataset(centres, channels, nodes).assign_attrs(
        title="gpuret fast gas model: weighted monochromatic nodes",
        gpuret_gas_table_version=FORMAT_VERSION,
        gpuret_version=__version__,
        absorbers=", ".join(absorbers),
        spoiled_ranges=json.dumps(spoiled_by_lack(_coverage(spectroscopy))),
        sources=spectroscopy.sources,
        comment=comment,
    )
