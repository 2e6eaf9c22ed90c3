/* Finding a type: by its name, or by what some bytes look like. */
#include <string.h>

#include "core/wire/der_internal.h"

const struct der_type *der_find_type(const char *name, struct error *error)
{
    const char *colon = strchr(name, ':');
    const struct bytes module = bytes_slice(bytes_of_text(name), 0, colon ? (size_t)(colon - name) : 0);
    struct text_suggestion suggestion = {.word = colon ? colon + 1 : name};
    const struct der_type *nearest = NULL;
    for (const struct der_type *const *type = der_types; *type; type++) {
        const bool same_module = bytes_equal(module, bytes_of_text((*type)->module));
        if (same_module && strcmp(suggestion.word, (*type)->name) == 0)
            return *type;
        text_suggest(&suggestion, (*type)->name);
        if (suggestion.best && strcmp(suggestion.best, (*type)->name) == 0 &&
            (same_module || !nearest || strcmp(nearest->name, suggestion.best) != 0))
            nearest = *type;
    }
    if (nearest)
        error_format(error, "no type \"%s\"; did you mean %s:%s?", name, nearest->module, nearest->name);
    else
        error_format(error, "no type \"%s\"; write MODULE:TYPE, where MODULE is sgp32, sgp22 or saip", name);
    return NULL;
}

enum {
    NO_FIT = -1,
    MAX_CANDIDATES = 64
};

struct candidate {
    const struct der_type *type;
    int64_t doubt;
};

static bool has_telling_tag(const struct der_type *type)
{
    return type->tag > DER_SEQUENCE_TAG;
}

/* Of the types that stand for any of several others, only this one says more than they do. */
static bool is_worth_trying(const struct der_type *type)
{
    return type->tag || strcmp(type->name, "ProfileElement") == 0;
}

static size_t count_unnamed_numbers(const struct der_type *type, const void *value)
{
    if (!value)
        return 0;
    if (type->kind == DER_INTEGER)
        return type->names && !text_name_of(type->names, *(const int64_t *)value);
    size_t count = 0;
    for (size_t i = 0; type->kind != DER_LIST && i < type->field_count; i++)
        count += count_unnamed_numbers(type->fields[i].type, der_member(&type->fields[i], value));
    return count;
}

static int64_t doubt_of(const struct der_type *type, const void *value, const struct der_report *report)
{
    /* A SEQUENCE of optional members would take anything as unknown ones. */
    if (report->unknown_count && type->tag && !has_telling_tag(type))
        return NO_FIT;
    return (int64_t)(report->unknown_count * 1000 + count_unnamed_numbers(type, value) * 10 +
                     report->note_count);
}

static size_t insert_by_doubt(struct candidate *candidates, size_t count, struct candidate candidate)
{
    if (count == MAX_CANDIDATES)
        return count;
    size_t i = count;
    for (; i > 0 && candidates[i - 1].doubt > candidate.doubt; i--)
        candidates[i] = candidates[i - 1];
    candidates[i] = candidate;
    return count + 1;
}

size_t der_guess(struct bytes input, const struct der_type **types, size_t capacity, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(input);
    struct tlv tlv;
    if (!tlv_read(&reader, &tlv, error))
        return 0;
    if (der_check_nesting(&(struct tlv_reader){input.data, tlv.whole}, error))
        error_format(error, "offset 0: no known type fits these bytes, which start with tag %02X", tlv.tag);

    struct candidate candidates[MAX_CANDIDATES];
    size_t count = 0;
    int64_t furthest = -1;
    for (const struct der_type *const *type = der_types; *type; type++) {
        if (!is_worth_trying(*type) || !der_starts_with(*type, tlv.tag))
            continue;
        struct arena arena = {0};
        struct der_report report = {0};
        const void *value = der_decode(*type, &arena, input, &report);
        if (value) {
            const int64_t doubt = doubt_of(*type, value, &report);
            if (doubt != NO_FIT)
                count = insert_by_doubt(candidates, count, (struct candidate){*type, doubt});
        } else if ((int64_t)report.offset > furthest && (has_telling_tag(*type) || !(*type)->tag)) {
            furthest = (int64_t)report.offset;
            error_format(error, "%s", report.error.text);
        }
        arena_free(&arena);
    }
    size_t kept = 0;
    for (; kept < count && kept < capacity && candidates[kept].doubt == candidates[0].doubt; kept++)
        types[kept] = candidates[kept].type;
    return kept;
}
