"""Every sample instrument file, through `ingest`, against values read from it by other means."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gpuret
from tests.support.instrument_files import write_aeri


@pytest.fixture
def sample_at(tmp_path, shared):
    """A function that gives the archive's sample at one time, from a simulated spectrum and a real file."""

    def ingest_one_sample(time, site=None, **files):
        site = site or {}
        spectra = write_aeri(tmp_path / "spectra.nc", time, [0], altitude=site.get("altitude", 0.0))
        paths = {option: shared / name for option, name in files.items()}
        report = gpuret.ingest(tmp_path / "a.zarr", aeri=spectra, strict=True, **site, **paths)
        assert set(report.coverage.values()) == {1}
        return xr.open_zarr(tmp_path / "a.zarr").isel(time=0).load()

    return ingest_one_sample


def load_undecoded(path):
    return xr.load_dataset(path, decode_times=False)


def test_aeri_through_ingest_and_run(shared, tmp_path, cli):
    path = shared / "arm/sgpaerich1C1.b1.20190501.000342.nc"
    assert "Left out 7 spectra" in cli("ingest", tmp_path / "a.zarr", "--aeri", path)
    archive = xr.open_zarr(tmp_path / "a.zarr")
    file = xr.load_dataset(path)
    np.testing.assert_array_equal(archive.radiance, file.mean_rad[file.hatchOpen == 1])
    np.testing.assert_array_equal(archive.time, file.time[file.hatchOpen == 1])
    cli(
        "run",
        "thin-cloud",
        tmp_path / "a.zarr",
        tmp_path / "p.zarr",
        "--assume",
        "cloud_base_temperature=286",
    )
    status = xr.open_zarr(tmp_path / "p.zarr").status.values
    assert set(status) == {1, 4}
    assert (status == 4).mean() > 0.8  # mostly opaque


def test_ceilometer(sample_at, shared):
    name = "arm/sgpceilC1.b1.20190101.000000.nc"
    file = load_undecoded(shared / name)
    middle = np.datetime64("2019-01-01") + np.timedelta64(int(file.time_bounds[2000].mean()), "s")
    sample = sample_at(str(middle), ceilometer=name)
    assert sample.cloud_base_height == file.first_cbh[2000]
    assert sample.cloud_layers == file.detection_status[2000]


@pytest.mark.parametrize(
    ("name", "launch"),
    [
        ("sgpsondewnpnC1.b1.20190101.053200.cdf", "2019-01-01T05:32:00"),
        ("smtsondewnpnX1.b1.20190612.111859.cdf", "2019-06-12T11:18:59"),
    ],
)
def test_arm_sondes(sample_at, shared, name, launch):
    file = load_undecoded(shared / "arm" / name)
    sample = sample_at(launch, sonde=f"arm/{name}")
    level = file.isel(time=int(abs(file.alt - file.alt[0] - 1000).argmin("time")))
    ingested = sample.sel(height=1000)
    assert ingested.air_temperature.item() == pytest.approx(level.tdry.item() + 273.15, abs=0.1)
    assert ingested.air_pressure.item() == pytest.approx(100 * level.pres.item(), rel=1e-3)
    dew_point = level.get("dp", level.get("dpt")).item()
    vapour_pressure = 6.112 * np.exp(17.62 * dew_point / (243.12 + dew_point))  # hPa, by Magnus's formula
    assert ingested.h2o_mole_fraction.item() == pytest.approx(vapour_pressure / level.pres.item(), rel=0.02)


def test_igra(sample_at):
    sample = sample_at("2010-05-31T23:03:00", sonde="soundings/USM00070026-data.txt")
    np.testing.assert_allclose(sample.air_temperature.sel(height=[0, 700]), [273.15, 271.95], atol=0.01)
    np.testing.assert_allclose(sample.air_pressure.sel(height=[0, 700]), [100980, 92500], rtol=1e-5)
    assert sample.h2o_mole_fraction[0].item() == pytest.approx(611.2 / 100980, rel=1e-3)


def test_woudc(sample_at):
    sample = sample_at("2015-10-21T12:54:00", ozone="soundings/20151021.ecc.6a.6a28340.smna.csv")
    assert sample.o3_mole_fraction[0].item() == pytest.approx(2.41e-3 / 101650)
    assert sample.air_temperature[0].item() == pytest.approx(276.55)
    assert sample.ozone_source == 1
    boltzmann = 1.380649e-23  # J K-1
    dobson_unit = 2.6867e20  # molecules m-2
    ozone_pressure = sample.o3_mole_fraction * sample.air_pressure
    number_density = ozone_pressure / (boltzmann * sample.air_temperature.astype(float))
    total_ozone = number_density.integrate("height").item() / dobson_unit
    assert total_ozone == pytest.approx(323.75, rel=0.05)  # the file's own total


