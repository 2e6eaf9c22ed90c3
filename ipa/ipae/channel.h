/* A BIP channel of the IPAe (TS 102 223 6.4.27 to 6.4.31, 7.5.10, 7.5.11). Its user says what it wants and
 * watches the state; the commands follow from that. */
#pragma once

#include "core/net/net.h"
#include "ipa/ipae/terminal.h"

enum {
    IPAE_BUFFER_SIZE = 1400, /* what is asked for */
    IPAE_DNS_SERVERS = 2,
    IPAE_RECEIVE_LIMIT = 2 * 1024 * 1024, /* between two sends */
};

enum ipae_channel_state {
    IPAE_CHANNEL_CLOSED,
    IPAE_CHANNEL_OPENING,
    IPAE_CHANNEL_LISTENING, /* in server mode, where closing leads back here */
    IPAE_CHANNEL_OPEN,
    IPAE_CHANNEL_BROKEN,   /* see `error`; what came before can still be taken. It has to be closed */
    IPAE_CHANNEL_FLUSHING, /* the last three lead to CLOSED with no waiting */
    IPAE_CHANNEL_LOCATING,
    IPAE_CHANNEL_CLOSING,
};

struct ipae_dns_servers {
    struct net_address addresses[IPAE_DNS_SERVERS];
    size_t count;
};

/* Starts with the first two set; in server mode, with the first. */
struct ipae_channel {
    struct ipae_terminal *terminal;
    const struct connectivity *access;

    enum ipae_channel_state state;
    struct error error;
    bool no_service; /* it broke for want of a network, whatever the peer */
    struct ipae_dns_servers dns_servers;

    uint8_t protocol; /* 0 to ask for the DNS servers */
    struct net_address peer;
    uint8_t id;
    bool id_unknown; /* the terminal may have opened one without saying which */
    bool dropped;
    unsigned close_attempts;
    size_t buffer_size;

    struct buf datagrams; /* that wait to become `out`, each after two bytes of length */
    struct buf out;
    size_t sent;   /* of `out` */
    size_t stored; /* in the terminal's transmit buffer */
    struct buf in;
    size_t available; /* in the terminal's receive buffer */
    size_t received;
};

/* Both need it closed. The second opens it to nowhere, and fills `dns_servers`. */
void ipae_channel_open(struct ipae_channel *channel, enum toolkit_protocol protocol,
                       const struct net_address *peer);
void ipae_channel_ask_dns_servers(struct ipae_channel *channel);
/* Over UDP it is one datagram. Ignored unless it is open. */
void ipae_channel_send(struct ipae_channel *channel, struct bytes bytes);
/* Appends what has come, once the terminal has no more: over UDP, one datagram. False if there is nothing. */
bool ipae_channel_take(struct ipae_channel *channel, struct buf *out);
/* In any state. What was queued is sent first. */
void ipae_channel_close(struct ipae_channel *channel);
/* Frees its memory, without a word to the terminal. */
void ipae_channel_release(struct ipae_channel *channel);

bool ipae_channel_command(struct ipae_channel *channel, struct buf *out);
void ipae_channel_reply(struct ipae_channel *channel, const struct ipae_reply *reply);
/* Data available and channel status. `channel` is NULL between polls, when they are only checked. */
MUST_CHECK bool ipae_channel_event(struct ipae_channel *channel, const struct toolkit_pdu *event,
                                   struct error *error);
