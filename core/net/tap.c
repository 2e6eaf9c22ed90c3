#include <stdlib.h>
#include <string.h>

#include "core/net/loop_private.h"

/* Real milliseconds for which what a closed socket had sent may still reach one of the loop's servers. */
#define CALLER_LINGER SECONDS(2)

struct address_key {
    uint8_t bytes[20];
};

struct route {
    struct net_address dialled;
    enum tap_caller caller;
};

/* One direction of a flow. */
struct half {
    struct net_address sender;
    uint32_t next;
    bool finished;
};

struct tap_flow {
    struct tap *tap;
    uint32_t number;
    bool stream;
    struct half halves[2]; /* by `inward` */
    millis *counts_until;  /* in the tap's `callers` */
    bool connecting;
    bool reset;
    struct buf early; /* written while connecting */
    bool closed_early;
};

static struct address_key key_of(bool stream, const struct net_address *address)
{
    struct address_key key = {
        {stream, address->ip_len, (uint8_t)(address->port >> 8), (uint8_t)address->port}};
    const struct bytes ip = net_address_ip(address);
    memcpy(key.bytes + 4, ip.data, ip.len);
    return key;
}

/* Events */

static void emit(const struct trace *trace, const struct tap_record *record, struct bytes payload)
{
    if (!trace_wants(trace, TRACE_WIRE))
        return;
    struct buf bytes = {0};
    buf_add(&bytes, (struct bytes){(const uint8_t *)record, sizeof(*record)});
    buf_add(&bytes, payload);
    trace_emit(trace, (struct trace_event){.from = PARTY_LAB,
                                           .to = PARTY_LAB,
                                           .layer = TRACE_WIRE,
                                           .name = "wire",
                                           .bytes = buf_bytes(&bytes)});
    buf_free(&bytes);
}

bool tap_read(const struct trace_event *event, struct tap_record *record, struct bytes *payload)
{
    if (event->layer != TRACE_WIRE || event->bytes.len < sizeof(*record))
        return false;
    memcpy(record, event->bytes.data, sizeof(*record));
    *payload = bytes_from(event->bytes, sizeof(*record));
    return true;
}

void tap_idle(const struct tap *tap)
{
    emit(tap->trace, &(struct tap_record){.kind = TAP_IDLE}, BYTES_NONE);
}

static void log_secret(void *context, const char *line)
{
    emit(context, &(struct tap_record){.kind = TAP_SECRET}, bytes_of_text(line));
}

struct tls_key_log tap_key_log(const struct loop *loop)
{
    return (struct tls_key_log){loop->tap.trace ? log_secret : NULL, (void *)loop->tap.trace};
}

/* The loop's part */

void tap_attach(struct loop *loop, const struct trace *trace)
{
    loop->tap.trace = trace;
}

void tap_exclude(struct loop *loop, const struct net_address *listener)
{
    loop->tap.excluded = *listener;
}

static void *entry_for(struct map *map, struct address_key key, size_t size)
{
    void *entry = map_get(map, BYTES_OF(key.bytes));
    if (!entry) {
        entry = mem_alloc(1, size);
        map_put(map, BYTES_OF(key.bytes), entry);
    }
    return entry;
}

void tap_note_route(struct loop *loop, const struct net_address *real, const struct net_address *dialled,
                    enum tap_caller caller)
{
    if (!trace_wants(loop->tap.trace, TRACE_WIRE))
        return;
    struct route *route = entry_for(&loop->tap.routes, key_of(false, real), sizeof(*route));
    *route = (struct route){*dialled, caller};
    if (!dialled->port)
        route->dialled.port = real->port;
}

void tap_free(struct tap *tap)
{
    map_free(&tap->routes, free);
    map_free(&tap->callers, free);
}

/* Flows */

static void tell(struct tap_flow *flow, bool inward, uint8_t flags, struct bytes payload)
{
    struct half *half = &flow->halves[inward];
    const struct half *other = &flow->halves[!inward];
    const struct tap_record record = {flow->stream ? TAP_SEGMENT : TAP_DATAGRAM,
                                      half->sender,
                                      other->sender,
                                      flow->number,
                                      half->next,
                                      other->next,
                                      flags};
    half->next += (uint32_t)payload.len + (flags & (TAP_SYN | TAP_FIN) ? 1 : 0);
    emit(flow->tap->trace, &record, payload);
}

static struct tap_flow *flow_new(struct tap *tap, bool stream, const struct net_address *local,
                                 const struct net_address *peer)
{
    struct tap_flow *flow = mem_alloc(1, sizeof(*flow));
    *flow = (struct tap_flow){
        .tap = tap, .number = tap->flows++, .stream = stream, .halves = {{*local}, {*peer}}};
    return flow;
}

