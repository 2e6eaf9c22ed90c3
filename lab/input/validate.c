/* The part of JSON Schema that our schema uses: $ref, type, enum, minimum, maximum, minLength, maxLength,
 * properties, additionalProperties (false), required, minProperties, items, minItems, maxItems, format, and
 * oneOf where the first required key tells the alternatives apart. A test keeps the schema within it.
 * `pattern` is there for editors; wherever it stands, `format` checks the same and says more. */
#include "lab/input/validate.h"

#include <inttypes.h>
#include <string.h>

#include "lab/embedded.h"
#include "lab/input/formats.h"

struct validator {
    const struct document *document;
    const json_t *definitions;
    struct error *error;
};

static bool check(const struct validator *validator, const struct document_path *path, const json_t *schema,
                  json_t *value);

static bool fail(const struct validator *validator, const struct document_path *path)
{
    document_locate(validator->document, path, validator->error);
    return false;
}

static const json_t *resolve(const struct validator *validator, const json_t *schema)
{
    const char *reference = document_string(schema, "$ref");
    return reference ? json_object_get(validator->definitions, reference + strlen("#/$defs/")) : schema;
}

/* `known` is an array of strings, or an object whose keys are meant. */
static bool unknown_word(const struct validator *validator, const struct document_path *path,
                         const char *what, const char *word, const json_t *known)
{
    struct text_suggestion suggestion = {.word = word};
    struct buf all = {0};
    void *member = json_object_iter((json_t *)known);
    for (size_t i = 0; member || i < json_array_size(known); i++) {
        const char *candidate =
            member ? json_object_iter_key(member) : json_string_value(json_array_get(known, i));
        text_suggest(&suggestion, candidate);
        buf_printf(&all, "%s%s", i ? ", " : "", candidate);
        member = json_object_iter_next((json_t *)known, member);
    }
    if (suggestion.best)
        error_format(validator->error, "unknown %s \"%s\"; did you mean \"%s\"?", what, word,
                     suggestion.best);
    else
        error_format(validator->error, "unknown %s \"%s\"; known here: %s", what, word, buf_text(&all));
    buf_free(&all);
    return fail(validator, path);
}

static bool check_type(const json_t *types, const json_t *value, struct error *error)
{
    static const struct {
        const char *name;
        const char *words;
    } kinds[] = {
        [JSON_OBJECT] = {"object", "an object"},      [JSON_ARRAY] = {"array", "an array"},
        [JSON_STRING] = {"string", "text in quotes"}, [JSON_INTEGER] = {"integer", "a whole number"},
        [JSON_REAL] = {"number", "a fraction"},       [JSON_TRUE] = {"boolean", "true or false"},
        [JSON_FALSE] = {"boolean", "true or false"},  [JSON_NULL] = {"null", "null"},
    };
    const size_t count = json_is_array(types) ? json_array_size(types) : 1;
    struct buf wanted = {0};
    bool ok = false;
    for (size_t i = 0; i < count; i++) {
        const char *name = json_string_value(json_is_array(types) ? json_array_get(types, i) : types);
        size_t kind = 0;
        while (kind < JSON_NULL && strcmp(kinds[kind].name, name) != 0)
            kind++;
        buf_printf(&wanted, "%s%s", i ? " or " : "", kinds[kind].words);
        ok = ok || strcmp(kinds[json_typeof(value)].name, name) == 0;
    }
    if (!ok)
        error_format(error, "expected %s, not %s", buf_text(&wanted), kinds[json_typeof(value)].words);
    buf_free(&wanted);
    return ok;
}

static bool check_bounds(const json_t *schema, const char *lowest, const char *highest, int64_t amount,
                         const char *unit, struct error *error)
{
    const int64_t min = validated_integer(schema, lowest, INT64_MIN);
    const int64_t max = validated_integer(schema, highest, INT64_MAX);
    if (amount < min)
        return error_set(error, "%" PRId64 "%s, but the least is %" PRId64, amount, unit, min);
    return amount <= max || error_set(error, "%" PRId64 "%s, but the most is %" PRId64, amount, unit, max);
}

static bool check_size(const json_t *schema, const json_t *value, struct error *error)
{
    size_t count = 0;
    if (json_is_integer(value))
        return check_bounds(schema, "minimum", "maximum", json_integer_value(value), "", error);
    if (json_is_array(value))
        return check_bounds(schema, "minItems", "maxItems", (int64_t)json_array_size(value), " items", error);
    if (json_is_object(value))
        return check_bounds(schema, "minProperties", "maxProperties", (int64_t)json_object_size(value),
                            " keys", error);
    return !json_is_string(value) || !text_count_utf8(bytes_of_text(json_string_value(value)), &count) ||
           check_bounds(schema, "minLength", "maxLength", (int64_t)count, " characters", error);
}

static bool check_enum(const struct validator *validator, const struct document_path *path,
                       const json_t *allowed, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(allowed); i++)
        if (json_equal(json_array_get(allowed, i), value))
            return true;
    return unknown_word(validator, path, "value", json_string_value(value), allowed);
}

