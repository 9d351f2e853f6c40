"""The values of `spectral`, `cirrus` and `mixed-phase`, against the linear theory of Rodgers 2000.

The spectra are simulated, and the Jacobians are finite differences of further simulated spectra.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import gpuret
from tests.support.references import planck
from tests.values.checking import (
    ICE_DENSITY,
    WATER_DENSITY,
    as_samples,
    assert_close,
    cautions,
    checks,
    log_odds,
    precipitable_water,
    uncertainties_of,
    water_path,
    words,
)

METHODS = ("spectral", "cirrus", "mixed-phase")
BAND_ERROR = 0.1  # mW m-2 sr-1 cm, the only error of the measurement
DEPTH_SPREAD = 0.5  # the prior's standard deviation of the total optical depth
RADIUS_SPREAD = 0.1  # and that of ln(radius), which is so narrow that the prior shows in the results
RADIUS_PER_DIAMETER = 3 * np.sqrt(3) / 8  # of the generalised effective diameter (Fu 1996)
# Each band errs alike and apart from the others, and no error of the model is added.
PLAIN_ERRORS = {
    "radiance_uncertainty": BAND_ERROR,
    "kelvin_uncertainty": 1e-6,
    "measurement_noise": False,
    "calibration_uncertainty": 0,
    "optics_uncertainty": 0,
    "optical_depth_uncertainty": 0,
    "radius_uncertainty": 0,
    "inflate_noise": False,
    "structure": False,
    "ice_optics": "spheres",
    "residuals": True,
    "matrices": True,
}
KNOWN_AIR = {"temperature_uncertainty": 1e-3, "vapour_uncertainty": 1e-4}
NARROW_PRIOR = {"optical_depth_spread": DEPTH_SPREAD, "radius_spread": RADIUS_SPREAD}


class Case(NamedTuple):
    """A simulated cloud for one method."""

    truth: dict  # by the names that `simulate` takes
    parameters: tuple[str, ...]  # the element of the state for each truth; a size is there as its logarithm
    settings: dict


CASES = {
    "spectral": Case(
        truth={"optical_depth": 1.5, "effective_radius": 9.0},
        parameters=("liquid_optical_depth", "ln_liquid_radius"),
        settings={"phase": "liquid", "liquid_radius": 9.0},
    ),
    "cirrus": Case(
        truth={"optical_depth": 0.8, "effective_diameter": 40.0},
        parameters=("ice_optical_depth", "ln_ice_radius"),
        settings={"range": (400, 600), "blackbody_uncertainty": 0, "ice_radius": 40 * RADIUS_PER_DIAMETER}
        | {"temperature_levels": 0},
    ),
    "mixed-phase": Case(
        truth={
            "liquid_optical_depth": 1.2,
            "liquid_effective_radius": 6.0,
            "ice_optical_depth": 0.9,
            "ice_effective_radius": 16.0,
        },
        parameters=("liquid_optical_depth", "ln_liquid_radius", "ice_optical_depth", "ln_ice_radius"),
        settings={"liquid_radius": 6.0, "ice_radius": 16.0},
    ),
}
for_each_method = pytest.mark.parametrize("method", METHODS)


def simulate(method, truth):
    """Return noise-free samples for all combinations of the truths. Of a scan, only the last view is kept."""
    grid = truth | ({"phase": "liquid"} if method == "spectral" else {})
    archive = as_samples(gpuret.simulate(method, grid=grid, noise=False, backend="cpu", ice_optics="spheres"))
    return archive.isel(view=-1) if "view" in archive.dims else archive


@cache
def true_scene(method):
    return simulate(method, CASES[method].truth).isel(sample=0)


def retrieve(scene, method, backend_name, **settings):
    return gpuret.retrieve(scene, method, backend_name, **PLAIN_ERRORS | CASES[method].settings | settings)


def band_means(spectra, middles):
    """Return the mean radiance (..., band) of the few channels around each band's middle."""
    is_inside = abs(spectra.wavenumber.values - middles[:, None]) <= 0.75
    return spectra.radiance.values @ (is_inside / is_inside.sum(axis=1, keepdims=True)).T


