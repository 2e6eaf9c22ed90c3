/* The eIM without any transport: devices, their queues of operations, and ESipa as bytes in and bytes out.
 * Every call commits before it returns, and one that fails has changed nothing. docs/eim.md has the rules. */
#pragma once

#include "certs/certs.h"
#include "eim/order.h"

/* An eUICC Package just before it is signed. Whatever is changed here is sent, and the answer is matched with
 * what was sent. The eIM's records keep their own counter, token and key; only a signed result that shows the
 * card to have stored a higher counter raises it. The card's refusal of a changed draft is final. */
struct eim_draft {
    struct arena *arena; /* for replacement values */
    uint64_t operation_id;
    struct sgp32_euicc_package_signed package;
    int64_t association_token;
    struct certs_key key;
};

/* The pointers from `trust` on stay the caller's and outlive the eIM; what comes before them is copied. */
struct eim_config {
    const char *id;
    /* Where IPAs find the eIM, as "host" or "host:port". NULL if `id` is that name. */
    const char *fqdn;
    const struct certs_key *signing_key;
    struct bytes signing_certificate; /* absent: cards are given the bare public key */
    /* What IPAs hold the TLS server against: at most one of the two. */
    struct bytes tls_anchor_certificate;
    struct bytes tls_anchor_key; /* a SubjectPublicKeyInfo */
    /* The CI whose key cards are to sign their results with. Absent: each card's first. */
    struct bytes euicc_ci_pk_id;
    bool offers_coap;          /* which its configuration then says */
    struct rng rng;            /* for transaction identifiers */
    bool trace_esipa;          /* emit TRACE_ESIPA, for IPAs that do not */
    bool ignore_state_changes; /* queue no listProfileInfo of its own, as on notifyStateChange */
    struct bytes saved;        /* from eim_save, in place of `state` */

    const struct certs_trust *trust;
    const struct store_folder *state; /* holds eim.sqlite. NULL: nothing is stored */
    struct certs_context *crypto;     /* NULL: the eIM makes its own */
    const struct clock *clock;
    const struct trace *trace;
    /* Optional. Called once for each package, and not when the same bytes are sent again. */
    void (*before_signing)(void *context, struct eim_draft *draft);
    void *context;
};

struct eim;

/* Refuses stored state that belongs to another id or signing key. */
MUST_CHECK struct eim *eim_new(const struct eim_config *config, struct error *error);
/* Accepts NULL. */
void eim_free(struct eim *eim);
/* For an eIM without `state`: appends what it has committed, which is all that would outlive a kill. */
void eim_save(struct eim *eim, struct buf *saved);

/* The EimConfigurationData that associates a card with this eIM, for AddInitialEim or addEim. Register the
 * device with the same counter. */
struct bytes eim_configuration_data(const struct eim *eim, struct arena *arena, int64_t counter,
                                    bool request_token);

/* What the calls below fill in when they return false, 0 or NULL. They accept NULL for it. */
struct eim_failure {
    enum eim_failure_kind {
        EIM_INVALID,   /* the input is wrong in itself */
        EIM_NOT_FOUND, /* no such device or operation */
        EIM_CONFLICT,  /* it does not fit the state of the device or operation */
        EIM_STORAGE,   /* the store failed; the same call may succeed later */
    } kind;
    size_t entry; /* eim_register_all: the index of the entry at fault */
    struct error error;
};

/* The caller owns every JSON value that is returned. A list is {"items": [...], "next": "cursor"}, without
 * "next" on its last page. Its order is stable, so paging while it grows repeats and skips nothing. */
enum {
    EIM_DEFAULT_PAGE = 100,
    EIM_MAX_PAGE = 1000,
};

struct eim_page {
    const char *cursor; /* "next" of the page before; NULL for the first */
    size_t limit;       /* 0: EIM_DEFAULT_PAGE */
    bool descending;    /* from the highest EID, or the newest */
};

/* Devices */

struct eim_registration {
    struct bytes eid;
    int64_t counter;                  /* as the card stores it; the first package has one more */
    struct der_int association_token; /* absent: the IPA is asked for it along with the certificates */
    /* DER; both or neither. Left out, they are fetched from the IPA before the first package. */
    struct bytes eum_certificate;
    struct bytes euicc_certificate;
    struct bytes euicc_ci_pk_id; /* as the card stores it for this eIM; absent: that of the eim_config */
    const struct eim_injection *injection; /* NULL: it is not called */
};

