/* An RSP session, from GetEUICCChallenge to the installation result (SGP.22 3.1.2, 3.1.3, 3.1.5). It lives
 * in the RAM: the card's memory changes once, with the result. */
#pragma once

#include "euicc/isdr/es10.h"

enum isdr_stage {
    ISDR_CHALLENGED,
    ISDR_AUTHENTICATED,
    ISDR_PREPARED,
    ISDR_LOADING,
};

/* The members of a BoundProfilePackage, in the order of the schema. */
enum isdr_part {
    ISDR_SECURE_CHANNEL,
    ISDR_CONFIGURE_ISDP,
    ISDR_METADATA,
    ISDR_REPLACE_KEYS,
    ISDR_ELEMENTS,
};

struct isdr_load {
    enum isdr_part part; /* of the last piece */
    size_t package_left; /* bytes that are announced and yet to come */
    size_t part_left;
    unsigned segment_number; /* of the last one within its part, from 1 */
    bool long_segment_seen;
    int enabled_isdp; /* when the package began */
    struct certs_bsp bsp;
    struct bytes dp_data;      /* a DpProprietaryData, or absent */
    struct buf metadata_parts; /* until they are complete */
    const struct sgp32_store_metadata_request *metadata;
    struct saip_installer *installer;
};

struct isdr_session {
    enum isdr_stage stage;
    struct arena arena; /* holds the bytes below */
    uint8_t challenge[EUICC_CHALLENGE_LEN];

    /* Once authenticated: */
    struct bytes transaction_id;
    struct bytes address;
    struct certs_server server;
    size_t credential;
    struct bytes signature; /* the card's euiccSignature1 */
    bool immediate_enable_granted;

    /* Once prepared: */
    struct certs_public_key binding_key;

    struct isdr_load load;
};

/* Leaves an unused one-time key. Takes a card without a session. */
void isdr_end_session(struct isdr_ram *ram);
/* The same, and tells the trace if a download was under way. */
void isdr_drop_session(struct isdr_ram *ram, const struct trace *trace, const char *cause);
void isdr_forget_one_time_key(struct isdr_ram *ram);

/* A signature or a point as the object that another signature covers. */
struct bytes isdr_signature_object(struct arena *arena, struct bytes signature);
struct bytes isdr_point_object(struct arena *arena, const struct certs_public_key *key);

/* As certs_server_validate, under the card's CIs and CRLs, with the reason in the transaction's error. */
MUST_CHECK enum certs_server_verdict isdr_check_server(struct euicc_transaction *transaction,
                                                       struct bytes certificate, enum certs_server_use use,
                                                       struct certs_server *server);

/* Whether ImmediateEnable may follow a download from that server. */
bool isdr_grants_immediate_enable(const struct nvm *nvm, struct bytes oid, struct bytes address);
