"""The complete method: gases, the ozone band and precipitation."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import gpuret
from gpuret.kernels.methods.thin_cloud.records import Quality, Status
from tests.support.references import Disort, planck
from tests.support.skies import CloudySky, reference_profile

RANGES = [(859, 866), (932, 940), (958, 977), (985, 992), (1018, 1042), (1046, 1087)]


def cloudy_archive(cpu, spectroscopy, path, clouds):
    """Also returns each cloud's own transmittance at 1040 cm-1."""
    profile = reference_profile(path).isel(
        height=[0, 2, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 22, 25, 28, 32, 34, 36, 38, 40]
    )
    sky, layers = CloudySky(cpu, spectroscopy, profile, RANGES), slice(3, 4)
    radiance = [sky.radiance(layers, *cloud) for cloud in clouds]
    kelvin = profile.air_temperature.values[3:5].mean()
    optics = [(depth, *sky.optics(1040, phase, radius, kelvin)) for phase, depth, radius in clouds]
    own = [
        Disort(1, thermal=False).transmittance([depth * q / 2], [albedo], [moments])[0]
        for depth, q, albedo, moments in optics
    ]
    archive = profile.assign(
        radiance=(("time", "wavenumber"), radiance), cloud_base_height=750.0, cloud_top_height=1000.0
    )
    return archive.assign_coords(wavenumber=sky.centres), np.array(own)


@pytest.mark.parametrize(
    ("season", "phase", "radii"),
    [("saw", "ice", (9, 15, 24)), ("saw", "liquid", (4.5, 9, 16)), ("sas", "liquid", (4.5, 9, 16))],
)
@pytest.mark.slow
def test_cdisort_clouds_on_line_by_line_gases(cpu, spectroscopy, shared, season, phase, radii):
    depth, radius = np.array([0.3, 0.6, 1, 2, 3, 4]), np.tile(radii, 2)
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
    default, off, fixed = (
        gpuret.retrieve(archive, "thin-cloud", **own)
        for own in ({}, {"ozone": "off"}, {"weighting": "fixed"})
    )
    assert [own.optical_depth for own in (default, off, fixed)] == pytest.approx([1.59, 1.61, 1.44], abs=0.01)
    assert 1.56 < default.optical_depth < 1.73 and 1.56 < off.optical_depth < 1.73
    assert (
        abs(default.optical_depth / off.optical_depth - 1)
        < 0.04
        < abs(fixed.optical_depth / off.optical_depth - 1)
    )
    assert not default.quality & Quality.NO_OZONE_TERM and off.quality & Quality.NO_OZONE_TERM
    assert default.ozone_transmittance == pytest.approx(fixed.ozone_transmittance.item(), abs=0.01)


def test_a_measured_thin_cloud_under_climatological_ozone(shared):
    file = xr.load_dataset(path := shared / "lblrtm/full_cloudy_2308.nc")
    archive = reference_profile(path).assign(
        radiance=("wavenumber", file.measured_radiance.values), cloud_base_height=82.0, ozone_source=3
    )
    archive = archive.assign_coords(
        wavenumber=file.measured_wavenumber.values, time=np.datetime64("2017-06-11", "ns")
    )
    depths = [
        gpuret.retrieve(archive, "thin-cloud", **own).optical_depth
        for own in ({}, {"ozone": "off"}, {"weighting": "fixed"})
    ]
    assert depths == pytest.approx([0.42, 0.42, 0.27], abs=0.01)


