"""Broadband radiometers: ARM's real SIRS file, and simulated files of the other formats."""

import gzip

import numpy as np
import pytest
import xarray as xr

from gpuret.errors import InputError
from gpuret.intake.readers.ground.radiation import read_radiation
from gpuret.intake.readers.reading import Reading
from tests.support.instrument_files import write_aeri, write_netcdf

FLUX = "reference_downwelling_longwave_flux"
SIRS = "arm/sgpsirsE13.b1.20190101.000000.cdf"
NAN = np.nan
ARM_BITS = {
    "qc_bit_1_assessment": "Bad",
    "qc_bit_2_assessment": "Bad",
    "qc_bit_3_assessment": "Bad",
    "qc_bit_4_assessment": "Indeterminate",
}
DESCRIPTION = (
    "/* DATA DESCRIPTION:\n"
    "Citation:\tSimulated values (2019): Basic and other measurements of radiation (2019-01)\n"
    "Coverage:\tLATITUDE: 78.9 * LONGITUDE: 11.9 * DATE/TIME START: 2019-01-01T00:00:00 * "
    "DATE/TIME END: 2019-01-01T00:02:00\n"
    "Parameter(s):\tDATE/TIME (Date/Time) * GEOCODE\n"
    "\tLong-wave downward radiation [W/m**2] (LWD) * METHOD/DEVICE: Pyrgeometer\n"
    "Size:\t12 data points\n"
    "*/\n"
)
PANGAEA = DESCRIPTION + (
    "Date/Time\tHeight [m]\tLWU [W/m**2]\tLWD min [W/m**2]\tLWD [W/m**2]\tT2 [°C]\n"
    "2019-01-01T00:00\t2\t260\t199\t201\t-12.5\n"
    "2019-01-01T00:01\t2\t261\t\t\t-12.6\n"
    "2019-01-01T00:02\t2\t262\t451\t453\t-12.7\n"
)


def write_arm(path, attrs=None, step=60, **series):
    """Write series of one length, which end a `step` of seconds apart. Those that are no flags are fluxes."""
    variables = {
        name: ("time", np.array(values), {} if name.startswith("qc_") else {"units": "W/m^2"})
        for name, values in series.items()
    }
    count = len(next(iter(series.values())))
    time = ("time", step * np.arange(1.0, count + 1), {"units": "seconds since 2019-01-01 00:00:00 0:00"})
    xr.Dataset(variables, coords={"time": time}, attrs=attrs).to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


def station_to_archive(fluxes, step=1, month=1, day=1):
    """Return a month of 2019, with a flux every `step` minutes and an upwelling one after them."""
    lines = ["*C0001", f" 11 {month:2d} 2019  1", "         2         3         4         5", "*C0100"]
    for index, flux in enumerate(fluxes):
        lines.append(f" {day:2d} {index * step:4d}    101   0.1  100  102    301   0.3  300  302")
        lines.append(f"            91   0.2   90   92   {flux:4d}   0.4  111  555    -12.5  80.0 1001")
    lines += [
        "*C0300",
        f" {day:2d}    0     50   0.1   49   51    260   0.2  259  261   -999 -99.9 -999 -999",
    ]
    return "\n".join(lines) + "\n"


@pytest.fixture
def write_text(tmp_path):
    def write(text, name="station.txt"):
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return write


def read(path):
    """Return a file's seconds since 2019 and its fluxes, in order of time, and its notes as one text."""
    reading = Reading(path)
    series = read_radiation(reading).sortby("time")
    seconds = (series.time.values - np.datetime64("2019-01-01")) / np.timedelta64(1, "s")
    return seconds.tolist(), series[FLUX].values, " ".join(reading.notes)


def assert_fluxes(path, expected):
    _, fluxes, _ = read(path)
    np.testing.assert_array_equal(fluxes, expected)


def test_real_sirs_file(shared):
    seconds, fluxes, notes = read(shared / SIRS)
    assert seconds == list(range(-30, 86340, 60))
    # As the netCDF library prints them. The upwelling flux starts at 322.032.
    assert fluxes[[0, 720, 1439]] == pytest.approx([311.037, 281.642, 283.992], abs=1e-3)
    assert np.isfinite(fluxes).all()
    assert not notes


