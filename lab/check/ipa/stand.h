/* The test stand of the IPA suite: an eIM, an SM-DP+, an SM-DS and a card around one IPA, and a record of all
 * that arrives at them. Cases read only that record and the card. docs/check-ipa.md is the manual. */
#pragma once

#include "lab/check/child.h"
#include "lab/check/suite.h"
#include "lab/reader/vpcd.h"

#define FIRST_ICCID "8999900000000000014" /* enabled at the start */
#define SECOND_ICCID "8999900000000000022"
#define THIRD_ICCID "8999900000000000030"
#define STAND_ISDR_AID                                                                                       \
    BYTES(0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF, 0xFF, 0xFF, 0xFF, 0x89, 0x00, 0x00, 0x01, 0x00)

enum {
    HTTP_OK = 200,
    HTTP_NO_CONTENT = 204,
    HTTP_UNAVAILABLE = 503,
};

/* A case's `needs`. The lab's own IPA is configured for them; another must claim them, or is skipped. */
enum stand_need {
    NEEDS_DIRECT = 1 << 0,
    NEEDS_INDIRECT = 1 << 1,
    NEEDS_DATA_HANDLING = 1 << 2,
    NEEDS_CTX_PARAMS = 1 << 3,
    NEEDS_COMPACT = 1 << 4,
    NEEDS_INJECTION = 1 << 5,
    NEEDS_COAP = 1 << 6,
    NEEDS_HTTP = 1 << 7,
    NEEDS_JSON = 1 << 8,
    NEEDS_APDUS = 1 << 9,
};

enum stand_place {
    AT_EIM,
    AT_MOVED_EIM, /* the same eIM under another address */
    AT_SMDP,
    AT_SMDS,
    STAND_SERVER_COUNT,
    AT_CARD = STAND_SERVER_COUNT, /* ES10 */
    AT_CONTACTS,                  /* APDUs, and resets under the name "ATR" */
};

/* The options, and what outlasts a case. */
struct stand_target {
    struct lab_keys keys;
    struct tls_client *tls;
    bool outside;
    bool in_card;
    millis start;
    millis patience;
    millis quiet;
    millis rollback_wait;

    /* The rest is for an outside IPA. */
    struct arena arena;
    struct net_address vpcd;
    struct net_address listen;
    uint16_t ports[STAND_SERVER_COUNT]; /* 0 until one has been picked */
    const char *host;
    const char *trigger;
    const char *switcher;
    struct net_address injection; /* the port is 0 for none */
    struct bytes injection_anchor;
    bool declares;
    char *folder;
    const char *ca_file;
    bool asked;
    uint32_t claims;    /* once asked: enum stand_need */
    bool states_claims; /* it has answered with its capabilities */
};

/* One request, and what it was answered. It lasts as long as the case. */
struct arrival {
    struct arrival *next;
    size_t number; /* counted from 1 */
    enum stand_place at;
    const char *function;
    const struct der_type *type; /* NULL if it has none */
    struct bytes request;        /* in ASN.1, whatever the binding */
    json_t *json;                /* NULL if it does not decode */
    const struct der_type *response_type;
    struct bytes response;
    json_t *answer;
    json_t *http;   /* method, path and the headers of 6.1; NULL unless it came to the eIM over HTTP */
    json_t *result; /* the EimPackageResult in it, if any */
    bool taken;     /* a server answered it with success */
};

/* What the eIM answers one poll with. */
struct offer {
    struct offer *next;
    struct bytes response;
    struct bytes package; /* the eIM Package in it, if the lab has made one */
    const char *id;       /* its eimTransactionId in hex, or NULL */
    bool awaits_result;
    bool cuts_off;                /* from then on the eIM cannot be reached */
    const struct arrival *served; /* the poll that got it */
    const struct arrival *result; /* the first */
};

/* How the servers answer. {0} is a good day. */
struct stand_conduct {
    bool unreachable; /* the eIM drops each request */
    uint16_t result_status;
    struct bytes result_response;
    bool acknowledge_only_results;
    uint16_t notification_status; /* at every receiver */
    bool change_metadata;
    bool damage_package;
    /* Changes the JSON of the eIM's answer to InitiateAuthentication. */
    void (*edit_initiation)(json_t *answer);
};

