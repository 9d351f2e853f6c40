/* Runs a launch one thread after another, and profiles it if STANDIN_PROFILE names a file. */
#include "standin.h"

enum { WARP = 32, SECTOR_BYTES = 32, SAMPLED_WARPS = 4, MOST_SITES = 1 << 18, MOST_PER_THREAD = 60000 };

/* The threads of a warp that reach a site for the n-th time make one request. */
typedef struct { u32 site, visit; u64 sector; } Access;
static Access accesses[WARP * MOST_PER_THREAD];
static u32 visits[MOST_SITES];
static size_t recorded, recorded_by_thread;

static void record(int site, u64 address) {
    if (recorded_by_thread++ < MOST_PER_THREAD)
        accesses[recorded++] = (Access){site, visits[site % MOST_SITES]++, address / SECTOR_BYTES};
}

static int by_request(const void *a, const void *b) { return memcmp(a, b, 2 * sizeof(u32)); }
static int by_sector(const void *a, const void *b) { return memcmp(a, b, sizeof(Access)); }

static void tally_accesses(u64 *requests, u64 *sectors) {
    qsort(accesses, recorded, sizeof(Access), by_sector);
    for (size_t k = 0; k < recorded; k++) {
        *requests += k == 0 || by_request(accesses + k, accesses + k - 1);
        *sectors += k == 0 || by_sector(accesses + k, accesses + k - 1);
    }
    recorded = 0;
}

void execute(const Launch *launch) {
    const char *profile = getenv("STANDIN_PROFILE");
    u64 warps_per_block = (launch->threads + WARP - 1) / WARP, warps = launch->blocks * warps_per_block;
    u64 sampling = (warps + SAMPLED_WARPS - 1) / SAMPLED_WARPS, issued = 0, requests = 0, sectors = 0;
    for (u64 warp = 0; warp < warps; warp++) {
        int is_watched = profile && warp % sampling == 0;
        u64 longest = 0;
        u32 first = warp % warps_per_block * WARP;
        for (u32 tid = first; tid < first + WARP && tid < launch->threads; tid++) {
            Thread thread = {tid, launch->threads, warp / warps_per_block, launch->blocks};
            if (is_watched) {
                thread.watch = record;
                memset(visits, 0, sizeof visits);
                recorded_by_thread = 0;
            }
            launch->function->entry(&thread, launch->parameters);
            if (thread.instructions > longest) longest = thread.instructions;
        }
        issued += longest; /* a lower bound: threads that branch apart take turns */
        if (is_watched) tally_accesses(&requests, &sectors);
    }
    FILE *file = profile ? fopen(profile, "a") : NULL;
    if (file) { /* in the order of `LaunchProfile` in counts.py */
        fprintf(file, "%s %lu %lu %lu %lu\n", launch->function->label, warps * WARP, issued, requests, sectors);
        fclose(file);
    }
}
