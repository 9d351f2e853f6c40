"""Loads, stores and moves. All state spaces are the host's one address space."""

from tests.standin.ptx.operands import address, bits, identifier, read, write
from tests.standin.ptx.syntax import Instruction, elements, width

_SPACES = ("param", "const", "local", "global")


def access(instruction: Instruction, site: int) -> str:
    instruction.allow(*_SPACES, "nc", "volatile", "v2", "v4")
    is_store = instruction.opcode == "st"
    place, values = instruction.operands if is_store else instruction.operands[::-1]
    registers, size = elements(values), width(instruction.type)
    # A signed load fills a wider register with its sign.
    pointer = f"(({'s' if instruction.type[0] == 's' else 'u'}{size} *)at)"
    lines = [f"u64 at = checked({address(place)}, {len(registers) * size // 8});"]
    if not {"param", "const", "local"} & set(instruction.modifiers):
        lines.append(f"if (thread->watch) thread->watch({site}, at);")
    for k, register in enumerate(registers):
        if is_store:
            lines.append(f"{pointer}[{k}] = {bits(register)};")
        elif register != "_":
            lines.append(f"{identifier(register)} = {pointer}[{k}];")
    return "{" + " ".join(lines) + "}"


def convert_address(instruction: Instruction) -> str:
    instruction.allow(*_SPACES, "to")
    return write(instruction.operands[0], instruction.type, bits(instruction.operands[1]))


def move(instruction: Instruction) -> str:
    """A vector on either side packs or unpacks, lowest bits first."""
    instruction.allow()
    targets, sources = map(elements, instruction.operands)
    if len(targets) == len(sources):
        return write(targets[0], instruction.type, read(sources[0], instruction.type))
    size = width(instruction.type) // max(len(targets), len(sources))
    if len(targets) > 1:
        return " ".join(
            write(target, f"u{size}", f"{bits(sources[0])} >> {k * size}") for k, target in enumerate(targets)
        )
    packed = " | ".join(f"(u64){read(source, f'u{size}')} << {k * size}" for k, source in enumerate(sources))
    return write(targets[0], instruction.type, packed)
