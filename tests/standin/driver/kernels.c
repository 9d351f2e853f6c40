/* Loading and launching kernels. */
#include "standin.h"

#include <dlfcn.h>

/* Set by hooks.py: the image's PTX (empty for a cubin) and a kernel's name -> its translation, or NULL. */
EXPORT void *(*translate_kernel)(const char *ptx, const char *name);

EXPORT int cuModuleLoadData(void **module, const char *image) {
    int is_cubin = strncmp(image, "\177ELF", 4) == 0;
    *module = strdup(is_cubin ? "" : image);
    return has_context() ? SUCCESS : INVALID_CONTEXT;
}

EXPORT int cuModuleGetFunction(Function **found, void *module, const char *name) {
    void *library = translate_kernel(module, name);
    if (!library) return INVALID_IMAGE;
    *found = malloc(sizeof(Function));
    **found = (Function){dlsym(library, "label"), dlsym(library, "entry"), dlsym(library, "parameter_sizes")};
    return SUCCESS;
}

/* Libraries and kernels are modules and functions that belong to no context. */
EXPORT int cuLibraryLoadData(void **library, const char *image) { cuModuleLoadData(library, image); return SUCCESS; }
EXPORT int cuLibraryGetModule(void **module, void *library) { *module = library; return SUCCESS; }
EXPORT int cuKernelGetFunction(void **function, void *kernel) { *function = kernel; return SUCCESS; }
EXPORT int cuModuleUnload(void *module) { return SUCCESS; }
EXPORT int cuLibraryUnload(void *library) { return SUCCESS; }

EXPORT int cuLibraryGetKernel(Function **found, void *library, const char *name) {
    return cuModuleGetFunction(found, library, name);
}

/* Attribute 0 is the most threads of a block. */
EXPORT int cuFuncGetAttribute(int *value, int attribute, void *function) {
    *value = attribute == 0 ? 1024 : 0;
    return SUCCESS;
}

EXPORT int cuKernelGetAttribute(int *value, int attribute, void *kernel, int device) {
    return cuFuncGetAttribute(value, attribute, kernel);
}

static size_t aligned(size_t bytes) { return (bytes + 15) & ~(size_t)15; }

/* The caller may reuse its buffers at once, so the pointers and their values move into one block. */
static u8 **copy_parameters(const int *sizes, void **given) {
    size_t number = 0, bytes = 0;
    while (sizes[number]) bytes += aligned(sizes[number++]);
    u8 **copies = malloc(aligned(number * sizeof(u8 *)) + bytes);
    u8 *next = (u8 *)copies + aligned(number * sizeof(u8 *));
    for (size_t k = 0; k < number; next += aligned(sizes[k++])) copies[k] = memcpy(next, given[k], sizes[k]);
    return copies;
}

EXPORT int cuLaunchKernel(Function *function, u32 blocks, u32 blocks_y, u32 blocks_z, u32 threads, u32 threads_y,
                          u32 threads_z, u32 shared_bytes, void *stream, void **parameters, void **extra) {
    if (!has_context()) return INVALID_CONTEXT;
    if (!blocks || !threads || threads > 1024) return INVALID_VALUE;
    if (blocks_y * blocks_z * threads_y * threads_z != 1 || shared_bytes || extra) return NOT_SUPPORTED;
    u8 **copies = copy_parameters(function->parameter_sizes, parameters);
    count(LAUNCHES, 1);
    queue_launch(stream_of(stream), (Launch){function, blocks, threads, copies}, copies);
    return SUCCESS;
}

typedef struct { u32 blocks[3], threads[3], shared_bytes; void *stream; } LaunchConfig;

EXPORT int cuLaunchKernelEx(LaunchConfig *c, Function *function, void **parameters, void **extra) {
    return cuLaunchKernel(function, c->blocks[0], c->blocks[1], c->blocks[2], c->threads[0], c->threads[1],
                          c->threads[2], c->shared_bytes, c->stream, parameters, extra);
}
