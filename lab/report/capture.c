#include "lab/report/capture.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lab/report/pcap.h"

#define OWNER_ONLY 0600

enum file_role {
    FILE_PCAP,
    FILE_KEY_LOG,
    FILE_SHARED_KEY_LOG,
    FILE_COUNT,
};

struct file {
    const char *path;
    int fd; /* -1 if it is not wanted, or has failed */
    bool created;
    struct stat status;
    off_t written;
};

struct capture {
    struct file files[FILE_COUNT];
    void (*failed)(const struct error *error);
    struct pcap pcap;
    bool begun;
    bool incomplete;
};

/* SIGINT and SIGTERM end the process as ever, but only once the packets that are held back are in the file.
 * A loop that catches them takes their handling over, and its command closes the capture itself. */

static const int ending_signals[] = {SIGINT, SIGTERM};
static const struct capture *_Atomic guarded;
static atomic_bool changing;
static atomic_int postponed_signal;

static void on_ending_signal(int number)
{
    if (changing) {
        postponed_signal = number;
        return;
    }
    const struct capture *capture = guarded;
    for (size_t i = 0; capture && i < ARRAY_LEN(capture->pcap.held); i++) {
        const struct file *file = &capture->files[FILE_PCAP];
        const struct buf *held = &capture->pcap.held[i];
        if (held->len && write(file->fd, held->data, held->len) != (ssize_t)held->len) {
            (void)!ftruncate(file->fd, file->written);
            break;
        }
    }
    guarded = NULL;
    (void)signal(number, SIG_DFL);
    (void)raise(number);
}

