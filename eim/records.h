/* What the eIM remembers. The store holds all of it: a call reads the records that it needs into its arena,
 * so after a failed commit there is nothing in memory to undo. */
#pragma once

#include "eim/manager.h"
#include "eim/rows.h"
#include "eim/servers.h"

enum {
    EIM_TRANSACTION_ID_LEN = 16,
    /* How often one request is sent before the eIM stops waiting for its answer. */
    EIM_MAX_DELIVERIES = 3,
};

/* The values of enumerations are stored, so they are only ever added to. */

/* A data request that the eIM sends for its own sake, ahead of an operation. */
enum eim_query {
    EIM_NO_QUERY,
    EIM_QUERY_CERTIFICATES,
    EIM_QUERY_STORED_RESULTS,
    EIM_QUERY_NEXT_CERTIFICATES, /* under the CI that the operation changes to */
    EIM_QUERY_NOTIFICATIONS,     /* for the installation result of a relayed download */
    EIM_QUERY_SIGNER, /* the card's CIs, then its certificates under each, for an installation result */
    EIM_QUERY_DOWNLOAD_DATA, /* what the IPA's capabilities leave to the eIM in a download */
};

enum eim_data_state {
    EIM_DATA_UNREAD,
    EIM_DATA_READ,     /* as far as the IPA gives it */
    EIM_DATA_IN_DOUBT, /* the device has changed, or a download has failed that it may have spoilt */
};

enum eim_stored_results {
    EIM_RESULTS_UNREAD,
    EIM_RESULTS_READ, /* and the operation's own was not among them */
    EIM_RESULTS_UNAVAILABLE,
};

struct eim_operation {
    struct eim_row row;
    struct bytes eid;
    struct eim_order order;
    bool forced;
    bool own; /* the eIM queued it */
    millis queued_at;
    struct der_int expires_at;

    enum eim_operation_state state;
    struct bytes sent; /* a GetEimPackageResponse; kept when a refusal puts it back in the queue */
    struct bytes transaction_id;
    int64_t token;       /* the one that it was signed with */
    unsigned attempts;   /* times signed */
    unsigned deliveries; /* since it last left the queue */
    bool altered;        /* by before_signing */
    bool may_have_run;   /* a copy went unanswered, or an answer to it was discarded */
    bool executed;       /* a signed result has been taken */

    enum eim_query query;
    struct bytes query_id;
    unsigned query_deliveries;
    enum eim_stored_results stored_results;

    bool token_tried;
    bool recounting;  /* replayError: it awaits the stored results, then a new counter */
    unsigned replays; /* how often that has happened */
    millis held_until;

    int64_t session_id;          /* the download's, since the trigger was last sent; or 0 */
    struct der_int times_out_at; /* once it is being relayed */
    struct der_int ends_at;      /* the earlier of that and `expires_at`; set on saving */
    bool ended_by_relay;         /* so `reason` tells more than the IPA can */

    struct bytes unverified;  /* ProfileDownloadTriggerResults that wait for their key, one after the other */
    struct bytes untried_cis; /* key identifiers as TLVs; absent until the card has listed them */

    int64_t survey_id; /* the operation that reads the RAT and the profiles for this download, or 0 */
    /* The default SM-DP+ or root SM-DS that its trigger means: absent until asked for, empty if not given. */
    struct bytes card_address;

    struct bytes answer; /* an EimPackageResult */
    const char *reason;  /* why it ended as it did; before that, what was wrong with the last answer */
    millis finished_at;

    /* Not stored: `sent` decoded, or NULL. */
    const struct sgp32_get_eim_package_response *request;
};

/* What polls show. It is the one thing kept in memory, so that an empty poll need not write. */
struct eim_presence {
    struct store *store; /* this and the next say where it is written in the end */
    int64_t device_id;
    int64_t polls;
    millis last_poll;
    struct der_int state_change_cause;
    struct der_int r_plmn; /* its three bytes */
    bool change_answered;  /* not stored: the last poll reported a change and was given a request */
};

struct eim_device {
    struct eim_row row;
    struct bytes eid;
    millis registered_at;
    const char *ended; /* why the card no longer takes this eIM's packages, or NULL */
    int64_t counter;
    struct der_int token;
    bool token_confirmed;        /* by the operator or a signature; what an IPA reports proves nothing */
    struct der_int seq_number;   /* of the newest result */
    struct bytes ci_key_id;      /* absent: the card's first */
    struct bytes key;            /* as eim_unpack_key reads it; absent until certificates are validated */
    bool first_ci;               /* `key` is what the card gave when no CI was named */
    struct bytes next_ci_key_id; /* with `next_key`, another that the card may sign under */
    struct bytes next_key;
    struct bytes ipa_capabilities;  /* an IpaCapabilities */
    struct bytes profiles;          /* struct eim_profile, one after the other */
    struct bytes euicc_certificate; /* this and the next: validated, for compact forms */
    struct bytes eum_certificate;
    struct bytes download_data; /* an IpaEuiccData with euiccInfo1, euiccInfo2 and deviceInfo */
    enum eim_data_state download_data_state;
    struct eim_presence presence;
};

