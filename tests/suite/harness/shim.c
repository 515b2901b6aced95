// Preloaded into a process, it gives it a wrong clock or a full disk. The test works the switches
// through the file that TRACEDOOR_SWITCHES names.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static const volatile struct { int64_t seconds_ahead, disk_full; } *switches;

#define REAL(name) \
    static __typeof__(name) *real; \
    if (!real) real = dlsym(RTLD_NEXT, #name)

__attribute__((constructor)) static void map_switches(void) {
    int file = open(getenv("TRACEDOOR_SWITCHES"), O_RDONLY);
    switches = mmap(NULL, sizeof *switches, PROT_READ, MAP_SHARED, file, 0);
    if (switches == MAP_FAILED) abort();
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    REAL(clock_gettime);
    int result = real(clock, time);
    if (result == 0 && clock == CLOCK_REALTIME && switches) time->tv_sec += switches->seconds_ahead;
    return result;
}

// The standard streams are spared, so that the test can read what the process says. So is a
// file's first block, which has its room already.
static int has_no_room(int file, const off64_t *offset, size_t count) {
    struct stat about;
    if (!switches || !switches->disk_full || file <= STDERR_FILENO) return 0;
    if (fstat(file, &about) != 0 || !S_ISREG(about.st_mode)) return 0;
    off64_t start = offset ? *offset : lseek64(file, 0, SEEK_CUR);
    if (about.st_size > 0 && start + count <= 4096) return 0;
    errno = ENOSPC;
    return 1;
}

ssize_t write(int file, const void *bytes, size_t count) {
    REAL(write);
    return has_no_room(file, NULL, count) ? -1 : real(file, bytes, count);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t offset) {
    REAL(pwrite64);
    return has_no_room(file, &offset, count) ? -1 : real(file, bytes, count, offset);
}
