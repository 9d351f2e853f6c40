"""The papers' own experiments, as the docs show them: `python -m benchmarks.papers`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import constants

import gpuret
from gpuret.kernels.arrays import Array
from gpuret.numerics.air import saturation_pressure


class HaggertyCase(NamedTuple):
    """One of the cases of Haggerty et al. 2002, Tables 1 and 2. The cloud is the case's main one."""

    surface_temperature: float  # K
    precipitable_water: float  # kg m-2
    cloud_base: float  # m
    cloud_top: float  # m
    cloud_temperature: float  # K
    emissivity: tuple[float, ...]  # the surface's, at each of the frequencies


_FREQUENCIES = (37.0, 90.0, 150.0, 220.0)  # GHz
_AT_90_GHZ = _FREQUENCIES.index(90.0)
_AT_220_GHZ = _FREQUENCIES.index(220.0)
_MAY_EMISSIVITY = (0.84, 0.68, 0.72, 0.84)
_JULY_EMISSIVITY = (0.83, 0.80, 0.80, 0.80)  # The value at 90 GHz is held for 150 and 220 GHz.
_MAY_CASES = ("a", "b")
HAGGERTY_CASES = {
    "a": HaggertyCase(
        surface_temperature=264.1,
        precipitable_water=5.8,
        cloud_base=100,
        cloud_top=400,
        cloud_temperature=264.8,
        emissivity=_MAY_EMISSIVITY,
    ),
    "b": HaggertyCase(
        surface_temperature=272.2,
        precipitable_water=12.6,
        cloud_base=100,
        cloud_top=500,
        cloud_temperature=270.6,
        emissivity=_MAY_EMISSIVITY,
    ),
    "c": HaggertyCase(
        surface_temperature=273.2,
        precipitable_water=22.7,
        cloud_base=1300,
        cloud_top=1500,
        cloud_temperature=271.9,
        emissivity=_JULY_EMISSIVITY,
    ),
    "d": HaggertyCase(
        surface_temperature=273.2,
        precipitable_water=12.2,
        cloud_base=2000,
        cloud_top=3500,
        cloud_temperature=269.5,
        emissivity=_JULY_EMISSIVITY,
    ),
}

# The soundings that stand in for the paper's.
_SOUNDING_TOP = 9000  # m
_LEVEL_SPACING = 100  # m
_LAPSE_RATE = 0.006  # K m-1, above the cloud
_SURFACE_PRESSURE = 101300  # Pa
_SCALE_HEIGHT_PER_KELVIN = 29.27  # m K-1: the gas constant of dry air, over gravity
_VAPOUR_GAS_CONSTANT = 461.52  # J kg-1 K-1

# The clouds of Rathke et al. 2002, Fig. 7. Each view draws its temperature and optical depth anew.
_SCAN_ANGLES = np.array([0, 15, 30, 45.0])  # degrees from the zenith
_SCAN_WAVENUMBER = 800  # cm-1
_MEAN_TEMPERATURE = 300  # K
_TEMPERATURE_SPREAD = 0.5  # K, one standard deviation
_OPTICAL_DEPTH_SPREAD = 0.05  # one standard deviation


def haggerty_case(name: str, moistening: float = 0.0) -> xr.Dataset:
    """Return one of the HAGGERTY_CASES as an archive of one sample, with no water in its cloud.

    The paper's soundings are not published. This one passes through the tables' temperatures, and has the one
    relative humidity that gives their precipitable water. `moistening` is added to that, as a fraction.
    """
    case = HAGGERTY_CASES[name]
    height = np.arange(0, _SOUNDING_TOP + 1.0, _LEVEL_SPACING)
    top_temperature = case.cloud_temperature - _LAPSE_RATE * (_SOUNDING_TOP - case.cloud_top)
    temperature = np.interp(
        height,
        [0, case.cloud_base, case.cloud_top, _SOUNDING_TOP],
        [case.surface_temperature, case.cloud_temperature, case.cloud_temperature, top_temperature],
    )
    scale_height = _SCALE_HEIGHT_PER_KELVIN * temperature
    pressure = _SURFACE_PRESSURE * np.exp(-np.cumsum(_LEVEL_SPACING / scale_height))
    saturation = saturation_pressure(temperature)
    saturated_column = np.trapezoid(saturation / (_VAPOUR_GAS_CONSTANT * temperature), height)  # kg m-2
    relative_humidity = case.precipitable_water / saturated_column + moistening
    return xr.Dataset(
        {
            "air_temperature": ("height", temperature),
            "air_pressure": ("height", pressure),
            "h2o_mole_fraction": ("height", relative_humidity * saturation / pressure),
            "surface_temperature": case.surface_temperature,
            "cloud_base_height": case.cloud_base,
            "cloud_top_height": case.cloud_top,
            "incidence_angle": 53.0,
            "surface_emissivity": ("channel", list(case.emissivity)),
        },
        coords={
            "height": height,
            "frequency": ("channel", list(_FREQUENCIES)),
            "polarization": ("channel", ["H"] * len(_FREQUENCIES)),
        },
    )


