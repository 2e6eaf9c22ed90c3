/* The non-volatile memory: all that a command can change and that outlives a reset.
 * Only a transaction writes to it. Adding or removing an entry moves the others of its kind. */
#pragma once

#include "euicc/blob.h"
#include "euicc/euicc.h"
#include "euicc/stored_types.h"
#include "euicc/uicc/files.h"

enum nvm_mark {
    /* What the card has agreed to do with a profile, and has yet to (SGP.32 3.4.1 to 3.4.3). */
    NVM_TO_ENABLE = STORED_MARKS_TO_ENABLE,
    NVM_TO_DISABLE = STORED_MARKS_TO_DISABLE,
    NVM_TO_DELETE = STORED_MARKS_TO_DELETE,
    NVM_TO_SWITCH = NVM_TO_ENABLE | NVM_TO_DISABLE,
    NVM_TO_CHANGE = NVM_TO_SWITCH | NVM_TO_DELETE,

    /* One profile at most has each of these. */
    NVM_FALLBACK_ATTRIBUTE = STORED_MARKS_FALLBACK_ATTRIBUTE,
    /* The profile to go back to. The first is the grant of a rollback. */
    NVM_BEFORE_ENABLE = STORED_MARKS_BEFORE_ENABLE,
    NVM_BEFORE_FALLBACK = STORED_MARKS_BEFORE_FALLBACK,
    NVM_BEFORE_EMERGENCY = STORED_MARKS_BEFORE_EMERGENCY,
    NVM_BEFORE_TEST = STORED_MARKS_BEFORE_TEST,

    NVM_ALL_MARKS = 2 * NVM_BEFORE_TEST - 1,
};

struct nvm_profile {
    uint16_t isdp_number; /* bytes 14 and 15 of the AID of its ISD-P */
    bool enabled;
    bool field_loaded;
    unsigned marks;
    uint8_t credential;          /* which of the card's keys signs its notifications: that of its download */
    struct euicc_blob *dp_data;  /* a DpProprietaryData, or NULL */
    struct euicc_blob *metadata; /* a StoreMetadataRequest */
    struct euicc_blob *nickname; /* or NULL */
    struct euicc_blob *http_params; /* or NULL */
    struct euicc_blob *kept;        /* a run of stored:KeptElement, or NULL */
    struct uicc_tree files;

    /* Repeated from the metadata. */
    uint8_t iccid[ICCID_LEN];
    uint8_t profile_class;
    uint8_t policy_rules;
    bool ecall_indication;
    bool fallback_allowed;
};

struct nvm_eim {
    struct euicc_blob *configuration; /* as GetEimConfigurationData returns it */
    int64_t counter;

    /* Repeated from the configuration. */
    struct euicc_blob *id;
    int64_t token; /* 0 for none, which is also how it is signed */
    struct certs_public_key key;
    size_t credential; /* which of the card's keys signs for this eIM */
};

enum nvm_item_kind {
    NVM_NOTIFICATION = STORED_KIND_NOTIFICATION,     /* a PendingNotification */
    NVM_PACKAGE_RESULT = STORED_KIND_PACKAGE_RESULT, /* an EuiccPackageResult */
};

struct nvm_item {
    int64_t seq_number;
    enum nvm_item_kind kind;
    struct euicc_blob *message;
};

/* Who ordered the switch that is marked. Only a package's is promised: a refused REFRESH cancels the others.
 */
enum nvm_cause {
    NVM_BY_PACKAGE = STORED_CAUSE_PACKAGE,
    NVM_BY_ROLLBACK = STORED_CAUSE_ROLLBACK,
    NVM_BY_FALLBACK = STORED_CAUSE_FALLBACK,
    NVM_BY_RETURN_FROM_FALLBACK = STORED_CAUSE_RETURN_FROM_FALLBACK,
    NVM_BY_EMERGENCY = STORED_CAUSE_EMERGENCY,
    NVM_BY_END_OF_EMERGENCY = STORED_CAUSE_END_OF_EMERGENCY,
    NVM_BY_LPA = STORED_CAUSE_LPA,
    NVM_BY_LPA_TO_TEST = STORED_CAUSE_LPA_TO_TEST, /* from an operational profile */
    NVM_BY_LPA_AMONG_TESTS = STORED_CAUSE_LPA_AMONG_TESTS,
    NVM_BY_IMMEDIATE_ENABLE = STORED_CAUSE_IMMEDIATE_ENABLE,
};

struct nvm {
    struct nvm_profile *profiles;
    size_t profile_count;
    struct nvm_eim *eims;
    size_t eim_count;
    struct nvm_item *items; /* by rising number */
    size_t item_count;
    int64_t last_seq_number;
    int64_t last_token;
    enum nvm_cause cause;
    /* While a rollback is granted: the result of the package that granted it. */
    struct euicc_blob *rollback_result;
    /* While a rollback is marked: the number of its result, and the result that it took out of the store,
     * whose message is NULL if that had gone already. */
    int64_t rollback_seq_number;
    struct nvm_item superseded;
    struct euicc_blob *default_smdp_address; /* NULL for none, as are the next two */
    struct euicc_blob *immediate_enable_oid;
    struct euicc_blob *revocations; /* stored:Revocations */
    bool immediate_enable;
    struct euicc_images *images; /* not owned, and may be NULL */
};

struct nvm nvm_copy(const struct nvm *nvm);
void nvm_free(struct nvm *nvm);

/* Keeps the bytes of `metadata`, which was decoded, and repeats what the card often needs. */
void nvm_set_metadata(struct nvm_profile *profile, const struct sgp32_store_metadata_request *metadata);

/* A tree of those files for a new profile. It shares the image of a profile with the same layout, if this
 * card or the pool has one. */
struct uicc_tree nvm_make_tree(const struct nvm *nvm, const struct uicc_image *files);

/* Each takes over the blobs of the entry. */
void nvm_add_profile(struct nvm *nvm, struct nvm_profile profile);
void nvm_add_eim(struct nvm *nvm, struct nvm_eim eim);
void nvm_add_item(struct nvm *nvm, struct nvm_item item);
void nvm_remove_profile(struct nvm *nvm, struct nvm_profile *profile);
void nvm_remove_eim(struct nvm *nvm, struct nvm_eim *eim);
void nvm_remove_item(struct nvm *nvm, struct nvm_item *item);

/* NULL if there is none. */
struct nvm_profile *nvm_find_profile(const struct nvm *nvm, struct bytes iccid);
struct nvm_profile *nvm_enabled_profile(const struct nvm *nvm);
struct nvm_profile *nvm_emergency_profile(const struct nvm *nvm);
/* The first with any of `marks`. */
struct nvm_profile *nvm_marked_profile(const struct nvm *nvm, enum nvm_mark marks);
struct nvm_eim *nvm_find_eim(const struct nvm *nvm, struct bytes id);
struct nvm_item *nvm_find_item(const struct nvm *nvm, int64_t seq_number);

/* Takes them from every profile. */
void nvm_unmark(struct nvm *nvm, enum nvm_mark marks);
/* The emergency profile is enabled, or about to be. */
bool nvm_in_emergency(const struct nvm *nvm);
/* The fallback profile is enabled, and the card knows where to return to. */
bool nvm_in_fallback(const struct nvm *nvm);

/* The lowest that no profile has. */
uint16_t nvm_free_isdp_number(const struct nvm *nvm);
