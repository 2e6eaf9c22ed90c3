/* Tells which form the input has, and hands it to that form's reader. */
#include <ctype.h>
#include <string.h>

#include "lab/decode/decoder.h"

const struct text_name decode_form_names[] = {
    {FORM_BINARY, "binary"},
    {FORM_HEX, "hex"},
    {FORM_BASE64, "base64"},
    {FORM_PEM, "pem"},
    {FORM_DER, "der"},
    {FORM_CERTIFICATE, "certificate"},
    {FORM_APDU, "apdu"},
    {FORM_RESPONSE, "response"},
    {FORM_TOOLKIT, "toolkit"},
    {FORM_ATR, "atr"},
    {FORM_ACTIVATION_CODE, "activation-code"},
    {FORM_ES9, "es9"},
    {FORM_ESIPA, "esipa"},
    {FORM_LPAC, "lpac"},
    {FORM_AT, "at"},
    {FORM_TRANSCRIPT, "transcript"},
    {FORM_CAPTURE, "capture"},
    {0},
};

static const char *name_of(enum decode_form form)
{
    return text_name_of(decode_form_names, form);
}

static bool is_spelling(enum decode_form form)
{
    return form >= FORM_BINARY && form <= FORM_PEM;
}

static bool is_content(enum decode_form form)
{
    return form >= FORM_DER && form <= FORM_ATR;
}

/* Bytes */

/* FORM_ANY if none fits, or several do. The error is that of the form which they start like, or else DER's.
 */
static enum decode_form content_of(struct bytes bytes, struct error *error)
{
    if (certificate_fits(bytes))
        return FORM_CERTIFICATE;
    if (bytes.len == 2 && pdu_fits(FORM_RESPONSE, bytes, NULL))
        return FORM_RESPONSE;
    const bool is_der = message_fits(bytes, error);
    enum decode_form found = FORM_ANY;
    for (enum decode_form form = FORM_APDU; form <= FORM_ATR; form++) {
        struct error cause = {""};
        if (!pdu_fits(form, bytes, &cause)) {
            if (cause.text[0] && !is_der)
                error_prefix(error, "as %s: %s; as der", name_of(form), cause.text);
        } else if (found == FORM_ANY && !is_der) {
            found = form;
        } else {
            error_format(error, "offset 0: these bytes read both as %s and as %s; choose with --as",
                         name_of(is_der ? FORM_DER : found), name_of(form));
            return FORM_ANY;
        }
    }
    return is_der ? FORM_DER : found;
}

static enum decode_form chosen_content(const struct decoder *decoder, struct bytes bytes, struct error *error)
{
    if (!bytes.len) {
        error_format(error, "offset 0: the input is empty");
        return FORM_ANY;
    }
    if (is_content(decoder->options->form))
        return decoder->options->form;
    return decoder->options->type ? FORM_DER : content_of(bytes, error);
}

static bool explain_bytes(struct decoder *decoder, struct bytes bytes, enum decode_form spelling,
                          struct error *error)
{
    const enum decode_form form = chosen_content(decoder, bytes, error);
    if (form == FORM_ANY)
        return spelling == FORM_HEX ? false : error_wrap(error, "read as %s", name_of(spelling));
    decoder_note(decoder, "form: %s, in %s", name_of(form), name_of(spelling));
    decoder->bare = false;
    if (form == FORM_DER)
        return message_explain(decoder, bytes, error);
    if (form == FORM_CERTIFICATE)
        return certificate_explain(decoder, bytes, error);
    return pdu_explain(decoder, form, bytes, error);
}

static bool explain_pem(struct decoder *decoder, struct bytes text, struct error *error)
{
    struct buf bytes = {0};
    struct bytes label = BYTES_EMPTY;
    bool ok = true;
    for (size_t offset = 0, index = 1; ok && label.data; index++, buf_clear(&bytes)) {
        ok = pem_read(text, &offset, &label, &bytes, error);
        if (ok && label.data && !explain_bytes(decoder, buf_bytes(&bytes), FORM_PEM, error))
            ok = error_wrap(error, "block %zu", index);
        if (ok && !label.data && index == 1)
            ok = error_set(error, "line 1: no PEM block begins here or later");
    }
    buf_free(&bytes);
    return ok;
}

