"""PTX operands as C expressions."""

import re

from tests.standin.ptx.syntax import width

_SPECIAL = re.compile(r"%(n?tid|n?ctaid)\.([xyz])")
_FLOAT_BITS = re.compile(r"0[fF][0-9a-fA-F]{8}|0[dD][0-9a-fA-F]{16}")
_INTEGER = re.compile(r"-?(0x[0-9a-fA-F]+|\d+)U?")


def identifier(name: str) -> str:
    return ("r_" if name.startswith("%") else "n_") + re.sub(r"\W", "_", name.lstrip("%"))


def is_float(type: str) -> bool:
    return type.startswith("f")


def c_type(type: str) -> str:
    return f"u{width(type)}" if type == "pred" or type.startswith("b") else type


def bits(operand: str) -> str:
    """As an unsigned integer; a variable stands for its address."""
    if special := _SPECIAL.fullmatch(operand):
        along_y_or_z = "1" if special[1].startswith("n") else "0"  # launches are one-dimensional
        return f"thread->{special[1]}" if special[2] == "x" else along_y_or_z
    if _FLOAT_BITS.fullmatch(operand):
        return f"0x{operand[2:]}ull"
    if _INTEGER.fullmatch(operand):
        return f"({operand.rstrip('U')}ull)"
    if operand.startswith("!"):
        return f"(!{bits(operand[1:])})"
    return f"(u64){identifier(operand)}"


def read(operand: str, type: str, flushes: bool = False) -> str:
    if is_float(type):
        value = f"as_{type}({bits(operand)})"
        return f"flush_{type}({value})" if flushes else value
    return f"({bits(operand)} != 0)" if type == "pred" else f"(({c_type(type)}){bits(operand)})"


def write(operand: str, type: str, value: str) -> str:
    if operand == "_":
        return ""
    converted = f"bits_{type}({value})" if is_float(type) else f"({c_type(type)})({value})"
    return f"{identifier(operand)} = {converted};"


def address(operand: str) -> str:
    base, _, offset = operand.strip("[]").partition("+")
    return f"({bits(base.strip())} + ({offset or 0}ll))"
