/* How CUDA's libraries find the driver's functions. They ask for hundreds that they never call. */
#include "standin.h"

#include <dlfcn.h>

static int not_written(void) {
    fputs("stand-in driver: a function was called that is not written; a debugger's backtrace names it\n", stderr);
    return NOT_SUPPORTED;
}

EXPORT int cuGetProcAddress_v2(const char *name, void **function, int version, u64 flags, int *status) {
    Dl_info self;
    dladdr(not_written, &self);
    void *found = dlsym(dlopen(self.dli_fname, RTLD_NOW), name);
    *function = found ? found : (void *)not_written;
    if (status) *status = SUCCESS;
    return SUCCESS;
}

EXPORT int cuGetProcAddress(const char *name, void **function, int version, u64 flags) {
    return cuGetProcAddress_v2(name, function, version, flags, NULL);
}

/* With no private tables, NVRTC does without its disk cache. */
EXPORT int cuGetExportTable(void **table, void *id) { *table = NULL; return NOT_SUPPORTED; }

EXPORT int cuGetErrorName(int error, const char **name) {
    *name = error == NO_DEVICE ? "CUDA_ERROR_NO_DEVICE" : "CUDA_ERROR_OF_THE_STAND_IN";
    return SUCCESS;
}

EXPORT int cuGetErrorString(int error, const char **text) { return cuGetErrorName(error, text); }
