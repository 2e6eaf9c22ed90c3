#include "ipa/coap_binding.h"

#include <stdlib.h>

enum {
    HTTPS_PORT = 443,
    SHORTEST_FRAGMENT = 512,
    LONGEST_QUOTE = 120,
};

struct ipa_coap {
    struct ipa *ipa;
    const struct ipa_server *server;
    bool omit_sni;
    struct coap_link *link;
    struct coap_client *client;
    struct buf hello; /* taken for the trace, and yet to be sent */
    bool established;
    bool posted;
    bool reused;
    size_t steps;
};

bool ipa_uses_coap(const struct ipa *ipa, const struct ipa_server *server)
{
    return server->party == PARTY_EIM && ipa->config.transport == IPA_TRANSPORT_COAPS;
}

uint16_t ipa_port(const struct ipa *ipa, const struct ipa_server *server)
{
    const uint16_t named = server->address.port;
    if (!ipa_uses_coap(ipa, server))
        return named;
    if (ipa->config.coap.port)
        return ipa->config.coap.port;
    return named == HTTPS_PORT ? COAPS_PORT : named;
}

/* The trace */

static void observe(void *context, bool outward, struct bytes bytes)
{
    const struct ipa_coap *coap = context;
    const struct trace *trace = coap->ipa->config.trace;
    struct coap_message message;
    if (!trace_wants(trace, TRACE_COAP) || !coap_read(bytes, &message, NULL))
        return;
    struct buf text = {0};
    coap_describe(&text, &message);
    ipa_trace_exchange(trace, PARTY_EIM, outward, TRACE_COAP, message.code ? "POST" : "Empty",
                       buf_text(&text), bytes);
    buf_free(&text);
}

static void flight_sent(void *context, bool repeated)
{
    const struct ipa_coap *coap = context;
    /* The first is traced with its bytes, once there is a link to take them from. */
    if (coap->link)
        ipa_trace_exchange(coap->ipa->config.trace, PARTY_EIM, true, TRACE_TLS, "Flight",
                           repeated ? "repeated" : NULL, BYTES_NONE);
}

static void malformed(void *context, const struct error *why)
{
    const struct ipa_coap *coap = context;
    trace_finding(coap->ipa->config.trace, PARTY_IPA, PARTY_EIM, "malformed-coap", "%s", why->text);
}

/* The connection */

struct ipa_coap *ipa_coap_open(struct ipa *ipa, bool omit_sni, size_t datagram_size, millis now,
                               struct error *error)
{
    const struct ipa_server *server = ipa_cycle_call(ipa->cycle)->server;
    struct tls_options options;
    if (!ipa_tls_options(ipa, server, omit_sni, &options, error))
        return NULL;
    /* That is the only way to tell the server that long datagrams would be cut. */
    if (datagram_size < DTLS_DATAGRAM_MAX)
        options.max_fragment = SHORTEST_FRAGMENT;
    struct tls *dtls = dtls_connect(ipa->config.tls, &options, datagram_size, error);
    if (!dtls) {
        error_prefix(error, "DTLS cannot start");
        return NULL;
    }
    struct ipa_coap *coap = mem_alloc(1, sizeof(*coap));
    *coap = (struct ipa_coap){.ipa = ipa, .server = server, .omit_sni = omit_sni};
    const struct coap_link_options link = {
        .ack_timeout = ipa->config.coap.ack_timeout,
        .rng = rng_seeded(rng_next(&ipa->config.rng), "coap"),
        .observe = observe,
        .flight = flight_sent,
        .malformed = malformed,
        .context = coap,
    };
    coap->link = coap_link_new(dtls, &link, now);
    coap->client = coap_client_new(coap->link);
    if (dtls_take(dtls, &coap->hello))
        ipa_trace_client_hello(ipa, server, omit_sni, buf_bytes(&coap->hello));
    return coap;
}

void ipa_coap_free(struct ipa_coap *coap)
{
    if (!coap)
        return;
    coap_client_free(coap->client);
    coap_link_free(coap->link);
    buf_free(&coap->hello);
    free(coap);
}

void ipa_coap_reuse(struct ipa_coap *coap)
{
    coap->server = ipa_cycle_call(coap->ipa->cycle)->server;
    coap->reused = true;
    coap->posted = false;
}

void ipa_coap_shut_down(struct ipa_coap *coap)
{
    if (tls_state(coap_link_dtls(coap->link)) == TLS_ESTABLISHED)
        tls_shutdown(coap_link_dtls(coap->link));
}

bool ipa_coap_take(struct ipa_coap *coap, struct buf *datagram)
{
    if (!coap->hello.len)
        return dtls_take(coap_link_dtls(coap->link), datagram);
    buf_add(datagram, buf_bytes(&coap->hello));
    buf_free(&coap->hello);
    return true;
}

millis ipa_coap_due(const struct ipa_coap *coap)
{
    return coap_link_due(coap->link);
}

