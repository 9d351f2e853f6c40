"""A scan's radiances by Eqs. 3 and 4, and what scattering adds to them. All of it is in float64.

The paper's Eq. 3 is L = B(T_bkg) t + B(T_cld) (1 - t), with the transmittance t = exp(-delta / mu). We write

    L = surroundings + background_excess * transmittance + B(T_cld) * emissivity.

Without scattering, `surroundings` is t times the assumed background, and `background_excess` is 0 unless the
background is fitted. So for a given optical depth delta, L is linear in the two radiances of an `Emission`.
"""

import math
from typing import NamedTuple

from ...arrays import Array
from ...constants import FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT
from ...fields import Fields
from ...runtime.core import formula
from .records import HALFWAY_DEPTH, POLYNOMIAL_TERMS, UNKNOWN, MultiangleRules, Scattering, Sighting

COLDEST_BACKGROUND = 50.0  # K. A fitted background that is no warmer than this counts as dark.
_LEAST_RADIANCE = 1e-6  # mW m-2 sr-1 cm, that has a brightness temperature
_LEAST_EXPONENT = 1e-5  # in size, for Eq. 4, which is 0 / 0 where its exponent is 0


class ViewModel(Fields):
    """The rows of a scratch array (ViewModel, view) that holds one window's model at one optical depth."""

    transmittance: int
    d_transmittance_d_log_depth: int
    emissivity: int  # the radiance per unit of the Planck function at the cloud's base
    d_emissivity_d_log_depth: int
    surroundings: int  # the radiance that the cloud transmits from the sky and reflects from the ground
    d_surroundings_d_log_depth: int


class Emission(NamedTuple):
    """The two radiances in which the model is linear, in mW m-2 sr-1 cm."""

    cloud: float  # the Planck function at the cloud's temperature
    background_excess: float  # by which a fitted background exceeds the assumed one


@formula
def precise_planck_and_slope(wavenumber: float, temperature: float) -> tuple[float, float]:
    """Return B and dB/dT as `planck_and_slope` does, but in float64, which the ill-posed fit needs."""
    energy = SECOND_RADIATION_CONSTANT * wavenumber / temperature
    occupation = 1.0 / (math.exp(energy) - 1.0)
    radiance = FIRST_RADIATION_CONSTANT * wavenumber * wavenumber * wavenumber * occupation
    return radiance, radiance * (1.0 + occupation) * energy / temperature


@formula
def precise_planck(wavenumber: float, temperature: float) -> float:
    """Return the radiance B of a black body, in float64."""
    radiance, _ = precise_planck_and_slope(wavenumber, temperature)
    return radiance


@formula
def precise_inverse_planck(wavenumber: float, radiance: float) -> float:
    """Return the brightness temperature in float64, or NaN for next to no radiance."""
    if not radiance > _LEAST_RADIANCE:
        return math.nan
    inverse_occupation = FIRST_RADIATION_CONSTANT * wavenumber * wavenumber * wavenumber / radiance
    return SECOND_RADIATION_CONSTANT * wavenumber / math.log(1.0 + inverse_occupation)


@formula
def log_planck_ratio(wavenumber: float, base_temperature: float, rules: MultiangleRules) -> float:
    """Return ln(B(T_top) / B(T_base)) of Eq. 4, which is 0 for an isothermal cloud."""
    if rules.cloud_warming == 0.0:
        return 0.0
    at_top = precise_planck(wavenumber, base_temperature + rules.cloud_warming)
    at_base = precise_planck(wavenumber, base_temperature)
    return math.log(at_top / at_base)


@formula
def gradient_emissivity(path: float, log_ratio: float) -> tuple[float, float]:
    """Return the emission of Eq. 4 per unit of B(T_base), and its derivative in the optical path.

    With p = delta / mu and r = ln(B(T_top) / B(T_base)), a Planck function that is exponential in optical
    depth emits (1 - exp(r - p)) / (1 - r / p). Our transcription of the paper has 1 / (p r) in place of
    r / p, which does not tend to Eq. 3 for an isothermal cloud.
    """
    exponent = log_ratio - path
    if not abs(exponent) > _LEAST_EXPONENT:
        exponent = _LEAST_EXPONENT
    mean_exponential = math.expm1(exponent) / exponent
    emissivity = path * mean_exponential
    d_emissivity_d_path = (
        mean_exponential - path * (1.0 + exponent * mean_exponential - mean_exponential) / exponent
    )
    return emissivity, d_emissivity_d_path