/* Hex with a typing mistake is often valid base64, so that must also make sense. */
static enum decode_form read_spelling(const struct decoder *decoder, struct bytes text, struct buf *bytes,
                                      struct error *error)
{
    if (hex_read(text, bytes, error))
        return FORM_HEX;
    const bool hex_is_meant = hex_is_likely(text);
    struct error cause;
    if (!base64_read(text, 1, bytes, &cause)) {
        if (!hex_is_meant)
            error_format(error, "%s, and the text is in no other known form", cause.text);
        return FORM_ANY;
    }
    const bool told = decoder->options->type || decoder->options->form != FORM_ANY;
    if (content_of(buf_bytes(bytes), &cause) != FORM_ANY || (told && !hex_is_meant))
        return FORM_BASE64;
    if (!hex_is_meant)
        error_format(error, "read as base64: %s", cause.text);
    return FORM_ANY;
}

static bool explain_spelt(struct decoder *decoder, struct bytes text, enum decode_form spelling,
                          struct decode_result *result, struct error *error)
{
    struct buf bytes = {0};
    bool ok;
    if (spelling == FORM_ANY) {
        spelling = read_spelling(decoder, text, &bytes, error);
        ok = spelling != FORM_ANY;
        result->unrecognised = !ok;
    } else {
        ok = spelling == FORM_HEX ? hex_read(text, &bytes, error) : base64_read(text, 1, &bytes, error);
    }
    ok = ok && explain_bytes(decoder, buf_bytes(&bytes), spelling, error);
    buf_free(&bytes);
    return ok;
}

/* Logs and captures */

static void read_many(struct decoder *decoder, struct bytes input, enum decode_form form)
{
    decoder->entry_count = decoder->broken_count = decoder->damage_count = 0;
    memset(decoder->verdicts, 0, sizeof decoder->verdicts);
    decoder->downloads = NULL;
    if (form == FORM_CAPTURE)
        capture_read(decoder, input);
    else
        log_read(decoder, input, form);
}

/* It is read twice, because a certificate may come later than what it has signed. */
static bool explain_many(struct decoder *decoder, struct bytes input, enum decode_form form,
                         struct decode_result *result, struct error *error)
{
    const size_t *verdicts = decoder->verdicts;
    decoder->unit = form == FORM_CAPTURE ? "packet" : "line";
    decoder_note(decoder, "form: %s", name_of(form));
    decoder->learning = true;
    read_many(decoder, input, form);
    decoder->learning = false;
    read_many(decoder, input, form);
    if (decoder->entry_count == 0)
        return error_set(error, "no %s holds %s", decoder->unit,
                         form == FORM_CAPTURE ? "a GSMTAP APDU" : "an exchange");
    if (decoder->options->json) {
        result->json = mem_required(json_pack(
            "{ss sO sI sI s{sI sI sI}}", "form", name_of(form), "entries", decoder->entries, "broken",
            (json_int_t)decoder->broken_count, "unreadable", (json_int_t)decoder->damage_count, "signatures",
            "holds", (json_int_t)verdicts[VERDICT_HOLDS], "bad", (json_int_t)verdicts[VERDICT_BAD],
            "unchecked", (json_int_t)verdicts[VERDICT_UNCHECKED]));
    } else {
        buf_add(&result->text, buf_bytes(&decoder->text));
        buf_printf(&result->text,
                   "\n%zu broken, %zu unreadable. Signatures: %zu good, %zu bad, %zu not checked.\n",
                   decoder->broken_count, decoder->damage_count, verdicts[VERDICT_HOLDS],
                   verdicts[VERDICT_BAD], verdicts[VERDICT_UNCHECKED]);
    }
    return decoder->damage_count == 0 || error_set(error, "%s", decoder->damage.text);
}

/* The whole input */

/* Any DER value has a control byte or one that is not UTF-8 early on; pasted text has neither. */
static bool is_clean(struct bytes text)
{
    size_t count;
    for (size_t i = 0; i < text.len; i++)
        if (iscntrl(text.data[i]) && !isspace(text.data[i]))
            return false;
    return text_count_utf8(text, &count);
}

static struct bytes skip_space(struct bytes text)
{
    while (text.len && isspace(text.data[0]))
        text = bytes_from(text, 1);
    return text;
}

static bool starts_as_json(struct bytes text)
{
    text = skip_space(text);
    return bytes_starts_with(text, bytes_of_text("{")) &&
           bytes_starts_with(skip_space(bytes_from(text, 1)), bytes_of_text("\""));
}

/* A name or a status message can spell what a log is known by. */
static bool is_one_value(struct bytes input, struct bytes text)
{
    json_t *json = starts_as_json(text) ? json_loadb((const char *)text.data, text.len, 0, NULL) : NULL;
    const bool is_json = json;
    json_decref(json);
    return is_json || (input.len && input.data[0] >= 0x80 && message_fits(input, NULL));
}

