"""The cloud's transmittance of ozone emission: Garrett and Zhao 2013, section 2.4 and Eq. 8.

The first of the section's steps, Eq. 7, is `bands.remove_precipitation`. Radiances are in mW m-2 sr-1 cm.
"""

from typing import NamedTuple

from ...arrays import Array, Real
from ...maths.arithmetic import NAN, ONE, ZERO, f32, lerp
from ...physics.optics.planck import inverse_planck, planck, planck_slope
from ...runtime.core import formula
from .bands import BandRow
from .constants import LEAST_OZONE_SIGNAL, OZONE_WINDOW
from .records import MeasuredBand


class _Excess(NamedTuple):
    """I - I_bkg in one branch, and its derivatives in the radiances on either side of the band."""

    radiance: Real
    d_excess_d_low_side: Real
    d_excess_d_high_side: Real


@formula
def excess_over_background(wavenumber: Array, radiance: Array, branch: int) -> _Excess:
    """Return a branch's radiance above the background: steps 2 and 3, and the numerator of Eq. 8.

    The background I_bkg has a brightness temperature that is linear in wavenumber between the band's two
    sides. `wavenumber` and `radiance` are (MeasuredBand,).
    """
    low_wavenumber = wavenumber[MeasuredBand.low_side]
    high_wavenumber = wavenumber[MeasuredBand.high_side]
    low_radiance = radiance[MeasuredBand.low_side]
    high_radiance = radiance[MeasuredBand.high_side]
    low_temperature = inverse_planck(low_wavenumber, low_radiance)
    high_temperature = inverse_planck(high_wavenumber, high_radiance)
    fraction = (wavenumber[branch] - low_wavenumber) / (high_wavenumber - low_wavenumber)
    temperature = lerp(low_temperature, high_temperature, fraction)
    background = planck(wavenumber[branch], temperature)

    d_background_d_temperature = planck_slope(wavenumber[branch], temperature, background)
    d_low_side_d_temperature = planck_slope(low_wavenumber, low_temperature, low_radiance)
    d_high_side_d_temperature = planck_slope(high_wavenumber, high_temperature, high_radiance)
    return _Excess(
        radiance=radiance[branch] - background,
        d_excess_d_low_side=-d_background_d_temperature * (ONE - fraction) / d_low_side_d_temperature,
        d_excess_d_high_side=-d_background_d_temperature * fraction / d_high_side_d_temperature,
    )


@formula
def ozone_transmittance(wavenumber: Array, rows: Array, d_transmittance_d_radiance: Array) -> Real:
    """Return the transmittance at 1040 cm-1, by Eq. 8 and steps 4 to 6. It is NaN for too little ozone.

    The paper's Eq. 8 is t = (I_sky - I_bkg) / I_clear. With X(I) = I - I_bkg for any spectrum I, we take

        t = (X(I_sky) - X(I_black)) / (X(I_clear) - X(I_black))

    which is 1 for a clear sky and 0 for a black cloud, whether or not there is ozone below the cloud. It is
    found for the P and R branches, and interpolated between them.

    `rows` is (BandRow, MeasuredBand). `d_transmittance_d_radiance` (MeasuredBand,) must hold zeros, and
    receives the derivatives of t in the measured radiances.
    """
    p_wavenumber = wavenumber[MeasuredBand.p_branch]
    r_wavenumber = wavenumber[MeasuredBand.r_branch]
    r_share = (f32(OZONE_WINDOW) - p_wavenumber) / (r_wavenumber - p_wavenumber)
    transmittance = ZERO
    for branch in range(MeasuredBand.p_branch, MeasuredBand.r_branch + 1):
        share = r_share if branch == MeasuredBand.r_branch else ONE - r_share
        measured = excess_over_background(wavenumber, rows[BandRow.measured], branch)
        black = excess_over_background(wavenumber, rows[BandRow.black], branch)
        clear = excess_over_background(wavenumber, rows[BandRow.clear], branch)
        signal = clear.radiance - black.radiance
        d_transmittance_d_excess = share / signal if signal > f32(LEAST_OZONE_SIGNAL) else NAN
        transmittance += d_transmittance_d_excess * (measured.radiance - black.radiance)
        d_transmittance_d_radiance[branch] = d_transmittance_d_excess
        d_transmittance_d_radiance[MeasuredBand.low_side] += (
            d_transmittance_d_excess * measured.d_excess_d_low_side
        )
        d_transmittance_d_radiance[MeasuredBand.high_side] += (
            d_transmittance_d_excess * measured.d_excess_d_high_side
        )
    return transmittance