@formula
def scattering_effect(terms: Array, effect: int, optical_depth: float) -> tuple[float, float]:
    """Evaluate one polynomial of `terms` (Scattering,), and its derivative in ln(optical depth).

    `effect` names the polynomial, as `Scattering.reflectance` does.
    """
    variable = optical_depth / (optical_depth + HALFWAY_DEPTH)
    value = 0.0
    d_value_d_variable = 0.0
    for power in range(POLYNOMIAL_TERMS - 1, -1, -1):  # Horner's scheme
        d_value_d_variable = d_value_d_variable * variable + value
        value = value * variable + terms[effect + power]
    return value, d_value_d_variable * variable * (1.0 - variable)


@formula
def fill_view_model(
    sighting: Array, terms: Array, optical_depth: float, log_ratio: float, view_model: Array
) -> None:
    """Fill in a `ViewModel` for a `Sighting`, and for a cloud whose `Scattering` has these terms.

    `log_ratio` is from `log_planck_ratio`.
    """
    lengthening, d_lengthening_d_log_depth = scattering_effect(terms, Scattering.lengthening, optical_depth)
    straight_path = optical_depth * sighting[Sighting.secant]  # delta / mu
    path = straight_path * (1.0 + lengthening)
    d_path_d_log_depth = straight_path * (1.0 + lengthening + d_lengthening_d_log_depth)

    # Eq. 3, or Eq. 4 for a cloud that is not isothermal.
    transmittance = math.exp(-path)
    d_transmittance_d_log_depth = -d_path_d_log_depth * transmittance
    emissivity = 1.0 - transmittance
    d_emissivity_d_log_depth = d_path_d_log_depth * transmittance
    if log_ratio != 0.0:
        emissivity, d_emissivity_d_path = gradient_emissivity(path, log_ratio)
        d_emissivity_d_log_depth = d_path_d_log_depth * d_emissivity_d_path
    background = sighting[Sighting.background]
    surroundings = background * transmittance
    d_surroundings_d_log_depth = background * d_transmittance_d_log_depth

    # A profile's sky brightens toward the horizon. A fixed background is evenly bright.
    if sighting[Sighting.gas_below] > UNKNOWN:
        brightening, d_brightening_d_log_depth = scattering_effect(
            terms, Scattering.brightening, optical_depth
        )
        surroundings += background * brightening
        d_surroundings_d_log_depth += background * d_brightening_d_log_depth

    # What the cloud reflects it does not emit. For ground as warm as the cloud, the two cancel.
    ground = sighting[Sighting.ground]
    if ground >= 0.0:
        reflectance, d_reflectance_d_log_depth = scattering_effect(
            terms, Scattering.reflectance, optical_depth
        )
        emissivity -= reflectance
        d_emissivity_d_log_depth -= d_reflectance_d_log_depth
        surroundings += ground * reflectance
        d_surroundings_d_log_depth += ground * d_reflectance_d_log_depth

    view_model[ViewModel.transmittance] = transmittance
    view_model[ViewModel.d_transmittance_d_log_depth] = d_transmittance_d_log_depth
    view_model[ViewModel.emissivity] = emissivity
    view_model[ViewModel.d_emissivity_d_log_depth] = d_emissivity_d_log_depth
    view_model[ViewModel.surroundings] = surroundings
    view_model[ViewModel.d_surroundings_d_log_depth] = d_surroundings_d_log_depth


@formula
def fill_model(sightings: Array, optical_depth: float, log_ratio: float, model: Array) -> None:
    """Fill in the model (ViewModel, view) for one window's sightings (Sighting, view)."""
    for view in range(sightings.shape[1]):
        sighting = sightings[:, view]
        fill_view_model(sighting, sighting[Sighting.scattering :], optical_depth, log_ratio, model[:, view])


@formula
def modelled_radiance(view_model: Array, emission: Emission) -> float:
    """Return a view's radiance at the cloud's base: Eq. 3, in the form at the top of this module."""
    return (
        view_model[ViewModel.surroundings]
        + emission.background_excess * view_model[ViewModel.transmittance]
        + emission.cloud * view_model[ViewModel.emissivity]
    )


@formula
def radiance_slope(view_model: Array, emission: Emission) -> float:
    """Return the derivative of `modelled_radiance` in ln(optical depth)."""
    return (
        view_model[ViewModel.d_surroundings_d_log_depth]
        + emission.background_excess * view_model[ViewModel.d_transmittance_d_log_depth]
        + emission.cloud * view_model[ViewModel.d_emissivity_d_log_depth]
    )
