/* What a card is given at manufacture, and keeps for life. */
#pragma once

#include "euicc/euicc.h"

enum {
    /* 256 blocks of STORE DATA. */
    EUICC_LONGEST_REQUEST = 256 * APDU_SHORT_DATA_MAX
};

/* It owns the bytes. */
struct euicc_identity {
    uint8_t eid[EID_LEN];
    struct certs_euicc *credentials;
    size_t credential_count;
    struct bytes *trusted_cis;
    struct bytes *trusted_key_ids;
    size_t trusted_ci_count;
    struct bytes atr;
    struct bytes isdr_aid;
    struct euicc_capacity capacity;
    struct euicc_traits traits;
    struct bytes rat; /* a RulesAuthorisationTable */
    struct bytes initial_smdp_address;
    struct bytes root_smds_address;
};

/* Checks the configuration, and fills in the defaults. On failure there is nothing to free. */
MUST_CHECK bool euicc_identity_make(struct euicc_identity *identity, const struct euicc_config *config,
                                    struct error *error);
void euicc_identity_free(struct euicc_identity *identity);

/* The index of the credential issued under that CI. */
MUST_CHECK bool euicc_find_credential(const struct euicc_identity *identity, struct bytes ci_key_id,
                                      size_t *index);

/* Whether the card can keep it as the address of a server. It may be empty. */
MUST_CHECK bool euicc_check_address(struct bytes address, struct error *error);
