"""Soundings and cloud heights as text, in the layouts that they come in."""

import numpy as np
import pytest

import gpuret
from tests.support.instrument_files import polar_air

ALTITUDE = 3200 + np.arange(0, 3001, 250.0)  # m above sea level
TEMPERATURE, PRESSURE = polar_air(ALTITUDE)
LAUNCH = np.datetime64("2019-07-25T11:00:00")
NAN = np.nan


def sounding(head, row, foot=""):
    """Return the text of a sounding through ALTITUDE, with the template `row` filled in for each level.

    A template may use the altitude `z` in m, the temperature `t` in C, the pressure `p` in hPa, the seconds
    `s` since the launch, the date and time `at`, and the time of day `clock`.
    """
    rows = []
    for level, altitude in enumerate(ALTITUDE):
        seconds = 50 * level
        time = LAUNCH + seconds
        celsius = TEMPERATURE[level] - 273.15
        hectopascals = PRESSURE[level] / 100
        rows.append(
            row.format(z=altitude, t=celsius, p=hectopascals, s=seconds, at=time, clock=str(time)[11:])
        )
    return "\n".join([head, *rows, foot])


WYOMING_LIST = (
    "<H2>04417 BGEM Summit Observations at 11Z 25 Jul 2019</H2>\n<PRE>\n" + "-" * 35 + "\n"
    "   PRES   HGHT   TEMP   DWPT   RELH\n    hPa     m      C      C      %\n"
    + "-" * 35
    + "\n 1000.0     86"
)
SOUNDINGS = {
    "a time on each row": sounding("time,pres (hPa),tdry (C),alt (m)", "{at},{p:.2f},{t:.2f},{z}"),
    "a row of units": sounding("time;height;T;p\nUTC;m;degC;hPa", "{at};{z};{t:.2f};{p:.2f}"),
    "units between blanks": sounding("time height temp pres\n m C hPa", "{at} {z} {t:.2f} {p:.2f}"),
    "a logger's three rows": sounding(
        '"TOA5","site"\n"TIMESTAMP","alt","temp","pres"\n"TS","m","degC","mbar"\n"","Smp","Avg","Avg"',
        '"{at}",{z},{t:.2f},{p:.2f}',
    ),
    "the date in parts": sounding(
        "year,month,day,hour,z (m),temp_C,p_hPa", "2019,7,25,11,{z},{t:.2f},{p:.2f}"
    ),
    "Wyoming's CSV": sounding(
        "time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,ice point "
        "temperature_C,wind speed_m/s",
        "2019-07-25 11:00:00,-38.46,72.58,{p:.2f},{z},{t:.2f},-40.0,3",
    ),
    "Wyoming's list": sounding(
        WYOMING_LIST, "{p:7.1f}{z:7.0f}{t:7.2f}            50", "</PRE><PRE>\n  Station number: 4417"
    ),
    "Vaisala's edt": sounding(
        "Station:   SMT\nAltitude:  3200.0\n\nStart time:  7/25/2019 11:00:00 AM\n\n Time\t "
        "Height\tPressure\t Temp\tHumidity",
        "{s:8.1f}\t{z:8.0f}\t{p:8.2f}\t{t:8.2f}\t 60.0",
    ),
    "Vaisala's MW41": sounding(
        "Balloon release date\t25/07/19\nBalloon release time\t11:00:00\n\n"
        "Elapsed time\tTimeUTC\tP\tTemp\tRH\tHeightMSL\ns\thh:mm:ss\thPa\t°C\t%\tm",
        "{s}\t{clock}\t{p:.2f}\t{t:.2f}\t60\t{z}",
    ),
    "Dome C's": sounding(
        "Sounding of   \tseconds\theight\tTemp\tPres\tRh",
        "2019-07-25 11:00UTC\t{s}\t{z}\t{t:.2f}\t{p:.2f}\t70",
    ),
}


