/* CuPy links CUDA's runtime statically. Each `cupy_X` here replaces CuPy's Cython wrapper X of it. */
#include <Python.h>

#include "standin.h"

EXPORT PyObject *runtime_error; /* CuPy's exception class, set by hooks.py */
int cuStreamSynchronize(void *handle);

#define WITHOUT_GIL(work) do { Py_BEGIN_ALLOW_THREADS work; Py_END_ALLOW_THREADS } while (0)

static intptr_t or_out_of_memory(void *pointer) {
    if (!pointer) PyErr_SetObject(runtime_error, PyObject_CallFunction(runtime_error, "i", OUT_OF_MEMORY));
    return (intptr_t)pointer;
}

EXPORT int cupy_getDevice(void) { return 0; }
EXPORT int cupy_getDeviceCount(void) { return visible_devices(); }
EXPORT int cupy_driverGetVersion(void) { return DRIVER_VERSION; }
EXPORT int cupy_runtimeGetVersion(void) { return DRIVER_VERSION; }
EXPORT PyObject *cupy_setDevice(int device) { enter_context(); Py_RETURN_NONE; }
EXPORT PyObject *cupy__ensure_context(void) { enter_context(); Py_RETURN_NONE; }
EXPORT PyObject *cupy_deviceSynchronize(void) { WITHOUT_GIL(finish_all()); Py_RETURN_NONE; }

EXPORT int cupy_deviceGetAttribute(int attribute, int device) {
    int value;
    cuDeviceGetAttribute(&value, attribute, device);
    return value;
}

/* Memory */

EXPORT PyObject *cupy_memGetInfo(void) { enter_context(); return Py_BuildValue("KK", free_memory(), total_memory()); }
EXPORT intptr_t cupy_malloc(size_t bytes) { enter_context(); return or_out_of_memory(allocate(bytes)); }
EXPORT intptr_t cupy_hostAlloc(size_t bytes) { return or_out_of_memory(allocate_pinned(bytes)); }
EXPORT PyObject *cupy_freeHost(void *pointer) { Py_RETURN_NONE; }
EXPORT int cupy_pointerGetMemoryType(void *pointer) { return is_pinned(pointer); }

EXPORT PyObject *cupy_free(void *pointer) {
    if (pointer) {
        WITHOUT_GIL(finish_all());
        release(pointer);
    }
    Py_RETURN_NONE;
}

enum { TO_DEVICE = 1, TO_HOST = 2 };

/* As on a device, only pinned host memory is read or written later than the call. */
EXPORT PyObject *cupy_memcpyAsync(void *to, void *from, size_t bytes, int kind, void *handle) {
    void *staged = kind == TO_DEVICE && !is_pinned(from) ? memcpy(malloc(bytes), from, bytes) : NULL;
    queue_copy(stream_of(handle), to, staged ? staged : from, bytes, staged);
    if (kind == TO_DEVICE || kind == TO_HOST) {
        count(kind == TO_DEVICE ? UPLOADS : DOWNLOADS, 1);
        count(kind == TO_DEVICE ? UPLOADED_BYTES : DOWNLOADED_BYTES, bytes);
    }
    if (kind == TO_HOST && !is_pinned(to)) WITHOUT_GIL(finish(stream_of(handle)));
    Py_RETURN_NONE;
}

EXPORT PyObject *cupy_memcpy(void *to, void *from, size_t bytes, int kind) {
    PyObject *none = cupy_memcpyAsync(to, from, bytes, kind, NULL);
    WITHOUT_GIL(finish(stream_of(NULL)));
    return none;
}

EXPORT PyObject *cupy_memsetAsync(void *to, int byte, size_t bytes, void *handle) {
    queue_fill(stream_of(handle), to, byte, bytes);
    Py_RETURN_NONE;
}

EXPORT PyObject *cupy_memset(void *to, int byte, size_t bytes) { return cupy_memsetAsync(to, byte, bytes, NULL); }

/* Streams, which are all non-blocking, and events */

EXPORT intptr_t cupy_streamCreate(void) { enter_context(); return (intptr_t)new_stream(); }
EXPORT intptr_t cupy_streamCreateWithFlags(void) { return cupy_streamCreate(); }
EXPORT intptr_t cupy_streamCreateWithPriority(void) { return cupy_streamCreate(); }
EXPORT PyObject *cupy_streamDestroy(void *handle) { Py_RETURN_NONE; }
EXPORT int cupy_streamGetFlags(void *handle) { return stream_of(handle) != stream_of(NULL); }
EXPORT int cupy_streamIsCapturing(void *handle) { return 0; }
EXPORT PyObject *cupy_streamSynchronize(void *handle) { WITHOUT_GIL(cuStreamSynchronize(handle)); Py_RETURN_NONE; }

typedef struct { Stream *stream; u64 position; } Event;

EXPORT intptr_t cupy_eventCreate(void) { return (intptr_t)calloc(1, sizeof(Event)); }
EXPORT intptr_t cupy_eventCreateWithFlags(void) { return cupy_eventCreate(); }
EXPORT PyObject *cupy_eventDestroy(Event *event) { free(event); Py_RETURN_NONE; }

EXPORT PyObject *cupy_eventRecord(Event *event, void *handle) {
    *event = (Event){stream_of(handle), queued_on(stream_of(handle))};
    Py_RETURN_NONE;
}

EXPORT PyObject *cupy_eventQuery(Event *event) {
    return PyLong_FromLong(!event->stream || finished_on(event->stream) >= event->position ? SUCCESS : NOT_READY);
}

EXPORT PyObject *cupy_eventSynchronize(Event *event) {
    if (event->stream) WITHOUT_GIL(finish(event->stream));
    Py_RETURN_NONE;
}