static bool check_members(const struct validator *validator, const struct document_path *path,
                          const json_t *schema, json_t *object)
{
    const json_t *properties = json_object_get(schema, "properties");
    const char *key = NULL;
    json_t *member = NULL;
    json_object_foreach (object, key, member) {
        const struct document_path here = {path, key, 0};
        const json_t *property = json_object_get(properties, key);
        if (!property && json_is_false(json_object_get(schema, "additionalProperties")))
            return unknown_word(validator, &here, "key", key, properties);
        if (property && !check(validator, &here, property, member))
            return false;
    }
    const json_t *required = json_object_get(schema, "required");
    for (size_t i = 0; i < json_array_size(required); i++) {
        key = json_string_value(json_array_get(required, i));
        if (!json_object_get(object, key)) {
            error_format(validator->error, "\"%s\" is missing", key);
            return fail(validator, path);
        }
    }
    return true;
}

/* None of the telling keys is there: blame a key that no alternative has, or else say what is needed. */
static bool no_alternative(const struct validator *validator, const struct document_path *path,
                           const json_t *alternatives, const json_t *telling_keys, json_t *object)
{
    const char *key = NULL;
    const json_t *member = NULL;
    json_object_foreach (object, key, member) {
        bool known = false;
        for (size_t i = 0; i < json_array_size(alternatives); i++)
            known =
                known ||
                json_object_get(
                    json_object_get(resolve(validator, json_array_get(alternatives, i)), "properties"), key);
        if (!known)
            return unknown_word(validator, &(struct document_path){path, key, 0}, "key", key, telling_keys);
    }
    struct buf keys = {0};
    document_write(&keys, telling_keys, JSON_EMBED);
    error_format(validator->error, "expected one of the keys %s", buf_text(&keys));
    buf_free(&keys);
    return fail(validator, path);
}

static bool check_one_of(const struct validator *validator, const struct document_path *path,
                         const json_t *alternatives, json_t *object)
{
    json_t *telling_keys = mem_required(json_array());
    const json_t *chosen = NULL;
    const char *chosen_key = NULL;
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(alternatives); i++) {
        const json_t *alternative = resolve(validator, json_array_get(alternatives, i));
        const char *key = json_string_value(json_array_get(json_object_get(alternative, "required"), 0));
        document_append(telling_keys, json_string(key));
        if (!json_object_get(object, key))
            continue;
        if (chosen) {
            error_format(validator->error, "\"%s\" and \"%s\" cannot stand together; give each its own entry",
                         chosen_key, key);
            ok = fail(validator, path);
        }
        chosen = alternative;
        chosen_key = key;
    }
    ok = ok && (chosen ? check(validator, path, chosen, object)
                       : no_alternative(validator, path, alternatives, telling_keys, object));
    json_decref(telling_keys);
    return ok;
}

static bool check(const struct validator *validator, const struct document_path *path, const json_t *schema,
                  json_t *value)
{
    schema = resolve(validator, schema);
    const json_t *types = json_object_get(schema, "type");
    const json_t *allowed = json_object_get(schema, "enum");
    const json_t *alternatives = json_object_get(schema, "oneOf");
    const json_t *items = json_object_get(schema, "items");
    const char *format = document_string(schema, "format");
    if ((types && !check_type(types, value, validator->error)) ||
        !check_size(schema, value, validator->error))
        return fail(validator, path);
    if (allowed && json_is_string(value) && !check_enum(validator, path, allowed, value))
        return false;
    if (json_is_object(value) && !(alternatives ? check_one_of(validator, path, alternatives, value)
                                                : check_members(validator, path, schema, value)))
        return false;
    for (struct document_path here = {path, NULL, 0}; items && here.index < json_array_size(value);
         here.index++)
        if (!check(validator, &here, items, json_array_get(value, here.index)))
            return false;
    return !format || json_is_null(value) || json_is_boolean(value) ||
           format_check(format, value, validator->error) || fail(validator, path);
}

bool validate_document(struct document *document, const char *definition, struct error *error)
{
    struct document schema = {0};
    bool ok = document_parse(&schema, "the built-in schema", embedded_scenario_schema, error);
    const struct validator validator = {document, json_object_get(schema.root, "$defs"), error};
    ok = ok &&
         check(&validator, NULL,
               definition ? json_object_get(validator.definitions, definition) : schema.root, document->root);
    document_free(&schema);
    return ok;
}

millis validated_duration(const json_t *object, const char *key, millis fallback)
{
    const char *text = document_string(object, key);
    millis duration = 0;
    return text && clock_parse_duration(text, &duration, NULL) ? duration : fallback;
}

int64_t validated_integer(const json_t *object, const char *key, int64_t fallback)
{
    const json_t *member = json_object_get(object, key);
    return json_is_integer(member) ? json_integer_value(member) : fallback;
}

bool validated_boolean(const json_t *object, const char *key, bool fallback)
{
    const json_t *member = json_object_get(object, key);
    return json_is_boolean(member) ? json_is_true(member) : fallback;
}

struct bytes validated_hex(struct arena *arena, const json_t *object, const char *key)
{
    const char *text = document_string(object, key);
    return text ? text_hex_to_bytes(arena, bytes_of_text(text), NULL) : BYTES_NONE;
}

int64_t validated_name(const json_t *object, const char *key, const struct text_name *names, int64_t fallback)
{
    const char *name = document_string(object, key);
    int64_t value = 0;
    return name && text_value_of(names, name, &value) ? value : fallback;
}
