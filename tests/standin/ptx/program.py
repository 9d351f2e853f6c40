"""Functions, declarations and control flow: a whole PTX module as a C file."""

import re

from tests.standin.ptx import comparisons, conversions, floats, integers, movement
from tests.standin.ptx.operands import bits, identifier, is_float
from tests.standin.ptx.syntax import (
    Brace,
    Header,
    Instruction,
    Label,
    Registers,
    UntranslatableError,
    Variable,
    statements,
    width,
)

_BY_OPCODE = {
    "mov": movement.move,
    "cvta": movement.convert_address,
    "cvt": conversions.convert,
    "setp": comparisons.compare,
    "testp": comparisons.classify,
    "selp": comparisons.select,
}
_JUMPS = ("bra", "ret", "exit")


def _call(instruction: Instruction) -> str:
    function = next(operand for operand in instruction.operands if not operand.startswith("("))
    lists = (operand for operand in instruction.operands if operand.startswith("("))
    parameters = map(identifier, re.findall(r"[\w$%]+", " ".join(lists)))
    return f"{identifier(function)}({', '.join(['thread', *parameters])});"


def _effect(instruction: Instruction, site: int) -> str:
    opcode = instruction.opcode
    if opcode in _JUMPS:
        return f"goto {identifier(instruction.operands[0])};" if opcode == "bra" else "return;"
    if opcode == "trap":
        return "abort();"
    if opcode == "call":
        return _call(instruction)
    if opcode in ("ld", "ldu", "st"):
        return movement.access(instruction, site)
    if opcode in _BY_OPCODE:
        return _BY_OPCODE[opcode](instruction)
    if not instruction.types:
        raise UntranslatableError(opcode)
    return (floats if is_float(instruction.type) else integers).calculate(instruction)


def _is_issued(instruction: Instruction) -> bool:
    """The assembler folds moves and kernel parameters into the instructions that use them."""
    is_parameter = instruction.opcode == "ld" and "param" in instruction.modifiers
    return not is_parameter and instruction.opcode not in ("mov", "cvta")


def _header(header: Header) -> str:
    names = [identifier(parameter.name) for parameter in header.parameters]
    if not header.is_entry:
        listed = ", ".join(["Thread *thread", *(f"u8 *{name}" for name in names)])
        return f"static void {identifier(header.name)}({listed}){' {' if header.has_body else ';'}"
    sizes = "".join(f"{parameter.size}, " for parameter in header.parameters)
    bound = " ".join(f"u8 *{name} = parameters[{k}];" for k, name in enumerate(names))
    return (
        f"const int parameter_sizes[] = {{{sizes}0}};\nvoid entry(Thread *thread, u8 **parameters) {{ {bound}"
    )


def _variable(variable: Variable, is_in_function: bool) -> str:
    name = identifier(variable.name)
    if is_in_function:  # starts as NaN, so that reading before writing shows
        return f"u8 {name}[{variable.size}] ALIGNED; memset({name}, 0xff, sizeof {name});"
    values = ", ".join(bits(re.sub(r"generic\((.*)\)", r"\1", value)) for value in variable.values)
    return f"static u{width(variable.type)} {name}[{variable.count}] ALIGNED = {{{values}}};"


def translate(ptx: str, label: str) -> str:
    """C that exports the module's one kernel as `entry`, with its `parameter_sizes` and a `label`."""
    lines = ['#include "prelude.h"', f'const char label[] = "{label}";', "static __thread int carry;"]
    depth = uncounted = 0
    for site, statement in enumerate(statements(ptx)):
        if isinstance(statement, Instruction):
            uncounted += _is_issued(statement)
        if isinstance(statement, Label) or (
            isinstance(statement, Instruction) and statement.opcode in _JUMPS
        ):
            lines.append(f"thread->instructions += {uncounted};")
            uncounted = 0
        match statement:
            case Instruction(guard=guard):
                effect = _effect(statement, site)
                lines.append(f"if ({bits(guard)}) {{{effect}}}" if guard else effect)
            case Label(name):
                lines.append(f"{identifier(name)}:;")
            case Registers(type, names):
                lines.append(f"u{width(type)} {', '.join(map(identifier, names))};")
            case Variable():
                lines.append(_variable(statement, depth > 0))
            case Header():
                lines.append(_header(statement))
                depth += statement.has_body
            case Brace(text):
                lines.append(text)
                depth += 1 if text == "{" else -1
    return "\n".join(lines)