struct eim_profile {
    uint8_t iccid[ICCID_LEN];
    uint8_t flags;
};

enum {
    EIM_PROFILE_ENABLED = 1,
    EIM_PROFILE_DISABLED = 2,    /* with neither, its state is not known */
    EIM_PROFILE_WAS_ENABLED = 4, /* before the last package: where a rollback returns to */
    EIM_PROFILE_FALLBACK = 8,
};

struct eim {
    struct arena arena; /* for the identity */
    struct sgp32_eim_configuration_data identity;
    struct certs_key key;
    struct rng rng;
    bool trace_esipa;
    bool ignore_state_changes;
    const struct certs_trust *trust;
    struct certs_context *crypto;
    bool owns_crypto;
    const struct clock *clock;
    const struct trace *trace;
    void (*before_signing)(void *context, struct eim_draft *draft);
    void *context;
    struct hook hook;

    struct eim_servers servers; /* {0} without a relay */
    struct eim_forwarder *forwarder;
    struct eim_injector *injector; /* NULL unless it injects */
    struct map waiting;            /* the calls under way, by operation */
    millis download_timeout;

    struct store *store;
    bool store_is_file;
    bool store_in_doubt;       /* no write has succeeded since a commit failed */
    millis next_expiry;        /* no operation expires earlier */
    struct map presences;      /* by EID, of the devices that have polled since eim_new */
    struct eim_metrics counts; /* those since eim_new */
};

struct eim_exchange;

/* NULL unless the state is new or belongs to this id and key. */
MUST_CHECK struct store *eim_open_store(const struct eim_config *config, struct bytes id,
                                        const struct certs_public_key *key, struct error *error);

/* Devices. The exchange's device is saved when the exchange commits. */

/* Both NULL for a damaged row, which fails the transaction. */
struct eim_device *eim_device_read(struct eim_exchange *exchange, const struct store_row *row);
struct eim_device *eim_device_find(struct eim_exchange *exchange, struct bytes eid);
void eim_device_save(struct eim_exchange *exchange, struct eim_device *device);
/* After the commit. */
void eim_device_keep_presence(struct eim *eim, const struct eim_device *device);
/* Writes them to the store if it can, and frees them. */
void eim_presences_close(struct eim *eim);

/* Against the trusted CIs and the clock; unless `eid` is absent, the certificate must be that card's. */
MUST_CHECK bool eim_validate_chain(const struct eim *eim, struct bytes eum_certificate,
                                   struct bytes euicc_certificate, struct bytes eid,
                                   struct certs_chain *chain, struct error *error);
/* Validates them as the device's, under `*ci_key_id` unless that is absent. Then sets it, and `*key`. */
MUST_CHECK bool eim_take_certificates(struct eim_exchange *exchange, struct bytes eum_certificate,
                                      struct bytes euicc_certificate, struct bytes *ci_key_id,
                                      struct bytes *key, struct error *error);
struct bytes eim_pack_key(struct arena *arena, const struct certs_public_key *key);
bool eim_is_key_or_absent(struct bytes packed);
/* False if it is absent. */
MUST_CHECK bool eim_unpack_key(struct bytes packed, struct certs_public_key *key);
/* What an unsigned message says the token is; absent for none. Heard until a signature confirms one. */
void eim_hear_token(struct eim_exchange *exchange, struct der_int token);
void eim_confirm_token(struct eim_exchange *exchange, int64_t token);
void eim_device_raise_counter(struct eim_device *device, int64_t counter);

/* The profiles of the exchange's device */

/* Before a package's entries are applied. */
void eim_profiles_remember_enabled(struct eim_exchange *exchange);
/* The card ran `psmo`, and `entry` reports success. */
void eim_profiles_apply(struct eim_exchange *exchange, const struct sgp32_psmo *psmo,
                        const struct sgp32_euicc_result_data *entry);
/* If it is not known where the card has returned to, a list is queued. */
void eim_profiles_roll_back(struct eim_exchange *exchange, struct bytes enabled_iccid);
void eim_profiles_install(struct eim_exchange *exchange, struct bytes iccid);

/* The eIM's own entry on the exchange's card */

