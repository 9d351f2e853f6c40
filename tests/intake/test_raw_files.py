"""The makers' raw files: real ones against their own bytes, and simulated ones for what those lack."""

import binascii
import gzip
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuret
from gpuret.errors import InputError
from gpuret.intake.readers.reading import Reading
from gpuret.intake.staging import read_file
from tests.support.instrument_files import write_aeri

NAN = np.nan
JUELICH = "raw/230501_210918_zen"
IZANA = "raw/MWR_0-20008-0-IZO_A202303241200"
RPG_EPOCH = np.datetime64("2001-01-01T00:00:00")
HATPRO = (22.24, 23.04, 23.84, 25.44, 26.24, 27.84, 31.4, 51.26, 52.28, 53.86, 54.94, 56.66, 57.3, 58.0)
# Of an HKD record: both receivers' channels work, both noise diodes too, and both temperatures are stable.
SOUND_STATUS = 0x7F7F | 1 << 22 | 1 << 23 | 1 << 24 | 1 << 26
ONE_CLOUD = "10 00420 ///// ///// 000000000080"


def read(instrument, path):
    """Return what the instrument's reader makes of a file, and its notes as one text."""
    reading = Reading(path)
    (series,) = read_file(instrument, reading)
    return series, " ".join(reading.notes)


def write(path, content):
    path.write_bytes(content)
    return path


def cl31_message(second_line, stamp="-2021-02-03 00:00:16\r\n"):
    """Return a simulated CL31 message with a profile of four gates."""
    parameters = "00100 10 0004 100 +20 100 01 0005 L0016HN15 010"
    body = f"CL010011\x02\r\n{second_line}\r\n{parameters}\r\n{'00010' * 4}\r\n\x03".encode()
    checksum = binascii.crc_hqx(body, 0xFFFF) ^ 0xFFFF
    return f"{stamp}\x01".encode() + body + f"{checksum:04x}\x04\r\n".encode()


def ct25k_message(second_line):
    """Return a simulated CT25K message, which has no checksum."""
    profile = [f"{16 * row:03}{'0001' * 16}" for row in range(16)]
    parameters = "100 N 100 +20  90  100  +1    5 LF7HN1 100"
    lines = ["-2021-02-03 00:00:16", "\x01CT02023\x02", second_line, parameters, *profile, "\x03"]
    return "\r\n".join(lines).encode()


def brt_file(views, frequencies=(23.84, 31.4), time_reference=1, code=666000):
    """Return a simulated BRT file at 20 K. A view is a rain flag and an elevation, and lasts a second."""
    count = len(frequencies)
    content = struct.pack("<4i", code, len(views), time_reference, count)
    content += np.array([frequencies, [20] * count, [20] * count], "<f4").tobytes()
    for second, (rain_flag, elevation) in enumerate(views):
        content += struct.pack("<ib", second, rain_flag) + np.full(count, 20, "<f4").tobytes()
        is_older_layout = code == 666666
        content += struct.pack("<f", elevation) if is_older_layout else struct.pack("<i", elevation * 10**7)
    return content


def hkd_file(states):
    """Return a simulated HKD file. A state is an alarm and the status bits, and lasts a second."""
    has_temperatures_and_status = 0x22
    content = struct.pack("<4i", 837854832, len(states), 1, has_temperatures_and_status)
    for second, (alarm, status) in enumerate(states):
        content += struct.pack("<ib4fi", second, alarm, 290, 290, 320, 320, status)
    return content


def brt_by_hand(path):
    """Return a real BRT file's frequencies and records, without MWRpy."""
    content = path.read_bytes()
    (count,) = struct.unpack_from("<i", content, 12)
    record = np.dtype([("second", "<i4"), ("rain", "u1"), ("temperature", "<f4", count), ("angle", "<i4")])
    return np.frombuffer(content, "<f4", count, 16), np.frombuffer(content, record, offset=16 + 12 * count)


