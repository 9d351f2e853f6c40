"""The values of `profile`, for simulated skies and by the textbook's formulas."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import gpuret
from tests.values.checking import (
    as_samples,
    assert_close,
    cautions,
    checks,
    precipitable_water,
    propagated_error,
    with_errors,
    words,
)

DRY_GAS_CONSTANT = 287.05  # J kg-1 K-1
GRAVITY = 9.80665  # m s-2
PATH = 15.0  # g m-2
RADIUS = 7.0  # um
AT_SURFACE = ["surface_air_temperature", "surface_relative_humidity"]


@cache
def true_scene(path):
    """Return a simulated sample, whose sounding is the truth."""
    grid = {"liquid_water_path": path, "liquid_effective_radius": RADIUS}
    return as_samples(gpuret.simulate("profile", grid=grid, noise=False, backend="cpu")).isel(sample=0)


@cache
def clear_product(backend_name):
    """Return the product for a clear sky, from a sounding that is two days old, too warm and too dry."""
    truth = true_scene(0)
    near_ground = np.exp(-truth.height / 1500)
    scene = truth.assign(
        air_temperature=truth.air_temperature + 2 * near_ground,
        h2o_mole_fraction=truth.h2o_mole_fraction * (1 - 0.2 * near_ground),
        time_to_sounding=2 * 86400.0,
    )
    return gpuret.retrieve(scene, "profile", backend_name, residuals=True)


@cache
def cloudy_product(backend_name):
    return gpuret.retrieve(true_scene(PATH), "profile", backend_name)


@checks("profile", "air_temperature", "h2o_mole_fraction", "precipitable_water", "air_pressure")
def test_the_air_is_found_and_its_column_follows_from_it(backend_name):
    truth = true_scene(0)
    product = clear_product(backend_name)
    low = {"height": [0, 100, 300, 600, 1000]}
    assert_close(product.air_temperature.sel(low), truth.air_temperature.sel(low), atol=0.3)
    assert_close(product.h2o_mole_fraction.sel(low), truth.h2o_mole_fraction.sel(low), rtol=0.05)
    assert_close(product.precipitable_water, truth.true_precipitable_water, rtol=0.01)

    water = precipitable_water(
        product.height, product.air_temperature, product.air_pressure, product.h2o_mole_fraction
    )
    assert_close(product.precipitable_water, water, rtol=0.002)

    # The first guess's pressure is moved by the hypsometric equation, as the temperature is moved.
    product = product.sel(height=truth.height.sel(height=slice(0, 10000)))
    guess = truth.air_temperature.sel(height=product.height) + 2 * np.exp(-product.height / 1500)
    change = cumulative_trapezoid(1 / guess - 1 / product.air_temperature, product.height, initial=0)
    pressure = truth.air_pressure.sel(height=product.height) * np.exp(GRAVITY / DRY_GAS_CONSTANT * change)
    assert_close(product.air_pressure / product.air_pressure[0], pressure / pressure[0], rtol=2e-5)
    assert_close(product.air_pressure[0], truth.surface_air_pressure, rtol=2e-4)


@checks("profile", "liquid_water_path", "optical_depth", "status", "quality")
def test_a_thin_cloud_and_one_that_only_the_radiometer_sees_through(backend_name):
    thin = cloudy_product(backend_name)
    assert_close(thin.liquid_water_path, PATH, rtol=0.05)
    assert_close(thin.optical_depth, 1.5 * PATH / RADIUS, rtol=0.03)
    thick = gpuret.retrieve(true_scene(200), "profile", backend_name)
    assert_close(thick.liquid_water_path, 200, rtol=0.02)
    assert words(thin.status) == words(thick.status) == ["ok"]
    assert cautions(thin) + cautions(thick) == [set(), {"opaque_to_infrared"}]


def without_information(scene, backend_name, **settings):
    """Retrieve from a radiometer whose errors are so large that it tells nothing."""
    blind = {"spectra": False, "brightness_uncertainty": 1e4}
    return gpuret.retrieve(scene, "profile", backend_name, **blind | settings)


@checks("profile", "inversion_strength", "inversion_height", "inversion_base_height")
def test_the_strongest_inversion_below_three_kilometres(backend_name):
    scene = true_scene(0).drop_vars(AT_SURFACE)
    heights = [0, 100, 400, 900, 3500, 5000, 9000]
    temperatures = [258, 259, 256, 262, 245, 255, 220]  # the weak one at the ground and the high one lose
    temperature = np.interp(scene.height, heights, temperatures)
    product = without_information(scene.assign(air_temperature=("height", temperature)), backend_name)
    assert_close(product.inversion_strength, 6, atol=0.01)
    assert_close(product.inversion_base_height, 400)
    assert_close(product.inversion_height, 900)


@checks("profile", "air_temperature_uncertainty", "air_temperature_degrees_of_freedom", "degrees_of_freedom")
def test_a_thermometer_alone_gives_bayes_rule_for_one_number(backend_name):
    scene = true_scene(0).drop_vars(AT_SURFACE).assign(time_to_sounding=6 * 3600.0)
    prior = without_information(scene, backend_name, modes=64)
    prior_variance = prior.air_temperature_uncertainty[0] ** 2
    reading = scene.air_temperature[0].item() + 1
    product = without_information(
        scene.assign(surface_air_temperature=reading),
        backend_name,
        modes=64,
        surface_temperature_uncertainty=1.5,
    )
    gain = prior_variance / (prior_variance + 1.5**2)
    assert 0.2 < gain < 0.8
    assert_close(product.air_temperature[0] - prior.air_temperature[0], gain, rtol=0.02)
    assert_close(product.air_temperature_uncertainty[0] ** 2, (1 - gain) * prior_variance, rtol=0.02)
    assert_close(product.air_temperature_degrees_of_freedom, gain, rtol=0.02)
    assert_close(product.degrees_of_freedom - prior.degrees_of_freedom, gain, rtol=0.02)


@checks("profile", "h2o_mole_fraction")
def test_an_exact_hygrometer_gives_the_vapour_of_the_magnus_formula(backend_name):
    """Relative humidity is over liquid water, even below freezing (Alduchov and Eskridge 1996)."""
    scene = true_scene(0).assign(surface_relative_humidity=55.0, time_to_sounding=6 * 3600.0)
    lowest = without_information(scene, backend_name, surface_humidity_uncertainty=0.1).isel(height=0)
    celsius = lowest.air_temperature - 273.15
    saturation_pressure = 610.94 * np.exp(17.625 * celsius / (celsius + 243.04))  # Pa
    assert celsius < -10
    assert_close(lowest.h2o_mole_fraction, 0.55 * saturation_pressure / lowest.air_pressure, rtol=0.01)


@checks("profile", "inversion_strength_uncertainty")
def test_an_inversions_strength_is_as_uncertain_as_a_difference_of_two_temperatures(backend_name):
    """Their covariance shows in how far a thermometer at the inversion's base moves its top."""
    scene = true_scene(0).drop_vars(AT_SURFACE).assign(time_to_sounding=6 * 3600.0)
    temperature = np.interp(scene.height, [0, 100, 9000], [255, 260, 220])
    scene["air_temperature"] = "height", temperature
    ends = {"height": [0, 100]}
    prior = without_information(scene, backend_name, modes=64).sel(ends)
    thermometer = {"modes": 64, "surface_temperature_uncertainty": 1.5}
    product = without_information(scene.assign(surface_air_temperature=256.0), backend_name, **thermometer)

    base_variance, top_variance = prior.air_temperature_uncertainty.values**2
    gain_at_top = (product.air_temperature.sel(ends) - prior.air_temperature)[1]
    covariance = gain_at_top * (base_variance + 1.5**2)
    assert covariance > 0.2 * top_variance
    expected = np.sqrt(base_variance + top_variance - 2 * covariance)
    assert_close(prior.inversion_strength_uncertainty, expected, rtol=0.03)


