"""The instruments against each other: each check fires in its period, and on nothing else."""

import numpy as np
import pytest

from tests.support.instrument_files import write_series, write_sky, write_sonde

SAMPLES = np.arange(40)  # 30 s apart
FAULT = (SAMPLES >= 10) & (SAMPLES < 20)  # the samples in which a test plants its fault
PERIOD = [("2019-01-01T00:05:00", "2019-01-01T00:09:30", 10)]  # those samples, as the report gives them


@pytest.fixture
def checked(tmp_path, ingest):
    """Give a function that ingests a simulated sky, and returns the checks that it fails.

    `window` and `air` are brightness temperatures in K, and a `base` of -1 is a clear sky. By default the sky
    has a thin cloud at 500 to 900 m, over air of 250 K.
    """

    def run(window=220.0, air=250.0, base=500.0, top=900.0, ground=8.0, **options):
        base = np.full(len(SAMPLES), base, float)
        top = np.full(len(SAMPLES), top, float)
        layers = {
            "cloud_layer_base_height": base[:, None],
            "cloud_layer_top_height": np.where(base < 0, -1, 900)[:, None],
        }
        times = np.datetime64("2019-01-01T00:00:00") + 30 * SAMPLES
        rows = [f"{time},{height}\n" for time, height in zip(times, top, strict=True)]
        (tmp_path / "top.csv").write_text("time,cth (m AGL)\n" + "".join(rows))
        ingest(
            aeri=write_sky(tmp_path / "a.nc", np.full(len(SAMPLES), window, float), air),
            sonde=write_sonde(tmp_path / "s.nc", "2019-01-01", -23, ground=ground),
            arscl=write_series(
                tmp_path / "c.nc", "2019-01-01", 30 * SAMPLES, cloud_base_best_estimate=base, **layers
            ),
            table=tmp_path / "top.csv",
            **options,
        )
        return ingest.report.failed_checks

    return run


@pytest.mark.parametrize(
    "sky",
    [
        {},
        {"window": 160.0, "base": -1.0},
        {"window": 247.0},
        {"window": 250.0, "base": 30.0},
        {"window": 247.0, "base": np.where(SAMPLES % 10 == 0, -1, 500)},
    ],
    ids=["thin", "clear", "opaque", "fog", "broken"],
)
def test_ordinary_skies_pass(checked, ingest, sky):
    assert not checked(**sky)
    assert "Warning" not in str(ingest.report)


@pytest.mark.parametrize(
    ("check", "sky"),
    [
        ("air_temperature", {"air": np.where(FAULT, 265, 250)}),
        ("air_temperature", {"air": np.where(FAULT, 235, 250)}),
        ("cloud_top", {"top": np.where(FAULT, 0.9, 900)}),
        ("closed_hatch", {"window": np.where(FAULT, 250.1, 220)}),
        ("closed_hatch", {"window": np.where(FAULT, 290, 220)}),
        ("missed_cloud", {"window": np.where(FAULT, 247, 160), "base": -1.0}),
    ],
)
def test_a_fault_is_reported_with_its_period(checked, ingest, check, sky):
    assert checked(**sky) == {check: PERIOD}
    assert "Warning: In 10 samples (2019-01-01T00:05:00 to 2019-01-01T00:09:30), the " in str(ingest.report)


def test_a_mountains_pressure_at_a_site_said_to_be_low(checked, ingest):
    assert list(checked(ground=3200.0)) == ["surface_pressure"]
    assert "but it is 3200 m in s.nc" in ingest.report.warnings[0]
    assert not checked(ground=3200.0, altitude=3200)


def test_periods_are_joined_across_chunks_and_kept_as_the_archive_grows(tmp_path, ingest):
    window = np.full(5000, 200)
    window[4090:4100] = 250  # as warm as the air, on both sides of the first chunk's end
    ingest(aeri=write_sky(tmp_path / "a.nc", window, step=10))
    ingest(aeri=write_sky(tmp_path / "b.nc", [200, 250], start="2019-01-03"))
    assert ingest.report.failed_checks["closed_hatch"] == [
        ("2019-01-01T11:21:40", "2019-01-01T11:23:10", 10),
        ("2019-01-03T00:00:30", "2019-01-03T00:00:30", 1),
    ]