def test_real_sirs_file_serves_the_spectra_within_its_minutes(shared, tmp_path, cli):
    spectra = write_aeri(tmp_path / "spectra.nc", "2019-01-01T12:00:00", [-10, 10, 2 * 86400])
    cli("ingest", tmp_path / "a.zarr", "--aeri", spectra, "--radiation", shared / SIRS)
    flux = xr.open_zarr(tmp_path / "a.zarr")[FLUX]
    assert flux.units == "W m-2"
    # The file's times 12:00 and 12:01 end the minutes in which the first two spectra lie.
    np.testing.assert_allclose(flux, [281.642, 282.039, NAN], atol=1e-3)


def test_real_sirs_file_is_averaged_over_the_interval(shared, tmp_path, ingest):
    spectra = write_aeri(tmp_path / "spectra.nc", "2019-01-01T00:01:00", [0])
    archive = ingest(aeri=spectra, radiation=shared / SIRS, interval="5min")
    minutes_ending_from_1_to_5 = [311.043, 310.660, 309.952, 309.187, 308.623]
    assert archive[FLUX].item() == pytest.approx(np.mean(minutes_ending_from_1_to_5), abs=1e-3)


def test_cut_netcdf_file(tmp_path):
    whole = write_arm(tmp_path / "sirs.cdf", down_long_hemisp_shaded=np.full(500, 200.0)).read_bytes()
    (tmp_path / "cut.cdf").write_bytes(whole[:-1000])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut.cdf")


@pytest.mark.parametrize("interval", [None, "2min"])
def test_an_archive_grows_with_the_flux_and_changes_in_nothing_else(tmp_path, ingest, interval):
    spectra = write_aeri(tmp_path / "spectra.nc", "2019-01-01T00:00:00", [20, 80, 140], altitude=NAN)
    flux = ("time", [200.0, 210.0, 220.0], {"units": "W/m^2"})
    sirs = write_netcdf(tmp_path / "sirs.nc", [60, 120, 180], down_long_hemisp_shaded=flux, alt=900.0)
    before = ingest(aeri=spectra, interval=interval)
    grown = ingest(radiation=sirs)
    assert FLUX not in before
    assert grown[FLUX].values.tolist() == ([205, 220] if interval else [200, 210, 220])
    xr.testing.assert_identical(grown.drop_vars(FLUX), before)
    xr.testing.assert_identical(
        grown, ingest("at_once.zarr", aeri=spectra, radiation=sirs, interval=interval)
    )


def test_the_better_kind_of_file_wins_whatever_its_name(tmp_path, ingest, write_text):
    spectra = write_aeri(tmp_path / "spectra.nc", "2019-01-01T00:00:00", [30])
    from_worst_to_best = {
        200: write_arm(tmp_path / "a.cdf", down_long_hemisp_shaded=[200.0]),
        201: write_text(station_to_archive([201]), "b.dat"),
        202: write_arm(tmp_path / "c.cdf", {"data_level": "c1"}, down_long_hemisp=[202.0]),
        203: write_arm(tmp_path / "d.cdf", {"data_level": "c2"}, down_long_hemisp=[203.0]),
    }
    for flux, path in from_worst_to_best.items():
        assert ingest(aeri=spectra, radiation=path)[FLUX].item() == flux


def test_a_pyrgeometer_does_not_fill_what_the_best_estimate_rejects(tmp_path):
    path = write_arm(
        tmp_path / "qcrad.cdf",
        ARM_BITS,
        down_long_hemisp_shaded=[210.0, 211.0, 212.0, 213.0],
        down_long_hemisp=[200.0, 201.0, 202.0, -9999.0],
        qc_down_long_hemisp=[0, 8, 4, 1],
    )
    assert_fluxes(path, [200, 201, NAN, NAN])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("down_long_hemisp1", "down_long_hemisp2"),
        ("down_long_hemisp_shaded1", "down_long_hemisp_shaded2"),
        ("down_long_hemisp_shaded", "down_long_hemisp2_shaded"),
    ],
)
def test_a_second_pyrgeometer_fills_gaps_and_checks_the_first(tmp_path, first, second):
    series = {
        second: [202.0, 203.0, 204.0, 205.0, 290.0],
        first: [200.0, -9999.0, 300.0, 250.0, 206.0],
        f"qc_{first}": [0, 1, 4, 0, 0],
        f"qc_{second}": [0, 0, 0, 0, 4],
    }
    _, fluxes, notes = read(write_arm(tmp_path / "skyrad.cdf", ARM_BITS, **series))
    np.testing.assert_array_equal(fluxes, [200, 203, 204, NAN, 206])
    assert "differ by over 20 W m-2" in notes


