"""The `methods` command."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args, get_origin

from ..errors import OutputError, SettingsError
from ..methods import METHOD_MODULES, get_method
from . import options

if TYPE_CHECKING:
    from ..methods.base import Method


def _settings(method: "Method") -> list[tuple[str, str, str]]:
    """Each setting's name, default as TOML, and meaning."""
    defaults, rows = method.settings.parse({}).model_dump(mode="json"), []
    for name, field in method.settings.model_fields.items():
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            meaning += f" [{', '.join(map(str, get_args(field.annotation)))}]"
        if name in method.settings.PAPER:
            meaning += f" (paper: {json.dumps(method.settings.PAPER[name])})"
        rows.append((name, "" if defaults[name] is None else json.dumps(defaults[name]), meaning))
    return rows


def _describe(method: "Method") -> str:
    from ..archive.layout import VARIABLES

    sections = {
        "Inputs": [(name, VARIABLES[name].units, VARIABLES[name].long_name) for name in method.inputs],
        "Outputs": [
            (own.name, "", own.attrs["flag_meanings"].replace(" ", ", "))
            if own.flags
            else (own.name, own.units, own.long_name)
            for own in method.products
        ],
        "Settings": _settings(method),
        "Error sources (one sigma)": [
            (name, f"{own.sigma}", f"{'relative, ' * own.relative}of {own.variable}")
            for name, own in method.errors(method.settings.parse({})).items()
        ],
        "Truths for simulate --grid": [(name, "", str(allowed)) for name, allowed in method.truths.items()],
    }
    lines = [f"{method.name}: {method.summary}", method.reference]
    for title, rows in sections.items():
        lines += ["", title, *(f"  {name:<34} {middle:<15} {meaning}" for name, middle, meaning in rows)]
    return "\n".join(lines)


def _template(method: "Method") -> str:
    lines = [
        f"# {method.summary}.",
        "# Remove the # before a setting to change it.",
        f'method = "{method.name}"',
    ]
    for name, default, meaning in _settings(method):
        lines += ["", f"## {meaning}", f"# {name} = {default}" if default else f"## {name} is not set"]
    return "\n".join([*lines, "", "## Constants for absent inputs, as with --assume.", "[assume]", ""])


def methods(arguments: argparse.Namespace) -> None:
    """List the methods, or show one's inputs, outputs and settings."""
    if arguments.name is None:
        if arguments.write:
            raise SettingsError("Name the method whose settings to write.")
        for name in METHOD_MODULES:
            print(f"{name:<15}{get_method(name).summary}")
    elif arguments.write:
        text = _template(get_method(arguments.name))
        try:
            with arguments.write.open("x") as file:
                file.write(text)
        except OSError as error:
            raise OutputError(
                f"Cannot write {arguments.write}: {error.strerror}. Choose another name."
            ) from None
        print(f"Wrote {arguments.write}. Use it with --config.")
    else:
        print(_describe(get_method(arguments.name)))


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "methods", methods)
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument(
        "--write", type=Path, metavar="FILE.toml", help="write its settings as a commented file"
    )
