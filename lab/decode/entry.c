/* The result, entry by entry, as text or as JSON. */
#include "lab/decode/decoder.h"

enum {
    INDENT = 4,
    SHOWN_BYTES = 48, /* of one string in a log */
};

static bool writes_text(const struct decoder *decoder)
{
    return !decoder->learning && !decoder->options->json;
}

static bool writes_json(const struct decoder *decoder)
{
    return !decoder->learning && decoder->options->json;
}

static size_t byte_limit(const struct decoder *decoder)
{
    return decoder->unit && !decoder->options->verbose ? SHOWN_BYTES : 0;
}

static void add_line(struct decoder *decoder, const char *key, const char *text)
{
    buf_printf(&decoder->text, "%*s%s%s", INDENT, "", key ? key : "", key ? ": " : "");
    text_escape(&decoder->text, bytes_of_text(text));
    buf_add_u8(&decoder->text, '\n');
}

static void add_heading(struct decoder *decoder, const struct place *place, const char *summary)
{
    struct buf heading = {0};
    if (place) {
        buf_printf(&heading, "%s %zu", decoder->unit, place->number);
        if (place->card)
            buf_printf(&heading, ", card %zu", place->card + 1);
        buf_printf(&heading, "%s%s: ", place->channel[0] ? ", " : "", place->channel);
    }
    buf_add_text(&heading, summary);
    text_escape(&decoder->text, buf_bytes(&heading));
    buf_add_u8(&decoder->text, '\n');
    buf_free(&heading);
}

static void add_object(struct decoder *decoder, const struct place *place, const char *kind,
                       const char *summary)
{
    decoder->entry = mem_required(json_object());
    if (json_array_append_new(decoder->entries, decoder->entry) != 0)
        mem_exhausted();
    if (place)
        entry_put(decoder, decoder->unit, json_integer((json_int_t)place->number));
    if (place && place->card)
        entry_put(decoder, "card", json_integer((json_int_t)place->card + 1));
    if (place && place->channel[0])
        entry_put(decoder, "on", binding_safe_string(place->channel));
    entry_put(decoder, "kind", json_string(kind));
    entry_put(decoder, "summary", binding_safe_string(summary));
}

void entry_begin(struct decoder *decoder, const struct place *place, const char *kind, const char *format,
                 ...)
{
    struct buf summary = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&summary, format, args);
    va_end(args);
    decoder->card = place ? place->card : 0;
    decoder->entry_count++;
    if (writes_text(decoder) && summary.len)
        add_heading(decoder, place, buf_text(&summary));
    if (writes_json(decoder))
        add_object(decoder, place, kind, buf_text(&summary));
    buf_free(&summary);
}

void entry_put(struct decoder *decoder, const char *key, json_t *value)
{
    if (writes_json(decoder))
        binding_put(decoder->entry, key, value);
    else
        json_decref(value);
}

void entry_field(struct decoder *decoder, const char *key, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    if (writes_text(decoder))
        add_line(decoder, key, buf_text(&text));
    if (writes_json(decoder))
        entry_put(decoder, key, binding_safe_string(buf_text(&text)));
    buf_free(&text);
}

void entry_bytes(struct decoder *decoder, const char *key, struct bytes bytes)
{
    const size_t limit = writes_text(decoder) ? byte_limit(decoder) : 0;
    const bool cut = limit && bytes.len > limit;
    struct buf hex = {0};
    buf_add_hex(&hex, bytes_slice(bytes, 0, cut ? limit : bytes.len));
    if (cut)
        buf_printf(&hex, "... (%zu bytes)", bytes.len);
    if (bytes.len)
        entry_field(decoder, key, "%s", buf_text(&hex));
    buf_free(&hex);
}

void entry_item(struct decoder *decoder, const char *key, json_t *item, const char *line)
{
    if (writes_text(decoder))
        add_line(decoder, NULL, line);
    if (!writes_json(decoder)) {
        json_decref(item);
        return;
    }
    if (!json_object_get(decoder->entry, key))
        entry_put(decoder, key, json_array());
    if (json_array_append_new(json_object_get(decoder->entry, key), item) != 0)
        mem_exhausted();
}

void entry_value(struct decoder *decoder, const struct der_type *type, const void *value)
{
    /* A message alone has no heading to stand under. */
    const struct der_dump_options options = {decoder->bare ? 0 : INDENT, byte_limit(decoder)};
    if (writes_text(decoder))
        der_dump(&decoder->text, type, value, options);
    if (writes_json(decoder)) {
        entry_put(decoder, "type", json_sprintf("%s:%s", type->module, type->name));
        entry_put(decoder, "value", der_to_json(type, value, DER_JSON_WIRE));
    }
}

void entry_broken(struct decoder *decoder, const struct place *place, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    decoder->broken_count++;
    entry_begin(decoder, place, "broken", "BROKEN: %s", buf_text(&text));
    buf_free(&text);
}

void entry_damage(struct decoder *decoder, const struct place *place, const char *cause)
{
    if (decoder->damage_count++ == 0)
        error_format(&decoder->damage, "%s %zu: %s", decoder->unit, place->number, cause);
    entry_begin(decoder, place, "unreadable", "UNREADABLE: %s", cause);
}

void decoder_note(const struct decoder *decoder, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    if (!decoder->learning)
        decoder->options->note(buf_text(&text));
    buf_free(&text);
}
