"""One band's radiance: the cloud's emissivity from it (Eqs. 4, 5 and 7), and the model of it (Eq. 6).

The model is linear in the four quantities that the lookup table holds for the band (its Response):

    radiance = clear + sum over the quantities of coefficient[quantity] * table[quantity]

Without gases, and with a ground as warm as an isothermal cloud, this is Eq. 6, I_C = eps B(T_C), where the
effective emissivity eps is the table's emissivity plus its reflectance. Radiances are in mW m-2 sr-1 cm.
"""

import math

from ...arrays import Array, Real, Span
from ...maths.arithmetic import ONE, ZERO, f32, lerp
from ...physics.gas.records import SkyTerm
from ...physics.optics.planck import planck, planck_slope
from ...physics.optics.records import Response
from ...runtime.core import formula
from .constants import GREATEST_PRECIPITATION_EMISSIVITY
from .records import Bands, Cloud, Emitter, MeasuredBand, Precipitation, Scene, ThinCloudRules, Window


class BandRow(Response):
    """The rows of a scratch array that has a column for each band.

    The four that it inherits from Response hold the model's coefficients: the radiance per unit of each of
    the table's quantities.
    """

    clear: int  # the radiance at the ground under a clear sky
    black: int  # the same under a black cloud, at the temperature of the cloud's base
    measured: int  # the measured radiance, without the precipitation
    noise: int  # its uncertainty that is independent between bands, the model's included
    calibration_shift: int  # what one sigma of the calibration adds to the radiance
    warming_shift: int  # what one sigma of the cloud's temperature adds
    gas_shift: int  # what one sigma of the gases' emission adds
    transmittance_below: int  # of the gas below the cloud
    sky_above: int  # the radiance from above the cloud, as it would reach the ground
    d_radiance_d_temperature: int  # per K of the cloud
    wavenumber: int  # cm-1


@formula
def remove_precipitation(radiance: Real, emission: Real, transmittance: Real) -> Real:
    """Return the radiance that would be measured without the precipitation, by Eq. 7.

    Eq. 7 is I_sky = I_meas - eps_P B(T_P), whose second term is `emission`. We also divide by the
    precipitation's `transmittance`, 1 - eps_P, as Eq. 5 does, so that the same radiance serves both.
    """
    return (radiance - emission) / transmittance


@formula
def effective_emissivity(
    radiance: Real, cloud_planck: Real, emission_below: Real, transmittance_below: Real, sky_above: Real
) -> Real:
    """Return the cloud's effective emissivity by Eqs. 4 and 5, from a radiance without precipitation.

    The paper has

        eps_vP = eps_v + (1 - eps_v) eps_P                              (Eq. 4)
        eps = (I_meas - eps_vP B(T_P)) / ((1 - eps_vP) B(T_C))          (Eq. 5)

    Eq. 4 says that transmittances multiply: 1 - eps_vP = (1 - eps_v) (1 - eps_P). So the two layers can be
    taken off in turn. `remove_precipitation` has done the first, and the gas below the cloud leaves

        eps = (I - eps_v B(T_v)) / ((1 - eps_v) B(T_C))

    Here eps_v B(T_v) is `emission_below`, 1 - eps_v is `transmittance_below`, and B(T_C) is `cloud_planck`.
    Unlike the paper, we also allow for `sky_above`, of which the cloud lets the share 1 - eps through. That
    is the sky's radiance as it would reach the ground, already dimmed by the gas below. So

        eps = (I - emission_below - sky_above) / (transmittance_below B(T_C) - sky_above)

    With no gases and no precipitation, this is Eq. 1: eps = I / B(T_C).
    """
    clear = emission_below + sky_above
    return (radiance - clear) / (transmittance_below * cloud_planck - sky_above)


