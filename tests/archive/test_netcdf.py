"""netCDF's classic formats and its conventions for missing values, against the netCDF library itself."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from gpuret.archive.netcdf import open_netcdf
from gpuret.archive.netcdf.classic import mapped_variables
from gpuret.archive.source import Source
from gpuret.errors import InputError
from gpuret.storage.locations import Location

CLASSIC_FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write_random_classic_file(path, file_format, seed):
    """Write variables of random types and odd sizes, which need padding. The last is of whole doubles."""
    random = np.random.default_rng(seed)
    sizes = {"time": int(random.integers(1, 6)), "x": 3, "y": 5}
    shapes = [("time",), ("time", "x"), ("x", "y"), ()]
    with netCDF4.Dataset(path, "w", format=file_format) as dataset:
        dataset.title = "x" * int(random.integers(1, 9))
        for dim, size in sizes.items():
            dataset.createDimension(dim, None if dim == "time" else size)
        layouts = [(random.choice(["i1", "i2", "i4", "f4"]), shapes[random.integers(4)]) for _ in range(4)]
        for number, (dtype, dims) in enumerate([*layouts, ("f8", ("time",))]):
            variable = dataset.createVariable(f"variable_{number}", str(dtype), dims)
            variable.limits = np.int16([1, 2, 3])
            variable[...] = random.integers(100, size=[sizes[dim] for dim in dims])
    return path


@pytest.mark.parametrize("file_format", CLASSIC_FORMATS)
def test_classic_files_are_mapped_as_the_library_reads_them(tmp_path, file_format):
    for seed in range(8):
        path = write_random_classic_file(tmp_path / f"{seed}.nc", file_format, seed)
        mapped = mapped_variables(path)
        with netCDF4.Dataset(path) as dataset:
            assert set(mapped) == set(dataset.variables)
            for name, variable in dataset.variables.items():
                np.testing.assert_array_equal(mapped[name], variable[...])


@pytest.mark.parametrize("file_format", CLASSIC_FORMATS)
def test_a_classic_file_is_refused_wherever_it_is_cut(tmp_path, file_format):
    content = write_random_classic_file(tmp_path / "whole.nc", file_format, seed=0).read_bytes()
    for length in [*range(4, len(content), 13), len(content) - 1]:
        (tmp_path / "cut.nc").write_bytes(content[:length])
        with pytest.raises(InputError, match="cut short"):
            mapped_variables(tmp_path / "cut.nc")


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f4", {}),
        ("i2", {"scale_factor": 0.01, "add_offset": 250.0}),
        ("i4", {"missing_value": np.int32([-5, 20])}),
        ("f4", {"valid_min": np.float32(0), "valid_max": np.float32(50)}),
        ("i2", {"scale_factor": 0.5, "valid_range": np.int16([0, 50])}),
    ],
)
def test_values_are_missing_where_the_library_masks_them(tmp_path, file_format, dtype, attributes):
    with netCDF4.Dataset(tmp_path / "file.nc", "w", format=file_format) as dataset:
        dataset.createDimension("time", 6)
        variable = dataset.createVariable("value", dtype, ("time",))
        variable[:5] = [-5, 0, 20, 50, 90]  # the sixth is never written
        variable.setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "file.nc") as dataset:
        expected = dataset["value"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[-1])
    with open_netcdf(tmp_path / "file.nc", "a test file") as file:
        np.testing.assert_allclose(file.screened("value"), expected, rtol=1e-6)


def constant_spectra(samples):
    time = np.datetime64("2020-01-01", "ns") + np.arange(samples) * np.timedelta64(1, "m")
    radiance = (("time", "wavenumber"), np.full((samples, 3), 25.0), {"units": "mW m-2 sr-1 cm"})
    return xr.Dataset({"radiance": radiance}, coords={"time": time, "wavenumber": [800.0, 801, 802]})


def first_channel(path, samples):
    return Source(Location.of(str(path)), ["radiance"]).read(slice(0, samples))["radiance"][:, 0]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["chunks", "shards", "zip"])
def test_packed_spectra_that_were_never_written_are_missing(tmp_path, form):
    spectra = constant_spectra(8)
    # A radiance of 25 is stored as 0, which is also what zarr fills an absent chunk with.
    spectra["radiance"][:3] = 26
    encoding = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 25.0, "_FillValue": -32767}
    encoding |= {"chunks": (4, 3), "shards": (8, 3) if form == "shards" else None}
    path = tmp_path / "archive.zarr"
    spectra.chunk().to_zarr(path, compute=False, encoding={"radiance": encoding}, safe_chunks=False)
    first_half = spectra.isel(time=slice(4)).drop_vars("wavenumber")
    first_half.to_zarr(path, region={"time": slice(0, 4)}, safe_chunks=False)
    if form == "zip":
        path = shutil.make_archive(tmp_path / "archive", "zip", path)
    np.testing.assert_allclose(first_channel(path, 8), [26, 26, 26, 25, *[np.nan] * 4], rtol=1e-6)


def test_a_netcdf_archive_is_missing_outside_its_valid_range(tmp_path):
    spectra = constant_spectra(2)
    spectra["radiance"][1] = 150
    spectra["radiance"].attrs["valid_max"] = 100.0
    spectra.to_netcdf(tmp_path / "archive.nc")
    np.testing.assert_allclose(first_channel(tmp_path / "archive.nc", 2), [25, np.nan])