@cache
def jacobian(method, middles):
    """Return d radiance / d parameter (band, parameter), by central differences."""
    case = CASES[method]
    factors = np.array([0.98, 1.02])
    spectra = simulate(method, {name: value * factors for name, value in case.truth.items()})
    radiance = band_means(spectra, np.array(middles)).reshape(*[2] * len(case.truth), len(middles))
    columns = []
    for axis, (parameter, value) in enumerate(zip(case.parameters, case.truth.values(), strict=True)):
        ends = np.log(value * factors) if parameter.startswith("ln_") else value * factors
        change = np.diff(radiance, axis=axis).reshape(-1, len(middles)).mean(axis=0)
        columns.append(change / (ends[1] - ends[0]))
    return np.column_stack(columns)


def parameter_names(product):
    return product.parameter.meanings.split()


class LinearTheory(NamedTuple):
    """Matrices over the cloud's parameters."""

    places: list[int]  # of those parameters in the product's state
    jacobian: np.ndarray
    covariance: np.ndarray
    averaging_kernel: np.ndarray


def linear_theory(method, product):
    parameters = CASES[method].parameters
    slopes = jacobian(method, tuple(product.band.values))
    is_radius = np.array([name.startswith("ln_") for name in parameters])
    prior_precision = (
        np.diag(is_radius / RADIUS_SPREAD**2) + np.outer(~is_radius, ~is_radius) / DEPTH_SPREAD**2
    )
    information = slopes.T @ slopes / BAND_ERROR**2
    covariance = np.linalg.inv(information + prior_precision)
    return LinearTheory(
        places=[parameter_names(product).index(name) for name in parameters],
        jacobian=slopes,
        covariance=covariance,
        averaging_kernel=covariance @ information,
    )


@cache
def product_in_known_air(method, backend_name):
    return retrieve(true_scene(method), method, backend_name, **KNOWN_AIR, **NARROW_PRIOR)


def correlations(covariance):
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


@checks(METHODS, "state", "posterior_covariance", "averaging_kernel", "degrees_of_freedom")
@for_each_method
def test_the_state_and_its_matrices(backend_name, method):
    case = CASES[method]
    product = product_in_known_air(method, backend_name)
    theory = linear_theory(method, product)
    square = np.ix_(theory.places, theory.places)

    for place, parameter, (name, value) in zip(
        theory.places, case.parameters, case.truth.items(), strict=True
    ):
        if name == "effective_diameter":
            value *= RADIUS_PER_DIAMETER
        expected = np.log(value) if parameter.startswith("ln_") else value
        # The simulation divides the cloud into four layers and this fit does not, which moves it by 0.03.
        assert_close(product.state[place], expected, atol=0.05)

    covariance = product.posterior_covariance.values[square]
    assert_close(np.diag(covariance), np.diag(theory.covariance), rtol=0.2)
    assert_close(correlations(covariance), correlations(theory.covariance), atol=0.1)
    assert_close(product.averaging_kernel.values[square], theory.averaging_kernel, rtol=0.2, atol=0.006)
    assert_close(product.degrees_of_freedom, np.trace(theory.averaging_kernel), atol=0.04)


@checks("mixed-phase", *(f"{name}_averaging_kernel" for name in CASES["mixed-phase"].truth))
@checks("mixed-phase", "liquid_ice_correlation")
@checks("mixed-phase", "liquid_depth_radius_correlation", "ice_depth_radius_correlation")
def test_the_named_elements_of_the_matrices(backend_name):
    """The test above holds the matrices themselves against the theory."""
    product = product_in_known_air("mixed-phase", backend_name)
    theory = linear_theory("mixed-phase", product)
    for name, place in zip(CASES["mixed-phase"].truth, theory.places, strict=True):
        element = product[f"{name}_averaging_kernel"]
        assert_close(element, theory.averaging_kernel[place, place], atol=0.03)
        assert_close(element, product.averaging_kernel[place, place], atol=1e-5)
    correlation = correlations(product.posterior_covariance.values[np.ix_(theory.places, theory.places)])
    assert_close(product.liquid_ice_correlation, correlation[0, 2], atol=1e-4)
    assert_close(product.liquid_depth_radius_correlation, correlation[0, 1], atol=1e-4)
    assert_close(product.ice_depth_radius_correlation, correlation[2, 3], atol=1e-4)


