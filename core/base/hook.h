/* The one place in a party where its messages can be changed: what it sends, before that is traced, and what
 * it receives, after that is traced and before it is read. Messages are in ASN.1, whatever the binding. */
#pragma once

#include "core/base/arena.h"
#include "core/base/trace.h"

/* A call passes twice: with its request, and with its response unless it is swallowed or has none. */
struct hook_call {
    enum party by;
    enum trace_layer layer; /* TRACE_ES10, TRACE_ESIPA or TRACE_ES9, the last without its A2 wrapper */
    struct arena *arena;    /* for what the hook puts in */
    struct bytes request;
    struct bytes response; /* absent on the first pass */
    uint16_t sw;           /* of ES10 */

    /* From the hook. */
    bool swallowed;   /* the request is to go no further, and `response` and `sw` stand for its answer */
    const char *name; /* NULL if it does not know the function */
    const struct der_type *request_type;
    const struct der_type *response_type;
};

/* What else of a party's its hook can change. */
enum hook_matter {
    HOOK_ADMIN_PROTOCOL,  /* bytes, with a terminator behind them: X-Admin-Protocol in ESipa */
    HOOK_DATE,            /* number: the time that an IPA holds certificates against; 0 for none */
    HOOK_OMIT_SNI,        /* number: 1 if an IPA leaves the name out of its ClientHello */
    HOOK_RSP_ANCHORS,     /* bytes: the certificates that a party trusts for TLS with an SM-DP+ or SM-DS */
    HOOK_CI_COUNT,        /* number: how many of the trusted CIs a card's chain may end at */
    HOOK_NAME_RULE,       /* number: enum certs_name_rule */
    HOOK_VERIFIED_DATA,   /* bytes: what an eIM takes the signature of a result to cover */
    HOOK_METADATA_BLOCKS, /* number: how far the block counter has moved over MAC-only segments */
    HOOK_PATTERN_LEN,     /* number: how many bytes of a new file its pattern covers; FF follows */
};

struct hook_value {
    enum party by;
    enum hook_matter matter;
    int64_t number;
    struct bytes bytes; /* a replacement lasts until the party returns to its loop */
};

/* {0} for none. It must not call the party, but to set its hook. */
struct hook {
    void (*pass)(void *context, struct hook_call *call);
    void *context;
    void (*adjust)(void *context, struct hook_value *value); /* optional */
};

static inline bool hook_is_set(const struct hook *hook)
{
    return hook && hook->pass;
}

static inline struct hook_call hook_request(const struct hook *hook, enum party by, enum trace_layer layer,
                                            struct arena *arena, struct bytes request)
{
    struct hook_call call = {.by = by, .layer = layer, .arena = arena, .request = request};
    if (hook_is_set(hook))
        hook->pass(hook->context, &call);
    return call;
}

/* For ESipa and ES9+. An absent response stays absent. */
static inline struct bytes hook_response(const struct hook *hook, enum party by, enum trace_layer layer,
                                         struct arena *arena, struct bytes request, struct bytes response)
{
    if (!hook_is_set(hook) || !response.data)
        return response;
    struct hook_call call = {
        .by = by, .layer = layer, .arena = arena, .request = request, .response = response};
    hook->pass(hook->context, &call);
    return call.response;
}

static inline struct hook_value hook_adjust(const struct hook *hook, struct hook_value value)
{
    if (hook && hook->adjust)
        hook->adjust(hook->context, &value);
    return value;
}

static inline int64_t hook_number(const struct hook *hook, enum party by, enum hook_matter matter,
                                  int64_t number)
{
    return hook_adjust(hook, (struct hook_value){by, matter, .number = number}).number;
}

static inline struct bytes hook_bytes(const struct hook *hook, enum party by, enum hook_matter matter,
                                      struct bytes bytes)
{
    return hook_adjust(hook, (struct hook_value){by, matter, .bytes = bytes}).bytes;
}

static inline const char *hook_text(const struct hook *hook, enum party by, enum hook_matter matter,
                                    const char *text)
{
    return (const char *)hook_bytes(hook, by, matter, bytes_of_text(text)).data;
}
