"""The values of `microwave-lwp`, for views that pyrtlib computes."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.peers import pyrtlib_brightness
from tests.values.checking import assert_close, cautions, checks, propagated_error, with_errors, words

HEIGHTS = np.concatenate(
    [np.arange(0.0, 2000, 100), np.arange(2000, 10000, 500), np.arange(10000, 40001, 2000)]
)
FREQUENCIES = np.array([37.0, 37.0, 89.0, 89.0])  # GHz
POLARIZATIONS = ["H", "V", "H", "V"]
EMISSIVITIES = np.array([0.84, 0.92, 0.7, 0.78])
INCIDENCE_ANGLE = 53.0  # degrees
CLOUD_BASE, CLOUD_TOP = 300.0, 900.0  # m
IS_CLOUDY = (HEIGHTS >= CLOUD_BASE) & (HEIGHTS <= CLOUD_TOP)
LEAST_ABSORPTION_ERROR = 0.03  # relative, of liquid water
LAPSE_RATE = 0.005  # K m-1, up to 9 km
SURFACE_TEMPERATURE = 265.0  # K
PATH = 150.0  # g m-2
PYRTLIBS_WATER = {"permittivity": "liebe1991"}


def reference_brightness(scene, emissivities, water_content=None):
    """Return pyrtlib's K in each channel, for a water content in g m-3 at each level."""
    by_channel = [
        pyrtlib_brightness(scene, np.array([frequency]), INCIDENCE_ANGLE, emissivity, water_content)
        for frequency, emissivity in zip(FREQUENCIES, emissivities, strict=True)
    ]
    return np.concatenate(by_channel)


@cache
def view_of(path):
    """Return a view of sea ice through a cloud of this liquid water path in g m-2."""
    variables = {
        "air_temperature": ("height", SURFACE_TEMPERATURE - LAPSE_RATE * np.minimum(HEIGHTS, 9000)),
        "air_pressure": ("height", 101000 * np.exp(-HEIGHTS / 7300)),
        "h2o_mole_fraction": ("height", 3e-6 + 2.5e-3 * np.exp(-HEIGHTS / 2000)),
        "surface_emissivity": ("channel", EMISSIVITIES),
        "surface_temperature": SURFACE_TEMPERATURE,
        "incidence_angle": INCIDENCE_ANGLE,
        "cloud_base_height": CLOUD_BASE,
        "cloud_top_height": CLOUD_TOP,
    }
    coords = {
        "height": HEIGHTS,
        "frequency": ("channel", FREQUENCIES),
        "polarization": ("channel", POLARIZATIONS),
    }
    scene = xr.Dataset(variables, coords)
    water_content = IS_CLOUDY * path / (CLOUD_TOP - CLOUD_BASE) if path else None
    brightness = reference_brightness(scene, EMISSIVITIES, water_content)
    return scene.assign(brightness_temperature=("channel", brightness))


def retrieve(archive, backend_name, **settings):
    return gpuret.retrieve(archive, "microwave-lwp", backend_name, **PYRTLIBS_WATER | settings)


@checks("microwave-lwp", "liquid_water_path", "unconstrained_liquid_water_path", "cloud_temperature")
@checks("microwave-lwp", "clear_sky_brightness_temperature", "apparent_emissivity", "surface_emissivity")
@checks("microwave-lwp", "normalized_polarization_difference")
@pytest.mark.parametrize("inversion", ["model", "quadratic"])
def test_a_known_cloud(backend_name, inversion):
    view = view_of(PATH)
    product = retrieve(view, backend_name, inversion=inversion)
    tolerance = 0.005 if inversion == "model" else 0.02
    assert_close(product.liquid_water_path, PATH, rtol=tolerance)
    assert_close(product.unconstrained_liquid_water_path, PATH, rtol=tolerance)
    middle = (CLOUD_BASE + CLOUD_TOP) / 2
    assert_close(product.cloud_temperature, SURFACE_TEMPERATURE - LAPSE_RATE * middle, atol=1e-3)
    assert_close(product.surface_emissivity, EMISSIVITIES, rtol=1e-6)
    assert_close(product.clear_sky_brightness_temperature, view_of(0).brightness_temperature, atol=0.05)

    apparent = product.apparent_emissivity.values.astype(float)
    without_cloud = reference_brightness(view, apparent)
    assert_close(without_cloud, view.brightness_temperature, atol=0.05)

    horizontal, vertical = view.brightness_temperature.values[2:]
    difference = (vertical - horizontal) / (EMISSIVITIES[3] - EMISSIVITIES[2])
    assert_close(product.normalized_polarization_difference, difference, rtol=1e-4)


NO_ERRORS = {
    "brightness_noise": 0,
    "emissivity_uncertainty": 0,
    "surface_temperature_uncertainty": 0,
    "vapour_uncertainty": 0,
    "cloud_temperature_uncertainty": 0,
    "permittivity_uncertainty": 0,
}


