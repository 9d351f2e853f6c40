import json
import tomllib

import pytest
import xarray as xr

from gpuret.methods import METHOD_MODULES, get_method


@pytest.mark.parametrize("method", METHOD_MODULES)
def test_methods_describes_itself_and_writes_its_defaults(method, cli, tmp_path):
    shown, settings = cli("methods", method), get_method(method).settings
    assert all(
        name in shown
        for name in (*settings.model_fields, *get_method(method).shown, get_method(method).inputs[0])
    )
    cli("methods", method, "--write", tmp_path / "own.toml")
    written = tomllib.loads((tmp_path / "own.toml").read_text())
    assert written.pop("assume") == {}
    assert written.pop("method") == method and settings.parse(written) == settings()


def test_a_products_settings_can_be_run_again(cli, tmp_path):
    cli("simulate", "microwave-lwp", source := tmp_path / "in.zarr", "--samples", 10)
    (tmp_path / "own.toml").write_text("\ufeffdetection_limit = 20\r\n[assume]\r\nsensor_height = 4000\r\n")
    cli(
        "run",
        "microwave-lwp",
        source,
        tmp_path / "a.zarr",
        "--config",
        tmp_path / "own.toml",
        "--set",
        "preset=paper",
    )
    cli("run", "microwave-lwp", source, tmp_path / "b.zarr", "--config", tmp_path / "a.zarr")
    first, second = (xr.open_zarr(tmp_path / name) for name in ("a.zarr", "b.zarr"))
    assert first.identical(second) and json.loads(second.settings)["detection_limit"] == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run thin-clod in.zarr out.zarr", "Did you mean 'thin-cloud'"),
        ("run thin-cloud in.zarr out.zarr", "in.zarr does not exist"),
        ("run thin-cloud in.zarr out.zarr --set ozon=off", "Did you mean 'ozone'"),
        ("run thin-cloud in.zarr out.zarr --set streams=5", "streams=5"),
        ("run thin-cloud in.zarr out.zarr --set streams", "NAME=VALUE"),
        ("run thin-cloud in.zarr out.zarr --config none.toml", "none.toml"),
        ("simulate solar-phase out.zarr --grid ice_diameter=900", "from 10 to 200"),
        ("tables export nothing out.nc", "no table 'nothing'"),
        ("status nowhere.zarr", "nowhere.zarr"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(arguments, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = cli(*arguments.split(), code=1)
    assert message in printed and printed.count("\n") == 1 and not list(tmp_path.iterdir())