@checks(METHODS, "residual", "chi_square")
@for_each_method
def test_the_residual_is_what_no_cloud_explains_of_a_ripple(backend_name, method):
    scene = true_scene(method)
    exact = product_in_known_air(method, backend_name)
    theory = linear_theory(method, exact)

    def ripple(wavenumber):
        return 1.5 * BAND_ERROR * np.sin(wavenumber / 15)

    rippled = scene.assign(radiance=scene.radiance.copy(data=scene.radiance + ripple(scene.wavenumber)))
    product = retrieve(rippled, method, backend_name, **KNOWN_AIR, **NARROW_PRIOR)
    added = ripple(product.band.values)
    explained = theory.jacobian @ theory.covariance @ theory.jacobian.T @ added / BAND_ERROR**2
    assert_close(product.residual - exact.residual, added - explained, atol=0.1 * BAND_ERROR)
    assert_close(exact.residual, 0, atol=0.25)
    assert_close(product.chi_square, (product.residual**2).mean() / BAND_ERROR**2, rtol=0.03)


def adjustment(state, kind, height):
    """Return the state's change of the air at these heights: linear between its levels, constant beyond."""
    prefix = f"{kind}_at_"
    names = [name for name in state if name.startswith(prefix)]
    levels = [float(name.removeprefix(prefix).removesuffix("_m")) for name in names]
    return np.interp(height, levels, [state[name] for name in names])


def quantities_of(state, scene):
    """Return what follows from a state, which is given by name, by the textbook's formulas."""
    liquid_depth = state["liquid_optical_depth"]
    ice_depth = state["ice_optical_depth"]
    liquid_radius = np.exp(state["ln_liquid_radius"])
    ice_radius = np.exp(state["ln_ice_radius"])
    liquid_path = water_path(liquid_depth, liquid_radius, WATER_DENSITY)
    ice_path = water_path(ice_depth, ice_radius, ICE_DENSITY)
    total_depth = liquid_depth + ice_depth

    height = scene.height.values
    temperature = scene.air_temperature.values + adjustment(state, "temperature", height)
    vapour = scene.h2o_mole_fraction.values * np.exp(adjustment(state, "ln_h2o", height))
    within_cloud = np.linspace(scene.cloud_base_height.item(), scene.cloud_top_height.item(), 200)
    # An adjustment of the temperature leaves each layer's amount of air as it is.
    water = precipitable_water(height, scene.air_temperature.values, scene.air_pressure.values, vapour)
    return {
        "optical_depth": total_depth,
        "liquid_optical_depth": liquid_depth,
        "ice_optical_depth": ice_depth,
        "liquid_effective_radius": liquid_radius,
        "ice_effective_radius": ice_radius,
        "effective_radius": (liquid_depth * liquid_radius + ice_depth * ice_radius) / total_depth,
        "effective_diameter": ice_radius / RADIUS_PER_DIAMETER,
        "liquid_water_path": liquid_path,
        "ice_water_path": ice_path,
        "water_path": liquid_path + ice_path,
        "ice_fraction": ice_depth / total_depth,
        "cloud_temperature": np.interp(within_cloud, height, temperature).mean(),
        "precipitable_water": water,
        "air_temperature": temperature,
        "h2o_mole_fraction": vapour,
    }


QUANTITIES = {
    "spectral": ("optical_depth", "effective_radius", "water_path", "cloud_temperature"),
    "cirrus": (
        *("optical_depth", "effective_diameter", "ice_water_path", "cloud_temperature"),
        *("precipitable_water", "air_temperature", "h2o_mole_fraction"),
    ),
    "mixed-phase": (
        *("optical_depth", "liquid_optical_depth", "liquid_effective_radius", "liquid_water_path"),
        *("ice_optical_depth", "ice_effective_radius", "ice_water_path", "ice_fraction", "cloud_temperature"),
    ),
}


