/* A DER message alone. */
#include <string.h>

#include "lab/decode/decoder.h"

enum {
    MAX_GUESSES = 6
};

/* A profile package is its elements back to back; anything else is one value. */
static struct bytes first_value(const struct der_type *type, struct bytes input)
{
    struct tlv_reader reader = tlv_reader_of(input);
    struct tlv tlv;
    return type == &saip_profile_element_type && tlv_read(&reader, &tlv, NULL) ? tlv.whole : input;
}

static size_t guess_types(struct bytes input, const struct der_type *types[MAX_GUESSES], struct error *error)
{
    types[0] = sgp32_v1_0_type(input);
    const size_t count = types[0] ? 1 : der_guess(input, types, MAX_GUESSES, error);
    if (count)
        return count;
    return der_guess(first_value(&saip_profile_element_type, input), types, 1, NULL) &&
           types[0] == &saip_profile_element_type;
}

bool message_fits(struct bytes bytes, struct error *error)
{
    const struct der_type *types[MAX_GUESSES];
    return guess_types(bytes, types, error) > 0;
}

static const struct der_type *choose_type(const struct decoder *decoder, struct bytes input,
                                          struct error *error)
{
    const struct der_type *types[MAX_GUESSES];
    const size_t count = guess_types(input, types, error);
    if (count == 0)
        return NULL;
    if (decoder->options->json)
        decoder_note(decoder, "read as %s:%s", types[0]->module, types[0]->name);
    for (size_t i = 1; i < count; i++)
        if (strcmp(types[i]->name, types[0]->name) != 0)
            decoder_note(decoder, "it also fits --type %s:%s", types[i]->module, types[i]->name);
    return types[0];
}

void message_add(struct decoder *decoder, const struct der_type *type, const void *value,
                 const struct der_report *report)
{
    entry_value(decoder, type, value);
    for (const struct der_note *note = report ? report->notes : NULL; note; note = note->next) {
        struct buf line = {0};
        buf_printf(&line, "note: %s", note->text);
        if (decoder->bare)
            decoder_note(decoder, "%s", note->text);
        else
            entry_item(decoder, "notes", binding_safe_string(note->text), buf_text(&line));
        buf_free(&line);
    }
    if (decoder->unit || decoder->options->verify)
        signatures_check(decoder, type, value);
}

bool message_explain(struct decoder *decoder, struct bytes bytes, struct error *error)
{
    const struct der_type *given = decoder->options->type;
    const struct der_type *type = given ? given : choose_type(decoder, bytes, error);
    bool ok = type;
    decoder->bare = true;
    for (size_t at = 0, index = 1; ok && at < bytes.len; index++) {
        const struct bytes piece = first_value(type, bytes_from(bytes, at));
        struct arena arena = {0};
        struct der_report report = {0};
        const void *value = sgp32_decode(type, &arena, piece, &report);
        const char *place =
            at ? arena_printf(&arena, "element %zu, counting from offset %zu: ", index, at) : "";
        for (const struct der_note *note = report.notes; value && note; note = note->next)
            decoder_note(decoder, "%s%s", place, note->text);
        if (value) {
            entry_begin(decoder, NULL, "message", "%s", "");
            message_add(decoder, type, value, NULL);
        } else {
            ok = error_set(error, "%s%s", place, report.error.text);
        }
        at += piece.len;
        arena_free(&arena);
    }
    return ok;
}