def _sensitivities(name: str) -> dict[str, float]:
    """Return one case's column of `haggerty_sensitivities`."""
    case = haggerty_case(name)
    clear_sky = gpuret.microwave_sky(case, preset="paper")

    def change(changed_case: xr.Dataset, **settings: float) -> Array:
        """Return how much brighter than the clear sky each channel is, in K."""
        return (gpuret.microwave_sky(changed_case, preset="paper", **settings) - clear_sky).values

    emissivity_step = 0.05 if name in _MAY_CASES else 0.03
    more_emissive = case.assign(surface_emissivity=case["surface_emissivity"] + emissivity_step)
    warmer = case.assign(surface_temperature=case["surface_temperature"] + 2)
    moister = haggerty_case(name, moistening=0.1)
    change_by_ice = change(case.assign(ice_water_path=80.0), ice_height=float(case["cloud_top_height"]))
    change_by_snow = change(case.assign(ice_water_path=200.0), ice_radius=1000, ice_height=4750)
    return {
        "clear sky": gpuret.microwave_sky(case).values[_AT_90_GHZ],
        "200 g m-2": change(case.assign(liquid_water_path=200.0))[_AT_90_GHZ],
        "500 g m-2": change(case.assign(liquid_water_path=500.0))[_AT_90_GHZ],
        "emissivity +0.05 (May), +0.03 (July)": change(more_emissive)[_AT_90_GHZ],
        "surface +2 K": change(warmer)[_AT_90_GHZ],
        "humidity +10 points": change(moister)[_AT_90_GHZ],
        "ice 80 g m-2": change_by_ice[_AT_90_GHZ],
        "ice 80 g m-2, 220 GHz": change_by_ice[_AT_220_GHZ],
        "snow 200 g m-2": change_by_snow[_AT_90_GHZ],
    }


def haggerty_sensitivities() -> pd.DataFrame:
    """Return each case's brightness temperature under a clear sky, and what each change adds to it.

    The values are in K, and at 90 GHz unless their row says otherwise.
    """
    return pd.DataFrame({name: _sensitivities(name) for name in HAGGERTY_CASES})


def ehrlich_table_2() -> pd.DataFrame:
    """Return the three ice indices of a simulated liquid cloud with a layer of ice (Ehrlich et al. 2008).

    Each row is labelled with the optical depth of the liquid that lies above the ice.
    """
    liquid_depth = 13.5
    depth_above_ice = np.array([0, 1.5, 3, 6, 9, liquid_depth])
    clouds = {
        "liquid_above": depth_above_ice / liquid_depth,
        "liquid_optical_depth": liquid_depth,
        "liquid_diameter": 15,  # um
        "ice_optical_depth": 1.5,
        "ice_diameter": 85,  # um
    }
    archive = gpuret.simulate("solar-phase", grid=clouds, noise=False)
    product = gpuret.retrieve(archive, "solar-phase").squeeze()
    indices = {name: product[f"ice_index_{name}"].values for name in ("slope", "pca", "anisotropy")}
    return pd.DataFrame(indices, index=depth_above_ice)


def _inhomogeneous_scans(mean_depth: float, trials: int, random: np.random.Generator) -> xr.Dataset:
    """Simulate scans in which every view sees a slightly different cloud, with nothing behind it."""
    shape = (trials, len(_SCAN_ANGLES))
    temperature = random.normal(_MEAN_TEMPERATURE, _TEMPERATURE_SPREAD, shape)
    optical_depth = random.normal(mean_depth, _OPTICAL_DEPTH_SPREAD, shape)
    # Planck's law is written out, so that the experiment does not share gpuret's.
    first_constant = 2e11 * constants.h * constants.c**2  # mW m-2 sr-1 cm4
    second_constant = 100 * constants.h * constants.c / constants.k  # cm K
    planck = first_constant * _SCAN_WAVENUMBER**3 / np.expm1(second_constant * _SCAN_WAVENUMBER / temperature)
    emissivity = -np.expm1(-optical_depth / np.cos(np.radians(_SCAN_ANGLES)))
    radiance = planck * emissivity
    return xr.Dataset(
        {
            "radiance": (("trial", "view", "wavenumber"), radiance[..., None]),
            "zenith_angle": ("view", _SCAN_ANGLES),
        },
        coords={"wavenumber": [float(_SCAN_WAVENUMBER)]},
    )


def rathke_figure_7(trials: int = 4000) -> pd.DataFrame:
    """Return the spread of the retrieved temperature and optical depth, over that of the clouds in the views.

    This is the experiment of Rathke et al. 2002, Fig. 7. Each column is for one mean optical depth.
    """
    random = np.random.default_rng(7)
    ratios = {}
    for mean_depth in (1, 2, 3):
        product = gpuret.retrieve(
            _inhomogeneous_scans(mean_depth, trials, random),
            "multiangle",
            windows=_SCAN_WAVENUMBER,
            preset="paper",
            background_temperature=20,  # K, at which it emits nothing
            flux_cloud="none",
            # These limits are so wide that no fit is rejected.
            straight_line_limit=1e9,
            coldest=0,
            warmest=1e4,
            largest_temperature_uncertainty=1e9,
        )
        ratios[mean_depth] = {
            "R(T)": float(product["cloud_temperature"].std() / _TEMPERATURE_SPREAD),
            "R(delta)": float(product["effective_optical_depth"].std() / _OPTICAL_DEPTH_SPREAD),
        }
    return pd.DataFrame(ratios)


if __name__ == "__main__":
    for experiment in (rathke_figure_7, ehrlich_table_2, haggerty_sensitivities):
        print(f"{experiment.__name__}\n{experiment().round(2).to_string()}\n")
