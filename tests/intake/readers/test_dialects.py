"""The ways in which makers and networks vary the usual formats. All the files are simulated."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from tests.support.instrument_files import polar_air, write_aeri, write_netcdf

METRES = {"units": "m"}


# Spectrometers


def test_a_hatch_flag_that_is_never_set_rejects_nothing(tmp_path, ingest):
    aeri = write_aeri(tmp_path / "aeri.nc", "2019-01-01", [0, 30], hatchOpen=[np.nan, np.nan])
    assert ingest(aeri=aeri).radiance.notnull().all()
    assert "'hatchOpen' is never set" in str(ingest.report)


def test_a_flag_that_rejects_a_whole_file_is_ignored_only_on_request(tmp_path, ingest):
    aeri = write_aeri(tmp_path / "aeri.nc", "2019-01-01", [0, 30], hatchOpen=[0, 0])
    with pytest.raises(gpuret.InputError, match="--ignore-stuck-flags"):
        ingest(aeri=aeri, strict=True)
    working = write_aeri(tmp_path / "working.nc", "2019-01-02", [0, 30], hatchOpen=[1, 0])
    archive = ingest(aeri=[aeri, working], ignore_stuck_flags=True)
    assert archive.radiance.notnull().all("wavenumber").sum() == 3


def test_a_stuck_flag_is_ignored_in_a_mapped_file_too(tmp_path, ingest):
    spectra = write_netcdf(
        tmp_path / "own.nc",
        seconds=[0, 30],
        radiance=(("time", "wavenumber"), [[30.0, 31]] * 2),
        wavenumber=("wavenumber", [900.0, 901]),
        hatchOpen=("time", [0, 0]),
    )
    assert ingest(netcdf=spectra, ignore_stuck_flags=True).radiance.notnull().all()


# Clouds


def test_a_cl61s_bases_and_altitude_allow_for_its_height_above_the_ground(tmp_path, ingest):
    ceilometer = write_netcdf(
        tmp_path / "cl61.nc",
        seconds=[0, 60],
        cloud_base_heights=(("time", "layer"), [[525.0, 1025], [725, np.nan]], METRES),
        height_offset=("time", [25, 25], METRES),
        elevation=((), 100, METRES),
    )
    archive = ingest(ceilometer=ceilometer)
    np.testing.assert_allclose(archive.cloud_base_height, [500, 700])
    np.testing.assert_allclose(archive.upper_cloud_base_height, [1000, np.nan])
    assert archive.site_altitude == 125


def test_eprofile_is_clear_where_it_has_a_profile_and_no_sign_of_cloud(tmp_path, ingest):
    ceilometer = write_netcdf(
        tmp_path / "eprofile.nc",
        seconds=[300, 600, 900, 1200],
        start_time=("time", [0.0, 300, 600, 900], {"units": "seconds since 2019-01-01"}),
        attenuated_backscatter_0=(("altitude", "time"), [[0.3, 0.3, 0.3, np.nan]] * 2),
        cloud_base_height=(("time", "layer"), [[np.nan], [800], [np.nan], [np.nan]], METRES),
        cloud_amount=("time", [0, 8, 8, 0]),
    )
    middles = [150, 450, 750, 1050]
    aeri = write_aeri(tmp_path / "aeri.nc", "2019-01-01", middles)
    archive = ingest(aeri=aeri, ceilometer=ceilometer)
    np.testing.assert_array_equal(archive.cloud_layers, [0, 1, np.nan, np.nan])


def write_classification(path, time_units, **attributes):
    """Write Cloudnet's classes for a clear sky, for droplets, and for drizzle alone."""
    classes = [[0, 0, 0], [0, 1, 1], [2, 2, 0]]
    dataset = xr.Dataset(
        {"target_classification": (("time", "height"), classes), "altitude": ((), 20.0, METRES)},
        coords={
            "time": ("time", [1.0, 1.5, 2.0], {"units": time_units}),
            "height": ("height", [200.0, 230, 260], METRES),
        },
        attrs=attributes,
    )
    dataset.to_netcdf(path)
    return path


def test_drizzle_without_droplets_is_no_clear_sky(tmp_path, ingest):
    archive = ingest(cloudnet=write_classification(tmp_path / "classes.nc", "hours since 2019-01-01"))
    np.testing.assert_array_equal(archive.cloud_layers.dropna("time"), [0, 1])


def test_hours_since_midnight_take_their_day_from_the_attributes(tmp_path, ingest):
    path = write_classification(
        tmp_path / "old.nc", "decimal hours since midnight", year=2004, month=7, day=9
    )
    assert ingest(cloudnet=path).time[0] == np.datetime64("2004-07-09T01:00")


def test_cloud_heights_in_unstated_kilometres_are_refused_but_fog_is_not(tmp_path, ingest):
    in_km = write_netcdf(tmp_path / "km.nc", [0, 60], cloud_base_height=("time", [0.42, 1.3]))
    with pytest.raises(gpuret.InputError, match="seems to be in km"):
        ingest(netcdf=in_km, strict=True)
    fog = write_netcdf(tmp_path / "fog.nc", [0, 60], cloud_base_height=("time", [10.0, 15], METRES))
    np.testing.assert_allclose(ingest(netcdf=fog).cloud_base_height, [10, 15])


