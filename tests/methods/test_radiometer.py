"""A radiometer on the ground: its model against pyrtlib, and what it adds to mixed-phase."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from benchmarks.peers import pyrtlib_run
from gpuret.archive.layout import ARCHIVE_HEIGHTS
from gpuret.kernels.inversion.records import Quality, Status
from gpuret.methods.profile.simulation import FREQUENCIES
from gpuret.numerics.air import height_correlation
from tests.support.profiles import PROFILES, brightness, draw_air, observe

PATHS = np.array([5.0, 15, 30, 60, 120, 500])  # g m-2


def standard_atmosphere(name):
    """Return one of pyrtlib's atmospheres on the archive's heights."""
    from pyrtlib.climatology import AtmosphericProfiles

    kilometres, hectopascals, _, temperature, ppm = AtmosphericProfiles.gl_atm(
        getattr(AtmosphericProfiles, name)
    )
    profiles = temperature, 100 * hectopascals, 1e-6 * ppm[:, 0]
    variables = {
        variable: ("height", np.exp(np.interp(ARCHIVE_HEIGHTS, 1e3 * kilometres, np.log(profile))))
        for variable, profile in zip(PROFILES, profiles, strict=True)
    }
    return xr.Dataset(variables, {"height": ARCHIVE_HEIGHTS})


@pytest.mark.parametrize("name", ["SUBARCTIC_WINTER", "MIDLATITUDE_SUMMER", "TROPICAL"])
def test_clear_skies_match_pyrtlib(backend, name):
    air = standard_atmosphere(name)
    frequency = np.append(FREQUENCIES, [89, 150])
    sky = air.assign(
        cloud_base_height=1000.0,
        cloud_top_height=1001.0,
        liquid_optical_depth=0.0,
        liquid_effective_radius=8.0,
    )
    expected = pyrtlib_run(air, frequency, 0, None, None)["tbtotal"].to_numpy()
    np.testing.assert_allclose(brightness(backend, sky.expand_dims("time"), frequency)[0], expected, atol=0.2)


def test_a_warm_cloud_matches_pyrtlib(cpu):
    """Above freezing, where its permittivity is ours to 2 %."""
    air = standard_atmosphere("MIDLATITUDE_SUMMER")
    sky = air.assign(
        cloud_base_height=1000.0,
        cloud_top_height=1400.0,
        liquid_optical_depth=15.0,
        liquid_effective_radius=8.0,
    )
    liquid = 0.2 * ((ARCHIVE_HEIGHTS >= 1000) & (ARCHIVE_HEIGHTS <= 1400))
    expected = pyrtlib_run(air, FREQUENCIES, 0, None, liquid)["tbtotal"].to_numpy()
    np.testing.assert_allclose(brightness(cpu, sky.expand_dims("time"))[0], expected, atol=0.2)


@pytest.fixture(scope="module")
def clouds(cpu):
    """Of liquid, under a sounding with errors of the default sizes, and seen by two channels."""
    random = np.random.default_rng(3)
    sounding = standard_atmosphere("SUBARCTIC_WINTER").isel(height=slice(None, None, 2))
    sounding = sounding.assign(
        air_temperature=sounding.air_temperature + 9, h2o_mole_fraction=1.7 * sounding.h2o_mole_fraction
    )
    covariance = np.kron(np.diag([1, 0.1**2]), height_correlation(sounding.height.values, 3000))
    path = np.tile(PATHS, 100)
    air = draw_air(cpu, sounding, covariance, len(path), random)
    observed = observe(cpu, air, path, random, np.array([23.8, 31.4]))
    return observed.merge(sounding).assign(true_path=("time", path))


@pytest.mark.slow
def test_the_joint_path_is_within_a_little_of_the_better_instrument(clouds):
    def rms_by_path(error):
        return np.sqrt((error**2).groupby(clouds.true_path).mean())

    joint = gpuret.retrieve(clouds, "mixed-phase")
    infrared = gpuret.retrieve(clouds.drop_dims("channel"), "mixed-phase")
    microwave = gpuret.retrieve(clouds.assign(radiance=np.nan * clouds.radiance), "mixed-phase")
    assert (joint.status == Status.OK).all()
    assert (microwave.quality & Quality.MICROWAVE_ONLY).all()
    joint_error = joint.liquid_water_path - clouds.true_path
    is_covered = abs(joint_error) < 2 * joint.liquid_water_path_uncertainty
    assert is_covered.groupby(clouds.true_path).mean().min() >= 0.85
    for alone in (infrared, microwave):
        error_alone = alone.liquid_water_path - clouds.true_path
        on_the_same_samples = joint_error.where(error_alone.notnull())
        assert not (rms_by_path(on_the_same_samples) > rms_by_path(error_alone) + 0.4).any()
    is_thick = clouds.true_path > 100
    assert (infrared.status[is_thick] == Status.OPAQUE).all()  # also where the sounding is too warm
    assert (joint.quality[is_thick] & Quality.OPAQUE_TO_INFRARED).all()
    assert joint.optical_depth[is_thick].isnull().all()
    assert joint.cloud_temperature[is_thick].notnull().all()


def test_rain_gets_no_path_and_a_lone_channel_is_refused(clouds):
    archive = clouds.isel(time=[5, 5, 5]).copy(deep=True)
    archive.sky_brightness_temperature[1] = [90, 120]  # rain
    archive.sky_brightness_temperature[2, 0] = np.nan  # which leaves one channel
    product = gpuret.retrieve(archive, "mixed-phase")
    assert product.status.values.tolist() == [Status.OK, Status.OPAQUE, Status.OPAQUE]
    with pytest.raises(gpuret.InputError, match="radiometer=false"):
        gpuret.retrieve(archive.isel(channel=[0]), "mixed-phase")
    with pytest.raises(gpuret.SettingsError, match=r"23\.8, 31\.4 GHz"):
        gpuret.retrieve(archive, "mixed-phase", brightness_offset=[1.0])


@pytest.fixture(scope="module")
def days():
    """With exact soundings, and a radiometer that is 3 K off in its window channels."""
    archive = gpuret.simulate("profile", samples=576, seed=2).isel(channel=[2, 6])
    archive = archive.assign({name: archive[f"true_{name}"] for name in PROFILES[::2]})
    return archive.assign(sky_brightness_temperature=archive.sky_brightness_temperature + np.array([-1, 3.0]))


@pytest.mark.slow
def test_offsets_are_found_under_clear_skies(days, tmp_path):
    found = gpuret.retrieve(days, "mixed-phase", brightness_offset="auto")
    ignored = gpuret.retrieve(days, "mixed-phase", brightness_offset="off")
    is_thick = days.true_liquid_water_path > 60
    assert abs(found.radiometer_offset - np.array([-1, 3])).max() < 0.2
    assert ignored.radiometer_offset.isnull().all()
    assert abs((found.liquid_water_path - days.true_liquid_water_path)[is_thick].mean()) < 4
    assert (ignored.liquid_water_path - days.true_liquid_water_path)[is_thick].mean() > 30
    # Neither chunks, a period nor later days change a sample's offset.
    archive = tmp_path / "in.nc"
    days.isel(time=slice(400)).to_netcdf(archive)
    gpuret.reprocess("mixed-phase", archive, tmp_path / "out.zarr", chunk_size=50, time="2015-03-02/")
    days.to_netcdf(archive)
    assert gpuret.reprocess("mixed-phase", archive, tmp_path / "out.zarr", time="2015-03-02/").computed == 188
    xr.testing.assert_equal(
        xr.open_zarr(tmp_path / "out.zarr").liquid_water_path, found.liquid_water_path[288:]
    )


@pytest.mark.slow
def test_a_climatology_then_holds_all_liquid_clouds(days):
    joint = gpuret.climatology(gpuret.retrieve(days, "mixed-phase", radiometer=True)).sel(phase="all")
    infrared = gpuret.climatology(gpuret.retrieve(days, "mixed-phase", radiometer=False)).sel(phase="all")
    truth = days.true_liquid_water_path.where(days.true_liquid_water_path > 0).mean().item()
    assert joint.liquid_water_path_mean.item() == pytest.approx(truth, rel=0.05)
    assert infrared.liquid_water_path_mean < 0.4 * truth
    np.testing.assert_allclose(joint.sky_fraction, infrared.sky_fraction, atol=0.05)
