/* Polls that brought nothing. They are most of a server's trace, and would bury the rest. */
#pragma once

#include "lab/console/journal.h"

/* An empty poll is known as one only at its end, which comes within this time of its start. */
#define IDLE_SETTLING_TIME ((millis)250)

/* These set `idle` in the entries of a poll that the newest one ends: by a simulated device's own account, or
 * by the eIM's. */
void idle_mark(struct journal *journal);
void idle_mark_served(struct journal *journal);
