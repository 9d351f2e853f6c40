"""Microwave absorption by water vapour, oxygen and nitrogen, after Rosenkranz 1998 and 1993.

As in that model, pressures are in hPa, frequencies f in GHz, and theta is 300 K over the temperature. Its
coefficients give km-1, so those here are a thousand times smaller. A power of theta is computed as
exp(power * ln(theta)), because our `exp` vectorises and the library's `pow` does not.
"""

import math

from ...arrays import Array, OutArray, Real
from ...fields import Fields
from ...maths.arithmetic import ONE, ZERO, exp, f32, log_ratio
from ...runtime.core import Output, Plan, at, formula, kernel, tile
from ..gas.records import Profile
from .records import Gas, OxygenLine, VapourLine

_REFERENCE_TEMPERATURE = f32(300)  # K
_HECTOPASCAL_PER_PASCAL = f32(0.01)
_BAR_PER_HECTOPASCAL = f32(1e-3)

_CUTOFF = f32(750)  # GHz from the centre of a vapour line. Its wings beyond belong to the continuum.
# Times p_vapour * theta, this is the number of molecules in cm-3 (3.335e16 for each g m-3, of which there are
# 217 p / T), times the line shape's 1 / pi and the change of units to m-1.
_VAPOUR_LINE_SCALE = f32(3.335e16 * 217 / 300 * 3.1831e-8)
_VAPOUR_STRENGTH_EXPONENT = f32(2.5)  # of theta
_FOREIGN_CONTINUUM = f32(5.43e-13)  # m-1 hPa-2 GHz-2
_SELF_CONTINUUM = f32(1.8e-11)  # m-1 hPa-2 GHz-2
_SELF_CONTINUUM_EXPONENT = f32(7.5)  # of theta

_OXYGEN_LINE_SCALE = f32(5.034e8 / math.pi)  # as for vapour, but times p_dry * theta^3
_EXTRA_BROADENING_BY_VAPOUR = f32(0.1)  # Vapour broadens oxygen's lines 1.1 times as much as dry air does.
_MIXING_EXPONENT = f32(0.8)  # of theta
_NONRESONANT_STRENGTH = f32(1.6e-17)  # Hz cm2 GHz-1
_NONRESONANT_WIDTH = f32(0.56)  # GHz bar-1
_NITROGEN_CONTINUUM = f32(6.4e-17)  # m-1 hPa-2 GHz-2
_NITROGEN_EXPONENT = f32(3.55)  # of theta


class _Row(Fields):
    """The rows of the scratch array. Each has a lane for every level of the tile."""

    theta: int  # 300 K over the temperature
    log_theta: int  # its natural logarithm
    dry_pressure: int  # hPa
    vapour_pressure: int  # hPa
    line_strength: int  # of the line that is being added, times the amount of its gas, in m-1 GHz
    line_width: int  # GHz, of the vapour line that is being added
    line_mixing: int  # the dimensionless mixing of the oxygen line that is being added
    broadening_pressure: int  # bar, scaled for temperature. Oxygen's widths are proportional to it.
    mixing_pressure: int  # bar, scaled for temperature. Oxygen's mixing is proportional to it.


@formula
def _vapour_continuum(dry_pressure: Real, vapour_pressure: Real, theta: Real, log_theta: Real) -> Real:
    """Return (C_foreign p_dry theta^3 + C_self p_vapour theta^7.5) p_vapour, in m-1 GHz-2."""
    by_dry_air = _FOREIGN_CONTINUUM * dry_pressure * theta * theta * theta
    by_vapour = _SELF_CONTINUUM * vapour_pressure * exp(_SELF_CONTINUUM_EXPONENT * log_theta)
    return (by_dry_air + by_vapour) * vapour_pressure


@formula
def _nitrogen_continuum(dry_pressure: Real, log_theta: Real) -> Real:
    """Return the absorption that collisions induce in nitrogen, C p_dry^2 theta^3.55, in m-1 GHz-2."""
    return _NITROGEN_CONTINUUM * dry_pressure * dry_pressure * exp(_NITROGEN_EXPONENT * log_theta)


@formula
def _oxygen_amount(dry_pressure: Real, theta: Real) -> Real:
    """Return the factor that turns an oxygen line's strength times its shape into m-1."""
    return _OXYGEN_LINE_SCALE * dry_pressure * theta * theta * theta


