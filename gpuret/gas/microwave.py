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

# The absorption per amount of air is taken as a parabola in the mole fraction of water vapour. It passes
# through these three fractions, and its terms of order 0, 1 and 2 belong to these three absorbers.
_VAPOUR_FRACTIONS = np.array([0, 0.006, 0.022])
_ABSORBER_OF_ORDER = [Absorber.air, Absorber.h2o, Absorber.h2o_self]
_SQUARE_CENTIMETRES_PER_SQUARE_METRE = 1e4


def _absorption_per_amount(frequency: Array) -> Array:
    """Return the optical depth of one AMOUNT_UNIT of moist air, (vapour fraction, frequency, grid point).

    The grid points are all the table's temperatures at each of its pressures in turn.
    """
    grids = np.meshgrid(_VAPOUR_FRACTIONS, PRESSURES, TEMPERATURES, indexing="ij")
    fraction, pressure, temperature = (grid.reshape(len(_VAPOUR_FRACTIONS), -1) for grid in grids)
    backend = NumpyBackend()
    per_metre_of_each_gas = backend.run(
        microwave_absorption,
        frequency=frequency,
        air=np.stack([temperature, pressure, fraction], axis=1),
        vapour_lines=VAPOUR_LINES,
        oxygen_lines=OXYGEN_LINES,
    )
    per_metre = backend.fetch(per_metre_of_each_gas).sum(axis=2)
    # The air holds p / (k T) molecules in a cubic metre.
    metres_per_amount = (
        _SQUARE_CENTIMETRES_PER_SQUARE_METRE * BOLTZMANN * AMOUNT_UNIT * temperature / pressure
    )
    return per_metre * metres_per_amount[:, None]


def microwave_nodes(frequency: Array) -> GasNodes:
    """Tabulate the absorption at frequencies (channel,) in GHz, with a node for each channel.

    The last node is repeated to fill a block. The table has no trace gases, so their factors must be 1.
    """
    node_frequency = np.pad(frequency, (0, -len(frequency) % LANES), mode="edge")
    nodes = len(node_frequency)
    to_coefficients = np.linalg.inv(np.vander(_VAPOUR_FRACTIONS, increasing=True))
    coefficients = np.tensordot(to_coefficients, _absorption_per_amount(node_frequency), 1)

    table = np.zeros((len(PRESSURES), len(TEMPERATURES), Absorber.width, nodes))
    by_grid_point = np.moveaxis(coefficients, 2, 0)  # (grid point, order, node)
    table[:, :, _ABSORBER_OF_ORDER] = by_grid_point.reshape(len(PRESSURES), len(TEMPERATURES), -1, nodes)
    table = np.einsum(
        "ip,jt,ptan->ijan", chord_correction(PRESSURES), chord_correction(TEMPERATURES), table, optimize=True
    )
    wavenumber = (node_frequency / GIGAHERTZ_CENTIMETRE).astype(np.float32)
    trace_gas_shares = np.full((TraceGas.width, nodes), 1 / TraceGas.width, np.float32)
    return GasNodes(wavenumber, in_blocks(table), trace_gas_shares)
