"""Each class of PTX instruction that the stand-in translates, against values from the ISA's definitions."""

import ctypes
import math
import re
import struct

import numpy as np
import pytest

from tests.standin.build import kernel_library
from tests.standin.ptx import UntranslatableError, translate

NAN, INF, TINY = math.nan, math.inf, 2.0**-140
_MODULE = """
.version 8.0
.target sm_80
.const .align 4 .b8 table[8] = {1, 0, 0, 0, 254, 255, 255, 255};
.func (.param .b32 result) twice(.param .b32 given)
{
    .reg .b32 %a<2>;
    ld.param.b32 %a0, [given]; add.s32 %a1, %a0, %a0; st.param.b32 [result+0], %a1; ret;
}
.visible .entry example(.param .u64 place)
{
    .reg .pred %p<2>; .reg .b32 %r<3>; .reg .b64 %d<3>; .reg .bSIZE %x;
    .local .align 16 .b8 depot[32];
    ld.param.u64 %d2, [place];
    BODY;
    st.global.bSIZE [%d2], %x;
    ret;
}
"""


class Thread(ctypes.Structure):
    _fields_ = (("ids", ctypes.c_uint32 * 4), ("instructions", ctypes.c_uint64), ("watch", ctypes.c_void_p))


def _literal(found):
    prefix, code = ("0f", ">f") if found[1] == "F" else ("0d", ">d")
    return prefix + struct.pack(code, float(found[2])).hex()


def execute(body, dtype):
    """The value that `body` leaves in %x, and the count of instructions. F(1.5) and D(1.5) are literals."""
    body = re.sub(r"\b([FD])\(([^)]*)\)", _literal, body)
    ptx = _MODULE.replace("BODY", body).replace("SIZE", str(8 * np.dtype(dtype).itemsize))
    result = np.zeros(1, dtype)
    thread = Thread(ids=(5, 128, 3, 7))  # %tid, %ntid, %ctaid and %nctaid
    place = ctypes.pointer(ctypes.c_uint64(result.ctypes.data))
    kernel_library(ptx, "example").entry(ctypes.byref(thread), ctypes.byref(place))
    return result[0], thread.instructions


def _holds(test):
    return f"{test}; selp.b32 %x, 1, 0, %p0"


