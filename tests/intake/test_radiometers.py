"""Brightness temperatures and surface weather. The netCDF files are simulated, to their formats' headers."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from tests.support.instrument_files import write_aeri, write_netcdf, write_sonde

SECONDS = 60 * np.arange(6)


def along_time(values, **attrs):
    """Return a variable along SECONDS, as xarray takes it. A single value is repeated."""
    return "time", np.broadcast_to(np.float32(values), len(SECONDS)), attrs


def arm_channel(first, frequency):
    """Return ARM's variable for one channel, which starts at `first` K and rises by 1 K a sample."""
    return along_time(
        first + np.arange(6), units="K", long_name=f"{frequency} GHz sky brightness temperature"
    )


def test_arms_two_channels(tmp_path, ingest):
    path = write_netcdf(
        tmp_path / "nsamwrlosC1.b1.nc",
        SECONDS,
        tbsky23=arm_channel(12, 23.8),
        tbsky31=arm_channel(15, 31.4),
        qc_tbsky31=along_time([0, 0, 4, 0, 0, 0]),
        wet_window=along_time([0, 1, 0, 0, 0, 0]),
        liq=along_time(0.002, units="cm"),
    )
    archive = ingest(mwr=path)
    np.testing.assert_allclose(archive.frequency, [23.8, 31.4])
    np.testing.assert_array_equal(
        archive.sky_brightness_temperature[:3], [[12, 15], [np.nan] * 2, [14, np.nan]]
    )
    assert archive.reference_liquid_water_path[0] == pytest.approx(20)


def test_arms_three_channels_join_an_archive_of_spectra_with_the_towers_weather(tmp_path, ingest):
    two = write_netcdf(
        tmp_path / "los.nc", SECONDS, tbsky23=arm_channel(12, 23.8), tbsky31=arm_channel(15, 31.4)
    )
    ingest(aeri=write_aeri(tmp_path / "aeri.nc", "2019-01-01", [0, 60, 120, 86400, 86460, 86520]), mwr=two)
    weather = {
        "surface_temperature": along_time(-20, units="degC"),
        "surface_pressure": along_time(101.2, units="kPa"),
    }
    three = write_netcdf(
        tmp_path / "mwr3c.nc",
        SECONDS,
        "2019-01-02",
        tbsky23=arm_channel(12, 23.834),
        tbsky30=arm_channel(14, 30),
        tbsky89=arm_channel(40, 89),
        elevation=along_time([90, 30, 90, 90, 90, 90], units="degree"),
        rain_intensity=along_time([0, 0, 1, 0, 0, 0], units="mm/hr"),
        **weather,
    )
    tower = {
        "temp_mean": along_time(-21, units="degC"),
        "qc_temp_mean": along_time([0, 1, 0, 0, 0, 0]),
        "rh_mean": along_time(80, units="%"),
    }
    archive = ingest(mwr=three, met=write_netcdf(tmp_path / "met.nc", SECONDS, "2019-01-02", **tower))
    np.testing.assert_allclose(archive.frequency, [23.8, 23.834, 30, 31.4, 89])
    expected = np.full((6, 5), np.nan)
    expected[:3, [0, 3]] = np.add.outer(range(3), [12, 15])
    expected[3, [1, 2, 4]] = [12, 14, 40]
    np.testing.assert_array_equal(archive.sky_brightness_temperature, expected)
    np.testing.assert_allclose(archive.surface_air_temperature[3:], [252.15, 253.15, 252.15])
    assert archive.surface_air_pressure[3] == pytest.approx(101200)
    assert archive.surface_relative_humidity[3] == 80


