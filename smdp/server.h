/* The SM-DP+ and the SM-DS without any transport: profiles, orders, events, and ES9+ and ES11 as values in
 * and values out. Every call commits before it returns. docs/smdp.md has the rules. */
#pragma once

#include "smdp/draft.h"
#include "smdp/order.h"

/* What the servers sign with under one CI. */
struct smdp_credentials {
    struct certs_identity dp_auth;
    struct certs_identity dp_pb;
    struct certs_identity ds_auth; /* without a certificate, the SM-DS has none under this CI */
};

/* Its bytes live as long as the PKI. */
struct smdp_credentials smdp_credentials_of(const struct certs_pki *pki);

struct smdp_addresses {
    const char *address;        /* "host" or "host:port", as activation codes and events give it */
    struct certs_names aliases; /* what else a caller may name it, in the same form */
};

enum {
    SMDP_DEFAULT_SESSIONS = 10000,
    SMDP_DEFAULT_SESSION_MINUTES = 60,
};

/* The pointers from `trust` on stay the caller's and outlive the server; what comes before them is copied. */
struct smdp_config {
    struct smdp_addresses dp;
    struct smdp_addresses ds; /* without an address there is no SM-DS */
    const struct smdp_credentials *credentials;
    size_t credential_count;
    /* SMDP_BUILT_IN_PROFILE is made from it. NULL for the builder's defaults. */
    const struct saip_description *built_in;
    bool replace_session_keys; /* for orders that do not say */
    size_t max_sessions;       /* 0: SMDP_DEFAULT_SESSIONS. Beyond it the stalest is dropped */
    millis session_time;       /* from its last step; 0: SMDP_DEFAULT_SESSION_MINUTES */
    struct rng rng;            /* for identifiers; keys and challenges come from OpenSSL */
    bool trace_es9;            /* emit TRACE_ES9, for callers that do not */

    const struct certs_trust *trust;  /* the CIs of eUICCs */
    const struct store_folder *state; /* holds smdp.sqlite. NULL: nothing is stored */
    struct certs_context *crypto;     /* NULL: the server makes its own */
    const struct clock *clock;
    const struct trace *trace;
    /* Optional. Called at each step, except when a repeated AuthenticateClient gets its answer again. */
    void (*before_answering)(void *context, struct smdp_draft *draft);
    void *context;
};

struct smdp;

MUST_CHECK struct smdp *smdp_new(const struct smdp_config *config, struct error *error);
/* Accepts NULL. */
void smdp_free(struct smdp *smdp);

/* What the calls below fill in when they return false, 0 or NULL, having changed nothing. They accept NULL.
 */
struct smdp_failure {
    enum smdp_failure_kind {
        SMDP_INVALID,   /* the input is wrong in itself */
        SMDP_NOT_FOUND, /* no such profile, order or event */
        SMDP_CONFLICT,  /* it does not fit what is stored */
        SMDP_STORAGE,   /* the store failed; the same call may succeed later */
    } kind;
    struct error error;
};

/* The caller owns every JSON value that is returned. A list is {"items": [...], "next": "cursor"}, by id,
 * without "next" on its last page. */
enum {
    SMDP_DEFAULT_PAGE = 100,
    SMDP_MAX_PAGE = 1000,
};

struct smdp_page {
    const char *cursor; /* "next" of the page before; NULL for the first */
    size_t limit;       /* 0: SMDP_DEFAULT_PAGE */
    bool descending;    /* from the newest */
};

/* Profiles: the packages that orders are made from */

enum {
    SMDP_MAX_PACKAGE = 512 * 1024,
    SMDP_MAX_PROFILE_NAME = 64,
};

/* A name has letters, digits, '.', '_' and '-', and starts with a letter or digit. Adding the same again
 * changes nothing. Other bytes replace the package, which is a conflict while an open order uses it. */
MUST_CHECK bool smdp_add_profile(struct smdp *smdp, const char *name, struct bytes package,
                                 struct smdp_failure *failure);
/* A conflict while an open order uses it. */
MUST_CHECK bool smdp_remove_profile(struct smdp *smdp, const char *name, struct smdp_failure *failure);
/*   id, name, addedAt, size, version ("2.3"), iccid; and profileType, imsi, algorithm if it has them */
json_t *smdp_profile_json(struct smdp *smdp, const char *name, struct smdp_failure *failure);
json_t *smdp_list_profiles(struct smdp *smdp, struct smdp_page page, struct smdp_failure *failure);

/* Orders */

enum smdp_order_state {
    /* Open: */
    SMDP_AVAILABLE, /* not released */
    SMDP_RELEASED,
    SMDP_DOWNLOADED, /* a bound package went out, and no result has come */
    /* Over: */
    SMDP_INSTALLED,
    SMDP_ERROR,
    SMDP_CANCELLED,
    SMDP_EXPIRED,
    SMDP_STATE_COUNT,
};