def test_the_flags_of_old_sirs_files_are_codes(tmp_path):
    series = {"down_long_hemisp_shaded": np.full(6, 200.0), "qc_down_long_hemisp_shaded": [0, 1, 2, 7, 8, 99]}
    attrs = {"qc_method": "DQMS"}
    assert_fluxes(write_arm(tmp_path / "old.cdf", attrs, **series), [200, 200, 200, NAN, NAN, NAN])
    assert_fluxes(write_arm(tmp_path / "new.cdf", attrs | ARM_BITS, **series), [200, NAN, NAN, NAN, 200, NAN])


def test_impossible_fluxes_are_left_out(tmp_path):
    path = write_arm(tmp_path / "a.cdf", down_long_hemisp=[55.0, 0.0, 39.0, -80.0, 701.0, 6999.0])
    assert_fluxes(path, [55, NAN, NAN, NAN, NAN, NAN])
    _, _, notes = read(write_arm(tmp_path / "b.cdf", down_long_hemisp=[0.2, 0.3]))
    assert "outside 40 to 700 W m-2" in notes


def test_a_limit_that_cuts_off_cold_skies_is_noted(tmp_path):
    flux = ("time", [160.0, 140.0], {"units": "W/m^2", "valid_min": 150.0})
    path = write_netcdf(
        tmp_path / "a.nc", [0, 60], down_long_hemisp1=flux, qc_down_long_hemisp1=("time", [0, 2])
    )
    _, fluxes, notes = read(path)
    np.testing.assert_array_equal(fluxes, [160, NAN])
    assert "below 150 W m-2" in notes


@pytest.mark.parametrize(
    ("attrs", "middles"),
    [
        ({}, [150, 450]),
        ({"averaging_interval": "60 seconds"}, [270, 570]),
        ({"averaging_interval": "1 minute"}, [270, 570]),
        ({"averaging_interval_comment": "The time indicates the beginning of the interval."}, [450, 750]),
        ({"averaging_interval_comment": "The time indicates the middle of the interval."}, [300, 600]),
    ],
)
def test_arm_times_become_the_middles_of_their_averages(tmp_path, attrs, middles):
    seconds, _, _ = read(write_arm(tmp_path / "a.cdf", attrs, step=300, down_long_hemisp=[200.0, 201.0]))
    assert seconds == middles


def test_bounds_tell_the_period_of_an_average(tmp_path):
    bounds = (("time", "bound"), [[0.0, 60.0], [60.0, 120.0]])
    path = write_netcdf(
        tmp_path / "a.nc", [0, 60], down_long_hemisp1=("time", [200.0, 201.0]), time_bounds=bounds
    )
    seconds, _, _ = read(path)
    assert seconds == [30, 90]


def test_upwelling_fluxes_and_statistics_are_never_taken(tmp_path, write_text):
    gndrad = write_arm(
        tmp_path / "gndrad.cdf", up_long_hemisp=[260.0], down_long_hemisp1_max=[210.0], down_long_netir=[50.0]
    )
    table = write_text("Date/Time\tLWU [W/m**2]\tLWD max [W/m**2]\n2019-01-01T00:00\t260\t210\n")
    for path in (gndrad, table):
        with pytest.raises(InputError, match="no downwelling longwave flux"):
            read(path)


def test_station_to_archive(tmp_path):
    path = tmp_path / "nya0119.dat.gz"
    path.write_bytes(gzip.compress(station_to_archive([201, -999, 203], step=3, day=2).encode()))
    seconds, fluxes, notes = read(path)
    assert seconds == [86400 + 90, 86400 + 270, 86400 + 450]
    np.testing.assert_array_equal(fluxes, [201, NAN, 203])
    assert not notes


