"""Predicates, and choices by them."""

from tests.standin.ptx.operands import bits, is_float, read, write
from tests.standin.ptx.syntax import Instruction, UntranslatableError

_ORDERED = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UNSIGNED = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_CLASSES = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan", "number": "!isnan"}


def compare(instruction: Instruction) -> str:
    """A float comparison is false with a NaN, unless its name ends in `u`."""
    instruction.allow(*_ORDERED, *(f"{name}u" for name in _ORDERED), *_UNSIGNED, "nan", "num", "ftz")
    target, *sources = instruction.operands
    test = instruction.modifiers[0]
    if "|" in target:
        raise UntranslatableError("setp with two results")
    a, b = (read(source, instruction.type, "ftz" in instruction.modifiers) for source in sources)
    if not is_float(instruction.type):
        return write(target, "pred", f"{a} {(_ORDERED | _UNSIGNED)[test]} {b}")
    has_nan = f"isunordered({a}, {b})"
    if test in ("nan", "num"):
        return write(target, "pred", has_nan if test == "nan" else f"!{has_nan}")
    holds = f"{a} {_ORDERED[test[:2]]} {b}"
    return write(target, "pred", f"!{has_nan} && {holds}" if test in _ORDERED else f"{has_nan} || {holds}")


def classify(instruction: Instruction) -> str:
    instruction.allow(*_CLASSES)
    target, source = instruction.operands
    return write(
        target, "pred", f"{_CLASSES[instruction.modifiers[0]]}({read(source, instruction.type)}) != 0"
    )


def select(instruction: Instruction) -> str:
    instruction.allow()
    target, if_true, if_false, predicate = instruction.operands
    type = instruction.type
    return write(target, type, f"{bits(predicate)} ? {read(if_true, type)} : {read(if_false, type)}")
