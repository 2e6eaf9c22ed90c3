/* A blocking client of the operator API (docs/api.md). It follows no redirect, and reaches a loopback address
 * without a proxy. Not for a server on the caller's own loop, which could not answer. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

struct operator_client;

/* `url` is the server's "http://HOST:PORT". Both texts are copied. Nothing is sent yet. */
MUST_CHECK struct operator_client *operator_client_new(const char *url, const char *token,
                                                       struct error *error);
/* Accepts NULL. */
void operator_client_free(struct operator_client *client);

struct operator_request {
    const char *method;
    const char *path;     /* "/api/v1/devices", with any query already escaped */
    const json_t *json;   /* the body, or NULL */
    struct bytes csv;     /* the body instead, if present */
    struct bytes package; /* likewise */
};

struct operator_reply {
    uint16_t status; /* 0 if no answer came */
    json_t *json;    /* the caller's to release; NULL on failure and with 204 */
};

/* True for a 2xx answer. Otherwise the error holds the problem document's detail, or why there was none. */
MUST_CHECK bool operator_call(struct operator_client *client, const struct operator_request *request,
                              struct operator_reply *reply, struct error *error);

/* One call to some other eIM's API. */
struct operator_exchange {
    const char *method;
    const char *path;
    const json_t *json;         /* the body, or NULL */
    const json_t *header_lines; /* an object whose values are like "Name: text" */
    millis patience;
};

MUST_CHECK bool operator_check_url(const char *url, struct error *error);
/* Any answer, as {"status", "body", "location"}: the body as JSON if it is that and else as text, and the
 * segments of the Location header's path. The caller owns the reference. */
json_t *operator_exchange(const char *url, const struct operator_exchange *exchange, struct error *error);
