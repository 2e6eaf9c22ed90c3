/* Where a call goes: an eIM, an SM-DP+ or an SM-DS. */
#pragma once

#include "core/net/net.h"

struct ipa_server {
    enum party party;
    const char *host;           /* a name without a final dot, or an IP address without brackets */
    const char *authority;      /* as in a URL */
    struct net_address address; /* the port; and the IP address if `host` is one, else `ip_len` is 0 */
    /* An eIM's trustedPublicKeyDataTls, if it has one. The other servers are held to the CIs. */
    bool has_anchor; /* even if of neither kind */
    struct bytes anchor_key;
    struct bytes anchor_certificate;
    struct bytes *tls_session; /* where one is kept; NULL if none is */
};

/* "eIM", "SM-DP+" or "SM-DS". */
NEVER_NULL const char *ipa_server_role(enum party party);

/* From a host name or IP address with an optional port. Its texts live in the arena. */
MUST_CHECK bool ipa_server_parse(struct arena *arena, enum party party, struct bytes address,
                                 struct ipa_server *server, struct error *error);

/* Whether a connection to one serves for the other: the same role, host, port and trust anchor. */
bool ipa_same_server(const struct ipa_server *a, const struct ipa_server *b);
