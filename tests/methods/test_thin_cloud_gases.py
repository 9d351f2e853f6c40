"""The complete method: gases, the ozone band and precipitation."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq

import gpuret
from gpuret.kernels.methods.thin_cloud.records import Quality, Status
from tests.support.references import Disort, planck
from tests.support.skies import CloudySky, reference_profile

RANGES = [(859, 866), (932, 940), (958, 977), (985, 992), (1018, 1042), (1046, 1087)]  # cm-1


def cloudy_archive(cpu, spectroscopy, path, clouds):
    """Return an archive of clouds (phase, optical depth, radius), and their transmittances at 1040 cm-1."""
    profile = reference_profile(path).isel(
        height=[0, 2, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 22, 25, 28, 32, 34, 36, 38, 40]
    )
    sky = CloudySky(cpu, spectroscopy, profile, RANGES)
    cloudy_layers = slice(3, 4)
    temperature = profile.air_temperature.values[3:5].mean()
    radiance = []
    transmittance = []
    for phase, depth, radius in clouds:
        radiance.append(sky.radiance(cloudy_layers, phase, depth, radius))
        extinction, albedo, moments = sky.optics(1040, phase, radius, temperature)
        solver = Disort(1, thermal=False)
        transmittance.append(solver.transmittance([depth * extinction / 2], [albedo], [moments])[0])
    archive = profile.assign(
        radiance=(("time", "wavenumber"), radiance), cloud_base_height=750.0, cloud_top_height=1000.0
    )
    return archive.assign_coords(wavenumber=sky.centres), np.array(transmittance)


def three_uses_of_ozone(archive):
    """Return the products by default, without the ozone term, and with the paper's fixed weights."""
    default = gpuret.retrieve(archive, "thin-cloud")
    off = gpuret.retrieve(archive, "thin-cloud", ozone="off")
    fixed = gpuret.retrieve(archive, "thin-cloud", weighting="fixed")
    return default, off, fixed


@pytest.mark.parametrize(
    ("season", "phase", "radii"),
    [("saw", "ice", (9, 15, 24)), ("saw", "liquid", (4.5, 9, 16)), ("sas", "liquid", (4.5, 9, 16))],
)
@pytest.mark.slow
def test_cdisort_clouds_on_line_by_line_gases(cpu, spectroscopy, shared, season, phase, radii):
    depth = np.array([0.3, 0.6, 1, 2, 3, 4])
    radius = np.tile(radii, 2)
    clouds = [(phase, *cloud) for cloud in zip(depth, radius, strict=True)]
    archive, transmittance = cloudy_archive(
        cpu, spectroscopy, shared / f"lblrtm/same_lines_{season}.nc", clouds
    )
    product = gpuret.retrieve(archive, "thin-cloud", phase=phase, ice_optics="spheres", structure=False)
    assert not (
        product.quality & (Quality.NO_OZONE_TERM | Quality.NO_GAS_CORRECTION | Quality.STANDARD_ATMOSPHERE)
    ).any()
    np.testing.assert_allclose(product.ozone_transmittance, transmittance, atol=0.0035)
    np.testing.assert_allclose(product.optical_depth, depth, rtol=0.014)
    np.testing.assert_allclose(product.effective_radius, radius, rtol=0.009)


def test_the_measured_full_spectrum_lies_among_the_references(shared):
    archive = xr.load_dataset(shared / "polarstern/full_spectrum.nc")
    default, off, fixed = three_uses_of_ozone(archive)
    depths = [product.optical_depth for product in (default, off, fixed)]
    assert depths == pytest.approx([1.59, 1.61, 1.44], abs=0.01)
    assert 1.56 < default.optical_depth < 1.73 and 1.56 < off.optical_depth < 1.73
    assert (
        abs(default.optical_depth / off.optical_depth - 1)
        < 0.04
        < abs(fixed.optical_depth / off.optical_depth - 1)
    )
    assert not default.quality & Quality.NO_OZONE_TERM and off.quality & Quality.NO_OZONE_TERM
    assert default.ozone_transmittance == pytest.approx(fixed.ozone_transmittance.item(), abs=0.01)


@pytest.mark.regression
def test_a_measured_thin_cloud_under_climatological_ozone(shared):
    path = shared / "lblrtm/full_cloudy_2308.nc"
    file = xr.load_dataset(path)
    archive = reference_profile(path).assign(
        radiance=("wavenumber", file.measured_radiance.values), cloud_base_height=82.0, ozone_source=3
    )
    archive = archive.assign_coords(
        wavenumber=file.measured_wavenumber.values, time=np.datetime64("2017-06-11", "ns")
    )
    depths = [product.optical_depth for product in three_uses_of_ozone(archive)]
    assert depths == pytest.approx([0.42, 0.42, 0.27], abs=0.01)


