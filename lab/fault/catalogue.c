#include "lab/fault/catalogue.h"

#include <string.h>

static const struct fault_kind *const tables[] = {
    fault_network_kinds,      fault_wire_kinds,      fault_server_kinds, fault_message_kinds,
    fault_interruption_kinds, fault_modem_kinds,     fault_card_kinds,   fault_encoding_kinds,
    fault_security_kinds,     fault_procedure_kinds,
};

const struct text_name fault_seam_names[] = {
    {SEAM_DNS, "dns"},   {SEAM_TLS, "tls"},     {SEAM_STREAM, "tcp"},      {SEAM_DATAGRAM, "udp"},
    {SEAM_HTTP, "http"}, {SEAM_EIM, "eim"},     {SEAM_SMDP, "smdp"},       {SEAM_CARD, "euicc"},
    {SEAM_IPA, "ipa"},   {SEAM_MODEM, "modem"}, {SEAM_MESSAGE, "message"}, {0, NULL},
};

const struct fault_parameter fault_common_parameters[] = {
    {"times", FAULT_NUMBER, "how often it strikes; without this, until it is cleared", .min = 1,
     .max = INT32_MAX},
    {"skip", FAULT_NUMBER, "chances to let pass first", .max = INT32_MAX},
    {"every", FAULT_NUMBER, "from then on it takes one chance in so many", .min = 1, .max = INT32_MAX},
    {"at", FAULT_TEXT, .summary = "the server's name"},
    {0},
};

bool fault_is_of_device(enum fault_seam seam)
{
    return seam == SEAM_CARD || seam == SEAM_IPA || seam == SEAM_MODEM;
}

bool fault_takes(const struct fault_kind *kind, const struct fault_parameter *common)
{
    return strcmp(common->name, "at") == 0 ? !fault_is_of_device(kind->seam) : !kind->lasting;
}

const struct fault_kind *fault_kind_at(size_t index)
{
    for (size_t i = 0; i < ARRAY_LEN(tables); i++)
        for (const struct fault_kind *kind = tables[i]; kind->name; kind++)
            if (index-- == 0)
                return kind;
    return NULL;
}

const struct fault_kind *fault_find(const char *name, struct error *error)
{
    struct text_suggestion suggestion = {.word = name};
    const struct fault_kind *kind = NULL;
    for (size_t i = 0; (kind = fault_kind_at(i)); i++)
        if (strcmp(kind->name, name) == 0)
            return kind;
    for (size_t i = 0; (kind = fault_kind_at(i)); i++)
        text_suggest(&suggestion, kind->name);
    if (suggestion.best)
        error_format(error, "unknown fault \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    else
        error_format(error, "unknown fault \"%s\"; \"eimlab faults\" lists them", name);
    return NULL;
}

json_t *fault_parse_quoted(const char *text)
{
    struct buf plain = {0};
    for (; *text; text++)
        buf_add_u8(&plain, *text == '\'' ? '"' : (uint8_t)*text);
    json_t *json = json_loads(buf_text(&plain), JSON_DECODE_ANY, NULL);
    buf_free(&plain);
    return json ? json : json_null();
}

enum fault_seam fault_seam_of(const json_t *plain)
{
    const struct fault_kind *kind = fault_find(document_string(plain, "fault"), NULL);
    int64_t seam = kind->seam;
    if (seam == SEAM_MESSAGE && !text_value_of(fault_seam_names, document_string(plain, "by"), &seam))
        return SEAM_EIM;
    return (enum fault_seam)seam;
}

bool fault_needs_no_server(const json_t *plain)
{
    const enum fault_seam seam = fault_seam_of(plain);
    if (seam == SEAM_TLS)
        return !fault_find(document_string(plain, "fault"), NULL)->lasting;
    return seam == SEAM_DNS || seam == SEAM_STREAM || seam == SEAM_DATAGRAM || fault_is_of_device(seam);
}
