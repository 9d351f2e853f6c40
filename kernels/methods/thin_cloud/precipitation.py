"""The precipitation below a thin cloud: Garrett and Zhao 2013, Eq. 3.

    eps_P = 1 - exp(-integral over the precipitation's depth of pi Q N r^2 dz)                 (Eq. 3)

N is the number of particles per volume, r their radius, and Q their efficiency in a band. The paper prints
the extinction efficiency, but an emissivity needs that of absorption, which we take. pi N r^2 is the
particles' projected area per volume of air, and `projected_area` finds it from the radar.
"""

import math

from ...arrays import Array, OutArray, Real
from ...constants import FREEZING_POINT
from ...maths.arithmetic import HALF, NAN, ONE, ZERO, exp, f32
from ...physics.gas.records import Profile
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, formula, kernel
from .records import RAIN, SNOW, Bands, FallLaws, Precipitation

_LOG_PER_DECIBEL = f32(math.log(10) / 10)  # 10 ** (dBZ / 10) = exp(this * dBZ)
_SEA_LEVEL_DENSITY = f32(101325 / 288.15)  # of standard air, as pressure over temperature in Pa K-1
_DENSITY_EXPONENT = f32(0.4)  # of the fall speed (Foote and du Toit 1969)


@formula
def _sea_level_speed(velocity: Real, pressure: Real, temperature: Real) -> Real:
    """Return the fall speed at sea level, |v| (rho / rho_0)^0.4, since particles fall faster in thin air."""
    relative_density = pressure / temperature / _SEA_LEVEL_DENSITY
    return abs(velocity) * exp(_DENSITY_EXPONENT * f32(math.log(relative_density)))


@formula
def projected_area(reflectivity: Real, speed: Real, kind: int, laws: FallLaws) -> Real:
    """Return pi N r^2 of Eq. 3 in m-1, from a reflectivity in dBZ and a fall speed in m s-1.

    It is scale * Z * (speed_scale / speed)^exponent, with both powers taken in one exponential.
    """
    believed_speed = max(speed, laws.slowest[kind])
    log_size_factor = laws.exponent[kind] * f32(math.log(laws.speed_scale[kind] / believed_speed))
    return laws.scale[kind] * exp(_LOG_PER_DECIBEL * reflectivity + log_size_factor)


@formula
def precipitation_emissivity(absorption_depth: Real) -> Real:
    """Return eps_P by Eq. 3, given its integral of pi Q N r^2 dz."""
    return ONE - exp(-absorption_depth)


@formula
def _layer_thickness(height: Array, level: int, cloud_base: Real) -> Real:
    """Return a level's dz in m. It reaches halfway to each neighbour, or the last one up to the base."""
    bottom = HALF * (height[max(level - 1, 0)] + height[level])
    next_height = height[level + 1] if level + 1 < len(height) else cloud_base
    top = HALF * (height[level] + next_height) if next_height < cloud_base else cloud_base
    return top - bottom


def _plan_precipitation_below(bands: Bands) -> Plan:
    samples, band_count = bands.radiance.shape
    return Plan(items=samples, outputs={"precipitation": Output((samples, band_count, Precipitation.width))})


@kernel(_plan_precipitation_below)
def precipitation_below(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    reflectivity: Array,
    velocity: Array,
    cloud_base: Array,
    laws: FallLaws,
    bands: Bands,
    precipitation: OutArray,
) -> None:
    """Compute the emissivity of the precipitation below the cloud by Eq. 3, and what it emits.

    It is rain above the freezing point, and else snow. Its temperature T_P is the mean of the air's, weighted
    by the particles' area. A work item is one sample.

    Args:
        height: (level,) in m. The radar has the lowest of these levels.
        profiles: (sample, Profile, level), of which the temperature and the pressure are read.
        reflectivity: (sample, radar level) in dBZ.
        velocity: (sample, radar level), the Doppler velocity in m s-1, of either sign.
        cloud_base: (sample,) in m.
        laws: the relations for rain and snow.
        bands: only their wavenumbers are read.

    Outputs:
        precipitation: (sample, band, Precipitation). It is NaN for a sample that has no reflectivity at any
            level, and so no radar.
    """
    sample = item
    # The integrals of pi N r^2 dz, and of that times the temperature.
    rain_area = ZERO
    snow_area = ZERO
    area_times_temperature = ZERO
    has_radar = False
    for level in range(reflectivity.shape[1]):
        has_radar = has_radar or not math.isnan(reflectivity[sample, level])
        has_echo = math.isfinite(reflectivity[sample, level] + velocity[sample, level])
        if not (height[level] < cloud_base[sample] and has_echo):
            continue
        temperature = profiles[sample, Profile.temperature, level]
        pressure = profiles[sample, Profile.pressure, level]
        kind = RAIN if temperature > f32(FREEZING_POINT) else SNOW
        speed = _sea_level_speed(velocity=velocity[sample, level], pressure=pressure, temperature=temperature)
        area_per_metre = projected_area(
            reflectivity=reflectivity[sample, level], speed=speed, kind=kind, laws=laws
        )
        area = area_per_metre * _layer_thickness(height, level, cloud_base[sample])
        if kind == SNOW:
            snow_area += area
        else:
            rain_area += area
        area_times_temperature += area * temperature

    efficiency = laws.absorption_efficiency
    for band in range(precipitation.shape[1]):
        absorption_depth = rain_area * efficiency[RAIN, band] + snow_area * efficiency[SNOW, band]
        emissivity = precipitation_emissivity(absorption_depth) if has_radar else NAN
        precipitation_planck = ZERO
        if absorption_depth > ZERO:
            mean_temperature = area_times_temperature / (rain_area + snow_area)
            precipitation_planck = planck(bands.wavenumber[band], mean_temperature)
        precipitation[sample, band, Precipitation.emissivity] = emissivity
        precipitation[sample, band, Precipitation.radiance] = emissivity * precipitation_planck
