"""Ingest from end to end, on simulated files: times, grids, bad files, collocation, and growing archives."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.archive.layout import ARCHIVE_CHUNKS, CLOUD_HEIGHTS
from tests.support.instrument_files import SPACING, write_aeri, write_netcdf, write_series, write_sonde
from tests.support.references import planck


def times_of(archive):
    """Return the samples' times as text, to the second."""
    return np.datetime_as_string(archive.time.values, "s").tolist()


def test_arms_time_units_keep_their_clock_time(tmp_path, ingest):
    archive = ingest(aeri=write_aeri(tmp_path / "a.nc", "2014-09-01T13:25:59", [0, 61]))
    assert times_of(archive) == ["2014-09-01T13:25:59", "2014-09-01T13:27:00"]
    assert archive.radiance.encoding["chunks"] == tuple(ARCHIVE_CHUNKS.values())


def test_base_time_with_bare_seconds_and_tropoe_names(tmp_path, ingest):
    xr.Dataset(
        {
            "base_time": ((), 1546300800, {"units": "seconds"}),
            "time_offset": ("time", [10.0, 20, 30, 40], {"units": "seconds"}),
            "mean_rad": (("time", "wnum1"), np.full((4, 3), 0.02), {"units": "W/(m2 sr cm-1)"}),
            "hatchIndicator": ("time", [1, 1, 1, 1]),
            "missingDataFlag": ("time", [0, 1, 0, 0]),
            "sceneMirrorAngle": ("time", [0, 0, 180, 359.5]),
        },
        {"wnum1": [300, 300.4, 300.8]},
    ).to_netcdf(tmp_path / "refir.nc")
    archive = ingest(aeri=tmp_path / "refir.nc")
    assert times_of(archive) == ["2019-01-01T00:00:10", "2019-01-01T00:00:40"]
    assert (archive.radiance == 20).all()


def test_repeated_backward_and_overlapping_times_come_out_once_and_in_order(tmp_path, ingest):
    write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [0, 120, 60, 60, 180])
    write_aeri(tmp_path / "b.nc", "2019-01-01T00:02:00", [0, 60, 120])
    archive = ingest(aeri=str(tmp_path / "*.nc"))
    np.testing.assert_allclose(archive.radiance[:, 0] - archive.radiance[0, 0], np.arange(5) / 60, atol=1e-5)


def test_hatch_codes_and_fill_values(tmp_path, ingest):
    path = write_aeri(
        tmp_path / "a.nc", "2019-01-01T00:00:00", range(7), hatchOpen=np.int32([1, 0, -1, -2, -3, -9999, 1])
    )
    with netCDF4.Dataset(path, "a") as file:
        file["hatchOpen"].setncatts({"flag_values": "1 0 -1 -2 -3"})
        file["mean_rad"][0, :5] = [-9999, 9.97e36, -77, -0.3, 0.4]
        file["mean_rad"].setncattr("missing_value", "-77.f")
    archive = ingest(aeri=path)
    assert times_of(archive) == ["2019-01-01T00:00:00", "2019-01-01T00:00:06"]
    np.testing.assert_allclose(archive.radiance[0, :5], [np.nan, np.nan, np.nan, -0.3, 0.4])


def test_a_polar_winter_spectrum_is_kept(tmp_path, ingest):
    path = write_aeri(tmp_path / "a.nc", "2019-07-01T00:00:00", [0], channels=(1380, 1420))
    with netCDF4.Dataset(path, "a") as file:
        file["mean_rad"][0] = planck(file["wnum"][:], 195)
    assert ingest(aeri=path).radiance.notnull().all()


def test_changing_ranges_share_one_grid_and_a_foreign_grid_is_skipped(tmp_path):
    files = [
        write_aeri(tmp_path / f"{day}.nc", f"2019-01-0{day}T00:00:00", [0], channels)
        for day, channels in ((1, (1780, 1820)), (2, (1770, 1800)))
    ]
    foreign = write_aeri(tmp_path / "3.nc", "2019-01-03T00:00:00", [0], (1780.4, 1790))
    gpuret.ingest(tmp_path / "a.zarr", aeri=files)
    assert "do not line up" in gpuret.ingest(tmp_path / "a.zarr", aeri=foreign).skipped[str(foreign)]
    archive = xr.open_zarr(tmp_path / "a.zarr")
    np.testing.assert_allclose(archive.wavenumber, SPACING * np.arange(1770, 1820), atol=1e-4)
    assert archive.radiance.notnull().sum("wavenumber").values.tolist() == [40, 30]


