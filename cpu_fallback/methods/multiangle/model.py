"""A scan's radiances by Eqs. 3 and 4 of Rathke et al. 2002, and what scattering adds to them.

Radiances are in mW m-2 sr-1 cm, and temperatures in K. `log_depth` is ln(optical depth), and `log_ratio` is
ln(B(T_top) / B(T_base)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ....kernels.arrays import Array
from ....kernels.methods.multiangle.records import (
    HALFWAY_DEPTH,
    POLYNOMIAL_TERMS,
    UNKNOWN,
    MultiangleResult,
    MultiangleRules,
    PerWindow,
    Sighting,
)
from ....numerics.planck import blackbody, brightness_temperature

COLDEST_BACKGROUND = 50  # K. A fitted background that is no warmer than this counts as dark.
_LEAST_RADIANCE = 1e-6  # that has a brightness temperature
_DIFFERENCE_STEP = 1e-6


def jacobian(function: Callable[[Array], Array], unknowns: Array) -> Array:
    """Return the function's derivatives (result, unknown), by central differences."""
    steps = _DIFFERENCE_STEP * np.eye(len(unknowns))
    differences = [function(unknowns + step) - function(unknowns - step) for step in steps]
    return np.column_stack(differences) / (2 * _DIFFERENCE_STEP)


def unexplained_part(column: Array, others: Array) -> Array:
    """Return what is left of a Jacobian's column (view,) once the `others` (view, unknown) are fitted."""
    return column - others @ np.linalg.lstsq(others, column)[0]


def per_window(results: Array) -> Array:
    """Return the part (PerWindow, window) of one scan's results. Writing to it changes those."""
    return results[MultiangleResult.width :].reshape(PerWindow.width, -1)


class ScatteringEffects(NamedTuple):
    """The values (view,) of the three polynomials of a `Scattering`."""

    lengthening: Array
    reflectance: Array
    brightening: Array


class Layer(NamedTuple):
    """What a cloud of one optical depth does along each view. Each is (view,)."""

    emissivity: Array  # the radiance per unit of the Planck function at the base
    transmittance: Array
    surroundings: Array  # the radiance that it transmits from the sky and reflects from the ground


def _radiance(layer: Layer, cloud_radiance: float, background_excess: float) -> Array:
    """Return Eq. 3, in which a fitted background exceeds the assumed one by `background_excess`."""
    return cloud_radiance * layer.emissivity + background_excess * layer.transmittance + layer.surroundings


class Window:
    """One window of one scan, with only the views that are there. Its arrays are a `Sighting`'s columns."""

    def __init__(self, wavenumber: float, sightings: Array, rules: MultiangleRules) -> None:
        """Take a wavenumber in cm-1, and the window's part (Sighting, view) of a cleaned scan."""
        present = sightings[:, sightings[Sighting.weight] > 0]
        self.wavenumber = np.array([wavenumber])
        self.rules = rules
        self.views = present.shape[1]
        self.radiance = present[Sighting.radiance]
        self.background = present[Sighting.background]
        self.inverse_noise = np.sqrt(present[Sighting.weight])
        self.secant = present[Sighting.secant]
        self.gas_below = present[Sighting.gas_below]
        self.ground = present[Sighting.ground]
        self.terms = present[Sighting.scattering :]
        self.has_gas = self.gas_below > UNKNOWN
        self.has_ground = self.ground >= 0

    def planck(self, temperature: float) -> float:
        """Return the Planck function B."""
        radiance, _ = blackbody(self.wavenumber, np.array(temperature))
        return radiance[0]

    def planck_slope(self, temperature: float) -> float:
        """Return dB/dT."""
        _, slope = blackbody(self.wavenumber, np.array(temperature))
        return slope[0]

    def brightness_temperature(self, radiance: float) -> float:
        """Invert the Planck function. Next to no radiance gives NaN."""
        usable = radiance if radiance > _LEAST_RADIANCE else np.nan
        return brightness_temperature(self.wavenumber, np.array([usable]))[0]

    def log_planck_ratio(self, base_temperature: float) -> float:
        """Return the `log_ratio` of Eq. 4."""
        top_temperature = base_temperature + self.rules.cloud_warming
        return np.log(self.planck(top_temperature) / self.planck(base_temperature))

    def scattering(self, log_depth: float, terms: Array) -> ScatteringEffects:
        """Evaluate the polynomials whose coefficients are `terms` (Scattering, view)."""
        variable = 1 / (1 + HALFWAY_DEPTH / np.exp(log_depth))
        powers = variable ** np.arange(POLYNOMIAL_TERMS)
        lengthening, reflectance, brightening = powers @ terms.reshape(3, POLYNOMIAL_TERMS, self.views)
        return ScatteringEffects(lengthening=lengthening, reflectance=reflectance, brightening=brightening)

    def layer(self, log_depth: float, log_ratio: float, terms: Array | None = None) -> Layer:
        """Return the cloud's layer, which scatters by the window's own terms unless others are given."""
        effects = self.scattering(log_depth, self.terms if terms is None else terms)
        path = np.exp(log_depth) * self.secant * (1 + effects.lengthening)
        transmittance = np.exp(-path)
        # An unknown ground is as warm as the cloud, and a fixed background is evenly bright.
        reflectance = effects.reflectance * self.has_ground
        brightening = effects.brightening * self.has_gas
        return Layer(
            emissivity=path * exprel(log_ratio - path) - reflectance,  # Eq. 4, or Eq. 3 for a log_ratio of 0
            transmittance=transmittance,
            surroundings=self.background * (transmittance + brightening) + reflectance * self.ground,
        )

    def residuals(
        self, log_depth: float, log_ratio: float, cloud_radiance: float, background_excess: float = 0
    ) -> Array:
        """Return the modelled less the measured radiances (view,), in standard deviations."""
        modelled = _radiance(self.layer(log_depth, log_ratio), cloud_radiance, background_excess)
        return self.inverse_noise * (modelled - self.radiance)
