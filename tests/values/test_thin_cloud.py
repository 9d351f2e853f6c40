"""The values of `thin-cloud`, for clouds from miepython and CDISORT and by Garrett and Zhao 2013."""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

import gpuret
from tests.support.references import (
    Disort,
    cloud_optics,
    isothermal_cloud,
    planck,
    refractive_index,
    water_index,
)
from tests.values.checking import (
    ICE_DENSITY,
    WATER_DENSITY,
    as_samples,
    assert_close,
    cautions,
    checks,
    log_odds,
    propagated_error,
    uncertainties_of,
    water_path,
    with_errors,
    words,
)

WINDOWS = np.array([862.5, 935.8, 988.4])  # cm-1
OZONE_WINDOW = 1040.0  # cm-1
BASE_HEIGHT = 500.0  # m
THICKNESS = 250.0  # m
SIZE_WIDTH = 0.32  # the standard deviation of ln(radius)
PROPERTIES = ("optical_depth", "effective_radius", "water_path", "number_concentration")
# The reference clouds are uniform layers of spheres.
PLAIN_CLOUD = {"ice_optics": "spheres", "structure": False, "optics_uncertainty": 0}
NO_ERRORS = {
    "radiance_noise": 1e-4,
    "calibration_uncertainty": 0,
    "temperature_uncertainty": 0,
    "model_uncertainty": 0,
    "thickness_uncertainty": 0,
    "size_width_uncertainty": 0,
}


class Cloud(NamedTuple):
    """An isothermal cloud in a vacuum, over a black surface of the same temperature."""

    phase: str
    optical_depth: float
    effective_radius: float  # um
    temperature: float  # K

    def index(self, wavenumber):
        if self.phase == "ice":
            return refractive_index("Warren-2008", wavenumber)
        return water_index(wavenumber, self.temperature)

    def radiance(self):
        """Return CDISORT's zenith radiance in the three windows."""
        size_and_temperatures = self.optical_depth, self.effective_radius, self.temperature, self.temperature
        by_window = [
            isothermal_cloud(wavenumber, self.index(wavenumber), *size_and_temperatures)[0]
            for wavenumber in WINDOWS
        ]
        return np.array(by_window)

    def emissivity(self):
        return self.radiance() / planck(WINDOWS, self.temperature)

    def ozone_transmittance(self):
        """Return CDISORT's share of isotropic radiance from above that is seen at the zenith."""
        extinction, albedo, moments = cloud_optics(
            self.index(OZONE_WINDOW), OZONE_WINDOW, self.effective_radius
        )
        depth = self.optical_depth * extinction / 2
        return Disort(1, thermal=False).transmittance([depth], [albedo], [moments])[0]

    def scene(self):
        variables = {
            "radiance": ("wavenumber", self.radiance()),
            "cloud_base_temperature": self.temperature,
            "surface_temperature": self.temperature,
            "cloud_base_height": BASE_HEIGHT,
            "cloud_top_height": BASE_HEIGHT + THICKNESS,
        }
        return xr.Dataset(variables, {"wavenumber": WINDOWS})


LIQUID = Cloud(phase="liquid", optical_depth=1.5, effective_radius=7.0, temperature=253.0)
ICE = Cloud(phase="ice", optical_depth=1.2, effective_radius=14.0, temperature=240.0)
for_both_phases = pytest.mark.parametrize("cloud", [LIQUID, ICE], ids=["liquid", "ice"])


def retrieve(archive, backend_name, **settings):
    return gpuret.retrieve(archive, "thin-cloud", backend_name, **PLAIN_CLOUD | settings)


