/* The modem: it starts a card, plays its toolkit terminal, and carries its BIP channels on real sockets.
 * Nothing here may be called from a trace reader, from the card link or from `route`. */
#pragma once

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
    void *context;

    /* Handed to a card that asks for them. The list ends at the first unset one; ports are ignored. */
    struct net_address dns_servers[BIP_DNS_SERVERS];

    bool ipad;                     /* TERMINAL CAPABILITY declares an IPA in the device */
    bool no_profile_state_refresh; /* without REFRESH mode 09 a card must ask for a UICC reset */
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

/* Resets the card and reads it before returning; the toolkit and registration follow on the loop.
 * If the modem is on already, it starts again in the same way. */
void bip_power_on(struct bip_modem *modem);
/* A power cut: neither card nor peers are warned. */
void bip_power_off(struct bip_modem *modem);
void bip_set_coverage(struct bip_modem *modem, bool coverage);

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
    uint8_t open_channels; /* those that the card has yet to close, dropped ones too */
};

struct bip_status bip_status(const struct bip_modem *modem);
