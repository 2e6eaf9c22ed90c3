/* Texts with places for values: "{command.iccid|swapped}". Each value is escaped for where it goes. */
#pragma once

#include "lab/input/document.h"

enum template_place {
    TEMPLATE_URL,    /* percent-encoded */
    TEMPLATE_HEADER, /* refused if it has a control character */
    TEMPLATE_TEXT,   /* as it is, for a JSON string */
};

/* Whether the braces and filters are sound, and each place starts with one of the names, which end with NULL.
 */
MUST_CHECK bool template_check(const char *text, const char *const *names, struct error *error);
/* Appends a checked text. A value that is absent is an error. */
MUST_CHECK bool template_fill(struct buf *out, const char *text, const json_t *values,
                              enum template_place place, struct error *error);
/* Fills each string in it. One that is a single place becomes the value, whatever its type, and is left out
 * of an object or array if that is absent. The caller owns the reference. */
json_t *template_fill_json(const json_t *json, const json_t *values, struct error *error);
