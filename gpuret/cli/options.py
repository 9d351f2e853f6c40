"""Options that several commands share."""

import argparse
import json
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import SettingsError
from ..methods import METHOD_MODULES

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Handler = Callable[[argparse.Namespace], int | None]


def add_command(commands: Commands, name: str, handler: Handler) -> argparse.ArgumentParser:
    """The handler's docstring is the command's help."""
    text = handler.__doc__ or ""
    parser = commands.add_parser(name, help=text.splitlines()[0], description=text, allow_abbrev=False)
    parser.set_defaults(handler=handler)
    return parser


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", metavar="METHOD", help=", ".join(METHOD_MODULES))
    add_settings(parser)


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE.toml", help="settings from a TOML file, or from a product")
    add_pairs(parser, "--set", "KEY=VALUE", "a setting; 'gpuret methods METHOD' lists them")


def add_pairs(parser: argparse.ArgumentParser, flag: str, metavar: str, meaning: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning)


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend", default="auto", metavar="B", help="auto, cuda, cpu, numpy, or checked to debug a kernel"
    )


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=int, metavar="N", help="start N worker processes, one per GPU on cuda"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a dask scheduler: an address or a .json file"
    )


def parse_pairs(pairs: Sequence[str], flag: str) -> dict[str, Any]:
    parsed = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise SettingsError(f"Cannot read {flag} '{pair}'. Write {flag} NAME=VALUE.")
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key] = _bare_value(text)
    return parsed


def _bare_value(text: str) -> Any:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def read_config(arguments: argparse.Namespace) -> dict[str, Any]:
    """The --config file's tables: `settings`, and any of `assume` and `errors`."""
    from ..archive.text import read_toml
    from ..storage.locations import Location
    from ..storage.zarr_writing import read_root_attrs

    if not arguments.config:
        return {"settings": {}}
    if "://" in arguments.config or Path(arguments.config).is_dir():
        stored = read_root_attrs(location := Location.of(arguments.config))
        if "settings" not in stored:
            raise SettingsError(
                f"{location} is not a gpuret product. Give --config a TOML file or a product."
            )
        file = {"method": stored["method"], "assume": json.loads(stored["assumptions"])} | json.loads(
            stored["settings"]
        )
    else:
        file = read_toml(arguments.config)
    if (meant := file.pop("method", arguments.method)) != arguments.method:
        raise SettingsError(
            f"{arguments.config} holds settings for {meant}. Give that method, or another file."
        )
    tables = {
        name: file.pop(name)
        for name in ("assume", "errors", "settings", *METHOD_MODULES)
        if isinstance(file.get(name), dict)
    }
    return tables | {"settings": file | tables.get("settings", {}) | tables.get(arguments.method, {})}


def read_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The validated --config and --set, as keywords."""
    from ..methods import get_method

    given = read_config(arguments)["settings"] | parse_pairs(arguments.set, "--set")
    get_method(arguments.method).settings.parse(given)
    return given
