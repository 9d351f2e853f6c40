"""Options that several commands share, and the reading of their values."""

import argparse
import json
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

from ..errors import SettingsError
from ..methods import METHOD_MODULES

if TYPE_CHECKING:
    from ..storage.zarr_writing import Attributes

# What `add_subparsers` returns, to which each command adds its parser.
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Handler = Callable[[argparse.Namespace], int | None]  # runs a command, and may return its exit code


def add_command(commands: Commands, name: str, handler: Handler) -> argparse.ArgumentParser:
    """Add a command, and return its parser. The handler's docstring is the command's help."""
    text = handler.__doc__ or ""
    parser = commands.add_parser(name, help=text.splitlines()[0], description=text, allow_abbrev=False)
    parser.set_defaults(handler=handler)
    return parser


def add_method(parser: argparse.ArgumentParser) -> None:
    """Add the name of a method, and the options that give its settings."""
    parser.add_argument("method", metavar="METHOD", help=", ".join(METHOD_MODULES))
    add_settings(parser)


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE.toml", help="settings from a TOML file, or from a product")
    add_pairs(parser, "--set", "KEY=VALUE", "a setting; 'gpuret methods METHOD' lists them")


def add_pairs(parser: argparse.ArgumentParser, flag: str, metavar: str, meaning: str) -> None:
    """Add an option that takes NAME=VALUE and may be repeated. `parse_pairs` reads it."""
    parser.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning)


def add_assume(parser: argparse.ArgumentParser) -> None:
    add_pairs(parser, "--assume", "VARIABLE=VALUE", "a constant for an input, wherever it is absent")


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


def parse_pairs(pairs: Sequence[str], flag: str) -> dict[str, object]:
    """Return the values of an option's NAME=VALUE pairs, by name. `flag` names the option in a message."""
    values = {}
    for pair in pairs:
        name, equals_sign, text = (part.strip() for part in pair.partition("="))
        if not name or not equals_sign:
            raise SettingsError(f"Cannot read {flag} '{pair}'. Write {flag} NAME=VALUE.")
        values[name] = _parse_value(text)
    return values


def _parse_value(text: str) -> object:
    """Read a value as TOML; or else as numbers with commas between them; or else leave it as text."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def read_assumptions(arguments: argparse.Namespace) -> dict[str, float]:
    """Return the constants of --assume. That they are numbers is checked when the input is opened."""
    return cast(dict[str, float], parse_pairs(arguments.assume, "--assume"))


class Config(NamedTuple):
    """What --config gives. None of it has been validated."""

    settings: dict[str, object]
    assume: dict[str, float]  # constants for absent inputs
    errors: dict[str, object]  # the sources of a Monte Carlo study


def _config_of_product(place: str) -> dict[str, object]:
    """Return the method, assumptions and settings that made a product, as a TOML file would hold them."""
    from ..storage.locations import Location
    from ..storage.zarr_writing import read_root_attrs

    location = Location.of(place)
    attrs = read_root_attrs(location)
    if "settings" not in attrs:
        raise SettingsError(f"{location} is not a gpuret product. Give --config a TOML file or a product.")
    return {
        "method": attrs["method"],
        "assume": json.loads(attrs["assumptions"]),
        **json.loads(attrs["settings"]),
    }


def read_config(arguments: argparse.Namespace) -> Config:
    """Read the TOML file or the product that --config names.

    A setting may stand at the top of the file, in the table [settings], or in a table of the method's name.
    The later of these places wins. The tables of other methods are passed over.
    """
    from ..archive.text import read_toml

    if not arguments.config:
        return Config(settings={}, assume={}, errors={})
    is_product = "://" in arguments.config or Path(arguments.config).is_dir()
    entries = _config_of_product(arguments.config) if is_product else read_toml(arguments.config)
    intended_method = entries.pop("method", arguments.method)
    if intended_method != arguments.method:
        raise SettingsError(
            f"{arguments.config} holds settings for {intended_method}. Give that method, or another file."
        )

    tables = {}
    settings_at_top = {}
    for name, value in entries.items():
        if name in ("assume", "errors", "settings", *METHOD_MODULES) and isinstance(value, dict):
            tables[name] = value
        else:
            settings_at_top[name] = value
    return Config(
        settings=settings_at_top | tables.get("settings", {}) | tables.get(arguments.method, {}),
        assume=tables.get("assume", {}),
        errors=tables.get("errors", {}),
    )


def read_settings(arguments: argparse.Namespace) -> "Attributes":
    """Return the settings of --config and --set as keywords. Those of --set win."""
    from ..methods import get_method

    settings = read_config(arguments).settings | parse_pairs(arguments.set, "--set")
    # They are validated here, so that a wrong name cannot pass for another keyword of the function called.
    get_method(arguments.method).settings.parse(settings)
    return settings
