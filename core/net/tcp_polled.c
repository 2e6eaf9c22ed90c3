/* A connection served by the readiness of its descriptor: any in wall time, and one with an outside peer. */
#include <errno.h>

#include "core/net/tcp_private.h"

/* Closing with unread bytes sends RST, which can destroy an answer that the peer has yet to read (RFC 9112
 * 9.6). So a closed socket reads on until the peer's FIN, for this long at most. */
#define FIN_LINGER SECONDS(2)

static void flush(struct tcp_socket *tcp)
{
    if (!tcp->queue.len)
        return;
    const ssize_t count = send(tcp->endpoint.fd, tcp->queue.data, tcp->queue.len, MSG_NOSIGNAL);
    if (count >= 0) {
        tcp_sent(tcp, (size_t)count);
    } else if (!endpoint_would_block(errno)) {
        /* Reading tells of it, after whatever had already arrived. */
        tcp->failure = errno;
        buf_clear(&tcp->queue);
    }
}

static void watch(struct tcp_socket *tcp)
{
    const bool reading = !tcp->ended && (tcp->closed || !tcp->paused);
    endpoint_watch(&tcp->endpoint, (reading ? UV_READABLE : 0) | (tcp->queue.len ? UV_WRITABLE : 0));
    endpoint_set_outsider(&tcp->endpoint, !tcp->ended || tcp->queue.len);
}

/* What was read, if anything. If that was the end, `*code` is its errno or 0. */
static struct bytes read_once(struct tcp_socket *tcp, int *code)
{
    if (tcp->ended || !(tcp->endpoint.ready & UV_READABLE))
        return BYTES_NONE;
    tcp->endpoint.ready = 0;
    uint8_t *scratch = tcp->endpoint.loop->stream_scratch;
    const ssize_t count = recv(tcp->endpoint.fd, scratch, SOCKET_RECEIVE_LIMIT, 0);
    if (count > 0)
        return (struct bytes){scratch, (size_t)count};
    if (count == 0 || !endpoint_would_block(errno)) {
        /* EPIPE: the peer had finished in good order, and only our later bytes were unwelcome. */
        *code = count < 0 ? errno : tcp->failure == EPIPE ? 0 : tcp->failure;
        tcp->ended = true;
    }
    return BYTES_NONE;
}

static void step_closed(struct tcp_socket *tcp)
{
    int code = 0;
    (void)read_once(tcp, &code);
    if (!tcp->queue.len && (tcp->ended || tcp->failure)) {
        tcp_destroy(tcp);
        return;
    }
    if (!tcp->queue.len && !tcp->shut_down) {
        tcp->shut_down = true;
        (void)shutdown(tcp->endpoint.fd, SHUT_WR);
        timer_start(&tcp->linger, FIN_LINGER);
    }
    watch(tcp);
}

void tcp_step_polled(struct tcp_socket *tcp)
{
    flush(tcp);
    if (tcp->closed) {
        step_closed(tcp);
        return;
    }
    int code = -1;
    const struct bytes bytes = tcp->paused ? BYTES_NONE : read_once(tcp, &code);
    watch(tcp);
    if (bytes.len)
        tcp_deliver(tcp, bytes);
    else if (code >= 0)
        tcp_report_end(tcp, code);
}
