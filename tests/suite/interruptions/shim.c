// Preloaded into a command. Each variable that is set turns on one of its parts.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) \
    static __typeof__(name) *real; \
    if (!real) real = dlsym(RTLD_NEXT, #name)

// NO_TMPFILE: the file system has no unnamed files.
int open64(const char *path, int flags, ...) {
    REAL(open64);
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    if ((flags & O_TMPFILE) == O_TMPFILE && getenv("NO_TMPFILE")) {
        errno = EOPNOTSUPP;
        return -1;
    }
    return real(path, flags, mode);
}

// SIGNAL and SECRET: the process gets that signal as soon as that text is in a file. It exits with
// 99 instead if a crash would dump its memory.
ssize_t write(int file, const void *bytes, size_t count) {
    REAL(write);
    ssize_t written = real(file, bytes, count);
    const char *secret = getenv("SECRET");
    struct stat about;
    struct rlimit core;
    if (!secret || fstat(file, &about) != 0 || !S_ISREG(about.st_mode)) return written;
    if (!memmem(bytes, count, secret, strlen(secret))) return written;
    if (getrlimit(RLIMIT_CORE, &core) || core.rlim_cur || prctl(PR_GET_DUMPABLE)) _exit(99);
    // Whatever runs the tests may have had it ignored.
    signal(atoi(getenv("SIGNAL")), SIG_DFL);
    raise(atoi(getenv("SIGNAL")));
    return written;
}

// NO_TCP_LIMITS: it exits with 98 if it tells the kernel when to give a connection up.
int setsockopt(int socket, int level, int name, const void *value, socklen_t length) {
    REAL(setsockopt);
    int limits = level == IPPROTO_TCP ? name == TCP_USER_TIMEOUT
                                      : level == SOL_SOCKET && name == SO_KEEPALIVE;
    if (limits && getenv("NO_TCP_LIMITS")) _exit(98);
    return real(socket, level, name, value, length);
}
