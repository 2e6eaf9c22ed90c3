/* The one stream of events. Parties emit; terminal output, assertions and reports read. */
#pragma once

#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/base/text.h"

enum party {
    PARTY_EUICC,
    PARTY_IPA,
    PARTY_MODEM,
    PARTY_DNS,
    PARTY_EIM,
    PARTY_SMDP,
    PARTY_SMDS,
    PARTY_LAB,
    PARTY_COUNT,
};

/* Who emits what, so that a message appears once: */
enum trace_layer {
    TRACE_APDU,    /* the modem: each command, each response with its status word, the ATR */
    TRACE_TOOLKIT, /* the modem: proactive commands, terminal responses, envelopes */
    TRACE_NETWORK, /* the modem, or an IPAd: what is written to and read from sockets */
    TRACE_DNS,     /* the IPA: queries and answers */
    TRACE_TLS,     /* the IPA: a handshake's start and outcome */
    TRACE_HTTP,    /* the IPA: whole requests and replies */
    TRACE_COAP,    /* the IPA: each message, copies too */
    TRACE_ES10,    /* the card: whole requests and responses */
    TRACE_ESIPA,   /* the IPA; the eIM only for devices outside the lab */
    TRACE_ES9,     /* ES9+ and ES11: whoever calls; the server only for callers outside the lab */
    TRACE_STATE,   /* anyone, from itself to itself: something changed or failed */
    TRACE_FINDING, /* `from` saw `to` deviate from the standard */
    TRACE_LAYER_COUNT,
};

#define TRACE_BIT(layer) (1U << (layer))
#define TRACE_ALL (TRACE_BIT(TRACE_LAYER_COUNT) - 1U)

extern const struct text_name party_names[];
extern const struct text_name trace_layer_names[];

struct der_type;

/* Readers copy what they keep. */
struct trace_event {
    millis time; /* set by trace_emit */
    enum party from;
    enum party to;
    enum trace_layer layer;
    /* What scenarios match on, so it is stable and holds no data. For a message it is the standard's name,
     * the same both ways ("GetEimPackage", "OPEN CHANNEL"); else like "profile-enabled". */
    const char *name;
    const char *text;            /* detail for people, or NULL; may quote a peer, so readers escape it */
    struct bytes bytes;          /* the message, if there is one */
    const struct der_type *type; /* what `bytes` decode as, or NULL */
    struct bytes eid;            /* the device that it is about, where a server knows that; else absent */
};

/* Lives inside its owner. */
struct trace_reader {
    uint32_t layers;
    void (*read)(void *context, const struct trace_event *event);
    void *context;
    struct trace_reader *next;
};

/* Starts as {.clock = ...}. Parties accept NULL for no trace. */
struct trace {
    const struct clock *clock;
    struct trace_reader *readers;
    uint32_t layers;
    bool strict; /* the parties that report here refuse what they would tolerate: see trace_tolerate */
};

void trace_subscribe(struct trace *trace, struct trace_reader *reader);

/* Ask before doing any work to describe an event. */
static inline bool trace_wants(const struct trace *trace, enum trace_layer layer)
{
    return trace && (trace->layers & TRACE_BIT(layer));
}

void trace_emit(const struct trace *trace, struct trace_event event);
PRINTF_LIKE(4, 5)
void trace_state(const struct trace *trace, enum party party, const char *name, const char *format, ...);
PRINTF_LIKE(5, 6)
void trace_finding(const struct trace *trace, enum party witness, enum party culprit, const char *name,
                   const char *format, ...);

static inline bool trace_is_strict(const struct trace *trace)
{
    return trace && trace->strict;
}

/* A finding about something that the standard forbids and the witness can live with. False if the trace is
 * strict: the witness then refuses the message before it acts on it, for the reason in `refusal`. */
PRINTF_LIKE(6, 7)
MUST_CHECK bool trace_tolerate(const struct trace *trace, enum party witness, enum party culprit,
                               const char *name, struct error *refusal, const char *format, ...);
/* That reason. */
void trace_word_refusal(struct error *refusal, const char *name, const char *text);