@pytest.mark.parametrize("option", ["table", "sonde"])
@pytest.mark.parametrize("layout", SOUNDINGS)
def test_one_ascent(tmp_path, ingest, layout, option):
    (tmp_path / "s.txt").write_text(SOUNDINGS[layout])
    archive = ingest(**{option: tmp_path / "s.txt"})
    assert archive.time == LAUNCH
    levels = archive.isel(time=0).sel(height=[0, 1000, 3000])
    np.testing.assert_allclose(levels.air_temperature, TEMPERATURE[[0, 4, 12]], atol=0.01)
    np.testing.assert_allclose(levels.air_pressure, PRESSURE[[0, 4, 12]], rtol=2e-4)
    assert not (levels.climatology & 3).any()
    assert not ingest.report.warnings


def test_flights_are_told_apart_and_their_descents_left_out(tmp_path, ingest):
    rows = ["time,height (m AGL),temp (K)"]
    for hour, temperature in ((0, 250), (12, 260)):
        for level, height in enumerate([0, 1000, 2000, 3000, 1500, 1100]):
            time = LAUNCH + 3600 * hour + 200 * level
            error_in_descent = 30 if level > 3 else 0  # K, which would show if the descent were used
            rows.append(f"{time},{height},{temperature + error_in_descent}")
    (tmp_path / "s.csv").write_text("\n".join(rows))
    np.testing.assert_allclose(
        ingest(table=tmp_path / "s.csv").air_temperature.sel(height=[0, 1500]), [[250] * 2, [260] * 2]
    )


@pytest.mark.parametrize("row", ["{at},{km},{t:.1f},{p:.1f}", "{at},{feet},{t:.1f},{p:.1f}"])
def test_bare_columns_in_other_units_are_refused(tmp_path, ingest, row):
    levels = zip(ALTITUDE, TEMPERATURE - 273.15, PRESSURE / 100, strict=True)
    rows = [
        row.format(at=LAUNCH, km=altitude / 1000, feet=altitude / 0.3048, t=celsius, p=hectopascals)
        for altitude, celsius, hectopascals in levels
    ]
    (tmp_path / "s.csv").write_text("\n".join(["time,height,temp,pres", *rows]))
    with pytest.raises(gpuret.InputError, match="State their units"):
        ingest(table=tmp_path / "s.csv")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
@pytest.mark.parametrize(
    ("cells", "layers"),
    [(["", "", "800", ""], [0, 0, 1, 0]), (["", ""], [0, 0]), (["-9999", "-1", "800"], [NAN, 0, 1])],
)
def test_empty_cells_are_a_clear_sky_wherever_they_stand(tmp_path, ingest, delimiter, cells, layers):
    rows = [f"{LAUNCH + 30 * row}{delimiter}{cell}" for row, cell in enumerate(cells)]
    (tmp_path / "c.txt").write_text("\n".join(["Cloud bases", "2019", f"time{delimiter}cbh (m)", *rows]))
    archive = ingest(table=tmp_path / "c.txt")
    np.testing.assert_array_equal(archive.cloud_layers, layers)
    np.testing.assert_array_equal(archive.cloud_base_height, np.where(np.equal(layers, 1), 800, NAN))


def test_a_gap_between_aligned_columns_stays_in_its_column(tmp_path, ingest):
    (tmp_path / "c.txt").write_text(
        "time               cbh   lwp\n"
        "2019-01-01 00:00          12\n"
        "2019-01-01 00:01  1200    35\n"
        "2019-01-01 00:02   900\n"
    )
    archive = ingest(table=tmp_path / "c.txt")
    np.testing.assert_array_equal(
        [archive.cloud_base_height, archive.reference_liquid_water_path], [[NAN, 1200, 900], [12, 35, NAN]]
    )


def test_numbered_profiles_are_not_taken_for_one_flight(tmp_path, ingest):
    rows = [f"{hour},{height},250" for hour in (0, 12) for height in range(0, 900, 100)]
    (tmp_path / "s_20190101_0000.csv").write_text("\n".join(["time,height,temp", *rows]))
    with pytest.raises(gpuret.InputError, match="'0' is not a date and time"):
        ingest(table=tmp_path / "s_20190101_0000.csv")
