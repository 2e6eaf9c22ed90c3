/* What `serve` prints once it is ready. */
#pragma once

#include "lab/server/server.h"

/* For programs: one line of JSON. */
void serve_add_ready_line(struct buf *out, const struct server *server);
/* For people: the addresses, and what to try next. */
void serve_add_welcome(struct buf *out, const struct server *server);