@checks("thin-cloud", "phase", *PROPERTIES, "emissivity", "emissivity_difference", "phase_ratio")
@checks("thin-cloud", "cloud_base_height", "cloud_top_height")
@for_both_phases
def test_the_properties_of_a_known_cloud(backend_name, cloud):
    product = retrieve(cloud.scene(), backend_name, **NO_ERRORS | {"radiance_noise": 0.02})
    assert words(product.phase) == [cloud.phase]
    assert_close(product.optical_depth, cloud.optical_depth, rtol=0.003)
    assert_close(product.effective_radius, cloud.effective_radius, rtol=0.003)
    assert_close(product.cloud_base_height, BASE_HEIGHT)
    assert_close(product.cloud_top_height, BASE_HEIGHT + THICKNESS)

    density = ICE_DENSITY if cloud.phase == "ice" else WATER_DENSITY
    path = water_path(cloud.optical_depth, cloud.effective_radius, density)
    assert_close(product.water_path, path, rtol=0.005)
    # Eq. 11, in SI units.
    radius = 1e-6 * cloud.effective_radius
    per_cubic_metre = (
        3 * np.exp(3 * SIZE_WIDTH**2) * 1e-3 * path / (4 * np.pi * density * radius**3 * THICKNESS)
    )
    assert_close(product.number_concentration, 1e-6 * per_cubic_metre, rtol=0.008)

    first, second, third = cloud.emissivity()
    assert_close(product.emissivity, first, rtol=1e-4)
    assert_close(product.emissivity_difference, first - second, atol=1e-4)
    assert_close(product.phase_ratio, (first / second) / (second / third), rtol=1e-4)


@checks("thin-cloud", *uncertainties_of(*PROPERTIES))
@for_both_phases
@pytest.mark.parametrize("source", ["radiance_noise", "calibration_uncertainty", "temperature_uncertainty"])
def test_uncertainties_are_what_errors_of_the_inputs_do(backend_name, cloud, source):
    # The first two are in mW m-2 sr-1 cm, and the last in K.
    sigma = {"radiance_noise": 0.05, "calibration_uncertainty": 0.3, "temperature_uncertainty": 1.0}[source]
    errors = {
        "radiance_noise": [{"radiance": change} for change in sigma * np.eye(len(WINDOWS))],
        "calibration_uncertainty": [{"radiance": sigma}],
        "temperature_uncertainty": [{"cloud_base_temperature": sigma}],
    }[source]
    # Off the nodes of the water's table, where the slope in temperature jumps.
    scene = cloud._replace(temperature=cloud.temperature + 2).scene()
    settings = NO_ERRORS | {"radiance_noise": 0.002, source: sigma}
    product = retrieve(with_errors(scene, errors), backend_name, phase=cloud.phase, **settings)
    for name in PROPERTIES:
        # The temperature hardly moves the radius of ice, and there the two differ by 0.07 % of the radius.
        slack = 2e-3 * product[name][0].item() if source == "temperature_uncertainty" else 0
        assert_close(
            product[f"{name}_uncertainty"][0], propagated_error(product[name]), rtol=0.03, atol=slack
        )


@checks("thin-cloud", "number_concentration_uncertainty")
@for_both_phases
def test_the_concentration_is_as_uncertain_as_the_thickness_and_the_width(backend_name, cloud):
    """Eq. 11 goes as exp(3 sigma^2) over the thickness, and the paper doubles sigma's error for ice."""
    settings = NO_ERRORS | {
        "radiance_noise": 0.01,
        "thickness_uncertainty": 30,
        "size_width_uncertainty": 0.05,
    }
    product = retrieve(cloud.scene(), backend_name, phase=cloud.phase, **settings)
    width_error = 0.1 if cloud.phase == "ice" else 0.05
    relative_error = np.hypot(30 / THICKNESS, 6 * SIZE_WIDTH * width_error)
    expected = relative_error * product.number_concentration
    assert_close(product.number_concentration_uncertainty, expected, rtol=0.02)


