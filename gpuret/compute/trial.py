"""The trial of the CPU's fast compiler, which `probe.py` runs in a child process."""

import numpy as np

from ..kernels.maths.surface import blend_points
from ..kernels.physics.optics.planck import blackbody
from .backends import open_cpu
from .parity import TOLERANCE, difference


def main() -> None:
    """Exit with an error unless a plain kernel and a packed one both agree with their twins."""
    random = np.random.default_rng(0)
    wavenumber = np.linspace(500, 1200, 9)
    temperature = np.array([220.0, 270.0])
    # 19 elements make one whole pack and a part of another.
    values = random.normal(size=(2, 6, 19))
    weights = random.normal(size=(4, 5))
    for kernel, inputs in ((blackbody, (wavenumber, temperature)), (blend_points, (values, weights))):
        if not difference(open_cpu(), kernel, inputs) <= TOLERANCE[kernel.precision]:
            raise SystemExit(f"{kernel.name} differs from its twin")
