"""What the ground sees of the gases around a cloud."""

import math

from ...arrays import Array, Real
from ...maths.arithmetic import ZERO
from ...maths.records import SparseRows
from ...runtime.core import Output, Plan, formula, kernel
from ..cloud.records import Zone
from ..optics.planck import planck
from .records import Gap, Surrounding


def _plan_surroundings(paths: Array, bands: SparseRows) -> Plan:
    shape = len(paths), len(bands.start) - 1
    return Plan(math.prod(shape), (Output((*shape, Surrounding.width)),))


@kernel(_plan_surroundings)
def cloud_surroundings(item: int, scratch: Array, paths: Array, bands: SparseRows, around: Array) -> None:
    """An Atmosphere's paths -> (sample, band, Surrounding). The gas within a sheet is left out."""
    sample, band = divmod(item, around.shape[1])
    own, gaps = paths[sample, 0], paths.shape[2] // Gap.width
    clear, below, below_seen = ZERO, ZERO, ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        node, seen = bands.column[entry], bands.weight[entry]
        for gap in range(gaps):
            emitted = seen * own[Gap.width * gap + Gap.view_emission, node]
            clear, seen = clear + emitted, seen * own[Gap.width * gap + Gap.view_transmittance, node]
            below += emitted if gap <= min(Zone.main, gaps - 2) else ZERO
            below_seen += seen if gap == min(Zone.main, gaps - 2) else ZERO
    around[sample, band, Surrounding.clear], around[sample, band, Surrounding.below_emission] = clear, below
    around[sample, band, Surrounding.below_transmittance] = below_seen


@formula
def clear_and_black(around: Array, wavenumber: Real, kelvin: Real) -> tuple[Real, Real]:
    cloud = around[Surrounding.below_transmittance] * planck(wavenumber, kelvin)
    return around[Surrounding.clear], around[Surrounding.below_emission] + cloud