@checks("profile", "air_temperature_resolution", "h2o_mole_fraction_resolution")
@checks("profile", "air_temperature_degrees_of_freedom", "h2o_mole_fraction_degrees_of_freedom")
def test_resolutions_and_degrees_of_freedom_agree(backend_name):
    """A resolution is the thickness that holds one degree of freedom, so stacked ones count them."""
    product = clear_product(backend_name)
    both = product.air_temperature_degrees_of_freedom + product.h2o_mole_fraction_degrees_of_freedom
    # The optical depths of liquid and of ice are the other two.
    assert_close(both + 2, product.degrees_of_freedom, atol=0.1)
    for name in ("air_temperature", "h2o_mole_fraction"):
        count = (1 / product[f"{name}_resolution"].sel(height=slice(0, 10000))).integrate("height")
        # The highest half of a degree has no thickness around it that holds a whole one.
        assert_close(count + 0.5, product[f"{name}_degrees_of_freedom"], atol=0.4)


@checks("profile", "residual", "brightness_residual", "chi_square")
def test_the_residuals_are_what_was_added_to_a_measurement_that_has_no_weight(backend_name):
    truth = true_scene(0).drop_vars(AT_SURFACE)
    added = np.linspace(-5, 60, truth.sizes["channel"])  # K
    spike = 20.0 * (abs(truth.wavenumber - 901) < 6)  # which the fit takes the weight off
    scene = truth.assign(
        radiance=truth.radiance + spike, sky_brightness_temperature=truth.sky_brightness_temperature + added
    )
    product = gpuret.retrieve(scene, "profile", backend_name, brightness_uncertainty=1e3, residuals=True)
    assert_close(product.residual, 20.0 * (product.band == 901), atol=0.15)
    assert_close(product.brightness_residual, added, atol=0.15)

    radiometer_alone = without_information(scene, backend_name, brightness_uncertainty=1e3)
    assert_close(radiometer_alone.chi_square, np.mean((added / 1e3) ** 2), rtol=0.01)


