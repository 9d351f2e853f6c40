"""Integer arithmetic, logic and bit fields."""

from tests.standin.ptx.operands import c_type, read, write
from tests.standin.ptx.syntax import Instruction, UntranslatableError, width

# Division by zero does not trap on a device.
_FORMULAS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : {0}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "clz": "{0} ? __builtin_clzll({0}) - (64 - {bits}) : {bits}",
    "popc": "__builtin_popcountll({0})",
}


def _sources(instruction: Instruction) -> list[str]:
    return [read(source, instruction.type) for source in instruction.operands[1:]]


def _twice_as_wide(type: str) -> str:
    return f"{c_type(type)[0]}{2 * width(type)}"


def _product(instruction: Instruction) -> str:
    a, b = _sources(instruction)[:2]
    shift = width(instruction.type) if "hi" in instruction.modifiers else 0
    return f"((({_twice_as_wide(instruction.type)}){a} * {b}) >> {shift})"


def _multiply(instruction: Instruction) -> str:
    instruction.allow("lo", "hi", "wide")
    type = _twice_as_wide(instruction.type) if "wide" in instruction.modifiers else instruction.type
    addend = read(instruction.operands[3], type) if instruction.opcode == "mad" else "0"
    return write(instruction.operands[0], type, f"{_product(instruction)} + {addend}")


def _with_carry(instruction: Instruction) -> str:
    """`.cc` leaves a carry or borrow, and an opcode that ends in `c` takes it."""
    instruction.allow("cc", "lo", "hi")
    size = width(instruction.type)
    opcode = instruction.opcode
    terms = _sources(instruction)
    first, second = (_product(instruction), terms[2]) if opcode.startswith("mad") else terms
    sign = "-" if opcode.startswith("sub") else "+"
    carried = "carry" if opcode.endswith("c") else "0"
    add = f"u128 sum = (u128)(u{size}){first} {sign} (u{size}){second} {sign} {carried}; "
    keep_carry = f"carry = sum >> {size} & 1; " if "cc" in instruction.modifiers else ""
    return "{" + add + keep_carry + write(instruction.operands[0], instruction.type, "sum") + "}"


def _shift(instruction: Instruction) -> str:
    """Unlike C's, a shift by the whole width or more is defined."""
    instruction.allow()
    value = _sources(instruction)[0]
    by = read(instruction.operands[2], "u32")
    beyond, symbol = ("0", "<<") if instruction.opcode == "shl" else (f"({value} < 0 ? -1 : 0)", ">>")
    shifted = f"{by} >= {width(instruction.type)} ? {beyond} : {value} {symbol} {by}"
    return write(instruction.operands[0], instruction.type, shifted)


def _funnel_shift(instruction: Instruction) -> str:
    instruction.allow("l", "r", "wrap", "clamp")
    low, high, by = _sources(instruction)
    by = f"({by} & 31)" if "wrap" in instruction.modifiers else f"({by} > 32 ? 32 : {by})"
    joined = f"((u64){high} << 32 | {low})"
    shifted = f"{joined} << {by} >> 32" if "l" in instruction.modifiers else f"{joined} >> {by}"
    return write(instruction.operands[0], instruction.type, shifted)


def _bit_field(instruction: Instruction) -> str:
    instruction.allow()
    type = instruction.type
    size = width(type)
    sources = _sources(instruction)
    start, length = (f"({read(operand, 'u32')} & 255)" for operand in instruction.operands[-2:])
    if instruction.opcode == "bfe":  # to the top and back, which extends a sign
        spare = f"({size} - {length})"
        value = f"{length} ? ({c_type(type)})((u{size}){sources[0]} >> {start} << {spare}) >> {spare} : 0"
    else:
        mask = f"((((u128)1 << {length}) - 1) << {start})"
        value = f"({sources[1]} & ~{mask}) | ((u128){sources[0]} << {start} & {mask})"
    return write(instruction.operands[0], type, value)


_SPECIAL = {
    "mul": _multiply,
    "mad": _multiply,
    "addc": _with_carry,
    "subc": _with_carry,
    "madc": _with_carry,
    "shl": _shift,
    "shr": _shift,
    "shf": _funnel_shift,
    "bfe": _bit_field,
    "bfi": _bit_field,
}


def calculate(instruction: Instruction) -> str:
    opcode, type = instruction.opcode, instruction.type
    if "cc" in instruction.modifiers:
        return _with_carry(instruction)
    if opcode in _SPECIAL:
        return _SPECIAL[opcode](instruction)
    if opcode not in _FORMULAS:
        raise UntranslatableError(f"{opcode}.{type}")
    instruction.allow()
    formula = "!{0}" if (opcode, type) == ("not", "pred") else _FORMULAS[opcode]
    value = formula.format(*_sources(instruction), bits=width(type))
    return write(instruction.operands[0], "u32" if opcode in ("clz", "popc") else type, value)