/* Not with a pipe, whose reader could keep the process from ending. */
static void guard(const struct capture *capture)
{
    if (!S_ISREG(capture->files[FILE_PCAP].status.st_mode))
        return;
    guarded = capture;
    struct sigaction action = {.sa_handler = on_ending_signal, .sa_flags = SA_RESTART};
    (void)sigfillset(&action.sa_mask);
    for (size_t i = 0; i < ARRAY_LEN(ending_signals); i++) {
        struct sigaction before;
        if (sigaction(ending_signals[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL)
            (void)sigaction(ending_signals[i], &action, NULL);
    }
}

static bool open_file(struct file *file, int flags, struct error *error)
{
    file->fd = open(file->path, O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL | flags, OWNER_ONLY);
    file->created = file->fd >= 0;
    if (!file->created && errno == EEXIST)
        file->fd = open(file->path, O_WRONLY | O_CLOEXEC | flags);
    if (file->fd < 0 || fstat(file->fd, &file->status) != 0)
        return error_set(error, "cannot write %s: %s", file->path, strerror(errno));
    return !S_ISREG(file->status.st_mode) || fchmod(file->fd, OWNER_ONLY) == 0 ||
           error_set(error, "cannot keep %s from other users: %s", file->path, strerror(errno));
}

static void close_file(struct file *file)
{
    if (file->fd >= 0)
        (void)close(file->fd);
    file->fd = -1;
}

static bool are_one(const struct file *a, const struct file *b)
{
    return a->fd >= 0 && b->fd >= 0 && S_ISREG(a->status.st_mode) && a->status.st_dev == b->status.st_dev &&
           a->status.st_ino == b->status.st_ino;
}

static bool open_files(struct file *files, struct error *error)
{
    static const char *const names[] = {"--pcap", "--keylog", "SSLKEYLOGFILE"};
    for (enum file_role role = 0; role < FILE_COUNT; role++) {
        if (files[role].path && !open_file(&files[role], role == FILE_PCAP ? 0 : O_APPEND, error))
            return error_wrap(error, "%s", names[role]);
        if (role != FILE_PCAP && are_one(&files[FILE_PCAP], &files[role]))
            return error_set(error, "--pcap and %s name the same file", names[role]);
    }
    if (are_one(&files[FILE_KEY_LOG], &files[FILE_SHARED_KEY_LOG]))
        close_file(&files[FILE_SHARED_KEY_LOG]);
    return true;
}

static void release(struct capture *capture)
{
    guarded = NULL;
    for (struct file *file = capture->files; file < capture->files + FILE_COUNT; file++) {
        if (file->created && !capture->begun)
            (void)unlink(file->path);
        close_file(file);
    }
    pcap_free(&capture->pcap);
    free(capture);
}

struct capture *capture_open(const struct capture_options *options, struct error *error)
{
    struct capture *capture = mem_alloc(1, sizeof(*capture));
    *capture = (struct capture){.files = {{.path = options->pcap, .fd = -1},
                                          {.path = options->key_log, .fd = -1},
                                          {.path = options->shared_key_log, .fd = -1}},
                                .failed = options->failed};
    if (!open_files(capture->files, error)) {
        release(capture);
        return NULL;
    }
    guard(capture);
    return capture;
}

static void give_up(struct capture *capture, struct file *file, int code)
{
    struct error error;
    error_format(&error, "cannot write %s any further: %s", file->path, strerror(code));
    /* Part of a block would make the whole file look damaged. */
    if (file == &capture->files[FILE_PCAP] && S_ISREG(file->status.st_mode) &&
        ftruncate(file->fd, file->written) != 0)
        error_prefix(&error, "its last packet is cut short");
    close_file(file);
    capture->incomplete = true;
    capture->failed(&error);
}

static void put(struct capture *capture, enum file_role role, struct bytes bytes)
{
    struct file *file = &capture->files[role];
    for (struct bytes rest = bytes; rest.len && file->fd >= 0;) {
        const ssize_t count = write(file->fd, rest.data, rest.len);
        if (count > 0)
            rest = bytes_from(rest, (size_t)count);
        else if (count == 0 || errno != EINTR)
            give_up(capture, file, count ? errno : ENOSPC);
    }
    file->written += (off_t)bytes.len;
}

static void begin_change(void)
{
    changing = true;
}

static void finish_change(struct capture *capture)
{
    put(capture, FILE_PCAP, buf_bytes(&capture->pcap.out));
    buf_clear(&capture->pcap.out);
    changing = false;
    if (postponed_signal)
        (void)raise(postponed_signal);
}

static void read_event(void *context, const struct trace_event *event)
{
    struct capture *capture = context;
    struct tap_record record;
    struct bytes payload;
    const bool secret = tap_read(event, &record, &payload) && record.kind == TAP_SECRET;
    if (secret && !pcap_has_secret(&capture->pcap, payload)) {
        struct buf line = {0};
        buf_add(&line, payload);
        buf_add_u8(&line, '\n');
        put(capture, FILE_KEY_LOG, buf_bytes(&line));
        put(capture, FILE_SHARED_KEY_LOG, buf_bytes(&line));
        buf_free(&line);
    }
    begin_change();
    if (secret || capture->files[FILE_PCAP].fd >= 0)
        pcap_add(&capture->pcap, event);
    finish_change(capture);
}

void capture_follow(struct capture *capture, struct trace *trace, struct arena *arena)
{
    if (capture)
        trace_subscribe(
            trace, ARENA_VALUE(arena, struct trace_reader,
                               .layers = capture->files[FILE_PCAP].path ? PCAP_LAYERS : TRACE_BIT(TRACE_WIRE),
                               .read = read_event, .context = capture));
}

void capture_begin(struct capture *capture, struct trace *trace, struct arena *arena, const char *title)
{
    if (!capture)
        return;
    begin_change();
    for (enum file_role role = 0; !capture->begun && role < FILE_SHARED_KEY_LOG; role++) {
        struct file *file = &capture->files[role];
        if (S_ISREG(file->status.st_mode) && ftruncate(file->fd, 0) != 0)
            give_up(capture, file, errno);
    }
    capture->begun = true;
    pcap_begin_lab(&capture->pcap, trace->clock->now, title);
    finish_change(capture);
    capture_follow(capture, trace, arena);
}

bool capture_close(struct capture *capture)
{
    if (capture->begun) {
        begin_change();
        pcap_flush(&capture->pcap);
        finish_change(capture);
    }
    const bool complete = !capture->incomplete;
    release(capture);
    return complete;
}