@pytest.mark.parametrize(("source", "ozone_error"), [(1, 0.05), (2, 0.1)])
def test_the_ozone_term_helps_thick_clouds_and_costs_thin_ones_nothing(source, ozone_error):
    """Simulated, with errors of the default sizes in the radiance, the cloud's temperature and the ozone."""
    grid = {
        "optical_depth": [0.3, 1, 4, 5, 6],
        "effective_radius": np.linspace(5, 14, 200),
        "phase": ["liquid"],
    }
    clouds = gpuret.simulate("thin-cloud", grid=grid)
    random = np.random.default_rng(0)
    true_depth = clouds.true_optical_depth.drop_attrs()
    offset = true_depth.copy(data=random.normal(size=true_depth.shape))
    warmth = true_depth.copy(data=random.normal(size=true_depth.shape))
    ozone = true_depth.copy(data=random.normal(size=true_depth.shape))
    base = clouds.air_temperature.interp(height=clouds.cloud_base_height.mean().item()).drop_vars("height")
    clouds = clouds.assign(
        radiance=clouds.radiance + 0.25 * offset + random.normal(0, 0.2, clouds.radiance.shape),
        cloud_base_temperature=base + 1.5 * warmth,
        o3_mole_fraction=clouds.o3_mole_fraction * (1 + ozone_error * ozone),
        ozone_source=source,
    )
    with_ozone = gpuret.retrieve(clouds, "thin-cloud", phase="liquid", ozone="auto")
    without_ozone = gpuret.retrieve(clouds, "thin-cloud", phase="liquid", ozone="off")
    both_ok = (with_ozone.status == Status.OK) & (without_ozone.status == Status.OK)

    def error_by_depth(product):
        squared_error = np.log(product.optical_depth / true_depth) ** 2
        return np.sqrt(squared_error.where(both_ok).mean("effective_radius_grid")).values.ravel()

    with_term = error_by_depth(with_ozone)
    without = error_by_depth(without_ozone)
    assert (with_term[:2] < 1.02 * without[:2]).all() and (with_term[2:] < 0.6 * without[2:]).all()
    deviates = (with_ozone.optical_depth - true_depth) / with_ozone.optical_depth_uncertainty
    assert 0.7 < deviates.std() < 1.2


def test_what_is_missing_shows_in_quality(simulated):
    def cautions(archive, **settings):
        """Return those that every retrieved sample has, other than that there is no radar."""
        product = gpuret.retrieve(archive, "thin-cloud", **settings)
        assert (product.status == Status.OK).mean() > 0.5
        return (
            int(np.bitwise_and.reduce(product.quality[product.status == Status.OK].values))
            ^ Quality.NO_PRECIPITATION_CORRECTION
        )

    assert not cautions(simulated)
    assert cautions(simulated.sel(wavenumber=slice(800, 1000))) == Quality.NO_OZONE_TERM
    assert cautions(simulated.drop_vars("o3_mole_fraction")) == Quality.STANDARD_OZONE | Quality.NO_OZONE_TERM
    assert cautions(simulated.drop_vars("o3_mole_fraction"), ozone="always") == Quality.STANDARD_OZONE
    assert cautions(simulated.drop_vars("h2o_mole_fraction")) == Quality.STANDARD_ATMOSPHERE
    assert Quality.STANDARD_ATMOSPHERE & cautions(simulated.sel(height=slice(0, 4000)))
    assert cautions(simulated.assign(cloud_layers=2)) == Quality.SEVERAL_CLOUD_LAYERS
    assert cautions(simulated, preset="paper") == Quality.NO_GAS_CORRECTION


def snow_optical_depth(decibels, speed, thickness):
    """By integrating the published laws over an exponential distribution (D in mm, N in m-3 mm-1)."""

    def moment(law, slope):
        return quad(lambda size: law(size) * np.exp(-slope * size), 0, 60 / slope)[0]

    def echo(size):
        return 0.176 / 0.93 * (6 * 0.037 * size**1.9 / (np.pi * 0.917)) ** 2

    def doppler_velocity(slope):
        return moment(lambda size: echo(size) * 0.69 * size**0.41, slope) / moment(echo, slope)

    slope = brentq(lambda trial_slope: doppler_velocity(trial_slope) - speed, 0.1, 50)
    area = moment(lambda size: 100 * 0.2285 * (size / 10) ** 1.88, slope)
    return 10 ** (decibels / 10) / moment(echo, slope) * area * 1e-6 * thickness


def test_snow_below_the_cloud_is_taken_out(simulated, backend):
    dry = simulated.isel(
        time=np.flatnonzero((simulated.true_optical_depth > 0.5) & (simulated.true_optical_depth < 2))[:20]
    )
    air_below = dry.air_temperature.where(dry.height < dry.cloud_base_height).drop_attrs()
    density_factor = ((dry.air_pressure / air_below) / (101325 / 288.15)) ** 0.4
    absorbed_share = 0.93  # large spheres reflect 7 %
    snow_depth = snow_optical_depth(decibels=-2, speed=0.9, thickness=dry.cloud_base_height)
    emissivity = 1 - np.exp(-absorbed_share * snow_depth)
    emitted = emissivity.values[:, None] * planck(dry.wavenumber, air_below.mean("height").values[:, None])
    snowy = dry.assign(
        radiance=dry.radiance * (1 - emissivity.values[:, None]) + emitted,
        radar_reflectivity=0 * air_below - 2,  # and NaN from the cloud's base up
        doppler_velocity=(-0.9 / density_factor).drop_attrs(),
    )
    expected = gpuret.retrieve(dry, "thin-cloud", backend.name, phase="liquid")
    corrected = gpuret.retrieve(snowy, "thin-cloud", backend.name, phase="liquid")
    ignored = gpuret.retrieve(snowy, "thin-cloud", phase="liquid", precipitation=False)
    assert (corrected.quality & Quality.PRECIPITATION).all()
    assert (ignored.emissivity - expected.emissivity > 0.015).all()
    np.testing.assert_allclose(corrected.emissivity, expected.emissivity, atol=0.004)
    np.testing.assert_allclose(corrected.precipitation_emissivity, emissivity, rtol=0.05)
    assert expected.precipitation_emissivity.isnull().all()
    for name in ("cloud_base_height", "cloud_top_height"):
        np.testing.assert_array_equal(corrected[name], dry[name])
    downpour = snowy.assign(radar_reflectivity=snowy.radar_reflectivity + 25)
    assert (gpuret.retrieve(downpour, "thin-cloud", backend.name).status == Status.HEAVY_PRECIPITATION).all()
