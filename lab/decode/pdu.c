/* The small things: APDUs, toolkit PDUs, answers to reset and activation codes. */
#include <ctype.h>

#include "lab/decode/decoder.h"

enum {

    TAG_FCP = 0x62,
    TAG_FCI = 0x6F,
};

static const char *name_or(const struct text_name *names, int64_t value, const char *otherwise)
{
    const char *name = text_name_of(names, value);
    return name ? name : otherwise;
}

static void add_toolkit_objects(struct decoder *decoder, const struct toolkit_pdu *pdu)
{
    struct tlv_reader reader = pdu->objects;
    struct toolkit_object object;
    struct arena arena = {0};
    while (reader.rest.len && toolkit_read_object(&reader, &object, NULL)) {
        const char *tag = arena_printf(&arena, "%02X", object.tag);
        const char *name = name_or(toolkit_tag_names, object.tag, "unknown object");
        const char *hex = text_hex(&arena, object.value);
        entry_item(
            decoder, "objects",
            json_pack("{ss ss sb ss}", "tag", tag, "name", name, "required", object.required, "value", hex),
            arena_printf(&arena, "%s (%s): %s", name, tag, hex));
    }
    arena_free(&arena);
}

static void begin_toolkit(struct decoder *decoder, const struct place *place, const struct toolkit_pdu *pdu)
{
    const bool command = pdu->kind == TOOLKIT_PROACTIVE_COMMAND;
    const bool response = pdu->kind == TOOLKIT_TERMINAL_RESPONSE;
    const char *kind = command ? "proactive-command" : response ? "terminal-response" : "envelope";
    const char *title = command ? "proactive command" : response ? "terminal response to" : "envelope";
    struct buf gist = {0};
    toolkit_describe(&gist, pdu);
    entry_begin(decoder, place, kind, "%s %s%s%s", title, toolkit_name(pdu), gist.len ? ": " : "",
                buf_text(&gist));
    entry_put(decoder, "name", json_string(toolkit_name(pdu)));
    /* In a log the heading says enough. */
    if (!place || decoder->options->verbose || decoder->options->json)
        add_toolkit_objects(decoder, pdu);
    buf_free(&gist);
}

void pdu_add_status(struct decoder *decoder, uint16_t sw)
{
    char hex[5];
    (void)snprintf(hex, sizeof hex, "%04X", sw);
    entry_put(decoder, "sw", json_string(hex));
    entry_put(decoder, "status", json_string(apdu_sw_name(sw)));
}

static void add_header(struct decoder *decoder, const struct apdu *command)
{
    entry_put(decoder, "instruction", json_string(apdu_instruction_name(command->ins)));
    entry_put(decoder, "cla", json_sprintf("%02X", command->cla));
    entry_put(decoder, "ins", json_sprintf("%02X", command->ins));
    entry_put(decoder, "p1", json_sprintf("%02X", command->p1));
    entry_put(decoder, "p2", json_sprintf("%02X", command->p2));
    if (command->le)
        entry_put(decoder, "le", json_integer((json_int_t)command->le));
}

static void begin_command(struct decoder *decoder, const struct place *place, const struct apdu *command,
                          const char *tail)
{
    entry_begin(decoder, place, "apdu", "%s (%02X %02X %02X %02X)%s", apdu_instruction_name(command->ins),
                command->cla, command->ins, command->p1, command->p2, tail);
}

static struct bytes toolkit_part(const struct apdu *command, const struct apdu_response *response)
{
    if (command->ins == INS_FETCH)
        return response ? response->data : BYTES_NONE;
    return command->ins == INS_TERMINAL_RESPONSE || command->ins == INS_ENVELOPE ? command->data : BYTES_NONE;
}

void pdu_add_exchange(struct decoder *decoder, const struct place *place, const struct apdu *command,
                      const struct apdu_response *response)
{
    const struct bytes part = toolkit_part(command, response);
    struct toolkit_pdu pdu;
    struct error error;
    struct buf tail = {0};
    if (response)
        buf_printf(&tail, " -> %04X %s", response->sw, apdu_sw_name(response->sw));
    const bool toolkit = part.len && toolkit_parse(part, &pdu, &error);
    if (toolkit)
        begin_toolkit(decoder, place, &pdu);
    else
        begin_command(decoder, place, command, buf_text(&tail));
    add_header(decoder, command);
    if (!toolkit || decoder->options->json)
        entry_bytes(decoder, "data", command->data);
    if (response && (!toolkit || command->ins != INS_FETCH || decoder->options->json))
        entry_bytes(decoder, "response", response->data);
    if (part.len && !toolkit)
        entry_field(decoder, "undecoded", "%s", error.text);
    if (toolkit && response && !apdu_sw_ok(response->sw))
        entry_field(decoder, "refused", "%04X %s", response->sw, apdu_sw_name(response->sw));
    if (response)
        pdu_add_status(decoder, response->sw);
    buf_free(&tail);
}

static void add_toolkit(struct decoder *decoder, struct bytes bytes)
{
    struct toolkit_pdu pdu;
    struct error error;
    struct buf gist = {0};
    entry_bytes(decoder, "data", bytes);
    if (!toolkit_parse(bytes, &pdu, &error)) {
        entry_field(decoder, "undecoded", "%s", error.text);
        return;
    }
    toolkit_describe(&gist, &pdu);
    entry_field(decoder, "toolkit", "%s%s%s", toolkit_name(&pdu), gist.len ? ": " : "", buf_text(&gist));
    add_toolkit_objects(decoder, &pdu);
    buf_free(&gist);
}

