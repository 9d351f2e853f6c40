"""The `methods` command."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args, get_origin

from ..errors import OutputError, SettingsError
from ..methods import METHOD_MODULES, get_method
from . import options

if TYPE_CHECKING:
    from ..methods.base import Method


class _Row(NamedTuple):
    """One line in the description of a method."""

    name: str
    detail: str  # a variable's units, a setting's default or an error's size; it may be empty
    meaning: str


def _input_rows(method: "Method") -> list[_Row]:
    from ..archive.layout import VARIABLES

    return [
        _Row(name=name, detail=VARIABLES[name].units, meaning=VARIABLES[name].long_name)
        for name in method.inputs
    ]


def _output_rows(method: "Method") -> list[_Row]:
    """Describe each product by its units and long name, or else by the meanings of its flags."""
    rows = []
    for product in method.products:
        if product.flags:
            flag_meanings = str(product.attrs["flag_meanings"]).replace(" ", ", ")
            rows.append(_Row(name=product.name, detail="", meaning=flag_meanings))
        else:
            rows.append(_Row(name=product.name, detail=product.units, meaning=product.long_name))
    return rows


def _setting_rows(method: "Method") -> list[_Row]:
    """Describe each setting, with its default as TOML. For such values, JSON is also TOML."""
    defaults = method.settings.parse({}).model_dump(mode="json")
    rows = []
    for name, field in method.settings.model_fields.items():
        meaning = field.description or ""
        if get_origin(field.annotation) is Literal:
            choices = ", ".join(str(choice) for choice in get_args(field.annotation))
            meaning += f" [{choices}]"
        if name in method.settings.PAPER:
            meaning += f" (paper: {json.dumps(method.settings.PAPER[name])})"
        default = "" if defaults[name] is None else json.dumps(defaults[name])
        rows.append(_Row(name=name, detail=default, meaning=meaning))
    return rows


def _error_rows(method: "Method") -> list[_Row]:
    """Describe the sources of error that a Monte Carlo study draws, with the default settings."""
    rows = []
    for name, error in method.errors(method.settings.parse({})).items():
        meaning = f"relative, of {error.variable}" if error.relative else f"of {error.variable}"
        rows.append(_Row(name=name, detail=str(error.sigma), meaning=meaning))
    return rows


def _truth_rows(method: "Method") -> list[_Row]:
    return [_Row(name=name, detail="", meaning=str(allowed)) for name, allowed in method.truths.items()]


def _describe(method: "Method") -> str:
    """Return what `gpuret methods NAME` prints."""
    sections = {
        "Inputs": _input_rows(method),
        "Outputs": _output_rows(method),
        "Settings": _setting_rows(method),
        "Error sources (one sigma)": _error_rows(method),
        "Truths for simulate --grid": _truth_rows(method),
    }
    lines = [f"{method.name}: {method.summary}", method.reference]
    for title, rows in sections.items():
        lines += ["", title]
        lines += [f"  {row.name:<34} {row.detail:<15} {row.meaning}" for row in rows]
    return "\n".join(lines)


def _template(method: "Method") -> str:
    """Return a file for --config, in which each setting has its default and is commented out."""
    lines = [
        f"# {method.summary}.",
        "# Remove the # before a setting to change it.",
        f'method = "{method.name}"',
    ]
    for name, default, meaning in _setting_rows(method):
        assignment = f"# {name} = {default}" if default else f"## {name} is not set"
        lines += ["", f"## {meaning}", assignment]
    lines += ["", "## Constants for absent inputs, as with --assume.", "[assume]", ""]
    return "\n".join(lines)


def _write_template(method: "Method", path: Path) -> None:
    """Write a method's settings to a new file. One that exists is never replaced."""
    text = _template(method)
    try:
        with path.open("x") as file:
            file.write(text)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    print(f"Wrote {path}. Use it with --config.")


def methods(arguments: argparse.Namespace) -> None:
    """List the methods, or show one's inputs, outputs and settings."""
    if arguments.name is None:
        if arguments.write:
            raise SettingsError("Name the method whose settings to write.")
        for name in METHOD_MODULES:
            print(f"{name:<15}{get_method(name).summary}")
    elif arguments.write:
        _write_template(get_method(arguments.name), arguments.write)
    else:
        print(_describe(get_method(arguments.name)))


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "methods", methods)
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument(
        "--write", type=Path, metavar="FILE.toml", help="write its settings as a commented file"
    )
