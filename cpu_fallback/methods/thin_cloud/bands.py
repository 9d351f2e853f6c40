"""Each band's radiance: the cloud's emissivity from it (Eqs. 4, 5 and 7), and the model of it (Eq. 6)."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud.constants import GREATEST_PRECIPITATION_EMISSIVITY
from ....kernels.methods.thin_cloud.records import (
    Bands,
    Cloud,
    Emitter,
    MeasuredBand,
    Precipitation,
    Scene,
    ThinCloudRules,
    Window,
)
from ....kernels.physics.gas.records import SkyTerm
from ....kernels.physics.optics.records import Response
from ....numerics.planck import blackbody

# The sky terms where there is no gas: nothing emits, and everything is transmitted.
_VACUUM = np.zeros(SkyTerm.width)
_VACUUM[[SkyTerm.below_transmittance, SkyTerm.rising_transmittance]] = 1


class BandRadiances(NamedTuple):
    """The measurement and the model, as the kernels' `BandRow` describes them.

    Each is (sample, band) in mW m-2 sr-1 cm.
    """

    coefficients: (
        Array  # with a last axis of Response: the radiance per unit of each of the table's quantities
    )
    clear: Array
    black: Array
    measured: Array
    noise: Array
    calibration_shift: Array
    warming_shift: Array
    gas_shift: Array

    @property
    def contrast(self) -> Array:
        """The radiance per unit of effective emissivity."""
        return self.black - self.clear

    @property
    def emissivity(self) -> Array:
        """The cloud's effective emissivity, by Eqs. 4 and 5."""
        return (self.measured - self.clear) / self.contrast


def model_bands(
    bands: Bands, scene: Scene, emitter: Array, rules: ThinCloudRules, chosen: Array
) -> BandRadiances:
    """Describe the bands whose indices are `chosen`, for clouds that emit as `emitter` (sample, Emitter)."""
    cloud = scene.cloud
    wavenumber = bands.wavenumber[chosen]
    is_ozone_band = (chosen >= Window.width) & (chosen < MeasuredBand.width)
    has_gas = np.isfinite(cloud[:, [Cloud.base_height]]) & (is_ozone_band | bool(rules.gas_correction))
    sky = np.where(has_gas[..., None], scene.sky[:, chosen], _VACUUM)
    emission_below = sky[..., SkyTerm.below_emission]
    transmittance_below = sky[..., SkyTerm.below_transmittance]
    sky_above = sky[..., SkyTerm.above_view]

    cloud_planck, d_planck_d_temperature = blackbody(wavenumber, cloud[:, Cloud.base_temperature])
    surface_planck, _ = blackbody(wavenumber, cloud[:, Cloud.surface_temperature])
    base_planck, _ = blackbody(wavenumber, emitter[:, Emitter.base_temperature])
    top_planck, _ = blackbody(wavenumber, emitter[:, Emitter.top_temperature])
    upwelling = sky[..., SkyTerm.rising_emission] + sky[..., SkyTerm.rising_transmittance] * surface_planck
    coefficients = np.empty((*cloud_planck.shape, Response.width))
    coefficients[..., Response.emissivity] = transmittance_below * base_planck - sky_above
    coefficients[..., Response.reflectance] = upwelling - sky_above
    coefficients[..., Response.slant_transmittance] = sky[..., SkyTerm.above_slant] - sky_above
    coefficients[..., Response.ramp_emissivity] = transmittance_below * (top_planck - base_planck)

    precipitation = np.nan_to_num(scene.precipitation[:, chosen])
    absorbed = np.minimum(precipitation[..., Precipitation.emissivity], GREATEST_PRECIPITATION_EMISSIVITY)
    precipitation_transmittance = 1 - absorbed
    sky_radiance = bands.radiance[:, chosen] - precipitation[..., Precipitation.radiance]  # Eq. 7
    measured = sky_radiance / precipitation_transmittance

    clear = emission_below + sky_above
    black = emission_below + transmittance_below * cloud_planck
    emissivity = (measured - clear) / (black - clear)  # Eq. 5
    from_gas = clear + emissivity * (black - cloud_planck - clear)
    temperature_uncertainty = emitter[:, [Emitter.temperature_uncertainty]]
    return BandRadiances(
        coefficients=coefficients,
        clear=clear,
        black=black,
        measured=measured,
        noise=np.hypot(
            bands.noise[:, chosen] / precipitation_transmittance, rules.model_uncertainty * cloud_planck
        ),
        calibration_shift=np.broadcast_to(bands.calibration[:, chosen], measured.shape),
        warming_shift=temperature_uncertainty * emissivity * transmittance_below * d_planck_d_temperature,
        gas_shift=np.where(is_ozone_band, 0, rules.gas_uncertainty * from_gas),
    )