def test_months_that_were_joined_keep_their_own_dates(write_text):
    seconds, fluxes, _ = read(write_text(station_to_archive([201]) + station_to_archive([202], month=2)))
    assert seconds == [30, 31 * 86400 + 30]
    assert fluxes.tolist() == [201, 202]


@pytest.mark.parametrize("lost_line", [6, 7])
def test_a_lost_line_costs_one_measurement(write_text, lost_line):
    lines = station_to_archive([201, 202, 203, 204]).splitlines()
    del lines[lost_line]
    seconds, fluxes, notes = read(write_text("\n".join(lines)))
    assert seconds == [30, 150, 210]
    assert fluxes.tolist() == [201, 203, 204]
    assert "line 7" in notes


def test_a_day_that_the_month_lacks_does_not_spill_into_the_next(write_text):
    with pytest.raises(InputError, match="no measurements"):
        read(write_text(station_to_archive([201], month=2, day=30)))


@pytest.mark.parametrize(
    "text",
    [
        PANGAEA,
        PANGAEA.removeprefix(DESCRIPTION),
        PANGAEA.rstrip(),
        PANGAEA.replace("\tLWD [", "\tLong-wave downward radiation ["),
    ],
    ids=["whole", "no description", "no last line end", "long names"],
)
def test_pangaea(write_text, text):
    seconds, fluxes, notes = read(write_text(text))
    assert seconds == [30, 90, 150]
    np.testing.assert_array_equal(fluxes, [201, NAN, 453])
    assert not notes


def test_pangaea_quality_symbols_and_flags(write_text):
    cells = ["?201\t0", "*202\t", "/203\t0", "#204\t0", "<205\t0", "-999\t0", "207\t1"]
    rows = [f"2019-01-01T00:0{minute}\t{cell}\n" for minute, cell in enumerate(cells)]
    path = write_text("Date/Time\tLWD [W/m**2]\tQF LWD\n" + "".join(rows))
    assert_fluxes(path, [201, 202, NAN, NAN, NAN, NAN, NAN])


def test_a_row_of_another_height_does_not_hide_the_flux(write_text, ingest):
    header = "Date/Time\tHeight [m]\tLWU [W/m**2]\tLWD [W/m**2]\n"
    path = write_text(header + "2019-01-01T00:00\t30\t260\t\n2019-01-01T00:00\t2\t\t201\n")
    assert ingest(radiation=path)[FLUX].item() == 201


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("Notes on the station.\n", "no downwelling longwave flux"),
        ("Date/Time local\tLWD [W/m**2]\n2019-01-01T00:00\t201\n", "no column 'Date/Time'"),
        ("Date/Time\tLWD [K]\n2019-01-01T00:00\t201\n", "cannot be converted"),
        (
            "Event\tDate/Time\tLWD [W/m**2]\nNYA\t2019-01-01T00:00\t201\nGVN\t2019-01-01T00:00\t250\n",
            "several stations",
        ),
        (station_to_archive([201]).replace(" 1 2019", "13 2019"), "no month and year"),
    ],
)
def test_foreign_text_is_refused_for_its_true_cause(write_text, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write_text(text))


def test_pangaea_cut_anywhere_before_its_last_cell(write_text):
    for length in range(len("/* DATA DESCRIPTION"), PANGAEA.rindex("\t")):
        with pytest.raises(InputError, match="cut short"):
            read(write_text(PANGAEA[:length]))


@pytest.mark.parametrize("last_text", ["2019", "*C0100\n", "  1    1    101", "92    45", "452   0.4"])
def test_station_to_archive_cut_before_its_measurements_end(write_text, last_text):
    text = station_to_archive([451, 452])
    with pytest.raises(InputError, match="cut short"):
        read(write_text(text[: text.rindex(last_text) + len(last_text)]))


def test_station_to_archive_cut_in_a_later_record_has_every_flux(write_text):
    assert_fluxes(write_text(station_to_archive([451, 452])[:-20]), [451, 452])