@checks("profile", "liquid_water_path_uncertainty")
def test_a_noisy_radiometers_path_is_as_uncertain_as_its_noise_makes_it(backend_name):
    """The noise is so large that the air's errors hardly count. The model's own is 4 % of the path."""
    scene = true_scene(200)
    noise = 2.0  # K
    errors = [{"sky_brightness_temperature": change} for change in noise * np.eye(scene.sizes["channel"])]
    settings = {"spectra": False, "brightness_noise": noise, "brightness_uncertainty": 0}
    product = gpuret.retrieve(with_errors(scene, errors), "profile", backend_name, **settings)
    expected = np.hypot(propagated_error(product.liquid_water_path), 0.04 * 200)
    assert_close(product.liquid_water_path_uncertainty[0], expected, rtol=0.1)


@checks("profile", "iterations")
def test_the_iterations_are_the_steps_that_the_fit_needs(backend_name):
    def retrieve(**settings):
        return gpuret.retrieve(true_scene(200), "profile", backend_name, spectra=False, **settings)

    steps = int(retrieve().iterations)
    assert words(retrieve(most_iterations=steps).status) == ["ok"]
    assert words(retrieve(most_iterations=steps - 1).status) == ["not_converged"]


PINNED_HEIGHTS = [0, 500, 2000]  # m
PINNED_UNDER_A_CLEAR_SKY = {
    "air_temperature_uncertainty": [0.4084, 1.168, 1.37],
    "h2o_mole_fraction_uncertainty": [8.806e-05, 0.000321, 0.0003154],
    "air_temperature_resolution": [9.553, 721.5, 3156.0],
    "h2o_mole_fraction_resolution": [21.17, 1660.0, 3259.0],
    "precipitable_water_uncertainty": 0.1782,
    "inversion_strength_uncertainty": 1.238,
    "inversion_height_uncertainty": 665,
}
PINNED_UNDER_A_CLOUD = {"optical_depth_uncertainty": 0.1209, "liquid_water_path_uncertainty": 2.591}


@checks("profile", *PINNED_UNDER_A_CLEAR_SKY, *PINNED_UNDER_A_CLOUD)
@pytest.mark.regression
def test_uncertainties_and_resolutions_are_what_they_were(backend_name):
    """They rest on the first guess's covariance, which no product holds."""
    clear = clear_product(backend_name).sel(height=PINNED_HEIGHTS)
    for name, expected in PINNED_UNDER_A_CLEAR_SKY.items():
        assert_close(clear[name], expected, rtol=0.02)
    for name, expected in PINNED_UNDER_A_CLOUD.items():
        assert_close(cloudy_product(backend_name)[name], expected, rtol=0.02)