@formula
def fill_band(
    sample: int, band: int, bands: Bands, scene: Scene, rules: ThinCloudRules, rows: Array, column: int
) -> Real:
    """Fill a column of `rows` (BandRow, column) for one band, and return the band's effective emissivity.

    The three rows that depend on where the particles lie are left to `add_emitter`.
    """
    cloud = scene.cloud[sample]
    wavenumber = bands.wavenumber[band]
    is_ozone_band = Window.width <= band < MeasuredBand.width
    has_gas = not math.isnan(cloud[Cloud.base_height]) and (is_ozone_band or rules.gas_correction != 0)

    emission_below = ZERO
    transmittance_below = ONE
    sky_above = ZERO
    slant_sky_above = ZERO
    upwelling = planck(wavenumber, cloud[Cloud.surface_temperature])  # what the cloud's base reflects
    if has_gas:
        sky = scene.sky[sample, band]
        emission_below = sky[SkyTerm.below_emission]
        transmittance_below = sky[SkyTerm.below_transmittance]
        sky_above = sky[SkyTerm.above_view]
        slant_sky_above = sky[SkyTerm.above_slant]
        upwelling = sky[SkyTerm.rising_emission] + sky[SkyTerm.rising_transmittance] * upwelling
    cloud_planck = planck(wavenumber, cloud[Cloud.base_temperature])
    clear = emission_below + sky_above
    black = emission_below + transmittance_below * cloud_planck
    # What the cloud reflects, it does not transmit, so each coefficient is less the sky that it replaces.
    rows[Response.reflectance, column] = upwelling - sky_above
    rows[Response.slant_transmittance, column] = slant_sky_above - sky_above
    rows[BandRow.transmittance_below, column] = transmittance_below
    rows[BandRow.sky_above, column] = sky_above
    rows[BandRow.wavenumber, column] = wavenumber
    rows[BandRow.clear, column] = clear
    rows[BandRow.black, column] = black

    measured = bands.radiance[sample, band]
    precipitation = scene.precipitation[sample, band]
    precipitation_transmittance = ONE
    if precipitation[Precipitation.emissivity] > ZERO:  # which is false for the NaN of no radar
        absorbed = min(precipitation[Precipitation.emissivity], f32(GREATEST_PRECIPITATION_EMISSIVITY))
        precipitation_transmittance = ONE - absorbed
        measured = remove_precipitation(
            radiance=measured,
            emission=precipitation[Precipitation.radiance],
            transmittance=precipitation_transmittance,
        )
    rows[BandRow.measured, column] = measured
    emissivity = effective_emissivity(
        radiance=measured,
        cloud_planck=cloud_planck,
        emission_below=emission_below,
        transmittance_below=transmittance_below,
        sky_above=sky_above,
    )

    model_error = rules.model_uncertainty * cloud_planck
    noise = bands.noise[sample, band] / precipitation_transmittance
    rows[BandRow.noise, column] = math.sqrt(noise * noise + model_error * model_error)
    calibration_row = min(sample, len(bands.calibration) - 1)  # one row may serve all samples
    rows[BandRow.calibration_shift, column] = bands.calibration[calibration_row, band]
    d_planck_d_temperature = planck_slope(wavenumber, cloud[Cloud.base_temperature], cloud_planck)
    rows[BandRow.d_radiance_d_temperature, column] = emissivity * transmittance_below * d_planck_d_temperature
    # The gases give all of a clear sky's radiance, and under a black cloud the part beyond B(T_C).
    from_gas = lerp(clear, black - cloud_planck, emissivity)
    rows[BandRow.gas_shift, column] = ZERO if is_ozone_band else rules.gas_uncertainty * from_gas
    return emissivity


@formula
def add_emitter(emitter: Array, rows: Array, column: Span) -> None:
    """Fill the rows that depend on where the particles lie: the cloud's own emission (Eq. 6), and its error.

    `emitter` is an Emitter, and `fill_band` has filled the other rows of this column, or pack of columns.
    """
    wavenumber = rows[BandRow.wavenumber, column]
    transmittance_below = rows[BandRow.transmittance_below, column]
    base_planck = planck(wavenumber, emitter[Emitter.base_temperature])
    top_planck = planck(wavenumber, emitter[Emitter.top_temperature])
    rows[Response.emissivity, column] = transmittance_below * base_planck - rows[BandRow.sky_above, column]
    rows[Response.ramp_emissivity, column] = transmittance_below * (top_planck - base_planck)
    rows[BandRow.warming_shift, column] = (
        emitter[Emitter.temperature_uncertainty] * rows[BandRow.d_radiance_d_temperature, column]
    )