FLOATS = [
    ("add.f32 %x, F(16777216), F(1)", "f4", 16777216),
    ("sub.rn.f64 %x, D(0.3), D(0.1)", "f8", 0.3 - 0.1),
    ("mul.f32 %x, F(1.5), F(-4)", "f4", -6),
    ("div.rn.f64 %x, D(1), D(3)", "f8", 1 / 3),
    (
        f"fma.rn.f32 %x, F({1 + 2**-12}), F({1 + 2**-12}), F({-1 - 2**-11})",
        "f4",
        2**-24,
    ),  # 0 if rounded twice
    (f"add.rp.f32 %x, F(1), F({2**-30})", "f4", 1 + 2**-23),
    (f"sub.rm.f32 %x, F(1), F({2**-30})", "f4", 1 - 2**-24),
    (f"fma.rz.f64 %x, D(1), D(-1), D({2**-60})", "f8", -1 + 2**-53),
    (f"mul.rp.f32 %x, F({1 + 2**-23}), F({1 + 2**-23})", "f4", 1 + 3 * 2**-23),
    (f"mul.f32 %x, F({TINY}), F({2.0**100})", "f4", 2**-40),
    (f"mul.ftz.f32 %x, F({TINY}), F({2.0**100})", "f4", 0),
    ("add.sat.f32 %x, F(0.75), F(0.75)", "f4", 1),
    ("neg.f32 %x, F(2)", "f4", -2),
    ("abs.f64 %x, D(-2)", "f8", 2),
    ("min.f32 %x, F(nan), F(2)", "f4", 2),
    ("max.f32 %x, F(1), F(2)", "f4", 2),
    ("max.NaN.f32 %x, F(nan), F(2)", "f4", NAN),
    ("copysign.f32 %x, F(-1), F(3)", "f4", -3),
    ("rcp.approx.ftz.f64 %x, D(4)", "f8", 0.25),
    ("sqrt.rn.f32 %x, F(2)", "f4", math.sqrt(2)),
    ("rsqrt.approx.f32 %x, F(16)", "f4", 0.25),
    ("ex2.approx.f32 %x, F(-3)", "f4", 0.125),
    ("lg2.approx.f32 %x, F(32)", "f4", 5),
    ("sin.approx.f32 %x, F(0.5)", "f4", math.sin(0.5)),
    ("cos.approx.f32 %x, F(0.5)", "f4", math.cos(0.5)),
]
INTEGERS = [
    ("add.s32 %x, 2147483647, 1", "i4", -(2**31)),
    ("sub.s64 %x, 3, 5", "i8", -2),
    ("neg.s32 %x, 7", "i4", -7),
    ("abs.s64 %x, -7", "i8", 7),
    ("min.s32 %x, -1, 1", "i4", -1),
    ("max.u32 %x, -1, 1", "u4", 2**32 - 1),
    ("div.s32 %x, -7, 2", "i4", -3),
    ("rem.s64 %x, -7, 2", "i8", -1),
    ("div.u32 %x, 7, 0", "u4", 2**32 - 1),
    ("mul.lo.s32 %x, 65537, 65536", "i4", 65536),
    ("mul.hi.s32 %x, -65536, 131072", "i4", -2),
    ("mul.hi.u64 %x, -1, 3", "u8", 2),
    ("mul.wide.s32 %x, -65536, 65536", "i8", -(2**32)),
    ("mad.wide.u32 %x, -1, 2, 5", "u8", 2**33 + 3),
    ("mad.lo.s32 %x, 3, -4, 5", "i4", -7),
    ("add.cc.u32 %r0, -1, 1; addc.u32 %x, 10, 20", "u4", 31),
    ("sub.cc.u32 %r0, 0, 1; subc.u32 %x, 10, 3", "u4", 6),
    ("mad.lo.cc.u32 %r0, -1, 2, 2; madc.hi.u32 %x, -1, 2, 0", "u4", 2),
]
BITS = [
    ("and.b32 %x, 12, 10", "u4", 8),
    ("or.b32 %x, 12, 10", "u4", 14),
    ("xor.b64 %x, 12, 10", "u8", 6),
    ("not.b32 %x, 0", "u4", 2**32 - 1),
    ("shl.b32 %x, 3, 4", "u4", 48),
    ("shl.b32 %x, 3, 32", "u4", 0),
    ("shr.s32 %x, -16, 2", "i4", -4),
    ("shr.s32 %x, -16, 40", "i4", -1),
    ("shr.u64 %x, -1, 60", "u8", 15),
    ("shf.l.wrap.b32 %x, 0x80000000, 1, 33", "u4", 3),
    ("shf.r.clamp.b32 %x, 5, 9, 40", "u4", 9),
    ("bfe.u32 %x, 0xABCD, 4, 8", "u4", 0xBC),
    ("bfe.s32 %x, 0xABCD, 4, 8", "i4", 0xBC - 256),
    ("bfi.b32 %x, 0xF5, 0xABCD, 8, 4", "u4", 0xA5CD),
    ("prmt.b32 %x, 0x83020100, 0x07060504, 0xB470", "u4", 0xFF040700),
    ("clz.b32 %x, 256", "u4", 23),
    ("clz.b64 %x, 0", "u4", 64),
    ("popc.b64 %x, -1", "u4", 64),
]
COMPARISONS = [
    (_holds("setp.lt.s32 %p0, -1, 1"), "u4", 1),
    (_holds("setp.lt.u32 %p0, -1, 1"), "u4", 0),
    (_holds("setp.hs.u32 %p0, 2, 2"), "u4", 1),
    (_holds("setp.ge.f32 %p0, F(2), F(2)"), "u4", 1),
    (_holds("setp.ne.f32 %p0, F(nan), F(1)"), "u4", 0),
    (_holds("setp.neu.f32 %p0, F(nan), F(1)"), "u4", 1),
    (_holds("setp.leu.f64 %p0, D(2), D(1)"), "u4", 0),
    (_holds("setp.nan.f64 %p0, D(1), D(nan)"), "u4", 1),
    (_holds("setp.num.f64 %p0, D(1), D(nan)"), "u4", 0),
    (_holds("testp.finite.f32 %p0, F(inf)"), "u4", 0),
    (_holds("testp.infinite.f64 %p0, D(-inf)"), "u4", 1),
    (_holds("setp.eq.s32 %p1, 1, 1; not.pred %p0, %p1"), "u4", 0),
    (_holds("mov.pred %p1, -1; mov.pred %p0, 0; xor.pred %p0, %p0, %p1"), "u4", 1),
]
CONVERSIONS = [
    ("cvt.s64.s32 %x, -5", "i8", -5),
    ("cvt.u64.u32 %x, -5", "u8", 2**32 - 5),
    ("cvt.u32.u64 %x, 0x100000007", "u4", 7),
    ("cvt.rn.f32.s64 %x, 16777217", "f4", 16777216),
    ("cvt.rn.f32.f64 %x, D(0.1)", "f4", 0.1),
    ("cvt.f64.f32 %x, F(0.1)", "f8", float(np.float32(0.1))),
    ("cvt.rzi.s32.f32 %x, F(-2.7)", "i4", -2),
    ("cvt.rni.s32.f64 %x, D(2.5)", "i4", 2),
    ("cvt.rmi.f32.f32 %x, F(-2.2)", "f4", -3),
    ("cvt.rpi.f64.f64 %x, D(2.2)", "f8", 3),
    ("cvt.rzi.s32.f32 %x, F(1e20)", "i4", 2**31 - 1),
    ("cvt.rzi.u32.f32 %x, F(-4)", "u4", 0),
    ("cvt.rzi.s32.f32 %x, F(nan)", "i4", 0),
    ("cvt.rzi.s64.f32 %x, F(nan)", "i8", -(2**63)),
    ("cvt.sat.f32.f32 %x, F(-3)", "f4", 0),
]
MOVEMENT = [
    ("mov.b32 %x, F(1)", "u4", 0x3F800000),
    ("mov.b64 %x, {1, 2}", "u8", 2**33 + 1),
    ("mov.b64 {_, %x}, D(2)", "u4", 0x40000000),
    ("mad.lo.s32 %x, %ctaid.x, %ntid.x, %tid.x", "u4", 3 * 128 + 5),
    ("add.s32 %x, %nctaid.x, %ntid.y", "u4", 8),
    ("ld.const.s32 %x, [table+4]", "i8", -2),
    ("mov.u64 %d0, table; cvta.const.u64 %d1, %d0; ld.u8 %x, [%d1+4]", "u4", 254),
    ("st.local.v2.u32 [depot+8], {3, 4}; ld.local.u64 %x, [depot+8]", "u8", 2**34 + 3),
    (
        "st.global.u32 [%d2], 9; add.s64 %d0, %d2, 4; ld.global.nc.u32 %r0, [%d0+-4]; neg.s32 %x, %r0",
        "i4",
        -9,
    ),
    ("ld.local.f32 %x, [depot+16]", "f4", NAN),  # never written
]
_LOOP = "mov.b32 %x, 0; mov.b32 %r0, 4; $again: add.s32 %x, %x, %r0; sub.s32 %r0, %r0, 1; "
_LOOP += "setp.ne.s32 %p0, %r0, 0; @%p0 bra $again"
CONTROL = [
    (_LOOP, "i4", 10),
    ("mov.b32 %x, 1; mov.pred %p0, 0; @%p0 mov.b32 %x, 2; @!%p0 add.s32 %x, %x, 5", "i4", 6),
    (
        "{ .param .b32 a; .param .b32 b; st.param.b32 [a], 21; "
        "call.uni (b), twice, (a); ld.param.b32 %x, [b]; }",
        "i4",
        42,
    ),
]


@pytest.mark.parametrize(
    ("body", "dtype", "expected"), FLOATS + INTEGERS + BITS + COMPARISONS + CONVERSIONS + MOVEMENT + CONTROL
)
def test_an_instruction_gives_its_known_value(can_stand_in, body, dtype, expected):
    np.testing.assert_equal(execute(body, dtype)[0], np.array(expected, dtype))


def test_instructions_are_counted_as_they_are_executed(can_stand_in):
    assert execute(_LOOP, "i4")[1] == 4 * 4 + 2  # with the store and the return


@pytest.mark.parametrize(
    "body",
    [
        "bar.sync 0",
        "shfl.sync.idx.b32 %x, %r0, 0, 31, -1",
        ".shared .b32 common[4]",
        "atom.global.add.u32 %x, [%d2], 1",
        "add.sat.s32 %x, 1, 1",
        "div.rz.f32 %x, %r0, %r1",
        "cvt.rn.f16.f32 %x, %r0",
    ],
)
def test_what_cannot_be_done_faithfully_is_refused(body):
    with pytest.raises(UntranslatableError):
        translate(_MODULE.replace("BODY", body).replace("SIZE", "32"), "example")
