/* A server's keys, certificates and token: the user's own, the state folder's, or new ones. */
#pragma once

#include "lab/server/settings.h"
#include "lab/server/tls.h"
#include "lab/world/keys.h"

/* Fixed, so that a TLS certificate issued again after a restart has the same key; and from before the start
 * of virtual time, so that scenarios accept it. */
#define SERVER_VALIDITY ((struct certs_validity){LAB_EPOCH - DAYS(365), LAB_EPOCH + DAYS(36525)})

/* Starts as {0}. */
struct server_credentials {
    struct arena arena;
    struct lab_keys keys;
    struct certs_pki *default_pki; /* that of the lab's plain cards; NULL with the user's own PKI */
    struct certs_identity signing; /* the certificate may be absent */
    struct server_tls tls;         /* of ESipa */
    const char *token;
    bool token_is_kept; /* the state folder has it already */
};

/* `hosts` are what clients dial, the cards' first. The caller holds the state folder's lock, and calls
 * server_credentials_free whether or not this succeeded. */
MUST_CHECK bool server_credentials_load(struct server_credentials *credentials,
                                        const struct server_settings *settings, struct certs_names hosts,
                                        const struct clock *clock, struct error *error);
void server_credentials_free(struct server_credentials *credentials);
