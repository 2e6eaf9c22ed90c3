/* The eIM without any transport: devices, their queues of operations, and ESipa as bytes in and bytes out. */
#pragma once

#include "certs/certs.h"
#include "eim/order.h"

/* An eUICC Package just before it is signed. Whatever is changed here is sent, and the answer is matched with
 * what was sent. The eIM's records keep their own counter, token and key; only a signed result that shows the
 * card to have stored a higher counter raises it. */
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
    struct rng rng;              /* for transaction identifiers */
    bool trace_esipa;            /* emit TRACE_ESIPA, for IPAs that do not */

    const struct certs_trust *trust;
    struct certs_context *crypto; /* NULL: the eIM makes its own */
    const struct clock *clock;
    const struct trace *trace;
    /* Optional. Called once for each package, and not when the same bytes are sent again. */
    void (*before_signing)(void *context, struct eim_draft *draft);
    void *context;
};

struct eim;

MUST_CHECK struct eim *eim_new(const struct eim_config *config, struct error *error);
/* Accepts NULL. */
void eim_free(struct eim *eim);

/* The EimConfigurationData that associates a card with this eIM, for AddInitialEim or addEim. Register the
 * device with the same counter. */
struct bytes eim_configuration_data(const struct eim *eim, struct arena *arena, int64_t counter,
                                    bool request_token);

/* Devices */

struct eim_registration {
    struct bytes eid;
    int64_t counter;                  /* as the card stores it; the first package has one more */
    struct der_int association_token; /* absent: the IPA is asked for it along with the certificates */
    /* DER; both or neither. Left out, they are fetched from the IPA before the first package. */
    struct bytes eum_certificate;
    struct bytes euicc_certificate;
};

/* Keeps nothing of `registration`. Refuses an EID that is registered already. */
MUST_CHECK bool eim_register(struct eim *eim, const struct eim_registration *registration,
                             struct error *error);

/* NULL for an unknown EID; else the caller owns the reference.
 *   always       eid, counter, certificatesValidated, polls, profiles [{iccid, profileState}],
 *                notifications [{seqNumber, profileManagementOperation, notificationAddress, iccid}]
 *   once known   associationToken, seqNumber (of the last result), lastPoll, ipaCapabilities,
 *                stateChangeCause, rPLMN */
json_t *eim_device_json(const struct eim *eim, struct bytes eid);

/* Operations */

enum eim_operation_state {
    EIM_QUEUED,
    EIM_DELIVERED,
    EIM_SUCCEEDED,
    EIM_FAILED,
    EIM_CANCELLED,
};

/* "queued" and so on. */
extern const struct text_name eim_operation_state_names[];

enum eim_order_policy {
    EIM_CHECK_ORDER, /* refuse what eim_order_check refuses */
    EIM_FORCE_ORDER, /* send it all the same, to see how a card copes */
};

/* Copies the order. Returns the operation's id, counted from 1, or 0 on failure. */
MUST_CHECK uint64_t eim_queue(struct eim *eim, struct bytes eid, const struct eim_order *order,
                              enum eim_order_policy policy, struct error *error);

/* NULL for an unknown id; else the caller owns the reference.
 *   always       id, eid, state, queuedAt
 *   once sent    deliveries, eimTransactionId, and for a package counterValue
 *   once over    finishedAt, reason if it failed, and result if there was an answer
 * `result` has one member: euiccResult, euiccPackageErrorCode, euiccPackageErrorUnsigned, ipaEuiccData,
 * ipaEuiccDataErrorCode, profileInstallationResult, profileDownloadError or eimPackageResultErrorCode.
 * A signed result that comes late, or reports a rollback, corrects an operation that was over. */
json_t *eim_operation_json(const struct eim *eim, uint64_t id);

/* ESipa (SGP.32 5.14) */

enum {
    EIM_MAX_REQUEST = 256 * 1024
};

enum eim_outcome {
    EIM_ANSWERED,    /* the function ran, even if its response is an error code */
    EIM_NO_CONTENT,  /* the function ran and has no response */
    EIM_MALFORMED,   /* nothing changed; the error has the offset */
    EIM_UNSUPPORTED, /* nothing changed; the error names the function */
};

/* `request` is one EsipaMessageFromIpaToEim. Only EIM_ANSWERED appends to `response`. */
MUST_CHECK enum eim_outcome eim_esipa(struct eim *eim, struct bytes request, struct buf *response,
                                      struct error *error);
