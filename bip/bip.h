/* The modem: it starts a card, plays its toolkit terminal, and carries its BIP channels on real sockets.
 * Nothing here may be called from a trace reader, from the card link or from `route`. */
#pragma once

#include "bip/draft.h"
#include "core/net/net.h"
#include "core/wire/wire.h"

enum {
    BIP_DNS_SERVERS = 4
};

/* Where a channel goes. `to` and `peer` come filled in with the address dialled, and with PARTY_DNS for
 * port 53 or else PARTY_EIM. */
struct bip_route {
    enum toolkit_protocol protocol; /* TOOLKIT_TCP_CLIENT or TOOLKIT_UDP_CLIENT */
    struct net_address dialled;
    const char *access_name; /* as the card gave it, so not to be trusted; "" if it gave none */
    struct net_address to;   /* what the socket connects to */
    enum party peer;         /* who that is, in the trace */
};

/* 0 and NULL stand for the default. The modem copies all this; loop, trace and card must outlive it. */
struct bip_config {
    struct loop *loop;
    const struct trace *trace;
    struct card_link card;

    /* Sets `route->to`, or refuses with a reason, and the card hears "remote device not reachable".
     * Without it every channel is refused. */
    bool (*route)(void *context, struct bip_route *route, struct error *error);
    /* Optional, and called from the loop; they may use the modem, but not free it.
     * The card was reset or changed its profile, and has been read: logical channels must be opened anew. */
    void (*card_started)(void *context);
    /* The card was removed or has failed. */
    void (*card_lost)(void *context);
    /* Service came or went, or is now on another network: see bip_status. It follows the two above when
     * they share a cause. After bip_power_off none of the three is called. */
    void (*service_changed)(void *context);
    void *context;

    /* Handed to a card that asks for them. The list ends at the first unset one; ports are ignored. */
    struct net_address dns_servers[BIP_DNS_SERVERS];

    bool ipad;                     /* TERMINAL CAPABILITY declares an IPA in the device */
    bool no_ipa_capability;        /* it fails to, whatever `ipad` says */
    bool no_timers;                /* TIMER MANAGEMENT is neither offered nor served */
    bool no_dns_server_request;    /* nor is OPEN CHANNEL's request for DNS servers */
    bool no_profile_state_refresh; /* without REFRESH mode 09 a card must ask for a UICC reset */
    bool tcp_server;               /* it offers the UICC server mode; see bip_offer_connection */
    uint8_t channels;              /* 7, the most there can be */
    uint16_t buffer_size;          /* 1500: the most that a channel is granted */
    millis registration_time;      /* 2 s from having an IMSI and coverage to having service */
    millis poll_interval;          /* 30 s between idle STATUS commands, until the card asks for another */
    millis network_timeout;        /* 30 s for a connection to be made, or a full one to take data */
    const char *imeisv;            /* 16 digits; 0010100000000001 */
    const char *language;          /* two lower-case letters; "en" */
};

/* It starts switched off, and in coverage. */
MUST_CHECK struct bip_modem *bip_new(const struct bip_config *config, struct error *error);
/* Switches it off first. Accepts NULL. */
void bip_free(struct bip_modem *modem);

/* In place of any earlier one. Service comes or goes as the hook now has it. */
void bip_set_hook(struct bip_modem *modem, struct bip_hook hook);

/* Resets the card and reads it before returning; the toolkit and registration follow on the loop.
 * If the modem is on already, it starts again in the same way. */
void bip_power_on(struct bip_modem *modem);
/* A power cut: neither card nor peers are warned. */
void bip_power_off(struct bip_modem *modem);
/* These two act from the loop, once the card's proactive commands are served, so callbacks may use them.
 * They do nothing unless the modem is running. The first is how an IPAd restarts the card after a switch
 * without REFRESH; `card_started` follows. */
void bip_request_reset(struct bip_modem *modem);
void bip_request_status(struct bip_modem *modem);
/* While it is on a call, the modem refuses REFRESH with "terminal busy", unless the card's enforcement
 * policy overrides a voice call. */
void bip_set_on_call(struct bip_modem *modem, bool on_call);

/* The networks around the modem. All may be set at any time, and outlast resets and power cuts.
 * `profile` is an ICCID or an IMSI, as printed; the card need not hold it yet. */
void bip_set_coverage(struct bip_modem *modem, bool coverage);
/* The network drops the modem with all its channels, and takes it back after `duration` or a reset. */
void bip_lose_bearer(struct bip_modem *modem, millis duration);
/* A profile has service only if there is coverage, and neither its ICCID nor its IMSI is denied it. */
MUST_CHECK bool bip_set_profile_coverage(struct bip_modem *modem, const char *profile, bool coverage,
                                         struct error *error);
/* What those two have set: for the modem as a whole if `profile` is NULL. */
bool bip_has_coverage(const struct bip_modem *modem, const struct identifier_text *profile);
/* The profile's network refuses new connections with any other access name, or with none. NULL lifts that. */
MUST_CHECK bool bip_require_apn(struct bip_modem *modem, const char *profile, const char *apn,
                                struct error *error);

/* 0 and NULL stand for the default. */
struct bip_cell {
    const char *plmn; /* MCC and MNC, five or six digits; the home network of the IMSI */
    uint16_t area;    /* tracking area 0001 */
    uint32_t id;      /* 28 bits; 0000101 */
};
/* A hand-over: service and channels go on, and the card gets a location status event. */
MUST_CHECK bool bip_set_cell(struct bip_modem *modem, const struct bip_cell *cell, struct error *error);

enum bip_access {
    BIP_ACCESS_GRANTED,
    BIP_ACCESS_NO_SERVICE,
    BIP_ACCESS_WRONG_APN,
};
/* May the device open a data connection now? OPEN CHANNEL gets the same verdict. `apn` is NULL or "" for
 * none. A refusal fills the error. */
MUST_CHECK enum bip_access bip_check_access(const struct bip_modem *modem, const char *apn,
                                            struct error *error);

/* Somebody has connected to that port of the device. The modem takes the socket over if it has service, and
 * the card has a channel in server mode there. While that is in use, one further connection may wait. */
MUST_CHECK bool bip_offer_connection(struct bip_modem *modem, uint16_t port, struct tcp_socket *tcp);

/* Sends one whole APDU, follows 61xx and 6Cxx, and appends the joined data and the last status word.
 * After 91xx the modem fetches the command from the loop. One whose lengths are wrong goes out as it is, for
 * the card to judge. False, with nothing appended, if it has no header or no working card answers. */
MUST_CHECK bool bip_transmit(struct bip_modem *modem, struct bytes command, struct buf *response,
                             struct error *error);

enum bip_state {
    BIP_OFF,
    BIP_RUNNING,     /* with or without an enabled profile */
    BIP_NO_CARD,     /* the modem looks for one at each poll interval */
    BIP_CARD_FAILED, /* it broke the protocol, and has no power until bip_power_on */
};
extern const struct text_name bip_state_names[];

struct bip_status {
    enum bip_state state;
    enum toolkit_service service;
    /* As last read, also when switched off since; empty if the card had none. */
    struct identifier_text iccid;
    struct identifier_text imsi;
    bool on_call;
    uint8_t open_channels; /* those that the card has yet to close, dropped ones too */
    struct plmn_text plmn; /* the registered network, for plmn_parse; empty without service */
    char imei[16];         /* 15 digits, the last being the check digit (TS 23.003 6.2.1) */
};

struct bip_status bip_status(const struct bip_modem *modem);
