/* Streams are lazy: work runs only when somebody waits for it, so a missing synchronisation shows. */
#include "standin.h"

#include <pthread.h>
#include <time.h>

typedef struct Work {
    struct Work *next;
    enum { COPY, FILL, LAUNCH } kind;
    void *to, *owned;
    const void *from;
    int byte;
    size_t bytes;
    Launch launch;
} Work;

struct Stream {
    Work *first, *last;
    u64 queued, finished;
    Stream *older;
};

static Stream null_stream, *newest = &null_stream;
static pthread_mutex_t queues = PTHREAD_MUTEX_INITIALIZER, running = PTHREAD_MUTEX_INITIALIZER;

Stream *new_stream(void) {
    Stream *stream = calloc(1, sizeof *stream);
    pthread_mutex_lock(&queues);
    stream->older = newest;
    newest = stream;
    pthread_mutex_unlock(&queues);
    return stream;
}

/* 0, 1 and 2 are CUDA's names for the default streams. */
Stream *stream_of(void *handle) { return (uintptr_t)handle < 3 ? &null_stream : handle; }
u64 queued_on(const Stream *stream) { return stream->queued; }
u64 finished_on(const Stream *stream) { return stream->finished; }

static void queue(Stream *stream, Work given) {
    Work *work = memcpy(malloc(sizeof given), &given, sizeof given);
    count(NULL_STREAM_WORK, stream == &null_stream);
    pthread_mutex_lock(&queues);
    *(stream->last ? &stream->last->next : &stream->first) = work;
    stream->last = work;
    stream->queued++;
    pthread_mutex_unlock(&queues);
}

void queue_copy(Stream *stream, void *to, const void *from, size_t bytes, void *owned) {
    queue(stream, (Work){.kind = COPY, .to = to, .from = from, .bytes = bytes, .owned = owned});
}

void queue_fill(Stream *stream, void *to, int byte, size_t bytes) {
    queue(stream, (Work){.kind = FILL, .to = to, .byte = byte, .bytes = bytes});
}

void queue_launch(Stream *stream, Launch launch, void *owned) {
    queue(stream, (Work){.kind = LAUNCH, .launch = launch, .owned = owned});
}

static Work *take_first(Stream *stream) {
    pthread_mutex_lock(&queues);
    Work *work = stream->first;
    if (work && !(stream->first = work->next)) stream->last = NULL;
    pthread_mutex_unlock(&queues);
    return work;
}

u64 thread_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1000000000ull + now.tv_nsec;
}

void finish(Stream *stream) {
    pthread_mutex_lock(&running);
    u64 start = thread_nanoseconds();
    for (Work *work; (work = take_first(stream)); stream->finished++) {
        switch (work->kind) {
        case COPY: memmove(work->to, work->from, work->bytes); break;
        case FILL: memset(work->to, work->byte, work->bytes); break;
        case LAUNCH: execute(&work->launch); break;
        }
        free(work->owned);
        free(work);
    }
    count(EXECUTING_NS, thread_nanoseconds() - start);
    pthread_mutex_unlock(&running);
}

void finish_all(void) {
    for (Stream *stream = newest; stream; stream = stream->older) finish(stream);
}

EXPORT int cuCtxSynchronize(void) { finish_all(); return SUCCESS; }

EXPORT int cuStreamSynchronize(void *handle) {
    count(SYNCS, 1);
    finish(stream_of(handle));
    return SUCCESS;
}
