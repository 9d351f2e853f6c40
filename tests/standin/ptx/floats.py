"""Floating-point arithmetic."""

from tests.standin.ptx.operands import read, write
from tests.standin.ptx.syntax import Instruction, UntranslatableError

# {f} is the suffix of C's float32 functions.
_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "fma{f}({0}, {1}, {2})",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "min": "fmin{f}({0}, {1})",
    "max": "fmax{f}({0}, {1})",
    "copysign": "copysign{f}({1}, {0})",
    "rcp": "1 / {0}",
    "sqrt": "sqrt{f}({0})",
    "rsqrt": "1 / sqrt({0})",
    "ex2": "exp2{f}({0})",
    "lg2": "log2{f}({0})",
    "sin": "sin{f}({0})",
    "cos": "cos{f}({0})",
}
_AS_FMA = {"fma": "{0}, {1}, {2}", "add": "{0}, 1, {1}", "sub": "{0}, 1, -{1}", "mul": "{0}, {1}, -0.0"}
_DIRECTED = {"rm": "FE_DOWNWARD", "rp": "FE_UPWARD", "rz": "FE_TOWARDZERO"}


def calculate(instruction: Instruction) -> str:
    opcode, type, modifiers = instruction.opcode, instruction.type, instruction.modifiers
    if opcode not in _FORMULAS or type == "f16":
        raise UntranslatableError(f"{opcode}.{type}")
    instruction.allow("rn", "approx", "full", "ftz", "sat", "NaN", *(_DIRECTED if opcode in _AS_FMA else ()))
    flushes = "ftz" in modifiers
    sources = [read(source, type, flushes) for source in instruction.operands[1:]]
    value = _FORMULAS[opcode].format(*sources, f="f" if type == "f32" else "")
    for mode in _DIRECTED.keys() & set(modifiers):
        value = f"rounded_fma_{type}({_AS_FMA[opcode].format(*sources)}, {_DIRECTED[mode]})"
    if "NaN" in modifiers:
        value = f"isunordered({sources[0]}, {sources[1]}) ? NAN : {value}"
    if "sat" in modifiers:
        value = f"fmin(fmax({value}, 0), 1)"
    return write(instruction.operands[0], type, f"flush_{type}({value})" if flushes else value)