@pytest.mark.parametrize(
    ("name", "middles", "bases", "layers"),
    [
        ("cl31.DAT", ["2020-04-10T00:00:28", "2020-04-10T00:00:28", "2020-04-10T00:02:44"], [NAN] * 3, 0),
        ("cl51.DAT", ["2020-11-14T23:59:46", "2020-11-15T00:00:22"], [45.72, 45.72], 1),  # 150 feet
        (
            "ct25k.dat",
            ["2020-10-29T23:59:10.5", "2020-10-29T23:59:25.5", "2020-10-29T23:59:40.5"],
            [1220, 1220, 1190],
            1,
        ),
    ],
)
def test_real_vaisala_logs(shared, name, middles, bases, layers):
    series, notes = read("ceilometer", shared / "raw" / name)
    assert_array_equal(series.time, np.array(middles, "datetime64[ns]"))
    assert_allclose(series.cloud_base_height, bases, rtol=1e-6)
    assert (series.cloud_layers == layers).all()
    assert "taken as UTC" in notes
    assert "left out" not in notes
    assert ("tilted" in notes) == (name != "cl51.DAT")


def test_a_real_vaisala_log_reaches_the_archive(shared, tmp_path, ingest):
    spectra = write_aeri(tmp_path / "spectra.nc", "2020-11-15T00:00:10", [0])
    archive = ingest(aeri=spectra, ceilometer=shared / "raw/cl51.DAT", strict=True)
    assert_allclose(archive.cloud_base_height, [45.72], rtol=1e-6)


@pytest.mark.parametrize(
    ("message", "layers", "base", "upper_base"),
    [
        (cl31_message("00 ///// ///// ///// 000000000080"), 0, NAN, NAN),
        (cl31_message("30 00420 01830 05000 000000000080"), 3, 420, 1830),
        (cl31_message("20 01000 10000 ///// 000000000000"), 2, 304.8, 3048),
        (cl31_message("1W 00420 ///// ///// 000080000080"), 1, 420, NAN),
        (cl31_message("1A 00420 ///// ///// 400000000080"), NAN, NAN, NAN),
        (cl31_message("0A ///// ///// ///// 400000000080"), NAN, NAN, NAN),
        (cl31_message("40 00060 00210 ///// 000000000080"), NAN, NAN, NAN),
        (cl31_message("50 ///// ///// ///// 000000000080"), NAN, NAN, NAN),
        (cl31_message("/0 ///// ///// ///// 000000000080"), NAN, NAN, NAN),
        (cl31_message("00 ///// ///// ///// 000000000880"), NAN, NAN, NAN),
        (ct25k_message("10 01000 ///// ///// 00000000"), 1, 304.8, NAN),
        (ct25k_message("40 00060 00210 ///// 00000100"), NAN, NAN, NAN),
    ],
    ids=[
        "clear",
        "three layers",
        "feet",
        "warning",
        "alarm with a cloud",
        "alarm without",
        "vertical visibility",
        "partly obscured",
        "no signal",
        "standby",
        "CT25K in feet",
        "CT25K obscured",
    ],
)
def test_what_a_message_says_of_the_sky(tmp_path, message, layers, base, upper_base):
    series, _ = read("ceilometer", write(tmp_path / "log.dat", message))
    assert_array_equal(series.cloud_layers, [layers])
    assert_allclose(series.cloud_base_height, [base], rtol=1e-6)
    assert_allclose(series.upper_cloud_base_height, [upper_base], rtol=1e-6)


@pytest.mark.parametrize(
    "unsound",
    [
        cl31_message(ONE_CLOUD)[:-20],
        cl31_message(ONE_CLOUD).replace(b"00420", b"00920"),
        cl31_message(ONE_CLOUD, stamp=""),
        cl31_message(ONE_CLOUD, stamp="-2021-02-31 00:00:00\r\n"),
        cl31_message(ONE_CLOUD, stamp="-2021-02-03 01:00:00 PM\r\n"),
        ct25k_message("00 01000 ///// ///// 00000100"),
    ],
    ids=["cut", "checksum", "no time", "no such day", "afternoon", "clear with a base"],
)
def test_an_unsound_message_costs_only_itself(tmp_path, unsound):
    log = cl31_message("10 00100 ///// ///// 000000000080") + b"\0\xff\r\n" + unsound
    series, notes = read("ceilometer", write(tmp_path / "log.dat", log))
    assert_array_equal(series.cloud_base_height, [100])
    assert "left out" in notes


