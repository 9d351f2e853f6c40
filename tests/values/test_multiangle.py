"""The values of `multiangle`, for scans that follow Rathke et al. 2002, and against SciPy's fit of them."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares

import gpuret
from tests.support.references import isothermal_cloud, planck, water_index
from tests.values.checking import (
    as_samples,
    assert_close,
    cautions,
    checks,
    propagated_error,
    with_errors,
    words,
)

WINDOWS = np.array([820.0, 901.0])  # cm-1; the first gives the temperature
ANGLES = np.array([0.0, 25, 45, 60, 70])  # degrees from the zenith
SECANTS = 1 / np.cos(np.radians(ANGLES))
CLOUD_TEMPERATURE = 255.0  # K
DEPTHS = np.array([0.9, 0.7])  # in each window
NOISE = 0.05  # mW m-2 sr-1 cm
PAPERS_FIT = {"preset": "paper", "radiance_uncertainty": 0}


def equation_3(wavenumber, temperature, depth, background_temperature=150.0):
    """Return the radiance in each view."""
    transmittance = np.exp(-depth * SECANTS)
    background = planck(wavenumber, background_temperature)
    return background * transmittance + planck(wavenumber, temperature) * (1 - transmittance)


def scan_of(radiance):
    """Return the dataset for one scan's radiances (view, window)."""
    variables = {"radiance": (("view", "wavenumber"), radiance), "zenith_angle": ("view", ANGLES)}
    return xr.Dataset(variables, {"wavenumber": WINDOWS})


def grey_scan(temperature=CLOUD_TEMPERATURE, depths=DEPTHS, background_temperature=150.0):
    by_window = [
        equation_3(wavenumber, temperature, depth, background_temperature)
        for wavenumber, depth in zip(WINDOWS, depths, strict=True)
    ]
    return scan_of(np.column_stack(by_window))


def retrieve(archive, backend_name, **settings):
    defaults = {"windows": tuple(WINDOWS), "radiance_noise": NOISE}
    return gpuret.retrieve(archive, "multiangle", backend_name, **defaults | settings)


@checks("multiangle", "cloud_temperature", "effective_optical_depth", "straight_line_misfit")
@checks("multiangle", "temperature_inhomogeneity", "optical_depth_inhomogeneity")
def test_an_uneven_scan_gives_scipys_fit_and_equations_7_and_8(backend_name):
    scan = grey_scan()
    scan["radiance"] += NOISE * np.array([[1, -1, 2, -2, 1], [-2, 1, 1, 2, -1]]).T
    product = retrieve(scan, backend_name, **PAPERS_FIT)
    first, second = scan.radiance.values.T

    def first_residuals(unknowns):
        return equation_3(WINDOWS[0], temperature=unknowns[0], depth=unknowns[1]) - first

    first_fit = least_squares(first_residuals, [250, 1], xtol=1e-12)
    temperature = first_fit.x[0]
    second_fit = least_squares(lambda depth: equation_3(WINDOWS[1], temperature, depth) - second, [1])
    depths = np.array([first_fit.x[1], second_fit.x[0]])
    assert_close(product.cloud_temperature, temperature, atol=0.005)
    assert_close(product.effective_optical_depth, depths, rtol=5e-4)

    squares = np.array([(first_fit.fun**2).sum(), (second_fit.fun**2).sum()])
    assert_close(product.straight_line_misfit, np.sqrt(squares[0] / (len(ANGLES) - 2)) / NOISE, rtol=0.005)
    transmittance = np.exp(-np.outer(depths, SECANTS))
    d_planck_d_temperature = planck(WINDOWS[0], temperature + 0.5) - planck(WINDOWS[0], temperature - 0.5)
    equation_7 = np.sqrt(squares[0] / ((1 - transmittance[0]) ** 2).sum()) / d_planck_d_temperature
    equation_8 = np.sqrt(squares / ((transmittance * SECANTS) ** 2).sum(axis=1)) / planck(
        WINDOWS, temperature
    )
    assert_close(product.temperature_inhomogeneity, equation_7, rtol=0.005)
    assert_close(product.optical_depth_inhomogeneity, equation_8, rtol=0.005)


@checks("multiangle", "background_temperature")
def test_three_parameters_give_the_background(backend_name):
    product = retrieve(
        grey_scan(background_temperature=200), backend_name, fit="three-parameter", **PAPERS_FIT
    )
    assert_close(product.background_temperature, 200, atol=0.1)
    assert_close(product.cloud_temperature, CLOUD_TEMPERATURE, atol=0.02)


@checks("multiangle", "cloud_temperature", "effective_optical_depth")
def test_scattering_is_allowed_for(backend_name):
    """CDISORT's droplets, with nothing behind them. Eq. 3 alone takes them for a warmer cloud."""
    by_window = [
        isothermal_cloud(wavenumber, water_index(wavenumber, 255), 2, 8, 255, 255, 1 / SECANTS)
        for wavenumber in WINDOWS
    ]
    scan = scan_of(np.column_stack(by_window)).assign(surface_temperature=255.0).isel(view=slice(4))
    product = retrieve(scan, backend_name, background_temperature=20)
    assert_close(product.cloud_temperature, 255, atol=0.25)


@checks("multiangle", "cloud_temperature_uncertainty", "effective_optical_depth_uncertainty")
def test_the_papers_uncertainty_is_what_noise_does(backend_name):
    shape = len(ANGLES), len(WINDOWS)
    errors = [{"radiance": change.reshape(shape)} for change in NOISE * np.eye(np.prod(shape))]
    product = retrieve(with_errors(grey_scan(), errors), backend_name, **PAPERS_FIT)
    for name in ("cloud_temperature", "effective_optical_depth"):
        assert_close(product[f"{name}_uncertainty"][0], propagated_error(product[name]), rtol=0.01)


