"""Ordinary files are read, and the others are told what to do, in words."""

import gzip
import re
import zipfile

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.intake.instruments import INSTRUMENTS
from tests.support.instrument_files import era5_dataset, write_netcdf, write_sky, write_sonde


@pytest.mark.parametrize(
    "units", [None, "milliseconds", "seconds since 1970-01-01", "milliseconds since 1970-01-01"]
)
def test_an_assists_base_time_is_in_milliseconds(tmp_path, ingest, units):
    xr.Dataset(
        {
            "base_time": ((), 1546300800250.0, {"units": units} if units else {}),
            "mean_rad": (("time", "wnum"), [[9.0]] * 2),
        },
        {"time": ("time", [0.0, 14], {"units": "seconds"}), "wnum": [900.0]},
    ).to_netcdf(tmp_path / "a.nc")
    assert ingest(aeri=tmp_path / "a.nc").time[1] == np.datetime64("2019-01-01T00:00:14.250")


def test_a_hatpros_own_file_and_one_of_a_single_time(tmp_path, ingest):
    hatpro = write_netcdf(
        tmp_path / "rpg.nc", [86400], "2.1.2001, 00:00:00", LWP=("time", [10.0], {"units": "g / m^2"})
    )
    time = (), 10.5, {"units": "hours since 2016-06-10 00:00:00 +00:00"}
    xr.Dataset({"lwp": ((), 0.0337, {"units": "kg m-2"}), "time": time}).to_netcdf(tmp_path / "one.nc")
    archive = ingest(mwr=[hatpro, tmp_path / "one.nc"])
    np.testing.assert_allclose(archive.reference_liquid_water_path, [10, 33.7])
    assert np.datetime_as_string(archive.time, "m").tolist() == ["2001-01-03T00:00", "2016-06-10T10:30"]
    local = write_netcdf(tmp_path / "local.nc", [0], LWP=("time", [1.0]), time_reference=0)
    with pytest.raises(gpuret.InputError, match="times are local"):
        ingest(mwr=local, strict=True)


def test_packed_files_are_named_for_what_they_are(tmp_path, ingest):
    whole = write_sky(tmp_path / "a.nc", [200])
    (tmp_path / "gzip.nc").write_bytes(gzip.compress(whole.read_bytes()))
    (tmp_path / "grib.nc").write_bytes(b"GRIB" + bytes(50))
    with zipfile.ZipFile(tmp_path / "zip.nc", "w") as bundle:
        bundle.write(whole, "a.nc")
    ingest(aeri=str(tmp_path / "*.nc"))
    reasons = " ".join(ingest.report.skipped.values())
    assert re.search("grib.nc is a GRIB file.*gzip.nc is compressed with gzip.*zip.nc is a zip file", reasons)


@pytest.mark.parametrize("option", INSTRUMENTS)
def test_no_file_of_any_kind_shows_a_python_exception(tmp_path, option):
    odd = {
        name: (("a", "b", "time"), np.ones((2, 3, 1)))
        for name in ("lwp", "first_cbh", "mean_rad", "tdry", "pres", "t")
    }
    write_sky(tmp_path / "sky.nc", [200])
    write_sonde(tmp_path / "sonde.nc", "2019-01-01", 0)
    write_netcdf(tmp_path / "odd.nc", [0], wnum=[1.0, 2], cloud_base_best_estimate="text", **odd)
    write_netcdf(tmp_path / "none.nc", [], lwp=("time", []), first_cbh=("time", []))
    era5_dataset([0], [70], [0]).to_netcdf(tmp_path / "era5.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "era5.nc").read_bytes()[:3000])
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(999))
    (tmp_path / "words.csv").write_text("time,cbh\nsoon,low\n1,2\n")
    for number, path in enumerate(sorted(tmp_path.iterdir())):
        try:
            message = str(gpuret.ingest(tmp_path / f"{number}.zarr", **{option: path}))
        except gpuret.InputError as error:
            message = str(error)
            assert path.name in message
        assert not re.search(r"Error|Exception|Traceback|array\(|dtype", message)


def test_a_map_is_not_spoiled_by_variables_that_happen_to_have_our_names(tmp_path, ingest):
    variables = {
        "cloud_base_height_amsl": ("time", [600.0]),
        "specific_humidity": (("time", "model_height"), [[1e-3] * 3]),
        "height": ("height", [100.0, 200]),
        "altitude": ("time", [100.0]),
    }
    path = write_netcdf(tmp_path / "c.nc", [0], **variables)
    with pytest.raises(gpuret.InputError, match="'specific_humidity' needs time and that of its heights"):
        ingest(netcdf=path)
    (tmp_path / "map.toml").write_text('cloud_base_height = "cloud_base_height_amsl"')
    assert ingest(netcdf=path, map=tmp_path / "map.toml").cloud_base_height == 500