@pytest.mark.parametrize(
    "log",
    [
        gzip.compress(cl31_message(ONE_CLOUD), mtime=0),
        cl31_message(ONE_CLOUD).decode().encode("utf-16"),
        cl31_message(ONE_CLOUD).replace(b"\r\n", b" \n\n"),
        cl31_message(ONE_CLOUD).translate(None, b"\x01\x02\x03\x04"),
        cl31_message(ONE_CLOUD, stamp="2021-02-03T00:00:16.000Z,"),
    ],
    ids=["gzip", "UTF-16", "blank lines", "no control characters", "time on the same line"],
)
def test_a_log_may_be_saved_otherwise(tmp_path, log):
    series, _ = read("ceilometer", write(tmp_path / "log.dat", log))
    assert_array_equal(series.cloud_base_height, [420])
    assert series.time.values[0] == np.datetime64("2021-02-03T00:00:16")


def test_a_real_hatpro_with_its_weather(shared, ingest):
    frequency, records = brt_by_hand(shared / f"{JUELICH}.brt")
    archive = ingest(mwr=[shared / f"{JUELICH}.brt", shared / f"{JUELICH}.met"], strict=True)
    assert_array_equal(archive.time, RPG_EPOCH + records["second"].astype("timedelta64[s]"))
    assert_allclose(archive.frequency, frequency, rtol=1e-6)
    assert_array_equal(archive.sky_brightness_temperature, records["temperature"])
    assert "HKD" not in " ".join(ingest.report.notes)

    # The header has 61 bytes, and a record ends with the wind's speed and direction and the rain rate.
    record = np.dtype([("second", "<i4"), ("rain", "u1"), ("readings", "<f4", 6)])
    weather = np.frombuffer((shared / f"{JUELICH}.met").read_bytes(), record, offset=61)
    readings = weather["readings"][np.isin(weather["second"], records["second"])]
    assert_allclose(archive.surface_air_pressure, 100 * readings[:, 0], rtol=1e-6)
    assert_allclose(archive.surface_air_temperature, readings[:, 1], rtol=1e-6)
    assert_allclose(archive.surface_relative_humidity, readings[:, 2], rtol=1e-6)


def test_real_double_sidebands_are_left_out_with_a_note(shared, ingest):
    frequency, records = brt_by_hand(shared / f"{IZANA}.BRT")
    archive = ingest(mwr=[shared / f"{IZANA}.BRT", shared / f"{IZANA}.MET"], strict=True)
    assert archive.time.values[0] == np.datetime64("2023-03-24T12:00")  # as in the file's name
    assert_allclose(archive.frequency, frequency[:7], rtol=1e-6)
    assert_array_equal(archive.sky_brightness_temperature, records["temperature"][:, :7])
    assert_allclose(archive.surface_air_pressure, 77100, atol=60)
    assert "183.91, 184.81, 185.81, 186.81, 188.31, 190.81 GHz are left out" in " ".join(ingest.report.notes)


def test_a_real_scan_gives_the_view_that_agrees_with_the_zenith(shared, ingest):
    _, zenith = brt_by_hand(shared / f"{JUELICH}.brt")
    archive = ingest(mwr=shared / f"{JUELICH}.bls", strict=True)
    assert_array_equal(archive.time, np.array(["2023-05-01T21:08:18", "2023-05-01T21:23:18"], "M8[ns]"))
    # The next view of the scan is 18 K warmer at 22 GHz.
    assert_allclose(archive.sky_brightness_temperature[0], zenith["temperature"][0], atol=1)


