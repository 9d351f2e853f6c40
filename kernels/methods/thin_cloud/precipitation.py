"""The precipitation below a thin cloud: Garrett and Zhao 2013, Eq. 3."""

import math

from ...arrays import Array
from ...constants import FREEZING_POINT
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ...physics.gas.records import Profile
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, kernel
from .records import Bands, Falling, FallLaws

_NEPERS_PER_DECIBEL = f32(math.log(10) / 10)
_SEA_LEVEL_DENSITY = f32(101325 / 288.15)  # as pressure over temperature


def _plan_precipitation(
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
) -> Plan:
    return Plan(len(profiles), (Output((*bands.radiance.shape, Falling.width)),))


@kernel(_plan_precipitation)
def precipitation_below(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    base: Array,
    laws: FallLaws,
    bands: Bands,
    precipitation: Array,
) -> None:
    """Eq. 3 with absorption: dBZ and m s-1 (sample, level), base (sample,) in m -> (sample, band, Falling).

    A sample with no reflectivity at any level has no radar, and is NaN.
    """
    rain, snow, warmth, has_radar = ZERO, ZERO, ZERO, False
    for level in range(reflectivity.shape[1]):
        has_radar = has_radar or not math.isnan(reflectivity[item, level])
        if not (
            height[level] < base[item] and math.isfinite(reflectivity[item, level] + velocity[item, level])
        ):
            continue
        bottom = HALF * (height[max(level - 1, 0)] + height[level])
        above = height[level + 1] if level + 1 < len(height) else base[item]
        top = HALF * (height[level] + above) if above < base[item] else base[item]
        kelvin = profiles[item, Profile.temperature, level]
        kind = 0 if kelvin > f32(FREEZING_POINT) else 1
        # Particles fall faster in thin air (Foote and du Toit 1969).
        thinness = exp(
            f32(0.4) * f32(math.log(profiles[item, Profile.pressure, level] / kelvin / _SEA_LEVEL_DENSITY))
        )
        speed = max(abs(velocity[item, level]) * thinness, laws.slowest[kind])
        size_factor = laws.exponent[kind] * f32(math.log(laws.speed_scale[kind] / speed))
        area = (
            laws.scale[kind]
            * exp(_NEPERS_PER_DECIBEL * reflectivity[item, level] + size_factor)
            * (top - bottom)
        )
        rain, snow = (rain, snow + area) if kind else (rain + area, snow)
        warmth += area * kelvin
    for band in range(precipitation.shape[1]):
        depth = rain * laws.absorption_efficiency[0, band] + snow * laws.absorption_efficiency[1, band]
        emissivity = ONE - exp(-depth) if has_radar else NAN
        precipitation[item, band, Falling.emissivity] = emissivity
        black = planck(bands.wavenumber[band], warmth / (rain + snow)) if depth > ZERO else ZERO
        precipitation[item, band, Falling.radiance] = emissivity * black
