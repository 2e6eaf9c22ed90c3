#include "bip/modem.h"

static void trace_traffic(const struct channel *channel, bool outward, struct bytes bytes)
{
    const struct trace *trace = channel->modem->config.trace;
    if (!trace_wants(trace, TRACE_NETWORK))
        return;
    struct buf text = {0};
    buf_printf(&text, "%zu byte%s %s %s", bytes.len, bytes.len == 1 ? "" : "s", outward ? "to" : "from",
               channel->server_port ? "the caller" : net_address_format(&channel->dialled).text);
    trace_emit(trace, (struct trace_event){.from = outward ? PARTY_MODEM : channel->peer,
                                           .to = outward ? channel->peer : PARTY_MODEM,
                                           .layer = TRACE_NETWORK,
                                           .name = channel->tcp ? "TCP" : "UDP",
                                           .text = buf_text(&text),
                                           .bytes = bytes});
    buf_free(&text);
}

static void report(const struct channel *channel, const char *name, const char *why)
{
    const bool dialled = channel->dialled.ip_len;
    trace_state(channel->modem->config.trace, PARTY_MODEM, name, "channel %u%s%s: %s", channel->id,
                dialled ? " to " : "", dialled ? net_address_format(&channel->dialled).text : "", why);
}

static void release_socket(struct channel *channel, bool orderly)
{
    timer_stop(&channel->timeout);
    if (orderly)
        tcp_close(channel->tcp);
    else
        tcp_abort(channel->tcp);
    udp_close(channel->udp);
    channel->tcp = NULL;
    channel->udp = NULL;
    buf_free(&channel->stored);
}

static void release(struct channel *channel, bool orderly, enum channel_state state)
{
    release_socket(channel, orderly);
    buf_free(&channel->inbox);
    channel->taken = channel->readable = 0;
    channel->state = state;
    envelopes_cancel(channel->modem, ENVELOPE_DATA, channel->id);
    envelopes_cancel(channel->modem, ENVELOPE_CHANNEL, channel->id);
}

static void turn_away_waiting(struct channel *channel)
{
    tcp_abort(channel->waiting);
    channel->waiting = NULL;
}

void channel_listen_again(struct channel *channel)
{
    release(channel, true, CHANNEL_LISTENING);
}

void channel_close(struct channel *channel)
{
    turn_away_waiting(channel);
    channel->server_port = 0;
    release(channel, true, CHANNEL_CLOSED);
}

void channel_reset(struct channel *channel)
{
    turn_away_waiting(channel);
    channel->server_port = 0;
    release(channel, false, CHANNEL_UNUSED);
}

static void wait_for_network(struct channel *channel, enum channel_state state)
{
    channel->state = state;
    channel->modem->reply.state = REPLY_WAITING;
    timer_start(&channel->timeout, channel->modem->config.network_timeout);
}

static void complete_reply(struct channel *channel)
{
    timer_stop(&channel->timeout);
    channel->modem->reply.state = REPLY_READY;
    modem_wake(channel->modem);
}

static void opened(void *context)
{
    struct channel *channel = context;
    struct bip_modem *modem = channel->modem;
    channel->state = channel->server_port ? CHANNEL_LISTENING : CHANNEL_OPEN;
    struct buf objects = {0};
    toolkit_put_channel_status(&objects, channel_status(channel), false);
    buf_add(&objects, buf_bytes(&modem->reply.objects));
    buf_free(&modem->reply.objects);
    modem->reply.objects = objects;
    const struct net_address *servers = modem->config.dns_servers;
    if (modem->reply.details.qualifier & TOOLKIT_OPEN_DNS_REQUEST)
        for (size_t i = 0; i < BIP_DNS_SERVERS && servers[i].ip_len; i++)
            toolkit_put_address(&modem->reply.objects, TOOLKIT_TAG_DNS_SERVER, net_address_ip(&servers[i]));
    complete_reply(channel);
}

static void fail_to_open(struct channel *channel, enum toolkit_result result, uint8_t cause, const char *why)
{
    report(channel, "channel-failed", why);
    channel_reset(channel);
    reply_set(channel->modem, result, cause);
    complete_reply(channel);
}

