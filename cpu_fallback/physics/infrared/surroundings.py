"""What the ground sees of the gases around a cloud."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import SparseRows
from ....kernels.physics.cloud.records import Zone
from ....kernels.physics.infrared.records import Gap
from ....numerics.planck import blackbody
from .radiance import sum_nodes


def cloud_surroundings(paths: Array, bands: SparseRows) -> Array:
    """(sample, band, Surrounding)."""
    emission, through = (
        paths[:, 0, term :: Gap.width] for term in (Gap.view_emission, Gap.view_transmittance)
    )
    seen, main = np.cumprod(through, axis=1), min(Zone.main, emission.shape[1] - 2)
    reaching = np.cumsum(np.hstack([emission[:, :1], emission[:, 1:] * seen[:, :-1]]), axis=1)
    return sum_nodes(np.stack([reaching[:, -1], reaching[:, main], seen[:, main]], axis=1), bands).swapaxes(
        1, 2
    )


def clear_and_black(wavenumber: Array, around: Array, kelvin: Array) -> tuple[Array, Array]:
    clear, below, seen = np.moveaxis(around, 2, 0)
    return clear, below + seen * blackbody(wavenumber, kelvin)[0]