def test_a_scan_whose_angles_are_in_the_other_order_gives_no_slant_view(tmp_path):
    header = struct.pack("<3i4fi2fi2f", 567846000, 1, 2, 0, 0, 99, 99, 1, 23.84, 31.4, 2, 90, 30)
    zenith = struct.pack("<ib3fi", 0, 0, 280, 30, 18, 900000000)
    slant = struct.pack("<ib3fi", 10, 0, 280, 56, 33, 300000000)
    with pytest.raises(InputError, match="no dry view of the zenith"):
        read("mwr", write(tmp_path / "scan.BLS", header + zenith + slant))


@pytest.mark.parametrize("code", [666000, 666666])
def test_wet_and_slant_views_are_left_out(tmp_path, code):
    high_quality = 0b010
    views = [(0, 90), (1, 90), (high_quality, 90), (high_quality | 1, 90), (0, 30), (0, -90), (0, 89)]
    series, notes = read("mwr", write(tmp_path / "any name", brt_file(views, code=code)))
    assert_array_equal(series["sky_brightness_temperature 31.400"], [20, NAN, 20, NAN, NAN, NAN, 20])
    assert "No sound HKD file" in notes


def test_housekeeping_screens_the_receivers(tmp_path):
    first_channel_fails = SOUND_STATUS & ~1
    second_receiver_drifts = SOUND_STATUS & ~(1 << 26) | 1 << 27
    states = [(0, SOUND_STATUS), (1, SOUND_STATUS), (0, first_channel_fails), (0, second_receiver_drifts)]
    write(tmp_path / "day.HKD", hkd_file(states))
    series, notes = read("mwr", write(tmp_path / "day.BRT", brt_file([(0, 90)] * 4, HATPRO)))
    assert_array_equal(series["sky_brightness_temperature 22.240"], [20, NAN, NAN, 20])
    assert_array_equal(series["sky_brightness_temperature 31.400"], [20, NAN, 20, 20])
    assert_array_equal(series["sky_brightness_temperature 58.000"], [20, NAN, 20, NAN])
    assert not notes


REFUSED = {
    "empty.dat": (b"", "is empty"),
    "foreign.dat": (b"time,cbh\n2021-02-03 00:00:16,420\n", "neither netCDF nor a log"),
    "cut.dat": (cl31_message(ONE_CLOUD)[:-20], "no whole message"),
    "timeless.dat": (cl31_message(ONE_CLOUD, stamp=""), "has no time"),
    "empty.BRT": (b"", "is empty"),
    "foreign.BRT": (b"Some text", "does not start as one of RPG's"),
    "cut.BRT": (brt_file([(0, 90)] * 2)[:-5], "cut short"),
    "cut_header.BRT": (brt_file([(0, 90)])[:10], "cut short"),
    "no_records.BRT": (brt_file([]), "holds no records"),
    "local.BRT": (brt_file([(0, 90)], time_reference=0), "local time"),
    "wet.BRT": (brt_file([(1, 90)]), "no dry view"),
    "sidebands.BRT": (brt_file([(0, 90)], frequencies=(183.91, 190.81)), "two sidebands"),
    "day.HKD": (hkd_file([(0, SOUND_STATUS)]), "housekeeping"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_that_cannot_be_used_gets_its_true_cause(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read("ceilometer" if name.endswith(".dat") else "mwr", write(tmp_path / name, content))


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ceilopyter", None)
    monkeypatch.setitem(sys.modules, "mwrpy.level1.rpg_bin", None)
    with pytest.raises(InputError, match=r"gpuret\[raw\]"):
        read("ceilometer", write(tmp_path / "log.dat", cl31_message(ONE_CLOUD)))
    with pytest.raises(InputError, match=r"gpuret\[raw\]"):
        gpuret.ingest(tmp_path / "a.zarr", mwr=write(tmp_path / "day.BRT", brt_file([(0, 90)])))
