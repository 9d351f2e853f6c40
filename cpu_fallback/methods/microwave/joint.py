"""The path and the emissivities together, with NumPy's linear algebra and SciPy's root finder."""

import numpy as np
from scipy.optimize import brentq

from ....kernels.arrays import Array
from ....kernels.methods.microwave import records as lwp
from ....kernels.methods.microwave.records import Joint
from ....kernels.physics.microwave import records as mw
from ....kernels.physics.microwave.records import Scene
from ....numerics.planck import radiance_in_kelvin
from ...physics.microwave.transfer import sky_terms
from .path import path_of_channel


class _View:
    """One sample, with only the channels that count."""

    def __init__(
        self,
        sky: mw.Sky,
        sample: int,
        measured: Array,
        emissivity: Array,
        root: Array,
        rules: lwp.MicrowaveRules,
    ) -> None:
        self.sky, self.sample, self.rules = sky, sample, rules
        self.kept = np.isfinite(measured + emissivity)
        self.band, self.emissivity = sky.of_channel[self.kept], emissivity[self.kept]
        self.covariance = root @ root[self.kept].T
        self.measured = radiance_in_kelvin(measured, sky.frequency[sky.of_channel])
        self.black = radiance_in_kelvin(
            sky.scene[sample, Scene.surface_temperature], sky.frequency[self.band]
        )
        clear, self.clear_through, _ = self.model(0)
        self.wetting = (self.model(0, 1.05)[0] - clear) / 0.05 * rules.vapour_uncertainty

    def model(self, path: float, wetter: float = 1) -> tuple[Array, Array, Array]:
        """The radiance, the transmittance, and the radiance's slope in the emissivity."""
        terms = [
            sky_terms(self.sky, self.sample, band, path, wetter) for band in range(len(self.sky.frequency))
        ]
        up, through, down, _ = np.array(terms)[self.band].T
        contrast = through * (self.black - down)
        return up + through * down + contrast * self.emissivity, through, contrast

    def weigh(self, path: float, level: float = 0) -> tuple[float, float, float, Array]:
        """Chi-square, its descent, the information, and the change of all emissivities."""
        (modelled, through, contrast), rules = self.model(path), self.rules
        residual, slope = self.measured[self.kept] - modelled, (self.model(path + 10)[0] - modelled) / 10
        cloud = np.where(self.clear_through > 0, through / self.clear_through, 1)
        others = np.array(
            [
                through * self.emissivity * rules.surface_temperature_uncertainty,
                (1 - cloud) * rules.cloud_temperature_uncertainty,
                cloud**2 * self.wetting,
            ]
        )
        surface = self.covariance[self.kept] + level * np.equal.outer(self.band, self.band)
        noise = max(rules.brightness_noise, lwp.LEAST_NOISE) ** 2 * np.eye(len(slope))
        inverse = np.linalg.inv(np.outer(contrast, contrast) * surface + others.T @ others + noise)
        weighed = inverse @ residual
        return (
            residual @ weighed,
            slope @ weighed,
            slope @ inverse @ slope,
            self.covariance @ (contrast * weighed),
        )

    def solve(self, pull: float) -> float:
        def excess(path: float) -> float:
            return self.weigh(path)[1] - pull

        if pull and excess(0) <= 0:
            return 0.0
        way = np.sign(excess(0))
        for path in way * np.arange(100.0, 3000, 100):
            if way * excess(path) < 0:
                return brentq(excess, path - 100 * way, path, xtol=1e-4)
        return np.nan if way else 0.0


def _fit(view: _View, emissivity: Array, is_learnt: bool, joint: Array) -> None:
    usual, free = view.rules.usual_path, view.solve(0)
    if np.isfinite(path := np.maximum(free, 0)):
        joint[[Joint.free_path, Joint.free_variance]] = free, 1 / view.weigh(path)[2]
    if np.isnan(path := view.solve(1 / usual) if is_learnt and usual > 0 else path):
        return
    misfit, _, information, change = view.weigh(path)
    freedom = max(len(view.band) - 1, 1)
    joint[[Joint.path, Joint.variance]] = path if usual > 0 else free, 1 / information
    joint[Joint.surprise] = (np.cbrt((misfit + 1e-6) / freedom) - 1 + 2 / (9 * freedom)) * np.sqrt(
        4.5 * freedom
    )
    if not is_learnt:
        channel = view.rules.channel
        known = view.measured[channel], emissivity[channel], channel
        path = path_of_channel(view.sky, view.sample, *known) if view.kept[channel] else np.nan
    cloudy, bare = (view.weigh(own, lwp.ANY_SURFACE**2)[0] for own in (np.fmax(path, 0), 0))
    joint[Joint.clear_evidence] = cloudy - bare
    joint[Joint.width :] = emissivity + change


def fit_path_and_surface(
    sky: mw.Sky, measured: Array, surface: lwp.Ground, rules: lwp.MicrowaveRules
) -> tuple[Array, Array]:
    assumed = surface.emissivity + np.einsum("sij,sj->si", surface.root, surface.departure)
    joint = np.full((len(measured), Joint.width + measured.shape[1]), np.nan)
    for k in np.flatnonzero(
        (sky.scene[:, Scene.cosine] > 0) & np.isfinite(measured + assumed).any(axis=1)
    ).tolist():
        view = _View(sky, k, measured[k], assumed[k], surface.root[k], rules)
        _fit(view, assumed[k], surface.is_learnt[k] > 0, joint[k])
    return assumed, joint
