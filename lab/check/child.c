#include "lab/check/child.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lab/report/outcome.h"

enum {
    OUTPUT_LIMIT = 4 << 20,
    LOOK_INTERVAL = 5, /* ms; an exit cannot be polled for */
    GRACE = 500,
    SIGNALLED = 128,
};

static millis real_now(void)
{
    return (millis)(report_real_seconds() * 1000);
}

static char **join_environment(struct arena *arena, const char *const *further)
{
    size_t own = 0;
    size_t added = 0;
    while (environ[own])
        own++;
    while (further && further[added])
        added++;
    /* The shell takes the last of two with one name. */
    char **all = ARENA_ARRAY(arena, char *, own + added + 1);
    for (size_t i = 0; i < own + added; i++)
        all[i] = i < own ? environ[i] : (char *)further[i - own];
    return all;
}

/* Returns 0 or an errno. */
static int spawn(pid_t *pid, const char *command, char **environment, int input, int output)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t defaults;
    if (posix_spawn_file_actions_init(&actions) || posix_spawnattr_init(&attributes) ||
        posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO) ||
        posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) || sigemptyset(&defaults) ||
        sigaddset(&defaults, SIGPIPE) || posix_spawnattr_setsigdefault(&attributes, &defaults) ||
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF))
        mem_exhausted();
    const int code =
        posix_spawn(pid, "/bin/sh", &actions, &attributes,
                    (char *const[]){(char *)"sh", (char *)"-c", (char *)command, NULL}, environment);
    (void)posix_spawn_file_actions_destroy(&actions);
    (void)posix_spawnattr_destroy(&attributes);
    return code;
}

static void close_descriptor(int *fd)
{
    if (*fd >= 0)
        (void)close(*fd);
    *fd = -1;
}

bool child_start(struct child *child, const char *command, const char *const *environment,
                 struct error *error)
{
    int input[2] = {-1, -1};
    int output[2] = {-1, -1};
    struct arena arena = {0};
    *child = (struct child){0};
    (void)signal(SIGPIPE, SIG_IGN);
    const int code =
        pipe2(input, O_CLOEXEC) || pipe2(output, O_CLOEXEC) || fcntl(input[1], F_SETFL, O_NONBLOCK)
            ? errno
            : spawn(&child->pid, command, join_environment(&arena, environment), input[0], output[1]);
    arena_free(&arena);
    close_descriptor(&input[0]);
    close_descriptor(&output[1]);
    child->input = input[1];
    child->output = output[0];
    if (!code)
        return true;
    close_descriptor(&child->input);
    close_descriptor(&child->output);
    *child = (struct child){0};
    return error_set(error, "cannot run the command: %s", strerror(code));
}

static bool is_ready(int fd, short events, millis wait)
{
    return poll(&(struct pollfd){.fd = fd, .events = events}, 1,
                (int)(wait < 0           ? 0
                      : wait < INT32_MAX ? wait
                                         : INT32_MAX)) > 0;
}

/* False if nothing came. What is beyond the limit is dropped. */
static bool gather(struct child *child, millis wait)
{
    uint8_t piece[4096];
    if (!is_ready(child->output, POLLIN, wait))
        return false;
    const ssize_t len = read(child->output, piece, sizeof(piece));
    if (len <= 0)
        close_descriptor(&child->output);
    else if (child->unread.len < OUTPUT_LIMIT)
        buf_add(&child->unread, (struct bytes){piece, (size_t)len});
    return len > 0;
}

bool child_write(struct child *child, struct bytes bytes, millis patience, struct error *error)
{
    const millis end = real_now() + patience;
    while (bytes.len) {
        if (child->input < 0 || !is_ready(child->input, POLLOUT, end - real_now()))
            return error_set(error, "the command does not read its input");
        const ssize_t len = write(child->input, bytes.data, bytes.len);
        if (len < 0 && errno != EAGAIN)
            return error_set(error, "the command has closed its input");
        bytes = bytes_from(bytes, len > 0 ? (size_t)len : 0);
    }
    return true;
}

bool child_read_line(struct child *child, millis patience, struct buf *line, struct error *error)
{
    const millis end = real_now() + patience;
    for (;;) {
        const struct bytes unread = buf_bytes(&child->unread);
        const uint8_t *newline = memchr(unread.data, '\n', unread.len);
        if (newline) {
            const size_t len = (size_t)(newline - unread.data);
            buf_add(line, bytes_slice(unread, 0, len - (len && newline[-1] == '\r')));
            buf_consume(&child->unread, len + 1);
            return true;
        }
        if (child->output < 0)
            return error_set(error, "the command has ended");
        if (real_now() >= end)
            return error_set(error, "the command has not answered within %d s", (int)(patience / 1000));
        (void)gather(child, end - real_now());
    }
}

/* It is left unreaped, so that its id still names its group. */
static bool has_ended(struct child *child)
{
    siginfo_t info = {0};
    if (!child->ended && waitid(P_PID, (id_t)child->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
        info.si_pid) {
        child->ended = true;
        child->status = info.si_status + (info.si_code == CLD_EXITED ? 0 : SIGNALLED);
    }
    return child->ended;
}

bool child_wait(struct child *child, millis patience)
{
    const millis end = real_now() + patience;
    close_descriptor(&child->input);
    while (!has_ended(child) && real_now() < end)
        (void)gather(child, LOOK_INTERVAL);
    for (bool more = true; more;)
        more = child->unread.len < OUTPUT_LIMIT && gather(child, 0);
    return child->ended;
}

void child_stop(struct child *child)
{
    if (!child->pid)
        return;
    (void)kill(-child->pid, SIGTERM);
    (void)child_wait(child, GRACE);
    (void)kill(-child->pid, SIGKILL);
    (void)waitpid(child->pid, NULL, 0);
    close_descriptor(&child->output);
    buf_free(&child->unread);
    *child = (struct child){0};
}