# Radiometers and the weather


def write_rpg_netcdf(path, frequencies=(22.24, 31.4), rain=(0, 1, 0), time_reference=1):
    """Write two views of the zenith, of which the second has rain by default, and then a slant one."""
    return write_netcdf(
        path,
        seconds=[0, 60, 120],
        time_reference=time_reference,
        rain_flag=("time", list(rain)),
        frequencies=("number_frequencies", list(frequencies), {"units": "GHz"}),
        elevation_angle=("time", [90.0, 90, 30], {"units": "degrees (-90 - 180)"}),
        TBs=(("time", "number_frequencies"), [[14.0, 12], [80, 70], [26, 22]], {"units": "K"}),
    )


def test_rpgs_netcdf_gives_its_dry_zenith_and_its_weather(tmp_path, ingest):
    weather = write_netcdf(
        tmp_path / "site_MET.nc",
        seconds=[0, 60, 120],
        env_temperature=("time", [255.0] * 3, {"units": "K"}),
        env_pressure=("time", [1002.0] * 3, {"units": "mbar"}),
    )
    archive = ingest(mwr=[write_rpg_netcdf(tmp_path / "site_BRT.nc"), weather])
    np.testing.assert_allclose(archive.sky_brightness_temperature.dropna("time"), [[14, 12]])
    assert archive.surface_air_pressure[0] == 100200


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"frequencies": (61.7, 14.2)}, "'frequencies' does not ascend"),
        ({"rain": (1, 1, 1)}, "'rain_flag' marks rain"),
        ({"time_reference": 0}, "times are local"),
    ],
)
def test_a_useless_radiometer_file_is_refused_with_its_reason(tmp_path, ingest, fault, message):
    with pytest.raises(gpuret.InputError, match=message):
        ingest(mwr=write_rpg_netcdf(tmp_path / "site_BRT.nc", **fault), strict=True)


def test_codes_with_explanations_keep_what_is_only_indeterminate(tmp_path, ingest):
    description = "0 = Good: all tests passed.\n1 = Indeterminate: it may be bad.\n2 = Bad: a test failed."
    met = write_netcdf(
        tmp_path / "met.nc",
        seconds=[0, 600, 1200],
        temp_mean=("time", [250.0, 251, 252], {"units": "K"}),
        qc_temp_mean=("time", [0, 1, 2], {"description": description}),
    )
    np.testing.assert_allclose(ingest(met=met).surface_air_temperature.dropna("time"), [250, 251])


def test_a_table_of_weather_is_of_the_surface(tmp_path, ingest):
    (tmp_path / "met.csv").write_text(
        "time, temperature (degC), pressure (HPA)\n2019-01-01T00:00, -20, 990\n"
    )
    archive = ingest(met=tmp_path / "met.csv")
    assert archive.surface_air_temperature[0] == pytest.approx(253.15)
    assert archive.surface_air_pressure[0] == 99000


# Other netCDF


def test_variables_and_samples_that_cannot_be_carried_are_named(tmp_path, ingest):
    views = write_netcdf(
        tmp_path / "views.nc",
        seconds=[0, 0, 0, 60],
        surface_temperature=("time", [250.0] * 4, {"units": "K"}),
        brightness_temperature=(("time", "channel"), [[230.0, 240]] * 4, {"units": "K"}),
    )
    ingest(netcdf=views)
    assert "leaving out brightness_temperature, which" in str(ingest.report)
    assert "leaving out 2 of 4 samples" in str(ingest.report)


# Soundings


def test_pangaeas_sounding_is_read_though_its_ozone_is_a_pressure(tmp_path, ingest):
    lines = ["/* DATA DESCRIPTION:", "*/", "Date/Time\tAltitude [m]\tPPPP [hPa]\tTTT [°C]\tRH [%]\tO3 [mPa]"]
    for minute, altitude in enumerate(range(0, 9000, 500)):
        kelvin, pressure = polar_air(altitude)
        cells = f"{altitude}\t{pressure / 100:.2f}\t{kelvin - 273.15:.2f}\t70\t3.1"
        lines.append(f"2019-01-01T00:{minute:02d}:00\t{cells}")
    (tmp_path / "sonde.tab").write_text("\n".join(lines), encoding="utf-8")
    archive = ingest(sonde=tmp_path / "sonde.tab", altitude=0)
    assert archive.air_temperature.interp(height=2000)[0] == pytest.approx(255, abs=0.05)


def test_a_sounding_without_a_known_quantity_is_refused(tmp_path, ingest):
    (tmp_path / "sonde.csv").write_text("time, lat, lon, warmth\n2019-01-01T00:00, 79, 12, 250\n")
    with pytest.raises(gpuret.InputError, match="gives no profile"):
        ingest(sonde=tmp_path / "sonde.csv", strict=True)
