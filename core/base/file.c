#include "core/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/text.h"

const char *file_label(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

static bool read_all(int fd, size_t limit, struct buf *out, struct error *error)
{
    uint8_t chunk[16384];
    for (size_t total = 0;;) {
        const ssize_t got = read(fd, chunk, sizeof(chunk));
        if (got == 0)
            return true;
        if (got < 0 && errno == EINTR)
            continue;
        if (got < 0)
            return error_set(error, "%s", strerror(errno));
        total += (size_t)got;
        if (total > limit)
            return error_set(error, "larger than the limit of %zu bytes", limit);
        buf_add(out, (struct bytes){chunk, (size_t)got});
    }
}

bool file_read(const char *path, size_t limit, struct buf *out, struct error *error)
{
    const bool standard_input = strcmp(path, "-") == 0;
    const int fd = standard_input ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return error_set(error, "%s: %s", path, strerror(errno));
    const size_t before = out->len;
    const bool ok = read_all(fd, limit, out, error);
    if (!standard_input)
        (void)close(fd);
    if (!ok)
        out->len = before;
    return ok || error_wrap(error, "%s", file_label(path));
}

bool file_read_text(const char *path, size_t limit, struct buf *out, struct error *error)
{
    struct buf raw = {0};
    const bool ok = file_read(path, limit, &raw, error) &&
                    (text_decode(buf_bytes(&raw), out, error) || error_wrap(error, "%s", file_label(path)));
    buf_free(&raw);
    return ok;
}

/* Leaves the cause of a failure in errno. */
static bool write_and_close(int fd, struct bytes content)
{
    if (fd < 0)
        return false;
    while (content.len) {
        const ssize_t written = write(fd, content.data, content.len);
        if (written < 0 && errno != EINTR) {
            const int cause = errno;
            (void)close(fd);
            errno = cause;
            return false;
        }
        content = bytes_from(content, written < 0 ? 0 : (size_t)written);
    }
    return close(fd) == 0;
}

bool file_write(const char *path, struct bytes content, mode_t mode, struct error *error)
{
    struct stat status;
    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return write_and_close(open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode), content) ||
               error_set(error, "%s: %s", path, strerror(errno));

    struct buf draft = {0};
    buf_printf(&draft, "%s.%ld.tmp", path, (long)getpid());
    const int fd = open(buf_text(&draft), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    const bool ok = write_and_close(fd, content) && rename(buf_text(&draft), path) == 0;
    if (!ok)
        error_format(error, "%s: %s", path, strerror(errno));
    if (!ok && fd >= 0)
        (void)unlink(buf_text(&draft));
    buf_free(&draft);
    return ok;
}
