"""Names for the positions along an array's axis, and for the numbers that stand for a state.

A class lists its names once, and each becomes a plain integer that both compilers take as a constant.
A subclass goes on from its base's names. Enumerations will not do: compiled code cannot index with them.
"""

import inspect
from itertools import accumulate, count
from typing import Any, ClassVar


class Numbering(type):
    """The type of the classes below, by which the compilers know them."""


def _declared(cls: type) -> dict[str, Any]:
    own = (inspect.get_annotations(base) for base in reversed(cls.__mro__) if base.__module__ != __name__)
    return {name: kind for annotations in own for name, kind in annotations.items()}


class Fields(metaclass=Numbering):
    """Each name is its index. `name: Annotated[int, 3]` is the first of three."""

    width: ClassVar[int]
    widths: ClassVar[dict[str, int]]  # by name, in order

    def __init_subclass__(cls) -> None:
        cls.widths = {name: getattr(kind, "__metadata__", [1])[0] for name, kind in _declared(cls).items()}
        *firsts, cls.width = accumulate(cls.widths.values(), initial=0)
        for name, first in zip(cls.widths, firsts, strict=True):
            setattr(cls, name, first)


class Codes(metaclass=Numbering):
    """Counted from 0. Products store them, so a released one never moves, and new ones go at the end.

    A keyword of the class, `NAME=place`, puts an inherited name there and not at the start.
    """

    numbers: ClassVar[dict[str, int]]  # by name, ascending

    def __init_subclass__(cls, **placed: int) -> None:
        free = (place for place in count() if place not in placed.values())
        places = {name: placed[name] if name in placed else next(free) for name in _declared(cls)}
        cls.numbers = {name: cls._number(places[name]) for name in sorted(places, key=places.__getitem__)}
        for name, number in cls.numbers.items():
            setattr(cls, name, number)

    @staticmethod
    def _number(place: int) -> int:
        return place

    @classmethod
    def word(cls, number: int) -> str:
        """As products and messages spell it."""
        return next(name.lower() for name, own in cls.numbers.items() if own == number)


class Bits(Codes):
    """Codes that can hold together."""

    @staticmethod
    def _number(place: int) -> int:
        return 1 << place