def test_era5(sample_at, shared):
    name = "soundings/era5_profile_2017_06_11.nc"
    site = {"latitude": 81.8, "longitude": 11.2, "altitude": 0.0}
    file = xr.load_dataset(shared / name).isel(time=1).sel(latitude=81.75, longitude=11.25, level=500)
    sample = sample_at(str(file.time.values)[:19], site, era5=name).interp(height=file.z.item() / 9.80665)
    assert sample.air_temperature.item() == pytest.approx(file.t.item(), abs=0.2)
    assert sample.air_pressure.item() == pytest.approx(5e4, rel=2e-3)
    assert 1e-4 < sample.h2o_mole_fraction < 3e-3


def test_kazr(sample_at, shared):
    name = "arm/sgpkazrgeC1.a1.20190529.000002.cdf"
    sample = sample_at("2019-05-29T15:30:00", radar=name)
    file = load_undecoded(shared / name).isel(time=30)
    gates = file.sel(range=slice(6750, 7250))
    power = 10 ** (gates.reflectivity_copol / 10)
    assert sample.radar_reflectivity.sel(height=7000).item() == pytest.approx(
        10 * np.log10(power.mean().item()), abs=0.01
    )
    assert sample.doppler_velocity.sel(height=7000).item() == pytest.approx(
        gates.mean_doppler_velocity_copol.weighted(power).mean().item(), abs=0.01
    )
    assert sample.radar_reflectivity.sel(height=[2500, 12000]).isnull().all()  # noise
    assert 800 < sample.cloud_top_height < 1200
    assert sample.cloud_layers >= 2


def test_mmcr_sees_a_clear_sky(sample_at):
    sample = sample_at("2009-01-01T23:57:00", radar="arm/sgpmmcrC1.b1.1.cdf")
    assert sample.cloud_layers == 0
    assert sample.radar_reflectivity.isnull().all()


def test_cloudnet(sample_at, shared):
    name = "cloudnet/20001017_chilbolton_categorize.nc"
    file = load_undecoded(shared / name)
    drizzle = file.isel(time=int((file.category_bits == 2).sum("height").argmax("time")))
    time = np.datetime64("2000-10-17") + np.timedelta64(round(3600 * drizzle.time.item()), "s")
    sample = sample_at(str(time), cloudnet=name)
    assert sample.air_temperature.sel(height=3000).item() == pytest.approx(
        drizzle.temperature.interp(model_height=3090).item(), abs=0.3
    )
    assert sample.reference_liquid_water_path.isnull()
    assert 1e-3 < sample.h2o_mole_fraction[0] < 0.015
    assert drizzle.Z.max() - 5 < sample.radar_reflectivity.max() <= drizzle.Z.max() + 1e-3


def test_hatpro(sample_at, shared):
    name = "cloudnet/20211129_juelich_hatpro.nc"
    with netCDF4.Dataset(shared / name) as file:
        hours = file["time"][30000]
        water_path = file["lwp"][30000]
    sample = sample_at(str(np.datetime64("2021-11-29") + np.timedelta64(round(3600 * hours), "s")), mwr=name)
    assert sample.reference_liquid_water_path.item() == pytest.approx(water_path)


@pytest.mark.parametrize(
    ("day", "celsius", "hectopascal"), [("2025-01-19", -22.6, 663.0), ("2025-07-07", -61.1, 629.2)]
)
def test_dome_c(sample_at, day, celsius, hectopascal):
    name = f"soundings/RDS_DOMEC_{day.replace('-', '')}_{day.replace('-', '')}.txt"
    sample = sample_at(f"{day}T12:00:00", {"altitude": 3239.0}, table=name).sel(height=0)
    assert [sample.air_temperature, sample.air_pressure] == pytest.approx(
        [celsius + 273.15, 100 * hectopascal]
    )


def test_a_real_closed_hatch_is_found_without_its_flag_and_a_low_stratus_is_not(shared, tmp_path):
    file = load_undecoded(shared / "arm/sgpaerich1C1.b1.20190501.000342.nc")
    file.drop_vars("hatchOpen").drop_encoding().to_netcdf(tmp_path / "a.nc")
    failed = gpuret.ingest(tmp_path / "a.zarr", aeri=tmp_path / "a.nc").failed_checks
    # After these three spectra the hatch begins to open.
    assert failed == {"closed_hatch": [("2019-05-01T00:03:42", "2019-05-01T00:04:18", 3)]}
