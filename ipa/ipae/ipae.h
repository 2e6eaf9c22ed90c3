/* The IPA inside the card (SGP.32 3.8): a toolkit application that polls the eIM, running DNS, TLS and HTTP
 * itself over BIP channels. */
#pragma once

#include "core/net/net.h"

#define IPAE_DEFAULT_POLL_INTERVAL HOURS(1)
#define IPAE_DEFAULT_FIRST_POLL SECONDS(30)
#define IPAE_DEFAULT_WATCHDOG SECONDS(60)
#define IPAE_DEFAULT_BACKOFF SECONDS(30)

/* What it points to must outlive the IPAe. Only `clock` and `tls` are needed: zero means the default.
 * Toolkit timers count whole seconds, so a duration is at least one. */
struct ipae_config {
    const struct clock *clock; /* only read: the IPAe is woken by the terminal's timers */
    const struct trace *trace;
    struct rng rng; /* for jitter and DNS ids */
    struct tls_client *tls;

    millis poll_interval;
    millis first_poll; /* after start-up */
    millis watchdog;   /* the longest that one ESipa call may take, with its look-up and handshake */
    millis backoff;    /* before the first retry; it doubles with each failure, up to the poll interval */

    /* Asked if the terminal names no DNS server. `ip_len` is 0 for none, and the port 0 for 53. */
    struct net_address dns_server;
    const char *access_name; /* the APN; NULL leaves it to the terminal */

    enum tls_versions tls_versions;
    uint16_t tls_max_fragment; /* as in struct tls_options */
    struct tls_key_log tls_key_log;
};

MUST_CHECK struct ipae *ipae_new(const struct ipae_config *config, struct error *error);
/* Accepts NULL. The card must not call the applet afterwards. */
void ipae_free(struct ipae *ipae);

/* For the card. */
struct applet ipae_applet(struct ipae *ipae);

/* Polls outside the schedule. A card cannot speak first, so the poll begins with the terminal's next APDU. */
void ipae_request_poll(struct ipae *ipae);

/* The counts run on across restarts of the card. */
struct ipae_status {
    bool polling;
    uint64_t polls_started;
    uint64_t polls_finished; /* those that ended in a profile switch too */
    uint64_t polls_failed;   /* those cut short by a reset too */
};
struct ipae_status ipae_status(const struct ipae *ipae);