@pytest.mark.parametrize(("source", "ozone_error"), [(1, 0.05), (2, 0.1)])
def test_the_ozone_term_helps_thick_clouds_and_costs_thin_ones_nothing(source, ozone_error):
    """Simulated, with errors of the default sizes in the radiance, the cloud's temperature and the ozone."""
    grid = {
        "optical_depth": [0.3, 1, 4, 5, 6],
        "effective_radius": np.linspace(5, 14, 200),
        "phase": ["liquid"],
    }
    clouds, random = gpuret.simulate("thin-cloud", grid=grid), np.random.default_rng(0)
    like = clouds.true_optical_depth.drop_attrs()
    offset, warmth, ozone = (like.copy(data=random.normal(size=like.shape)) for _ in range(3))
    base = clouds.air_temperature.interp(height=clouds.cloud_base_height.mean().item()).drop_vars("height")
    clouds = clouds.assign(
        radiance=clouds.radiance + 0.25 * offset + random.normal(0, 0.2, clouds.radiance.shape),
        cloud_base_temperature=base + 1.5 * warmth,
        o3_mole_fraction=clouds.o3_mole_fraction * (1 + ozone_error * ozone),
        ozone_source=source,
    )
    products = [gpuret.retrieve(clouds, "thin-cloud", phase="liquid", ozone=own) for own in ("auto", "off")]
    both = (products[0].status == Status.OK) & (products[1].status == Status.OK)
    dim = next(own for own in like.dims if like.sizes[own] == 200)
    with_term, without = (
        np.sqrt((np.log(own.optical_depth / like) ** 2).where(both).mean(dim)).values.ravel()
        for own in products
    )
    assert (with_term[:2] < 1.02 * without[:2]).all() and (with_term[2:] < 0.6 * without[2:]).all()
    deviates = (products[0].optical_depth - like) / products[0].optical_depth_uncertainty
    assert 0.7 < deviates.std() < 1.2


def test_what_is_missing_shows_in_quality(simulated):
    def cautions(archive, **settings):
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
    from scipy.optimize import brentq

    def moment(law, slope):
        return quad(lambda size: law(size) * np.exp(-slope * size), 0, 60 / slope)[0]

    def echo(size):
        return 0.176 / 0.93 * (6 * 0.037 * size**1.9 / (np.pi * 0.917)) ** 2

    slope = brentq(
        lambda own: moment(lambda size: echo(size) * 0.69 * size**0.41, own) / moment(echo, own) - speed,
        0.1,
        50,
    )
    area = moment(lambda size: 100 * 0.2285 * (size / 10) ** 1.88, slope)
    return 10 ** (decibels / 10) / moment(echo, slope) * area * 1e-6 * thickness


def test_snow_below_the_cloud_is_taken_out(simulated, backend):
    dry = simulated.isel(
        time=np.flatnonzero((simulated.true_optical_depth > 0.5) & (simulated.true_optical_depth < 2))[:20]
    )
    low = dry.air_temperature.where(dry.height < dry.cloud_base_height).drop_attrs()
    thinness = ((dry.air_pressure / low) / (101325 / 288.15)) ** 0.4
    emissivity = 1 - np.exp(
        -0.93 * snow_optical_depth(-2, 0.9, dry.cloud_base_height)
    )  # large spheres reflect 7 %
    emitted = emissivity.values[:, None] * planck(dry.wavenumber, low.mean("height").values[:, None])
    snowy = dry.assign(
        radiance=dry.radiance * (1 - emissivity.values[:, None]) + emitted,
        radar_reflectivity=0 * low - 2,
        doppler_velocity=(-0.9 / thinness).drop_attrs(),
    )
    expected, corrected = (
        gpuret.retrieve(own, "thin-cloud", backend.name, phase="liquid") for own in (dry, snowy)
    )
    ignored = gpuret.retrieve(snowy, "thin-cloud", phase="liquid", precipitation=False)
    assert (corrected.quality & Quality.PRECIPITATION).all() and (
        ignored.emissivity - expected.emissivity > 0.015
    ).all()
    np.testing.assert_allclose(corrected.emissivity, expected.emissivity, atol=0.004)
    np.testing.assert_allclose(corrected.precipitation_emissivity, emissivity, rtol=0.05)
    assert expected.precipitation_emissivity.isnull().all()
    for name in ("cloud_base_height", "cloud_top_height"):
        np.testing.assert_array_equal(corrected[name], dry[name])
    downpour = snowy.assign(radar_reflectivity=snowy.radar_reflectivity + 25)
    assert (gpuret.retrieve(downpour, "thin-cloud", backend.name).status == Status.HEAVY_PRECIPITATION).all()
