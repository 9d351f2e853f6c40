"""A scan's radiances: Eqs. 3 and 4, and what scattering adds."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import exprel

from ....kernels.arrays import Array
from ....kernels.methods.multiangle import records as ma
from ....kernels.methods.multiangle.records import MultiangleRules, Scans, Sighting
from ....kernels.physics.gas.records import Profile, SkyTerm
from ....numerics.planck import blackbody, brightness_temperature


def scattering_at(table: Array, secant: Array) -> Array:
    """table (cosine, Scattering) -> (..., Scattering)."""
    return make_interp_spline(ma.COSINE_STEP * np.arange(len(table)), table, 1)(1 - 1 / secant)


def clean_scan(
    scans: Scans, sky: Array, measured_top: Array, table: Array, shares: Array, rules: MultiangleRules
) -> Array:
    """`scan` (sample, Sighting, window, view)."""
    has_gas = np.isfinite(measured_top[:, Profile.temperature, None, None]) & np.ones(
        scans.radiance.shape, bool
    )
    seen = np.where(has_gas, sky[..., SkyTerm.below_transmittance], 1)
    fixed = blackbody(scans.wavenumber, np.array(rules.background_temperature))[0]
    radiance = (scans.radiance - np.where(has_gas, sky[..., SkyTerm.below_emission], 0)) / seen
    background = np.where(has_gas, sky[..., SkyTerm.above_view] / seen, fixed)
    angle = scans.zenith_angle[..., None]
    is_there = (abs(angle) <= ma.LARGEST_ZENITH_ANGLE) & np.isfinite(radiance + background)
    fields = (
        radiance,
        background,
        seen**2 / (scans.noise**2 + rules.radiance_uncertainty**2),
        1 / np.cos(np.radians(angle)),
    )
    own = [np.where(is_there, own, absent) for own, absent in zip(fields, (0, 0, 0, 1), strict=True)]
    stands_in = has_gas[:, 0, 0] & np.isnan(scans.surface_temperature)
    surface = np.where(stands_in, scans.surface_air_temperature, scans.surface_temperature)
    ground = np.nan_to_num(blackbody(scans.wavenumber, surface)[0], nan=-1)
    by_kind = [scattering_at(np.moveaxis(table[:, k], 0, 1), own[-1][..., k]) for k in range(table.shape[1])]
    terms = np.einsum("wsvpt,sp->svwt", by_kind, shares)
    own += [np.where(has_gas & is_there, 1 - seen, -1), np.broadcast_to(ground[:, None], is_there.shape)]
    return np.stack([*own, *np.moveaxis(terms * bool(rules.scattering), 3, 0)], axis=1).swapaxes(2, 3)


def jacobian(function: Callable[[Array], Array], x: Array) -> Array:
    return np.column_stack(
        [(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    )


class Window:
    """One window of one scan, with only the views that are there."""

    def __init__(self, wavenumber: float, scan: Array, rules: MultiangleRules) -> None:
        self.wavenumber, self.rules = np.array([wavenumber]), rules
        fields, self.terms = np.split(scan[:, scan[Sighting.weight] > 0], [Sighting.scattering])
        self.radiance, self.background, weight, self.secant, self.gas_below, self.ground = fields
        self.scale = np.sqrt(weight)

    def black(self, kelvin: float) -> float:
        return blackbody(self.wavenumber, np.array(kelvin))[0][0]

    def kelvin(self, radiance: float) -> float:
        return brightness_temperature(self.wavenumber, np.array([radiance if radiance > 1e-6 else 0]))[0]

    def rise(self, kelvin: float) -> float:
        return np.log(self.black(kelvin + self.rules.cloud_warming) / self.black(kelvin))

    def scattering(self, log_depth: float, terms: Array | None = None) -> Array:
        """Its three quantities (3, view), from its own terms or others (Scattering, view)."""
        powers = (1 / (1 + ma.HALFWAY_DEPTH / np.exp(log_depth))) ** np.arange(ma.TERMS)
        return powers @ (self.terms if terms is None else terms).reshape(3, ma.TERMS, len(self.secant))

    def shapes(self, log_depth: float, rise: float, terms: Array | None = None) -> Array:
        """(view, 3): the radiance per B(base), per addition to the background, and of sky and ground."""
        longer, back, gain = self.scattering(log_depth, terms)
        path, back = np.exp(log_depth) * self.secant * (1 + longer), back * (self.ground >= 0)
        behind = self.background * (np.exp(-path) + gain * (self.gas_below > -1)) + back * self.ground
        return np.column_stack([path * exprel(rise - path) - back, np.exp(-path), behind])

    def misfit(self, log_depth: float, black: float, rise: float, extra: float = 0) -> Array:
        return self.scale * (self.shapes(log_depth, rise) @ [black, extra, 1] - self.radiance)
