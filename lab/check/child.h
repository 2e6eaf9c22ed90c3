/* A command of the user's, run by the shell in a process group of its own. Values reach it only through its
 * environment and its standard input, so none is ever read as shell code. */
#pragma once

#include <sys/types.h>

#include "core/base/base.h"

/* Starts as {0}. Its standard error is ours. */
struct child {
    pid_t pid;
    int input;
    int output;
    struct buf unread;
    bool ended;
    int status; /* once ended: its exit status, or 128 and the signal */
};

/* `environment` has further "NAME=value" texts and ends with NULL; it may be NULL. */
MUST_CHECK bool child_start(struct child *child, const char *command, const char *const *environment,
                            struct error *error);
/* Durations are real ones. */
MUST_CHECK bool child_write(struct child *child, struct bytes bytes, millis patience, struct error *error);
/* Appends the next line, without its end. */
MUST_CHECK bool child_read_line(struct child *child, millis patience, struct buf *line, struct error *error);
/* Closes its input, and gathers its output in `unread`. False if it has not ended by then; 0 only looks. */
bool child_wait(struct child *child, millis patience);
/* Ends its whole group, and leaves it {0}. */
void child_stop(struct child *child);
