/* The eIM as a client of SM-DP+ and SM-DS servers: ES9+' and ES11' in either binding (SGP.22 6.5, 6.6). */
#pragma once

#include "core/net/net.h"
#include "core/wire/wire.h"
#include "eim/manager.h"

/* 0 stands for the default. The loop, the TLS client and the router's context outlive the eIM. */
struct eim_relay_config {
    struct loop *loop; /* on the eIM's clock */
    struct tls_client *tls;
    /* The certificates of the CIs that servers' TLS is verified against; at least one. They are copied. */
    const struct bytes *anchors;
    size_t anchor_count;
    /* Addresses come from orders, IPAs, servers and cards. This alone decides which of them may be reached.
     */
    struct http_router router;

    enum es9_binding binding; /* JSON; the same for every server */
    bool omit_indirect_flag;  /* leave indirectProfileDownload out of eim_configuration_data */
    millis call_timeout;      /* 30 s for a server's answer */
    millis download_timeout;  /* 24 h from one step of a relayed download to the next */
};

/* From now on the eIM relays downloads and forwards notifications, those stored earlier too. Call it once,
 * before eim_configuration_data. It lasts until eim_free, which must then come before loop_free. */
MUST_CHECK bool eim_relay_start(struct eim *eim, const struct eim_relay_config *config, struct error *error);
