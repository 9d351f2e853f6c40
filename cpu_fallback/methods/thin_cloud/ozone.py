"""The cloud's transmittance of ozone emission: Garrett and Zhao 2013, section 2.4 and Eq. 8."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.methods.thin_cloud.constants import LEAST_OZONE_SIGNAL, OZONE_WINDOW
from ....kernels.methods.thin_cloud.records import MeasuredBand
from ....numerics.planck import blackbody, brightness_temperature
from .bands import BandRadiances

_SIDES = [MeasuredBand.low_side, MeasuredBand.high_side]
_BRANCHES = [MeasuredBand.p_branch, MeasuredBand.r_branch]
_RADIANCE_STEP = 1e-6  # mW m-2 sr-1 cm, for central differences


def _excess_over_background(wavenumber: Array, radiance: Array) -> Array:
    """Return I - I_bkg (sample, branch), from radiances (sample, MeasuredBand): steps 2 and 3."""
    fraction = (wavenumber[_BRANCHES] - wavenumber[MeasuredBand.low_side]) / np.diff(wavenumber[_SIDES])
    low_temperature, high_temperature = brightness_temperature(wavenumber[_SIDES], radiance[:, _SIDES]).T
    temperature = low_temperature[:, None] + fraction * (high_temperature - low_temperature)[:, None]
    # This pairs each branch's temperature with both wavenumbers, and only its own is wanted.
    every_pair, _ = blackbody(wavenumber[_BRANCHES], temperature)
    return radiance[:, _BRANCHES] - np.diagonal(every_pair, axis1=1, axis2=2)


def ozone_transmittance(wavenumber: Array, radiances: BandRadiances) -> Array:
    """Return t (sample,) at 1040 cm-1 by Eq. 8, scaled to be 1 for a clear sky and 0 for a black cloud."""
    measured = _excess_over_background(wavenumber, radiances.measured)
    clear = _excess_over_background(wavenumber, radiances.clear)
    black = _excess_over_background(wavenumber, radiances.black)
    signal = clear - black
    signal = np.where(signal > LEAST_OZONE_SIGNAL, signal, np.nan)
    in_p_branch, in_r_branch = ((measured - black) / signal).T
    beyond_p_branch = OZONE_WINDOW - wavenumber[MeasuredBand.p_branch]
    return in_p_branch + (in_r_branch - in_p_branch) * beyond_p_branch / np.diff(wavenumber[_BRANCHES])


def ozone_sensitivities(wavenumber: Array, radiances: BandRadiances) -> Array:
    """Return d t / d measured radiance (sample, MeasuredBand), by central differences."""
    d_transmittance_d_radiance = np.zeros(radiances.measured.shape)
    for band in _SIDES + _BRANCHES:
        step = _RADIANCE_STEP * np.eye(MeasuredBand.width)[band]
        raised = ozone_transmittance(wavenumber, radiances._replace(measured=radiances.measured + step))
        lowered = ozone_transmittance(wavenumber, radiances._replace(measured=radiances.measured - step))
        d_transmittance_d_radiance[:, band] = (raised - lowered) / (2 * _RADIANCE_STEP)
    return d_transmittance_d_radiance