/* Keeps nothing of `registration`. An EID that is registered is a conflict, unless its association has ended:
 * then the device starts afresh and keeps its history. */
MUST_CHECK bool eim_register(struct eim *eim, const struct eim_registration *registration,
                             struct eim_failure *failure);
/* All or none, in one transaction. The error's text starts with "entry N: ", counted from 1. */
MUST_CHECK bool eim_register_all(struct eim *eim, const struct eim_registration *registrations, size_t count,
                                 struct eim_failure *failure);
/* With its operations and notifications. The card is not told: that takes a deleteEim. */
MUST_CHECK bool eim_remove_device(struct eim *eim, struct bytes eid, struct eim_failure *failure);

/*   always       eid, registeredAt, associated, counter, certificatesValidated, polls,
 *                profiles [{iccid, profileState, fallbackAttribute if true}],
 *                notifications (the last EIM_DEFAULT_PAGE, as in their list)
 *   once known   associationToken, seqNumber (of the last result), lastPoll, ipaCapabilities,
 *                stateChangeCause, rPLMN, euiccCiPKId, injection, and reason if it is no longer associated
 *   unless 0     openOperations (queued or delivered) */
json_t *eim_device_json(struct eim *eim, struct bytes eid, struct eim_failure *failure);
/* By EID, without `notifications`. `eid_prefix` is up to 32 digits, or NULL. */
json_t *eim_list_devices(struct eim *eim, const char *eid_prefix, struct eim_page page,
                         struct eim_failure *failure);
/* Those of them whose EID has `digits` anywhere in it; all for NULL. */
json_t *eim_search_devices(struct eim *eim, const char *eid_prefix, const char *digits, struct eim_page page,
                           struct eim_failure *failure);

/* In the order of arrival; `eid` absent for every device's.
 *   id, eid, receivedAt, seqNumber, profileManagementOperation, notificationAddress, and iccid if it has one;
 *   forwarding, unless the eIM has no relay and has never tried:
 *     always       state ("pending", "forwarded" or "failed"), attempts
 *     pending      nextAttemptAt, unless it waits for an earlier notification
 *     once over    finishedAt
 *     reason       why the last attempt failed */
json_t *eim_list_notifications(struct eim *eim, struct bytes eid, struct eim_page page,
                               struct eim_failure *failure);

/* A notification's way to its receiver. */
enum eim_forwarding_state {
    EIM_FORWARDING_PENDING,
    EIM_FORWARDING_DONE,
    EIM_FORWARDING_FAILED,
    EIM_FORWARDING_STATE_COUNT,
};

/* "pending", "forwarded", "failed". */
extern const struct text_name eim_forwarding_state_names[];

/* Operations */

enum eim_operation_state {
    EIM_QUEUED,
    EIM_DELIVERED,
    EIM_SUCCEEDED,
    EIM_FAILED,
    EIM_CANCELLED,
    EIM_STATE_COUNT,
};

/* "queued" and so on. */
extern const struct text_name eim_operation_state_names[];

/* {0} is a checked order that never expires. */
struct eim_queue_options {
    bool force;        /* send what eim_order_check refuses, to see how a card copes */
    millis expires_in; /* it fails unless it is over by then */
};

/* Copies the order. Returns the operation's id, counted from 1 and never used again. A device whose
 * association has ended is a conflict. */
MUST_CHECK uint64_t eim_queue(struct eim *eim, struct bytes eid, const struct eim_order *order,
                              struct eim_queue_options options, struct eim_failure *failure);
/* One that was delivered may still run, and its `reason` says so. Cancelling twice changes nothing;
 * cancelling one that has succeeded or failed is a conflict. */
MUST_CHECK bool eim_cancel(struct eim *eim, uint64_t id, struct eim_failure *failure);

/*   always       id, eid, state, origin ("operator" or "eim"), order (as from eim_order_json), queuedAt
 *   if set       expiresAt
 *   once sent    deliveries, eimTransactionId, and for a package counterValue and attempts (times signed)
 *   once relayed transactionId and serverAddress, of the latest session with a server
 *   once over    finishedAt, and result if there was an answer
 *   reason       why it failed, was cancelled or is being tried again
 * `result` has one member: euiccResult, euiccPackageErrorCode, euiccPackageErrorUnsigned, ipaEuiccData,
 * ipaEuiccDataErrorCode, profileInstallationResult, profileDownloadError or eimPackageResultErrorCode.
 * A result that comes late, or reports a rollback, corrects an operation that was over. */
