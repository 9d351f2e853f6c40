"""Mie efficiencies and asymmetry."""

from ...kernels.arrays import Array
from .mie import mie_spheres


def mie_efficiencies(index: Array, size: Array, largest_size: float) -> tuple[Array, Array]:
    return mie_spheres(index, size, largest_size, 2)
