/* Heap memory. Every input has a size limit, so running out is not a peer's doing: it ends the process
 * with a message, and no caller checks for NULL. Release with free(). */
#pragma once

#include <stddef.h>

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))
#define MUST_CHECK __attribute__((warn_unused_result))
#define NEVER_NULL __attribute__((returns_nonnull))
#define PRINTF_LIKE(at, first) __attribute__((format(printf, at, first), nonnull(at)))

/* Zeroed. */
NEVER_NULL void *mem_alloc(size_t count, size_t size);
/* As realloc: what is added is not zeroed. */
NEVER_NULL void *mem_resize(void *memory, size_t count, size_t size);
NEVER_NULL char *mem_strdup(const char *text);
/* Passes on what a library's constructor returned when NULL can only mean that memory ran out. */
NEVER_NULL void *mem_required(void *memory);
_Noreturn void mem_exhausted(void);
