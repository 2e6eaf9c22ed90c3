/* The public header of ipa: the IoT Profile Assistant, in the card (IPAe) or in the device (IPAd). Both have
 * one configuration and one handle. docs/ipa.md describes how they behave. */
#pragma once

#include "core/net/net.h"
#include "core/wire/wire.h"

struct ipa;

enum ipa_kind {
    IPA_IN_CARD,   /* a toolkit application that runs DNS, TLS and HTTP itself over BIP channels */
    IPA_IN_DEVICE, /* it has sockets, and reaches the card by APDUs */
};

/* How ESipa messages are written (SGP.32 6.3, 6.4). */
enum ipa_binding {
    IPA_BINDING_ASN1,
    IPA_BINDING_JSON,
};

/* How they reach the eIM (6.1, 6.2). Other servers are always called over HTTPS. */
enum ipa_transport {
    IPA_TRANSPORT_HTTPS,
    IPA_TRANSPORT_COAPS, /* with ASN.1 only */
};

struct ipa_coap_config {
    uint16_t port;        /* the one in the eIM's address, or 5684 if that is 443 or none */
    uint16_t block_size;  /* 1024; a power of two from 16 */
    millis ack_timeout;   /* 2 s before a datagram is first sent again */
    struct bytes version; /* option 2056: 01 02 00, and at most 8 bytes; empty to leave it out */
};

/* What starts an IPAe's regular polls. Retries, rollback and fallback go by time in any case. */
enum ipa_wake {
    IPA_WAKE_BY_TIMER,
    IPA_WAKE_BY_STATUS,   /* every `status_count` STATUS commands */
    IPA_WAKE_BY_LOCATION, /* each location status event that reports normal service */
};

struct ipa_in_card {
    enum ipa_wake wake;
    uint32_t status_count; /* 120, an hour at the usual 30 s */
};

/* What to open a data connection with. Each is NULL for none, and may come from the card, so escape it. */
struct ipa_access {
    const char *apn;
    const char *login;
    const char *password;
};

/* Where a connection goes. */
struct ipa_route {
    const char *host; /* a name, or an IP address without brackets */
    /* Has the port; and the IP address, unless `host` is a name and there is no `dns_server` to ask. */
    struct net_address dialled;
    struct net_address to; /* what the socket connects to; it comes as a copy of `dialled` */
};

/* What an IPAd needs of its device. The callbacks come from the loop, and may not call the IPA. */
struct ipa_in_device {
    struct loop *loop;
    /* Sends one whole APDU, follows 61xx and 6Cxx, and appends the joined data and the last status word.
     * Proactive commands are the device's to fetch. */
    bool (*transmit)(void *context, struct bytes command, struct buf *response, struct error *error);
    /* Resets the card once this has returned; ipa_card_started follows. */
    void (*reset_card)(void *context);
    /* Optional: the modem is on a call, which a reset would end. No reset is asked for meanwhile. */
    bool (*on_call)(void *context);
    /* Optional: asked before each connection and its look-up, and may refuse it with a reason. */
    bool (*open_bearer)(void *context, const struct ipa_access *access, struct error *error);
    /* Sets `route->to`, or refuses with a reason. */
    bool (*route)(void *context, struct ipa_route *route, struct error *error);
    void *context;

    struct bytes isdr_aid; /* that of SGP.22 2.2.3 */
    const char *imei;      /* 14 to 16 digits, for DeviceInfo; NULL if the device has none */
    millis refresh_wait;   /* 10 s from a profile switch until it asks for a reset, if no restart has come */
    /* For an eIM whose configuration has no TLS anchor: at most one of the two, as in struct tls_options. */
    struct bytes anchor_key;
    struct bytes anchor_certificate;
};

/* Who talks to an SM-DP+ or SM-DS, in downloads and for notifications (SGP.32 3.2.3). */
enum ipa_download_route {
    IPA_ROUTE_BY_EIM,   /* both capabilities: indirect for an eIM with indirectProfileDownload, else direct */
    IPA_ROUTE_INDIRECT, /* the eIM, over ESipa */
    IPA_ROUTE_DIRECT,   /* the IPA, over ES9+ and ES11 */
};

struct ipa_download {
    enum ipa_download_route route;
    /* SGP32_IPA_FEATURES_... of bits 2 to 5: what it leaves to the eIM on the indirect route. */
    uint64_t capabilities;
    enum es9_binding es9_binding; /* JSON; of the direct route */
    /* The anchors for TLS on ES9+ and ES11, in DER. With none, no such server is called, and the first
     * route is the second. */
    const struct bytes *ci_certificates;
    size_t ci_count;
    const char *confirmation_code; /* that the device holds, in UTF-8 */
    millis patience;               /* 5 min for which a call that gets no answer is repeated */
};

/* Taking calls from eIMs (SGP.32 3.1.1.2), over HTTPS in either binding. */
struct ipa_injection {
    uint16_t
        port; /* 0 for none. An IPAe listens there; an IPAd's device does, and calls ipa_offer_connection */
    /* NULL: the eIM is the TLS server, although it calls. Otherwise it has to present a client certificate.
     */
    struct tls_server *tls_server;
};

/* Only `clock` and `tls` are needed, and an IPAd's loop, transmit, reset_card and route: 0 and NULL stand for
 * the default. Texts and bytes are copied; what else it points to must outlive the IPA. Toolkit timers count
 * whole seconds, so a duration is at least one. */
