"""The values of `solar-phase`, by the equations of Ehrlich et al. 2008 and for simulated clouds."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from tests.values.checking import (
    as_samples,
    assert_close,
    cautions,
    checks,
    propagated_error,
    with_errors,
    words,
)

WAVELENGTHS = np.array([645.0, *np.arange(1500.0, 1801, 10)])  # nm
OVER_WATER = {"solar_zenith_angle": 70.0, "surface_albedo": 0.05}


def scene_with(slope_index, visible_reflectance=0.5, visible_albedo=0.7):
    """Return a scene whose infrared reflectance is a straight line, of this slope index (Eq. 1)."""
    reflectance = 0.3 * (1 + slope_index / 100 * (WAVELENGTHS - 1640) / 150)
    reflectance[0] = visible_reflectance
    albedo = np.full(len(WAVELENGTHS), visible_albedo)
    spectra = {"reflectance": ("wavelength", reflectance), "albedo": ("wavelength", albedo)}
    return xr.Dataset(spectra | OVER_WATER, {"wavelength": WAVELENGTHS})


@checks("solar-phase", "ice_index_slope", "ice_index_anisotropy")
@pytest.mark.parametrize("is_measured_as_radiance", [False, True])
def test_the_slope_and_the_anisotropy_are_equations_1_and_4(backend_name, is_measured_as_radiance):
    scene = scene_with(slope_index=30)
    if is_measured_as_radiance:
        irradiance = xr.full_like(scene.albedo, 0.2)
        scene = scene.drop_vars(["reflectance", "albedo"]).assign(
            downwelling_irradiance=irradiance,
            upwelling_irradiance=scene.albedo * irradiance,
            upwelling_radiance=scene.reflectance * irradiance / np.pi,
        )
    product = gpuret.retrieve(scene, "solar-phase", backend_name, preset="paper")
    assert_close(product.ice_index_slope, 30, rtol=1e-4)
    ratio_of_liquid = 0.15 + 1.32 * 0.5 - 0.67 * 0.5**2 + 0.01 * 0.5**3  # Fig. 10
    assert_close(product.ice_index_anisotropy, 0.5 / 0.7 / ratio_of_liquid, rtol=1e-5)


@checks("solar-phase", "ice_index_slope_uncertainty", "ice_index_pca_uncertainty")
def test_the_spectral_indices_are_as_uncertain_as_noise_makes_them(backend_name):
    scene = scene_with(slope_index=12)
    errors = [{"reflectance": change} for change in np.diag(0.004 * scene.reflectance.values)]
    product = gpuret.retrieve(with_errors(scene, errors), "solar-phase", backend_name, channel_noise=0.004)
    for name in ("ice_index_slope", "ice_index_pca"):
        assert_close(product[f"{name}_uncertainty"][0], propagated_error(product[name]), rtol=0.05)


@checks("solar-phase", "ice_index_anisotropy_uncertainty")
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_anisotropy_is_as_uncertain_as_the_calibrations_make_it(backend_name, preset):
    scene = scene_with(slope_index=12)
    errors = [{"reflectance": 0.02 * scene.reflectance}, {"albedo": 0.01 * scene.albedo}]
    product = gpuret.retrieve(with_errors(scene, errors), "solar-phase", backend_name, preset=preset)
    expected = propagated_error(product.ice_index_anisotropy)
    assert_close(product.ice_index_anisotropy_uncertainty[0], expected, rtol=0.03)


@pytest.fixture(scope="module")
def simulated_clouds():
    """A liquid cloud, a mixed one and one of ice, each of optical depth 8."""
    clouds = []
    for ice_depth in (0.0, 2.0, 8.0):
        grid = {
            "liquid_optical_depth": 8 - ice_depth,
            "liquid_diameter": 15.0,
            "ice_optical_depth": ice_depth,
            "ice_diameter": 120.0,
            "liquid_above": 0.1,
        }
        clouds.append(as_samples(gpuret.simulate("solar-phase", grid=grid, noise=False, backend="cpu")))
    return xr.concat(clouds, "sample", data_vars="all", coords="minimal")


@checks("solar-phase", "phase", "apparent_optical_depth", "ice_index_anisotropy", "ice_index_pca")
def test_simulated_clouds(backend_name, simulated_clouds):
    product = gpuret.retrieve(simulated_clouds, "solar-phase", backend_name)
    assert words(product.phase) == ["liquid", "mixed", "ice"]
    liquid = product.isel(sample=0)
    assert_close(liquid.apparent_optical_depth, 8, rtol=0.02)
    assert_close(liquid.ice_index_anisotropy, 1, atol=0.005)
    assert 0 <= liquid.ice_index_pca < 1  # the offset puts the lowest liquid cloud at 0


@checks("solar-phase", "ice_index_pca")
@pytest.mark.regression
def test_the_principal_component_index_is_what_it_was(backend_name, simulated_clouds):
    """The paper does not print its weights, so nothing else can give these values."""
    product = gpuret.retrieve(simulated_clouds, "solar-phase", backend_name)
    assert_close(product.ice_index_pca, [0.593, 13.161, 19.247], atol=0.05)


@checks("solar-phase", "status", "quality")
def test_statuses_and_cautions(backend_name):
    scene = scene_with(slope_index=10)
    scenes = [
        scene,
        scene.assign(solar_zenith_angle=55.0),
        scene.assign(solar_zenith_angle=85.5),
        scene_with(slope_index=10, visible_reflectance=0.08),
    ]
    product = gpuret.retrieve(xr.concat(scenes, "sample", data_vars="all"), "solar-phase", backend_name)
    assert words(product.status) == ["ok", "ok", "night", "too_thin"]
    assert cautions(product)[:2] == [set(), {"sun_too_high"}]
