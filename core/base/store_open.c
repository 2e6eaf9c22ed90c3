/* The state folder and its files: locking, creating, checking and migrating. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/arena.h"
#include "core/base/store_private.h"

/* From SQLite's "Database File Format", 1.3. */
enum {
    HEADER_LEN = 100,
    PAGE_SIZE_AT = 16,
    APPLICATION_ID_AT = 68,
};
static const char magic[] = "SQLite format 3";

struct store_folder {
    char *path;
    int descriptor;
};

/* Without this a power cut could take a new folder away, with all that was committed in it. */
static bool sync_parent(int folder)
{
    const int parent = openat(folder, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (parent < 0)
        return errno == EACCES;
    const bool synced = fsync(parent) == 0;
    close(parent);
    return synced;
}

/* The lock is on the folder itself and belongs to the descriptor, so nothing outlives the process. */
struct store_folder *store_folder_open(const char *path, struct error *error)
{
    const bool created = mkdir(path, S_IRWXU) == 0;
    const int descriptor = created || errno == EEXIST ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (descriptor < 0 || flock(descriptor, LOCK_EX | LOCK_NB) != 0 ||
        (created && !sync_parent(descriptor))) {
        if (errno == EWOULDBLOCK)
            error_format(error, "%s: the state folder is in use by another process", path);
        else
            error_format(error, "%s: cannot use it as a state folder: %s", path, strerror(errno));
        if (descriptor >= 0)
            close(descriptor);
        return NULL;
    }
    struct store_folder *folder = mem_alloc(1, sizeof(*folder));
    *folder = (struct store_folder){mem_strdup(path), descriptor};
    return folder;
}

void store_folder_close(struct store_folder *folder)
{
    if (!folder)
        return;
    close(folder->descriptor);
    free(folder->path);
    free(folder);
}

static void finalize(void *statement)
{
    sqlite3_finalize(statement);
}

void store_close(struct store *store)
{
    if (!store)
        return;
    map_free(&store->statements, finalize);
    sqlite3_close(store->db);
    free(store->name);
    free(store);
}

static void run_script(struct store *store, const char *sql)
{
    if (!store->failed && sqlite3_exec(store->db, sql, NULL, NULL, NULL) != SQLITE_OK)
        store_note_failure(store);
}

/* An exclusive lock keeps other programs out, and spares the log its shared-memory file. */
static struct store *connect_to(const char *path, const char *name)
{
    struct store *store = mem_alloc(1, sizeof(*store));
    store->name = mem_strdup(name);
    if (sqlite3_open_v2(path, &store->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK)
        store_note_failure(store);
    run_script(store, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY;"
                      "PRAGMA trusted_schema = OFF");
    return store;
}

static bool migrate(struct store *store, const struct store_format *format, size_t from, struct error *error)
{
    struct arena arena = {0};
    run_script(store, "BEGIN IMMEDIATE");
    for (size_t version = from; version < format->version; version++)
        run_script(store, format->migrations[version]);
    run_script(store, arena_printf(&arena, "PRAGMA application_id = %" PRId32 "; PRAGMA user_version = %zu",
                                   format->application_id, format->version));
    arena_free(&arena);
    return store_commit(store, error);
}

/* The file gets its name only once it is whole. So whatever has that name and is not whole was damaged. */
static bool create(struct arena *arena, const struct store_folder *folder, const struct store_format *format,
                   const char *path, const char *name, struct error *error)
{
    const char *draft = arena_printf(arena, "%s.new", path);
    unlink(draft);
    const int descriptor = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (descriptor < 0)
        return error_set(error, "%s: cannot create it: %s", name, strerror(errno));
    close(descriptor);
    struct store *store = connect_to(draft, name);
    run_script(store, "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = FULL");
    bool created = migrate(store, format, 0, error);
    store_close(store);
    if (created && (rename(draft, path) != 0 || fsync(folder->descriptor) != 0))
        created = error_set(error, "%s: cannot create it: %s", name, strerror(errno));
    unlink(draft);
    return created;
}

static uint32_t big_endian(const uint8_t *bytes, size_t len)
{
    uint32_t value = 0;
    for (size_t i = 0; i < len; i++)
        value = value << 8 | bytes[i];
    return value;
}

/* Before SQLite sees the file, since it would take an empty one for new and repair a stranger's. */
static bool check_header(const char *path, const struct store_format *format, bool has_log,
                         struct error *error)
{
    uint8_t header[HEADER_LEN];
    struct stat status;
    const int descriptor = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    const ssize_t len =
        descriptor >= 0 && fstat(descriptor, &status) == 0 ? pread(descriptor, header, HEADER_LEN, 0) : -1;
    const int cause = errno;
    if (descriptor >= 0)
        close(descriptor);
    if (len < 0)
        return error_set(error, "cannot open it: %s", strerror(cause));
    if (memcmp(header, magic, (size_t)len < sizeof(magic) ? (size_t)len : sizeof(magic)) != 0)
        return error_set(error, "the file is damaged, or is no SQLite database");
    if (len < HEADER_LEN)
        return error_set(error, "the file is damaged (it ends after %zd bytes)", len);
    const uint32_t application_id = big_endian(header + APPLICATION_ID_AT, 4);
    if (application_id != (uint32_t)format->application_id)
        return error_set(error,
                         "it is a database of another kind (application id %08" PRIX32 ", not %08" PRIX32 ")",
                         application_id, (uint32_t)format->application_id);
    /* With a log, half a page may be an interrupted checkpoint, which the log completes. */
    const uint32_t page_size = big_endian(header + PAGE_SIZE_AT, 2);
    if (!has_log && page_size && status.st_size % page_size != 0)
        return error_set(error, "the file is damaged (it ends inside a page)");
    return true;
}

static void read_verdict(void *store, const struct store_row *row)
{
    struct bytes verdict = store_bytes(row, 0);
    if (bytes_equal(verdict, bytes_of_text("ok")))
        return;
    const uint8_t *heading_end = verdict.len ? memrchr(verdict.data, '\n', verdict.len) : NULL;
    if (heading_end)
        verdict = bytes_from(verdict, (size_t)(heading_end - verdict.data) + 1);
    store_damaged(store, "%.*s", (int)verdict.len, (const char *)verdict.data);
}

/* Only reads. Returns the format version, or 0. */
static size_t check_content(struct store *store, const struct store_format *format, struct error *error)
{
    const int64_t version = store_read_int(store, "PRAGMA user_version", STORE_NO_VALUES, 0);
    if (version > (int64_t)format->version) {
        error_format(error,
                     "%s: it has format version %" PRId64
                     ", and this eimlab reads up to %zu; use a newer eimlab",
                     store->name, version, format->version);
        return 0;
    }
    if (version < 1)
        store_damaged(store, "format version %" PRId64, version);
    store_read(store, "PRAGMA quick_check(1)", STORE_NO_VALUES, read_verdict, store);
    return store_commit(store, error) ? (size_t)version : 0;
}

static bool take_over(struct store *store, const struct store_format *format, struct error *error)
{
    /* Closing would otherwise fold the log into a file that has been refused. */
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    const size_t version = check_content(store, format, error);
    if (!version)
        return false;
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    run_script(store, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                      "PRAGMA journal_size_limit = 8388608");
    if (!store_commit(store, error))
        return false;
    return version == format->version || migrate(store, format, version, error) ||
           error_wrap(error, "cannot migrate from format version %zu to %zu", version, format->version);
}

static struct store *open_file(struct arena *arena, const struct store_folder *folder,
                               const struct store_format *format, struct error *error)
{
    const char *name = arena_printf(arena, "%s/%s", folder->path, format->file);
    /* SQLite would read a name that starts with "file:" as a URI. */
    const char *path = arena_printf(arena, "%s%s", name[0] == '/' ? "" : "./", name);
    const char *log = arena_printf(arena, "%s-wal", path);
    struct stat status;
    const bool log_exists = stat(log, &status) == 0;
    const bool has_log = log_exists && status.st_size > 0;
    const bool missing = lstat(path, &status) != 0 && errno == ENOENT;
    if (missing && has_log) {
        error_format(error,
                     "%s: it is missing, but its log %s-wal is there; restore the one or remove the other",
                     name, format->file);
        return NULL;
    }
    if (missing && !create(arena, folder, format, path, name, error))
        return NULL;
    if (!check_header(path, format, has_log, error)) {
        error_prefix(error, "%s", name);
        return NULL;
    }
    struct store *store = connect_to(path, name);
    if (take_over(store, format, error))
        return store;
    store_close(store);
    if (!log_exists && stat(log, &status) == 0 && status.st_size == 0)
        unlink(log); /* reading made it */
    return NULL;
}

struct store *store_open(const struct store_folder *folder, const struct store_format *format,
                         struct error *error)
{
    if (folder) {
        struct arena arena = {0};
        struct store *store = open_file(&arena, folder, format, error);
        arena_free(&arena);
        return store;
    }
    struct store *store = connect_to(":memory:", format->file);
    if (migrate(store, format, 0, error))
        return store;
    store_close(store);
    return NULL;
}

void store_copy_out(struct store *store, struct buf *image)
{
    store_roll_back(store);
    sqlite3_int64 len = 0;
    uint8_t *copy = mem_required(sqlite3_serialize(store->db, "main", &len, 0));
    buf_add(image, (struct bytes){copy, (size_t)len});
    sqlite3_free(copy);
}

struct store *store_open_copy(struct bytes image, const struct store_format *format, struct error *error)
{
    struct store *store = connect_to(":memory:", format->file);
    uint8_t *copy = mem_required(sqlite3_malloc64(image.len + 1));
    if (image.len)
        memcpy(copy, image.data, image.len);
    const sqlite3_int64 len = (sqlite3_int64)image.len;
    if (sqlite3_deserialize(store->db, "main", copy, len, len,
                            SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE) != SQLITE_OK)
        store_note_failure(store);
    if (check_content(store, format, error))
        return store;
    store_close(store);
    return NULL;
}
