"""The archive layout: every variable's own dimensions, units and physical range.

A variable's own dimensions are those that one sample of it has, such as `wavenumber` for a spectrum.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.arrays import Array
from .earlier import present
from .units import Conversion, conversion

RADIANCE_UNITS = "mW m-2 sr-1 cm"
UNCHANGED = Conversion()  # the conversion of what is in the right units already


class Variable(NamedTuple):
    """One variable of the layout. Values beyond its range are codes or faults, and count as missing."""

    long_name: str
    units: str
    low: float  # the least value that is physically possible, noise included, in `units`
    high: float  # the greatest
    dims: tuple[str, ...] = ()  # its own dimensions

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes with which it is stored."""
        return {"long_name": self.long_name, "units": self.units}


# The own dimensions of an infrared spectrum, a profile, a solar spectrum and a microwave radiometer's signal.
_SPECTRUM = ("wavenumber",)
_PROFILE = ("height",)
_SOLAR = ("wavelength",)
_CHANNELS = ("channel",)

# Each row gives the long name, the units, the least and the greatest value, and any own dimensions.
VARIABLES = {
    # Coordinates.
    "wavenumber": Variable("wavenumber", "cm-1", 1, 5e4, _SPECTRUM),
    "height": Variable("height above the instrument", "m", -500, 2e5, _PROFILE),
    "latitude": Variable("latitude", "degrees_north", -90, 90),
    "longitude": Variable("longitude", "degrees_east", -180, 360),
    # An infrared spectrometer's measurement.
    "radiance": Variable("downwelling spectral radiance", RADIANCE_UNITS, -300, 900, _SPECTRUM),
    "radiance_noise": Variable("radiance noise, one standard deviation", RADIANCE_UNITS, 0, 900, _SPECTRUM),
    "zenith_angle": Variable("zenith angle of the view", "degree", -90, 90),
    # The air and its gases.
    "air_temperature": Variable("air temperature", "K", 120, 400, _PROFILE),
    "air_pressure": Variable("air pressure", "Pa", 1e-4, 1.2e5, _PROFILE),
    "h2o_mole_fraction": Variable("water vapour in moist air", "mol mol-1", 0, 0.1, _PROFILE),
    "o3_mole_fraction": Variable("ozone in moist air", "mol mol-1", 0, 1e-4, _PROFILE),
    "co2_mole_fraction": Variable("carbon dioxide in moist air", "mol mol-1", 0, 1e-2, _PROFILE),
    "n2o_mole_fraction": Variable("nitrous oxide in moist air", "mol mol-1", 0, 1e-5, _PROFILE),
    "ch4_mole_fraction": Variable("methane in moist air", "mol mol-1", 0, 1e-4, _PROFILE),
    "trace_gas_scale": Variable("factor on N2O, CH4, HNO3 and the halocarbons", "1", 0, 10),
    "sounding_top_height": Variable("height above which climatology stands in for the sounding", "m", 0, 2e5),
    # The cloud and the surface, as other instruments see them.
    "cloud_base_height": Variable("lowest cloud base", "m", 0, 3e4),
    "cloud_top_height": Variable("top of the lowest cloud", "m", 0, 3e4),
    "upper_cloud_base_height": Variable("base of the second cloud layer", "m", 0, 3e4),
    "upper_cloud_top_height": Variable("top of the highest cloud layer, if there are several", "m", 0, 3e4),
    "cloud_layers": Variable("number of cloud layers", "1", 0, 50),
    "cloud_base_temperature": Variable("cloud base temperature", "K", 150, 330),
    "surface_temperature": Variable("surface temperature", "K", 150, 350),
    "ozone_transmittance": Variable("cloud transmittance at 1040 cm-1", "1", -0.5, 1.5),
    "ozone_source": Variable("of the ozone profile: 1 a sonde, 2 a reanalysis, 3 a climatology", "1", 1, 3),
    # A cloud that is given to a forward model.
    "liquid_optical_depth": Variable("optical depth of the liquid, in the geometric limit", "1", 0, 1e3),
    "liquid_effective_radius": Variable("effective radius of the droplets", "um", 0.1, 1e3),
    "ice_optical_depth": Variable("optical depth of the ice, in the geometric limit", "1", 0, 1e3),
    "ice_effective_radius": Variable("effective radius of the ice", "um", 0.1, 1e3),
    # The ozone above the site.
    "total_ozone": Variable("total column of ozone", "DU", 50, 900),
    # A cloud radar's measurement.
    "radar_reflectivity": Variable("equivalent radar reflectivity factor", "dBZ", -90, 80, _PROFILE),
    "doppler_velocity": Variable("mean Doppler velocity, positive upward", "m s-1", -40, 40, _PROFILE),
    # Reflected sunlight.
    "wavelength": Variable("wavelength", "nm", 100, 1e5, _SOLAR),
    "reflectance": Variable("nadir reflectance at the cloud top", "1", -0.2, 3, _SOLAR),
    "albedo": Variable("albedo at the cloud top", "1", -0.2, 3, _SOLAR),
    "upwelling_radiance": Variable("upwelling nadir radiance", "W m-2 sr-1 nm-1", -1, 1e4, _SOLAR),
    "upwelling_irradiance": Variable("upwelling irradiance", "W m-2 nm-1", -1, 1e4, _SOLAR),
    "downwelling_irradiance": Variable("downwelling irradiance", "W m-2 nm-1", -1, 1e4, _SOLAR),
    "solar_zenith_angle": Variable("solar zenith angle", "degree", 0, 180),
    "surface_albedo": Variable("surface albedo at 645 nm", "1", 0, 1),
    "snow_grain_radius": Variable("effective radius of the snow's grains", "um", 5, 1e4),
    # Microwave radiometers, which look down or up, and the weather at the surface.
    "frequency": Variable("frequency", "GHz", 1, 1000, _CHANNELS),
    "brightness_temperature": Variable("upwelling brightness temperature", "K", 20, 350, _CHANNELS),
    "surface_emissivity": Variable("surface emissivity", "1", 0, 1.2, _CHANNELS),
    "surface_emissivity_uncertainty": Variable("its standard deviation", "1", 0, 1, _CHANNELS),
    "incidence_angle": Variable("incidence angle at the surface", "degree", -85, 85),
    "sensor_height": Variable("height of the sensor above the surface", "m", 0, 1e8),
    "precipitable_water": Variable("precipitable water", "kg m-2", 0, 100),
    "surface_air_temperature": Variable("air temperature near the surface", "K", 150, 350),
    "surface_air_pressure": Variable("air pressure at the instrument", "Pa", 2e4, 1.2e5),
    "surface_relative_humidity": Variable("relative humidity near the surface, over liquid", "%", 0, 110),
    "sky_brightness_temperature": Variable("brightness temperature at the zenith", "K", 2, 340, _CHANNELS),
    "time_to_sounding": Variable("time to the nearest launch of a sonde", "s", 0, 1e10),
    # Water paths.
    "liquid_water_path": Variable("liquid water path", "g m-2", -500, 2e4),
    "ice_water_path": Variable("ice water path", "g m-2", 0, 2e4),
    "reference_liquid_water_path": Variable(
        "liquid water path from a microwave radiometer", "g m-2", -500, 2e4
    ),
    # The range is what BSRN and ARM's QCRAD call physically possible.
    "reference_downwelling_longwave_flux": Variable(
        "downwelling longwave flux from a pyrgeometer", "W m-2", 40, 700
    ),
}