/* The receive buffer stays readable. */
static void drop(struct channel *channel, bool orderly, const char *why)
{
    if (channel->state == CHANNEL_CONNECTING) {
        fail_to_open(channel, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_UNREACHABLE, why);
        return;
    }
    /* It is a caller's part to hang up. */
    if (!channel->server_port || !orderly)
        report(channel, "channel-dropped", why);
    if (channel->state == CHANNEL_SENDING) {
        reply_set(channel->modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_CHANNEL_CLOSED);
        complete_reply(channel);
    }
    release_socket(channel, orderly);
    channel->inbox.len = channel->taken + channel->readable;
    channel->state = channel->server_port ? CHANNEL_LISTENING : CHANNEL_DROPPED;
    envelopes_add(channel->modem, ENVELOPE_CHANNEL, channel->id);
}

void channel_lose_service(struct channel *channel)
{
    static const char why[] = "there is no service";
    turn_away_waiting(channel);
    if (channel->state == CHANNEL_CONNECTING)
        fail_to_open(channel, TOOLKIT_RESULT_TERMINAL_UNABLE, TOOLKIT_UNABLE_NO_SERVICE, why);
    else if (channel_status(channel).link_up)
        drop(channel, false, why);
}

static void timed_out(void *context)
{
    struct channel *channel = context;
    drop(channel, false,
         channel->state == CHANNEL_CONNECTING ? "no connection was made in time"
                                              : "the peer takes no more data");
}

/* Moves backlog into the receive buffer. 7.5.10.1: only data that finds the buffer empty raises the event. */
static void fill(struct channel *channel)
{
    const size_t unread = channel->inbox.len - channel->taken;
    if (unread && !channel->readable)
        envelopes_add(channel->modem, ENVELOPE_DATA, channel->id);
    channel->readable = unread < channel->buffer_size ? unread : channel->buffer_size;
    if (channel->tcp)
        (unread > channel->readable ? tcp_pause : tcp_resume)(channel->tcp);
    else if (channel->udp) /* the card is offered one datagram at a time */
        (unread ? udp_pause : udp_resume)(channel->udp);
}

struct bytes channel_readable(const struct channel *channel)
{
    return bytes_slice(buf_bytes(&channel->inbox), channel->taken, channel->readable);
}

void channel_consume(struct channel *channel, size_t len)
{
    if (len)
        channel->modem->burst.count = 0;
    channel->taken += len;
    channel->readable -= len;
    if (channel->readable)
        return;
    envelopes_cancel(channel->modem, ENVELOPE_DATA, channel->id);
    fill(channel);
}

static void keep(struct channel *channel, struct bytes bytes)
{
    buf_consume(&channel->inbox, channel->taken);
    channel->taken = 0;
    buf_add(&channel->inbox, bytes);
    fill(channel);
}

static void stream_received(void *context, struct bytes bytes)
{
    trace_traffic(context, false, bytes);
    keep(context, bytes);
}

static void datagram_received(void *context, struct bytes datagram, const struct net_address *from)
{
    struct channel *channel = context;
    (void)from;
    trace_traffic(channel, false, datagram);
    if (datagram.len > channel->buffer_size)
        report(channel, "datagram-truncated", "a datagram is larger than the receive buffer");
    keep(channel, bytes_slice(datagram, 0, channel->buffer_size));
}

/* A card hears nothing of ICMP: to it the datagram is just lost. */
static void datagram_failed(void *context, const struct error *error)
{
    report(context, "datagram-lost", error->text);
}

static void sent(struct channel *channel)
{
    channel->state = CHANNEL_OPEN;
    toolkit_put_data_length(&channel->modem->reply.objects, channel->buffer_size);
    complete_reply(channel);
}

static void drained(void *context)
{
    struct channel *channel = context;
    if (channel->state == CHANNEL_SENDING)
        sent(channel);
}

static void ended(void *context, const struct error *error)
{
    const struct channel *channel = context;
    const char *why = "the peer has closed the connection";
    if (error)
        why = channel->server_port ? "the caller's connection broke" : error->text;
    drop(context, !error, why);
}

