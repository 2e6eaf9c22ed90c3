/* The non-volatile memory: all that a command can change and that outlives a reset.
 * Only a transaction writes to it. Adding or removing an entry moves the others of its kind. */
#pragma once

#include "euicc/blob.h"
#include "euicc/euicc.h"
#include "euicc/uicc/files.h"

/* What a signed result has promised for a profile, and the card has yet to do (SGP.32 3.4.1 to 3.4.3). */
enum nvm_mark {
    NVM_TO_ENABLE = 1,
    NVM_TO_DISABLE = 2,
    NVM_TO_DELETE = 4,
    NVM_TO_SWITCH = NVM_TO_ENABLE | NVM_TO_DISABLE,
    NVM_ANY_MARK = NVM_TO_SWITCH | NVM_TO_DELETE,
};

struct nvm_profile {
    uint8_t iccid[ICCID_LEN];
    uint16_t isdp_number; /* bytes 14 and 15 of the AID of its ISD-P */
    bool enabled;
    unsigned marks;
    struct euicc_blob *metadata; /* a StoreMetadataRequest */
    struct uicc_tree files;
};

struct nvm_eim {
    struct euicc_blob *id;
    struct euicc_blob *configuration; /* as GetEimConfigurationData returns it */
    int64_t counter;
    int64_t token; /* 0 for none, which is also how it is signed */
    struct certs_public_key key;
    size_t credential; /* which of the card's keys signs for this eIM */
};

enum nvm_item_kind {
    NVM_NOTIFICATION,   /* a PendingNotification */
    NVM_PACKAGE_RESULT, /* an EuiccPackageResult */
};

struct nvm_item {
    int64_t seq_number;
    enum nvm_item_kind kind;
    struct euicc_blob *message;
};

struct nvm_rollback {
    bool granted;
    uint8_t iccid[ICCID_LEN]; /* the profile to go back to */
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
    struct nvm_rollback rollback;
};

struct nvm nvm_copy(const struct nvm *nvm);
void nvm_free(struct nvm *nvm);

/* Each takes over the blobs of the entry. */
void nvm_add_profile(struct nvm *nvm, struct nvm_profile profile);
void nvm_add_eim(struct nvm *nvm, struct nvm_eim eim);
void nvm_add_item(struct nvm *nvm, struct nvm_item item);
void nvm_remove_profile(struct nvm *nvm, struct nvm_profile *profile);
void nvm_remove_item(struct nvm *nvm, struct nvm_item *item);

/* NULL if there is none. */
struct nvm_profile *nvm_find_profile(const struct nvm *nvm, struct bytes iccid);
struct nvm_profile *nvm_enabled_profile(const struct nvm *nvm);
/* The first with any of `marks`. */
struct nvm_profile *nvm_marked_profile(const struct nvm *nvm, enum nvm_mark marks);
struct nvm_eim *nvm_find_eim(const struct nvm *nvm, struct bytes id);
struct nvm_item *nvm_find_item(const struct nvm *nvm, int64_t seq_number);

/* The lowest that no profile has. */
uint16_t nvm_free_isdp_number(const struct nvm *nvm);
