/* From a fault as it was written to the plain, checked faults that it stands for. */
#include <inttypes.h>
#include <string.h>

#include "lab/fault/catalogue.h"

static bool check_choice(const char *const *choices, const char *text, struct error *error)
{
    struct text_suggestion suggestion = {.word = text};
    struct buf all = {0};
    bool known = !choices;
    for (size_t i = 0; choices && choices[i]; i++) {
        known = known || strcmp(choices[i], text) == 0;
        text_suggest(&suggestion, choices[i]);
        buf_printf(&all, "%s%s", i ? ", " : "", choices[i]);
    }
    if (!known && suggestion.best)
        error_format(error, "unknown value \"%s\"; did you mean \"%s\"?", text, suggestion.best);
    else if (!known)
        error_format(error, "unknown value \"%s\"; known here: %s", text, buf_text(&all));
    buf_free(&all);
    return known;
}

static bool check_hex(const char *text, struct error *error)
{
    struct buf bytes = {0};
    const bool ok = text_parse_hex(bytes_of_text(text), &bytes, error);
    buf_free(&bytes);
    return ok;
}

static bool check_value(const struct fault_parameter *parameter, const json_t *value, struct error *error)
{
    const char *text = json_string_value(value);
    const int64_t number = json_integer_value(value);
    millis duration = 0;
    switch (parameter->value) {
    case FAULT_NUMBER:
        return (json_is_integer(value) && number >= parameter->min && number <= parameter->max) ||
               error_set(error, "expected a whole number from %" PRId64 " to %" PRId64, parameter->min,
                         parameter->max);
    case FAULT_TEXT:
        return text ? check_choice(parameter->choices, text, error)
                    : error_set(error, "expected text in quotes");
    case FAULT_FLAG:
        return json_is_boolean(value) || error_set(error, "expected true or false");
    case FAULT_DURATION:
        return text ? clock_parse_duration(text, &duration, error)
                    : error_set(error, "expected a duration such as \"30s\"");
    case FAULT_HEX:
        return text ? check_hex(text, error) : error_set(error, "expected hex digits in quotes");
    case FAULT_OBJECT:
        return json_is_object(value) || error_set(error, "expected an object");
    case FAULT_ARRAY:
        return json_is_array(value) || error_set(error, "expected an array");
    default:
        return true;
    }
}

static const struct fault_parameter *find_parameter(const struct fault_parameter *list,
                                                    struct text_suggestion *suggestion)
{
    for (; list && list->name; list++) {
        if (strcmp(list->name, suggestion->word) == 0)
            return list;
        text_suggest(suggestion, list->name);
    }
    return NULL;
}

static bool check_member(const struct fault_kind *kind, const char *key, const json_t *value,
                         struct error *error)
{
    struct text_suggestion suggestion = {.word = key};
    const struct fault_parameter *own = find_parameter(kind->parameters, &suggestion);
    const struct fault_parameter *parameter =
        own ? own : find_parameter(fault_common_parameters, &suggestion);
    if (!parameter && suggestion.best)
        return error_set(error, "%s takes no \"%s\"; did you mean \"%s\"?", kind->name, key, suggestion.best);
    if (!parameter)
        return error_set(error, "%s takes no \"%s\"; see \"eimlab faults %s\"", kind->name, key, kind->name);
    if (own || fault_takes(kind, parameter))
        return check_value(parameter, value, error) || error_wrap(error, "%s: \"%s\"", kind->name, key);
    if (strcmp(key, "at") == 0)
        return error_set(error, "%s acts in the device, and takes no \"at\"", kind->name);
    return error_set(error, "%s lasts until it is cleared, and takes no \"times\", \"skip\" or \"every\"",
                     kind->name);
}

/* Fills in the defaults too. */
static bool check_members(const struct fault_kind *kind, json_t *fault, struct error *error)
{
    const char *key = NULL;
    const json_t *value = NULL;
    json_object_foreach (fault, key, value)
        if (strcmp(key, "fault") != 0 && !check_member(kind, key, value, error))
            return false;
    for (const struct fault_parameter *parameter = kind->parameters; parameter && parameter->name;
         parameter++) {
        if (json_object_get(fault, parameter->name))
            continue;
        if (parameter->required)
            return error_set(error, "%s needs \"%s\": %s", kind->name, parameter->name, parameter->summary);
        if (parameter->fallback)
            document_set(fault, parameter->name, fault_parse_quoted(parameter->fallback));
    }
    return !kind->check || kind->check(fault, error) || error_wrap(error, "%s", kind->name);
}

/* A copy with the parameters put in; NULL for the name of one that is absent. */
static json_t *substitute(const json_t *pattern, const json_t *parameters)
{
    const char *text = json_string_value(pattern);
    if (text && text[0] == '$')
        return json_deep_copy(json_object_get(parameters, text + 1));
    if (!json_is_object(pattern) && !json_is_array(pattern))
        return mem_required(json_deep_copy(pattern));
    json_t *copy = mem_required(json_is_array(pattern) ? json_array() : json_object());
    const char *key = NULL;
    const json_t *member = NULL;
    json_t *value = NULL;
    json_object_foreach ((json_t *)pattern, key, member)
        if ((value = substitute(member, parameters)))
            document_set(copy, key, value);
    for (size_t i = 0; i < json_array_size(pattern); i++)
        if ((value = substitute(json_array_get(pattern, i), parameters)))
            document_append(copy, value);
    return copy;
}

static void inherit(const struct fault_kind *kind, json_t *part, const json_t *whole)
{
    int64_t by = kind->seam;
    const char *party = document_string(part, "by");
    const bool in_device =
        party && text_value_of(fault_seam_names, party, &by) && fault_is_of_device((enum fault_seam)by);
    for (const struct fault_parameter *common = fault_common_parameters; common->name; common++) {
        json_t *value = json_object_get(whole, common->name);
        if (value && fault_takes(kind, common) && !json_object_get(part, common->name) &&
            !(in_device && strcmp(common->name, "at") == 0))
            document_set(part, common->name, json_incref(value));
    }
}

/* Changes `fault`. `whole` is the one that it is a part of, or NULL. */
static bool expand_into(json_t *plain, json_t *fault, const json_t *whole, struct error *error)
{
    const char *name = document_string(fault, "fault");
    if (!name)
        return error_set(error, "expected an object with the name of a fault under \"fault\"");
    const struct fault_kind *kind = fault_find(name, error);
    if (!kind)
        return false;
    inherit(kind, fault, whole);
    if (!check_members(kind, fault, error))
        return false;
    if (!kind->made_of) {
        document_append(plain, json_incref(fault));
        return true;
    }
    json_t *pattern = fault_parse_quoted(kind->made_of);
    json_t *parts = substitute(pattern, fault);
    bool ok = json_array_size(parts) || error_set(error, "its definition is no JSON array of faults");
    for (size_t i = 0; ok && i < json_array_size(parts); i++)
        ok = expand_into(plain, json_array_get(parts, i), fault, error);
    json_decref(parts);
    json_decref(pattern);
    return ok || error_wrap(error, "%s", name);
}

json_t *fault_expand(const json_t *fault, struct error *error)
{
    json_t *plain = mem_required(json_array());
    json_t *copy = json_deep_copy(fault);
    (void)json_object_del(copy, "as");
    (void)json_object_del(copy, "note");
    const bool ok = expand_into(plain, copy, NULL, error);
    json_decref(copy);
    if (ok)
        return plain;
    json_decref(plain);
    return NULL;
}
