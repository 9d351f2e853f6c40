"""Ice crystals, as a correction to Mie spheres of the same ratio of volume to area.

Three properties are corrected, each by its own factor: the absorption, the scattering times (1 - asymmetry),
and 1 - asymmetry. The logarithm of each factor is a quadratic in three variables, which are made from the
size parameter and the refractive index.

`tests/support/habits.py` fits the quadratics to the habits of Baum et al. 2014, Fu et al. 1998 and Yang et
al. 2005. It gives their mean, and two modes that hold most of what tells those habits apart. A habit is then
a place along the two modes, in units of one standard deviation among the fitted habits.
"""

from itertools import combinations_with_replacement

import numpy as np

from ..kernels.arrays import Array

# The quadratics (mean or mode, corrected property, term). Each three rows are the three properties: of the
# mean first, and then of each mode. The terms are those of `shape_terms`.
# fmt: off
COEFFICIENTS = np.reshape([
    [0.388, -1.382, -0.762, -0.014, 1.033, 0.191, 0.4, 0.604, -0.411, -0.101],
    [-0.017, 0.286, -1.296, -0.54, -0.528, 2.003, -1.119, 0.073, 1.17, 0.072],
    [-0.416, 0.295, 1.894, -1.24, -0.699, 2.083, -1.296, -3.191, 1.914, 0.778],
    [0.029, 0.052, 0.317, -0.128, -0.325, 0.331, 0.072, -0.437, 0.053, 0.081],
    [0.004, 0.346, 0.112, -0.455, 0.588, -0.978, -1.738, -0.194, 2.191, 0.433],
    [-0.307, 0.586, 0.146, 0.28, -0.229, 0.256, -1.553, -0.415, 0.988, 0.35],
    [0.051, -0.246, 0.004, -0.108, 0.384, -0.626, 0.454, 0.471, -0.251, -0.082],
    [-0.402, 1.243, -0.482, 0.25, -0.047, -1.009, -1.5, 0.407, 2.289, -0.514],
    [-0.152, 1.139, -1.418, 0.812, 0.006, -0.701, -1.95, 1.503, 0.832, 0.138],
], (3, 3, -1))
# fmt: on
COLUMNS = (0.74, 0.67)  # the place of Fu's hexagonal columns along the modes

# What the modes miss of a habit, as relative errors of one standard deviation.
FAR_INFRARED = 700.0  # cm-1, the wavenumber at which the far infrared ends
SPECTRAL_ERRORS = (0.05, 0.02)  # of the emission, below and above that wavenumber
UNEXPLAINED = (0.04, 0.3)  # of the optical depth and the radius, where it looks like a change in those

# The values of k x and of |m - 1| x at which their variables have risen to one half.
_HALFWAY_ABSORPTION = 0.5
_HALFWAY_PHASE_DELAY = 2


def shape_terms(wavelength: Array, refractive_index: Array, radius: Array) -> Array:
    """Return the ten terms (wavelength, radius, term) of a quadratic in the three variables.

    With the size parameter x and the refractive index m = n + i k, the variables grow with the absorption
    k x, the phase delay |m - 1| x, and the contrast |m - 1|. Each levels off at 1, so that sizes and indices
    beyond the fit stay tame. Wavelengths and effective radii are in um, and the index is (wavelength, 2).
    """
    real = refractive_index[:, :1]
    imaginary = refractive_index[:, 1:]
    size_parameter = 2 * np.pi * radius / wavelength[:, None]
    contrast = np.hypot(real - 1, imaginary)
    absorption = size_parameter * imaginary
    phase_delay = size_parameter * contrast
    constant = np.ones_like(size_parameter)
    variables = (
        constant,
        absorption / (absorption + _HALFWAY_ABSORPTION),
        phase_delay / (phase_delay + _HALFWAY_PHASE_DELAY),
        np.minimum(contrast, 1) * constant,
    )
    return np.dstack([first * second for first, second in combinations_with_replacement(variables, 2)])


def crystal_properties(
    spheres: Array, terms: Array, habit: tuple[float, float], coefficients: Array = COEFFICIENTS
) -> Array:
    """Return the crystals' extinction efficiency, albedo and asymmetry, stacked as (3, wavelength, radius).

    Args:
        spheres: (3, wavelength, radius), the same three properties of ice spheres.
        terms: (wavelength, radius, term), from `shape_terms`.
        habit: the place along the two modes.
        coefficients: (mean or mode, corrected property, term).
    """
    sphere_extinction, sphere_albedo, sphere_asymmetry = spheres
    weights = np.array([1, *habit])  # of the mean and of each mode
    log_factors = np.einsum("m,mpt,wrt->pwr", weights, coefficients, terms)
    absorption_factor, transport_factor, coasymmetry_factor = np.exp(log_factors)

    absorption = sphere_extinction * (1 - sphere_albedo) * absorption_factor
    scattering = sphere_extinction * sphere_albedo * transport_factor / coasymmetry_factor
    extinction = scattering + absorption
    asymmetry = np.maximum(1 - (1 - sphere_asymmetry) * coasymmetry_factor, 0)
    return np.array([extinction, scattering / extinction, asymmetry])