/* The card ran `eco`, and `entry` reports success. */
void eim_association_apply(struct eim_exchange *exchange, const struct sgp32_eco *eco,
                           const struct sgp32_euicc_result_data *entry);
/* The CI that the operation makes the card sign under, if the eIM has no key for it; else absent. */
struct bytes eim_association_missing_ci(struct eim_exchange *exchange, const struct eim_operation *operation);

/* Whether the package that was sent may set this eIM's counter below its own and leave the key, so that the
 * card would run it again. A new token is no protection, since the eIM follows tokens. */
bool eim_association_rewinds(const struct eim_exchange *exchange, const struct eim_operation *operation);

/* Operations. Each function that changes one saves it. A record is a copy: read it again after anything that
 * may have changed the operation through another. */

/* These give NULL if there is none, and for a damaged row, which fails the transaction. */
struct eim_operation *eim_operation_read(struct eim_exchange *exchange, const struct store_row *row);
struct eim_operation *eim_operation_select(struct eim_exchange *exchange, const char *sql,
                                           struct store_values values);
struct eim_operation *eim_operation_by_id(struct eim_exchange *exchange, int64_t id);
/* Of the exchange's device: the one in flight or next to go. Data requests overtake an operation whose
 * requests for certificates go unanswered. */
struct eim_operation *eim_operation_first(struct eim_exchange *exchange);
/* That one, if it has been delivered and awaits its answer. */
struct eim_operation *eim_operation_in_flight(struct eim_exchange *exchange);
/* The device's last to go out with this identifier, in any state; for an absent one, that in flight. */
struct eim_operation *eim_operation_sent_as(struct eim_exchange *exchange, struct bytes transaction_id);

bool eim_operation_is_over(const struct eim_operation *operation);
/* In flight, or given up without an answer. */
bool eim_operation_awaits_answer(const struct eim_operation *operation);
/* Whether its answer is signed by the card, or it is the eIM's own request for the key. */
bool eim_operation_needs_key(const struct eim_operation *operation);
bool eim_operation_awaits_certificates(const struct eim_operation *operation);
/* NULL unless there is an operation and it went out as a package. */
const struct sgp32_euicc_package_signed *eim_operation_package(const struct eim_operation *operation);
/* Whether more than the copy that has just been answered may have reached the card. */
bool eim_operation_may_have_run(const struct eim_operation *operation);

void eim_operation_save(struct eim_exchange *exchange, struct eim_operation *operation);
void eim_trace_operation(struct eim_exchange *exchange, const char *name,
                         const struct eim_operation *operation, const char *detail);
/* An answer that claims to be its own was discarded. */
void eim_operation_doubt(struct eim_exchange *exchange, struct eim_operation *operation, const char *trouble);
void eim_operation_end_query(struct eim_operation *operation);
/* Ends it at `time`, keeping any answer that it has. */
void eim_operation_end(struct eim_exchange *exchange, struct eim_operation *operation,
                       enum eim_operation_state state, const char *reason, millis time);
/* Ends it now: as failed if `failure` gives a reason, as succeeded if that is NULL. `answer` may be absent.
 */
void eim_operation_finish(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                          const char *failure);
/* The card or the IPA would not run it. One that was given up unanswered stays over and gets the reason. */
void eim_operation_refuse(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                          const char *reason);
/* The certificates cannot be had: fails whatever in the queue needs them. */
void eim_operations_fail_without_key(struct eim_exchange *exchange, const char *cause);
/* The association has ended: fails all that is in the queue. */
void eim_operations_fail_unassociated(struct eim_exchange *exchange);

/* Queues a listProfileInfo of the eIM's own, unless one is queued already or the setting forbids it. */
void eim_queue_refresh(struct eim_exchange *exchange);
/* Queues getRAT and listProfileInfo, which go before the download, and returns their operation. */
struct eim_operation *eim_queue_survey(struct eim_exchange *exchange, struct eim_operation *download);
/* For a device without a key: queues a data request of the eIM's own that stands for the query for
 * certificates, unless something in the queue will make that query anyway. */
void eim_queue_certificates(struct eim_exchange *exchange);
/* Queues a download that `discovery` has found at an SM-DS, unless it is queued already. */
void eim_queue_event(struct eim_exchange *exchange, const struct eim_operation *discovery,
                     const struct sgp32_profile_download_trigger_request *trigger);
/* False if its time is not up. */
bool eim_operation_expire(struct eim_exchange *exchange, struct eim_operation *operation);
/* All whose time is up, in transactions of their own. What cannot be stored is left for the next call. */
void eim_expire_due(struct eim *eim);
