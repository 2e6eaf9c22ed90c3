/* Which reader the user means. */
#pragma once

#include "core/base/base.h"

/* `names` follow each other, each with its terminator, and an empty one ends them. Tries the whole name, then
 * an index from 0, then a part of a name in either case. NULL if not just one fits; the error lists them. */
MUST_CHECK const char *reader_choose(const char *names, const char *wanted, struct error *error);
