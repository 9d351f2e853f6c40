"""What the ground sees of the gases around a cloud: enough for the clear sky, and for a black cloud."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import SparseRows
from ....kernels.physics.cloud.records import Zone
from ....kernels.physics.infrared.records import AirRow, Gap, Surrounding
from ....numerics.planck import blackbody
from .bands import sum_nodes


def cloud_surroundings(paths: Array, bands: SparseRows) -> Array:
    """Return the surroundings (sample, band, Surrounding), from an Atmosphere's `paths`."""
    # All of these are (sample, gap, node).
    emission = paths[:, AirRow.value, Gap.view_emission :: Gap.width]
    transmittance = paths[:, AirRow.value, Gap.view_transmittance :: Gap.width]
    transmittance_from_top = np.cumprod(transmittance, axis=1)
    reaching_ground = np.hstack([emission[:, :1], emission[:, 1:] * transmittance_from_top[:, :-1]])
    emission_up_to_top = np.cumsum(reaching_ground, axis=1)

    main_sheet = min(Zone.main, emission.shape[1] - 2)
    at_nodes = np.empty((len(paths), Surrounding.width, paths.shape[3]))
    at_nodes[:, Surrounding.clear] = emission_up_to_top[:, -1]
    at_nodes[:, Surrounding.below_emission] = emission_up_to_top[:, main_sheet]
    at_nodes[:, Surrounding.below_transmittance] = transmittance_from_top[:, main_sheet]
    return sum_nodes(at_nodes, bands).swapaxes(1, 2)


def clear_and_black(wavenumber: Array, surroundings: Array, cloud_temperature: Array) -> tuple[Array, Array]:
    """Return the radiances (sample, band) under a clear sky, and under a black cloud in the main sheet.

    The wavenumber is (band,) in cm-1, the surroundings (sample, band, Surrounding), and the temperature
    (sample,) in K.
    """
    cloud_planck, _ = blackbody(wavenumber, cloud_temperature)
    from_cloud = surroundings[..., Surrounding.below_transmittance] * cloud_planck
    return surroundings[..., Surrounding.clear], surroundings[..., Surrounding.below_emission] + from_cloud
