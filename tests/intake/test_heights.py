"""Every height keeps its datum. The site is as high as Summit."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.archive.source import Source
from gpuret.archive.units import stated_datum
from tests.support.instrument_files import polar_air, write_netcdf, write_sky, write_sonde

SITE = 3216.0  # m above sea level
LEVELS = SITE + np.arange(0, 8000, 100.0)


@pytest.fixture
def spectra(tmp_path):
    return write_sky(tmp_path / "sky.nc", [200], altitude=SITE)


def assert_stands_at_the_site(archive):
    temperature, pressure = polar_air(SITE + np.array([0, 1000]))
    np.testing.assert_allclose(archive.air_temperature[0].sel(height=[0, 1000]), temperature, atol=0.02)
    np.testing.assert_allclose(archive.air_pressure[0].sel(height=[0, 1000]), pressure, rtol=2e-4)


def write_table(path, heading, zero):
    """Write a sounding whose heights stand under `heading`, and count from the altitude `zero`."""
    temperature, pressure = polar_air(LEVELS)
    rows = [",".join(map(str, level)) for level in zip(LEVELS - zero, temperature, pressure, strict=True)]
    path.write_text("\n".join([f'"{heading}",temperature (K),pressure (Pa)', *rows]))
    return path


def write_flight(path, fields, **scalars):
    """Write ARM's flight through LEVELS, from its fields (level,)."""
    series = {name: ("time", values) for name, values in fields.items()}
    return write_netcdf(path, range(len(LEVELS)), **scalars, **series)


@pytest.mark.parametrize(
    ("text", "datum"),
    [
        *((text, "sea") for text in ("m MSL", "masl", "m a.s.l.", "HeightMSL", "cbh_amsl", "gpm")),
        ("Height of radar above mean sea level", "sea"),
        *(
            (text, "ground")
            for text in ("m (AGL)", "height_agl", "km above ground", "distance from the ground")
        ),
        *((text, None) for text in ("m", "Altitude of site", "angle", "mean height of the signal")),
    ],
)
def test_the_words_for_a_datum(text, datum):
    assert stated_datum(text) == datum


@pytest.mark.parametrize(
    ("heading", "zero", "is_stated"),
    [
        *(
            (heading, 0, True)
            for heading in ("Height (m MSL)", "Height(MSL)", "height_m_asl", "geopotential height_m")
        ),
        *((heading, SITE, True) for heading in ("Altitude (m AGL)", "height above ground [m]")),
        *((name, zero, False) for name in ("height", "alt") for zero in (0, SITE)),
    ],
)
def test_a_tables_datum_is_as_stated_or_as_its_pressure_shows(
    tmp_path, ingest, spectra, heading, zero, is_stated
):
    table = write_table(tmp_path / "s_20190101_0000.csv", heading, zero)
    assert_stands_at_the_site(ingest(aeri=spectra, table=table))
    judged = f"name no datum, and are taken as above {'the instrument' if zero else 'sea level'}"
    assert (judged in str(ingest.report)) != is_stated
    assert not ingest.report.warnings


@pytest.mark.parametrize(
    "attrs",
    [{"units": "km above MSL"}, {"units": "km", "long_name": "Height above sea level"}, {"units": "km"}],
)
@pytest.mark.parametrize("route", ["sonde", "netcdf", "mapped altitude"])
def test_merged_sondes_that_begin_at_sea_level(tmp_path, ingest, spectra, attrs, route):
    levels = np.arange(0, 12000, 50.0)
    temperature, pressure = polar_air(np.tile(levels, (2, 1)))
    path = write_netcdf(
        tmp_path / "merged.nc",
        [0, 60],
        height=("height", levels / 1000, attrs),
        temp=(("time", "height"), temperature - 273.15, {"units": "C"}),
        bar_pres=(("time", "height"), pressure / 1000, {"units": "kPa"}),
    )
    text = 'air_temperature = "temp"\nair_pressure = "bar_pres"\n'
    if route == "mapped altitude":
        text += 'altitude = "height"'
    (tmp_path / "map.toml").write_text(text)
    files = {"sonde": path} if route == "sonde" else {"netcdf": path, "map": tmp_path / "map.toml"}
    assert_stands_at_the_site(ingest(aeri=spectra, **files))


def test_an_older_sonde_has_its_heights_in_calc_alt(tmp_path, ingest, spectra):
    temperature, pressure = polar_air(LEVELS)
    fields = {"tdry": temperature - 273.15, "pres": pressure / 100, "calc_alt": LEVELS}
    path = write_flight(tmp_path / "s.nc", fields, alt=SITE)
    assert_stands_at_the_site(ingest(aeri=spectra, sonde=path))


