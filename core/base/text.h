/* Text that comes from users and peers. */
#pragma once

#include "core/base/arena.h"
#include "core/base/buf.h"
#include "core/base/error.h"

/* False if it is not well-formed UTF-8; `count` is then the offset of the bad byte, else the characters. */
MUST_CHECK bool text_count_utf8(struct bytes text, size_t *count);
/* At most `limit` bytes, not ending inside a character. */
struct bytes text_truncate(struct bytes text, size_t limit);

/* Appends it as one line that cannot steer a terminal: control characters, direction overrides and
 * bytes that are not UTF-8 become \xNN. Escaping twice changes nothing more. */
void text_escape(struct buf *out, struct bytes text);

/* Appends the bytes that hex digits spell, in either case, with white space or colons between bytes.
 * On failure `out` is as it was. */
MUST_CHECK bool text_parse_hex(struct bytes text, struct buf *out, struct error *error);
/* The same into an arena; absent on failure. */
MUST_CHECK struct bytes text_hex_to_bytes(struct arena *arena, struct bytes text, struct error *error);
NEVER_NULL const char *text_hex(struct arena *arena, struct bytes bytes);

/* Appends a file's text as UTF-8: drops a byte-order mark and converts UTF-16. Anything else that is not
 * UTF-8 is refused with its line. */
MUST_CHECK bool text_decode(struct bytes raw, struct buf *out, struct error *error);

/* Finds what a misspelt word was meant to be: start with {.word = ...}, offer every candidate, then read
 * `best`, which stays NULL if none is close. */
struct text_suggestion {
    const char *word;
    const char *best;
    size_t distance;
};
void text_suggest(struct text_suggestion *suggestion, const char *candidate);

/* A value-to-name table, ended by a NULL name. */
struct text_name {
    int64_t value;
    const char *name;
};
/* NULL if it has no name. */
const char *text_name_of(const struct text_name *names, int64_t value);
MUST_CHECK bool text_value_of(const struct text_name *names, const char *name, int64_t *value);