struct stand_site {
    struct stand *stand;
    enum stand_place place;
    const char *host;
    const char *authority; /* as the IPA is told it */
    struct net_address address;
    struct certs_identity identity;
    struct tls_server *tls;
    struct http_server *http;
    struct smdp_http es9;
    struct http_server *relay; /* where the eIM calls it, unrecorded */
    struct smdp_http relay_es9;
};

struct stand {
    struct check *check;
    struct stand_target *target;
    struct arena *arena;
    const json_t *faults;
    struct clock clock;
    struct trace trace;
    struct trace_reader reader;
    struct loop *loop;
    struct network *network;
    struct rng rng;

    struct stand_site sites[STAND_SERVER_COUNT];
    struct eim *eim; /* serves downloads; all else is answered from `offers` */
    struct eim_http esipa;
    struct eim_coap coap;
    struct coap_server *coap_server;
    struct smdp *smdp;
    struct stand_conduct conduct;
    struct offer *offers;
    json_t *http; /* of the request that is being served */
    enum stand_place serving;
    bool relaying;
    bool registered;
    int64_t counter;
    int64_t token;
    bool extend_package; /* with a member that no version has yet, under the signature */

    struct device device; /* for an outside IPA, only its card */
    bool inserted;
    struct vpcd_plug *plug;
    struct child trigger;
    struct child switcher;
    int crash; /* the signal that has ended the trigger, if it is one of a crash */
    bool has_polled;
    size_t trigger_mark; /* `count` when it started, and when it was last seen running */
    size_t trigger_seen;
    struct stand_call *call;
    struct stand_alerts *alerts;

    struct arrival *first, *last;
    struct arrival *unanswered[2]; /* an APDU, and the ES10 call inside it */
    size_t count;
    millis last_activity;
};

#define STAND_MUST(check, succeeded, error) ((succeeded) ? (void)0 : check_abort((check), "%s", (error).text))

NEVER_NULL static inline struct stand *stand_of(const struct check *check)
{
    return check_bench(check);
}

/* record.c. A mark is the count of arrivals at some moment; searches look at those after it. */

void stand_start_record(struct stand *stand);
NEVER_NULL struct arrival *stand_record(struct stand *stand, enum stand_place at, const char *function,
                                        const struct der_type *type, struct bytes request);
void stand_record_response(struct stand *stand, struct arrival *arrival, const struct der_type *type,
                           struct bytes response);
size_t stand_mark(const struct check *check);
/* `function` may be NULL for any. */
const struct arrival *stand_find(const struct check *check, size_t mark, enum stand_place at,
                                 const char *function);
size_t stand_count(const struct check *check, size_t mark, enum stand_place at, const char *function);
/* Expects one, and shows it. */
NEVER_NULL const struct arrival *stand_expect(struct check *check, size_t mark, enum stand_place at,
                                              const char *function);
void stand_expect_none(struct check *check, size_t mark, enum stand_place at, const char *function,
                       const char *when);
/* Shows it, and expects it to decode. */
void stand_show(struct check *check, const struct arrival *arrival);
/* The first request to any server that holds those bytes; with `taken`, that the server also accepted. */
const struct arrival *stand_find_bytes(const struct check *check, size_t mark, struct bytes bytes,
                                       bool taken);
bool stand_holds(struct bytes message, struct bytes part);
/* The first member of that name at any depth, or NULL. */
json_t *stand_deep(const json_t *json, const char *name);
/* Empty unless it is hex. */
struct bytes stand_hex(struct check *check, const json_t *text);
void stand_expect_equal(struct check *check, const char *what, const json_t *actual, const json_t *expected);

/* servers.c */

void stand_open_servers(struct stand *stand);
void stand_close_servers(struct stand *stand);
void stand_listen(struct stand *stand, enum stand_place place);
/* A TLS identity for `name` under that PKI, which is valid until then. */
struct certs_identity stand_issue(struct check *check, const struct certs_pki *pki, const char *name,
                                  millis until);
/* Also ends the connections that are open. */
void stand_present(struct check *check, enum stand_place place, const struct certs_identity *identity);

/* script.c */

