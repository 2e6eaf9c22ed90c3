/* The server's answers, for people. */
#include <string.h>

#include "lab/cli/remote.h"

enum {
    LONGEST_CELL = 72,
    LONGEST_TEXT = 400,
    KEY_WIDTH = 23,
    GAP = 2,
};

static void add_text(struct buf *out, struct bytes text, size_t limit)
{
    text_escape(out, text_truncate(text, limit));
    buf_add_text(out, text.len > limit ? "..." : "");
}

static void add_nested(struct buf *out, const json_t *value)
{
    const bool several = json_array_size(value) > 1 || json_object_size(value) > 1;
    buf_add_text(out, several ? "(" : "");
    remote_add_value(out, value);
    buf_add_text(out, several ? ")" : "");
}

static void add_object(struct buf *out, const json_t *object)
{
    const char *key = NULL;
    const json_t *member = NULL;
    const char *separator = "";
    json_object_foreach ((json_t *)object, key, member) {
        buf_add_text(out, separator);
        text_escape(out, bytes_of_text(key));
        separator = ", ";
        /* An ASN.1 NULL, or an empty SEQUENCE, says all by being there. */
        if (json_is_null(member) || (json_is_object(member) && !json_object_size(member)))
            continue;
        buf_add_u8(out, ' ');
        add_nested(out, member);
    }
}

void remote_add_value(struct buf *out, const json_t *value)
{
    if (json_is_object(value))
        add_object(out, value);
    else if (json_is_string(value))
        add_text(out, (struct bytes){(const uint8_t *)json_string_value(value), json_string_length(value)},
                 LONGEST_TEXT);
    else if (json_is_boolean(value))
        buf_add_text(out, json_is_true(value) ? "yes" : "no");
    else if (json_is_number(value))
        document_write(out, value, 0);
    else if (!json_array_size(value))
        buf_add_text(out, "-");
    for (size_t i = 0; i < json_array_size(value); i++) {
        buf_add_text(out, i ? ", " : "");
        add_nested(out, json_array_get(value, i));
    }
}

/* Returns its width in characters. `row` is NULL for the heading. */
static size_t add_cell(struct buf *out, const json_t *row, const struct remote_column *column)
{
    struct buf text = {0};
    if (row)
        (column->show ? column->show : remote_add_value)(&text, json_object_get(row, column->key));
    else
        buf_add_text(&text, column->heading);
    const size_t start = out->len;
    add_text(out, buf_bytes(&text), LONGEST_CELL);
    buf_free(&text);
    size_t width = 0;
    return text_count_utf8(bytes_from(buf_bytes(out), start), &width) ? width : out->len - start;
}

void remote_add_table(struct buf *out, const json_t *rows, const struct remote_column *columns)
{
    const size_t row_count = json_array_size(rows);
    size_t count = 0;
    while (columns[count].heading)
        count++;
    struct arena arena = {0};
    struct buf scratch = {0};
    size_t *widths = ARENA_ARRAY(&arena, size_t, count);
    /* The first pass only measures. */
    for (int pass = 0; pass < 2; pass++) {
        for (size_t row = 0; row <= row_count; row++) {
            struct buf *line = pass ? out : &scratch;
            buf_clear(&scratch);
            for (size_t i = 0; i < count; i++) {
                const size_t width = add_cell(line, row ? json_array_get(rows, row - 1) : NULL, &columns[i]);
                widths[i] = width > widths[i] ? width : widths[i];
                buf_printf(line, "%*s", i + 1 < count ? (int)(widths[i] - width) + GAP : 0, "");
            }
            buf_add_u8(line, '\n');
        }
    }
    buf_free(&scratch);
    arena_free(&arena);
}

void remote_add_members(struct buf *out, const json_t *object, const char *const *except)
{
    const char *key = NULL;
    const json_t *member = NULL;
    json_object_foreach ((json_t *)object, key, member) {
        const char *const *name = except;
        while (*name && strcmp(*name, key) != 0)
            name++;
        if (*name)
            continue;
        const size_t start = out->len;
        text_escape(out, bytes_of_text(key));
        buf_printf(out, "%*s", out->len - start < KEY_WIDTH ? (int)(KEY_WIDTH - (out->len - start)) : 1, "");
        remote_add_value(out, member);
        buf_add_u8(out, '\n');
    }
}

void remote_add_profiles(struct buf *out, const json_t *profiles)
{
    static const struct remote_column columns[] = {
        {"ICCID", "iccid", NULL},
        {"STATE", "profileState", NULL},
        {"FALLBACK", "fallbackAttribute", NULL},
        {"NAME", "profileName", NULL},
        {"PROVIDER", "serviceProviderName", NULL},
        {0},
    };
    remote_add_table(out, profiles, columns);
}
