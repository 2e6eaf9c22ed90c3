#include <string.h>

#include "lab/check/eim/bench.h"

enum {
    BODY_LIMIT = 4 << 20,
    SHOWN_START_LINE = 200,
};

static struct tls_options trust_in_eim(struct check *check)
{
    const struct eim_bench *bench = eim_bench_of(check);
    const struct sgp32_eim_configuration_data *data =
        DER_DECODE(sgp32_eim_configuration_data, check_arena(check),
                   eim_bench_encode(check, &sgp32_eim_configuration_data_type, bench->configuration), NULL);
    if (!data || !data->trusted_public_key_data_tls)
        check_abort(check, "the eIM's configuration has no TLS anchor");
    return (struct tls_options){
        .host = bench->host,
        .anchor_key = data->trusted_public_key_data_tls->trusted_eim_pk_tls,
        .anchor_certificate = data->trusted_public_key_data_tls->trusted_certificate_tls,
        .now = bench->world.clock.now,
    };
}

/* TCP */

static void on_bytes(void *context, struct bytes bytes)
{
    struct line *line = context;
    buf_add(&line->received, bytes);
    loop_stop(line->loop);
}

static void on_end(void *context, const struct error *error)
{
    struct line *line = context;
    line->ended = true;
    error_format(&line->why, "%s", error ? error->text : "the eIM closed the connection");
    loop_stop(line->loop);
}

static const struct tcp_events events = {.received = on_bytes, .ended = on_end};

void line_close(struct line *line)
{
    if (line->tls) {
        tls_shutdown(line->tls);
        line_send(line, BYTES_NONE);
    }
    tls_free(line->tls);
    tcp_close(line->tcp);
    http_reader_free(line->reader);
    buf_free(&line->received);
    buf_free(&line->fed);
    *line = (struct line){.why = line->why};
}

void line_dial(struct check *check, struct line *line)
{
    const struct eim_bench *bench = eim_bench_of(check);
    line_close(line);
    line->loop = bench->world.loop;
    line->tcp = tcp_connect(line->loop, &bench->address, &events, line, &line->why);
    if (!line->tcp)
        check_abort(check, "%s", line->why.text);
}

void line_adopt(struct line *line, struct loop *loop, struct tcp_socket *tcp)
{
    line_close(line);
    line->loop = loop;
    line->tcp = tcp;
    tcp_adopt(tcp, &events, line);
}

void line_send(struct line *line, struct bytes bytes)
{
    struct buf records = {0};
    if (line->tls) {
        line->ended = (bytes.len && !tls_write(line->tls, bytes, &line->why)) || line->ended;
        tls_take(line->tls, &records);
        bytes = buf_bytes(&records);
    }
    if (bytes.len && !line->ended && !tcp_send(line->tcp, bytes, &line->why))
        line->ended = true;
    buf_free(&records);
}

static bool await_news(struct check *check, struct line *line, millis deadline)
{
    return !line->ended && (eim_bench_wait(check, deadline) || error_set(&line->why, "nothing came in time"));
}

bool line_await_bytes(struct check *check, struct line *line, size_t count)
{
    const millis deadline = eim_bench_deadline(check);
    while (line->received.len < count && await_news(check, line, deadline))
        continue;
    return line->received.len >= count;
}

static void decrypt(struct line *line, struct buf *plaintext)
{
    const bool sound = tls_feed(line->tls, buf_bytes(&line->received), plaintext, &line->why);
    buf_clear(&line->received);
    line_send(line, BYTES_NONE);
    if (tls_state(line->tls) == TLS_CLOSED)
        error_format(&line->why, "the eIM closed the connection");
    line->ended = line->ended || !sound || tls_state(line->tls) == TLS_CLOSED;
}

/* A peer's first request may come along with the end of the handshake, so records are fed one by one. */
static bool feed_handshake(struct line *line)
{
    enum {
        RECORD_HEAD = 5
    };
    const struct bytes all = buf_bytes(&line->received);
    const size_t len =
        all.len < RECORD_HEAD ? SIZE_MAX : RECORD_HEAD + ((size_t)all.data[3] << 8 | all.data[4]);
    if (all.len < len)
        return false;
    struct buf none = {0};
    const bool sound = tls_feed(line->tls, bytes_slice(all, 0, len), &none, &line->why);
    buf_free(&none);
    buf_consume(&line->received, len);
    line_send(line, BYTES_NONE);
    line->ended = line->ended || !sound;
    return true;
}

bool line_secure(struct check *check, struct line *line)
{
    const struct tls_options options = trust_in_eim(check);
    line->tls = tls_connect(eim_bench_of(check)->world.tls_client, &options, &line->why);
    if (!line->tls)
        return false;
    line_send(line, BYTES_NONE);
    const millis deadline = eim_bench_deadline(check);
    while (tls_state(line->tls) == TLS_HANDSHAKING &&
           (feed_handshake(line) || await_news(check, line, deadline)))
        continue;
    return tls_state(line->tls) == TLS_ESTABLISHED;
}

