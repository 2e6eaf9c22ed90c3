/* What the user chooses for a server. Texts stay the caller's, and outlive the server; NULL is the default.
 */
#pragma once

#include "core/net/net.h"

struct server_settings {
    struct net_address esipa_address;
    struct net_address api_address;
    struct certs_names api_hosts;
    const char *public_host; /* what cards dial: a name, or an IP address without brackets */
    uint16_t public_port;    /* 0: that of ESipa */
    const char *eim_id;
    const char *token;

    const char *state_folder;
    const char *certs_folder;
    const char *const *trust_files;
    size_t trust_count;
    const char *tls_chain_file; /* this and the next go together */
    const char *tls_key_file;
    const char *tls_anchor_file;
    bool anchor_is_key; /* cards get the TLS server's public key in place of a certificate */
    const char *signing_key_file;
    const char *signing_certificate_file;

    size_t device_count;
    millis poll_interval;
    size_t verbosity;
    /* Is handed each line of the log, escaped and without its end. */
    void (*log)(const char *line);
};
