/* One BIP channel: its socket and its two buffers. It raises the channel's events, and completes the reply to
 * a command that had to wait for the network. */
#pragma once

#include "bip/bip.h"

enum channel_state {
    CHANNEL_UNUSED,     /* in this session */
    CHANNEL_CONNECTING, /* OPEN CHANNEL waits */
    CHANNEL_LISTENING,  /* in server mode, between connections */
    CHANNEL_OPEN,
    CHANNEL_SENDING, /* open, and SEND DATA waits for the peer to take more */
    CHANNEL_DROPPED, /* the link is gone; the card has yet to close it */
    CHANNEL_CLOSED,
};

struct channel {
    struct bip_modem *modem;
    uint8_t id;
    enum channel_state state;
    size_t buffer_size;
    /* At most one; none on a channel that only asked for DNS servers. */
    struct tcp_socket *tcp;
    struct udp_socket *udp;
    struct net_address dialled;
    enum party peer;
    struct timer timeout;
    uint16_t server_port;       /* 0 unless it is in server mode */
    struct tcp_socket *waiting; /* the next connection, paused */

    struct buf stored; /* the transmit buffer */
    /* Read from the socket: `taken` bytes that the card has had, `readable` ones in the receive buffer, and a
     * backlog that counts as still in the network. The socket is paused while there is a backlog. */
    struct buf inbox;
    size_t taken, readable;
};

void channel_init(struct channel *channel, struct bip_modem *modem, uint8_t id);
bool channel_is_allocated(const struct channel *channel);
struct toolkit_channel_status channel_status(const struct channel *channel);

/* Completes the reply to OPEN CHANNEL, now or later, which holds bearer and buffer size so far.
 * `route` is as the card dialled it, or NULL for a channel that goes nowhere. */
void channel_open(struct channel *channel, size_t buffer_size, struct bip_route *route);
/* The same for the UICC server mode. */
void channel_listen(struct channel *channel, size_t buffer_size, uint16_t port);
/* Connects a listening channel to whoever waits. False if there is nothing to do. */
bool channel_accept(struct channel *channel);
/* Sends what is stored, and completes the reply to SEND DATA, now or later. */
void channel_flush(struct channel *channel);
/* Lasts until the channel is next used. */
struct bytes channel_readable(const struct channel *channel);
void channel_consume(struct channel *channel, size_t len);

void channel_lose_service(struct channel *channel);
/* In good order; what is stored or unread is discarded. */
void channel_close(struct channel *channel);
/* The same for the connection alone, in server mode. */
void channel_listen_again(struct channel *channel);
/* Abruptly, and back to unused. */
void channel_reset(struct channel *channel);
