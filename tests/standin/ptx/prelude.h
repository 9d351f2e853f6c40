/* What translated kernels are written with. A register holds bits; each instruction gives them a type. */
#include <fenv.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "thread.h"

typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef unsigned __int128 u128;
typedef float f32;
typedef double f64;

#define INLINE static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(16)))

INLINE f32 as_f32(u32 bits) { return ((union { u32 bits; f32 value; }){bits}).value; }
INLINE f64 as_f64(u64 bits) { return ((union { u64 bits; f64 value; }){bits}).value; }
INLINE u32 bits_f32(f32 value) { return ((union { f32 value; u32 bits; }){value}).bits; }
INLINE u64 bits_f64(f64 value) { return ((union { f64 value; u64 bits; }){value}).bits; }
INLINE f32 flush_f32(f32 x) { return fabsf(x) < 0x1p-126f ? copysignf(0, x) : x; }
INLINE f64 flush_f64(f64 x) { return fabs(x) < 0x1p-1022 ? copysign(0, x) : x; }

/* Out of line and volatile, so that the compiler cannot move the sum out of the rounding mode. */
#define ROUNDED_FMA(type, function)                                                        \
    static __attribute__((noinline)) type rounded_fma_##type(type a, type b, type c, int mode) { \
        volatile type x = a, y = b, z = c, result;                                         \
        fesetround(mode);                                                                  \
        result = function(x, y, z);                                                        \
        fesetround(FE_TONEAREST);                                                          \
        return result;                                                                     \
    }
ROUNDED_FMA(f32, fmaf)
ROUNDED_FMA(f64, fma)

/* Each nibble of `selector` picks one of the eight bytes, or with its top bit that byte's sign. */
static u32 permute_bytes(u32 low, u32 high, u32 selector) {
    u32 result = 0;
    for (int place = 0; place < 4; place++, selector >>= 4) {
        u8 byte = ((u64)high << 32 | low) >> 8 * (selector & 7);
        result |= (u32)(selector & 8 ? (byte & 0x80 ? 0xff : 0) : byte) << 8 * place;
    }
    return result;
}

/* A device faults on an access that is not aligned to its size. */
INLINE u64 checked(u64 address, int bytes) {
    if (address % bytes) abort();
    return address;
}
