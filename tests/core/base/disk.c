#include "tests/core/base/disk.h"

#include <dirent.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *path_of(const char *folder, const char *name)
{
    return arena_printf(test_arena(), "%s/%s", folder, name);
}

const char *disk_new_folder(void)
{
    const char *folder = mkdtemp(arena_printf(test_arena(), "/tmp/eimlab-state-XXXXXX"));
    REQUIRE(folder);
    return folder;
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

/* Sorted, and ended by NULL. */
static const char **list(const char *folder)
{
    struct dirent **entries = NULL;
    const int count = scandir(folder, &entries, is_visible, alphasort);
    REQUIRE(count >= 0);
    const char **names = ARENA_ARRAY(test_arena(), const char *, (size_t)count + 1);
    for (int i = 0; i < count; i++) {
        names[i] = arena_text(test_arena(), bytes_of_text(entries[i]->d_name));
        free(entries[i]);
    }
    free(entries);
    return names;
}

void disk_remove_folder(const char *folder)
{
    for (const char **name = list(folder); *name; name++)
        REQUIRE(unlink(path_of(folder, *name)) == 0);
    REQUIRE(rmdir(folder) == 0);
}

static void append_file(const char *folder, const char *name, struct buf *out)
{
    REQUIRE(file_read(path_of(folder, name), SIZE_MAX, out, NULL));
}

static struct bytes keep(struct buf *content)
{
    const struct bytes kept = arena_copy(test_arena(), buf_bytes(content));
    buf_free(content);
    return kept;
}

struct bytes disk_read(const char *folder, const char *name)
{
    struct buf content = {0};
    append_file(folder, name, &content);
    return keep(&content);
}

void disk_write(const char *folder, const char *name, struct bytes content)
{
    FILE *file = fopen(path_of(folder, name), "wb");
    REQUIRE(file);
    const size_t written = fwrite(content.data, 1, content.len, file);
    REQUIRE(fclose(file) == 0 && written == content.len);
}

const char *disk_copy_folder(const char *folder)
{
    const char *copy = disk_new_folder();
    for (const char **name = list(folder); *name; name++) {
        struct buf content = {0};
        append_file(folder, *name, &content);
        disk_write(copy, *name, buf_bytes(&content));
        buf_free(&content);
    }
    return copy;
}

struct bytes disk_image(const char *folder)
{
    struct buf image = {0};
    for (const char **name = list(folder); *name; name++) {
        buf_add_text(&image, *name);
        append_file(folder, *name, &image);
    }
    return keep(&image);
}

/* The default VFS, with two methods of each file replaced. Databases and logs have different sets. */
struct methods {
    sqlite3_io_methods ours;
    const sqlite3_io_methods *real;
};

static struct {
    sqlite3_vfs vfs;
    sqlite3_vfs *real;
    struct methods methods[4];
    enum disk_fault fault;
    unsigned spared;
    unsigned writes;
    unsigned flushes;
    bool unflushed;
} disk;

static bool strikes(enum disk_fault fault)
{
    if (disk.fault != fault)
        return false;
    if (!disk.spared)
        return true;
    disk.spared--;
    return false;
}

static const sqlite3_io_methods *real_methods(const sqlite3_file *file)
{
    return ((const struct methods *)file->pMethods)->real;
}

/* A disk that fills up takes a part of the last write. */
static int write_file(sqlite3_file *file, const void *data, int len, sqlite3_int64 offset)
{
    const bool full = strikes(DISK_FULL);
    const int status = real_methods(file)->xWrite(file, data, full ? len / 2 : len, offset);
    disk.writes++;
    disk.unflushed = true;
    return full ? SQLITE_FULL : status;
}

static int flush_file(sqlite3_file *file, int flags)
{
    (void)file;
    (void)flags;
    if (strikes(DISK_FLUSH_FAILS))
        return SQLITE_IOERR_FSYNC;
    disk.flushes++;
    disk.unflushed = false;
    return SQLITE_OK;
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *granted)
{
    (void)vfs;
    const int status = disk.real->xOpen(disk.real, name, file, flags, granted);
    if (status != SQLITE_OK)
        return status;
    struct methods *methods = disk.methods;
    while (methods->real && methods->real != file->pMethods)
        REQUIRE(++methods < disk.methods + ARRAY_LEN(disk.methods));
    *methods = (struct methods){*file->pMethods, file->pMethods};
    methods->ours.xWrite = write_file;
    methods->ours.xSync = flush_file;
    file->pMethods = &methods->ours;
    return SQLITE_OK;
}

void disk_set_fault(enum disk_fault fault, unsigned after)
{
    if (!disk.real) {
        disk.real = sqlite3_vfs_find(NULL);
        REQUIRE(disk.real);
        disk.vfs = *disk.real;
        disk.vfs.zName = "faulty";
        disk.vfs.xOpen = open_file;
        REQUIRE(sqlite3_vfs_register(&disk.vfs, 1) == SQLITE_OK);
    }
    disk.fault = fault;
    disk.spared = after;
    disk.writes = disk.flushes = 0;
}

unsigned disk_writes(void)
{
    return disk.writes;
}

unsigned disk_flushes(void)
{
    return disk.flushes;
}

bool disk_is_flushed(void)
{
    return !disk.unflushed;
}
