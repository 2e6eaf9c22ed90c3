#include "core/net/endpoint.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/net/gate.h"

socklen_t socket_name_of(const struct net_address *address, union socket_name *name)
{
    memset(name, 0, sizeof(*name));
    if (address->ip_len == 16) {
        name->v6.sin6_family = AF_INET6;
        name->v6.sin6_port = htons(address->port);
        memcpy(&name->v6.sin6_addr, address->ip, 16);
        return sizeof(name->v6);
    }
    name->v4.sin_family = AF_INET;
    name->v4.sin_port = htons(address->port);
    memcpy(&name->v4.sin_addr, address->ip, 4);
    return sizeof(name->v4);
}

struct net_address socket_name_address(const union socket_name *name)
{
    const bool v6 = name->any.sa_family == AF_INET6;
    struct net_address address = {.ip_len = v6 ? 16 : 4,
                                  .port = ntohs(v6 ? name->v6.sin6_port : name->v4.sin_port)};
    memcpy(address.ip, v6 ? (const void *)&name->v6.sin6_addr : &name->v4.sin_addr, address.ip_len);
    return address;
}

int endpoint_socket(int type, const struct net_address *address)
{
    if (address->ip_len != 4 && address->ip_len != 16) {
        errno = EDESTADDRREQ;
        return -1;
    }
    return socket(address->ip_len == 16 ? AF_INET6 : AF_INET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

void endpoint_open(struct endpoint *endpoint, const struct endpoint_kind *kind, struct loop *loop, int fd)
{
    *endpoint = (struct endpoint){.kind = kind, .loop = loop, .fd = fd};
    timer_init(&endpoint->turn, loop->clock, kind->step, endpoint);
    LIST_INSERT_HEAD(&loop->endpoints, endpoint, link);
}

int endpoint_learn_local(struct endpoint *endpoint)
{
    union socket_name name = {0};
    socklen_t len = sizeof(name);
    if (getsockname(endpoint->fd, &name.any, &len) != 0)
        return errno;
    endpoint->local = socket_name_address(&name);
    return 0;
}

int endpoint_bind(struct endpoint *endpoint, const struct net_address *at)
{
    const int on = 1;
    union socket_name name;
    if (at->ip_len == 16 && setsockopt(endpoint->fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on)) != 0)
        return errno;
    if (bind(endpoint->fd, &name.any, socket_name_of(at, &name)) != 0)
        return errno == EADDRINUSE && at->port == 0 ? EAGAIN : errno;
    return endpoint_learn_local(endpoint);
}

int endpoint_connect(struct endpoint *endpoint, const struct net_address *to)
{
    union socket_name name;
    if (connect(endpoint->fd, &name.any, socket_name_of(to, &name)) != 0 && errno != EINPROGRESS)
        return errno == EADDRNOTAVAIL && to->ip_len == 4 ? EAGAIN : errno;
    const int code = endpoint_learn_local(endpoint);
    /* A free local port may be the very one asked for, and the socket then talks to itself. */
    return code == 0 && net_address_equal(&endpoint->local, to) ? ECONNREFUSED : code;
}

struct published_key {
    uint8_t bytes[20];
};

static struct published_key key_of(const struct endpoint_kind *kind, const struct net_address *address)
{
    struct published_key key = {
        {(uint8_t)kind->type, address->ip_len, (uint8_t)(address->port >> 8), (uint8_t)address->port}};
    const struct bytes ip = net_address_ip(address);
    memcpy(key.bytes + 4, ip.data, ip.len);
    return key;
}

void endpoint_publish(struct endpoint *endpoint)
{
    if (endpoint->loop->mode != LOOP_VIRTUAL_TIME)
        return;
    const struct published_key key = key_of(endpoint->kind, &endpoint->local);
    map_put(&endpoint->loop->published, BYTES_OF(key.bytes), endpoint);
    endpoint->published = true;
}

void *endpoint_find(const struct endpoint *sender, const struct net_address *to)
{
    struct published_key key = key_of(sender->kind, to);
    void *found = map_get(&sender->loop->published, BYTES_OF(key.bytes));
    if (found || !net_address_is_loopback(to))
        return found;
    key = key_of(sender->kind, &(struct net_address){.ip_len = to->ip_len, .port = to->port});
    return map_get(&sender->loop->published, BYTES_OF(key.bytes));
}

static void free_watch(uv_handle_t *watch)
{
    free(watch);
}

void endpoint_close(struct endpoint *endpoint)
{
    if (endpoint->published) {
        const struct published_key key = key_of(endpoint->kind, &endpoint->local);
        (void)map_remove(&endpoint->loop->published, BYTES_OF(key.bytes));
    }
    if (endpoint->watch)
        uv_close((uv_handle_t *)endpoint->watch, free_watch);
    endpoint_set_outsider(endpoint, false);
    timer_stop(&endpoint->turn);
    gate_free(endpoint->gate);
    LIST_REMOVE(endpoint, link);
    (void)close(endpoint->fd);
}

void endpoint_wake(struct endpoint *endpoint)
{
    if (!timer_running(&endpoint->turn) || endpoint->turn.due > endpoint->loop->clock->now)
        timer_start(&endpoint->turn, 0);
}

static void on_ready(uv_poll_t *watch, int status, int events)
{
    struct endpoint *endpoint = watch->data;
    if (status < 0) {
        /* libuv has stopped watching. The next call on the socket tells what went wrong. */
        endpoint->watched = 0;
        events = UV_READABLE | UV_WRITABLE;
    }
    endpoint->ready |= events;
    endpoint_wake(endpoint);
}

void endpoint_watch(struct endpoint *endpoint, int events)
{
    if (events == endpoint->watched)
        return;
    if (!endpoint->watch) {
        uv_poll_t *watch = mem_alloc(1, sizeof(*watch));
        const int status = uv_poll_init(&endpoint->loop->uv, watch, endpoint->fd);
        if (status != 0) {
            struct error why;
            error_format(&why, "cannot watch a socket: %s", endpoint_explain(-status));
            loop_fail(endpoint->loop, &why);
            free(watch);
            return;
        }
        watch->data = endpoint;
        endpoint->watch = watch;
    }
    endpoint->watched = events;
    (void)uv_poll_start(endpoint->watch, events, on_ready);
}

void endpoint_set_outsider(struct endpoint *endpoint, bool outsider)
{
    if (outsider && !endpoint->outsider)
        endpoint->loop->outsiders++;
    if (!outsider && endpoint->outsider)
        endpoint->loop->outsiders--;
    endpoint->outsider = outsider;
}

bool endpoint_poll(struct pollfd *descriptors, nfds_t count, int timeout)
{
    const millis deadline = loop_real_time() + timeout;
    for (;;) {
        const millis left = deadline - loop_real_time();
        const int ready = poll(descriptors, count, left > 0 ? (int)left : 0);
        if (ready >= 0 || errno != EINTR)
            return ready > 0;
    }
}

void endpoint_report_loss(struct endpoint *endpoint, const char *what, int code)
{
    struct error why;
    if (code)
        error_format(&why, "%s", endpoint_explain(code));
    else
        error_format(&why, "nothing came in %d ms of real time; is a firewall dropping loopback traffic?",
                     endpoint->loop->patience);
    error_prefix(&why, "virtual time cannot go on, as %s in flight to %s went missing", what,
                 net_address_format(&endpoint->local).text);
    loop_fail(endpoint->loop, &why);
}

bool endpoint_await(struct endpoint *endpoint, short events, const char *what)
{
    if (endpoint->loop->failed)
        return false;
    if (endpoint_poll(&(struct pollfd){.fd = endpoint->fd, .events = events}, 1, endpoint->loop->patience))
        return true;
    endpoint_report_loss(endpoint, what, 0);
    return false;
}

const char *endpoint_explain(int code)
{
    static const struct text_name reasons[] = {
        {EMFILE, "the process has run out of file descriptors; raise the limit with ulimit -n"},
        {ENFILE, "the system has run out of file descriptors"},
        {EAGAIN, "the system has run out of local ports"}, /* from endpoint_bind and endpoint_connect */
        {EADDRNOTAVAIL, "this machine has no such address, or has run out of local ports on it"},
        {EADDRINUSE, "the port is in use"},
        {EDESTADDRREQ, "no address was given"},
        {ECONNREFUSED, "refused, as nothing listens on that port"},
        {ECONNRESET, "reset by the peer"},
        {EPIPE, "reset by the peer"},
        {0, NULL},
    };
    const char *reason = text_name_of(reasons, code);
    return reason ? reason : uv_strerror(-code);
}

bool endpoint_would_block(int code)
{
    return code == EAGAIN || code == EINTR;
}
