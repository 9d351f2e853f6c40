"""One band's radiance as a linear function of the cloud table's quantities."""

import math

from ...arrays import Array, Real, Span
from ...maths.arithmetic import ONE, ZERO, f32, lerp
from ...physics.gas.records import SkyTerm
from ...physics.optics.planck import planck, planck_slope
from ...physics.optics.records import Response
from ...runtime.core import formula
from .records import Bands, Cloud, Emitter, Falling, MeasuredBand, Scene, ThinCloudRules, Window


class BandRow(Response):
    """Of a scratch array, each over the bands. The first hold the radiance per unit of each quantity."""

    clear: int  # radiances
    black: int  # at the temperature of the cloud's base
    measured: int
    noise: int
    calibration: int  # one-sigma shifts of the radiances
    warmer: int
    more_gas: int
    seen: int  # the transmittance below the cloud
    above: int  # the radiance from above it, at the ground
    per_kelvin: int  # of the cloud's temperature
    wavenumber: int


@formula
def fill_band(
    sample: int, band: int, bands: Bands, scene: Scene, rules: ThinCloudRules, work: Array, place: int
) -> Real:
    """Into the column `place`, but for what `add_emitter` gives. Returns the band's emissivity (Eq. 5)."""
    cloud, sky, wavenumber = scene.cloud[sample], scene.sky[sample, band], bands.wavenumber[band]
    is_ozone = Window.width <= band < MeasuredBand.width
    has_gas = not math.isnan(cloud[Cloud.base_height]) and (is_ozone or rules.window_gas != 0)
    below, seen = (sky[SkyTerm.below_emission], sky[SkyTerm.below_transmittance]) if has_gas else (ZERO, ONE)
    above, slant = (sky[SkyTerm.above_view], sky[SkyTerm.above_slant]) if has_gas else (ZERO, ZERO)
    rising = planck(wavenumber, cloud[Cloud.surface_temperature])
    if has_gas:
        rising = sky[SkyTerm.rising_emission] + sky[SkyTerm.rising_transmittance] * rising
    black = planck(wavenumber, cloud[Cloud.base_temperature])
    work[Response.reflectance, place], work[Response.slant_transmittance, place] = (
        rising - above,
        slant - above,
    )
    work[BandRow.seen, place], work[BandRow.above, place], work[BandRow.wavenumber, place] = (
        seen,
        above,
        wavenumber,
    )
    work[BandRow.clear, place], work[BandRow.black, place] = below + above, below + seen * black
    measured, through = bands.radiance[sample, band], ONE
    if scene.precipitation[sample, band, Falling.emissivity] > ZERO:  # Eqs. 5 and 7
        through = ONE - min(scene.precipitation[sample, band, Falling.emissivity], f32(0.99))
        measured = (measured - scene.precipitation[sample, band, Falling.radiance]) / through
    emissivity = (measured - (below + above)) / (seen * black - above)
    floor, noise = rules.model_uncertainty * black, bands.noise[sample, band] / through
    work[BandRow.measured, place], work[BandRow.noise, place] = (
        measured,
        math.sqrt(noise * noise + floor * floor),
    )
    work[BandRow.calibration, place] = bands.calibration[min(sample, len(bands.calibration) - 1), band]
    slope = planck_slope(wavenumber, cloud[Cloud.base_temperature], black)
    work[BandRow.per_kelvin, place] = emissivity * seen * slope
    from_gas = lerp(below + above, below + seen * black - black, emissivity)
    work[BandRow.more_gas, place] = ZERO if is_ozone else rules.gas_uncertainty * from_gas
    return emissivity


@formula
def add_emitter(emitter: Array, work: Array, place: Span) -> None:
    """The rows that depend on where the particles lie."""
    wavenumber, seen = work[BandRow.wavenumber, place], work[BandRow.seen, place]
    lower = planck(wavenumber, emitter[Emitter.base_temperature])
    work[Response.emissivity, place] = seen * lower - work[BandRow.above, place]
    work[Response.ramp_emissivity, place] = seen * (
        planck(wavenumber, emitter[Emitter.top_temperature]) - lower
    )
    work[BandRow.warmer, place] = emitter[Emitter.doubt] * work[BandRow.per_kelvin, place]
