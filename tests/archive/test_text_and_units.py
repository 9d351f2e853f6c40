"""Units, times and text tables, as people and instruments write them."""

import numpy as np
import pytest

import gpuret
from gpuret.archive.text import read_table
from gpuret.archive.times import decode_times, parse_period
from gpuret.archive.units import conversion
from gpuret.intake.readers.reading import Reading
from gpuret.intake.readers.tables import table as tables

RADIANCE = "mW m-2 sr-1 cm"
CLOUDS = "time,cloud_base_height (km)\n2020-01-13 10:00:00,0.5\n2020-01-13 10:05:00,1.25\n"


def read_text_table(path):
    return tables.read_text_table(Reading(path))


@pytest.mark.parametrize(
    ("units", "target", "converted_one"),
    [
        ("mW/(m^2 sr cm^-1)", RADIANCE, 1),
        ("mW/m2/sr/cm-1", RADIANCE, 1),
        ("W m-2 sr-1 (cm-1)-1", RADIANCE, 1e3),
        ("W/(cm2 sr cm-1)", RADIANCE, 1e7),
        ("mW m⁻² sr⁻¹ cm", RADIANCE, 1),
        ("1/cm", "cm-1", 1),
        ("m-1", "cm-1", 0.01),
        ("C", "K", 274.15),
        ("°C", "K", 274.15),
        ("millibars", "Pa", 100),
        ("km AGL", "m", 1e3),
        ("ppmv", "mol mol-1", 1e-6),
        ("g/kg", "kg kg-1", 1e-3),
        ("cm", "kg m-2", 10),
        ("degree_N", "degrees_north", 1),
        ("rad", "degree", 180 / np.pi),
    ],
)
def test_units_are_converted(units, target, converted_one):
    change = conversion(units, target)
    assert 1 * change.scale + change.offset == pytest.approx(converted_one)


@pytest.mark.parametrize(
    ("units", "target"),
    [
        ("W m-2 sr-1 um-1", RADIANCE),
        ("K", RADIANCE),
        ("g/kg", "mol mol-1"),
        ("%", "mol mol-1"),
        ("furlong", "m"),
        ("(m", "m"),
    ],
)
def test_units_of_something_else_are_refused(units, target):
    with pytest.raises(ValueError, match=r"."):
        conversion(units, target)


@pytest.mark.parametrize(
    ("units", "converted_one"),
    [
        ("seconds since 2014-09-01 13:25:59 0:00", "2014-09-01T13:26:00"),
        ("seconds since 1970-1-1 0:00:00 0:00", "1970-01-01T00:00:01"),
        ("hours since 2000-10-17 00:00:00 +2:00", "2000-10-16T23:00:00"),
        ("minutes since 2020-01-01T06:00Z", "2020-01-01T06:01:00"),
        ("days since 1900-01-01", "1900-01-02T00:00:00"),
        ("milliseconds since 2020-01-01 00:00:00.5", "2020-01-01T00:00:00.501"),
    ],
)
@pytest.mark.parametrize("one", [1, 1.0])
def test_time_units(units, converted_one, one):
    assert decode_times(np.array([one]), units)[0] == np.datetime64(converted_one)


def test_a_period_includes_the_whole_of_its_last_day():
    first, last = parse_period("2017-06/2017-07-02")
    assert first == np.datetime64("2017-06-01")
    assert np.datetime64("2017-07-02T23:59") < last < np.datetime64("2017-07-03")
    assert parse_period("/2017")[0] is None
    with pytest.raises(gpuret.SettingsError, match="START/END"):
        parse_period("yesterday/today")


@pytest.mark.parametrize(
    "content",
    [
        CLOUDS.encode("utf-8-sig"),
        CLOUDS.replace("\n", "\r\n").encode("utf-16"),
        ("Ny-Ålesund\n\n" + CLOUDS + ",\n").encode("cp1252"),
        CLOUDS.replace(",", ";").replace(".", ",").encode(),
        CLOUDS.replace("2020-01-13", "13.01.2020").encode(),
        CLOUDS.replace("2020-01-13", "1/13/2020").encode(),
        ("# " + CLOUDS.replace(",", "   ")).encode(),
        b'Date\tTime\t"Cloud Base [m]"\n2020-01-13\t11:00+01:00\t500\n2020-01-13\t11:05+01:00\t"1,250.0"\n',
    ],
)
def test_cloud_heights_as_people_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    (table,) = read_text_table(tmp_path / "t.csv")
    assert table.cloud_base_height.values.tolist() == [500, 1250]
    assert table.time[1] == np.datetime64("2020-01-13T10:05")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLOUDS.replace("2020-01-13", "01/02/2020"), "line 2: '01/02/2020' could be day first"),
        (CLOUDS.replace("1.25", "1.2x"), "line 3: '1.2x' is not a number"),
        ('time,cbh\n2020-01-01,"1,250"\n', "decimal comma or a thousands separator"),
        (CLOUDS.replace("(km)", "(K)"), "units 'K' of 'cloud_base_height'"),
        ("time,height,temperature\n2020-01-01,0,-12\n2020-01-01,500,-15\n", "does not look like K"),
        ("wavenumber,radiance\n900,3\n", "no column 'time'"),
        ("1,2\n3,4\n", "no header"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(gpuret.InputError, match=message):
        read_text_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        "time,900.0,900.5\n2017-06-11T14:13,31,32\n",
        "wavenumber,2017-06-11T14:13\n900.0,31\n900.5,32\n",
        "time,wnum,radiance (W m-2 sr-1 cm)\n2017-06-11T14:13,900.5,0.032\n2017-06-11T14:13,900.0,0.031\n",
        "wavenumber radiance\n900.0 31\n900.5 32\n",
    ],
)
def test_spectra_in_any_arrangement(tmp_path, text):
    (tmp_path / "ftir_20170611_1413.txt").write_text(text)
    (table,) = read_text_table(tmp_path / "ftir_20170611_1413.txt")
    np.testing.assert_allclose([table.radiance[0], table.wavenumber], [[31, 32], [900, 900.5]])
    assert table.time == np.datetime64("2017-06-11T14:13")


def test_profiles(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,height_km,temp (°C),p [hPa],RH (%)\n"
        "2020-01-01,0,0,1000,50\n"
        "2020-01-01,1,-5,880,\n"
        "2020-01-02,0,1,990,50\n"
    )
    (table,) = read_text_table(tmp_path / "t.csv")
    np.testing.assert_allclose(table.level_height, [[0, 1000], [0, np.nan]])
    np.testing.assert_allclose(table.h2o_mole_fraction[0], [0.5 * 611.2 / 1e5, np.nan], rtol=1e-3)


def test_a_bad_first_row_is_named_and_a_row_of_units_is_understood(tmp_path):
    path = tmp_path / "index.csv"
    path.write_text("wavelength,n,k\nabout 8,1.2,0.1\n9,1.3,0.2\n")
    with pytest.raises(gpuret.InputError, match="line 2: 'about 8'"):
        read_table(path).numbers(0)
    path.write_text("TIME,CBH,CTH (KM)\n,FT,KM\n2017-06-13T14:13,1000,1.5\n")
    cloud = read_text_table(path)[0]
    assert [cloud.cloud_base_height.item(), cloud.cloud_top_height.item()] == pytest.approx([304.8, 1500])


def test_a_point_groups_thousands_where_commas_are_decimal(tmp_path):
    path = tmp_path / "sonde.csv"
    path.write_text("pressure;height\n1.016,5;17\n890,25;1.039\n")
    assert read_table(path).numbers(1).tolist() == [17, 1039]
