#include "core/wire/json_binding.h"

#include <stdlib.h>
#include <string.h>

#include "core/wire/json_binding_internal.h"

void binding_put(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0)
        mem_exhausted();
}

json_t *binding_safe_string(const char *text)
{
    struct buf escaped = {0};
    text_escape(&escaped, bytes_of_text(text));
    json_t *json = json_string(buf_text(&escaped));
    buf_free(&escaped);
    return json;
}

void binding_pass_note(struct arena *arena, struct der_report *report, const struct der_note *note)
{
    if (report->note_count++ < DER_MAX_NOTES)
        report->notes = ARENA_VALUE(arena, struct der_note, .text = note->text, .next = report->notes,
                                    .allowed = note->allowed);
}

void binding_note(struct arena *arena, struct der_report *report, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    binding_pass_note(arena, report, &(struct der_note){.text = arena_text(arena, buf_bytes(&text))});
    buf_free(&text);
}

const struct der_field *binding_field_of(const struct der_type *type, const struct binding_member *member)
{
    for (size_t i = 0; i < type->field_count; i++)
        if (strcmp(type->fields[i].name, member->field ? member->field : member->key) == 0)
            return &type->fields[i];
    abort(); /* the table does not fit the schema */
}

void binding_set_constructed(const struct der_field *field, void *parent, const void *value)
{
    memcpy((uint8_t *)parent + field->offset, &value, sizeof(value));
}

const void *binding_choose(struct arena *arena, const struct der_type *type, const struct der_field *field,
                           const void *value)
{
    void *choice = arena_alloc(arena, 1, type->size);
    if (der_is_constructed(field->type))
        binding_set_constructed(field, choice, value);
    else
        memcpy(der_make_member(field, choice, arena), value, sizeof(int64_t));
    return choice;
}