static void await_handshake(struct ipa_coap *coap, struct ipa_coap_step *step)
{
    const struct tls *dtls = coap_link_dtls(coap->link);
    const char *cause = coap_link_ended(coap->link);
    step->stage = tls_server_distrusted(dtls) ? IPA_STAGE_VERIFYING : IPA_STAGE_HANDSHAKE;
    if (cause) {
        error_format(&step->cause, "%s", cause);
        step->outcome =
            ipa_retries_without_sni(coap->ipa, coap->server, coap->omit_sni, tls_alert_received(dtls), cause)
                ? IPA_COAP_OMIT_SNI
                : IPA_COAP_FAILED;
    } else if (tls_state(dtls) == TLS_ESTABLISHED) {
        const struct tls_info info = tls_info(dtls);
        struct buf session = {0};
        coap->established = true;
        ipa_trace_handshake(coap->ipa, coap->server, &info);
        if (coap->server->tls_session && tls_save_session(dtls, &session))
            bytes_assign(coap->server->tls_session, buf_bytes(&session));
        buf_free(&session);
    }
}

/* The call */

static bool post(struct ipa_coap *coap, millis now, struct error *error)
{
    const struct ipa_config *config = &coap->ipa->config;
    const struct coap_post request = {
        .target = config->path,
        .version = config->coap.version,
        .body = ipa_cycle_call(coap->ipa->cycle)->request,
        .block_size = config->coap.block_size,
        .body_limit = IPA_BODY_LIMIT,
    };
    coap->posted = true;
    coap->steps = 0;
    ipa_cycle_sent(coap->ipa->cycle);
    return coap_client_post(coap->client, &request, now, error);
}

static void refuse_reply(struct ipa_cycle *cycle, const struct coap_reply *reply, const char *fault)
{
    struct buf text = {0};
    buf_printf(&text, "the eIM answered %s with CoAP code ", ipa_cycle_call(cycle)->function->name);
    coap_write_code(&text, reply->code);
    buf_add_text(&text, fault);
    if (COAP_CLASS(reply->code) != 2 && reply->body.len) {
        buf_add_text(&text, ": ");
        text_escape(&text, text_truncate(reply->body, LONGEST_QUOTE));
    }
    ipa_cycle_fail(cycle, IPA_REFUSED, buf_text(&text));
    buf_free(&text);
}

/* Deployed eIMs answer 2.04 or 2.05, with a body or without. */
static void answer(const struct ipa *ipa, const struct coap_reply *reply)
{
    const struct ipa_function *function = ipa_cycle_call(ipa->cycle)->function;
    const bool odd_format = reply->body.len && reply->format >= 0 && reply->format != COAP_FORMAT_OCTETS;
    struct error refusal;
    if (reply->code != COAP_CHANGED && reply->code != COAP_CONTENT) {
        refuse_reply(ipa->cycle, reply, "");
    } else if (!function->response != !reply->body.len) {
        refuse_reply(ipa->cycle, reply,
                     function->response ? " and no body" : " and a body, where it has none");
    } else if (odd_format &&
               !trace_tolerate(ipa->config.trace, PARTY_IPA, PARTY_EIM, "content-type", &refusal,
                               "Content-Format is %d, not %d", reply->format, COAP_FORMAT_OCTETS)) {
        ipa_cycle_fail(ipa->cycle, IPA_REFUSED, refusal.text);
    } else {
        ipa_cycle_answer(ipa->cycle, reply->body);
    }
}

static void await_reply(struct ipa_coap *coap, millis now, struct ipa_coap_step *step)
{
    struct coap_reply reply;
    step->stage = IPA_STAGE_AWAITING;
    const enum coap_progress progress = coap->posted || post(coap, now, &step->cause)
                                            ? coap_client_advance(coap->client, now, &reply, &step->cause)
                                            : COAP_FAILED;
    step->progressed = coap_client_steps(coap->client) != coap->steps;
    coap->steps = coap_client_steps(coap->client);
    if (progress == COAP_ANSWERED) {
        step->outcome = IPA_COAP_ANSWERED;
        answer(coap->ipa, &reply);
    } else if (progress == COAP_FAILED) {
        const bool stale = coap->reused && tls_state(coap_link_dtls(coap->link)) == TLS_CLOSED;
        step->outcome = stale ? IPA_COAP_STALE : IPA_COAP_FAILED;
        if (stale)
            ipa_trace_reconnection(coap->ipa, step->cause.text);
    }
}

struct ipa_coap_step ipa_coap_advance(struct ipa_coap *coap, struct bytes datagram, millis now)
{
    struct ipa_coap_step step = {.outcome = IPA_COAP_WAITING};
    if (datagram.data)
        coap_link_feed(coap->link, datagram, now);
    else
        coap_link_expire(coap->link, now);
    if (!coap->established)
        await_handshake(coap, &step);
    if (coap->established)
        await_reply(coap, now, &step);
    return step;
}
