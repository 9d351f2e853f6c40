"""A scene mirror's angle is not a zenith angle."""

import numpy as np
import pytest

import gpuret
from gpuret.numerics.planck import brightness_temperature
from tests.support.instrument_files import write_sky


def window_temperatures(archive):
    """Return the brightness temperatures of the last channel in K, which tell the simulated views apart."""
    temperature = brightness_temperature(archive.wavenumber[-1].item(), archive.radiance[..., -1].values)
    return temperature.round(1).tolist()


@pytest.mark.parametrize("views", ["auto", "scans"])
@pytest.mark.parametrize("angle", [-9999, -999, -99, np.nan, 180, 360])
def test_a_staring_instrument_looks_up(tmp_path, ingest, angle, views):
    archive = ingest(aeri=write_sky(tmp_path / "a.nc", [200] * 3, sceneMirrorAngle=[angle] * 3), views=views)
    assert window_temperatures(archive) == [200] * 3
    assert bool(ingest.report.notes) == (angle != 360)


@pytest.mark.parametrize("up", [0, 180])
def test_of_two_opposite_views_the_colder_is_the_sky(tmp_path, ingest, up):
    angles = [180 - up, 180 - up, up]
    path = write_sky(tmp_path / "a.nc", [260, 260, 200], sceneMirrorAngle=angles)
    assert window_temperatures(ingest(aeri=path)) == [200]


def test_scans_about_180(tmp_path, ingest):
    path = write_sky(tmp_path / "a.nc", [200, 205, 220] * 2, sceneMirrorAngle=[180, 225, 255] * 2)
    archive = ingest(aeri=path)
    assert archive.view.values.tolist() == [0, 45, 75]
    assert window_temperatures(archive) == [[200, 205, 220]] * 2


@pytest.mark.parametrize("views", ["auto", "scans"])
@pytest.mark.parametrize(("sky", "hot"), [(200, 333), (288, 333), (190, 300)])
def test_blackbodies_are_not_sky(tmp_path, ingest, views, sky, hot):
    path = write_sky(tmp_path / "a.nc", [hot, 270, sky, sky] * 2, sceneMirrorAngle=[60, 300, 0, 0] * 2)
    assert window_temperatures(ingest(aeri=path, views=views)) == [sky] * 4
    assert "blackbodies" in ingest.report.notes[0]


def test_a_sky_at_sixty_degrees_is_kept(tmp_path, ingest):
    path = write_sky(tmp_path / "a.nc", [222, 222, 200] * 2, sceneMirrorAngle=[60, 300, 0] * 2)
    assert window_temperatures(ingest(aeri=path)) == [[222, 200, 222]] * 2


def test_a_missing_angle_among_slant_views_is_unknown(tmp_path, ingest):
    path = write_sky(tmp_path / "a.nc", [200, 230, 240], sceneMirrorAngle=[0, -9999, 75])
    assert window_temperatures(ingest(aeri=path, views="zenith")) == [200]


def test_another_zenith_is_an_option_and_files_given_again_follow_it(tmp_path, ingest):
    path = write_sky(tmp_path / "a.nc", [200, 270], sceneMirrorAngle=[90, 270])
    with pytest.raises(gpuret.InputError, match="--mirror-zenith"):
        ingest(aeri=path)
    assert window_temperatures(ingest(aeri=path, mirror_zenith=270)) == [270]
    assert window_temperatures(ingest(aeri=path, mirror_zenith=90)) == [200]