/* RFC 5737 and RFC 3849. */
static struct net_address stand_in(const struct route *route)
{
    if (route->dialled.ip_len == 16)
        return (struct net_address){{0x20, 0x01, 0x0D, 0xB8, 0, 1, [15] = (uint8_t)route->caller}, 16, 0};
    return (struct net_address){{198, 51, 100, (uint8_t)route->caller}, 4, 0};
}

struct tap_flow *tap_call(struct tap *tap, bool stream, const struct net_address *to)
{
    if (!trace_wants(tap->trace, TRACE_WIRE))
        return NULL;
    const struct address_key key = key_of(false, to);
    const struct route *noted = map_get(&tap->routes, BYTES_OF(key.bytes));
    const struct route route = noted ? *noted : (struct route){*to, TAP_SERVER};
    const struct net_address local = stand_in(&route);
    struct tap_flow *flow = flow_new(tap, stream, &local, &route.dialled);
    flow->connecting = stream;
    if (stream)
        tell(flow, false, TAP_SYN, BYTES_NONE);
    return flow;
}

void tap_bound(struct tap_flow *flow, const struct net_address *local)
{
    if (!flow)
        return;
    flow->counts_until = entry_for(&flow->tap->callers, key_of(flow->stream, local), sizeof(millis));
    *flow->counts_until = CLOCK_NEVER;
}

static bool is_own_caller(const struct tap *tap, bool stream, const struct net_address *peer)
{
    const struct address_key key = key_of(stream, peer);
    millis *until = map_get(&tap->callers, BYTES_OF(key.bytes));
    const bool own = until && *until > loop_real_time();
    /* A connection is accepted once; the next from that port is somebody else's. */
    if (own && stream)
        *until = 0;
    return own;
}

void tap_connected(struct tap_flow *flow)
{
    if (!flow || flow->reset)
        return;
    flow->connecting = false;
    tell(flow, true, TAP_SYN | TAP_ACK, BYTES_NONE);
    tell(flow, false, TAP_ACK, BYTES_NONE);
    tap_pass(flow, false, buf_bytes(&flow->early));
    buf_free(&flow->early);
    if (flow->closed_early)
        tap_end(flow, false, TAP_FIN);
}

static bool is_excluded(const struct tap *tap, const struct net_address *local)
{
    const struct net_address everywhere = {.ip_len = local->ip_len, .port = local->port};
    return net_address_equal(&tap->excluded, local) || net_address_equal(&tap->excluded, &everywhere);
}

struct tap_flow *tap_accept(struct tap *tap, const struct net_address *local, const struct net_address *peer)
{
    if (!trace_wants(tap->trace, TRACE_WIRE) || is_excluded(tap, local) || is_own_caller(tap, true, peer))
        return NULL;
    struct tap_flow *flow = flow_new(tap, true, local, peer);
    tell(flow, true, TAP_SYN, BYTES_NONE);
    tell(flow, false, TAP_SYN | TAP_ACK, BYTES_NONE);
    tell(flow, true, TAP_ACK, BYTES_NONE);
    return flow;
}

void tap_pass(struct tap_flow *flow, bool inward, struct bytes bytes)
{
    if (!flow || flow->reset || (flow->stream && !bytes.len))
        return;
    if (flow->connecting)
        buf_add(&flow->early, bytes);
    else
        tell(flow, inward, TAP_PSH | TAP_ACK, bytes);
}

void tap_pass_served(struct tap *tap, bool inward, struct bytes datagram, const struct net_address *local,
                     const struct net_address *peer)
{
    if (!trace_wants(tap->trace, TRACE_WIRE) || is_own_caller(tap, false, peer))
        return;
    const struct tap_record record = {
        .kind = TAP_DATAGRAM, .from = inward ? *peer : *local, .to = inward ? *local : *peer};
    emit(tap->trace, &record, datagram);
}

void tap_end(struct tap_flow *flow, bool inward, uint8_t flag)
{
    if (!flow || flow->reset || (flag == TAP_FIN && flow->halves[inward].finished))
        return;
    if (flow->connecting && !inward && flag == TAP_FIN) {
        flow->closed_early = true;
        return;
    }
    flow->reset = flag == TAP_RST;
    flow->halves[inward].finished = true;
    tell(flow, inward, flow->connecting && !inward ? flag : flag | TAP_ACK, BYTES_NONE);
    if (!flow->reset && flow->halves[!inward].finished)
        tell(flow, !inward, TAP_ACK, BYTES_NONE);
}

void tap_flow_free(struct tap_flow *flow, bool peer_finished)
{
    if (!flow)
        return;
    if (peer_finished && flow->halves[false].finished)
        tap_end(flow, true, TAP_FIN);
    if (flow->counts_until && *flow->counts_until)
        *flow->counts_until = loop_real_time() + CALLER_LINGER;
    buf_free(&flow->early);
    free(flow);
}
