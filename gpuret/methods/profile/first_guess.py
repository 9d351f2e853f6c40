"""A sample's first guess: its sounding, else a prior, else a standard atmosphere."""

from collections.abc import Mapping

import numpy as np
import scipy

from ...compute.backends import Backend
from ...gas.profiles import PROFILE_VARIABLES, completed, profile_inputs
from ...gas.standard import extend_heights, standard_air
from ...kernels.arrays import Array
from ...kernels.constants import SCALE_HEIGHT_PER_KELVIN
from ...kernels.methods.profile.records import Guess
from ...kernels.physics.gas.records import LOWEST_SOUNDING_TOP, STANDARD_PRESSURE, Profile
from ...numerics.air import saturation_pressure
from ...numerics.rows import interpolation_matrix
from ..base import Offer, optional
from ..estimation.prior import SeasonalPrior, season_of
from .modes import (
    UPPER_LEVELS,
    prior_covariances,
    profile_levels,
    sounding_covariance,
    sounding_scale,
    standard_covariance,
)

_PRESSURE_HEIGHT = 7600.0  # m, over which it falls by e, roughly
# Relative errors of the surface pressure: of a barometer, a sounding, an altitude or a prior, and of none.
_PRESSURE_ERRORS = (0.001, 0.004, 0.02, 0.05)
_LOWEST_TOP = 1500.0  # m: a profile that ends lower is no sounding
_MOST_HUMID = 0.95  # of saturation, so that a climatology can still be moistened