json_t *eim_operation_json(struct eim *eim, uint64_t id, struct eim_failure *failure);

struct eim_operation_filter {
    struct bytes eid; /* absent: every device's */
    bool by_state;
    enum eim_operation_state state;
};

/* By id. */
json_t *eim_list_operations(struct eim *eim, struct eim_operation_filter filter, struct eim_page page,
                            struct eim_failure *failure);

/* Monitoring */

enum eim_function {
    EIM_GET_EIM_PACKAGE,
    EIM_PROVIDE_EIM_PACKAGE_RESULT,
    EIM_HANDLE_NOTIFICATION,
    EIM_INITIATE_AUTHENTICATION,
    EIM_AUTHENTICATE_CLIENT,
    EIM_GET_BOUND_PROFILE_PACKAGE,
    EIM_CANCEL_SESSION,
    EIM_OTHER_FUNCTION, /* not served, or not recognised */
    EIM_FUNCTION_COUNT,
};

/* "GetEimPackage" and so on, and "other". */
extern const struct text_name eim_function_names[];

struct eim_metrics {
    /* What is stored now. */
    uint64_t devices;
    uint64_t operations[EIM_STATE_COUNT];
    uint64_t notifications;
    uint64_t forwarding[EIM_FORWARDING_STATE_COUNT]; /* notifications in that state */
    /* Since eim_new. */
    uint64_t server_calls; /* ES9+' and ES11' calls that have ended */
    uint64_t server_calls_failed;
    uint64_t requests[EIM_FUNCTION_COUNT];
    uint64_t findings;
    uint64_t commits;
    uint64_t commits_failed;
};

/* Its cost does not grow with the history. */
MUST_CHECK bool eim_read_metrics(struct eim *eim, struct eim_metrics *metrics, struct eim_failure *failure);
/* Reads the store. After a failed commit it also tries a write, and fails until one succeeds. */
MUST_CHECK bool eim_check_health(struct eim *eim, struct eim_failure *failure);

/* ESipa (SGP.32 5.14) */

enum {
    EIM_MAX_REQUEST = 256 * 1024
};

enum eim_outcome {
    EIM_ANSWERED,   /* the function ran, even if its response is an error code */
    EIM_NO_CONTENT, /* the function ran and has no response */
    EIM_MALFORMED,  /* nothing changed; the error has the offset, or the deviation that strict mode refuses */
    EIM_UNSUPPORTED, /* nothing changed; the error names the function */
    EIM_NOT_TAKEN,   /* HandleNotification, which has no error response, brought what the IPA has to keep */
    EIM_NOT_STORED,  /* nothing changed, since the store failed; the IPA should try again later */
    EIM_WAITING,     /* for an SM-DP+ or SM-DS; one of the others follows */
};

/* Who gets the outcome of a request that had to wait. It lives inside its owner. */
struct eim_waiter {
    /* Called once, from the loop, from a later request that takes this one's place, or from eim_free. It must
     * not call the eIM. `response` goes with EIM_ANSWERED, and `error` with the rest. */
    void (*finished)(void *context, enum eim_outcome outcome, struct bytes response,
                     const struct error *error);
    void *context;
    /* Optional. An error code of ESipa says less than a server's status. If the response passes on such a
     * failure, its subject, reason and message are copied here first, also when there was no need to wait. */
    struct arena *arena;
    struct es9_status server_status;
    /* The eIM's. */
    struct eim_waiter *next;
    struct eim_waiter **link;
};

/* `request` is one EsipaMessageFromIpaToEim. Only EIM_ANSWERED appends to `response`. */
MUST_CHECK enum eim_outcome eim_esipa(struct eim *eim, struct bytes request, struct buf *response,
                                      struct error *error);
/* The same, and after EIM_WAITING the waiter is called. With or without one, the server's answer is stored,
 * and given to an IPA that repeats its request. */
MUST_CHECK enum eim_outcome eim_esipa_or_wait(struct eim *eim, struct bytes request,
                                              struct eim_waiter *waiter, struct buf *response,
                                              struct error *error);
/* The IPA has gone: the waiter will not be called. Does nothing to one that is not waiting. */
void eim_stop_waiting(struct eim_waiter *waiter);
/* For ESipa, served and injected, and for its ES9+ calls. */
void eim_set_hook(struct eim *eim, struct hook hook);