@checks("microwave-lwp", "liquid_water_path_uncertainty", "unconstrained_liquid_water_path_uncertainty")
@pytest.mark.parametrize(
    ("setting", "variable", "sigma"),
    [
        ("brightness_noise", "brightness_temperature", 1.0),
        ("emissivity_uncertainty", "surface_emissivity", 0.01),
        ("surface_temperature_uncertainty", "surface_temperature", 2.0),
        ("vapour_uncertainty", "h2o_mole_fraction", 0.1),
        ("cloud_temperature_uncertainty", "air_temperature", 2.0),
    ],
)
def test_the_uncertainty_is_what_an_error_of_an_input_does(backend_name, setting, variable, sigma):
    view = view_of(PATH)
    shapes = {"h2o_mole_fraction": view.h2o_mole_fraction, "air_temperature": IS_CLOUDY}
    change = sigma * shapes.get(variable, 1)
    # For the air the method's slopes are approximate: it takes the vapour's absorption as linear in its
    # amount, and a warmer cloud leaves the gas as it is.
    tolerance = 0.15 if variable in shapes else 0.02
    settings = NO_ERRORS | {setting: sigma, "screen_surface": False}
    product = retrieve(with_errors(view, [{variable: change}]), backend_name, **settings)
    for name in ("liquid_water_path", "unconstrained_liquid_water_path"):
        assert_close(product[f"{name}_uncertainty"][0], propagated_error(product[name]), rtol=tolerance)


@checks("microwave-lwp", "liquid_water_path_uncertainty")
def test_the_permittivitys_error_is_half_the_distance_to_another_model_and_a_floor(backend_name):
    settings = NO_ERRORS | {"permittivity_uncertainty": 1, "screen_surface": False}
    product = retrieve(view_of(PATH), backend_name, permittivity="turner2016", **settings)
    distance = product.liquid_water_path / PATH - 1  # the view was made with Liebe's permittivity
    expected = product.liquid_water_path * np.hypot(distance / 2, LEAST_ABSORPTION_ERROR)
    assert_close(product.liquid_water_path_uncertainty, expected, rtol=0.03)


@checks("microwave-lwp", "liquid_water_path", "unconstrained_liquid_water_path", "surface_emissivity")
@checks("microwave-lwp", "unconstrained_liquid_water_path_uncertainty")
def test_the_surface_is_fitted_with_the_path(backend_name, tmp_path):
    """The clear views' emissivities vary along one pattern, and the cloudy view's is one step along it."""
    pattern = np.array([0.01, 0.01, 0.03, 0.03])
    steps = np.tile([-1.0, 1.0], 20)
    clear = view_of(0).drop_vars("brightness_temperature")
    clear = clear.assign(surface_emissivity=(("sample", "channel"), EMISSIVITIES + np.outer(steps, pattern)))
    clear["brightness_temperature"] = gpuret.microwave_sky(clear, "cpu", **PYRTLIBS_WATER)
    table = gpuret.surface_emissivity(clear.drop_vars("surface_emissivity"), backend="cpu", **PYRTLIBS_WATER)
    table.to_netcdf(tmp_path / "emissivity.nc")

    view = view_of(0).assign(surface_emissivity=("channel", EMISSIVITIES + pattern), liquid_water_path=PATH)
    view["brightness_temperature"] = gpuret.microwave_sky(view, "cpu", **PYRTLIBS_WATER)
    view = view.drop_vars("surface_emissivity")
    noise = 0.2  # K
    errors = [{"brightness_temperature": change} for change in noise * np.eye(len(FREQUENCIES))]
    settings = NO_ERRORS | {
        "brightness_noise": noise,
        "emissivity": tmp_path / "emissivity.nc",
        "usual_path": 20,
    }
    perturbed = retrieve(with_errors(view, errors), backend_name, **settings)

    product = perturbed.isel(sample=0)
    spread = product.unconstrained_liquid_water_path_uncertainty
    assert "surface_fitted" in cautions(product)[0]
    assert_close(product.unconstrained_liquid_water_path, PATH, atol=3)
    assert_close(spread, propagated_error(perturbed.unconstrained_liquid_water_path), rtol=0.1)
    assert_close(product.surface_emissivity, EMISSIVITIES + pattern, atol=0.003)
    # An exponential prior lowers a Gaussian's peak by the variance over the prior's mean.
    assert_close(
        product.unconstrained_liquid_water_path - product.liquid_water_path, spread**2 / 20, rtol=0.12
    )


@checks("microwave-lwp", "status", "quality", "polarization_class")
def test_statuses_cautions_and_classes(backend_name):
    archive = xr.concat([view_of(0)] * 5, "sample", data_vars="all")
    archive["liquid_water_path"] = "sample", [0, 200, 600, 0, 0]
    archive.incidence_angle[0] = 20  # through less gas, which keeps more of the polarisation
    archive.surface_emissivity[3] = [0.35, 0.65, 0.5, 0.8]
    archive["brightness_temperature"] = gpuret.microwave_sky(archive, "cpu", **PYRTLIBS_WATER)
    archive.brightness_temperature[4] = np.nan
    product = retrieve(archive, backend_name)
    assert words(product.status) == ["ok", "ok", "ok", "open_water", "no_measurement"]
    assert words(product.polarization_class)[:3] == ["low_path", "moderate_path", "high_path"]
    assert cautions(product)[:2] == [{"below_detection_limit", "uncertainty_exceeds_path"}, set()]
