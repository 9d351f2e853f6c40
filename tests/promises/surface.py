"""All that a program can lean on, a line for each. It runs on the first release too."""

import dataclasses
import inspect
import typing

import gpuret
from gpuret.archive.layout import VARIABLES
from gpuret.cli.main import build_parser
from gpuret.methods import METHOD_MODULES, get_method


def _functions():
    for name in gpuret.__all__:
        yield f"name {name}"
        if inspect.isclass(member := getattr(gpuret, name)):
            yield from (f"name {name} is a {base.__name__}" for base in member.__mro__[1:-2])
        elif callable(member):
            signature = inspect.signature(member)
            for place, own in enumerate(signature.parameters.values()):
                if own.kind is own.VAR_KEYWORD:
                    yield f"argument {name}(**)"
                    continue
                yield f"argument {name}({own.name}{'=' * (own.default is not own.empty)})"
                if own.kind is own.POSITIONAL_OR_KEYWORD:
                    yield f"argument {name}({own.name}) at {place}"
            if dataclasses.is_dataclass(result := signature.return_annotation):
                yield from (f"result {name}().{own.name}" for own in dataclasses.fields(result))


def _commands(parser):
    yield f"command {parser.prog}"
    for place, action in enumerate(parser._get_positional_actions()):
        if isinstance(action.choices, dict):
            yield from (line for own in action.choices.values() for line in _commands(own))
        else:
            yield f"flag {parser.prog} takes argument {place}"
    yield from (f"flag {parser.prog} {flag}" for flag in parser._option_string_actions)


def _method(name):
    method = get_method(name)
    for setting, field in method.settings.model_fields.items():
        yield f"setting {name} {setting}"
        if typing.get_origin(field.annotation) is typing.Literal:
            yield from (f"setting {name} {setting}={own}" for own in typing.get_args(field.annotation))
    yield from (f"input {name} {own}" for own in method.inputs)
    yield from (f"truth {name} {own}" for own in method.truths)
    yield from (f"error {name} {own}" for own in method.errors(method.settings.parse({})))
    for product in method.products:
        yield f"product {name} {product.name} {product.dims} {product.attrs.get('units', 'flags')}"
        codes = product.attrs.get("flag_values") or product.attrs.get("flag_masks", ())
        for word, code in zip(product.attrs.get("flag_meanings", "").split(), codes, strict=True):
            yield f"code {name} {product.name} {word}={code}"


def public_surface():
    lines = {*_functions(), *_commands(build_parser())}
    lines |= {f"variable {name} {own.dims} {own.units}" for name, own in VARIABLES.items()}
    return lines.union(*map(_method, METHOD_MODULES))


if __name__ == "__main__":
    print("\n".join(sorted(public_surface())))