void line_trace(struct check *check, bool outward, struct bytes wire)
{
    char *start_line = arena_text(check_arena(check), bytes_slice(wire, 0, SHOWN_START_LINE));
    start_line[strcspn(start_line, "\r\n")] = '\0';
    if (strncmp(start_line, "POST ", strlen("POST ")) == 0)
        start_line += strlen("POST ");
    trace_emit(&eim_bench_of(check)->world.trace,
               (struct trace_event){.from = outward ? PARTY_IPA : PARTY_EIM,
                                    .to = outward ? PARTY_EIM : PARTY_IPA,
                                    .layer = TRACE_HTTP,
                                    .name = "POST",
                                    .text = start_line,
                                    .bytes = wire});
}

const struct http_reply *line_read(struct check *check, struct line *line, bool request)
{
    http_reader_free(line->reader);
    line->reader = request ? http_request_reader_new(BODY_LIMIT) : http_reader_new(BODY_LIMIT);
    const millis deadline = eim_bench_deadline(check);
    buf_clear(&line->fed);
    enum http_progress progress = HTTP_INCOMPLETE;
    do {
        struct buf plaintext = {0};
        if (line->received.len)
            decrypt(line, &plaintext);
        if (plaintext.len)
            progress = http_reader_feed(line->reader, buf_bytes(&plaintext), &line->why);
        buf_add(&line->fed, buf_bytes(&plaintext));
        buf_free(&plaintext);
    } while (progress == HTTP_INCOMPLETE && await_news(check, line, deadline));
    if (line->fed.len)
        line_trace(check, false, buf_bytes(&line->fed));
    if (progress == HTTP_INCOMPLETE && line->ended)
        progress = http_reader_end(line->reader, NULL);
    return progress == HTTP_COMPLETE ? http_reader_reply(line->reader) : NULL;
}

/* CoAP */

static void on_datagram(void *context, struct bytes datagram, const struct net_address *from)
{
    struct coap_line *line = context;
    (void)from;
    coap_link_feed(line->link, datagram, loop_clock(line->loop)->now);
    loop_stop(line->loop);
}

/* What cannot be sent is lost, and so repeated. */
static void flush(struct coap_line *line)
{
    struct buf datagram = {0};
    bool sent = true;
    while (sent && dtls_take(coap_link_dtls(line->link), &datagram)) {
        sent = udp_send(line->udp, buf_bytes(&datagram), NULL, NULL);
        buf_clear(&datagram);
    }
    buf_free(&datagram);
}

static void await_datagram(struct check *check, struct coap_line *line, millis deadline, const char *awaited)
{
    flush(line);
    CHECK_THAT(check, !coap_link_ended(line->link), "the DTLS connection", awaited, "%s",
               coap_link_ended(line->link));
    CHECK_THAT(check, eim_bench_wait(check, deadline), "the DTLS connection", awaited,
               "nothing came in time");
    coap_link_expire(line->link, loop_clock(line->loop)->now);
}

static void connect_coap(struct check *check, struct coap_line *line)
{
    static const struct udp_events datagrams = {.received = on_datagram};
    struct eim_bench *bench = eim_bench_of(check);
    const struct tls_options options = trust_in_eim(check);
    struct net_address to = bench->address;
    struct error error;
    to.port = bench->target->coap_port;
    if (!bench->target->settings.outside)
        to = coap_server_address(bench->world.sites[0].coap_server);
    line->loop = bench->world.loop;
    line->udp = udp_connect(line->loop, &to, &datagrams, line, &error);
    struct tls *dtls =
        line->udp ? dtls_connect(bench->world.tls_client, &options, DTLS_DATAGRAM_MAX, &error) : NULL;
    if (!dtls)
        check_abort(check, "%s", error.text);
    line->link = coap_link_new(dtls, &(struct coap_link_options){.rng = bench->rng}, bench->world.clock.now);
    line->client = coap_client_new(line->link);
    const millis deadline = eim_bench_deadline(check);
    struct coap_message early;
    while (tls_state(dtls) != TLS_ESTABLISHED) {
        await_datagram(check, line, deadline, "a handshake");
        (void)coap_link_receive(line->link, &early, bench->world.clock.now);
    }
}

struct coap_reply coap_line_post(struct check *check, struct coap_line *line, struct bytes body)
{
    const struct eim_bench *bench = eim_bench_of(check);
    if (!line->link)
        connect_coap(check, line);
    const struct coap_post post = {
        .target = bench->path, .version = BYTES(2, 1, 0), .body = body, .body_limit = BODY_LIMIT};
    struct error error;
    if (!coap_client_post(line->client, &post, bench->world.clock.now, &error))
        check_abort(check, "%s", error.text);
    const millis deadline = eim_bench_deadline(check);
    struct coap_reply reply = {0};
    enum coap_progress progress = COAP_UNDER_WAY;
    while (progress == COAP_UNDER_WAY) {
        await_datagram(check, line, deadline, "a CoAP response");
        progress = coap_client_advance(line->client, bench->world.clock.now, &reply, &error);
    }
    flush(line);
    CHECK_THAT(check, progress == COAP_ANSWERED, "the CoAP exchange", "a response", "%s", error.text);
    return reply;
}

void coap_line_close(struct coap_line *line)
{
    if (line->link) {
        tls_shutdown(coap_link_dtls(line->link));
        flush(line);
    }
    coap_client_free(line->client);
    coap_link_free(line->link);
    udp_close(line->udp);
    *line = (struct coap_line){0};
}
