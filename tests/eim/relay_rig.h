/* The rig's eIM with a relay and a state folder, a scripted HTTPS server that stands for every SM-DP+ and
 * SM-DS, and an IPA that sends the messages of a recorded download. All of it runs on one loop in virtual
 * time. */
#pragma once

#include "tests/eim/rig.h"

#define SMDP "testsmdpplus1.example.com"
#define SMDS "smds.test"
#define UNROUTED "unrouted.test" /* the router refuses it */
#define RECORDED_ICCID "89000123456789012341"
#define RECORDED_PROFILE "[" PROFILE(RECORDED_ICCID, "disabled") "]"

/* The orders' eimTransactionId is E1. */
#define TRIGGER(data)                                                                                        \
    "'profileDownloadTriggerRequest': {'profileDownloadData': " data ", 'eimTransactionId': 'E1'}"
#define BY_CODE(code) TRIGGER("{'activationCode': '" code "'}")
#define RECORDED_ORDER "{" BY_CODE("1$" SMDP "$AB-12$2.999.10") "}"

enum call {
    INITIATE,
    AUTHENTICATE,
    GET_PACKAGE,
    NOTIFY,
    CANCEL,
    CALL_COUNT,
};

enum {
    MAX_POSTS = 128
};

struct post {
    const char *host;
    enum call call;
    const json_t *body;
    millis time;
};

struct scripted_reply {
    uint16_t status; /* 0: as recorded */
    const char *body;
};

struct site {
    const json_t *transcript;
    struct loop *loop;
    struct tls_client *tls_client;
    struct tls_server *tls;
    struct http_server *server;
    struct bytes anchors[2]; /* the server is under the second */
    struct eim_relay_config config;
    const char *path;
    struct store_folder *folder;

    /* The script */
    struct scripted_reply replies[CALL_COUNT];
    const char *silent_host; /* its requests are held */
    const char *broken_host; /* it answers 503 */

    struct post posts[MAX_POSTS];
    size_t post_count;
    struct http_request *held; /* the last, while its client waits */
    const char *dialled;       /* "host:port", the last */
};

extern struct site site;

int relay_setup(void **state);
int relay_teardown(void **state);
#define RELAYING(name) cmocka_unit_test_setup_teardown(name, relay_setup, relay_teardown)

/* Registers the recorded P-256 card beside the rig's own, and makes it the rig's device. It skips the test if
 * the reference data are missing, which a setup function cannot do. */
void relay_use_recorded_card(struct rig *rig);
#define RECORDED_TEST(name)                                                                                  \
    static void name##_recorded(struct rig *rig);                                                            \
    RIG_TEST(name)                                                                                           \
    {                                                                                                        \
        relay_use_recorded_card(rig);                                                                        \
        name##_recorded(rig);                                                                                \
    }                                                                                                        \
    static void name##_recorded(struct rig *rig)
/* `curve` is "NIST" or "BRP". */
void relay_use_transcript(const char *curve);
/* A new eIM on the same folder. */
void relay_restart(struct rig *rig);
void relay_run(millis duration);
/* Gives the server another certificate. */
void relay_certify(const struct certs_pki *pki, const char *const *names, size_t count, millis not_after);

/* The server */

const json_t *recorded_step(enum call call);
/* A base64 member of a recorded request or response, as hex. */
const char *recorded_member(enum call call, const char *side, const char *key);
const char *base64_of(const char *hex_text);
/* The recorded response, with members replaced by those of `changes`. */
void reply_changed(struct rig *rig, enum call call, const char *changes);
void reply_success(struct rig *rig, enum call call, const char *members);
void reply_failure(struct rig *rig, enum call call, const char *subject, const char *reason);
/* Answers the held request as scripted. */
void release_held(void);

/* The IPA */

const char *transaction_tlv(void);
/* `address` and `eim_transaction_id` may be NULL. */
const char *initiate_request(const char *address, const char *eim_transaction_id);
/* What the IPA sends in the recorded download, and what the eIM has to answer. The cancellation is made up.
 */
const char *ipa_request(enum call call);
const char *expected_response(enum call call);
const char *recorded_installation(void);

struct pending {
    struct eim_waiter waiter;
    enum eim_outcome outcome;
    const char *response;
};

/* Sends it, and does not run the loop. */
void relay_begin(struct rig *rig, const char *request, struct pending *pending);
/* Sends it and runs the loop until there is a response, which is "" if the function has none. */
const char *relay_call(struct rig *rig, const char *request);
/* The recorded calls from `first` up to but without `end`, each with its expected response. */
void relay_steps(struct rig *rig, enum call first, enum call end);
/* Queues it, has the trigger delivered, and makes the recorded calls before `end`. */
uint64_t relay_order(struct rig *rig, const char *order, enum call end);
/* `forwarding` of the device's notification, counted from 0. */
const json_t *forwarding_of(struct rig *rig, size_t index);
