/* Whole files, in and out. Errors name the path. */
#pragma once

#include <sys/types.h>

#include "core/base/buf.h"
#include "core/base/error.h"

/* Appends the file, or standard input for "-". More than `limit` bytes is an error. */
MUST_CHECK bool file_read(const char *path, size_t limit, struct buf *out, struct error *error);
/* The same through text_decode. */
MUST_CHECK bool file_read_text(const char *path, size_t limit, struct buf *out, struct error *error);
/* How errors name `path`. */
const char *file_label(const char *path);

/* Replaces a regular file whole or not at all. Anything else (a pipe, /dev/stdout) is written in place.
 * `mode` is subject to the umask. */
MUST_CHECK bool file_write(const char *path, struct bytes content, mode_t mode, struct error *error);