/* The `intercept` of its eIM. */
void stand_serve_esipa(void *context, struct bytes request, struct eim_http_answer *answer);

/* offers.c. Each queues an answer to a poll. */

NEVER_NULL struct offer *stand_offer_bytes(struct check *check, struct bytes response);
NEVER_NULL struct offer *stand_offer(struct check *check, struct bytes package, const char *id);
/* `commands` is an EuiccPackage. */
NEVER_NULL struct offer *stand_offer_package(struct check *check, const char *commands);
/* `members` are those of an IpaEuiccDataRequest, without the braces. */
NEVER_NULL struct offer *stand_offer_data_request(struct check *check, const char *members);
NEVER_NULL struct offer *stand_offer_trigger(struct check *check, const char *activation_code);
NEVER_NULL const char *stand_new_id(struct check *check);
/* An EuiccPackageRequest with the next counter. */
struct bytes stand_sign_package(struct check *check, const char *commands, const char *id);
struct bytes stand_wrap(struct check *check, uint32_t tag, struct bytes content);
/* Expects the offer to have been fetched and answered; shows that, and gives its EimPackageResult. */
NEVER_NULL json_t *stand_result(struct check *check, const struct offer *offer);

/* card.c */

struct stand_card {
    const char *description; /* members of a scenario's "device", or NULL */
    const char *traits;      /* members of its "card", or NULL */
    const char *anchor;      /* a trustedPublicKeyDataTls; NULL for the lab's CI */
    bool only_coap;
};
/* Takes away any card, and makes another. It is put in with the next poll. */
void stand_new_card(struct check *check, struct stand_card card);
void stand_insert_card(struct check *check);
void stand_remove_card(struct stand *stand);
/* For an outside IPA, as its modem would. */
void stand_reset_card(struct check *check);
/* Runs an ES10 request behind the IPA's back, before the card is put in. */
NEVER_NULL json_t *stand_prepare_card(struct check *check, struct bytes request, const struct der_type *type);
/* The same at any time on a copy, so that nothing changes. */
NEVER_NULL json_t *stand_ask_card(struct check *check, struct bytes request, const struct der_type *type);
/* Arrays of what the card holds now. */
NEVER_NULL json_t *stand_stored_notifications(struct check *check);
NEVER_NULL json_t *stand_stored_results(struct check *check);
struct euicc_status stand_card_status(const struct check *check);
void stand_expect_enabled(struct check *check, const char *iccid);

/* driving.c */

/* Lets a little time pass. */
void stand_step(struct check *check);
/* Until the IPA has come to rest. */
void stand_settle(struct check *check);
/* Makes it poll, and settles. Gives the first request to the eIM, or NULL if none came. */
const struct arrival *stand_try_poll(struct check *check);
/* The same, but it expects a request. */
void stand_poll(struct check *check);
/* Polls, a few times if need be, until each offer has been fetched and answered. */
void stand_run(struct check *check);
/* Gives it that long, with polls, to call a function of the card. */
const struct arrival *stand_await_es10(struct check *check, size_t mark, const char *function,
                                       millis duration);
/* Has the device's application order the fallback or the emergency profile. */
void stand_order_switch(struct check *check, bool emergency);

enum {
    STAND_ROUNDS = 3 /* polls that an IPA is given for one task */
};

/* claims.c */

/* Skips the case unless the IPA is of the kind that it needs. */
void stand_require(struct check *check, uint32_t needs);
/* By its first request. */
bool stand_speaks_json(const struct check *check);

/* injection.c */

/* Calls TransferEimPackage with that alternative, and gives the response. */
NEVER_NULL json_t *stand_inject(struct check *check, struct bytes package);
void stand_hang_up(struct stand *stand);

/* alerts.c */

/* From now on the eIM answers each ClientHello with that fatal alert, and records it as "ClientHello", or as
 * "ClientHello without SNI". */
void stand_send_alerts(struct check *check, uint8_t alert);
void stand_stop_alerts(struct stand *stand);

extern const struct check_case ipa_session_cases[], ipa_package_cases[], ipa_bad_input_cases[],
    ipa_data_cases[], ipa_download_cases[], ipa_report_cases[], ipa_injection_cases[], ipa_transport_cases[];
