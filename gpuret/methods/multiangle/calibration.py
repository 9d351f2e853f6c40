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
    """Return the sky's radiance in mW m-2 sr-1 cm, from complex spectra of the sky and two blackbodies.

    The spectra are (..., wavenumber). The wavenumber is in cm-1, and the temperatures (...) are in K. What
    the warm blackbody does not emit, it reflects from surroundings at the ambient temperature. Its
    emissivity may vary with wavenumber.
    """
    wavenumber = np.asarray(wavenumber, float)
    warm_planck, _ = blackbody(wavenumber, np.asarray(warm_temperature, float))
    ambient_planck, _ = blackbody(wavenumber, np.asarray(ambient_temperature, float))
    # Eq. 1 is L_sky = Re(ratio) (L_warm - B_amb) + B_amb.
    # By Eq. 2, L_warm - B_amb = emissivity (B_warm - B_amb).
    ratio = np.subtract(sky, ambient) / np.subtract(warm, ambient)
    return ratio.real * np.asarray(warm_emissivity) * (warm_planck - ambient_planck) + ambient_planck
