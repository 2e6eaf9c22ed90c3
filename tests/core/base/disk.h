/* Temporary folders, and a disk under SQLite that fails on request. It flushes nothing, for speed. */
#pragma once

#include "tests/support/support.h"

/* An empty folder, and its removal with the files in it. */
const char *disk_new_folder(void);
void disk_remove_folder(const char *folder);
/* A new folder with the files as they are now: what a process killed at this moment would leave. */
const char *disk_copy_folder(const char *folder);
struct bytes disk_read(const char *folder, const char *name);
void disk_write(const char *folder, const char *name, struct bytes content);
/* Every file's name and content, to show that nothing has changed. */
struct bytes disk_image(const char *folder);

enum disk_fault {
    DISK_SOUND,
    DISK_FULL,
    DISK_FLUSH_FAILS,
};

/* From now on, after that many further writes or flushes have passed. Call it once before opening a store. */
void disk_set_fault(enum disk_fault fault, unsigned after);
/* Both since the last disk_set_fault. */
unsigned disk_writes(void);
unsigned disk_flushes(void);
/* Whether nothing has been written since the last flush. */
bool disk_is_flushed(void);