struct ipa_config {
    enum ipa_kind kind;
    const struct clock *clock; /* only read; for an IPAd, that of its loop */
    const struct trace *trace;
    struct rng rng; /* for jitter and DNS ids */

    millis poll_interval; /* 1 h */
    millis first_poll;    /* 30 s after start-up */
    millis watchdog;      /* 60 s for one call, with its look-up and handshake; more as a reply comes in */
    millis backoff;       /* 30 s before the first retry, doubling up to the poll interval */

    /* CLOCK_NEVER switches each of these off. */
    millis rollback_after; /* 3 min for the result of an enable with rollbackFlag to reach the eIM */
    millis fallback_after; /* 10 min without service, on the fallback profile too */
    millis return_after;   /* 24 h on the fallback profile */

    const char *access_name; /* the APN for a profile that names none; NULL leaves it to the modem */
    /* `ip_len` is 0 for none, and the port 0 for 53. An IPAe dials it over BIP if the terminal names no DNS
     * server. An IPAd's socket goes straight to it; with none, `route` is handed names. */
    struct net_address dns_server;
    enum dns_preference dns_preference;
    enum ipa_binding binding;
    enum ipa_transport transport;
    struct ipa_coap_config coap;
    const char *path; /* "/gsma/rsp2/asn1"; in JSON "/gsma/rsp2/esipa", to which /FUNCTION is added */

    struct tls_client *tls;
    enum tls_versions tls_versions;
    uint16_t tls_max_fragment; /* as in struct tls_options */
    bool tls_resumption;
    struct tls_key_log tls_key_log;

    /* The IPA's own memory outlives a power cut. To outlive the process it is handed to `save` whenever it
     * changes, and given back as `saved`. It holds no key, but an activation code; the bytes last for the
     * call. An IPAe also saves while its card is being freed. */
    struct bytes saved;
    void (*save)(void *context, struct bytes state);
    void *save_context;

    struct ipa_download download;
    struct ipa_injection injection;
    struct ipa_in_card card;
    struct ipa_in_device device;
};

MUST_CHECK struct ipa *ipa_new(const struct ipa_config *config, struct error *error);
/* Local calls that still wait are dropped with no callback. Accepts NULL. Free an IPAe after its card, and an
 * IPAd before its loop. */
void ipa_free(struct ipa *ipa);

/* An IPAe, for its card; NULL for an IPAd. It lasts as long as the IPA. */
const struct applet *ipa_applet(struct ipa *ipa);

/* What the device tells its IPAd. An IPAe ignores them, since it hears the same through the toolkit. */

/* The card was reset or changed its profile, and has been read. There is no service until the next call. */
void ipa_card_started(struct ipa *ipa);
/* `plmn` is the registered network's five or six digits; NULL or "" without service. */
void ipa_service_changed(struct ipa *ipa, const char *plmn);
/* The card is gone, or the device has lost power. Connections end without a word. */
void ipa_card_lost(struct ipa *ipa);
/* Somebody has connected to the port for injection. True if the IPAd has taken the socket over: it needs
 * service, and while it is busy only one connection may wait. */
MUST_CHECK bool ipa_offer_connection(struct ipa *ipa, struct tcp_socket *tcp);

/* What the device's application asks of either kind. Neither acts before returning, and both wait for a card
 * that has no power. An IPAd acts from the loop. A card cannot speak first, so an IPAe acts with the
 * terminal's next APDU. */

/* Polls every eIM, outside the schedule. */
void ipa_request_poll(struct ipa *ipa);
/* For its ES10, ESipa and ES9+ calls, and those that an eIM makes to it. */
void ipa_set_hook(struct ipa *ipa, struct hook hook);

/* In place of the configured one, from the next time that a server asks. It is copied; NULL for none. */
void ipa_set_confirmation_code(struct ipa *ipa, const char *code);

/* `sw` is 9000 also where a proactive command waits, and 0 if no card answered. The response lasts for the
 * call. An IPAe's card is in the midst of an APDU, so this may not use card or modem, nor free the IPA. */
typedef void ipa_local_done(void *context, uint16_t sw, struct bytes response);

enum {
    IPA_LOCAL_CALLS = 16,      /* that may wait at once */
    IPA_REQUEST_LIMIT = 65280, /* 256 blocks of STORE DATA */
};

/* Runs one ES10 request, which is copied. If it switches profile or changes the eIMs, any poll under way is
 * given up, and the eIMs hear the cause in the next. False, with no callback, if it is empty, too long or one
 * too many. */
MUST_CHECK bool ipa_local_call(struct ipa *ipa, struct bytes request, ipa_local_done *done, void *context,
                               struct error *error);

/* The counts run on across restarts of the card. */
struct ipa_status {
    bool polling;
    uint64_t polls_started;
    uint64_t polls_finished;     /* those that ended in a profile switch too */
    uint64_t polls_failed;       /* those in which any eIM failed, and those cut short */
    uint64_t downloads_finished; /* profiles installed */
    uint64_t downloads_failed;
    bool rollback_armed; /* the result of an enable with rollbackFlag has yet to reach its eIM */
    bool fallen_back;    /* by its own decision, and it has not returned */
};

struct ipa_status ipa_status(const struct ipa *ipa);
