/* Polls that brought nothing. They are most of a server's trace, and would bury the rest. */
#pragma once

#include "lab/console/journal.h"

/* An empty poll is known as one only at its end, which comes within this time of its start. */
#define IDLE_SETTLING_TIME ((millis)250)

/* These set `idle` in the entries of a poll that `last` ends: by a simulated device's own account, or by the
 * eIM's. Both accept NULL. */
void idle_mark(struct journal_entry *last);
void idle_mark_served(struct journal_entry *last);
