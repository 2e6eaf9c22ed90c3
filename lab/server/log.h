/* A server's log: one line for each event, with its time. */
#pragma once

#include "lab/server/server.h"

PRINTF_LIKE(2, 3) void server_log(const struct server *server, const char *format, ...);
/* From now on changes of state, findings and the further `layers` are logged. `reader` is the caller's. */
void server_log_trace(struct server *server, struct trace *trace, struct trace_reader *reader,
                      uint32_t layers);
/* For `struct api`, with the server as its context. */
void server_log_answer(void *context, const char *method, const char *path, uint16_t status);
