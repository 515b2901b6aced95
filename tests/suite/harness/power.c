// Preloaded into a process, it keeps an image of just what has been synced, in the folder that
// TRACEDOOR_IMAGE names. There, the file named after an inode has a file's content, or a folder's
// entries, as of its last sync. Syncs of paths that hold TRACEDOOR_UNSYNCED are left out.

#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define NAMED(name, ...) \
    char name[PATH_MAX]; \
    snprintf(name, sizeof name, __VA_ARGS__)

// A second link keeps the inode's number from going to another file. It fails if there is no first.
static int pin(int image, int file, const struct stat *about) {
    NAMED(handle, "/proc/self/fd/%d", file);
    NAMED(name, "%lu.pin", (unsigned long)about->st_ino);
    return linkat(AT_FDCWD, handle, image, name, AT_SYMLINK_FOLLOW) == 0 || errno == EEXIST;
}

static void list_entry(int image, int folder, const char *name, FILE *to) {
    // Again if another thread has just put a new file in its place.
    for (int file, listed = 0; !listed && (file = openat(folder, name, O_PATH | O_CLOEXEC)) >= 0;) {
        struct stat about;
        fstat(file, &about);
        listed = S_ISDIR(about.st_mode) || pin(image, file, &about);
        if (!listed && errno != ENOENT) abort();
        if (listed) fprintf(to, "%c %lu %s\n", S_ISDIR(about.st_mode) ? 'd' : 'f', (unsigned long)about.st_ino, name);
        close(file);
    }
}

static void list(int image, const char *handle, int draft) {
    if (ftruncate(draft, 0) != 0) abort();
    FILE *to = fdopen(draft, "w");
    DIR *folder = opendir(handle);
    for (struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] != '.') list_entry(image, dirfd(folder), entry->d_name, to);
    }
    closedir(folder);
    if (fclose(to) != 0) abort();
}

// The draft is the copy before last, so little of a long ledger has to be written. The system
// call is made directly, since the image is not on the disk that may be full.
static void copy(const char *handle, int draft) {
    char new[1 << 15], old[sizeof new];
    int from = open(handle, O_RDONLY | O_CLOEXEC);
    off_t at = 0;
    for (ssize_t count; (count = pread(from, new, sizeof new, at)) != 0; at += count) {
        if (count < 0) abort();
        if (pread(draft, old, count, at) == count && memcmp(old, new, count) == 0) continue;
        if (syscall(SYS_pwrite64, draft, new, count, at) != count) abort();
    }
    if (ftruncate(draft, at) != 0 || close(draft) != 0 || close(from) != 0) abort();
}

int fsync(int file) {
    const char *place = getenv("TRACEDOOR_IMAGE"), *unsynced = getenv("TRACEDOOR_UNSYNCED");
    if (!place) return syscall(SYS_fsync, file);
    char path[PATH_MAX] = {0};
    NAMED(handle, "/proc/self/fd/%d", file);
    if (readlink(handle, path, sizeof path - 1) < 0) abort();
    if (unsynced && strstr(path, unsynced)) return 0;

    // One at a time, so that an older copy never takes the place of a newer.
    struct stat about;
    int image = open(place, O_RDONLY | O_CLOEXEC);
    while (flock(image, LOCK_EX) != 0) if (errno != EINTR) abort();
    fstat(file, &about);
    if (!S_ISDIR(about.st_mode)) pin(image, file, &about);
    NAMED(name, "%lu", (unsigned long)about.st_ino);
    NAMED(spare, "%lu.draft", (unsigned long)about.st_ino);
    int draft = openat(image, spare, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    S_ISDIR(about.st_mode) ? list(image, handle, draft) : copy(handle, draft);
    if (renameat2(image, spare, image, name, RENAME_EXCHANGE) != 0 && renameat(image, spare, image, name) != 0) abort();
    return close(image);
}

int fdatasync(int file) { return fsync(file); }