@checks("thin-cloud", "ice_probability", "phase")
def test_the_probability_of_ice_follows_bayes_rule(backend_name):
    """A change of the prior's log odds changes the posterior's by as much."""

    def with_prior(prior):
        flat_prior = [[200, prior], [300, prior]]
        return retrieve(LIQUID.scene(), backend_name, radiance_noise=2, phase_prior=flat_prior)

    with_even_odds = with_prior(0.5).ice_probability.item()
    assert 0.001 < with_even_odds < 0.5
    # A phase is named from a probability of 0.88.
    for posterior, phase in ((0.11, "liquid"), (0.13, "uncertain"), (0.87, "uncertain"), (0.89, "ice")):
        product = with_prior(expit(log_odds(posterior) - log_odds(with_even_odds)))
        assert_close(product.ice_probability, posterior, atol=0.002)
        assert words(product.phase) == [phase]


@checks("thin-cloud", "misfit", "ozone_transmittance")
def test_the_misfit_is_the_distance_of_equation_9(backend_name):
    """The given transmittance is too low, so that no cloud matches all three terms."""
    transmittance = LIQUID.ozone_transmittance() - 0.05
    scene = LIQUID.scene().assign(ozone_transmittance=transmittance)
    product = retrieve(scene, backend_name, phase="liquid", weighting="fixed")
    assert_close(product.ozone_transmittance, transmittance, atol=1e-4)

    fitted = LIQUID._replace(
        optical_depth=product.optical_depth.item(), effective_radius=product.effective_radius.item()
    )
    first, second, _ = LIQUID.emissivity() - fitted.emissivity()
    terms = [first, 5 * (first - second), 3 * (transmittance - fitted.ozone_transmittance())]
    assert_close(product.misfit, np.linalg.norm(terms), rtol=0.02)


@pytest.fixture(scope="module")
def simulated_scene():
    """A simulated spectrum with gases, of a cloud with the liquid one's optical depth and radius."""
    grid = {
        "phase": "liquid",
        "optical_depth": LIQUID.optical_depth,
        "effective_radius": LIQUID.effective_radius,
    }
    return as_samples(gpuret.simulate("thin-cloud", grid=grid, noise=False, backend="cpu")).isel(sample=0)


@checks("thin-cloud", "ozone_transmittance", "cloud_base_temperature")
def test_a_simulated_cloud_among_gases(backend_name, simulated_scene):
    scene = simulated_scene
    product = retrieve(scene, backend_name)
    assert_close(product.optical_depth, LIQUID.optical_depth, rtol=0.005)
    assert_close(product.effective_radius, LIQUID.effective_radius, rtol=0.005)
    base_temperature = np.interp(scene.cloud_base_height, scene.height, scene.air_temperature)
    assert_close(product.cloud_base_temperature, base_temperature, atol=1e-3)
    expected = LIQUID._replace(temperature=float(base_temperature)).ozone_transmittance()
    assert_close(product.ozone_transmittance, expected, atol=0.003)


class Hydrometeors(NamedTuple):
    """Power laws (a, b) of a D^b, for a diameter D in mm."""

    reflectivity: tuple[float, float]  # mm6
    fall_speed: tuple[float, float]  # m s-1, at sea level
    area: tuple[float, float]  # mm2


# Spheres that fall as in Rogers and Yau 1989.
DRIZZLE = Hydrometeors(reflectivity=(1, 6), fall_speed=(4, 1), area=(np.pi / 4, 2))
# Aggregates of 0.037 D^1.9 mg (Locatelli and Hobbs 1974) with the area of Mitchell 1996. They echo as solid
# spheres of that mass do, with the dielectric factors 0.176 for ice and 0.93 for water.
SNOW_ECHO = 0.176 / 0.93 * (6 * 0.037 / (np.pi * 0.917)) ** 2
SNOW = Hydrometeors(reflectivity=(SNOW_ECHO, 3.8), fall_speed=(0.69, 0.41), area=(0.301, 1.88))


