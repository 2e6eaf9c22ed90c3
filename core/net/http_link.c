/* A client's connection: its bytes between TCP and TLS. */
#include "core/net/http_client_private.h"

static void wake(const struct http_link *link)
{
    if (!timer_running(link->wake))
        timer_start(link->wake, 0);
}

/* Only the first cause counts. NULL is for an orderly end. */
static void end(void *context, const struct error *error)
{
    struct http_link *link = context;
    if (link->state >= HTTP_LINK_FINISHED)
        return;
    link->state = error ? HTTP_LINK_BROKEN : HTTP_LINK_FINISHED;
    error_format(&link->why, "%s", error ? error->text : "the server closed the connection");
    wake(link);
}

static void flush(void *context)
{
    struct http_link *link = context;
    if (link->tls)
        tls_take(link->tls, &link->outbox);
    const struct bytes piece =
        bytes_slice(buf_bytes(&link->outbox), 0, SOCKET_QUEUE_LIMIT - tcp_queued(link->tcp));
    if (!piece.len || !tcp_send(link->tcp, piece, NULL))
        return;
    if (link->traffic)
        link->traffic(link->context, true, piece);
    buf_consume(&link->outbox, piece.len);
}

static void on_connected(void *context)
{
    struct http_link *link = context;
    link->state = HTTP_LINK_OPEN;
    wake(link);
}

static void on_received(void *context, struct bytes bytes)
{
    struct http_link *link = context;
    struct error error;
    if (link->traffic)
        link->traffic(link->context, false, bytes);
    if (!link->tls)
        buf_add(&link->inbox, bytes);
    else if (!tls_feed(link->tls, bytes, &link->inbox, &error))
        end(link, &error);
    else if (tls_state(link->tls) == TLS_CLOSED)
        end(link, NULL);
    flush(link);
    wake(link);
}

bool http_link_open(struct http_link *link, struct loop *loop, const struct net_address *to,
                    struct error *error)
{
    static const struct tcp_events events = {on_connected, on_received, flush, end};
    link->tcp = tcp_connect(loop, to, &events, link, error);
    link->state = link->tcp ? HTTP_LINK_CONNECTING : HTTP_LINK_CLOSED;
    return link->tcp != NULL;
}

bool http_link_start_tls(struct http_link *link, struct tls_client *client, const struct tls_options *options,
                         struct buf *hello, struct error *error)
{
    /* What came before the handshake is not the verified server's word. */
    if (link->inbox.len)
        return error_set(error, "TLS handshake failed: the server spoke before the ClientHello");
    link->tls = tls_connect(client, options, error);
    if (!link->tls)
        return error_wrap(error, "TLS cannot start");
    tls_take(link->tls, &link->outbox);
    buf_add(hello, buf_bytes(&link->outbox));
    flush(link);
    return true;
}

bool http_link_write(struct http_link *link, struct bytes plaintext, struct error *error)
{
    if (!link->tls)
        buf_add(&link->outbox, plaintext);
    else if (!tls_write(link->tls, plaintext, error))
        return false;
    flush(link);
    return true;
}

bool http_link_is_quiet(const struct http_link *link)
{
    return link->state == HTTP_LINK_OPEN && !link->inbox.len && !link->outbox.len && !tcp_queued(link->tcp);
}

void http_link_close(struct http_link *link, bool orderly)
{
    /* FIN after part of a request would pass for its end. */
    orderly = orderly && !link->outbox.len;
    if (orderly && link->tls) {
        tls_shutdown(link->tls);
        flush(link);
    }
    (orderly ? tcp_close : tcp_abort)(link->tcp);
    tls_free(link->tls);
    buf_free(&link->outbox);
    buf_free(&link->inbox);
    *link = (struct http_link){.wake = link->wake, .traffic = link->traffic, .context = link->context};
}
