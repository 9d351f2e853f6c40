"""The archive's files: few, untouched by what is appended, and read alike by zarr and by gpuret."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import gpuret
from gpuret.archive.source import Source
from gpuret.storage.locations import Location
from gpuret.storage.shards import ShardedFloats, write_shard
from gpuret.storage.zarr_writing import ensure_array
from tests.support.instrument_files import write_aeri, write_series


def days(folder, numbers):
    """Write a spectrometer's and a ceilometer's file for some days of 2019, and return them as options."""
    starts = [str(np.datetime64("2019-01-01T00:00:00") + 86400 * day) for day in numbers]
    seconds = 24 * np.arange(3600)
    return {
        "aeri": [write_aeri(folder / f"a{start[:10]}.nc", start, seconds, (1780, 1784)) for start in starts],
        "ceilometer": [
            write_series(folder / f"c{start[:10]}.nc", start, seconds, first_cbh=seconds / 9)
            for start in starts
        ],
    }


def modification_times(archive):
    """Return when each of an archive's files was written, by its path within the archive."""
    files = [path for path in archive.rglob("*") if path.is_file()]
    return {str(path.relative_to(archive)): path.stat().st_mtime_ns for path in files}


@pytest.mark.slow
def test_a_day_more_rewrites_only_the_last_shards(tmp_path, ingest):
    archive = tmp_path / "archive.zarr"
    gpuret.ingest(archive, **days(tmp_path, range(20)))
    before = modification_times(archive)
    assert len(list(archive.rglob("*"))) <= 3 * 20
    grown = ingest(**days(tmp_path, [20]))
    after = modification_times(archive)
    written = {name for name, date in after.items() if before.get(name) != date and "/c." in name}
    others = ("time", "latitude", "longitude", "cloud_base_height", "upper_cloud_base_height", "cloud_layers")
    assert written == {"radiance/c.17.0", "radiance/c.18.0", *(f"{name}/c.2" for name in others)}
    assert len(list(archive.glob(".gpuret/pieces/*"))) == 2
    xr.testing.assert_identical(
        grown, ingest("once.zarr", aeri=str(tmp_path / "a*.nc"), ceilometer=str(tmp_path / "c*.nc"))
    )


@pytest.mark.parametrize("shape", [(70,), (70, 23), (70, 3, 23)])
def test_shards_are_what_zarr_reads_and_writes(tmp_path, shape):
    random = np.random.default_rng(0)
    group = zarr.open_group(tmp_path, mode="w")
    dims = "abc"[-len(shape) :]
    sizes = dict(zip(dims, shape, strict=True))
    values = random.random(shape, np.float32)
    values[16:24] = np.nan  # zarr leaves out such a chunk,
    values[32:64] = np.nan  # and such a shard
    chunk_sizes = {"c": 5} | {dims[0]: 8}
    ours = ensure_array(group, "ours", sizes, chunk_sizes, np.float32, {}, shard_rows=32)
    theirs = ensure_array(group, "theirs", sizes, chunk_sizes, np.float32, {}, shard_rows=32)
    for index in range(3):
        write_shard(tmp_path / "ours", index, values[32 * index :][:32], ours.chunks, 32)
    theirs[:] = values
    np.testing.assert_array_equal(ours[:], values)
    for first, stop in np.sort(random.choice(71, (20, 2))):
        columns = random.permutation(23)[:9] if len(shape) > 1 else None
        expected = values[first:stop] if columns is None else values[first:stop][..., columns]
        np.testing.assert_array_equal(
            ShardedFloats.open(tmp_path / "theirs").read(first, stop, columns), expected
        )
    theirs.update_attributes({"scale_factor": 2})
    assert ShardedFloats.open(tmp_path / "theirs") is None


def test_a_run_reads_shards_as_xarray_does_and_notices_a_cut_one(tmp_path, ingest):
    archive = ingest(**days(tmp_path, range(2)))
    names = ["radiance", "cloud_base_height"]
    period = "2019-01-01T20:00/"
    direct = Source(Location.of(tmp_path / "archive.zarr"), names, period=period)
    through_xarray = Source(archive, names, period=period)
    for source in (direct, through_xarray):
        source.select({"wavenumber": np.array([3, 1])})
    np.testing.assert_equal(direct.read(slice(500, 1500)), through_xarray.read(slice(500, 1500)))
    shard = tmp_path / "archive.zarr/radiance/c.1.0"
    shard.write_bytes(shard.read_bytes()[:-9])
    with pytest.raises(OSError, match=r"c\.1\.0 is damaged"):
        direct.read(slice(500, 1500))


def test_an_archive_that_lost_a_file_says_so_and_does_not_grow(tmp_path, ingest):
    ingest(**days(tmp_path, range(3)))
    later = days(tmp_path, [3])
    for name in ("radiance/c.0.0", "radiance/c.2.0", "time/c.0"):
        lost = tmp_path / "archive.zarr" / name
        lost.rename(tmp_path / "aside")
        with pytest.raises(gpuret.OutputError, match=f"{name} is gone"):
            ingest(**later)
        (tmp_path / "aside").rename(lost)

    last_shard = tmp_path / "archive.zarr/radiance/c.2.0"
    content = last_shard.read_bytes()
    last_shard.write_bytes(content[: len(content) // 2])
    with pytest.raises(gpuret.OutputError, match=r"radiance/c\.2\.0 is damaged"):
        ingest(**later)
    last_shard.write_bytes(content)
    assert ingest(**later).radiance.notnull().all()


def test_files_read_by_earlier_readers_are_read_again_when_given(tmp_path, ingest):
    files = days(tmp_path, [0])
    before = ingest(**files)
    assert not gpuret.ingest(tmp_path / "archive.zarr", **files).read
    path = tmp_path / "archive.zarr/.gpuret/manifest.json"
    manifest = json.loads(path.read_text())
    for piece in manifest["pieces"]:
        del piece["reading"]
    path.write_text(json.dumps(manifest))
    ingest(aeri=files["aeri"])
    assert ingest.report.read == {"aeri": 1}
    assert "c2019-01-01.nc: read by an earlier gpuret" in str(ingest.report)
    xr.testing.assert_identical(ingest(**files), before)
    assert not ingest.report.notes
