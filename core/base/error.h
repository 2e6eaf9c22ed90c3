/* Why something failed, in words for the user: the cause and the place. A function that can fail returns
 * false, NULL or absent bytes, and fills the error that it was given, which may be NULL. */
#pragma once

#include <stdbool.h>

#include "core/base/mem.h"

struct error {
    char text[512];
};

PRINTF_LIKE(2, 3) void error_format(struct error *error, const char *format, ...);
/* Puts "context: " in front. */
PRINTF_LIKE(2, 3) void error_prefix(struct error *error, const char *format, ...);

static inline bool error_false(void)
{
    return false;
}

/* The same, with the value false: `return error_set(error, ...)`. Macros, so that analysers see it. */
#define error_set(...) (error_format(__VA_ARGS__), error_false())
#define error_wrap(...) (error_prefix(__VA_ARGS__), error_false())