static const struct tcp_events tcp_events = {opened, stream_received, drained, ended};
static const struct udp_events udp_events = {datagram_received, datagram_failed};

static bool connect_socket(struct channel *channel, struct bip_route *route, struct error *error)
{
    const struct bip_config *config = &channel->modem->config;
    route->to = channel->dialled = route->dialled;
    route->peer = route->dialled.port == DNS_PORT ? PARTY_DNS : PARTY_EIM;
    error_format(error, "there is no route to it");
    if (!config->route || !config->route(config->context, route, error))
        return false;
    channel->peer = route->peer;
    if (route->protocol == TOOLKIT_TCP_CLIENT)
        channel->tcp = tcp_connect(config->loop, &route->to, &tcp_events, channel, error);
    else
        channel->udp = udp_connect(config->loop, &route->to, &udp_events, channel, error);
    return channel->tcp || channel->udp;
}

void channel_open(struct channel *channel, size_t buffer_size, struct bip_route *route)
{
    struct error error;
    channel->buffer_size = buffer_size;
    channel->dialled = (struct net_address){0};
    if (route && !connect_socket(channel, route, &error))
        fail_to_open(channel, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_UNREACHABLE, error.text);
    else if (channel->tcp)
        wait_for_network(channel, CHANNEL_CONNECTING);
    else
        opened(channel);
}

void channel_listen(struct channel *channel, size_t buffer_size, uint16_t port)
{
    channel->server_port = port;
    channel->peer = PARTY_EIM;
    channel_open(channel, buffer_size, NULL);
}

bool bip_offer_connection(struct bip_modem *modem, uint16_t port, struct tcp_socket *tcp)
{
    for (size_t i = 0; port && modem->radio.service == TOOLKIT_SERVICE_NORMAL && i < TOOLKIT_CHANNELS; i++) {
        struct channel *channel = &modem->channels[i];
        if (channel->server_port != port || channel->waiting)
            continue;
        channel->waiting = tcp;
        tcp_adopt(tcp, &tcp_events, channel);
        tcp_pause(tcp);
        modem_wake(modem);
        return true;
    }
    return false;
}

bool channel_accept(struct channel *channel)
{
    if (channel->state != CHANNEL_LISTENING || !channel->waiting)
        return false;
    release(channel, true, CHANNEL_OPEN);
    channel->tcp = channel->waiting;
    channel->waiting = NULL;
    tcp_resume(channel->tcp);
    envelopes_add(channel->modem, ENVELOPE_CHANNEL, channel->id);
    return true;
}

void channel_flush(struct channel *channel)
{
    const struct bytes bytes = buf_bytes(&channel->stored);
    struct error error;
    channel->state = CHANNEL_SENDING;
    if (bytes.len)
        trace_traffic(channel, true, bytes);
    if (channel->tcp && !tcp_send(channel->tcp, bytes, &error)) {
        drop(channel, false, error.text);
        return;
    }
    if (channel->udp && bytes.len && !udp_send(channel->udp, bytes, NULL, &error))
        datagram_failed(channel, &error);
    buf_clear(&channel->stored);
    if (channel->tcp && tcp_queued(channel->tcp) > channel->buffer_size)
        wait_for_network(channel, CHANNEL_SENDING);
    else
        sent(channel);
}

void channel_init(struct channel *channel, struct bip_modem *modem, uint8_t id)
{
    *channel = (struct channel){.modem = modem, .id = id};
    timer_init(&channel->timeout, modem->clock, timed_out, channel);
}

bool channel_is_allocated(const struct channel *channel)
{
    return channel->state != CHANNEL_UNUSED && channel->state != CHANNEL_CLOSED;
}

struct toolkit_channel_status channel_status(const struct channel *channel)
{
    return (struct toolkit_channel_status){
        .channel = channel->id,
        .link_up = channel->state == CHANNEL_OPEN || channel->state == CHANNEL_SENDING,
        .dropped = channel->state == CHANNEL_DROPPED,
        .listening = channel->state == CHANNEL_LISTENING,
    };
}
