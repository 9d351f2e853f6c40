"""The radiance below a uniform layer of droplets, from the general model."""

import numpy as np

from ....kernels.arrays import EVERY_ROW, Array
from ....kernels.physics.cloud.records import Sheet
from ....kernels.physics.gas.records import GasPath
from ....kernels.physics.infrared.records import Atmosphere, Form, Gap, ParticleOptics, State, View
from ...physics.infrared.radiance import cloud_radiance

_TERMS = {
    Gap.view_emission: GasPath.below_emission,
    Gap.view_transmittance: GasPath.below_transmittance,
    Gap.rising_emission: GasPath.rising_emission,
    Gap.slant_transmittance: GasPath.rising_transmittance,
    Gap.inside_depth: GasPath.cloud_gas_depth,
    Gap.width + Gap.view_emission: GasPath.above_view,
    Gap.width + Gap.falling_emission: GasPath.above_slant,
}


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
    """(sample, angle, node)."""
    summary, view, state, progress = (
        np.repeat(own, cosine.shape[1], axis=0) for own in (summary[:, :2], view, state, progress)
    )
    view[:, View.cosine], state = cosine.ravel(), np.pad(state[:, : State.width], ((0, 0), (0, Form.width)))
    gaps = np.zeros((len(paths), 2, 2 * Gap.width, len(wavenumber)))
    gaps[:, 0, list(_TERMS)] = paths[:, list(_TERMS.values())]
    air, sheets = Atmosphere(gaps, summary, state), np.eye(Sheet.width)[None, [Sheet.share]]
    found = cloud_radiance(wavenumber, liquid, liquid, air, view, sheets, state, progress, EVERY_ROW, False)
    return found[0][:, 0].reshape(*cosine.shape, -1)
