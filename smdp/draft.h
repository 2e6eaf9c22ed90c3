/* The one place where the lab can make the servers misbehave. */
#pragma once

#include "certs/certs.h"

enum smdp_role {
    SMDP_ROLE_DP,
    SMDP_ROLE_DS,
    SMDP_ROLE_COUNT,
};

enum smdp_step {
    SMDP_STEP_INITIATE,     /* before serverSigned1 is signed; the only step of the SM-DS */
    SMDP_STEP_AUTHENTICATE, /* before AuthenticateClient is answered */
    SMDP_STEP_BIND,         /* before the package is protected */
    SMDP_STEP_BOUND,        /* before the bound package is sent */
};

/* What ReplaceSessionKeys carries. */
struct smdp_protection_keys {
    uint8_t chain[CERTS_BSP_KEY_LEN];
    uint8_t enc[CERTS_BSP_KEY_LEN];
    uint8_t mac[CERTS_BSP_KEY_LEN];
};

/* An answer that is about to be made. Whatever is changed here is sent, and the order stays as it was placed.
 * A member counts only at the steps named. To change what a pointer or bytes refer to, replace them. */
struct smdp_draft {
    enum smdp_step step;
    enum smdp_role role;
    struct arena *arena; /* for replacement values */
    uint64_t order_id;   /* after INITIATE */
    struct bytes eid;    /* after INITIATE */

    /* INITIATE: DPauth or DSauth. AUTHENTICATE: DPpb, and a replacement lasts for the session. BIND: DPpb. */
    struct certs_identity identity;

    /* INITIATE */
    struct bytes transaction_id;
    struct bytes server_challenge;

    /* AUTHENTICATE: what the IPA is shown. BIND: what the card is given. Each starts as the order's. */
    const struct sgp32_store_metadata_request *metadata;

    /* BIND: personalised and not yet protected. BOUND: the whole BoundProfilePackage, which must go on
     * starting with its tag. */
    struct bytes package;

    /* BIND */
    struct certs_key one_time_key;
    struct bytes host_id;
    bool replace_session_keys;
    struct smdp_protection_keys protection_keys;
    size_t segment_data_len; /* of the package in each 86; 0 for as much as 1020 bytes hold */
};

/* At SMDP_STEP_BOUND: spoils the MAC of a segment, counted from 0 among those with that tag. False if there
 * is no such segment. */
MUST_CHECK bool smdp_draft_damage_mac(struct smdp_draft *draft, enum certs_bsp_tag tag, size_t index);
