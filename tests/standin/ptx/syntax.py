"""Cut PTX text into statements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_IGNORED = re.compile(
    r"//[^\n]*|/\*.*?\*/|^\s*\.(?:version|target|address_size|file|loc|maxntid|minnctapersm|maxnreg)\b[^\n]*",
    re.MULTILINE | re.DOTALL,
)
_VECTOR = re.compile(r"\{([^;{}]*[^;{}\s][^;{}]*)\}")  # braces with no statement inside
_LABEL = re.compile(r"([\w$]+):(?!:)\s*")
_HEADER = re.compile(r"\.(entry|func)\s*(?:\((.*?)\))?\s*([\w$]+)\s*(?:\((.*)\))?", re.DOTALL)
_VARIABLE = re.compile(
    r"\.([usbf]\d+)\s+(?:\.\w+\s+(?:\d+\s+)?)*([\w$%]+)\s*(?:\[(\d*)\])?\s*(?:=\s*(.*))?$", re.DOTALL
)
_TYPE = re.compile(r"[usbf](?:8|16|32|64)|pred")


class UntranslatableError(Exception):
    pass


def width(type: str) -> int:
    """Return a type's width in bits."""
    return 8 if type == "pred" else int(type[1:])


def elements(operand: str) -> list[str]:
    """Return the elements of a vector, which is written `<a, b>` here, or else the operand alone."""
    return [part.strip() for part in operand.strip("<>").split(",")]


class Label(NamedTuple):
    name: str


class Brace(NamedTuple):
    text: str


class Registers(NamedTuple):
    type: str
    names: list[str]


class Variable(NamedTuple):
    """In memory: a parameter, a constant, or a thread's own array."""

    name: str
    type: str
    count: int
    values: list[str]

    @property
    def size(self) -> int:
        return self.count * width(self.type) // 8


class Header(NamedTuple):
    is_entry: bool
    name: str
    parameters: list[Variable]  # the result first, if there is one
    has_body: bool


class Instruction(NamedTuple):
    guard: str  # a predicate, perhaps with "!"; or empty
    opcode: str
    modifiers: list[str]  # in order, without the types
    types: list[str]
    operands: list[str]

    @property
    def type(self) -> str:
        """The type of the source operands."""
        return self.types[-1]

    def allow(self, *known: str) -> None:
        """A modifier that is passed over in silence would change the meaning unseen."""
        if unknown := set(self.modifiers) - set(known):
            raise UntranslatableError(f"{self.opcode} with .{unknown.pop()}")


Statement = Label | Brace | Registers | Variable | Header | Instruction


def _variable(text: str) -> Variable:
    found = _VARIABLE.search(text.strip())
    if not found or ".shared" in text:
        raise UntranslatableError(text)
    type, name, count, values = found.groups()
    return Variable(name=name, type=type, count=int(count or 1), values=elements(values) if values else [])


def _registers(text: str) -> Registers:
    type, listed = re.split(r"\s+", text.removeprefix(".reg").strip().lstrip("."), maxsplit=1)
    names = []
    for name in map(str.strip, listed.split(",")):
        stem, _, count = name.rstrip(">").partition("<")
        names += [f"{stem}{k}" for k in range(int(count))] if count else [stem]
    return Registers(type, names)


def _instruction(text: str) -> Instruction:
    guard, text = text[1:].split(None, 1) if text.startswith("@") else ("", text)
    word, *rest = text.split(None, 1)
    opcode, *suffixes = word.split(".")
    operands = re.findall(r"<[^>]*>|\([^)]*\)|[^,\s][^,]*", "".join(rest))
    return Instruction(
        guard=guard,
        opcode=opcode,
        modifiers=[suffix for suffix in suffixes if not _TYPE.fullmatch(suffix)],
        types=[suffix for suffix in suffixes if _TYPE.fullmatch(suffix)],
        operands=[operand.strip() for operand in operands],
    )


def statements(ptx: str) -> Iterator[Statement]:
    """Yield a module's statements in order."""
    # A vector's braces become angle brackets, so that every brace that is left opens or closes a block.
    code = _VECTOR.sub(r"<\1>", _IGNORED.sub("", ptx))
    for text, end in re.findall(r"([^;{}]*)([;{}])", code):
        text = text.strip()
        while label := _LABEL.match(text):
            yield Label(label[1])
            text = text[label.end() :]
        header = _HEADER.search(text) if text.startswith(".") else None
        if header:
            kind, result, name, listed = header.groups("")
            declarations = f"{result},{listed}".split(",")
            parameters = [_variable(declaration) for declaration in declarations if declaration.strip()]
            yield Header(is_entry=kind == "entry", name=name, parameters=parameters, has_body=end == "{")
            continue
        if text.startswith(".reg"):
            yield _registers(text)
        elif text and not text.startswith(".pragma"):
            yield _variable(text) if text.startswith(".") else _instruction(text)
        if end != ";":
            yield Brace(end)
