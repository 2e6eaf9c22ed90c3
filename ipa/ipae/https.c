/* A call over TLS and HTTP, on a TCP channel. */
#include "ipa/http_binding.h"
#include "ipa/ipae/carrier_private.h"

static void flush(struct ipae_carrier *carrier)
{
    struct buf records = {0};
    tls_take(carrier->tls, &records);
    ipae_channel_send(&carrier->channel, buf_bytes(&records));
    buf_free(&records);
}

static void hang_up(struct ipae_carrier *carrier)
{
    if (!carrier->tls)
        return;
    tls_shutdown(carrier->tls);
    flush(carrier);
    tls_free(carrier->tls);
    carrier->tls = NULL;
}

static enum carrier_state post(struct ipae_carrier *carrier)
{
    struct ipa *ipa = carrier->setup.ipa;
    struct arena arena = {0};
    struct http_call call;
    struct buf request = {0};
    struct error error;
    const bool written =
        ipa_http_call(ipa_cycle_call(ipa->cycle), &ipa->config, &ipa->hook, &arena, &call, &error) &&
        http_write_request(&request, &call, &error) && tls_write(carrier->tls, buf_bytes(&request), &error);
    if (written)
        ipa_call_sent(ipa, buf_bytes(&request));
    buf_free(&request);
    arena_free(&arena);
    if (!written)
        return ipae_fail(carrier, error.text);
    flush(carrier);
    http_reader_free(carrier->reader);
    carrier->reader = http_reader_new(IPA_BODY_LIMIT);
    buf_clear(&carrier->plaintext);
    carrier->received = 0;
    return AWAITING_REPLY;
}

static enum carrier_state greet(struct ipae_carrier *carrier)
{
    const struct ipa *ipa = carrier->setup.ipa;
    struct tls_options options;
    struct error error;
    if (ipa_tls_options(ipa, carrier->server, carrier->omit_sni, &options, &error))
        carrier->tls = tls_connect(ipa->config.tls, &options, &error);
    if (!carrier->tls) {
        error_prefix(&error, "TLS cannot start");
        return ipae_fail(carrier, error.text);
    }
    struct buf hello = {0};
    tls_take(carrier->tls, &hello);
    ipa_trace_client_hello(ipa, carrier->server, carrier->omit_sni, buf_bytes(&hello));
    ipae_channel_send(&carrier->channel, buf_bytes(&hello));
    buf_free(&hello);
    return HANDSHAKING;
}

/* Adds to the plaintext. A channel that has broken is no failure here. */
static bool receive(struct ipae_carrier *carrier, struct error *error)
{
    struct buf records = {0};
    const bool ok = !ipae_channel_take(&carrier->channel, &records) ||
                    tls_feed(carrier->tls, buf_bytes(&records), &carrier->plaintext, error);
    buf_free(&records);
    flush(carrier);
    return ok;
}

/* NULL while the connection is good. */
static const char *why_ended(const struct ipae_carrier *carrier)
{
    if (tls_state(carrier->tls) == TLS_CLOSED)
        return "the server closed the connection";
    return carrier->channel.state == IPAE_CHANNEL_OPEN ? NULL : carrier->channel.error.text;
}

static enum carrier_state await_handshake(struct ipae_carrier *carrier)
{
    struct error error;
    const char *cause = receive(carrier, &error) ? why_ended(carrier) : error.text;
    if (cause && ipa_retries_without_sni(carrier->setup.ipa, carrier->server, carrier->omit_sni,
                                         tls_alert_received(carrier->tls), cause)) {
        carrier->omit_sni = true;
        ipae_disconnect(carrier);
        return CONNECTING;
    }
    if (cause)
        return ipae_fail_in(
            carrier, tls_server_distrusted(carrier->tls) ? IPA_STAGE_VERIFYING : IPA_STAGE_HANDSHAKE, cause);
    if (tls_state(carrier->tls) != TLS_ESTABLISHED)
        return HANDSHAKING;
    const struct tls_info info = tls_info(carrier->tls);
    ipa_trace_handshake(carrier->setup.ipa, carrier->server, &info);
    return post(carrier);
}

static enum carrier_state answered(struct ipae_carrier *carrier, bool connection_ended)
{
    const struct http_reply *reply = http_reader_reply(carrier->reader);
    struct buf session = {0};
    if (!carrier->reused && carrier->server->tls_session && tls_save_session(carrier->tls, &session))
        bytes_assign(carrier->server->tls_session, buf_bytes(&session));
    buf_free(&session);
    if (connection_ended || !reply->keep_alive)
        ipae_disconnect(carrier);
    ipa_call_answered(carrier->setup.ipa, reply,
                      bytes_slice(buf_bytes(&carrier->plaintext), 0, reply->wire_len));
    return BETWEEN_CALLS;
}

static void note_progress(struct ipae_carrier *carrier)
{
    if (carrier->channel.received < carrier->received + IPA_PROGRESS)
        return;
    carrier->received = carrier->channel.received;
    ipae_start_watchdog(carrier, carrier->setup.ipa->config.watchdog);
}

static enum carrier_state await_reply(struct ipae_carrier *carrier)
{
    struct error tls_error;
    struct error error;
    const size_t before = carrier->plaintext.len;
    const bool sound = receive(carrier, &tls_error);
    const char *ended = sound ? why_ended(carrier) : tls_error.text;
    enum http_progress progress =
        http_reader_feed(carrier->reader, bytes_from(buf_bytes(&carrier->plaintext), before), &error);
    if (progress == HTTP_INCOMPLETE && !ended) {
        note_progress(carrier);
        return AWAITING_REPLY;
    }
    if (progress == HTTP_INCOMPLETE && sound && !carrier->plaintext.len && carrier->reused) {
        ipa_trace_reconnection(carrier->setup.ipa, ended);
        carrier->reused = false;
        ipae_disconnect(carrier);
        return ADDRESSING;
    }
    if (progress == HTTP_INCOMPLETE && (!sound || !carrier->plaintext.len))
        return ipae_fail_in(carrier, IPA_STAGE_AWAITING, ended);
    if (progress == HTTP_INCOMPLETE)
        progress = http_reader_end(carrier->reader, &error);
    if (progress == HTTP_COMPLETE)
        return answered(carrier, ended != NULL);
    return ipae_fail_in(carrier, IPA_STAGE_READING, error.text);
}

const struct ipae_transport ipae_https = {TOOLKIT_TCP_CLIENT, greet,  await_handshake, post,
                                          await_reply,        hang_up};
