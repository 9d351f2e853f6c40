/* Device and pinned memory. Both start as NaN, so that reading before writing shows. */
#include "standin.h"

enum { ALIGNMENT = 512, POISON = 0xff, MOST_PINNED_BLOCKS = 1 << 17 };

static u64 used;
static struct { uintptr_t start, bytes; } pinned[MOST_PINNED_BLOCKS];
static int pinned_blocks;

u64 total_memory(void) { return (u64)setting("STANDIN_MB", 40000) << 20; }
u64 free_memory(void) { return total_memory() > used ? total_memory() - used : 0; }

/* A device would not charge the host for this, so it counts as execution. */
static u8 *poisoned(size_t bytes) {
    u64 start = thread_nanoseconds();
    u8 *block = aligned_alloc(ALIGNMENT, bytes);
    if (block) memset(block, POISON, bytes);
    count(EXECUTING_NS, thread_nanoseconds() - start);
    return block;
}

/* The block's size is kept just before it. */
void *allocate(size_t bytes) {
    u8 *block = bytes <= free_memory() ? poisoned(ALIGNMENT + bytes) : NULL;
    if (!block) return NULL;
    used += *(u64 *)block = bytes;
    return block + ALIGNMENT;
}

void release(void *pointer) {
    u64 *block = (u64 *)((u8 *)pointer - ALIGNMENT);
    used -= *block;
    free(block);
}

/* Never freed: CuPy pools it. */
void *allocate_pinned(size_t bytes) {
    u8 *block = pinned_blocks < MOST_PINNED_BLOCKS ? poisoned(bytes) : NULL;
    if (!block) return NULL;
    pinned[pinned_blocks].start = (uintptr_t)block;
    pinned[pinned_blocks++].bytes = bytes;
    return block;
}

int is_pinned(const void *pointer) {
    for (int k = 0; k < pinned_blocks; k++)
        if ((uintptr_t)pointer - pinned[k].start < pinned[k].bytes) return 1;
    return 0;
}

EXPORT int cuMemGetInfo(u64 *available, u64 *total) {
    *available = free_memory();
    *total = total_memory();
    return SUCCESS;
}
