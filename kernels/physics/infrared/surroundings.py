"""What the ground sees of the gases around a cloud: enough for the clear sky, and for a black cloud."""

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import ZERO
from ...maths.records import SparseRows
from ...runtime.core import Output, Plan, formula, kernel
from ..cloud.records import Zone
from ..optics.planck import planck
from .records import AirRow, Gap, Surrounding


def _plan_cloud_surroundings(paths: Array, bands: SparseRows) -> Plan:
    band_count = len(bands.start) - 1
    surroundings = Output((len(paths), band_count, Surrounding.width))
    return Plan(items=len(paths) * band_count, outputs={"surroundings": surroundings})


@kernel(_plan_cloud_surroundings)
def cloud_surroundings(
    item: int, scratch: Array, paths: Array, bands: SparseRows, surroundings: OutArray
) -> None:
    """Sum the gaps' emission along the view, each dimmed by the gaps below it.

    The gas inside the sheets is left out. A work item is one band of one sample.

    Args:
        paths: (sample, AirRow, a Gap for each gap, node), those of an Atmosphere.
        bands: the nodes' weights, as a sparse matrix (band, node).

    Outputs:
        surroundings: (sample, band, Surrounding), with radiances in mW m-2 sr-1 cm.
    """
    sample, band = divmod(item, surroundings.shape[1])
    gaps = paths[sample, AirRow.value]
    gap_count = len(gaps) // Gap.width
    main_sheet = min(Zone.main, gap_count - 2)  # a uniform cloud has only one sheet
    clear = ZERO
    below_emission = ZERO
    below_transmittance = ZERO
    for entry in range(bands.start[band], bands.start[band + 1]):
        node = bands.column[entry]
        weighted_transmittance = bands.weight[entry]  # from the ground to the gap, times the node's weight
        for gap in range(gap_count):
            reaching_ground = weighted_transmittance * gaps[Gap.width * gap + Gap.view_emission, node]
            clear += reaching_ground
            weighted_transmittance *= gaps[Gap.width * gap + Gap.view_transmittance, node]
            below_emission += reaching_ground if gap <= main_sheet else ZERO
            below_transmittance += weighted_transmittance if gap == main_sheet else ZERO
    surroundings[sample, band, Surrounding.clear] = clear
    surroundings[sample, band, Surrounding.below_emission] = below_emission
    surroundings[sample, band, Surrounding.below_transmittance] = below_transmittance


@formula
def clear_and_black(surrounding: Array, wavenumber: Real, cloud_temperature: Real) -> tuple[Real, Real]:
    """Return one band's radiance under a clear sky, and that under a black cloud in the main sheet.

    `surrounding` is (Surrounding,), the wavenumber is in cm-1, and the temperature in K.
    """
    from_cloud = surrounding[Surrounding.below_transmittance] * planck(wavenumber, cloud_temperature)
    return surrounding[Surrounding.clear], surrounding[Surrounding.below_emission] + from_cloud
