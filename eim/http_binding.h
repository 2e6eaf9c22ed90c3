/* ESipa over HTTP (SGP.32 6.1), in ASN.1 and in JSON. JSON is translated on its way in and out, so all that
 * is declared here sees ASN.1. */
#pragma once

#include "core/net/net.h"
#include "eim/manager.h"

#define EIM_HTTP_PATH "/gsma/rsp2/asn1"
#define EIM_HTTP_CONTENT_TYPE "application/x-gsma-rsp-asn1"

/* It starts as {0}; the binding frees the body. */
struct eim_http_answer {
    uint16_t status;
    struct buf body;           /* ASN.1 with status 200, ignored with 204, otherwise text */
    bool drop;                 /* close the connection instead of answering */
    struct eim_waiter *waiter; /* the binding's */
    bool waiting;              /* for a server; the status is 0 meanwhile */
    struct net_address caller; /* the binding's */
    struct error refusal;      /* the binding's */
    bool chunked;              /* the binding's: how the request came */
};

/* Lives inside its owner, for as long as the server does. */
struct eim_http {
    struct eim *eim;
    /* Optional. Gets every request that is admitted, and translated if need be, in place of eim_http_serve.
     * So it may drop the request or answer it itself, or call eim_http_serve and then drop or change that.
     * For an answer that is `waiting`, a `drop` or a status set here takes effect when the server has
     * answered. */
    void (*intercept)(void *context, struct bytes request, struct eim_http_answer *answer);
    void *context;
};

/* For http_server_new, once the caller has set `address` and `tls`. */
struct http_server_options eim_http_server_options(struct eim_http *binding);

/* Runs the request and sets status and body, or `waiting`. */
void eim_http_serve(struct eim *eim, struct bytes request, struct eim_http_answer *answer);
/* For a binding: completes an answer that was `waiting` with what its waiter is told. */
void eim_http_finish(struct eim_http_answer *answer, enum eim_outcome outcome, struct bytes response,
                     const struct error *error);
