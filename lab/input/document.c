#include "lab/input/document.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static bool parse_text(struct document *document, struct error *error)
{
    json_error_t cause;
    const size_t flags =
        JSON_DECODE_ANY | JSON_REJECT_DUPLICATES | (document->allow_nul ? JSON_ALLOW_NUL : 0);
    document->root = json_loadb(buf_text(&document->text), document->text.len, flags, &cause);
    if (document->root)
        return true;
    if (json_error_code(&cause) == json_error_null_character)
        return error_set(error, "%s:%d:%d: \\u0000 is not allowed in this file", document->name, cause.line,
                         cause.column);
    return error_set(error, "%s:%d:%d: not valid JSON at offset %d: %s", document->name, cause.line,
                     cause.column, cause.position, cause.text);
}

bool document_load(struct document *document, const char *path, struct error *error)
{
    document->name = mem_strdup(file_label(path));
    return file_read_text(path, DOCUMENT_MAX_SIZE, &document->text, error) && parse_text(document, error);
}

bool document_parse(struct document *document, const char *name, struct bytes text, struct error *error)
{
    document->name = mem_strdup(name);
    return (text_decode(text, &document->text, error) || error_wrap(error, "%s", name)) &&
           parse_text(document, error);
}

void document_free(struct document *document)
{
    free(document->name);
    buf_free(&document->text);
    json_decref(document->root);
    *document = (struct document){0};
}

void document_format_path(struct buf *out, const struct document_path *path)
{
    if (!path)
        return;
    document_format_path(out, path->parent);
    if (path->key)
        buf_printf(out, "%s%s", path->parent ? "." : "", path->key);
    else
        buf_printf(out, "[%zu]", path->index);
}

/* jansson keeps no positions, so a line is found by walking the text, which is known to be valid. */

static struct bytes skip(struct bytes text, const char *marks)
{
    while (text.len && (isspace(text.data[0]) || strchr(marks, text.data[0])))
        text = bytes_from(text, 1);
    return text;
}

/* Steps over one value and the mark after it. Returns whether it was the string `wanted`. */
static bool skip_value(struct bytes *text, const char *wanted)
{
    json_error_t cause;
    json_t *value = json_loadb((const char *)text->data, text->len,
                               JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, &cause);
    const bool found = wanted && json_is_string(value) && strcmp(json_string_value(value), wanted) == 0;
    *text = skip(bytes_from(*text, value ? (size_t)cause.position : text->len), ":,");
    json_decref(value);
    return found;
}

/* The text from the value at `path` on; from its parent if there is no such value. */
static struct bytes find_value(struct bytes text, const struct document_path *path)
{
    if (!path)
        return skip(text, "");
    const struct bytes parent = find_value(text, path->parent);
    text = skip(bytes_from(parent, 1), "");
    for (size_t index = 0; text.len; index++) {
        if (path->key ? skip_value(&text, path->key) : index == path->index)
            return text;
        (void)skip_value(&text, NULL);
    }
    return parent;
}

size_t document_line(const struct document *document, const struct document_path *path)
{
    const struct bytes text = buf_bytes(&document->text);
    const size_t end = text.len - find_value(text, path).len;
    size_t line = 1;
    for (size_t i = 0; i < end; i++)
        line += text.data[i] == '\n';
    return line;
}

void document_locate(const struct document *document, const struct document_path *path, struct error *error)
{
    struct buf place = {0};
    document_format_path(&place, path);
    error_prefix(error, "%s:%zu%s%s", document->name, document_line(document, path), path ? ": " : "",
                 buf_text(&place));
    buf_free(&place);
}

static int add_piece(const char *piece, size_t len, void *out)
{
    buf_add(out, (struct bytes){(const uint8_t *)piece, len});
    return 0;
}

void document_write(struct buf *out, const json_t *json, size_t flags)
{
    if (json_dump_callback(json, add_piece, out, flags | JSON_ENCODE_ANY) != 0)
        mem_exhausted();
}

void document_set(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0)
        mem_exhausted();
}

void document_append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) != 0)
        mem_exhausted();
}

json_t *document_text(const char *text)
{
    struct buf safe = {0};
    text_escape(&safe, bytes_of_text(text));
    json_t *json = text ? json_string(buf_text(&safe)) : json_null();
    buf_free(&safe);
    return mem_required(json);
}

const char *document_string(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}
