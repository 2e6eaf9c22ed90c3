/* A capture file and key logs, written as the events come: docs/captures.md. */
#pragma once

#include "core/base/base.h"

/* Each path may be NULL. They outlive the capture. */
struct capture_options {
    const char *pcap;
    const char *key_log;
    const char *shared_key_log; /* SSLKEYLOGFILE, which is added to instead of replaced */
    /* Told once of each file that can no longer be written. The others go on. */
    void (*failed)(const struct error *error);
};

/* Makes sure that the files can be written. What they hold stays until the first capture_begin.
 * SIGINT and SIGTERM then complete the file before they end the process, so there is one capture at a time.
 */
MUST_CHECK struct capture *capture_open(const struct capture_options *options, struct error *error);
/* Subscribes to the trace of a new lab, before it starts. The arena outlives the trace, and the capture both.
 *  `title` may be NULL. This and the next accept a capture that is NULL. */
void capture_begin(struct capture *capture, struct trace *trace, struct arena *arena, const char *title);
/* A further trace of the same lab. */
void capture_follow(struct capture *capture, struct trace *trace, struct arena *arena);
/* False if something could not be written. */
MUST_CHECK bool capture_close(struct capture *capture);
