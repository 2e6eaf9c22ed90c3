/* A server's keys, certificates and token: the user's own, the state folder's, or new ones. */
#pragma once

#include "lab/server/settings.h"
#include "lab/world/keys.h"

/* Starts as {0}. */
struct server_credentials {
    struct arena arena;
    struct lab_keys keys;
    struct certs_identity signing; /* the certificate may be absent */
    struct tls_server *tls;
    struct bytes ca;         /* the certificate that vouches for `tls` */
    struct bytes anchor_key; /* if present, cards get this in place of `ca` */
    struct error distrust;   /* why a card would refuse `tls`; empty if it would not */
    const char *token;
    bool token_is_kept; /* the state folder has it already */
};

/* `hosts` are what clients dial, the cards' first. The caller holds the state folder's lock, and calls
 * server_credentials_free whether or not this succeeded. */
MUST_CHECK bool server_credentials_load(struct server_credentials *credentials,
                                        const struct server_settings *settings, struct certs_names hosts,
                                        const struct clock *clock, struct error *error);
void server_credentials_free(struct server_credentials *credentials);