def projected_area(hydrometeors, decibels, doppler_velocity):
    """Return m2 per m3 of the exponential size distribution with these radar moments, by quadrature."""
    diameter = np.geomspace(1e-4, 100, 4000)  # mm
    echo, speed, area = (factor * diameter**power for factor, power in hydrometeors)

    def integral(values, scale):
        return np.trapezoid(values * np.exp(-diameter / scale), diameter)

    def excess_velocity(scale):
        return integral(echo * speed, scale) / integral(echo, scale) - doppler_velocity

    scale = brentq(excess_velocity, 0.005, 3)
    intercept = 10 ** (decibels / 10) / integral(echo, scale)
    return 1e-6 * intercept * integral(area, scale)


def absorption_efficiency(hydrometeors):
    """Return that of spheres of 100 um in each window."""
    efficiencies = []
    for wavenumber in WINDOWS:
        is_snow = hydrometeors is SNOW
        index = refractive_index("Warren-2008", wavenumber) if is_snow else water_index(wavenumber, 273)
        extinction, albedo, _ = cloud_optics(index, wavenumber, effective_radius=100)
        efficiencies.append(extinction * (1 - albedo))
    return np.array(efficiencies)


@checks("thin-cloud", "precipitation_emissivity")
@pytest.mark.parametrize(
    ("hydrometeors", "air_temperature", "decibels", "doppler_velocity"),
    [(DRIZZLE, 278.0, -5.0, 1.2), (SNOW, 260.0, -5.0, 0.8)],
    ids=["drizzle", "snow"],
)
def test_the_emissivity_of_precipitation(
    backend_name, hydrometeors, air_temperature, decibels, doppler_velocity
):
    """Eq. 3, for a uniform shaft from the ground to the cloud's base; and Eq. 7, which takes it out."""
    height = np.arange(0.0, 3001, 100)
    pressure = 9e4 * np.exp(-height / (29.27 * air_temperature))
    below_cloud = np.where(height < BASE_HEIGHT, 1, np.nan)
    # Particles fall faster in thin air, as its density to the power -0.4 (Foote and du Toit 1969).
    relative_density = (pressure / air_temperature) / (101325 / 288.15)
    scene = LIQUID._replace(optical_depth=2.5, temperature=air_temperature).scene()
    scene = scene.assign_coords(height=height).assign(
        air_temperature=("height", np.full(len(height), air_temperature)),
        air_pressure=("height", pressure),
        radar_reflectivity=("height", decibels * below_cloud),
        doppler_velocity=("height", doppler_velocity * relative_density**-0.4 * below_cloud),
    )

    area = projected_area(hydrometeors, decibels, doppler_velocity) * BASE_HEIGHT
    emissivity = 1 - np.exp(-area * absorption_efficiency(hydrometeors))
    assert 0.005 < emissivity[0] < 0.2
    scene["radiance"] = scene.radiance * (1 - emissivity) + emissivity * planck(WINDOWS, air_temperature)
    product = retrieve(scene, backend_name, phase="liquid", gas_correction=False)
    assert_close(product.precipitation_emissivity, emissivity[0], rtol=0.01)
    assert_close(product.optical_depth, 2.5, rtol=0.003)


@checks("thin-cloud", "status", "quality")
def test_statuses_and_cautions(backend_name):
    archive = xr.concat([LIQUID.scene()] * 5, "sample", data_vars="all")
    black = planck(WINDOWS, LIQUID.temperature)
    archive.cloud_top_height[1] = np.nan
    archive.radiance[2] = 0.04 * black
    archive.radiance[3] = 0.96 * black
    archive.cloud_base_height[4] = 4100
    product = retrieve(archive, backend_name, radiance_noise=0.02)
    assert words(product.status) == ["ok", "ok", "clear", "opaque", "cloud_too_high"]
    always = {"coarse_spectrum", "no_gas_correction", "no_ozone_term", "no_precipitation_correction"}
    assert cautions(product)[:2] == [always, always | {"no_cloud_top"}]
