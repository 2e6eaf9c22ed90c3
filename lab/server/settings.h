/* What the user chooses for a server. Texts stay the caller's, and outlive the server; NULL is the default.
 */
#pragma once

#include "lab/input/document.h"
#include "lab/world/reach.h"
#include "smdp/smdp.h"

/* The SM-DP+ or the SM-DS, which listen on ESipa's address. */
struct server_site_settings {
    bool off;
    uint16_t port;
    bool port_is_chosen; /* by the user; any other gives way to a free one if it is taken */
    const char *address; /* what clients dial, as in an activation code */
};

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

    struct server_site_settings sites[SMDP_ROLE_COUNT];
    struct server_site_settings coap; /* without an address; its port is ESipa's unless it is chosen */
    const char *coap_path;
    const char *profiles_folder;
    struct reach_list reach;

    size_t device_count;
    bool direct_downloads;        /* by those devices */
    enum es9_binding es9_binding; /* of their calls and the eIM's */
    bool devices_use_coap;
    bool injected; /* the eIM calls them */
    bool strict;
    const json_t *faults; /* an array of those to set at the start, already checked */
    millis poll_interval;
    size_t trace_memory; /* in bytes */
    size_t verbosity;
    struct capture *capture; /* or NULL */
    /* Is handed each line of the log, escaped and without its end. */
    void (*log)(const char *line);
};