@checks("spectral", *QUANTITIES["spectral"], *uncertainties_of(*QUANTITIES["spectral"]))
@checks("cirrus", *QUANTITIES["cirrus"], *uncertainties_of(*QUANTITIES["cirrus"]))
@checks("mixed-phase", *QUANTITIES["mixed-phase"], *uncertainties_of(*QUANTITIES["mixed-phase"]))
@for_each_method
def test_quantities_and_uncertainties_follow_from_the_state(backend_name, method):
    """The sounding is too cold and too dry, so that a method which adjusts the air has to."""
    truth = true_scene(method)
    scene = truth
    settings = {}
    if method == "cirrus":
        scene = truth.assign(
            air_temperature=truth.air_temperature - 0.5, h2o_mole_fraction=0.9 * truth.h2o_mole_fraction
        )
        settings = {"temperature_levels": (0, 300, 3500)}
    product = retrieve(scene, method, backend_name, **NARROW_PRIOR, **settings)

    state = dict(zip(parameter_names(product), product.state.values.astype(float), strict=True))
    values = quantities_of(state, scene)
    step = 1e-4
    moved = [quantities_of(state | {name: state[name] + step}, scene) for name in state]
    for name in QUANTITIES[method]:
        gradient = np.array([(other[name] - values[name]) / step for other in moved])
        variance = np.einsum("i...,ij,j...->...", gradient, product.posterior_covariance.values, gradient)
        if name.endswith("temperature"):
            assert_close(product[name], values[name], atol=0.05)
        else:
            assert_close(product[name], values[name], rtol=0.005)
        assert_close(product[f"{name}_uncertainty"], np.sqrt(variance), rtol=0.03)

    if method == "cirrus":
        assert_close(product.air_temperature[:5], truth.air_temperature[:5], atol=0.25)
        assert_close(product.h2o_mole_fraction[:5], truth.h2o_mole_fraction[:5], rtol=0.04)


@checks(METHODS, "iterations", "status")
@for_each_method
def test_the_iterations_are_the_steps_that_a_fit_needs(backend_name, method):
    """With droplets or crystals far from the prior's, one step does not do, and the stated number does."""
    scene = true_scene(method)
    far_prior = KNOWN_AIR | {"liquid_radius": 14.0, "ice_radius": 50.0, "radius_spread": 1.0}
    product = retrieve(scene, method, backend_name, **far_prior)
    steps = int(product.iterations)
    assert words(product.status) == ["ok"]
    assert steps > 1
    for limit, status in ((steps, "ok"), (steps - 1, "not_converged")):
        limited = retrieve(scene, method, backend_name, most_iterations=limit, **far_prior)
        assert words(limited.status) == [status], limit


@checks(METHODS, "quality")
@checks("cirrus", "cloud_thickness")
@for_each_method
def test_a_cloud_without_a_top_gets_a_caution_and_the_set_thickness(backend_name, method):
    scene = true_scene(method)
    with_top = product_in_known_air(method, backend_name)
    without_top = retrieve(scene.drop_vars("cloud_top_height"), method, backend_name, cloud_thickness=400)
    assert cautions(with_top) == [set()]
    assert "no_cloud_top" in cautions(without_top)[0]
    if method == "cirrus":
        assert_close(with_top.cloud_thickness, scene.cloud_top_height - scene.cloud_base_height, rtol=1e-5)
        assert_close(without_top.cloud_thickness, 400)


@checks("spectral", "cloud_base_height", "cloud_base_height_uncertainty")
def test_spectral_finds_a_base_that_is_not_given(backend_name):
    scene = true_scene("spectral")
    thickness = (scene.cloud_top_height - scene.cloud_base_height).item()
    without_heights = scene.drop_vars(["cloud_base_height", "cloud_top_height"])
    product = retrieve(without_heights, "spectral", backend_name, cloud_thickness=thickness, **KNOWN_AIR)
    assert_close(product.cloud_base_height, scene.cloud_base_height, atol=30)
    place = parameter_names(product).index("cloud_base_height")
    spread = np.sqrt(product.posterior_covariance.values[place, place])
    assert 10 < spread < 300
    assert_close(product.cloud_base_height_uncertainty, spread, rtol=1e-3)


@checks("spectral", "phase", "ice_probability")
def test_spectrals_probability_of_ice_follows_bayes_rule(backend_name):
    """The bands are given such large errors that the spectrum only leans toward liquid."""

    def with_prior(prior):
        settings = {"phase": "auto", "radiance_uncertainty": 4.0, "phase_prior": [[200, prior], [300, prior]]}
        return retrieve(true_scene("spectral"), "spectral", backend_name, **settings)

    with_even_odds = with_prior(0.5).ice_probability.item()
    assert 0.001 < with_even_odds < 0.5
    sure_of_liquid = with_prior(0.05)
    change = log_odds(sure_of_liquid.ice_probability.item()) - log_odds(with_even_odds)
    assert_close(change, log_odds(0.05), atol=0.01)
    assert words(sure_of_liquid.phase) == ["liquid"]


