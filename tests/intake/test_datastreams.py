"""Files that share times: merged where they complement each other, and else chosen by one rule."""

import numpy as np
import pytest
import xarray as xr

from tests.support.instrument_files import write_aeri, write_netcdf, write_series

DAYS = [f"2019-01-0{day}" for day in range(1, 7)]
# The channels of two bands that overlap.
FIRST_BAND = (1780, 1900)
SECOND_BAND = (1890, 4000)


def write_band(folder, name, day, channels, seconds=(0, 30), excess=0.0):
    """Write a day of the datastream `name`, whose radiance is `excess` above that of `write_aeri`."""
    path = write_aeri(folder / f"{name}.{day}.nc", f"{day}T00:00:00", seconds, channels)
    dataset = xr.load_dataset(path, decode_times=False)
    dataset.assign(mean_rad=dataset.mean_rad + np.float32(excess)).to_netcdf(path)
    return path


@pytest.mark.parametrize("interval", [None, "1min"])
def test_two_channels_are_merged_and_the_more_useful_wins_their_overlap(tmp_path, ingest, interval):
    first = [write_band(tmp_path, "z_ch1", day, (1000, 3740)) for day in DAYS]
    second = [write_band(tmp_path, "a_ch2", day, (3600, 6000), excess=100) for day in DAYS]
    alone = ingest("1.zarr", aeri=first, interval=interval)
    both = ingest(aeri=first + second, interval=interval)
    xr.testing.assert_equal(both.isel(wavenumber=slice(2740)), alone)
    assert (both.radiance[:, 2740:] > 130).all()
    assert both.sizes["wavenumber"] == 5000
    assert "'z_ch1.*' and 'a_ch2.*' share times; their bands are merged" in str(ingest.report)


def test_a_day_with_only_the_second_channel_is_not_covered(tmp_path, ingest):
    files = [write_band(tmp_path, "ch2", day, (4000, 4040)) for day in DAYS[:2]]
    ingest(aeri=[*files, write_band(tmp_path, "ch1", DAYS[0], FIRST_BAND)])
    assert ingest.report.coverage == {"aeri": 0.5}
    assert ingest.report.failed_checks == {"no_radiance": [("2019-01-02T00:00:00", "2019-01-02T00:00:30", 2)]}


def test_the_useful_channel_stays_if_the_grids_do_not_line_up(tmp_path, ingest):
    second = [write_band(tmp_path, "ch2", day, (3600.4, 6000)) for day in DAYS]
    archive = ingest(aeri=[write_band(tmp_path, "ch1", DAYS[0], (1000, 3740)), *second])
    assert archive.wavenumber[0] < 500
    assert set(ingest.report.skipped) == set(map(str, second))


def test_of_two_streams_of_one_band_the_same_wins_every_day(tmp_path, ingest):
    plain = [write_band(tmp_path, "aerich1", day, FIRST_BAND, seconds=(30, 60)) for day in DAYS]
    filtered = [
        write_band(tmp_path, "aerich1nf", day, FIRST_BAND, seconds=(0, 30, 60), excess=100) for day in DAYS
    ]
    radiance = ingest(aeri=plain + filtered).radiance[:, 0].values.reshape(6, 3)
    np.testing.assert_allclose(radiance - radiance[:, [2]], [[100, 0, 0]] * 6, atol=0.1)
    assert "since its name sorts first" in str(ingest.report)


def test_a_second_stream_fills_only_the_gaps_and_is_never_interleaved(tmp_path, ingest):
    seconds = np.r_[0:600:30, 1800:2400:30]
    good = write_series(tmp_path / "ret.nc", DAYS[0], seconds, be_lwp=np.where(seconds < 2100, 50.0, np.nan))
    other = write_series(tmp_path / "los.nc", DAYS[0], np.arange(10, 2400, 20), lwp=np.full(120, 80.0))
    spectra = write_aeri(tmp_path / "a.nc", f"{DAYS[0]}T00:00:00", [70, 310, 1210, 1910, 2280])
    archive = ingest(aeri=spectra, mwr=[good, other])
    np.testing.assert_allclose(archive.reference_liquid_water_path, [50, 50, 80, 50, 80])
    assert "mwr: 'ret' and 'los' share times" in str(ingest.report)
    assert "better kind" in str(ingest.report)


def test_a_radars_general_mode_outranks_its_chirped_one(tmp_path, ingest):
    def write_radar(name, lowest, decibels):
        echo = ("time", "range"), np.full((4, 50), decibels)
        gates = lowest + 30.0 * np.arange(50)
        return write_netcdf(
            tmp_path / name, 10 * np.arange(4), reflectivity=echo, mean_doppler_velocity=echo, range=gates
        )

    archive = ingest(radar=[write_radar("a.nc", 700, -5.0), write_radar("b.nc", 100, -20.0)])
    np.testing.assert_allclose(archive.radar_reflectivity.sel(height=1000), -20, atol=1e-4)


def test_tables_of_different_variables_at_the_same_times_are_merged(tmp_path, ingest):
    (tmp_path / "base.csv").write_text("time,cbh (m AGL)\n2019-01-01T00:00,500\n")
    (tmp_path / "path.csv").write_text("time,lwp\n2019-01-01T00:00,35\n")
    archive = ingest(table=str(tmp_path / "*.csv"))
    assert (archive.cloud_base_height, archive.reference_liquid_water_path) == (500, 35)
    assert not ingest.report.notes


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_any_order_of_rival_files_gives_one_archive(tmp_path, ingest, seed):
    random = np.random.default_rng(seed)
    files = []

    def random_seconds():
        return np.sort(random.choice(np.arange(0, 3000, 20), 40, replace=False))

    for number, channels in enumerate((FIRST_BAND, FIRST_BAND, SECOND_BAND)):
        spectra = write_band(
            tmp_path, f"s{number}", DAYS[0], channels, seconds=random_seconds(), excess=number
        )
        base = np.where(random.random(40) < 0.3, np.nan, random.uniform(100, 900, 40))
        clouds = write_series(tmp_path / f"c{number}.nc", DAYS[0], random_seconds(), first_cbh=base)
        files += [("aeri", spectra), ("ceilometer", clouds)]
    interval = "1min" if seed % 2 else None
    together = {name: [path for option, path in files if option == name] for name in ("aeri", "ceilometer")}
    for number in random.permutation(len(files)):
        option, path = files[number]
        archive = ingest(interval=interval, **{option: path})
    xr.testing.assert_identical(archive, ingest("once.zarr", interval=interval, **together))