@checks("multiangle", "cloud_temperature_uncertainty", "effective_optical_depth_uncertainty")
def test_the_calibration_adds_what_an_offset_does(backend_name):
    archive = with_errors(grey_scan(), [{"radiance": 0.5}])
    settings = PAPERS_FIT | {"shared_errors": True}
    calibrated = retrieve(archive, backend_name, calibration_uncertainty=0, **settings)
    uncertain = retrieve(archive, backend_name, calibration_uncertainty=0.5, **settings)
    for name in ("cloud_temperature", "effective_optical_depth"):
        variances = [product[f"{name}_uncertainty"][0] ** 2 for product in (uncertain, calibrated)]
        assert_close(np.sqrt(variances[0] - variances[1]), propagated_error(calibrated[name]), rtol=0.02)


@checks("multiangle", "status", "quality")
def test_statuses_and_cautions(backend_name):
    scans = [grey_scan(), grey_scan(), grey_scan(), grey_scan(temperature=280), grey_scan(depths=[30, 30])]
    archive = xr.concat(scans, "sample", data_vars="all")
    archive.radiance[1, 2] = np.nan
    archive.radiance[2, 2] += 20 * NOISE
    product = retrieve(archive, backend_name, **PAPERS_FIT)
    assert words(product.status) == ["ok", "ok", "inhomogeneous", "implausible_temperature", "opaque"]
    assert cautions(product)[:2] == [{"fixed_background"}, {"fixed_background", "missing_views"}]


FLUX_RANGE = (499.5, 1247.5)  # cm-1


@pytest.fixture(scope="module")
def simulated_scan():
    grid = {"phase": "liquid", "optical_depth": 1.5, "effective_radius": 10.0}
    return as_samples(gpuret.simulate("multiangle", grid=grid, noise=False, backend="cpu")).isel(sample=0)


@checks("multiangle", "downwelling_flux", "downwelling_flux_per_view")
def test_the_flux_is_the_radiance_integrated_over_the_hemisphere(backend_name, simulated_scan):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    cosines = (nodes + 1) / 2
    sky = simulated_scan.drop_dims(["view", "wavenumber"]).assign(
        liquid_optical_depth=1.5,
        liquid_effective_radius=10.0,
        zenith_angle=("direction", np.degrees(np.arccos(cosines))),
    )
    radiance = gpuret.cloudy_sky(sky, (498, 1250), "cpu").radiance.sel(wavenumber=slice(*FLUX_RANGE))
    # The channels are 1 cm-1 wide, and the flux is in W m-2 where the radiance is in mW.
    flux = 1e-3 * np.pi * (weights * cosines) @ radiance.sum("wavenumber").values

    product = gpuret.retrieve(simulated_scan, "multiangle", backend_name)
    assert_close(product.downwelling_flux, flux, rtol=0.012)
    assert_close(product.downwelling_flux_per_view, flux, rtol=0.012)


@pytest.fixture(scope="module")
def black_scan(simulated_scan):
    """A scan of a black sky, in air of the same temperature."""
    scan = simulated_scan.copy(deep=True)
    scan["air_temperature"][:] = CLOUD_TEMPERATURE
    scan["radiance"][:] = planck(scan.wavenumber, CLOUD_TEMPERATURE)
    return scan


@checks("multiangle", "downwelling_flux_uncertainty")
def test_the_fluxs_uncertainty_holds_the_noise(backend_name, black_scan):
    noise = 20.0  # mW m-2 sr-1 cm: so much that nothing else counts
    scan = black_scan.drop_vars("radiance_noise")
    product = gpuret.retrieve(
        scan, "multiangle", backend_name, calibration_uncertainty=0, radiance_noise=noise
    )
    spacing = np.diff(black_scan.wavenumber).mean()
    points = black_scan.sizes["view"] * np.ptp(FLUX_RANGE) / spacing
    noise_of_the_mean = noise / np.sqrt(points)
    expected = 1e-3 * np.pi * np.ptp(FLUX_RANGE) * noise_of_the_mean
    assert_close(product.downwelling_flux_uncertainty, expected, rtol=0.05)


@checks("multiangle", "downwelling_flux_uncertainty", "downwelling_flux_per_view")
def test_the_fluxs_uncertainty_holds_the_spread_of_the_views(backend_name, black_scan):
    """It is the standard error of their mean, widened by n / (n - 1) for so few of them."""
    factors = xr.DataArray([1.01, 0.99, 0.98, 1.02], dims="view")
    scan = black_scan.assign(radiance=black_scan.radiance * factors)
    product = gpuret.retrieve(scan, "multiangle", backend_name, calibration_uncertainty=0)
    assert_close(product.downwelling_flux_per_view / product.downwelling_flux, factors, rtol=1e-3)
    standard_error = product.downwelling_flux * factors.std(ddof=1) / np.sqrt(4)
    assert_close(product.downwelling_flux_uncertainty, 4 / 3 * standard_error, rtol=0.02)


@checks("multiangle", "downwelling_flux", "downwelling_flux_uncertainty")
def test_a_black_sky_has_pi_times_plancks_radiance_and_the_error_of_its_calibration(backend_name, black_scan):
    product = gpuret.retrieve(black_scan, "multiangle", backend_name, calibration_uncertainty=0.5)
    wavenumber = np.linspace(*FLUX_RANGE, 1000)
    flux = 1e-3 * np.pi * np.trapezoid(planck(wavenumber, CLOUD_TEMPERATURE), wavenumber)
    assert_close(product.downwelling_flux, flux, rtol=5e-4)
    assert_close(product.downwelling_flux_uncertainty, 1e-3 * np.pi * 0.5 * np.ptp(FLUX_RANGE), rtol=0.01)
