#include "tests/support/support.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct arena arena;
static json_t *documents;

struct arena *test_arena(void)
{
    return &arena;
}

int test_release(void **state)
{
    (void)state;
    arena_free(&arena);
    json_decref(documents);
    documents = NULL;
    return 0;
}

_Noreturn void test_fail(const char *file, int line, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vprint_error(format, args);
    va_end(args);
    print_error("\n");
    _fail(file, line);
    abort();
}

struct bytes hex(const char *digits)
{
    struct error error;
    const struct bytes bytes = text_hex_to_bytes(&arena, bytes_of_text(digits), &error);
    if (!bytes.data)
        FAIL("bad hex in the test: %s", error.text);
    return bytes;
}

void test_compare(const char *file, int line, struct bytes actual, struct bytes expected)
{
    if (!bytes_equal(actual, expected))
        test_fail(file, line, "expected %s\n  actual %s", text_hex(&arena, expected),
                  text_hex(&arena, actual));
}

void test_contains(const char *file, int line, const char *text, const char *part)
{
    if (!text || !strstr(text, part))
        test_fail(file, line, "\"%s\" does not contain \"%s\"", text ? text : "(null)", part);
}

const char *test_data_path(const char *name)
{
    const char *folder = getenv("EIMLAB_DATA");
    const char *source = getenv("EIMLAB_SOURCE");
    const char *path = folder ? arena_printf(&arena, "%s/%s", folder, name)
                              : arena_printf(&arena, "%s/../shared/data/%s", source ? source : ".", name);
    if (access(path, R_OK) != 0) {
        print_error("skipped: no reference data at %s\n", path);
        skip();
    }
    return path;
}

struct bytes test_data(const char *name)
{
    const char *path = test_data_path(name);
    struct buf content = {0};
    struct error error;
    if (!file_read(path, SIZE_MAX, &content, &error))
        FAIL("%s", error.text);
    const struct bytes bytes = arena_copy(&arena, buf_bytes(&content));
    buf_free(&content);
    return bytes;
}

const json_t *test_data_json(const char *name)
{
    struct bytes rest = test_data(name);
    json_t *values = json_array();
    if (!documents)
        documents = json_array();
    REQUIRE(json_array_append_new(documents, values) == 0);
    while (rest.len > 1) {
        json_error_t error;
        json_t *value =
            json_loadb((const char *)rest.data, rest.len, JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, &error);
        if (json_array_append_new(values, value) != 0)
            FAIL("%s: %s", name, error.text);
        rest = bytes_from(rest, (size_t)error.position);
    }
    return strstr(name, ".jsonl") ? values : json_array_get(values, 0);
}

const char *test_json_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    if (!text)
        FAIL("the reference data has no text member \"%s\"", key);
    return text;
}
