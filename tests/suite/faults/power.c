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

static void copy(int image, const char *handle, int is_folder, FILE *to) {
    if (is_folder) {
        DIR *folder = opendir(handle);
        for (struct dirent *entry; (entry = readdir(folder));) {
            if (entry->d_name[0] != '.') list_entry(image, dirfd(folder), entry->d_name, to);
        }
        closedir(folder);
        return;
    }
    char block[1 << 16];
    FILE *from = fopen(handle, "re");
    for (size_t count; (count = fread(block, 1, sizeof block, from));) fwrite(block, 1, count, to);
    fclose(from);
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
    FILE *to = fdopen(openat(image, "draft", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), "w");
    copy(image, handle, S_ISDIR(about.st_mode), to);
    NAMED(name, "%lu", (unsigned long)about.st_ino);
    if (fclose(to) != 0 || renameat(image, "draft", image, name) != 0) abort();
    return close(image);
}

int fdatasync(int file) { return fsync(file); }
