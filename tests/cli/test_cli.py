"""Settings from files and products, and what the commands say of a mistake."""

import json
import tomllib

import pytest
import xarray as xr

from gpuret.methods import METHOD_MODULES, get_method


@pytest.mark.parametrize("method_name", METHOD_MODULES)
def test_methods_describes_itself_and_writes_its_defaults(method_name, cli, tmp_path):
    method = get_method(method_name)
    description = cli("methods", method_name)
    for name in (*method.settings.model_fields, *method.shown, method.inputs[0]):
        assert name in description

    config = tmp_path / "settings.toml"
    cli("methods", method_name, "--write", config)
    written = tomllib.loads(config.read_text())
    assert written.pop("assume") == {}
    assert written.pop("method") == method_name
    assert method.settings.parse(written) == method.settings()


def test_a_products_settings_can_be_run_again(cli, tmp_path):
    archive = tmp_path / "in.zarr"
    cli("simulate", "microwave-lwp", archive, "--samples", 10)
    # As an editor on Windows saves it, with a byte order mark and carriage returns.
    config = tmp_path / "settings.toml"
    config.write_text("\ufeffdetection_limit = 20\r\n[assume]\r\nsensor_height = 4000\r\n")
    first_store = tmp_path / "a.zarr"
    second_store = tmp_path / "b.zarr"

    cli("run", "microwave-lwp", archive, first_store, "--config", config, "--set", "preset=paper")
    cli("run", "microwave-lwp", archive, second_store, "--config", first_store)

    second = xr.open_zarr(second_store)
    assert xr.open_zarr(first_store).identical(second)
    assert json.loads(second.settings)["detection_limit"] == 20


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
    assert message in printed
    assert printed.count("\n") == 1
    assert not list(tmp_path.iterdir())