class FirstGuesses:
    def __init__(self, offer: Offer, prior: SeasonalPrior | None, sounding_age: float) -> None:
        self._given = offer.axes["height"] if "air_temperature" in offer.variables else np.empty(0)
        self.levels = profile_levels(self._given if len(self._given) or not prior else prior.height)
        self.height = height = np.append(self.levels, UPPER_LEVELS)
        self._prior, self._altitude, self._sounding_age = prior, offer.altitude, sounding_age
        self.covariances = [sounding_covariance(height), standard_covariance(height)]
        self.covariances += prior_covariances(prior, height) if prior else []

    def _soundings(self, backend: Backend, arrays: Mapping[str, Array], samples: int) -> tuple[Array, Array]:
        """Completed profiles (sample, Profile, level), and how high each was measured (sample, Profile)."""
        given = extend_heights(self._given)
        arrays = (
            arrays
            if len(self._given)
            else {name: own for name, own in arrays.items() if name not in PROFILE_VARIABLES}
        )
        profiles, top = backend.fetch(completed(backend, given, profile_inputs(arrays, samples)))
        logarithms = np.log(np.maximum(profiles, 1e-12), dtype=float)
        logarithms[:, Profile.temperature] = profiles[:, Profile.temperature]
        profiles = logarithms @ interpolation_matrix(given, self.height).T
        profiles[:, Profile.pressure :] = np.exp(profiles[:, Profile.pressure :])
        return profiles, top

    def _surface_pressure(self, measured: Array, sounded: Array, of_prior: Array) -> tuple[Array, Array]:
        """Pa, and its relative error. An altitude of 0 may mean that none is known."""
        altitude = np.nan if self._altitude is None else self._altitude
        by_altitude = STANDARD_PRESSURE * np.exp(-altitude / _PRESSURE_HEIGHT)
        assumed = np.where(np.isnan(of_prior) | (abs(altitude) > 0), by_altitude, of_prior)
        choices = np.array([measured, sounded, assumed, np.full(len(measured), STANDARD_PRESSURE)])
        best = np.isfinite(choices).argmax(axis=0)
        return choices[best, np.arange(len(best))], np.take(_PRESSURE_ERRORS, best)

    def _moved(self, kind: Array, air: Array, pressure: Array, kelvin: Array, humidity: Array) -> Array:
        """air (sample, element) by its regression on the surface's temperature and then humidity."""
        levels = len(self.height)
        ground = np.array([own[[0, levels]] for own in self.covariances])[kind]
        by_kelvin = ground[:, 0] / ground[:, 0, :1]
        air = air + by_kelvin * np.nan_to_num(kelvin - air[:, 0])[:, None]
        by_vapour = ground[:, 1] - by_kelvin * ground[:, 1, :1]
        vapour = np.log(np.maximum(humidity, 1) / 100 * saturation_pressure(air[:, 0]) / pressure)
        return air + by_vapour / by_vapour[:, [levels]] * np.nan_to_num(vapour - air[:, levels])[:, None]

    def __call__(
        self, backend: Backend, arrays: Mapping[str, Array], samples: int, kelvin: Array
    ) -> dict[str, Array]:
        """The profiles by name, and `kind` and `doubt`. kelvin (sample,) is the surface air's."""
        (profiles, tops), rise = self._soundings(backend, arrays, samples), self.height - self.height[0]
        year, latitude, humidity, barometer, age, stated_top = (
            optional(arrays, name, samples)
            for name in (
                "year",
                "latitude",
                "surface_relative_humidity",
                "surface_air_pressure",
                "time_to_sounding",
                "sounding_top_height",
            )
        )
        top = np.minimum(
            tops[:, [Profile.temperature, Profile.h2o]].min(axis=1), np.nan_to_num(stated_top, nan=np.inf)
        )
        is_sounded, has_pressure = top >= _LOWEST_TOP, np.isfinite(tops[:, Profile.pressure])
        season = season_of(year, len(self._prior.profiles)) if self._prior else np.zeros(samples, int)
        kind = np.where(is_sounded, Guess.SOUNDING, Guess.PRIOR + season if self._prior else Guess.STANDARD)
        surface, pressure_error = self._surface_pressure(
            barometer,
            np.where(has_pressure, profiles[:, Profile.pressure, 0], np.nan),
            self._prior.profiles[season, Profile.pressure, 0] if self._prior else np.full(samples, np.nan),
        )
        if len(rows := np.flatnonzero(~is_sounded)):
            summer = np.asarray(
                profile_inputs({"year": year[rows], "latitude": latitude[rows]}, len(rows))["summer_share"]
            )
            air = np.array(
                standard_air(surface[rows, None] * np.exp(-rise / _PRESSURE_HEIGHT), summer, latitude[rows])
            )
            if self._prior:
                own = (
                    self._prior.profiles[:, [Profile.temperature, Profile.h2o]]
                    @ interpolation_matrix(self._prior.height, self.height).T
                )
                air = np.where(
                    self.height <= self._prior.height[-1] + 1, own[season[rows]].swapaxes(0, 1), air
                )
            moved = self._moved(
                kind[rows], np.hstack([air[0], np.log(air[1])]), surface[rows], kelvin[rows], humidity[rows]
            )
            profiles[rows, Profile.temperature], profiles[rows, Profile.h2o] = (
                moved[:, : len(rise)],
                np.exp(moved[:, len(rise) :]),
            )
        kelvin, pressure, vapour = profiles[:, : Profile.o3].swapaxes(0, 1)
        virtual = kelvin / (1 - 0.378 * vapour)
        balanced = np.exp(
            -scipy.integrate.cumulative_trapezoid(1 / (SCALE_HEIGHT_PER_KELVIN * virtual), rise, initial=0)
        )
        pressure[:] = surface[:, None] * np.where(
            (is_sounded & has_pressure)[:, None], pressure / pressure[:, :1], balanced
        )
        vapour[rows] = np.minimum(
            vapour[rows], _MOST_HUMID * saturation_pressure(kelvin[rows]) / pressure[rows]
        )
        scale = sounding_scale(np.where(np.isnan(age), self._sounding_age, age / 3600))
        doubt = (
            np.where(is_sounded & (top >= LOWEST_SOUNDING_TOP), scale, 1),
            pressure_error,
            np.where(is_sounded, top, 1e6),
        )
        named = dict(zip(PROFILE_VARIABLES, profiles.swapaxes(0, 1), strict=True))
        return named | {"kind": kind.astype(np.int32), "doubt": np.column_stack(doubt)}
