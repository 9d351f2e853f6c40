/* What the driver tells one CUDA thread of a translated kernel, and learns from it. */
#pragma once
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;

typedef struct {
    u32 tid, ntid, ctaid, nctaid;
    u64 instructions;
    /* If set, hears of each access to global memory. `site` tells the instructions apart. */
    void (*watch)(int site, u64 address);
} Thread;
