#include "core/base/trace.h"

const struct text_name party_names[] = {
    {PARTY_EUICC, "euicc"}, {PARTY_IPA, "ipa"}, {PARTY_MODEM, "modem"},
    {PARTY_DNS, "dns"},     {PARTY_EIM, "eim"}, {PARTY_SMDP, "smdp"},
    {PARTY_SMDS, "smds"},   {PARTY_LAB, "lab"}, {0, NULL},
};

const struct text_name trace_layer_names[] = {
    {TRACE_APDU, "apdu"},
    {TRACE_TOOLKIT, "toolkit"},
    {TRACE_NETWORK, "network"},
    {TRACE_DNS, "dns"},
    {TRACE_TLS, "tls"},
    {TRACE_HTTP, "http"},
    {TRACE_COAP, "coap"},
    {TRACE_ES10, "es10"},
    {TRACE_ESIPA, "esipa"},
    {TRACE_ES9, "es9"},
    {TRACE_STATE, "state"},
    {TRACE_FINDING, "finding"},
    {0, NULL},
};

void trace_subscribe(struct trace *trace, struct trace_reader *reader)
{
    struct trace_reader **link = &trace->readers;
    while (*link)
        link = &(*link)->next;
    reader->next = NULL;
    *link = reader;
    trace->layers |= reader->layers;
}

void trace_emit(const struct trace *trace, struct trace_event event)
{
    if (!trace_wants(trace, event.layer))
        return;
    event.time = trace->clock ? trace->clock->now : 0;
    for (const struct trace_reader *reader = trace->readers; reader; reader = reader->next)
        if (reader->layers & TRACE_BIT(event.layer))
            reader->read(reader->context, &event);
}

PRINTF_LIKE(3, 0)
static void emit_described(const struct trace *trace, struct trace_event event, const char *format,
                           va_list args)
{
    if (!trace_wants(trace, event.layer))
        return;
    struct buf text = {0};
    buf_vprintf(&text, format, args);
    event.text = buf_text(&text);
    trace_emit(trace, event);
    buf_free(&text);
}

void trace_state(const struct trace *trace, enum party party, const char *name, const char *format, ...)
{
    const struct trace_event event = {.from = party, .to = party, .layer = TRACE_STATE, .name = name};
    va_list args;
    va_start(args, format);
    emit_described(trace, event, format, args);
    va_end(args);
}

void trace_finding(const struct trace *trace, enum party witness, enum party culprit, const char *name,
                   const char *format, ...)
{
    const struct trace_event event = {.from = witness, .to = culprit, .layer = TRACE_FINDING, .name = name};
    va_list args;
    va_start(args, format);
    emit_described(trace, event, format, args);
    va_end(args);
}

void trace_word_refusal(struct error *refusal, const char *name, const char *text)
{
    error_format(refusal, "strict mode refuses %s: %s", name, text);
}

bool trace_tolerate(const struct trace *trace, enum party witness, enum party culprit, const char *name,
                    struct error *refusal, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    trace_finding(trace, witness, culprit, name, "%s", buf_text(&text));
    if (trace_is_strict(trace))
        trace_word_refusal(refusal, name, buf_text(&text));
    buf_free(&text);
    return !trace_is_strict(trace);
}
