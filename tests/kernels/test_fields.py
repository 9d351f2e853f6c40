from typing import Annotated

import numpy as np

from gpuret.kernels.fields import Bits, Fields
from gpuret.kernels.physics.optics.records import Response
from gpuret.optics.cloud_table import QUANTITIES


def test_indices_and_the_width_follow_from_the_names():
    class First(Fields):
        a: int
        b: Annotated[int, 3]

    class Second(First):
        c: int

    assert (Second.a, Second.b, Second.c, Second.width, First.width) == (0, 1, 4, 5, 4)
    assert Second.widths == {"a": 1, "b": 3, "c": 1}


def test_a_shared_bit_can_be_placed_among_a_methods_own():
    class Shared(Bits):
        COMMON: int

    class OfMethod(Shared, COMMON=1):
        FIRST: int
        LAST: int

    assert list(OfMethod.numbers.items()) == [("FIRST", 1), ("COMMON", 2), ("LAST", 4)]
    assert (OfMethod.COMMON, Shared.COMMON, OfMethod.word(np.int8(4))) == (2, 1, "last")


def test_a_cloud_table_describes_what_the_kernels_read():
    assert list(QUANTITIES) == list(Response.widths)
