/* The certificates with which an SM-DP+ or SM-DS signs (SGP.22 4.5.2.2). Bytes that are returned live in
 * the arena. An OID is its content octets, as in the codec: 2.999.10 is 88 37 0A. */
#pragma once

#include "certs/key.h"

/* The values are those of AuthenticateErrorCode. It has none for dates, which a card cannot check. */
enum certs_server_verdict {
    CERTS_SERVER_VALID = 0,
    CERTS_SERVER_INVALID = 1,
    CERTS_SERVER_UNSUPPORTED_CURVE = 3,
    CERTS_SERVER_WRONG_ROLE = 5,
    CERTS_SERVER_CI_UNKNOWN = 7,
    CERTS_SERVER_EXPIRED = 127, /* or not yet valid */
};

enum certs_server_use {
    CERTS_FOR_AUTHENTICATION, /* DPauth or DSauth */
    CERTS_FOR_BINDING,        /* DPpb */
};

struct certs_server_check {
    enum certs_server_use use;
    const struct bytes *cis; /* the certificates that are trusted, in DER */
    size_t ci_count;
    millis now; /* or CERTS_ANY_TIME */
};

/* What a valid certificate proves. */
struct certs_server {
    struct certs_public_key key;
    bool is_smds;
    struct bytes owner;
    struct bytes ci_key_id;
    struct bytes serial; /* the contents of the INTEGER, as in struct certs_crl */
};

/* Fills `server` if the certificate is valid, else `error`. */
MUST_CHECK enum certs_server_verdict certs_server_validate(struct arena *arena, struct bytes certificate,
                                                           struct certs_server_check check,
                                                           struct certs_server *server, struct error *error);

/* The registeredID in its subjectAltName: of an SM-DP+, the smdpOid. Absent on failure. Says nothing about
 * whether the certificate deserves trust. */
MUST_CHECK struct bytes certs_certificate_owner(struct arena *arena, struct bytes certificate,
                                                struct error *error);