# The heights of the cloud layers' boundaries, from the lowest upward.
CLOUD_HEIGHTS = ("cloud_base_height", "cloud_top_height", "upper_cloud_base_height", "upper_cloud_top_height")
# What an input may hold in place of its main variable, if the method reads that too.
STAND_INS = {"reflectance": "upwelling_radiance", "radiance": "sky_brightness_temperature"}
# The variables that differ between the views of a scan, for a method that takes a whole scan as one sample.
PER_VIEW = ("radiance", "radiance_noise", "zenith_angle")


def describe(name: str) -> Variable:
    """Return a variable of the layout. Any other, such as a simulation's truth, has no units or limits."""
    return VARIABLES.get(present(name)) or Variable(long_name=name, units="", low=-np.inf, high=np.inf)


# The chunks of the archives that gpuret writes. They cut the spectra too, so that a method decodes only
# its channels.
ARCHIVE_CHUNKS = {"time": 4096, "wavenumber": 64}
# The levels of those archives in m above the instrument, up to 60 km, and the steps between them.
_HEIGHT_STEPS = [20, 30, 50] + [100] * 19 + [250] * 8 + [500] * 8 + [1000] * 8 + [2000] * 7 + [5000] * 6
ARCHIVE_HEIGHTS = np.cumsum([0.0, *_HEIGHT_STEPS])

