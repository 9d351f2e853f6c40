"""Each band's radiance as a linear function of the cloud table's quantities."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Cloud,
    Emitter,
    Falling,
    MeasuredBand,
    Scene,
    ThinCloudRules,
    Window,
)
from ....numerics.planck import blackbody


class BandModel(NamedTuple):
    """Each (sample, band), as a BandRow."""

    per_quantity: Array  # and a last axis
    clear: Array
    black: Array
    measured: Array
    noise: Array
    calibration: Array
    warmer: Array
    more_gas: Array

    @property
    def emissivity(self) -> Array:
        return (self.measured - self.clear) / (self.black - self.clear)


def model_bands(
    bands: Bands, scene: Scene, emitter: Array, rules: ThinCloudRules, chosen: Array
) -> BandModel:
    cloud, wavenumber, falling = (
        scene.cloud,
        bands.wavenumber[chosen],
        np.nan_to_num(scene.precipitation[:, chosen]),
    )
    is_ozone = (chosen >= Window.width) & (chosen < MeasuredBand.width)
    has_gas = np.isfinite(cloud[:, [Cloud.base_height]]) & (is_ozone | bool(rules.window_gas))
    sky = np.where(has_gas[..., None], scene.sky[:, chosen], [0, 1, 0, 1, 0, 0])
    below, seen, rising_air, rising_through, above, slant = np.moveaxis(sky, 2, 0)
    base, slope = blackbody(wavenumber, cloud[:, Cloud.base_temperature])
    lower, upper = (
        blackbody(wavenumber, emitter[:, own])[0]
        for own in (Emitter.base_temperature, Emitter.top_temperature)
    )
    rising = rising_air + rising_through * blackbody(wavenumber, cloud[:, Cloud.surface_temperature])[0]
    clear, black, through = (
        below + above,
        below + seen * base,
        1 - np.minimum(falling[..., Falling.emissivity], 0.99),
    )
    measured = (bands.radiance[:, chosen] - falling[..., Falling.radiance]) / through  # Eqs. 5 and 7
    emissivity = (measured - clear) / (black - clear)
    return BandModel(
        np.stack([seen * lower - above, rising - above, slant - above, seen * (upper - lower)], axis=2),
        clear,
        black,
        measured,
        np.hypot(bands.noise[:, chosen] / through, rules.model_uncertainty * base),
        np.broadcast_to(bands.calibration[:, chosen], base.shape),
        emitter[:, [Emitter.doubt]] * emissivity * seen * slope,
        np.where(is_ozone, 0, rules.gas_uncertainty * (clear + emissivity * (black - base - clear))),
    )
