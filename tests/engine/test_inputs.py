"""Dates, packing and units that could be misread; and the forms that an input may take."""

import os
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuret


def stored():
    return xr.open_zarr("p.zarr").load()


def in_calendar(small, calendar, start="2015-03-01"):
    return small.assign_coords(
        time=xr.date_range(start, periods=120, freq="5min", calendar=calendar, use_cftime=True)
    )


@pytest.mark.parametrize(
    ("calendar", "units"),
    [
        ("noleap", "days since 1990-01-01"),
        ("360_day", "hours since 1990-01-01"),
        ("standard", "minutes since 0001-01-01"),
    ],
)
def test_calendars_keep_their_dates(small, its_product, reprocess, calendar, units):
    dated = in_calendar(small, calendar)
    xr.testing.assert_equal(gpuret.retrieve(dated, "thin-cloud"), its_product)
    dated.to_netcdf("a.nc", encoding={"time": {"units": units, "dtype": "f8"}})
    reprocess("a.nc")
    gpuret.ingest("a.zarr", netcdf="a.nc")
    for times in (stored().time, xr.open_zarr("a.zarr").time):
        assert (abs(times.values - small.time.values) <= np.timedelta64(1, "us")).all()


def test_a_date_that_does_not_exist_is_refused_and_a_julian_one_is_moved(small):
    with pytest.raises(gpuret.InputError, match="'360_day' has the date 2015-02-30"):
        gpuret.retrieve(in_calendar(small, "360_day", "2015-02-30"), "thin-cloud")
    assert gpuret.retrieve(in_calendar(small, "julian"), "thin-cloud").time[0] == np.datetime64("2015-03-14")


def test_times_with_a_zone_are_taken_in_utc(small, its_product):
    zoned = small.assign_coords(time=pd.DatetimeIndex(small.time.values, tz="UTC").tz_convert("Europe/Oslo"))
    product = gpuret.retrieve(zoned, "thin-cloud")
    xr.testing.assert_equal(product, its_product)
    assert gpuret.climatology(product.assign_coords(time=zoned.time)).samples == 120


@pytest.mark.parametrize("version", [2, 3])
def test_stale_consolidated_metadata_hides_no_rows(small, its_product, reprocess, version):
    small.isel(time=slice(60)).to_zarr("a.zarr", zarr_format=version)
    summary = Path("a.zarr", ".zmetadata" if version == 2 else "zarr.json")
    stale = summary.read_bytes()
    small.isel(time=slice(60, None)).drop_vars("radiance_noise").to_zarr("a.zarr", append_dim="time")
    summary.write_bytes(stale)
    assert xr.open_zarr("a.zarr").time.size == 60 and reprocess().samples == 120


@pytest.mark.parametrize(("version", "key"), [(2, "1.0"), (3, "c/1/0")])
def test_a_lost_chunk_of_packed_input_is_no_radiance(small, reprocess, version, key):
    packing = {
        "dtype": "int16",
        "scale_factor": 0.01,
        "add_offset": 30.0,
        "chunks": (30, small.wavenumber.size),
    }
    if version == 3:
        packing["_FillValue"] = -32768
    small.to_zarr("a.zarr", zarr_format=version, encoding={"radiance": packing})
    os.remove(f"a.zarr/radiance/{key}")
    assert xr.open_zarr("a.zarr").radiance[40, 0] == 30
    assert reprocess().counts["missing_input"] == 30 and (stored().status[30:60] == 2).all()


def test_lazy_input_has_its_units_checked(small):
    in_hectopascal = (small.air_pressure / 100).drop_attrs()
    for pressure in (in_hectopascal, in_hectopascal.where(small.time > small.time[70])):
        with pytest.raises(gpuret.InputError, match="'air_pressure' names no units"):
            gpuret.retrieve(small.assign(air_pressure=pressure).chunk(time=50), "thin-cloud")


def test_a_damaged_first_chunk_is_a_gap(small, reprocess):
    small.assign(radiance=small.radiance.drop_attrs()).chunk(time=30).to_zarr("a.zarr")
    Path("a.zarr/radiance/c/0/0").write_bytes(b"x")
    with pytest.raises(gpuret.GpuretError, match=r"rows 0 to 29.*cannot read"):
        reprocess()
    assert stored().status[30:].all()


@pytest.mark.parametrize("given", ["days", "days/*.nc", "days/[abc].nc"])
def test_several_netcdf_files_are_one_input(small, its_product, reprocess, given):
    os.mkdir("days")
    Path("days/notes.txt").write_text("no data")
    for name, rows, north in (("b", slice(50), 71.3), ("a", slice(50, 90), 72.0)):
        small.isel(time=rows).assign_coords(latitude=small.latitude.copy(data=north)).to_netcdf(
            f"days/{name}.nc"
        )
    assert reprocess(given).computed == 90
    small.isel(time=slice(90, None)).drop_vars("cloud_top_height").to_netcdf("days/c.nc")
    assert reprocess(given).computed == 30
    np.testing.assert_array_equal(stored().latitude[[0, 50, 90]], [71.3, 72, 71.3])
    np.testing.assert_array_equal(stored().time, small.time)
    np.testing.assert_array_equal(stored().optical_depth[:90], its_product.optical_depth[:90])
    assert stored().cloud_top_height[90:].isnull().all() and stored().optical_depth[90:].notnull().any()


def test_files_that_do_not_fit_together_are_named(small, reprocess):
    first, second = small.isel(time=slice(60)), small.isel(time=slice(60, None))
    first.to_netcdf("a.nc")
    for other, cause in (
        (small, "overlaps"),
        (second.assign_coords(wavenumber=second.wavenumber + 0.1), "'wavenumber' has another grid"),
        (
            second.assign(air_pressure=second.air_pressure.assign_attrs(units="hPa")),
            "'air_pressure' has .* other units",
        ),
    ):
        other.to_netcdf("b.nc")
        with pytest.raises(gpuret.InputError, match=rf"b\.nc: .*{cause}"):
            reprocess("*.nc")


@pytest.mark.parametrize("inside", [".", "a.zarr"])
def test_a_zipped_store(small, its_product, reprocess, inside):
    small.to_zarr("a.zarr")
    if inside == ".":
        shutil.make_archive("a", "zip", root_dir="a.zarr")
    else:
        shutil.make_archive("a", "zip", root_dir=".", base_dir="a.zarr")
    assert (reprocess("a.zip").computed, reprocess("a.zip").computed) == (120, 0)
    xr.testing.assert_equal(stored(), its_product)


def test_netcdf_from_a_url(small, its_product, reprocess):
    small.to_netcdf("a.nc")
    fsspec.filesystem("memory").put_file("a.nc", "/remote/a.nc")
    reprocess("memory://remote/a.nc")
    xr.testing.assert_equal(stored(), its_product)