@pytest.mark.parametrize(
    ("angle", "flag", "weather"),
    [
        (
            "ele",
            {"flag_masks": [1, 2, 32], "flag_meanings": "missing_tb tb_below_threshold rain_detected"},
            {"air_pressure": along_time(950, units="hPa"), "relative_humidity": along_time(70, units="%")},
        ),
        (
            "elevation_angle",
            {"definition": "\nBit 1: missing_tb\nBit 2: tb_below_threshold\nBit 6: rain_detected"},
            {"air_pressure": along_time(95000, units="Pa"), "relative_humidity": along_time(0.7, units="1")},
        ),
    ],
    ids=["e-profile", "cloudnet"],
)
def test_level_1_of_a_network(tmp_path, ingest, angle, flag, weather):
    flags = np.zeros((6, 3), np.int16)
    flags[1, 2] = 2  # one channel is below its threshold
    flags[2] = 32  # rain
    path = write_netcdf(
        tmp_path / "l1.nc",
        SECONDS,
        tb=(("time", "frequency"), np.add.outer(np.arange(6), [30.0, 20, 110]), {"units": "K"}),
        frequency=("frequency", [22.24, 31.4, 51.26], {"units": "GHz"}),
        freq_shift=("frequency", [0, 0, 0.05], {"units": "GHz"}),
        quality_flag=(("time", "frequency"), flags, flag),
        quality_flag_status=(("time", "frequency"), 128 + 0 * flags),
        air_temperature=along_time(280, units="K"),
        **{angle: along_time([90, 90, 90, 19.2, 89.9, 90], units="degree")},
        **weather,
    )
    archive = ingest(mwr=path)
    np.testing.assert_allclose(archive.frequency, [22.24, 31.4, 51.31])
    assert archive.sky_brightness_temperature.count("channel").values.tolist() == [3, 2, 0, 0, 3, 3]
    np.testing.assert_allclose(
        archive[["surface_air_pressure", "surface_relative_humidity"]].isel(time=0).to_array(), [95000, 70]
    )
    np.testing.assert_allclose(
        ingest("mean.zarr", mwr=path, interval="2min").sky_brightness_temperature[0], [30.5, 20.5, 110]
    )


def test_a_measured_day_of_a_radiometrics_profiler(shared, ingest, tmp_path):
    path = shared / "microwave/MWR_0-20000-0-10393_A202101310004_lv1.csv"
    archive = ingest(mwr=path, latitude=52.2)
    assert dict(archive.sizes) == {"time": 826, "channel": 22}
    assert archive.time[0] == np.datetime64("2021-01-31T00:05:02")
    first = archive.isel(time=0)
    np.testing.assert_allclose(first.sky_brightness_temperature[[0, -1]], [6.22, 265.849])
    np.testing.assert_allclose([first.surface_air_temperature, first.surface_air_pressure], [268.82, 98950])
    product = gpuret.retrieve(archive, "profile", residuals=True)
    assert (product.status == 1).mean() > 0.99
    assert product.brightness_residual[:, 0].median() < -4  # a bad channel
    with pytest.raises(gpuret.InputError, match="level 1"):
        ingest("other.zarr", mwr=path.with_name("2021-01-31_00-04-08_lv2.csv"))


def test_radiometrics_dates_rain_and_a_line_that_is_cut_short(tmp_path, ingest):
    path = tmp_path / "lv1.csv"
    path.write_text(
        "Record,Date/Time,40,Tamb(K),Rh(%),Pres(mb),Tir(K),Rain,DataQuality\n"
        "Record,Date/Time,50,Az(deg),El(deg),TkBB(K), Ch  22.000, Ch  23.834, Ch  30.000,DataQuality\n"
        "1,02/03/21 00:00:00,41,260,80,990,240,0,1\n"
        "2,02/03/21 00:00:10,51,0,90,283,,11,12,0\n"
        "3,02/03/21 00:05:10,51,0,30,283,,21,22,0\n"
        "4,02/03/21 00:20:00,41,260,80,990,240,1,1\n"
        "5,02/03/21 00:20:10,51,0,90,283,,31,32,0\n"
        "6,02/03/21 00:40:10,51,0,90,283,,11,1"
    )
    archive = ingest(mwr=path)
    assert archive.time[0] == np.datetime64("2021-02-03T00:00:10")
    assert archive.frequency.size == 2
    assert archive.sky_brightness_temperature.count("channel").values.tolist() == [2, 0, 0, 0]


def test_the_archives_own_layout_goes_in_as_it_is(shared, ingest):
    path = shared / "microwave/payerne_20190803.nc"
    original = xr.load_dataset(path)
    archive = ingest(netcdf=path)
    for name in ("sky_brightness_temperature", "surface_relative_humidity"):
        np.testing.assert_array_equal(archive[name], original[name])


def test_the_time_to_the_nearest_sonde(tmp_path, ingest):
    sondes = [write_sonde(tmp_path / f"sonde{hour}.nc", f"2019-01-01T{hour:02}:00", -20) for hour in (0, 10)]
    archive = ingest(
        aeri=write_aeri(tmp_path / "aeri.nc", "2019-01-01", 3600 * np.array([1, 7, 23])), sonde=sondes
    )
    np.testing.assert_array_equal(archive.time_to_sounding / 3600, [1, 3, np.nan])
