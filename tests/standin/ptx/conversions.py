"""`cvt`, between integers and floats of 32 and 64 bits."""

from tests.standin.ptx.operands import is_float, read, write
from tests.standin.ptx.syntax import Instruction, UntranslatableError, width

_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}


def _saturated(target: str, type: str, source_type: str, value: str) -> str:
    """A float beyond the integer's range gives the nearest end. NaN gives 0, or with 64 bits the top bit."""
    is_signed = type.startswith("s")
    digits = width(type) - is_signed
    lowest = f"-0x1p{digits}" if is_signed else "0"
    for_nan = f"1ull << {width(type) - 1}" if 64 in (width(source_type), width(type)) else "0"
    result = (
        f"x != x ? ({type})({for_nan}) : x >= 0x1p{digits} ? ({type}){2**digits - 1}ull "
        f": x <= {lowest} ? ({type}){lowest} : ({type})x"
    )
    return f"{{f64 x = {value}; {write(target, type, result)}}}"


def convert(instruction: Instruction) -> str:
    target, source = instruction.operands
    modifiers = instruction.modifiers
    if len(instruction.types) != 2 or "f16" in instruction.types:
        raise UntranslatableError("cvt of half precision")
    type, source_type = instruction.types
    saturation = ["sat"] if is_float(source_type) else []
    instruction.allow("rn", "ftz", *_TO_WHOLE, *saturation)
    value = read(source, source_type, "ftz" in modifiers and source_type == "f32")
    for mode in _TO_WHOLE.keys() & set(modifiers):
        value = f"{_TO_WHOLE[mode]}({value})"
    if is_float(source_type) and not is_float(type):
        return _saturated(target, type, source_type, value)
    if "sat" in modifiers:
        value = f"fmin(fmax({value}, 0), 1)"
    return write(target, type, f"flush_f32({value})" if "ftz" in modifiers and type == "f32" else value)
