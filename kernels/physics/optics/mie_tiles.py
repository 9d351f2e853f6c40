"""Mie efficiencies and phase-function moments, for tiles of spheres of neighbouring sizes.

`mie_series` sums the series, and `mie_moments` finds the moments. Equations are numbered as in Bohren and
Huffman 1983.
"""

import numpy as np

from ...arrays import Array, OutArray
from ...runtime.core import Output, Plan, kernel, tile
from .mie import series_length
from .mie_moments import Block, keep_amplitudes, recurrence_steps, store_moments
from .mie_series import Row, add_order, start_series, store_efficiencies
from .records import Efficiency

_SPHERES_PER_TILE = 32  # on the CPU
# Each shape of scratch array is compiled apart. So it has room for at least so many terms or orders, and one
# compiled shape serves every shorter series.
_USUAL_TERMS = 1000
_USUAL_ORDERS = 400


def _plan_tiles(size_parameter: Array, moment_count: int, scratch_rows: int) -> Plan:
    wavelengths, radii = size_parameter.shape
    outputs = {
        "efficiency": Output((wavelengths, radii, Efficiency.width)),
        "moments": Output((wavelengths, radii, moment_count)),
    }
    scratch = Output((scratch_rows,))
    return Plan(items=wavelengths, outputs=outputs, scratch=scratch, across=radii, lanes=_SPHERES_PER_TILE)


def _plan_mie_efficiencies(size_parameter: Array, largest_size_parameter: float) -> Plan:
    terms = max(series_length(float(largest_size_parameter)), _USUAL_TERMS)
    return _plan_tiles(size_parameter, moment_count=2, scratch_rows=Row.width + 2 * (terms + 1))


@kernel(_plan_mie_efficiencies, np.float64)
def mie_efficiencies(
    item: int,
    scratch: Array,
    refractive_index: Array,
    size_parameter: Array,
    largest_size_parameter: float,
    efficiency: OutArray,
    moments: OutArray,
) -> None:
    """Compute spheres' efficiencies by Eqs. 4.61 and 4.62, and their asymmetry parameters.

    This is a faster `mie_spheres` for two moments. A work item is a tile of spheres at one wavelength. A tile
    takes as long as its largest sphere, so sizes are best given in order. No argument has a unit.

    Args:
        refractive_index: (wavelength, 2), the real part n and the imaginary part k >= 0.
        size_parameter: (wavelength, radius).
        largest_size_parameter: no less than any of those. It sizes the scratch array.

    Outputs:
        efficiency: (wavelength, radius, Efficiency).
        moments: (wavelength, radius, 2), which are 1 and the asymmetry parameter.

    Scratch:
        (row, lane): the `Row`s, and then the logarithmic derivatives.
    """
    wavelength, first, width = tile(item, size_parameter.shape[1], scratch)
    index = complex(refractive_index[wavelength, 0], refractive_index[wavelength, 1])
    terms, smallest_size = start_series(index, size_parameter[wavelength, first : first + width], scratch)
    inverse_index = 1 / index
    for order in range(1, terms + 1):
        add_order(order, index, inverse_index, smallest_size, scratch)

    store_efficiencies(scratch, efficiency[wavelength, first : first + width])
    for lane in range(width):
        asymmetry = 2.0 * scratch[Row.asymmetry_sum, lane] / scratch[Row.scattering_sum, lane]
        moments[wavelength, first + lane, 0] = 1.0
        moments[wavelength, first + lane, 1] = asymmetry


def _plan_mie_spheres(size_parameter: Array, largest_size_parameter: float, moment_count: int) -> Plan:
    orders = max(series_length(float(largest_size_parameter)) + int(moment_count) + 2, _USUAL_ORDERS)
    return _plan_tiles(size_parameter, int(moment_count), scratch_rows=Row.width + 2 * Block.width * orders)


@kernel(_plan_mie_spheres, np.float64)
def mie_spheres(
    item: int,
    scratch: Array,
    refractive_index: Array,
    size_parameter: Array,
    largest_size_parameter: float,
    moment_count: int,
    efficiency: OutArray,
    moments: OutArray,
) -> None:
    """Compute spheres' efficiencies by Eqs. 4.61 and 4.62, and the Legendre moments of their phase functions.

    A work item is a tile of spheres at one wavelength. No argument has a unit.

    Args:
        refractive_index: (wavelength, 2), the real part n and the imaginary part k >= 0.
        size_parameter: (wavelength, radius).
        largest_size_parameter: no less than any of those. It sizes the scratch array.
        moment_count: how many moments are wanted, counting the zeroth.

    Outputs:
        efficiency: (wavelength, radius, Efficiency).
        moments: (wavelength, radius, moment). The zeroth is 1, and the next is the asymmetry parameter.

    Scratch:
        (row, lane): the `Row`s, and then the `Block`s.
    """
    wavelength, first, width = tile(item, size_parameter.shape[1], scratch)
    index = complex(refractive_index[wavelength, 0], refractive_index[wavelength, 1])
    terms, smallest_size = start_series(index, size_parameter[wavelength, first : first + width], scratch)
    inverse_index = 1 / index
    # The recurrence for the moments also reads the orders on both sides of the series, which get zeros.
    for order in range(terms + recurrence_steps(moment_count) + 2):
        is_in_series = 0 < order <= terms
        if is_in_series:
            add_order(order, index, inverse_index, smallest_size, scratch)
        keep_amplitudes(order, is_in_series, scratch)

    store_efficiencies(scratch, efficiency[wavelength, first : first + width])
    store_moments(terms, scratch, moments[wavelength, first : first + width])
