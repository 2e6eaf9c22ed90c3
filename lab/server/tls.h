/* The TLS of one of a server's listeners. */
#pragma once

#include "core/net/net.h"

/* Starts as {0}. Its owner frees `server`. */
struct server_tls {
    struct tls_server *server;
    /* What it presents, and the names that a certificate in its place would have to cover. */
    struct tls_identity identity;
    struct certs_names names;
    enum certs_role role;
    bool is_users;

    struct bytes ca;         /* the certificate that vouches for it */
    struct bytes anchor_key; /* if present, cards get this in place of `ca` */
    struct error distrust;   /* why a card would refuse it; empty if it would not */
};

struct server_tls_options {
    struct arena *arena; /* outlives the result */
    const struct clock *clock;
    struct certs_names hosts; /* what clients dial, the cards' first */
    /* Without `chain_file` it has this PKI's certificate, issued again if that does not cover `hosts`. */
    const struct certs_pki *pki;
    enum certs_role role;
    const char *lab_host; /* the name that such a certificate has */
    struct certs_validity validity;

    const char *chain_file; /* this and the next go together */
    const char *key_file;
    const char *anchor_file;
    bool anchor_is_key;
};

MUST_CHECK bool server_tls_load(struct server_tls *tls, const struct server_tls_options *options,
                                struct error *error);
