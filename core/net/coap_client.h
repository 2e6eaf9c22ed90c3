/* POSTs over a CoAP link, one at a time and without I/O: block-wise in both directions (RFC 7959), with
 * Request-Tag and Echo (RFC 9175). The card and the device share it. */
#pragma once

#include "core/net/coap_link.h"

struct coap_post {
    const char *target;   /* path and query, as in a URL */
    struct bytes version; /* the value of COAP_ESIPA_VERSION; empty to leave it out */
    struct bytes body;
    uint16_t block_size; /* the largest to use or ask for; 0 for COAP_BLOCK_MAX */
    size_t body_limit;   /* of the reply */
};

/* It lasts until the next POST. */
struct coap_reply {
    uint8_t code;
    int32_t format; /* -1 if it names none */
    struct bytes body;
};

enum coap_progress {
    COAP_UNDER_WAY,
    COAP_ANSWERED,
    COAP_FAILED,
};

/* The link stays the caller's, who feeds it, takes its datagrams and wakes it. */
NEVER_NULL struct coap_client *coap_client_new(struct coap_link *link);
/* Accepts NULL. */
void coap_client_free(struct coap_client *client);

/* Once the link is established. The request is copied. */
MUST_CHECK bool coap_client_post(struct coap_client *client, const struct coap_post *post, millis now,
                                 struct error *error);
/* Reads what has come to the link, and sends what follows from it. A link that has ended is a failure. */
MUST_CHECK enum coap_progress coap_client_advance(struct coap_client *client, millis now,
                                                  struct coap_reply *reply, struct error *error);
/* How many of this POST's messages the server has answered. */
size_t coap_client_steps(const struct coap_client *client);