/* FORM_ANY for hex or base64, and FORM_ES9 for either JSON binding. */
static enum decode_form outer_form(const struct decode_options *options, struct bytes input,
                                   struct bytes text)
{
    const bool wants_bytes = options->type || is_content(options->form);
    if (options->form != FORM_ANY && !is_content(options->form))
        return options->form;
    if (!wants_bytes && capture_fits(input))
        return FORM_CAPTURE;
    const enum decode_form log = wants_bytes ? FORM_ANY : log_form(text);
    if (log != FORM_ANY && !is_one_value(input, text))
        return log;
    if (!is_clean(text))
        return FORM_BINARY;
    if (!wants_bytes && starts_as_json(text))
        return FORM_ES9;
    if (text_after(text, "-----BEGIN ").data)
        return FORM_PEM;
    text = skip_space(text);
    const bool is_code =
        text_after(bytes_slice(text, 0, 4), "LPA:").data || bytes_starts_with(text, bytes_of_text("1$"));
    return !wants_bytes && is_code ? FORM_ACTIVATION_CODE : FORM_ANY;
}

static bool explain_one(struct decoder *decoder, struct bytes input, struct bytes text, enum decode_form form,
                        struct decode_result *result, struct error *error)
{
    if (form == FORM_BINARY)
        return explain_bytes(decoder, input, form, error);
    if (form == FORM_PEM)
        return explain_pem(decoder, text, error);
    if (form == FORM_ANY || is_spelling(form))
        return explain_spelt(decoder, text, form, result, error);
    if (form != FORM_ACTIVATION_CODE)
        form = decoder->options->form;
    const bool ok = form == FORM_ACTIVATION_CODE
                        ? pdu_explain_activation_code(decoder, skip_space(text), error)
                        : body_explain(decoder, text, &form, error);
    if (ok)
        decoder_note(decoder, "form: %s", name_of(form));
    return ok;
}

/* A message is just its value; several are an array. */
static json_t *json_of_one(const struct decoder *decoder)
{
    json_t *values = mem_required(json_array());
    for (size_t i = 0; i < json_array_size(decoder->entries); i++) {
        json_t *entry = json_array_get(decoder->entries, i);
        const bool is_message = strcmp(json_string_value(json_object_get(entry, "kind")), "message") == 0;
        if (json_array_append(values, is_message ? json_object_get(entry, "value") : entry) != 0)
            mem_exhausted();
    }
    if (json_array_size(values) != 1)
        return values;
    json_t *value = json_incref(json_array_get(values, 0));
    json_decref(values);
    return value;
}

static bool explain(struct decoder *decoder, struct bytes input, struct bytes text,
                    struct decode_result *result, struct error *error)
{
    const size_t *verdicts = decoder->verdicts;
    const enum decode_form form = outer_form(decoder->options, input, text);
    if (form >= FORM_LPAC)
        return explain_many(decoder, form == FORM_CAPTURE ? input : text, form, result, error);
    if (!explain_one(decoder, input, text, form, result, error))
        return false;
    if (decoder->options->verify && verdicts[VERDICT_HOLDS] + verdicts[VERDICT_BAD] == 0)
        decoder_note(decoder, "no signature was checked");
    if (decoder->options->json)
        result->json = json_of_one(decoder);
    buf_add(&result->text, buf_bytes(&decoder->text));
    return true;
}

bool decode_input(struct bytes input, const struct decode_options *options, struct decode_result *result,
                  struct error *error)
{
    struct decoder decoder = {.options = options, .entries = mem_required(json_array())};
    struct buf converted = {0};
    /* A serial log may have bytes that are no text at all, and which can pass for UTF-16. */
    const bool is_raw_log = memchr(input.data, 0, input.len) && log_form(input) != FORM_ANY;
    const struct bytes text =
        !is_raw_log && text_decode(input, &converted, NULL) ? buf_bytes(&converted) : input;
    bool ok = keys_load(&decoder, error);
    if (ok && options->type && options->form > FORM_DER)
        ok = error_set(error, "--type is for a DER message, not for --as %s", name_of(options->form));
    ok = ok && explain(&decoder, input, text, result, error);
    result->bad_signatures = decoder.verdicts[VERDICT_BAD];
    keys_free(&decoder);
    json_decref(decoder.entries);
    buf_free(&decoder.text);
    buf_free(&converted);
    arena_free(&decoder.arena);
    return ok;
}

void decode_result_free(struct decode_result *result)
{
    buf_free(&result->text);
    json_decref(result->json);
    *result = (struct decode_result){0};
}
