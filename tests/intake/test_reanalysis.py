"""ERA5 as it is downloaded, at a fixed site and along a track."""

import zipfile

import numpy as np
import pytest
import xarray as xr

import gpuret
from tests.support.instrument_files import era5_dataset, polar_air, write_sky

SITE = {"latitude": 72.5, "longitude": -38.5, "altitude": 3000.0}
# A ship steams north and east across the date line, for twelve hours.
HOURS = np.arange(0, 12, 0.25)
NORTH = 70 + HOURS / 2
EAST = (177 + HOURS / 2 + 180) % 360 - 180


@pytest.fixture
def small_box():
    """Four grid points at the site, for two hours in which the air warms by 1 K."""
    return era5_dataset([0, 1], [72.75, 72.5], [321.5, 321.75], lambda hour, north, east: hour)


def saved(dataset, path):
    dataset.to_netcdf(path)
    return path


def test_a_zip_and_a_file_for_each_variable_give_what_one_file_does(tmp_path, ingest, small_box):
    whole = ingest("whole.zarr", era5=saved(small_box, tmp_path / "all.nc"), **SITE)
    np.testing.assert_allclose(whole.air_temperature[:, 0], polar_air(3000)[0] + np.arange(2), atol=0.01)
    parts = [saved(small_box[[name]], tmp_path / f"{name}.nc") for name in "qzt"]
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as bundle:
        for part in parts:
            bundle.write(part, f"data/{part.name}")
    xr.testing.assert_identical(ingest("zip.zarr", era5=tmp_path / "download.nc", **SITE), whole)
    for part in parts:
        archive = ingest(era5=part, **SITE)
        assert ("holds the temperature" in str(ingest.report)) == (part.stem != "t")
    xr.testing.assert_identical(archive, whole)


def test_without_geopotential_heights_are_hydrostatic_and_the_report_warns(tmp_path, ingest, small_box):
    sample = ingest(era5=saved(small_box.drop_vars("z"), tmp_path / "e.nc"), **SITE).isel(time=0)
    np.testing.assert_allclose(
        sample.air_pressure.sel(height=[0, 3000]), polar_air([3000, 6000])[1], rtol=1e-3
    )
    assert "Request geopotential" in ingest.report.warnings[0]


def test_an_unknown_altitude_is_a_warning(tmp_path, ingest, small_box):
    ingest(era5=saved(small_box, tmp_path / "e.nc"), latitude=72.5, longitude=-38.5)
    assert ingest.report.warnings == [
        "The site's altitude is unknown, so sea level is assumed for the heights of e.nc. Add --altitude."
    ]


def test_other_downloads_are_told_what_to_request(tmp_path, ingest, small_box):
    model = small_box.rename(pressure_level="level")
    model.level.attrs = {"long_name": "model_level_number"}
    for dataset in (model, small_box.isel(pressure_level=0, drop=True)):
        with pytest.raises(gpuret.InputError, match="Request 'ERA5 hourly data on pressure levels'"):
            ingest(era5=saved(dataset, tmp_path / "e.nc"))


@pytest.fixture
def wide_box_file(tmp_path):
    """A kelvin warmer for each degree north, and two for each degree east."""
    dataset = era5_dataset(
        hours=range(0, 13, 3),
        latitude=np.arange(78, 68, -0.25),
        longitude=np.arange(175, 186, 0.25),
        warming=lambda hour, north, east: north - 70 + 2 * (east - 177),
    )
    return saved(dataset, tmp_path / "era5.nc")


def write_voyage(path, rows=slice(None), **position):
    """Write the ship's spectra at some of HOURS. They have its true position, unless another is given."""
    hours = HOURS[rows]
    start = np.datetime64("2019-01-01T00:00") + int(60 * hours[0])
    position = position or {"lat": NORTH[rows], "lon": EAST[rows]}
    window = np.full(len(hours), 200)
    return write_sky(path, window, air=272, altitude=0.0, start=str(start), step=900, **position)


def assert_follows_the_ship(archive):
    np.testing.assert_allclose(archive.air_temperature[:, 0], 265 + 1.5 * HOURS, atol=0.38)  # half a cell
    np.testing.assert_allclose(archive.longitude % 360, EAST % 360, atol=1e-3)


def test_a_wide_grid_follows_the_ship_whatever_is_ingested_first(tmp_path, ingest, wide_box_file):
    legs = write_voyage(tmp_path / "a.nc", slice(8)), write_voyage(tmp_path / "b.nc", slice(8, None))
    once = ingest("once.zarr", aeri=legs, era5=wide_box_file)
    assert_follows_the_ship(once)
    ingest(aeri=legs[0], era5=wide_box_file)
    xr.testing.assert_identical(ingest(aeri=legs[1]), once)


def test_a_ships_log_outranks_the_fixed_place_in_the_spectra(tmp_path, ingest, wide_box_file):
    rows = [
        f"2019-01-01T{hour:02d}:00,{70 + hour / 2},{(357 + hour / 2) % 360 - 180}" for hour in range(0, 13, 4)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time,lat,lon", *rows]))
    spectra = write_voyage(tmp_path / "a.nc", lat=np.full(48, 53.5), lon=np.full(48, 8.5))
    assert_follows_the_ship(ingest(aeri=spectra, table=tmp_path / "log.csv", era5=wide_box_file))
    assert ingest.report.coverage == {"aeri": 1, "table": 1, "era5": 1}


def test_a_ship_that_leaves_the_box_is_reported(tmp_path, ingest):
    box = saved(era5_dataset(range(13), [70.25, 70], [177, 177.25]), tmp_path / "e.nc")
    archive = ingest(aeri=write_voyage(tmp_path / "a.nc"), era5=box)
    assert ingest.report.failed_checks["far_reanalysis"] == [
        ("2019-01-01T01:30:00", "2019-01-01T11:45:00", 42)
    ]
    assert archive.air_temperature[20:].isnull().all()
    assert ingest.report.coverage["era5"] < 0.4
