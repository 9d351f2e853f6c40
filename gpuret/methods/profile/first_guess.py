"""A sample's first guess: its sounding, else a prior, else a standard atmosphere."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES, completed_profiles, profile_inputs
from ...gas.standard import extend_heights, standard_air
from ...kernels.arrays import Array
from ...kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ...kernels.methods.profile.records import Guess, GuessError
from ...kernels.physics.gas.records import LOWEST_SOUNDING_TOP, STANDARD_PRESSURE, Profile
from ...numerics.air import saturation_pressure
from ...numerics.rows import interpolation_matrix
from ..base import Offer, optional
from ..estimation.prior import SeasonalPrior, season_of
from .modes import (
    HEIGHT_ROUNDING,
    UPPER_LEVELS,
    prior_covariances,
    profile_levels,
    sounding_covariance,
    sounding_scale,
    standard_covariance,
)

_PRESSURE_SCALE_HEIGHT = 7600.0  # m, over which the pressure falls by e, roughly
# Relative errors of the surface pressure: of a barometer, a sounding, an altitude or a prior, and of none.
_PRESSURE_ERRORS = (0.001, 0.004, 0.02, 0.05)
_LOWEST_TOP = 1500.0  # m: a profile that ends lower is no sounding
_NO_TOP = 1e6  # m, as the top of a climatology, which nothing continues
_MOST_HUMID = 0.95  # of saturation, so that a climatology can still be moistened
_LEAST_HUMIDITY = 1  # per cent that a hygrometer is taken to read
_LEAST_VALUE = 1e-12  # of a mole fraction, so that it has a logarithm
_VAPOUR_LIGHTNESS = 0.378  # 1 less the molar mass of water over that of dry air
_SECONDS_PER_HOUR = 3600


class _Ground(NamedTuple):
    """What is known of a sample without a sounding. Each is (sample,), and NaN where unknown."""

    year: Array  # decimal
    latitude: Array  # degree
    pressure: Array  # Pa, never NaN
    temperature: Array  # K
    humidity: Array  # per cent


def hydrostatic_pressure_ratio(height: Array, temperature: Array, vapour: Array) -> Array:
    """Return each level's pressure over the lowest's by the hypsometric equation: d ln p = -g dz / (R T_v).

    The profiles are (sample, level), in K and mol mol-1, at heights in m.
    """
    virtual_temperature = temperature / (1 - _VAPOUR_LIGHTNESS * vapour)
    scale_height = SCALE_HEIGHT_PER_KELVIN * virtual_temperature
    return np.exp(-scipy.integrate.cumulative_trapezoid(1 / scale_height, height - height[0], initial=0))


class FirstGuesses:
    """Gives each sample of an archive the best first guess that it has.

    Attributes:
        levels: the product's heights in m.
        height: the model's, which go on above those.
        covariances: that of the errors of each Guess, at the model's heights.
    """

    def __init__(self, offer: Offer, prior: SeasonalPrior | None, sounding_age: float) -> None:
        """`sounding_age` is in hours, and serves where the archive does not say."""
        self._prior = prior
        self._altitude = offer.altitude
        self._sounding_age = sounding_age
        self._archive_height = offer.axes["height"] if "air_temperature" in offer.variables else np.empty(0)
        self.levels = profile_levels(
            self._archive_height if len(self._archive_height) or not prior else prior.height
        )
        self.height = np.append(self.levels, UPPER_LEVELS)
        self.covariances = [sounding_covariance(self.height), standard_covariance(self.height)]
        if prior:
            self.covariances += prior_covariances(prior, self.height)

    def _soundings(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> tuple[Array, Array]:
        """Return complete profiles (sample, Profile, level), and how high each was measured, or NaN."""
        if not len(self._archive_height):
            arrays = {name: values for name, values in arrays.items() if name not in PROFILE_VARIABLES}
        height = extend_heights(self._archive_height)
        profiles, measured_top = backend.fetch(
            completed_profiles(backend, height, profile_inputs(arrays, samples))
        )
        # The temperature is interpolated as it is, and all that follows it in its logarithm.
        linear = np.log(np.maximum(profiles, _LEAST_VALUE), dtype=float)
        linear[:, Profile.temperature] = profiles[:, Profile.temperature]
        on_levels = linear @ interpolation_matrix(height, self.height).T
        on_levels[:, Profile.pressure :] = np.exp(on_levels[:, Profile.pressure :])
        return on_levels, measured_top

    def _surface_pressure(self, barometer: Array, sounded: Array, season: Array) -> tuple[Array, Array]:
        """Return the best surface pressure (sample,) in Pa, and its relative error."""
        altitude = np.nan if self._altitude is None else self._altitude
        by_altitude = STANDARD_PRESSURE * np.exp(-altitude / _PRESSURE_SCALE_HEIGHT)
        samples = len(barometer)
        of_prior = (
            self._prior.profiles[season, Profile.pressure, 0] if self._prior else np.full(samples, np.nan)
        )
        # An altitude of 0 may mean that none is known, so a prior's pressure comes before it.
        assumed = np.where(np.isnan(of_prior) | (abs(altitude) > 0), by_altitude, of_prior)
        choices = np.array([barometer, sounded, assumed, np.full(samples, STANDARD_PRESSURE)])
        best = np.isfinite(choices).argmax(axis=0)
        return choices[best, np.arange(samples)], np.take(_PRESSURE_ERRORS, best)

    def _climatology(self, ground: _Ground, season: Array) -> Array:
        """Return the elements (sample, element) of the prior, or beyond it of a standard atmosphere."""
        place = {"year": ground.year, "latitude": ground.latitude}
        summer_share = np.asarray(profile_inputs(place, len(season))["summer_share"])
        rough_pressure = ground.pressure[:, None] * np.exp(
            -(self.height - self.height[0]) / _PRESSURE_SCALE_HEIGHT
        )
        temperature, vapour = np.array(standard_air(rough_pressure, summer_share, ground.latitude))
        if self._prior:
            to_levels = interpolation_matrix(self._prior.height, self.height).T
            of_prior = (self._prior.profiles[:, [Profile.temperature, Profile.h2o]] @ to_levels)[season]
            is_within_prior = self.height <= self._prior.height[-1] + HEIGHT_ROUNDING
            temperature = np.where(is_within_prior, of_prior[:, 0], temperature)
            vapour = np.where(is_within_prior, of_prior[:, 1], vapour)
        return np.hstack([temperature, np.log(vapour)])

    def _moved_to_ground(self, elements: Array, kind: Array, ground: _Ground) -> Array:
        """Move the elements (sample, element) by their regression on the measurements at the surface.

        The temperature comes first. The humidity then acts by the covariance that is left.
        """
        lowest_vapour = len(self.height)  # the element; that of the lowest temperature is 0
        with_temperature = np.array([covariance[0] for covariance in self.covariances])[kind]
        with_vapour = np.array([covariance[lowest_vapour] for covariance in self.covariances])[kind]

        per_kelvin = with_temperature / with_temperature[:, :1]
        warming = np.nan_to_num(ground.temperature - elements[:, 0])
        elements = elements + per_kelvin * warming[:, None]

        with_vapour_alone = with_vapour - per_kelvin * with_vapour[:, :1]
        per_log_vapour = with_vapour_alone / with_vapour_alone[:, [lowest_vapour]]
        relative_humidity = np.maximum(ground.humidity, _LEAST_HUMIDITY) / 100
        measured_vapour = relative_humidity * saturation_pressure(elements[:, 0]) / ground.pressure
        moistening = np.nan_to_num(np.log(measured_vapour) - elements[:, lowest_vapour])
        return elements + per_log_vapour * moistening[:, None]

    def __call__(
        self, backend: Backend, arrays: Mapping[str, Array], samples: int, surface_temperature: Array
    ) -> dict[str, Array]:
        """Return the profiles by their names, and the `kind` and `guess_error` for a `FirstGuess`.

        `surface_temperature` (sample,) is that of the lowest air in K, or NaN.
        """
        profiles, measured_top = self._soundings(backend, arrays, samples)
        # These three are views, so that writing to them changes the profiles.
        temperature = profiles[:, Profile.temperature]
        pressure = profiles[:, Profile.pressure]
        vapour = profiles[:, Profile.h2o]
        stated_top = np.nan_to_num(optional(arrays, "sounding_top_height", samples), nan=np.inf)
        top = np.minimum(measured_top[:, [Profile.temperature, Profile.h2o]].min(axis=1), stated_top)
        is_sounded = top >= _LOWEST_TOP
        has_pressure = np.isfinite(measured_top[:, Profile.pressure])

        year = optional(arrays, "year", samples)
        season = season_of(year, len(self._prior.profiles)) if self._prior else np.zeros(samples, int)
        kind = np.where(is_sounded, Guess.SOUNDING, Guess.PRIOR + season if self._prior else Guess.STANDARD)
        surface_pressure, pressure_error = self._surface_pressure(
            barometer=optional(arrays, "surface_air_pressure", samples),
            sounded=np.where(has_pressure, pressure[:, 0], np.nan),
            season=season,
        )

        unsounded = np.flatnonzero(~is_sounded)
        if len(unsounded):
            ground = _Ground(
                year=year[unsounded],
                latitude=optional(arrays, "latitude", samples)[unsounded],
                pressure=surface_pressure[unsounded],
                temperature=surface_temperature[unsounded],
                humidity=optional(arrays, "surface_relative_humidity", samples)[unsounded],
            )
            climatology = self._climatology(ground, season[unsounded])
            elements = self._moved_to_ground(climatology, kind[unsounded], ground)
            temperature[unsounded] = elements[:, : len(self.height)]
            vapour[unsounded] = np.exp(elements[:, len(self.height) :])

        balanced_ratio = hydrostatic_pressure_ratio(self.height, temperature=temperature, vapour=vapour)
        ratio = np.where((is_sounded & has_pressure)[:, None], pressure / pressure[:, :1], balanced_ratio)
        pressure[:] = surface_pressure[:, None] * ratio
        most_vapour = _MOST_HUMID * saturation_pressure(temperature[unsounded]) / pressure[unsounded]
        vapour[unsounded] = np.minimum(vapour[unsounded], most_vapour)

        seconds_to_sounding = optional(arrays, "time_to_sounding", samples)
        age = np.where(
            np.isnan(seconds_to_sounding), self._sounding_age, seconds_to_sounding / _SECONDS_PER_HOUR
        )
        guess_error = np.empty((samples, GuessError.width))
        # A sounding that ends low counts as an old one, however fresh it is.
        guess_error[:, GuessError.scale] = np.where(
            is_sounded & (top >= LOWEST_SOUNDING_TOP), sounding_scale(age), 1
        )
        guess_error[:, GuessError.pressure] = pressure_error
        guess_error[:, GuessError.sounding_top] = np.where(is_sounded, top, _NO_TOP)
        named_profiles = dict(zip(PROFILE_VARIABLES, profiles.swapaxes(0, 1), strict=True))
        return named_profiles | {"kind": kind.astype(np.int32), "guess_error": guess_error}
