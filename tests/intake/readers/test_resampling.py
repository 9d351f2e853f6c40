"""Spectra on another grid, against the closed form of what a Fourier spectrometer sees of Lorentz lines."""

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.numerics.resampling import EDGE_CHANNELS, is_within_reach, resample
from tests.support.instrument_files import SPACING, write_netcdf

CHANNELS = np.arange(1100, 2900)
OLD_GRID = SPACING * CHANNELS
NEW_GRID = OLD_GRID * (1 + 62e-6)  # as after a change of the instrument's laser
WINDOW_NOISE = 0.06  # mW m-2 sr-1 cm, of the real AERI


def seen_by_spectrometer(wavenumber, seed=0):
    """Return a simulated sky (channel,) of a slope and 600 lines, which go on beyond the spectrum's ends.

    A Lorentz line of half width w has the interferogram exp(-2 pi w |x|). Its transform from x = -L to L is
    2 Re[(1 - exp(-z L)) / z], where z = 2 pi (w + i (wavenumber - centre)).
    """
    random = np.random.default_rng(seed)
    centre = random.uniform(400, 1500, 600)
    area = random.exponential(4, 600)
    longest_path = 1 / (2 * SPACING)
    z = 2 * np.pi * (0.08 + 1j * (wavenumber[:, None] - centre))
    line_shapes = 2 * ((1 - np.exp(-z * longest_path)) / z).real
    return 80 - 0.05 * wavenumber + line_shapes @ area


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("seed", range(3))
def test_resampling_gives_what_the_spectrometer_would_have_seen(seed):
    target = OLD_GRID[is_within_reach(NEW_GRID, OLD_GRID)]
    measured = seen_by_spectrometer(NEW_GRID, seed)
    truth = seen_by_spectrometer(target, seed)
    error = rms(resample(measured[None], wavenumber=NEW_GRID, target=target) - truth)
    assert error < WINDOW_NOISE
    assert error < rms(np.interp(target, NEW_GRID, measured) - truth) / 10


def test_resampling_keeps_the_size_of_the_noise():
    noise = np.random.default_rng(0).normal(size=(50, len(NEW_GRID)))
    halfway = NEW_GRID[100:-100] + SPACING / 2
    assert resample(noise, wavenumber=NEW_GRID, target=halfway).std() == pytest.approx(1, abs=0.01)


def test_a_gap_costs_only_the_channels_near_it():
    spectra = np.tile(80 - 0.05 * NEW_GRID, (3, 1))
    spectra[1, 500] = np.nan
    spectra[2] = np.nan
    target = OLD_GRID[20:-20]
    moved = resample(spectra, wavenumber=NEW_GRID, target=target)
    assert np.isnan(moved).sum(axis=1).tolist() == [0, 2 * EDGE_CHANNELS + 1, len(target)]
    assert np.nanmax(abs(moved - (80 - 0.05 * target))) < 1e-9


def write_day(folder, day, wavenumber):
    radiance = seen_by_spectrometer(wavenumber)
    return write_netcdf(
        folder / f"{day}.nc",
        seconds=[0],
        start=f"2019-01-0{day}",
        radiance=(("time", "wavenumber"), [radiance]),
        radiance_noise=(("time", "wavenumber"), [wavenumber / 1000]),
        wavenumber=("wavenumber", wavenumber),
    )


@pytest.mark.parametrize("order", [1, -1], ids=["ascending", "descending"])
def test_an_archive_keeps_its_grid_through_a_change_of_instrument(tmp_path, ingest, order):
    before = ingest(netcdf=write_day(tmp_path, 1, OLD_GRID))
    for day in (2, 3, 4):  # the new grid becomes the commoner one, and its first file is gone by then
        path = write_day(tmp_path, day, NEW_GRID[::order])
        archive = ingest(netcdf=path, strict=True)
        path.unlink()
    assert "2.nc and 2 more: the spectra are resampled" in str(ingest.report)
    xr.testing.assert_equal(archive.radiance[:1], before.radiance)

    shared = archive.dropna("wavenumber", subset=["radiance"])
    assert shared.sizes["wavenumber"] == len(OLD_GRID) - 2 * EDGE_CHANNELS - 1
    assert rms(shared.radiance[1:] - shared.radiance[0]) < WINDOW_NOISE
    np.testing.assert_allclose(shared.radiance_noise[-1], shared.wavenumber / 1000, rtol=1e-4)


@pytest.mark.parametrize(
    "wavenumber",
    [1.01 * OLD_GRID, np.delete(NEW_GRID, slice(300, 400)), NEW_GRID + 1700 * SPACING, OLD_GRID[::2]],
    ids=["resolution", "uneven", "band", "double step"],
)
def test_spectra_that_cannot_be_resampled_are_skipped(tmp_path, ingest, wavenumber):
    ingest(netcdf=write_day(tmp_path, 1, OLD_GRID))
    other = write_day(tmp_path, 2, wavenumber)
    assert ingest(netcdf=other).sizes["time"] == 1
    assert "do not line up" in ingest.report.skipped[str(other)]


def test_the_grid_cannot_change_under_resampled_spectra(tmp_path, ingest):
    ingest(netcdf=write_day(tmp_path, 1, OLD_GRID))
    ingest(netcdf=write_day(tmp_path, 2, NEW_GRID))
    with pytest.raises(gpuret.InputError, match="Make a new archive"):
        ingest(netcdf=write_day(tmp_path, 1, OLD_GRID[5:] + 0.2))


@pytest.mark.parametrize("shift", [-15e-6, 5e-6, 14e-6])
def test_a_small_shift_is_resampled_too_and_leaves_the_grid_alone(tmp_path, ingest, shift):
    ingest(netcdf=write_day(tmp_path, 1, OLD_GRID))
    archive = ingest(netcdf=write_day(tmp_path, 2, OLD_GRID * (1 + shift)))
    np.testing.assert_array_equal(archive.wavenumber, OLD_GRID)
    assert rms(archive.radiance[1] - archive.radiance[0]) < WINDOW_NOISE


def test_wavenumbers_that_differ_by_rounding_are_not_resampled(tmp_path, ingest):
    ingest(netcdf=write_day(tmp_path, 1, OLD_GRID))
    assert ingest(netcdf=write_day(tmp_path, 2, np.float32(OLD_GRID))).radiance.notnull().all()
    assert "resampled" not in str(ingest.report)


def test_the_noise_of_a_mean_counts_only_the_spectra_that_are_in_it(tmp_path, ingest):
    spectra = write_netcdf(
        tmp_path / "two.nc",
        seconds=[0, 30],
        radiance=(("time", "wavenumber"), [[30.0, 31], [30, np.nan]]),
        radiance_noise=(("time", "wavenumber"), np.ones((2, 2))),
        wavenumber=("wavenumber", [900.0, 901]),
    )
    np.testing.assert_allclose(
        ingest(netcdf=spectra, interval="5min").radiance_noise, [[0.5**0.5, 1]], rtol=1e-6
    )
