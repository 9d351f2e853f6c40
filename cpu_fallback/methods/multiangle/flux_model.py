"""The radiance below a uniform layer of droplets, from the twin of the general infrared model."""

import numpy as np

from ....kernels.arrays import EVERY_ROW, Array
from ....kernels.physics.cloud.records import Sheet
from ....kernels.physics.gas.records import GasPath
from ....kernels.physics.infrared.records import Atmosphere, Form, Gap, ParticleOptics, State, View
from ...physics.infrared.radiance import cloud_radiance

# The general model has a Gap below the cloud, and a second above it. These are their rows in a GasPath.
_PATH_OF_GAP = {
    Gap.view_emission: GasPath.below_emission,
    Gap.view_transmittance: GasPath.below_transmittance,
    Gap.rising_emission: GasPath.rising_emission,
    Gap.slant_transmittance: GasPath.rising_transmittance,
    Gap.inside_depth: GasPath.cloud_gas_depth,
    Gap.width + Gap.view_emission: GasPath.above_view,
    Gap.width + Gap.falling_emission: GasPath.above_slant,
}
_VALUE_AND_BASE_SLOPE = 2  # the rows of an Atmosphere whose state has no adjustments


def droplet_radiance(
    wavenumber: Array,
    liquid: ParticleOptics,
    paths: Array,
    cosine: Array,
    summary: Array,
    view: Array,
    state: Array,
    progress: Array,
) -> Array:
    """Return the radiance (sample, angle, node) at the ground. Each angle becomes a sample of its own."""
    samples, angles = cosine.shape
    row_progress = np.repeat(progress, angles, axis=0)
    row_view = np.repeat(view, angles, axis=0)
    row_view[:, View.cosine] = cosine.ravel()
    # The gases have been warmed already, so the state loses its adjustment.
    row_state = np.zeros((samples * angles, State.width + Form.width))
    row_state[:, : State.width] = np.repeat(state[:, : State.width], angles, axis=0)
    row_summary = np.repeat(summary[:, :_VALUE_AND_BASE_SLOPE], angles, axis=0)

    gaps = np.zeros((samples * angles, _VALUE_AND_BASE_SLOPE, 2 * Gap.width, len(wavenumber)))
    for gap_row, path_row in _PATH_OF_GAP.items():
        gaps[:, 0, gap_row] = paths[:, path_row]
    atmosphere = Atmosphere(gaps, row_summary, row_state)
    one_liquid_sheet = np.zeros((1, 1, Sheet.width))
    one_liquid_sheet[..., Sheet.share] = 1

    ice = liquid  # The cloud has none, so any optics will do.
    traces_air = False
    with_jacobian, _ = cloud_radiance(
        wavenumber,
        liquid,
        ice,
        atmosphere,
        row_view,
        one_liquid_sheet,
        row_state,
        row_progress,
        EVERY_ROW,
        traces_air,
    )
    return with_jacobian[:, 0].reshape(samples, angles, -1)
