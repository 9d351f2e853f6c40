"""Names for the positions along an array's axis, and for the numbers that stand for a status or a phase.

A class lists its names once, and each becomes a plain integer that the compilers take as a constant:

    class Layer(Fields):
        temperature: int  # becomes 0
        pressure: int  # becomes 1, and Layer.width becomes 2

A kernel then reads `layers[sample, Layer.pressure]`. A subclass goes on from its base's names. Python's
enumerations will not do, because compiled code cannot index with them.
"""

import inspect
from itertools import count
from typing import ClassVar


class Numbering(type):
    """The type of the classes below, by which the compilers know them."""


def _declared(cls: type) -> dict[str, object]:
    """Return the annotations of a class by name, with those of its bases first."""
    declared: dict[str, object] = {}
    for base in reversed(cls.__mro__):
        if base.__module__ != __name__:
            declared |= inspect.get_annotations(base)
    return declared


class Fields(metaclass=Numbering):
    """Names for the columns of an array. `name: Annotated[int, 3]` names the first of three columns."""

    width: ClassVar[int]  # the number of all the columns
    widths: ClassVar[dict[str, int]]  # the number of each name's columns, in order

    def __init_subclass__(cls) -> None:
        cls.widths = {}
        cls.width = 0
        for name, annotation in _declared(cls).items():
            (columns,) = getattr(annotation, "__metadata__", [1])
            setattr(cls, name, cls.width)
            cls.widths[name] = columns
            cls.width += columns


class Codes(metaclass=Numbering):
    """Names for numbers that exclude each other, counted from 0.

    Products store them, so a released code never moves, and new ones go at the end. A keyword of the class,
    `NAME=place`, puts an inherited name at that place and not at the start.
    """

    numbers: ClassVar[dict[str, int]]  # by name, in ascending order

    def __init_subclass__(cls, **placed: int) -> None:
        free_places = (place for place in count() if place not in placed.values())
        places = {name: placed[name] if name in placed else next(free_places) for name in _declared(cls)}
        cls.numbers = {name: cls._number(places[name]) for name in sorted(places, key=places.__getitem__)}
        for name, number in cls.numbers.items():
            setattr(cls, name, number)

    @staticmethod
    def _number(place: int) -> int:
        return place

    @classmethod
    def word(cls, number: int) -> str:
        """Return a code's name as products and messages spell it."""
        return next(name.lower() for name, code in cls.numbers.items() if code == number)


class Bits(Codes):
    """Codes that can hold together, such as cautions. Each is one bit of an integer."""

    @staticmethod
    def _number(place: int) -> int:
        return 1 << place
