"""Radiometric calibration of an interferometer: Rathke et al. 2002, Eqs. 1 and 2."""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Array
from ...numerics.planck import blackbody


def calibrate(
    wavenumber: ArrayLike,
    sky: ArrayLike,
    warm: ArrayLike,
    ambient: ArrayLike,
    warm_temperature: ArrayLike,
    ambient_temperature: ArrayLike,
    warm_emissivity: ArrayLike = 1.0,
) -> Array:
    """Radiance in mW m-2 sr-1 cm from complex spectra (..., wavenumber) of the sky and two blackbodies.

    wavenumber is in cm-1, and the temperatures (...) in K. What the warm blackbody does not emit it
    reflects from surroundings at the ambient temperature; its emissivity may vary with wavenumber.
    """
    hot, cold = (
        blackbody(np.asarray(wavenumber, float), np.asarray(own, float))[0]
        for own in (warm_temperature, ambient_temperature)
    )
    ratio = np.subtract(sky, ambient) / np.subtract(warm, ambient)
    return ratio.real * np.asarray(warm_emissivity) * (hot - cold) + cold