@formula
def _nonresonant_oxygen(
    frequency_squared: Real, dry_pressure: Real, broadening_pressure: Real, theta: Real
) -> Real:
    """Return oxygen's Debye spectrum S w / (theta (f^2 + w^2)), of width w, in m-1 GHz-2."""
    width = _NONRESONANT_WIDTH * broadening_pressure
    strength = _NONRESONANT_STRENGTH * _oxygen_amount(dry_pressure, theta)
    return strength * width / (theta * (frequency_squared + width * width))


@formula
def _add_vapour_line(
    line: Array, frequency: Array, scratch: Array, absorption: Array, first_level: int, lanes: int
) -> None:
    """Add a line of water vapour to a tile of `absorption` (band, Gas, level).

    The shape is Van Vleck and Weisskopf's, with a resonance at the centre f0 and one at -f0. Each is cut off
    at 750 GHz, and lowered so that it ends at zero there. For a width w it is

        (f / f0)^2 * sum over d = f - f0 and f + f0 of [w / (d^2 + w^2) - w / (750^2 + w^2)].
    """
    centre = line[VapourLine.centre]
    strength = line[VapourLine.strength]
    energy = line[VapourLine.energy]
    air_width = line[VapourLine.air_width]
    air_exponent = line[VapourLine.air_exponent]
    self_width = line[VapourLine.self_width]
    self_exponent = line[VapourLine.self_exponent]
    for lane in range(lanes):
        theta = scratch[_Row.theta, lane]
        log_theta = scratch[_Row.log_theta, lane]
        vapour_pressure = scratch[_Row.vapour_pressure, lane]
        by_dry_air = air_width * scratch[_Row.dry_pressure, lane] * exp(air_exponent * log_theta)
        by_vapour = self_width * vapour_pressure * exp(self_exponent * log_theta)
        scratch[_Row.line_width, lane] = by_dry_air + by_vapour
        amount = _VAPOUR_LINE_SCALE * vapour_pressure * theta
        # theta^2.5 exp(energy (1 - theta))
        temperature_factor = exp(_VAPOUR_STRENGTH_EXPONENT * log_theta + energy * (ONE - theta))
        scratch[_Row.line_strength, lane] = strength * amount * temperature_factor
    for band in range(len(frequency)):
        detuning = frequency[band] - centre
        mirror_detuning = frequency[band] + centre
        ratio_squared = (frequency[band] / centre) * (frequency[band] / centre)
        weight = ratio_squared if abs(detuning) < _CUTOFF else ZERO
        mirror_weight = ratio_squared if mirror_detuning < _CUTOFF else ZERO
        vapour_absorption = absorption[band, Gas.vapour]
        for lane in range(lanes):
            width = scratch[_Row.line_width, lane]
            pedestal = ONE / (_CUTOFF * _CUTOFF + width * width)
            resonance = ONE / (detuning * detuning + width * width) - pedestal
            mirror_resonance = ONE / (mirror_detuning * mirror_detuning + width * width) - pedestal
            shape = weight * resonance + mirror_weight * mirror_resonance
            vapour_absorption[at(first_level, lane)] += scratch[_Row.line_strength, lane] * width * shape


@formula
def _add_oxygen_line(
    line: Array, frequency: Array, scratch: Array, absorption: Array, first_level: int, lanes: int
) -> None:
    """Add a line of oxygen to a tile of `absorption` (band, Gas, level).

    The shape is Van Vleck and Weisskopf's with first-order line mixing. For a width w and a mixing y it is

        (f / f0)^2 * [(w + (f - f0) y) / ((f - f0)^2 + w^2) + (w - (f + f0) y) / ((f + f0)^2 + w^2)].
    """
    centre = line[OxygenLine.centre]
    strength = line[OxygenLine.strength]
    energy = line[OxygenLine.energy]
    width_per_bar = line[OxygenLine.width_per_bar]
    mixing_per_bar = line[OxygenLine.mixing]
    d_mixing_d_theta = line[OxygenLine.d_mixing_d_theta]
    for lane in range(lanes):
        theta = scratch[_Row.theta, lane]
        theta_excess = theta - ONE
        amount = _oxygen_amount(scratch[_Row.dry_pressure, lane], theta)
        scratch[_Row.line_strength, lane] = strength * exp(-energy * theta_excess) * amount
        mixing_at_temperature = mixing_per_bar + d_mixing_d_theta * theta_excess
        scratch[_Row.line_mixing, lane] = scratch[_Row.mixing_pressure, lane] * mixing_at_temperature
    for band in range(len(frequency)):
        detuning = frequency[band] - centre
        mirror_detuning = frequency[band] + centre
        ratio_squared = (frequency[band] / centre) * (frequency[band] / centre)
        dry_absorption = absorption[band, Gas.dry]
        for lane in range(lanes):
            width = width_per_bar * scratch[_Row.broadening_pressure, lane]
            mixing = scratch[_Row.line_mixing, lane]
            resonance = (width + detuning * mixing) / (detuning * detuning + width * width)
            mirror_numerator = width - mirror_detuning * mixing
            mirror_resonance = mirror_numerator / (mirror_detuning * mirror_detuning + width * width)
            shape = resonance + mirror_resonance
            dry_absorption[at(first_level, lane)] += scratch[_Row.line_strength, lane] * ratio_squared * shape


