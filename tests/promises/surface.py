"""List all that a program can lean on, a line for each. This script runs on every release."""

import dataclasses
import inspect
import typing

import gpuret
from gpuret.archive.layout import VARIABLES
from gpuret.cli.main import build_parser
from gpuret.methods import METHOD_MODULES, get_method


def _signature_lines(name, function):
    """Yield a function's arguments, their places, and the fields of its result."""
    signature = inspect.signature(function)
    for place, parameter in enumerate(signature.parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"argument {name}(**)"
            continue
        default_sign = "" if parameter.default is parameter.empty else "="
        yield f"argument {name}({parameter.name}{default_sign})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"argument {name}({parameter.name}) at {place}"
    if dataclasses.is_dataclass(signature.return_annotation):
        for field in dataclasses.fields(signature.return_annotation):
            yield f"result {name}().{field.name}"


def _python_lines():
    """Yield the package's public names, with each error's base classes and each function's signature."""
    for name in gpuret.__all__:
        yield f"name {name}"
        member = getattr(gpuret, name)
        if inspect.isclass(member):
            for base in member.__mro__[1:-2]:  # without itself, BaseException and object
                yield f"name {name} is a {base.__name__}"
        elif callable(member):
            yield from _signature_lines(name, member)


def _command_lines(parser):
    """Yield a command, its arguments and its flags, and the same for its subcommands."""
    yield f"command {parser.prog}"
    for place, action in enumerate(parser._get_positional_actions()):
        if isinstance(action.choices, dict):
            for subparser in action.choices.values():
                yield from _command_lines(subparser)
        else:
            yield f"flag {parser.prog} takes argument {place}"
    for flag in parser._option_string_actions:
        yield f"flag {parser.prog} {flag}"


def _method_lines(name):
    """Yield a method's settings, inputs, truths, error sources, products and codes."""
    method = get_method(name)
    for setting, field in method.settings.model_fields.items():
        yield f"setting {name} {setting}"
        if typing.get_origin(field.annotation) is typing.Literal:
            for choice in typing.get_args(field.annotation):
                yield f"setting {name} {setting}={choice}"
    yield from (f"input {name} {variable}" for variable in method.inputs)
    yield from (f"truth {name} {truth}" for truth in method.truths)
    yield from (f"error {name} {source}" for source in method.errors(method.settings.parse({})))
    for product in method.products:
        yield f"product {name} {product.name} {product.dims} {product.attrs.get('units', 'flags')}"
        words = product.attrs.get("flag_meanings", "").split()
        codes = product.attrs.get("flag_values") or product.attrs.get("flag_masks", ())
        for word, code in zip(words, codes, strict=True):
            yield f"code {name} {product.name} {word}={code}"


def public_surface():
    """Return the set of all lines."""
    lines = set(_python_lines())
    lines.update(_command_lines(build_parser()))
    lines.update(f"variable {name} {variable.dims} {variable.units}" for name, variable in VARIABLES.items())
    for method in METHOD_MODULES:
        lines.update(_method_lines(method))
    return lines


if __name__ == "__main__":
    print("\n".join(sorted(public_surface())))