def test_bad_files_are_skipped_and_named_unless_strict(tmp_path, cli):
    folder = tmp_path / "files"
    folder.mkdir()
    good = write_aeri(folder / "good.nc", "2019-01-01T00:00:00", range(200))
    (folder / "empty.nc").touch()
    (folder / "cut.nc").write_bytes(
        write_aeri(tmp_path / "whole.nc", "2019-01-02T00:00:00", range(200)).read_bytes()[:-900]
    )
    (folder / "notes.txt").write_text("hello")
    write_sonde(folder / "sonde.nc", "2019-01-01", 0)
    assert "gpuret: error" in cli("ingest", tmp_path / "a.zarr", "--aeri", folder, "--strict", code=1)
    assert not (tmp_path / "a.zarr").exists()
    report = cli("ingest", tmp_path / "a.zarr", "--aeri", folder)
    for phrase in (
        "200 samples",
        "Skipped 4 files",
        "empty.nc is empty",
        "cut.nc is cut short",
        "notes.txt",
        "sonde.nc has no 'mean_rad'",
    ):
        assert phrase in report
    assert "matches no file" in cli("ingest", tmp_path / "a.zarr", "--aeri", folder / "x*.nc", code=1)
    assert "No usable spectra" in cli("ingest", tmp_path / "b.zarr", "--aeri", folder / "empty.nc", code=1)
    assert "not made by gpuret ingest" in cli("ingest", folder, "--aeri", good, code=1)
    assert good.exists()


def test_a_ceilometers_time_ends_its_average_and_its_flags_count(tmp_path, ingest):
    ceilometer = write_series(
        tmp_path / "c.nc",
        "2019-01-01",
        [60, 120, 180, 240, 300],
        first_cbh=[100.0, 200, 300, 400, -9999],
        detection_status=[1, 2, 4, 1, 0],
        qc_first_cbh=[0, 0, 0, 4, 1],
    )
    archive = ingest(
        aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [55, 65, 150, 210, 270, 900]),
        ceilometer=ceilometer,
    )
    np.testing.assert_array_equal(archive.cloud_base_height, [100, 200, *[np.nan] * 4])
    np.testing.assert_array_equal(archive.cloud_layers, [1, 2, np.nan, 1, 0, np.nan])


@pytest.mark.parametrize(
    "names",
    [
        ("cloud_base_best_estimate", "cloud_layer_base_height", "cloud_layer_top_height"),
        ("CloudBaseBestEstimate", "CloudLayerBottomHeightMplZwang", "CloudLayerTopHeightMplZwang"),
    ],
)
def test_arscl_codes_are_not_heights(tmp_path, ingest, names):
    best_base, layer_bases, layer_tops = names
    variables = {
        best_base: [600.0, -1, 900],
        layer_bases: [[100.0, 4000], [-1, -1], [150, 880]],
        layer_tops: [[850.0, 5000], [-1, -1], [300, 1200]],
    }
    arscl = write_series(tmp_path / "c.nc", "2019-01-01", [0, 60, 120], **variables)
    archive = ingest(aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [0, 60, 120]), arscl=arscl)
    np.testing.assert_array_equal(
        archive[[*CLOUD_HEIGHTS, "cloud_layers"]].to_array(),
        [[600, np.nan, 900], [850, np.nan, 1200], [4000, np.nan, np.nan], [5000, np.nan, np.nan], [2, 0, 1]],
    )


@pytest.mark.parametrize(
    "variables",
    [
        {"first_cbh": [400.0, 500], "second_cbh": [1500.0, -9999], "detection_status": [2, 1]},
        {"cbh": [[400, 1500, 2600], [500, -1, -1]]},
    ],
)
def test_a_ceilometers_second_base_is_kept(tmp_path, ingest, variables):
    archive = ingest(ceilometer=write_series(tmp_path / "c.nc", "2019-01-01", [0, 60], **variables))
    np.testing.assert_array_equal(archive.upper_cloud_base_height, [1500, np.nan])


def test_a_radars_upper_layers_are_kept_and_join_an_older_archive(tmp_path, ingest):
    spectra = write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [0, 60])
    assert "upper_cloud_top_height" not in ingest(aeri=spectra)
    gates = np.arange(100, 8000, 30.0)
    low_cloud = (gates > 500) & (gates < 900)
    two_high_clouds = (gates > 3000) & (gates < 7000) & (abs(gates - 5000) > 500)
    echo = np.where([low_cloud | two_high_clouds, low_cloud], -20.0, np.nan)
    moments = {
        "reflectivity": (("time", "range"), echo),
        "mean_doppler_velocity": (("time", "range"), 0 * echo),
    }
    archive = ingest(radar=write_netcdf(tmp_path / "r.nc", [0, 60], range=("range", gates), **moments))
    np.testing.assert_allclose(
        archive[list(CLOUD_HEIGHTS[1:])].to_array(), [[900, 900], [3000, np.nan], [7000, np.nan]], atol=30
    )