# The longest dimensions that gpuret accepts.
SIZE_LIMITS = {
    "wavenumber": 131072,
    "height": 2048,
    "levels": 65536,
    "view": 64,
    "wavelength": 16384,
    "channel": 256,
}
# The largest chunk of a run that gpuret accepts.
MOST_SAMPLES_PER_CHUNK = 1 << 20
MOST_BYTES_PER_CHUNK = 1 << 30


def check_size(dim: str, size: int, origin: str) -> None:
    """Raise if a dimension is longer than gpuret accepts. `origin` names the input in the message."""
    if size > SIZE_LIMITS[dim]:
        raise InputError(
            f"{origin}: '{dim}' has {size} elements, above the limit of {SIZE_LIMITS[dim]}. "
            "Average it to a coarser grid, or cut it to the range that you need."
        )


def conversion_for(name: str, units: object, origin: str, target: str | None = None) -> Conversion:
    """Return the conversion of a variable from `units` to the layout's, or to `target` if that is given.

    A variable that names no units is taken to have the right ones.
    """
    target = target or describe(name).units
    if units is None or not target or not str(units).strip():
        return UNCHANGED
    try:
        return conversion(str(units), target)
    except ValueError:
        raise InputError(
            f"{origin}: the units '{units}' of '{name}' cannot be converted to '{target}'. "
            f"Correct its units, or convert it to '{target}'."
        ) from None


def to_layout(name: str, values: Array, change: Conversion = UNCHANGED, dtype: type = np.float32) -> Array:
    """Convert values to the layout's units by `change`, with NaN where they lie beyond its range.

    The input is left untouched, but is itself returned if it needs no change.
    """
    variable = describe(name)
    with np.errstate(over="ignore"):  # a huge fill value becomes infinite, and so lies beyond the range
        if change != UNCHANGED:
            values = np.asarray(values, float) * change.scale + change.offset
        values = np.asarray(values, dtype)
    if not values.size:
        return values
    # Two reductions cost less than a mask, and most data needs none. These two pass over NaN.
    least = np.fmin.reduce(values, axis=None)
    greatest = np.fmax.reduce(values, axis=None)
    if least < variable.low or greatest > variable.high:
        values = np.where((values >= variable.low) & (values <= variable.high), values, np.nan)
    return values


def check_format(attrs: Mapping[str, object], attribute: str, newest: int, origin: str) -> None:
    """Raise if gpuret wrote the file, in a format after the `newest` that this release knows."""
    stated = str(attrs.get(attribute, newest)).removesuffix(".0")
    if not stated.isdigit():
        raise InputError(f"{origin}: '{attribute}' is '{stated}', not a version. Make the file anew.")
    if int(stated) > newest:
        raise InputError(f"{origin} was written by a later gpuret, in a newer format. Upgrade gpuret.")
