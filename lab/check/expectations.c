#include <stdlib.h>
#include <string.h>

#include "lab/check/check_private.h"
#include "lab/scenario/match.h"

/* Sets `text` to the formatted arguments that follow `format`. */
#define FORMAT(check, text, format)                                                                          \
    do {                                                                                                     \
        va_list args;                                                                                        \
        va_start(args, format);                                                                              \
        (text) = format_text((check), (format), args);                                                       \
        va_end(args);                                                                                        \
    } while (0)

static const char *take_text(struct check *check, struct buf *text)
{
    const char *copy = arena_text(&check->arena, buf_bytes(text));
    buf_free(text);
    return copy;
}

PRINTF_LIKE(2, 0) static const char *format_text(struct check *check, const char *format, va_list args)
{
    struct buf text = {0};
    buf_vprintf(&text, format, args);
    return take_text(check, &text);
}

/* Values */

json_t *check_keep(struct check *check, json_t *json)
{
    document_append(check->kept, json);
    return json;
}

json_t *check_parse_json(const char *single_quoted, struct error *error)
{
    char *text = mem_strdup(single_quoted);
    for (char *quote = strchr(text, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    json_error_t why;
    json_t *json = json_loads(text, JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &why);
    free(text);
    if (!json)
        error_format(error, "%s, at offset %d of %s", why.text, why.position, single_quoted);
    return json;
}

static json_t *parse(struct check *check, const char *text)
{
    struct error error;
    json_t *json = check_parse_json(text, &error);
    if (!json)
        check_abort(check, "the case's own JSON is wrong: %s", error.text);
    return check_keep(check, json);
}

json_t *check_json(struct check *check, const char *format, ...)
{
    const char *text = NULL;
    FORMAT(check, text, format);
    return parse(check, text);
}

json_t *check_member(const json_t *json, const char *path)
{
    json_t *member = (json_t *)json;
    while (member && *path) {
        const bool is_index = *path == '[';
        path += is_index || *path == '.';
        const size_t len = strcspn(path, ".[]");
        member =
            is_index ? json_array_get(member, strtoul(path, NULL, 10)) : json_object_getn(member, path, len);
        path += len + (path[len] == ']');
    }
    return member;
}

struct bytes check_encode(struct check *check, const struct der_type *type, const char *format, ...)
{
    const char *text = NULL;
    FORMAT(check, text, format);
    struct error error;
    const void *value =
        der_from_json(type, &check->arena, parse(check, text), DER_JSON_PRINTED, type->name, &error);
    const struct bytes bytes = value ? der_encode(type, &check->arena, value, &error) : BYTES_NONE;
    if (!bytes.data)
        check_abort(check, "the case's own message is wrong: %s", error.text);
    return bytes;
}

/* Expectations */

void check_show(struct check *check, const struct der_type *type, struct bytes message)
{
    check->shown_type = type;
    check->shown = arena_copy(&check->arena, message);
}

json_t *check_decode(struct check *check, const char *what, const struct der_type *type, struct bytes message)
{
    struct der_report report = {0};
    check_show(check, type, message);
    const void *value = sgp32_decode(type, &check->arena, check->shown, &report);
    if (!value)
        check_end_unmet(check, what, type->name, report.error.text);
    return check_keep(check, der_to_json(type, value, DER_JSON_PRINTED));
}

void check_expect(struct check *check, const char *what, const json_t *actual, const char *pattern, ...)
{
    const char *text = NULL;
    FORMAT(check, text, pattern);
    struct mismatch mismatch = {0};
    if (match(parse(check, text), actual, &(struct document_path){NULL, what, 0}, &mismatch))
        return;
    check_end_unmet(check, take_text(check, &mismatch.path), take_text(check, &mismatch.expected),
                    take_text(check, &mismatch.actual));
}

bool check_matches(struct check *check, const json_t *actual, const char *pattern, ...)
{
    const char *text = NULL;
    FORMAT(check, text, pattern);
    return match(parse(check, text), actual, NULL, NULL);
}

void check_expect_bytes(struct check *check, const char *what, struct bytes actual, struct bytes expected)
{
    if (!bytes_equal(actual, expected))
        check_end_unmet(check, what, expected.len ? text_hex(&check->arena, expected) : "(nothing)",
                        actual.len ? text_hex(&check->arena, actual) : "(nothing)");
}

void check_fail(struct check *check, const char *what, const char *expected, const char *actual, ...)
{
    const char *text = NULL;
    FORMAT(check, text, actual);
    check_end_unmet(check, what, expected, text);
}

void check_skip(struct check *check, const char *reason, ...)
{
    const char *text = NULL;
    FORMAT(check, text, reason);
    check_end_skipped(check, text);
}

void check_abort(struct check *check, const char *reason, ...)
{
    const char *text = NULL;
    FORMAT(check, text, reason);
    check->result->aborted = true;
    check_end_skipped(check, text);
}

void check_note(struct check *check, const char *format, ...)
{
    const char *text = NULL;
    FORMAT(check, text, format);
    document_append(check->result->notes, document_text(text));
}