def test_soundings_are_interpolated_within_the_gap_and_start_at_the_ground(tmp_path, ingest):
    sondes = [
        write_sonde(tmp_path / f"s{hour}.nc", f"2019-01-01T{hour:02d}", surface_celsius, ground=3200)
        for hour, surface_celsius in ((0, -40), (12, -20))
    ]
    spectra = write_aeri(
        tmp_path / "a.nc", "2019-01-01T00:00:00", 3600 * np.array([3, 20, 25]), altitude=3205
    )
    archive = ingest(aeri=spectra, sonde=sondes)
    np.testing.assert_allclose(archive.air_temperature.sel(height=1000), [232.15, 247.15, np.nan], atol=0.01)
    assert archive.air_pressure[0, 0].item() == pytest.approx(101300 * np.exp(-3200 / 7600), rel=1e-4)
    assert np.isfinite(ingest(sonde=sondes, profile_gap="1d").air_temperature[2]).all()


def test_a_sonde_that_stops_low_and_descends_is_continued_and_flagged(tmp_path, ingest):
    altitude = 8 + np.array([*range(0, 3001, 50), *range(2950, 0, -50)])
    path = write_sonde(tmp_path / "s.nc", "2019-01-01", -10, altitude)
    with netCDF4.Dataset(path, "a") as file:
        file["tdry"][61:] += 30
    sample = ingest(aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [0]), sonde=path).isel(time=0)
    np.testing.assert_allclose(sample.air_temperature.sel(height=[0, 3000]), [263.15, 245.15], atol=0.01)
    assert sample.sounding_top_height == 3000
    assert ((sample.climatology > 0) == (sample.height > 3000)).all()
    assert abs(sample.air_temperature.sel(height=3250) - 244) < 2
    assert abs(sample.air_temperature.sel(height=20000) - 214) < 3
    assert (sample.air_pressure.diff("height") < 0).all()


def test_a_total_column_scales_the_climatology(tmp_path, ingest):
    (tmp_path / "o3.csv").write_text(
        "#CONTENT\nClass,Category\nWOUDC,TotalOzone\n\n#DAILY\nDate,WLCode,ColumnO3\n2019-01-01,9,250\n2019-01-03,9,350\n"
    )
    sample = ingest(
        aeri=write_aeri(tmp_path / "a.nc", "2019-01-02T12:00:00", [0]),
        sonde=write_sonde(tmp_path / "s.nc", "2019-01-02T12", -5),
        ozone=tmp_path / "o3.csv",
    ).isel(time=0)
    assert sample.ozone_source == 2
    density = (
        sample.o3_mole_fraction * sample.air_pressure / (1.380649e-23 * sample.air_temperature.astype(float))
    )
    assert density.integrate("height").item() / 2.6867e20 == pytest.approx(300, rel=1e-3)
    assert (sample.climatology & 8).all()


def test_an_interval_averages_spectra_and_cloud_bases(tmp_path, ingest):
    seconds = np.arange(30, 900, 60)
    ceilometer = write_series(tmp_path / "c.nc", "2019-01-01", seconds + 30, first_cbh=1.0 * seconds)
    archive = ingest(
        aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", seconds),
        ceilometer=ceilometer,
        interval="5min",
    )
    assert times_of(archive)[0] == "2019-01-01T00:02:30"
    assert (archive.spectra_count == 5).all()
    np.testing.assert_allclose(archive.cloud_base_height, [150, 450, 750])
    np.testing.assert_allclose(archive.radiance[:, 0], 30.85822 + np.array([150, 450, 750]) / 3600, rtol=1e-6)
    with pytest.raises(gpuret.OutputError, match="another --interval"):
        ingest(ceilometer=ceilometer, interval="10min")


@pytest.mark.parametrize("interval", [None, "45s"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (3, 1, 0, 2)])
@pytest.mark.slow
def test_any_order_of_ingests_gives_the_archive_of_one(tmp_path, ingest, interval, order):
    """The files overlap, differ in range, and fill several chunks."""
    batches = [
        {
            "aeri": write_aeri(
                tmp_path / f"a{day}.nc",
                f"2019-01-0{day}T00:00:00",
                np.arange(0, 87000, 25 + day),
                (1780 - day, 1790),
            ),
            "sonde": write_sonde(tmp_path / f"s{day}.nc", f"2019-01-0{4 - day}T11", -day),
        }
        for day in (1, 2, 3)
    ]
    ceilometer = write_series(
        tmp_path / "c.nc", "2019-01-02", np.arange(0, 9000, 16), first_cbh=np.arange(563.0)
    )
    batches.append({"ceilometer": ceilometer})
    together = {
        name: [batch[name] for batch in batches if name in batch] for name in ("aeri", "sonde", "ceilometer")
    }
    expected = ingest("once.zarr", interval=interval, **together)
    for number in order:
        archive = ingest(interval=interval, **batches[number])
        if interval is None:  # without averaging, the archive needs no file twice
            for path in batches[number].values():
                path.unlink()
    assert archive.sizes["time"] > ARCHIVE_CHUNKS["time"]
    xr.testing.assert_identical(archive, expected)


