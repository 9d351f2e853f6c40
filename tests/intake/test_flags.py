"""Quality flags, read by their own descriptions. No data is never a clear sky."""

import numpy as np
import pytest

from tests.support.instrument_files import write_netcdf, write_series, write_sky

NAN = np.nan
CODES = {"flag_values": [0, 1, 2, 3]}


@pytest.mark.parametrize(
    ("attrs", "usable_flags"),
    [
        ({}, [0]),
        ({"description": "0 good, 1 indeterminate, 2 bad, 3 missing"}, [0, 1]),
        ({"flag_method": "bit", "description": "0 = Good: no tests failed; 1 = Suspect; 2 = Bad"}, [0, 1]),
        ({"comment": "0: no data, 1: good, 2: not good, 3: good but noisy"}, [1, 3]),
        (CODES | {"flag_meanings": "missing bad questionable good"}, [2, 3]),
        (CODES | {"flag_meanings": "a b c d", "flag_assessments": "Good Bad Indeterminate Bad"}, [0, 2]),
        (
            {
                "flag_1_description": "Test failed",
                "flag_1_assessment": "Indeterminate",
                "flag_2_assessment": "Bad",
            },
            [0, 1],
        ),
        ({"bit_1_assessment": "Bad", "bit_2_assessment": "Indeterminate"}, [0, 2]),
        ({"flag_masks": [1, 2], "flag_meanings": "x y", "flag_assessments": "Indeterminate Bad"}, [0, 1]),
        ({"description": "Bit 1 set if good luck fails, bit 2 if ok is doubted"}, [0]),
    ],
)
def test_codes_and_bits(tmp_path, ingest, attrs, usable_flags):
    path = write_netcdf(
        tmp_path / "m.nc", range(4), lwp=("time", 10.0 + np.arange(4)), qc_lwp=("time", range(4), attrs)
    )
    assert np.flatnonzero(ingest(mwr=path).reference_liquid_water_path.notnull()).tolist() == usable_flags
    assert ingest.report.coverage == {"mwr": len(usable_flags) / 4}


def test_a_flag_that_rejects_everything_is_named(tmp_path, ingest):
    ingest(mwr=write_series(tmp_path / "m.nc", "2019-01-01", [0, 1], lwp=[5.0, 6], qc_lwp=[1, 4]))
    assert "'qc_lwp' rejects every value of 'lwp'" in str(ingest.report)
    assert "No sample has a usable value from --mwr" in ingest.report.warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "attrs"),
    [
        ("wet_window", [0, 1, 0], {}),
        ("rain_flag", [0, 1, 0], {}),
        ("lwp_quality_flag", [0, 32, 0], {}),
        ("qc_tbsky31", [0, 4, 0], {}),
        (
            "quality_flag",
            [2, 3, 6],
            {"definition": "\nBit 0: Rain information (0=no rain, 1=raining)\nBit 1/2: level"},
        ),
        ("elevation_angle", [90, 30, 89.9], {"units": "degree"}),
    ],
)
def test_a_wet_or_tilted_radiometer(tmp_path, ingest, name, values, attrs):
    path = write_netcdf(
        tmp_path / "m.nc", range(3), lwp=("time", [10.0, 900, 30]), **{name: ("time", values, attrs)}
    )
    np.testing.assert_allclose(ingest(mwr=path).reference_liquid_water_path, [10, NAN, 30])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("hatchOpen", [1, 0, -3]),
        ("hatchIndicator", [1, 0, -3]),
        ("hatch_open_indicator", [1, 0, -3]),
        ("HatchStatus", [1, 0, -3]),
        ("hatch_closed_indicator", [0, 1, 1]),
        ("hatchClosed", [0, 1, 1]),
    ],
)
def test_every_spelling_of_the_hatch(tmp_path, ingest, name, values):
    path = write_sky(tmp_path / "a.nc", [200, 250, 250], hatchTemperature=[280] * 3, **{name: values})
    assert ingest(aeri=path).sizes["time"] == 1
    (tmp_path / "map.toml").write_text('radiance = "mean_rad"\nwavenumber = "wnum"')
    assert ingest("mapped.zarr", netcdf=path, map=tmp_path / "map.toml").sizes["time"] == 1


def test_a_hatch_that_describes_its_codes(tmp_path, ingest):
    hatch = "time", [1, 0, 1], {"flag_values": [0, 1], "flag_meanings": "open closed"}
    spectra = ("time", "wnum"), [[10.0], [20], [30]]
    path = write_netcdf(tmp_path / "a.nc", range(3), mean_rad=spectra, wnum=[900.0], hatch=hatch)
    assert ingest(aeri=path).radiance == 20


@pytest.mark.parametrize("lidar", ["MplZwang", "MplCloth", "MplCamp"])
def test_the_older_arscl_grades_its_tops(tmp_path, ingest, lidar):
    empty = [[0.0, 0]] * 3
    variables = {
        "CloudBaseBestEstimate": [-3.0, -2, -1, 700],
        f"CloudLayerBottomHeight{lidar}": [*empty, [650, 3000]],
        f"CloudLayerTopHeight{lidar}": [*empty, [1000, 4000]],
        f"qc_CloudLayerTopHeight{lidar}": [*empty, [1, 2]],
    }
    archive = ingest(arscl=write_series(tmp_path / "c.nc", "2019-01-01", range(4), **variables))
    np.testing.assert_array_equal(archive.cloud_top_height, [NAN, NAN, NAN, 1000])
    np.testing.assert_array_equal(archive.cloud_layers, [NAN, NAN, 0, 2])
    assert ingest.report.coverage == {"arscl": 0.5}


@pytest.mark.parametrize(
    ("option", "variables", "layers"),
    [
        ("arscl", {"CloudBaseCeilometerStd": [-1.0, -3, 400]}, [0, NAN, 1]),
        ("ceilometer", {"first_cbh": [-9999.0, -9999, 400]}, [NAN, NAN, 1]),
        (
            "ceilometer",
            {"first_cbh": [NAN, NAN, 400], "detection_status": [0, 0, 1], "status_flag": [1, 2, 0]},
            [0, NAN, 1],
        ),
        ("ceilometer", {"cbh": [[-1, -1], [-1, -1], [400, 900]], "sci": [0, 2, 0]}, [0, NAN, 2]),
        (
            "ceilometer",
            {
                "cloud_base_heights": [[-99, -99], [-99, -99], [400, -99]],
                "beta_att": [[1e-7, 0], [NAN, NAN], [1e-4, 0]],
            },
            [0, NAN, 1],
        ),
    ],
)
def test_only_an_instrument_that_looked_can_say_clear(tmp_path, ingest, option, variables, layers):
    archive = ingest(**{option: write_series(tmp_path / "c.nc", "2019-01-01", [0, 30, 60], **variables)})
    np.testing.assert_array_equal(archive.cloud_base_height, [NAN, NAN, 400])
    np.testing.assert_array_equal(archive.cloud_layers, layers)


def test_a_radar_that_is_off_sees_no_clear_sky(tmp_path, ingest):
    noise = ("time", "range"), np.array([[-22.0] * 9, [-9999] * 9])
    names = ("reflectivity", "mean_doppler_velocity", "signal_to_noise_ratio_copol")
    radar = write_netcdf(
        tmp_path / "r.nc", [0, 600], range=100 + 30.0 * np.arange(9), **dict.fromkeys(names, noise)
    )
    archive = ingest(aeri=write_sky(tmp_path / "a.nc", [200, 200], step=600), radar=radar)
    np.testing.assert_array_equal(archive.cloud_layers, [0, NAN])
    assert ingest.report.coverage["radar"] == 0.5
