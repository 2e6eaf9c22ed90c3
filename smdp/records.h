/* The server and what it stores. Records live in the arena of a call, and their bytes are replaced, never
 * changed in place. */
#pragma once

#include "smdp/server.h"

/* What one role signs with under one CI. */
struct smdp_signer {
    enum smdp_role role;
    struct bytes ci_key_id;
    struct certs_identity auth;
    struct certs_identity pb; /* of the SM-DP+ */
};

struct smdp {
    struct arena arena;
    struct smdp_config config; /* with its defaults filled in; of the credentials only `signers` is kept */
    const struct smdp_signer *signers;
    size_t signer_count;
    bool owns_crypto;
    struct store *store;
    bool store_in_doubt; /* a commit failed, and none has written since */
    struct smdp_metrics counts;
    struct hook hooks[SMDP_ROLE_COUNT];
};

struct smdp_order_record {
    int64_t id;
    int64_t state; /* enum smdp_order_state */
    const char *reason;
    const char *profile;
    const char *matching_id; /* NULL for none */
    struct bytes eid;
    struct bytes iccid;
    struct bytes imsi;
    struct bytes k;
    struct bytes opc;
    struct bytes metadata; /* DER */
    int64_t flags;
    struct bytes code_hash; /* SHA-256 of the confirmation code */
    int64_t attempts;
    int64_t max_attempts;
    int64_t wrong_codes;
    int64_t max_wrong_codes;
    /* 0 for never, or not yet */
    millis created_at;
    millis expires_at;
    millis downloaded_at;
    millis finished_at;
    /* The last binding, until the order is over */
    struct bytes transaction_id;
    struct bytes euicc_otpk;
    struct bytes secrets;
    /* What notifications have reported */
    struct bytes result; /* the ProfileInstallationResultData */
    int64_t profile_state;
    int64_t seq_number;
};

enum smdp_order_flag {
    SMDP_PERSONALISED = 1 << 0,
    SMDP_REPLACE_KEYS = 1 << 1,
    SMDP_REBINDING = 1 << 2,
    SMDP_CHECK_ELIGIBILITY = 1 << 3,
    SMDP_REGISTER_EVENT = 1 << 4,
    SMDP_OWN_RECEIVER = 1 << 5, /* the metadata gets the address that the eUICC reached */
};

enum smdp_profile_state {
    SMDP_PROFILE_UNKNOWN,
    SMDP_PROFILE_DISABLED,
    SMDP_PROFILE_ENABLED,
    SMDP_PROFILE_DELETED,
};

/* As conditions in SQL. */
#define SMDP_SQL_OPEN "state <= 2"
#define SMDP_SQL_HOLDS_IDENTIFIERS "(state <= 3 AND profile_state != 3)"
_Static_assert(SMDP_DOWNLOADED == 2 && SMDP_INSTALLED == 3 && SMDP_PROFILE_DELETED == 3, "as in the SQL");

enum smdp_stage {
    SMDP_STAGE_INITIATED,
    SMDP_STAGE_AUTHENTICATED, /* the eUICC is known; with an order if it was offered one */
    SMDP_STAGE_CANCELLED,
};

struct smdp_session {
    int64_t id;
    struct bytes transaction_id;
    int64_t role;
    int64_t stage;
    millis expires_at;
    const char *address; /* as the caller named this server */
    struct bytes challenge;
    struct bytes server_ci; /* of the signer */
    struct bytes euicc_ci;  /* that the eUICC was told to sign under */
    struct bytes oid;       /* in the certificate that it was shown */
    struct bytes eid;
    struct bytes euicc_key;
    struct bytes proof; /* euiccSignature1 */
    int64_t order_id;
    struct bytes answer;    /* to AuthenticateClient */
    struct bytes other_key; /* that the lab's hook put in the place of DPpb's */
    struct bytes refused;   /* the hashCc that was last counted as wrong */
};

/* A bound package that went out. It outlives the session, since the result may come much later. */
struct smdp_binding {
    int64_t id;
    struct bytes transaction_id;
    int64_t order_id;
    struct bytes euicc_key;
    struct bytes oid;
};

struct smdp_profile {
    int64_t id;
    const char *name;
    millis added_at;
    struct bytes package;
};

struct smdp_event_record {
    int64_t id;
    struct bytes eid;
    const char *event_id;
    const char *address;
    millis registered_at;
    int64_t order_id;
};

struct smdp_notification {
    int64_t id;
    struct bytes eid;
    millis received_at;
    struct bytes signed_data; /* NotificationMetadata or ProfileInstallationResultData */
    int64_t order_id;
};

/* A table lists a record's members, which are its columns in the order of format.c. */
struct smdp_column {
    const char *name;
    size_t offset;
    enum store_kind kind;
    bool required;
};

struct smdp_table {
    const char *name;
    size_t record_size;
    const struct smdp_column *columns; /* the first is `id` */
    size_t column_count;
};

extern const struct smdp_table smdp_orders, smdp_sessions, smdp_bindings, smdp_profiles, smdp_events,
    smdp_notifications;

MUST_CHECK struct store *smdp_open_store(const struct store_folder *folder, struct error *error);

/* A key as a column holds it: the curve, then the point or scalar. */
struct bytes smdp_pack_key(struct arena *arena, enum certs_curve curve, struct bytes value);
