/* The device's calls to the eIM, in the binding and over the transport that the bench is set to. */
#pragma once

#include "lab/check/eim/bench.h"

enum call_function {
    CALL_POLL,
    CALL_RESULT,
    CALL_NOTIFY,
    CALL_INITIATE,
    CALL_AUTHENTICATE,
    CALL_FETCH,
    CALL_CANCEL,
};

/* It lasts as long as the case. */
struct call_reply {
    uint16_t status;  /* 0 if none came. CoAP's 2.04 and 2.05 are 200, or 204 without a body */
    const char *said; /* the status, or why there is none */
    const char *content_type;
    struct bytes body; /* as it came */
    struct bytes asn1; /* the response, translated if need be; absent if it cannot be */
    const char *untranslatable;
    size_t surplus; /* bytes that came after its end */
    bool kept_alive;
};

/* The whole request, as it goes through TLS. */
struct bytes call_write(struct check *check, enum call_function function, struct bytes body, bool chunked);
/* Sends that on the bench's line, which it opens if it is closed. */
struct call_reply call_exchange(struct check *check, struct bytes wire);

/* These two expect nothing of the reply. */
struct call_reply call_post_bytes(struct check *check, enum call_function function, struct bytes request);
struct call_reply call_post(struct check *check, enum call_function function, const json_t *request);
/* Expects status 200 and the function's response. */
NEVER_NULL json_t *call_read(struct check *check, enum call_function function, struct call_reply reply);
NEVER_NULL json_t *call_eim(struct check *check, enum call_function function, const json_t *request);
/* HandleNotification, which has to be taken. */
struct call_reply call_notify(struct check *check, const char *member, const json_t *content);
