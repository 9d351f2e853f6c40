"""The microwave absorption of the air, in the form of the infrared model's table."""

import numpy as np

from ..compute.backends import NumpyBackend
from ..kernels.arrays import Array
from ..kernels.constants import BOLTZMANN
from ..kernels.physics.gas.records import AMOUNT_UNIT, PRESSURES, TEMPERATURES, Absorber, GasNodes, TraceGas
from ..kernels.physics.microwave.gas import microwave_absorption
from ..kernels.physics.microwave.lines import OXYGEN_LINES, VAPOUR_LINES
from ..kernels.physics.microwave.records import GIGAHERTZ_CENTIMETRE
from ..kernels.runtime.core import LANES
from .table import chord_correction, in_blocks

_FRACTIONS = np.array([0, 0.006, 0.022])  # of water vapour, through which a parabola is laid


def microwave_nodes(frequency: Array) -> GasNodes:
    """At frequency (channel,) in GHz, padded with the last. Its trace gases' factors must be 1."""
    padded, backend = np.pad(frequency, (0, -len(frequency) % LANES), mode="edge"), NumpyBackend()
    fraction, pressure, kelvin = np.meshgrid(_FRACTIONS, PRESSURES, TEMPERATURES, indexing="ij")
    air = np.stack([own.reshape(len(_FRACTIONS), -1) for own in (kelvin, pressure, fraction)], axis=1)
    per_metre = backend.run(microwave_absorption, padded, air, VAPOUR_LINES, OXYGEN_LINES).sum(axis=2)
    per_amount = per_metre * (1e4 * BOLTZMANN * AMOUNT_UNIT * air[:, :1] / air[:, 1:2])
    terms = np.tensordot(np.linalg.inv(np.vander(_FRACTIONS, increasing=True)), per_amount, 1)
    table = np.zeros((len(PRESSURES), len(TEMPERATURES), Absorber.width, len(padded)))
    table[:, :, [Absorber.air, Absorber.h2o, Absorber.h2o_self]] = np.moveaxis(terms, 2, 0).reshape(
        *table.shape[:2], 3, -1
    )
    table = np.einsum(
        "ip,jt,ptan->ijan", *map(chord_correction, (PRESSURES, TEMPERATURES)), table, optimize=True
    )
    return GasNodes(
        (padded / GIGAHERTZ_CENTIMETRE).astype(np.float32),
        in_blocks(table),
        np.full((TraceGas.width, len(padded)), 1 / TraceGas.width, np.float32),
    )
