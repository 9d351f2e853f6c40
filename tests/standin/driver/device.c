/* Devices and their one context. */
#include "standin.h"

EXPORT u64 counts[COUNTS];
static int primary_context;
static __thread void *current_context;

/* The node has STANDIN_DEVICES, of which CUDA_VISIBLE_DEVICES may list some. */
int visible_devices(void) {
    const char *list = getenv("CUDA_VISIBLE_DEVICES");
    long present = setting("STANDIN_DEVICES", 1);
    if (!list) return present;
    int visible = 0;
    for (char *end;; list = end + 1) {
        long device = strtol(list, &end, 10);
        if (end == list || device < 0 || device >= present) return visible;
        visible++;
        if (*end != ',') return visible;
    }
}

void enter_context(void) {
    count(CONTEXT_USES, 1);
    current_context = &primary_context;
}

int has_context(void) { return current_context != NULL; }

EXPORT int cuInit(u32 flags) { return visible_devices() ? SUCCESS : NO_DEVICE; }
EXPORT int cuDriverGetVersion(int *version) { *version = DRIVER_VERSION; return SUCCESS; }
EXPORT int cuDeviceGetCount(int *devices) { *devices = visible_devices(); return SUCCESS; }
EXPORT int cuDeviceGetUuid(char *uuid, int device) { memset(uuid, 7 + device, 16); return SUCCESS; }

EXPORT int cuDeviceGet(int *device, int ordinal) {
    *device = ordinal;
    return ordinal < visible_devices() ? SUCCESS : INVALID_DEVICE;
}

/* Numbered as on the node, so that a test can see which device a worker took. */
EXPORT int cuDeviceGetName(char *name, int size, int device) {
    snprintf(name, size, "stand-in %ld", setting("CUDA_VISIBLE_DEVICES", 0));
    return SUCCESS;
}

/* An A100's, by the numbers of CUdevice_attribute. */
EXPORT int cuDeviceGetAttribute(int *value, int attribute, int device) {
    switch (attribute) {
    case 1: case 2: case 3: *value = 1024; break;       /* threads per block, and along x and y */
    case 5: *value = INT32_MAX; break;                  /* blocks along x */
    case 10: *value = 32; break;                        /* warp size */
    case 16: *value = 108; break;                       /* multiprocessors */
    case 39: *value = 2048; break;                      /* threads per multiprocessor */
    case 41: *value = 1; break;                         /* unified addressing */
    case 75: *value = setting("STANDIN_CC", 80) / 10; break;
    case 76: *value = setting("STANDIN_CC", 80) % 10; break;
    default: *value = 0;
    }
    return SUCCESS;
}

EXPORT int cuDevicePrimaryCtxRetain(void **context, int device) {
    count(CONTEXT_USES, 1);
    *context = &primary_context;
    return SUCCESS;
}

EXPORT int cuDevicePrimaryCtxRelease(int device) { return SUCCESS; }
EXPORT int cuCtxGetCurrent(void **context) { *context = current_context; return SUCCESS; }
EXPORT int cuCtxSetCurrent(void *context) { current_context = context; return SUCCESS; }
EXPORT int cuCtxPushCurrent(void *context) { return cuCtxSetCurrent(context); }
EXPORT int cuCtxGetDevice(int *device) { *device = 0; return has_context() ? SUCCESS : INVALID_CONTEXT; }
EXPORT int cuStreamGetCtx(void *stream, void **context) { *context = &primary_context; return SUCCESS; }

EXPORT int cuCtxPopCurrent(void **context) {
    if (context) *context = current_context;
    return cuCtxSetCurrent(NULL);
}