@checks("spectral", "effective_radius_uncertainty", "water_path_uncertainty")
def test_an_uncertain_phase_adds_the_distance_to_the_other_phases_answer(backend_name):
    def with_phase(phase):
        settings = {"phase": phase, "radiance_uncertainty": 4.0, "phase_prior": [[200, 0.7], [300, 0.7]]}
        return retrieve(true_scene("spectral"), "spectral", backend_name, **settings)

    product = with_phase("auto")
    ice_probability = product.ice_probability.item()
    assert 0.02 < ice_probability < 0.98
    fits = [(1 - ice_probability, with_phase("liquid")), (ice_probability, with_phase("ice"))]
    for name in ("effective_radius", "water_path"):
        variance = sum(
            probability * (fit[f"{name}_uncertainty"] ** 2 + (fit[name] - product[name]) ** 2)
            for probability, fit in fits
        )
        assert_close(product[f"{name}_uncertainty"], np.sqrt(variance), rtol=0.02)


@checks("spectral", *uncertainties_of("optical_depth", "effective_radius", "water_path"))
def test_the_models_errors_are_added_in_quadrature(backend_name):
    exact = product_in_known_air("spectral", backend_name)
    model_errors = {"optical_depth_uncertainty": 0.03, "radius_uncertainty": 0.04}
    product = retrieve(
        true_scene("spectral"), "spectral", backend_name, **KNOWN_AIR, **NARROW_PRIOR, **model_errors
    )
    for name, share in (("optical_depth", 0.03), ("effective_radius", 0.04), ("water_path", 0.05)):
        expected = np.hypot(exact[f"{name}_uncertainty"], share * exact[name])
        assert_close(product[f"{name}_uncertainty"], expected, rtol=0.01)


@checks("spectral", "chi_square")
def test_an_error_in_kelvin_is_one_of_the_brightness_temperature(backend_name):
    scene = true_scene("spectral")
    settings = KNOWN_AIR | {"radiance_uncertainty": 0, "kelvin_uncertainty": 0.5}
    product = retrieve(scene, "spectral", backend_name, **settings)
    middles = product.band.values
    temperatures = np.arange(150.0, 300)
    brightness_temperature = np.array(
        [
            np.interp(radiance, planck(middle, temperatures), temperatures)
            for middle, radiance in zip(middles, band_means(scene, middles), strict=True)
        ]
    )
    sigma = planck(middles, brightness_temperature + 0.25) - planck(middles, brightness_temperature - 0.25)
    assert_close(product.chi_square, np.mean((product.residual / sigma) ** 2), rtol=0.05)


@checks("spectral", "effective_optical_depth")
def test_spectrals_effective_optical_depth_is_that_of_a_grey_layer(backend_name):
    """In nearly dry air, the radiance at 45 degrees is that of Rathke et al. 2002, Eq. 3."""
    scene = true_scene("spectral")
    product = product_in_known_air("spectral", backend_name).sel(window=[820, 831.5, 901, 961.25])
    windows = product.window.values
    zenith_angle = scene.zenith_angle.item()
    clear_sky = gpuret.clear_sky(scene, (810, 970), zenith_angle, "cpu")
    clear = band_means(clear_sky, windows)
    black = planck(windows, product.cloud_temperature.item())
    transmittance = (black - band_means(scene, windows)) / (black - clear)
    expected = -np.cos(np.radians(zenith_angle)) * np.log(transmittance)
    assert_close(product.effective_optical_depth, expected, rtol=0.01)


@checks("mixed-phase", "radiometer_offset")
def test_the_radiometers_offset_is_found_under_a_clear_sky(backend_name):
    grid = {"liquid_water_path": [0.0, 150.0]}  # only the radiometer sees through the second
    archive = as_samples(gpuret.simulate("profile", grid=grid, noise=False, backend="cpu"))
    offset = np.linspace(3, -1, archive.sizes["channel"])  # K
    archive["sky_brightness_temperature"] += offset
    archive["time"] = "sample", archive.time.values + np.array([0, 20], "timedelta64[m]")
    product = gpuret.retrieve(archive, "mixed-phase", backend_name)
    assert words(product.status) == ["clear", "ok"]
    assert_close(product.radiometer_offset[1], offset, atol=0.1)
    assert_close(product.liquid_water_path[1], 150, rtol=0.05)