def test_cloud_heights_above_sea_level_wait_for_the_sites_altitude(tmp_path, ingest):
    (tmp_path / "c.csv").write_text("time,cbh (m MSL),cth (km AGL)\n2019-01-01T00:00,3716,0.8\n")
    ingest(table=tmp_path / "c.csv")
    assert (
        "altitude is unknown, so sea level is assumed for the heights of c.csv" in ingest.report.warnings[0]
    )
    archive = ingest(table=tmp_path / "c.csv", altitude=SITE)
    assert (archive.cloud_base_height, archive.cloud_top_height) == (500, 800)
    assert not ingest.report.warnings


@pytest.mark.parametrize("route", ["ceilometer", "netcdf"])
@pytest.mark.parametrize(
    ("attrs", "other_variables"), [({}, {"cho": 3216}), ({"units": "m amsl"}, {"altitude": SITE})]
)
def test_a_ceilometer_that_adds_its_altitude(tmp_path, ingest, route, attrs, other_variables):
    path = write_netcdf(
        tmp_path / "c.nc",
        [0, 30],
        cbh=(("time", "layer"), [[3716, 5000], [-1, -1]], attrs),
        **other_variables,
    )
    (tmp_path / "map.toml").write_text('cloud_base_height = "cbh"')
    archive = ingest(**{route: path}, map=tmp_path / "map.toml")
    np.testing.assert_array_equal([archive.cloud_base_height, archive.cloud_layers], [[500, np.nan], [2, 0]])


def test_gates_above_sea_level_need_an_altitude(tmp_path, ingest, spectra):
    gates = SITE + np.arange(100, 3000, 50.0)
    classes = np.where((gates >= SITE + 500) & (gates <= SITE + 800), 1.0, 0)
    targets = ("time", "height"), [classes, 0 * classes, np.nan * classes]
    path = write_netcdf(tmp_path / "c.nc", [0, 30, 60], target_classification=targets, height=gates)
    with pytest.raises(gpuret.InputError, match=r"'height' counts from sea level.*Add --altitude"):
        ingest(cloudnet=path)
    assert ingest(aeri=spectra, cloudnet=path).cloud_base_height == 500
    archive = ingest("alone.zarr", cloudnet=path, altitude=SITE)
    np.testing.assert_array_equal(
        [archive.cloud_top_height, archive.cloud_layers], [[800, np.nan, np.nan], [1, 0, np.nan]]
    )


def test_a_flight_that_lost_its_start_is_not_moved_to_the_ground(tmp_path, ingest):
    whole = [write_sonde(tmp_path / f"s{day}.nc", f"2019-01-0{day}", -10) for day in (3, 5)]
    late = write_sonde(tmp_path / "late.nc", "2019-01-01", -10, 8 + np.arange(1000, 9000, 50))
    archive = ingest(sonde=[late, *whole])
    np.testing.assert_allclose(archive.air_temperature.sel(height=2000), 251.15, atol=0.01)
    np.testing.assert_array_equal(archive.climatology[0].sel(height=[0, 900, 1000]), [7, 7, 0])
    assert archive.site_altitude == 8
    assert list(ingest.report.failed_checks) == ["profile_start"]


def test_a_run_takes_the_site_from_heights_above_sea_level(caplog):
    dataset = xr.Dataset(
        {
            "radiance": (("time", "wavenumber"), [[1.0]]),
            "cloud_base_height": ("time", [3.716], {"units": "km MSL"}),
        },
        {"wavenumber": [900.0]},
    )
    with_site = dataset.assign_attrs(site_altitude=SITE)
    for archive, base in ((with_site, 500), (dataset, 3716)):
        chunk = Source(archive, ["radiance", "cloud_base_height"]).read(slice(0, 1))
        assert chunk["cloud_base_height"] == base
        assert ("'site_altitude'" in caplog.text) == (archive is dataset)


def test_a_sonde_whose_altitude_starts_at_zero_on_the_ice_sheet(tmp_path, ingest, spectra):
    temperature, pressure = polar_air(LEVELS)
    fields = {"tdry": temperature - 273.15, "pres": pressure / 100, "alt": LEVELS - SITE}
    path = write_flight(tmp_path / "s.nc", fields)
    assert_stands_at_the_site(ingest(aeri=spectra, sonde=path))
    assert "taken as above the instrument" in str(ingest.report)