@formula
def _describe_levels(air: Array, scratch: Array, first_level: int, lanes: int) -> None:
    """Fill the rows of the scratch array that all lines share, from one sample's `air` (Profile, level)."""
    for lane in range(lanes):
        level = at(first_level, lane)
        theta = _REFERENCE_TEMPERATURE / air[Profile.temperature, level]
        log_theta = log_ratio(theta, ONE)
        pressure = _HECTOPASCAL_PER_PASCAL * air[Profile.pressure, level]
        vapour_pressure = pressure * air[Profile.h2o, level]
        scratch[_Row.theta, lane] = theta
        scratch[_Row.log_theta, lane] = log_theta
        scratch[_Row.dry_pressure, lane] = pressure - vapour_pressure
        scratch[_Row.vapour_pressure, lane] = vapour_pressure
        # The widths go with the first power of theta here, which differs from Rosenkranz's exponent.
        effective_pressure = pressure + _EXTRA_BROADENING_BY_VAPOUR * vapour_pressure
        scratch[_Row.broadening_pressure, lane] = _BAR_PER_HECTOPASCAL * effective_pressure * theta
        mixing_factor = exp(_MIXING_EXPONENT * log_theta)
        scratch[_Row.mixing_pressure, lane] = _BAR_PER_HECTOPASCAL * pressure * mixing_factor


@formula
def _fill_continua(frequency: Array, scratch: Array, absorption: Array, first_level: int, lanes: int) -> None:
    """Set a tile of `absorption` (band, Gas, level) to all that is not a line."""
    for band in range(len(frequency)):
        frequency_squared = frequency[band] * frequency[band]
        for lane in range(lanes):
            theta = scratch[_Row.theta, lane]
            log_theta = scratch[_Row.log_theta, lane]
            dry_pressure = scratch[_Row.dry_pressure, lane]
            vapour_pressure = scratch[_Row.vapour_pressure, lane]
            broadening_pressure = scratch[_Row.broadening_pressure, lane]
            vapour = _vapour_continuum(dry_pressure, vapour_pressure, theta, log_theta)
            oxygen = _nonresonant_oxygen(frequency_squared, dry_pressure, broadening_pressure, theta)
            nitrogen = _nitrogen_continuum(dry_pressure, log_theta)
            absorption[band, Gas.vapour, at(first_level, lane)] = vapour * frequency_squared
            absorption[band, Gas.dry, at(first_level, lane)] = frequency_squared * (oxygen + nitrogen)


def _plan_absorption(frequency: Array, air: Array) -> Plan:
    samples, _, levels = air.shape
    return Plan(
        items=samples,
        outputs={"absorption": Output((samples, len(frequency), Gas.width, levels))},
        scratch=Output((_Row.width,)),
        across=levels,
    )


@kernel(_plan_absorption)
def microwave_absorption(
    item: int,
    scratch: Array,
    frequency: Array,
    air: Array,
    vapour_lines: Array,
    oxygen_lines: Array,
    absorption: OutArray,
) -> None:
    """Compute the air's absorption coefficient after Rosenkranz 1998, as a sum of continua and lines.

    A work item is a tile of one sample's levels.

    Args:
        frequency: (band,) in GHz.
        air: (sample, Profile, level). Only the temperature, the pressure and the water vapour are read.
        vapour_lines: (line, VapourLine).
        oxygen_lines: (line, OxygenLine).

    Outputs:
        absorption: (sample, band, Gas, level) in m-1.

    Scratch:
        (_Row, lane).
    """
    sample, first_level, lanes = tile(item, air.shape[2], scratch)
    sample_absorption = absorption[sample]
    _describe_levels(air[sample], scratch, first_level, lanes)
    _fill_continua(frequency, scratch, sample_absorption, first_level, lanes)
    for line in range(len(vapour_lines)):
        _add_vapour_line(vapour_lines[line], frequency, scratch, sample_absorption, first_level, lanes)
    for line in range(len(oxygen_lines)):
        _add_oxygen_line(oxygen_lines[line], frequency, scratch, sample_absorption, first_level, lanes)
