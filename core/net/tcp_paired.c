/* Both ends of a connection in virtual time. Bytes wait in the sender's queue until the receiver takes its
 * turn; they then cross the kernel within that one step. */
#include <errno.h>

#include "core/net/tcp_private.h"

static bool lost(struct tcp_socket *receiver, int code)
{
    endpoint_report_loss(&receiver->endpoint, "bytes", code);
    return false;
}

/* Writing and reading alternate, since the kernel need not have room for all of it. */
static bool carry(const struct tcp_socket *sender, struct tcp_socket *receiver, uint8_t *into, size_t len)
{
    size_t written = 0;
    size_t arrived = 0;
    for (;;) {
        if (written < len) {
            const ssize_t count =
                send(sender->endpoint.fd, sender->queue.data + written, len - written, MSG_NOSIGNAL);
            if (count < 0 && !endpoint_would_block(errno))
                return lost(receiver, errno);
            written += count > 0 ? (size_t)count : 0;
        }
        const ssize_t count = recv(receiver->endpoint.fd, into + arrived, len - arrived, 0);
        if (count == 0 || (count < 0 && !endpoint_would_block(errno)))
            return lost(receiver, count ? errno : ECONNRESET);
        arrived += count > 0 ? (size_t)count : 0;
        if (arrived == len)
            return true;
        struct pollfd both[] = {{.fd = receiver->endpoint.fd, .events = POLLIN},
                                {.fd = sender->endpoint.fd, .events = POLLOUT}};
        if (!endpoint_poll(both, written < len ? 2 : 1, receiver->endpoint.loop->patience))
            return lost(receiver, 0);
    }
}

static void receive(struct tcp_socket *tcp)
{
    struct tcp_socket *sender = tcp->twin;
    uint8_t *scratch = tcp->endpoint.loop->stream_scratch;
    const size_t len = sender->queue.len < SOCKET_RECEIVE_LIMIT ? sender->queue.len : SOCKET_RECEIVE_LIMIT;
    if (!carry(sender, tcp, scratch, len))
        return;
    tcp_sent(sender, len);
    if (sender->queue.len)
        endpoint_wake(&tcp->endpoint);
    tcp_deliver(tcp, (struct bytes){scratch, len});
}

/* The twin's descriptor is closed, so FIN or RST is on its way. */
static void receive_end(struct tcp_socket *tcp)
{
    uint8_t none = 0;
    if (endpoint_await(&tcp->endpoint, POLLIN, "the end of a connection"))
        tcp_report_end(tcp, recv(tcp->endpoint.fd, &none, 1, 0) < 0 ? errno : 0);
}

void tcp_step_paired(struct tcp_socket *tcp)
{
    struct tcp_socket *twin = tcp->twin;
    if (!twin) {
        tcp->failure = EPIPE;
        buf_clear(&tcp->queue);
    }
    if (tcp->closed) {
        if (!tcp->queue.len)
            tcp_destroy(tcp);
        else if (twin && twin->queue.len)
            tcp_sent(twin, twin->queue.len);
        return;
    }
    if (tcp->paused || tcp->ended)
        return;
    if (!twin)
        receive_end(tcp);
    else if (twin->queue.len)
        receive(tcp);
}
