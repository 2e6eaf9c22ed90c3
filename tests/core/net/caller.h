/* An HTTP client whose callbacks are recorded. */
#pragma once

#include <string.h>

#include "tests/core/net/rig.h"

/* What it holds lives in the test's arena. */
struct caller {
    struct rig *rig;
    struct http_client *client;
    struct net_address peer; /* where the router sends it; refused while unset */
    bool defers;             /* the router keeps the dial here instead: */
    struct http_dial *dial;
    /* Optional: runs at the end of every callback that may use the client. */
    void (*react)(struct caller *caller);
    void *context;

    const char *log; /* each callback's name and a space */
    const char *dialled;
    size_t outcomes;
    struct http_reply reply;
    struct http_failure failure;
    struct tls_info info;
    struct bytes hello, request, reply_wire;
    struct buf outward, inward;
};

/* The caller adds the wiring to `options`, and the host CERTS_EIM_HOST if there is none. */
NEVER_NULL struct caller *caller_new(struct rig *rig, struct http_client_options options);
void caller_free(struct caller *caller);

/* These clear the log, the reply and the failure first. */
void caller_send(struct caller *caller, struct http_call call);
/* Also runs until the request has ended. */
void caller_post(struct caller *caller, const char *target, struct bytes body);
void caller_await(struct caller *caller);

#define assert_answered(caller, expected_status, expected_body)                                              \
    (assert_string_equal((caller)->failure.error.text, ""),                                                  \
     assert_int_equal((caller)->reply.status, expected_status),                                              \
     assert_bytes((caller)->reply.body, expected_body))
#define assert_failed(caller, expected_stage, words)                                                         \
    (assert_contains((caller)->failure.error.text, words),                                                   \
     assert_int_equal((caller)->failure.stage, expected_stage))
