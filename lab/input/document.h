/* The one reader of the JSON files that users write. Errors give the file and line. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

enum {
    DOCUMENT_MAX_SIZE = 16 << 20
};

/* Starts as {0}, or with the option set. Call document_free whether or not loading succeeded. */
struct document {
    bool allow_nul; /* option: strings may hold \u0000 */
    char *name;
    struct buf text;
    json_t *root;
};

MUST_CHECK bool document_load(struct document *document, const char *path, struct error *error);
MUST_CHECK bool document_parse(struct document *document, const char *name, struct bytes text,
                               struct error *error);
void document_free(struct document *document);

/* The way from the root to a value. The root itself is NULL. */
struct document_path {
    const struct document_path *parent;
    const char *key; /* NULL for an item of an array */
    size_t index;
};

/* "steps[2].expect". */
void document_format_path(struct buf *out, const struct document_path *path);
size_t document_line(const struct document *document, const struct document_path *path);
/* Prefixes the error with "FILE:LINE: PATH". */
void document_locate(const struct document *document, const struct document_path *path, struct error *error);

/* `flags` are json_dumps's. */
void document_write(struct buf *out, const json_t *json, size_t flags);
/* Takes over `value`. For building: both end the process if memory runs out. */
void document_set(json_t *object, const char *key, json_t *value);
void document_append(json_t *array, json_t *value);
/* A string of any text, escaped as text_escape does; null for NULL. */
NEVER_NULL json_t *document_text(const char *text);
/* NULL unless the member is a string. */
const char *document_string(const json_t *object, const char *key);
