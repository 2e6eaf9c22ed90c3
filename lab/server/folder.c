#include "lab/server/folder.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    LONGEST_LINE = 4096
};

static bool blame(const char *path, struct error *error)
{
    return error_set(error, "%s: %s", path, strerror(errno));
}

static bool is_missing(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

static bool flush(const char *path, struct error *error)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool ok = (fd >= 0 && fsync(fd) == 0) || blame(path, error);
    if (fd >= 0)
        (void)close(fd);
    return ok;
}

static bool discard(const char *path, struct error *error)
{
    return remove(path) == 0 || blame(path, error);
}

/* Does that to each file in the folder, and then to the folder. */
static bool apply(const char *folder, bool (*act)(const char *path, struct error *error), struct error *error)
{
    DIR *entries = opendir(folder);
    if (!entries)
        return blame(folder, error);
    struct arena arena = {0};
    bool ok = true;
    for (const struct dirent *entry = NULL; ok && (entry = readdir(entries));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            ok = act(arena_printf(&arena, "%s/%s", folder, entry->d_name), error);
    arena_free(&arena);
    (void)closedir(entries);
    return ok && act(folder, error);
}

static bool put_in_place(const char *folder, const char *draft, const char *path, struct error *error)
{
    return (rename(draft, path) == 0 || blame(path, error)) && flush(folder, error);
}

struct certs_pki *server_folder_pki(const char *folder, const struct certs_pki_options *options,
                                    struct error *error)
{
    struct arena arena = {0};
    const char *path = arena_printf(&arena, "%s/pki", folder);
    const char *draft = arena_printf(&arena, "%s.new", path);
    bool ok = true;
    if (is_missing(path)) {
        struct certs_pki *made = certs_pki_new(options, error);
        ok = made && (is_missing(draft) || apply(draft, discard, error)) &&
             certs_pki_save(made, draft, error) && apply(draft, flush, error) &&
             put_in_place(folder, draft, path, error);
        certs_pki_free(made);
    }
    /* Loaded even when new, so that the first run has what every later one has. */
    struct certs_pki *pki = ok ? certs_pki_load(path, error) : NULL;
    arena_free(&arena);
    return pki;
}

static const char *read_line(struct arena *arena, const char *path, struct error *error)
{
    struct buf text = {0};
    const bool ok = file_read_text(path, LONGEST_LINE, &text, error);
    while (text.len && isspace(text.data[text.len - 1]))
        text.len--;
    const char *line = ok ? arena_text(arena, buf_bytes(&text)) : NULL;
    buf_free(&text);
    return line;
}

/* Over what is there, so that an existing file needs no new block of a full disk. */
static bool write_line(int fd, const char *line)
{
    return dprintf(fd, "%s\n", line) > 0 && ftruncate(fd, (off_t)strlen(line) + 1) == 0;
}

bool server_folder_read_token(const char *folder, struct arena *arena, const char **token,
                              struct error *error)
{
    const char *path = arena_printf(arena, "%s/token", folder);
    *token = NULL;
    if (is_missing(path))
        return true;
    *token = read_line(arena, path, error);
    return *token != NULL;
}

bool server_folder_write_token(const char *folder, const char *token, struct error *error)
{
    struct arena arena = {0};
    const char *path = arena_printf(&arena, "%s/token", folder);
    const char *draft = arena_printf(&arena, "%s.new", path);
    (void)unlink(draft);
    const int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    const bool ok = ((fd >= 0 && write_line(fd, token) && fsync(fd) == 0) || blame(draft, error)) &&
                    put_in_place(folder, draft, path, error);
    if (fd >= 0)
        (void)close(fd);
    arena_free(&arena);
    return ok;
}

/* The lock is the sign of life: it ends with the process, and can be asked about without being taken. */
int server_folder_announce(const char *folder, const char *url, struct error *error)
{
    struct arena arena = {0};
    const char *path = arena_printf(&arena, "%s/api-url", folder);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || !write_line(fd, url) || fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) != 0) {
        (void)blame(path, error);
        if (fd >= 0)
            (void)close(fd);
        fd = -1;
    }
    arena_free(&arena);
    return fd;
}

const char *server_folder_find(const char *folder, struct arena *arena, struct error *error)
{
    const char *path = arena_printf(arena, "%s/api-url", folder);
    struct flock lock = {.l_type = F_RDLCK};
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool asked = fd >= 0 ? fcntl(fd, F_OFD_GETLK, &lock) == 0 : errno == ENOENT;
    const char *url = NULL;
    if (!asked)
        (void)blame(path, error);
    else if (lock.l_type == F_WRLCK)
        url = read_line(arena, path, error);
    else
        error_format(error, "no server is running on %s; start one with \"eimlab serve --state %s\"", folder,
                     folder);
    if (fd >= 0)
        (void)close(fd);
    return url;
}
