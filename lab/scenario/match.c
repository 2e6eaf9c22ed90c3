#include "lab/scenario/match.h"

#include <string.h>

#include "lab/input/validate.h"

static bool differ(const json_t *expected, const json_t *actual, const struct document_path *path,
                   struct mismatch *mismatch)
{
    if (!mismatch)
        return false;
    document_format_path(&mismatch->path, path);
    document_write(&mismatch->expected, expected, 0);
    if (actual)
        document_write(&mismatch->actual, actual, 0);
    else
        buf_add_text(&mismatch->actual, "(absent)");
    return false;
}

static bool within_bounds(const json_t *bounds, const json_t *actual)
{
    const int64_t amount =
        json_is_array(actual) ? (int64_t)json_array_size(actual) : json_integer_value(actual);
    return (json_is_array(actual) || json_is_integer(actual)) &&
           amount >= validated_integer(bounds, "atLeast", INT64_MIN) &&
           amount <= validated_integer(bounds, "atMost", INT64_MAX);
}

static bool contains(const json_t *actual, const json_t *part)
{
    if (json_is_string(actual) && json_is_string(part))
        return strstr(json_string_value(actual), json_string_value(part)) != NULL;
    for (size_t i = 0; i < json_array_size(actual); i++)
        if (match(part, json_array_get(actual, i), NULL, NULL))
            return true;
    return false;
}

static bool matches_any(const json_t *choices, const json_t *actual)
{
    for (size_t i = 0; i < json_array_size(choices); i++)
        if (match(json_array_get(choices, i), actual, NULL, NULL))
            return true;
    return false;
}

static bool match_object(const json_t *expected, const json_t *actual, const struct document_path *path,
                         struct mismatch *mismatch)
{
    if (json_object_size(expected) == 0 && !json_is_object(actual))
        return differ(expected, actual, path, mismatch);
    const char *key = NULL;
    const json_t *member = NULL;
    json_object_foreach ((json_t *)expected, key, member) {
        bool holds = false;
        if (strcmp(key, "atLeast") == 0 || strcmp(key, "atMost") == 0)
            holds = within_bounds(expected, actual);
        else if (strcmp(key, "contains") == 0)
            holds = contains(actual, member);
        else if (strcmp(key, "anyOf") == 0)
            holds = matches_any(member, actual);
        else if (strcmp(key, "not") == 0)
            holds = !match(member, actual, NULL, NULL);
        else if (strcmp(key, "absent") == 0)
            holds = json_is_true(member) == !actual;
        /* For a member that is missing, what is there instead says more than "absent". */
        else if (json_object_get(actual, key))
            holds =
                match(member, json_object_get(actual, key), &(struct document_path){path, key, 0}, mismatch);
        else
            holds = json_is_object(actual) && match(member, NULL, NULL, NULL);
        if (!holds)
            return mismatch && !mismatch->expected.len ? differ(expected, actual, path, mismatch) : false;
    }
    return true;
}

bool match(const json_t *expected, const json_t *actual, const struct document_path *path,
           struct mismatch *mismatch)
{
    if (json_is_object(expected))
        return match_object(expected, actual, path, mismatch);
    if (!json_is_array(expected) || !json_is_array(actual) ||
        json_array_size(expected) != json_array_size(actual))
        return json_equal(expected, actual) || differ(expected, actual, path, mismatch);
    for (struct document_path here = {path, NULL, 0}; here.index < json_array_size(expected); here.index++)
        if (!match(json_array_get(expected, here.index), json_array_get(actual, here.index), &here, mismatch))
            return false;
    return true;
}

void match_free(struct mismatch *mismatch)
{
    buf_free(&mismatch->path);
    buf_free(&mismatch->expected);
    buf_free(&mismatch->actual);
}
