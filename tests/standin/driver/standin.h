/* What the parts of the stand-in driver share. Device memory is host memory. */
#pragma once
#define _GNU_SOURCE 1
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "thread.h"

#define EXPORT __attribute__((visibility("default")))
#define DRIVER_VERSION 12090

enum Result {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    NO_DEVICE = 100,
    INVALID_DEVICE = 101,
    INVALID_IMAGE = 200,
    INVALID_CONTEXT = 201,
    NOT_READY = 600,
    NOT_SUPPORTED = 801,
};

/* In the order of `Counts` in counts.py. */
enum Count {
    LAUNCHES, SYNCS, UPLOADS, UPLOADED_BYTES, DOWNLOADS, DOWNLOADED_BYTES,
    NULL_STREAM_WORK, CONTEXT_USES, EXECUTING_NS, COUNTS
};
extern u64 counts[COUNTS];
static inline void count(enum Count which, u64 amount) {
    __atomic_add_fetch(&counts[which], amount, __ATOMIC_RELAXED);
}

static inline long setting(const char *name, long otherwise) {
    const char *text = getenv(name);
    return text ? atol(text) : otherwise;
}

typedef struct {
    const char *label;
    void (*entry)(Thread *, u8 **parameters);
    const int *parameter_sizes; /* ends with 0 */
} Function;

typedef struct {
    const Function *function;
    u32 blocks, threads;
    u8 **parameters;
} Launch;

/* device.c */
int visible_devices(void);
void enter_context(void);
int has_context(void);
int cuDeviceGetAttribute(int *value, int attribute, int device);

/* streams.c. `owned` is freed once the work is done. */
typedef struct Stream Stream;
Stream *new_stream(void);
Stream *stream_of(void *handle);
void queue_copy(Stream *stream, void *to, const void *from, size_t bytes, void *owned);
void queue_fill(Stream *stream, void *to, int byte, size_t bytes);
void queue_launch(Stream *stream, Launch launch, void *owned);
u64 queued_on(const Stream *stream);
u64 finished_on(const Stream *stream);
void finish(Stream *stream);
void finish_all(void);
u64 thread_nanoseconds(void);

/* execute.c */
void execute(const Launch *launch);

/* memory.c. `allocate` gives NULL when the device is full. */
void *allocate(size_t bytes);
void release(void *pointer);
void *allocate_pinned(size_t bytes);
int is_pinned(const void *pointer);
u64 total_memory(void);
u64 free_memory(void);