/* "available" and so on. */
extern const struct text_name smdp_order_state_names[];

/* Copies the order. Returns its id, counted from 1. A matching ID that an open order has is a conflict, and
 * so is an ICCID or IMSI that an open order or an installed profile has. */
MUST_CHECK uint64_t smdp_place_order(struct smdp *smdp, const struct smdp_order *order,
                                     struct smdp_failure *failure);
/* Doing either twice changes nothing; with any other order that is over, they are a conflict. */
MUST_CHECK bool smdp_release_order(struct smdp *smdp, uint64_t id, struct smdp_failure *failure);
MUST_CHECK bool smdp_cancel_order(struct smdp *smdp, uint64_t id, struct smdp_failure *failure);
/* Without "LPA:". It lives in the arena. */
MUST_CHECK const char *smdp_activation_code(struct smdp *smdp, struct arena *arena, uint64_t id,
                                            struct smdp_failure *failure);

/*   always       id, state, profile, iccid, matchingId, activationCode, createdAt, attempts, maxAttempts,
 *                confirmationCodeRequired, smds, personalised, replaceSessionKeys, metadata
 *   if set       imsi, eid, expiresAt
 *   later        downloadedAt, finishedAt, result (the finalResult of the installation),
 *                profileState ("disabled", "enabled" or "deleted", as notifications report it)
 *   reason       why it is over without a profile, or why the last attempt failed
 *   with_keys    k and opc */
json_t *smdp_order_json(struct smdp *smdp, uint64_t id, bool with_keys, struct smdp_failure *failure);

struct smdp_order_filter {
    struct bytes eid; /* absent: every eUICC's */
    bool by_state;
    enum smdp_order_state state;
};

json_t *smdp_list_orders(struct smdp *smdp, struct smdp_order_filter filter, struct smdp_page page,
                         struct smdp_failure *failure);

/* Those that verified, once each; `eid` absent for every eUICC's.
 *   id, eid, receivedAt, seqNumber, profileManagementOperation, notificationAddress;
 *   iccid, orderId and result if it has them */
json_t *smdp_list_notifications(struct smdp *smdp, struct bytes eid, struct smdp_page page,
                                struct smdp_failure *failure);

/* Events of the SM-DS */

struct smdp_event {
    struct bytes eid;
    const char *event_id; /* the matching ID at that server */
    const char *address;  /* of any SM-DP+ or SM-DS */
};

/* Returns its id. The same EID and event ID again are a conflict. It stays until it is deleted. */
MUST_CHECK uint64_t smdp_register_event(struct smdp *smdp, const struct smdp_event *event,
                                        struct smdp_failure *failure);
MUST_CHECK bool smdp_delete_event(struct smdp *smdp, uint64_t id, struct smdp_failure *failure);
/*   id, eid, eventId, rspServerAddress, registeredAt, and orderId if an order registered it */
json_t *smdp_event_json(struct smdp *smdp, uint64_t id, struct smdp_failure *failure);
json_t *smdp_list_events(struct smdp *smdp, struct bytes eid, struct smdp_page page,
                         struct smdp_failure *failure);

/* Monitoring */

struct smdp_metrics {
    /* What is stored now. */
    uint64_t profiles;
    uint64_t orders[SMDP_STATE_COUNT];
    uint64_t events;
    uint64_t notifications;
    uint64_t sessions;
    /* Since smdp_new. */
    uint64_t requests[SMDP_ROLE_COUNT][ES9_FUNCTION_COUNT]; /* ES11_AUTHENTICATE_CLIENT stays 0 */
    uint64_t refusals;
    uint64_t findings;
    uint64_t commits;
    uint64_t commits_failed;
};

/* Its cost does not grow with the history. */
MUST_CHECK bool smdp_read_metrics(struct smdp *smdp, struct smdp_metrics *metrics,
                                  struct smdp_failure *failure);
/* Reads the store. After a failed commit it also tries a write, and fails until one succeeds. */
MUST_CHECK bool smdp_check_health(struct smdp *smdp, struct smdp_failure *failure);

/* ES9+ and ES11 (SGP.22 5.6, 5.8) */

enum {
    SMDP_MAX_REQUEST = 64 * 1024
};

/* Runs one function. `request` was decoded, or is made of decoded values, since signatures are checked over
 * the bytes received. The reply lives in the arena. False if the store failed: nothing has changed, the reply
 * says so, and the caller should try again later. */
MUST_CHECK bool smdp_call(struct smdp *smdp, enum smdp_role role, struct arena *arena,
                          const struct sgp22_remote_profile_provisioning_request *request,
                          struct es9_reply *reply);
/* For what comes through the HTTP binding. */
void smdp_set_hook(struct smdp *smdp, enum smdp_role role, struct hook hook);