static void explain_command(struct decoder *decoder, const struct apdu *command)
{
    struct buf tail = {0};
    buf_printf(&tail, " on channel %u", apdu_channel(command->cla));
    if (command->le)
        buf_printf(&tail, ", Le %zu", command->le);
    begin_command(decoder, NULL, command, buf_text(&tail));
    buf_free(&tail);
    add_header(decoder, command);
    entry_put(decoder, "channel", json_integer(apdu_channel(command->cla)));
    const bool stores = command->ins == INS_STORE_DATA && command->data.len;
    const bool last = command->p1 & LAST_BLOCK;
    if (stores && last && command->p2 == 0)
        (void)es10_add(decoder, command->data, TO_CARD);
    else if (toolkit_part(command, NULL).len)
        add_toolkit(decoder, command->data);
    else
        entry_bytes(decoder, "data", command->data);
    if (stores && (!last || command->p2))
        entry_field(decoder, "undecoded", "block %u of a chain%s", command->p2,
                    last ? ", the last" : "; more follow");
}

static bool is_proactive(struct bytes bytes)
{
    struct toolkit_pdu pdu;
    return toolkit_parse(bytes, &pdu, NULL) && pdu.kind == TOOLKIT_PROACTIVE_COMMAND;
}

static void explain_response(struct decoder *decoder, const struct apdu_response *response)
{
    const struct bytes data = response->data;
    entry_begin(decoder, NULL, "response", "response %04X %s", response->sw, apdu_sw_name(response->sw));
    pdu_add_status(decoder, response->sw);
    if (is_proactive(data))
        add_toolkit(decoder, data);
    else if (bytes_starts_with(data, BYTES(0xBF)))
        (void)es10_add(decoder, data, FROM_CARD);
    else
        entry_bytes(decoder, "data", data);
}

void pdu_add_atr(struct decoder *decoder, const struct place *place, struct bytes bytes)
{
    struct atr atr;
    struct error error;
    struct buf text = {0};
    if (atr_parse(bytes, &atr, &error))
        atr_describe(&text, &atr);
    else
        buf_add_text(&text, error.text);
    entry_begin(decoder, place, "atr", "answer to reset: %s", buf_text(&text));
    entry_bytes(decoder, "data", bytes);
    buf_free(&text);
}

/* Any bytes can end in a status word, so what comes before it must be something that a card says. */
static bool is_response(struct bytes bytes)
{
    struct apdu_response response;
    if (!apdu_split_response(bytes, &response, NULL) ||
        (response.sw >> 12 != 0x6 && response.sw >> 12 != 0x9))
        return false;
    struct tlv_reader reader = tlv_reader_of(response.data);
    struct tlv tlv;
    if (tlv_read(&reader, &tlv, NULL) && !reader.rest.len && (tlv.tag == TAG_FCP || tlv.tag == TAG_FCI))
        return true;
    return !response.data.len || is_proactive(response.data) || es10_type(response.data, FROM_CARD, NULL);
}

static bool starts_as_command(struct bytes bytes)
{
    return bytes.len >= APDU_HEADER_LEN && (apdu_class_is_uicc(bytes.data[0]) || bytes.data[0] == CLA_GSM) &&
           text_name_of(apdu_instruction_names, bytes.data[1]);
}

bool pdu_fits(enum decode_form form, struct bytes bytes, struct error *error)
{
    struct apdu command;
    struct toolkit_pdu pdu;
    struct atr atr;
    const uint8_t first = bytes.len ? bytes.data[0] : 0;
    switch (form) {
    case FORM_APDU:
        return starts_as_command(bytes) && apdu_parse(bytes, &command, error);
    case FORM_RESPONSE:
        return is_response(bytes);
    case FORM_TOOLKIT:
        if (first && text_name_of(toolkit_kind_names, first))
            return toolkit_parse(bytes, &pdu, error);
        return toolkit_parse(bytes, &pdu, NULL) && pdu.kind == TOOLKIT_TERMINAL_RESPONSE;
    default:
        return (first == 0x3B || first == 0x3F) && atr_parse(bytes, &atr, error);
    }
}

bool pdu_explain(struct decoder *decoder, enum decode_form form, struct bytes bytes, struct error *error)
{
    struct apdu command;
    struct apdu_response response;
    struct toolkit_pdu pdu;
    struct atr atr;
    if (form == FORM_APDU && apdu_parse(bytes, &command, error))
        explain_command(decoder, &command);
    else if (form == FORM_RESPONSE && apdu_split_response(bytes, &response, error))
        explain_response(decoder, &response);
    else if (form == FORM_TOOLKIT && toolkit_parse(bytes, &pdu, error))
        begin_toolkit(decoder, NULL, &pdu);
    else if (form == FORM_ATR && atr_parse(bytes, &atr, error))
        pdu_add_atr(decoder, NULL, bytes);
    else
        return false;
    return true;
}

bool pdu_explain_activation_code(struct decoder *decoder, struct bytes text, struct error *error)
{
    struct activation_code code;
    while (text.len && isspace(text.data[text.len - 1]))
        text.len--;
    if (!activation_code_parse(&decoder->arena, text, &code, error))
        return false;
    entry_begin(decoder, NULL, "activation-code", "activation code");
    entry_field(decoder, "smdpAddress", "%s", code.address);
    entry_field(decoder, "matchingId", "%s", code.matching_id);
    if (code.oid.data) {
        struct buf oid = {0};
        der_dump_scalar(&oid, &(struct der_type){.kind = DER_OID}, &code.oid, 0);
        entry_field(decoder, "smdpOid", "%s", buf_text(&oid));
        buf_free(&oid);
    }
    entry_field(decoder, "confirmationCode", "%s", code.confirmation_required ? "required" : "not required");
    if (code.deviation)
        entry_field(decoder, "deviation", "%s", code.deviation);
    return true;
}