def test_later_files_leave_earlier_chunks_untouched_and_a_grown_file_replaces_itself(tmp_path, ingest):
    ingest(aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", range(5000)))
    before = (tmp_path / "archive.zarr/radiance/c.0.0").stat().st_mtime_ns
    ingest(aeri=write_aeri(tmp_path / "b.nc", "2019-01-02T00:00:00", range(10)))
    assert ingest(aeri=write_aeri(tmp_path / "b.nc", "2019-01-02T00:00:00", range(20))).sizes["time"] == 5020
    assert (tmp_path / "archive.zarr/radiance/c.0.0").stat().st_mtime_ns == before
    assert {path.name for path in tmp_path.iterdir()} == {"a.nc", "b.nc", "archive.zarr"}


def test_single_views_are_grouped_into_scans(tmp_path, ingest):
    angles = [0, 15.2, 44.9, 75, 180, 0, 14.8, 75.1, 180, 0, 15, 45, 75]
    archive = ingest(
        aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", 20 * np.arange(13), sceneMirrorAngle=angles)
    )
    assert archive.radiance.dims == ("time", "view", "wavenumber")
    assert times_of(archive)[0] == "2019-01-01T00:00:30"
    np.testing.assert_allclose(
        archive.zenith_angle, [[0, 15.2, 44.9, 75], [0, 14.8, np.nan, 75.1], [0, 15, 45, 75]], atol=1e-4
    )
    assert archive.radiance[1, 2].isnull().all()
    assert (archive.radiance[0].diff("view") > 0).all()
    assert ingest("zenith.zarr", aeri=tmp_path / "a.nc", views="zenith").radiance.shape == (3, 40)


def test_other_netcdf_through_a_map(tmp_path, ingest):
    xr.Dataset(
        {
            "L": (("nu", "t"), [[0.03, 0.04], [0.05, 0.06]]),
            "cb": ("t", [0.5, 0.7], {"units": "km"}),
            "T": ("z", [-10.0, -22], {"units": "degC"}),
        },
        {"t": ("t", [1.0, 1.5]), "nu": [901.0, 900.0], "z": [0.0, 2000]},
    ).to_netcdf(tmp_path / "custom.nc")
    names = {
        "time": "t",
        "wavenumber": "nu",
        "radiance": "L",
        "cloud_base_height": "cb",
        "height": "z",
        "air_temperature": "T",
    }
    text = "[variables]\n" + "".join(f'{ours} = "{theirs}"\n' for ours, theirs in names.items())
    (tmp_path / "map.toml").write_text(
        text + '[units]\ntime = "hours since 2020-02-01"\nradiance = "W m-2 sr-1 cm"\n'
    )
    archive = ingest(netcdf=tmp_path / "custom.nc", map=tmp_path / "map.toml")
    assert times_of(archive) == ["2020-02-01T01:00:00", "2020-02-01T01:30:00"]
    np.testing.assert_allclose(archive.radiance, [[50, 30], [60, 40]])
    np.testing.assert_allclose(
        [*archive.cloud_base_height, archive.air_temperature.sel(height=1000)[1]], [500, 700, 257.15]
    )
    (tmp_path / "map.toml").write_text('radiances = "L"')
    with pytest.raises(gpuret.InputError, match="Did you mean 'radiance'"):
        ingest(netcdf=tmp_path / "custom.nc", map=tmp_path / "map.toml")


def test_a_file_that_is_needed_again_but_gone_leaves_the_archive_as_it_was(tmp_path, ingest):
    before = ingest(aeri=write_aeri(tmp_path / "a.nc", "2019-01-01T00:00:00", [0, 60]), interval="5min")
    shutil.move(tmp_path / "a.nc", tmp_path / "moved.nc")
    later = write_aeri(tmp_path / "b.nc", "2019-01-01T00:02:00", [0])
    with pytest.raises(gpuret.InputError, match=r"a\.nc has moved"):
        ingest(aeri=later)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "archive.zarr").load(), before)
    assert ingest(aeri=[later, tmp_path / "moved.nc"]).spectra_count == 3
