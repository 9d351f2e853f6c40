"""The atmosphere that a microwave radiometer looks through: its profiles and gas absorption."""

import math

from ...arrays import Array, Real
from ...maths.arithmetic import ONE, ZERO, exp, f32, log_ratio
from ...runtime.core import Output, Plan, at, formula, kernel, tile
from ..gas.records import Profile
from .records import Gas

_CUTOFF = f32(750)  # GHz
_THETA, _LOG_THETA, _DRY, _WET, _STRENGTH, _WIDTH, _MIXING, _BROADENING, _COUPLING, _ROWS = range(10)


@formula
def _add_vapour_line(
    line: Array, frequency: Array, work: Array, result: Array, first: int, width: int
) -> None:
    centre = line[0]
    strength = line[1]
    energy = line[2]
    air = line[3]
    air_exponent = line[4]
    own = line[5]
    own_exponent = line[6]
    for lane in range(width):
        log_theta = work[_LOG_THETA, lane]
        work[_WIDTH, lane] = air * work[_DRY, lane] * exp(air_exponent * log_theta) + own * work[
            _WET, lane
        ] * exp(own_exponent * log_theta)
        molecules = f32(3.335e16 * 217 / 300 * 3.1831e-8) * work[_WET, lane] * work[_THETA, lane]
        work[_STRENGTH, lane] = (
            strength * molecules * exp(f32(2.5) * log_theta + energy * (ONE - work[_THETA, lane]))
        )
    for k in range(len(frequency)):
        near, far, row = frequency[k] - centre, frequency[k] + centre, result[k, Gas.vapour]
        square = (frequency[k] / centre) * (frequency[k] / centre)
        near_share, far_share = square if abs(near) < _CUTOFF else ZERO, square if far < _CUTOFF else ZERO
        for lane in range(width):
            w = work[_WIDTH, lane]
            pedestal = ONE / (_CUTOFF * _CUTOFF + w * w)
            shape = near_share * (ONE / (near * near + w * w) - pedestal) + far_share * (
                ONE / (far * far + w * w) - pedestal
            )
            row[at(first, lane)] += work[_STRENGTH, lane] * w * shape


@formula
def _add_oxygen_line(
    line: Array, frequency: Array, work: Array, result: Array, first: int, width: int
) -> None:
    centre = line[0]
    strength = line[1]
    energy = line[2]
    breadth = line[3]
    mixing = line[4]
    its_slope = line[5]
    for lane in range(width):
        excess = work[_THETA, lane] - ONE
        work[_STRENGTH, lane] = (
            strength * exp(-energy * excess) * _oxygen_factor(work[_DRY, lane], work[_THETA, lane])
        )
        work[_MIXING, lane] = work[_COUPLING, lane] * (mixing + its_slope * excess)
    for k in range(len(frequency)):
        near, far, row = frequency[k] - centre, frequency[k] + centre, result[k, Gas.dry]
        square = (frequency[k] / centre) * (frequency[k] / centre)
        for lane in range(width):
            w, y = breadth * work[_BROADENING, lane], work[_MIXING, lane]
            shape = (w + near * y) / (near * near + w * w) + (w - far * y) / (far * far + w * w)
            row[at(first, lane)] += work[_STRENGTH, lane] * square * shape


@formula
def _oxygen_factor(dry: Real, theta: Real) -> Real:
    return f32(5.034e8 / math.pi) * dry * theta * theta * theta


def _plan_absorption(frequency: Array, air: Array, vapour_lines: Array, oxygen_lines: Array) -> Plan:
    samples, _, levels = air.shape
    return Plan(
        samples, (Output((samples, len(frequency), Gas.width, levels)),), Output((_ROWS,)), across=levels
    )


@kernel(_plan_absorption)
def microwave_absorption(
    item: int,
    scratch: Array,
    frequency: Array,
    air: Array,
    vapour_lines: Array,
    oxygen_lines: Array,
    absorption: Array,
) -> None:
    """Rosenkranz 1998, in m-1 (sample, frequency, Gas, level), at frequencies in GHz."""
    sample, first, width = tile(item, air.shape[2], scratch)
    result, work = absorption[sample], scratch
    for lane in range(width):
        theta = f32(300) / air[sample, Profile.temperature, at(first, lane)]
        pressure = f32(0.01) * air[sample, Profile.pressure, at(first, lane)]
        wet = pressure * air[sample, Profile.h2o, at(first, lane)]
        work[_THETA, lane] = theta
        work[_LOG_THETA, lane] = log_ratio(theta, ONE)
        work[_DRY, lane] = pressure - wet
        work[_WET, lane] = wet
        work[_BROADENING, lane] = f32(1e-3) * (pressure + f32(0.1) * wet) * theta
        work[_COUPLING, lane] = f32(1e-3) * pressure * exp(f32(0.8) * work[_LOG_THETA, lane])
    for k in range(len(frequency)):
        square = frequency[k] * frequency[k]
        for lane in range(width):
            theta = work[_THETA, lane]
            log_theta = work[_LOG_THETA, lane]
            dry = work[_DRY, lane]
            wet = work[_WET, lane]
            continuum = f32(5.43e-13) * dry * theta * theta * theta + f32(1.8e-11) * wet * exp(
                f32(7.5) * log_theta
            )
            relaxation = f32(0.56) * work[_BROADENING, lane]
            debye = (
                f32(1.6e-17)
                * _oxygen_factor(dry, theta)
                * relaxation
                / (theta * (square + relaxation * relaxation))
            )
            result[k, Gas.vapour, at(first, lane)] = continuum * wet * square
            result[k, Gas.dry, at(first, lane)] = square * (
                debye + f32(6.4e-17) * dry * dry * exp(f32(3.55) * log_theta)
            )
    for line in range(len(vapour_lines)):
        _add_vapour_line(vapour_lines[line], frequency, work, result, first, width)
    for line in range(len(oxygen_lines)):
        _add_oxygen_line(oxygen_lines[line], frequency, work, result, first, width)
