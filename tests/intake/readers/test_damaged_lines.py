"""A few bad lines of a text file cost only themselves, and are named. All the files are simulated."""

import numpy as np
import pytest

import gpuret
from gpuret.intake.readers.reading import Reading
from gpuret.intake.staging import read_file
from tests.support.instrument_files import polar_air

ALTITUDES = range(10, 8000, 1000)  # m


def cloud_table():
    return ["time, cloud_base_height (m)", *(f"2019-01-01T00:0{row}:00, {500 + row}" for row in range(8))]


def radiometrics_file():
    header = "Record,Date/Time,50,Az(deg),El(deg),TkBB(K), Ch  23.834, Ch  30.000,DataQuality"
    views = [f"{row},02/13/21 04:0{row}:40,51,0.00,90.00,280.1,1{row}.000,11.000,1" for row in range(8)]
    return [header, *views]


def igra_file():
    lines = ["#USM00070026 2019 01 01 12 1105    8 ncdc-nws           712889 -1567833"]
    for altitude in ALTITUDES:
        kelvin, pressure = polar_air(altitude)
        tenths = round(10 * (kelvin - 273.15))
        lines.append(f"20 -9999 {pressure:6.0f} {altitude:5d} {tenths:5d}   600    50 -9999 -9999")
    return lines


def woudc_totals():
    days = [f"2019-01-0{day},9,0,{300 + day}" for day in range(1, 9)]
    return ["#DAILY", "Date,WLCode,ObsCode,ColumnO3", *days]


# By the option of ingest, a function that returns the lines of a sound file.
FILES = {"table": cloud_table, "mwr": radiometrics_file, "sonde": igra_file, "ozone": woudc_totals}


def read(tmp_path, instrument, lines):
    """Return the dataset of a file with these lines, and the notes on it."""
    path = tmp_path / "file.txt"
    path.write_text("\n".join(lines) + "\n")
    reading = Reading(path=path)
    (dataset,) = read_file(instrument, reading)
    return dataset, " ".join(reading.notes)


@pytest.mark.parametrize("instrument", FILES)
def test_a_garbled_line_is_left_out_and_named(tmp_path, instrument):
    lines = FILES[instrument]()
    expected, _ = read(tmp_path, instrument, lines[:4] + lines[5:])
    lines[4] = lines[4].replace("0", "x")
    dataset, notes = read(tmp_path, instrument, lines)
    assert dataset.equals(expected)
    assert "line 5 cannot be read" in notes


@pytest.mark.parametrize("instrument", ["mwr", "ozone"])
def test_two_lines_that_are_joined_are_left_out(tmp_path, instrument):
    lines = FILES[instrument]()
    expected, _ = read(tmp_path, instrument, lines[:4] + lines[6:])
    dataset, notes = read(tmp_path, instrument, [*lines[:4], lines[4][:-1] + lines[5], *lines[6:]])
    assert dataset.equals(expected)
    assert "line 5 cannot be read" in notes


@pytest.mark.parametrize("instrument", FILES)
def test_a_file_with_many_bad_lines_is_refused(tmp_path, instrument):
    lines = FILES[instrument]()
    lines[3:7] = [line.replace("0", "x") for line in lines[3:7]]
    with pytest.raises(gpuret.InputError, match="line 4"):
        read(tmp_path, instrument, lines)


def test_the_levels_below_a_damaged_header_do_not_join_the_sounding_before(tmp_path):
    first = igra_file()
    expected, _ = read(tmp_path, "sonde", first)
    higher_level = "20 -9999  20000 11500  -500   600    50 -9999 -9999"
    dataset, _ = read(tmp_path, "sonde", [*first, "#USM00070026 2019 0", higher_level])
    assert dataset.equals(expected)


@pytest.mark.parametrize("mark", ["/////", "n.a.", "***", "no data"])
def test_marks_for_a_missing_value_are_no_data(tmp_path, mark):
    lines = cloud_table()
    lines[3] = f"2019-01-01T00:02:00, {mark}"
    dataset, notes = read(tmp_path, "table", lines)
    np.testing.assert_array_equal(dataset.cloud_base_height[:4], [500, 501, np.nan, 503])
    assert np.isnan(dataset.cloud_layers[2])
    assert "cannot be read" not in notes
