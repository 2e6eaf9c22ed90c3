#include "ipa/ipad/listener.h"

static void trace_traffic(const struct ipad_listener *listener, bool outward, struct bytes bytes)
{
    trace_emit(listener->ipa->config.trace, (struct trace_event){.from = outward ? PARTY_IPA : PARTY_EIM,
                                                                 .to = outward ? PARTY_EIM : PARTY_IPA,
                                                                 .layer = TRACE_NETWORK,
                                                                 .name = "TCP",
                                                                 .bytes = bytes});
}

static void received(void *context, struct bytes bytes)
{
    struct ipad_listener *listener = context;
    trace_traffic(listener, false, bytes);
    buf_add(&listener->received, bytes);
    tcp_pause(listener->tcp);
    listener->ipa->wake(listener->ipa);
}

static void ended(void *context, const struct error *error)
{
    struct ipad_listener *listener = context;
    (void)error;
    listener->ended = true;
    listener->ipa->wake(listener->ipa);
}

static void timed_out(void *context)
{
    const struct ipad_listener *listener = context;
    ipa_answering_time_out(listener->answering);
    ended(context, NULL);
}

/* Frees `out`. A caller that reads nothing is hung up on. */
static void send_all(struct ipad_listener *listener, struct buf *out)
{
    if (out->len && tcp_send(listener->tcp, buf_bytes(out), NULL))
        trace_traffic(listener, true, buf_bytes(out));
    else if (out->len)
        listener->ended = true;
    buf_free(out);
}

static void hang_up(struct ipad_listener *listener, bool orderly)
{
    struct buf out = {0};
    ipa_answering_free(listener->answering, orderly ? &out : NULL);
    send_all(listener, &out);
    (orderly ? tcp_close : tcp_abort)(listener->tcp);
    timer_stop(&listener->watchdog);
    buf_free(&listener->received);
    listener->answering = NULL;
    listener->tcp = NULL;
    listener->ended = false;
}

void ipad_listener_init(struct ipad_listener *listener, struct ipa *ipa)
{
    *listener = (struct ipad_listener){.ipa = ipa};
    timer_init(&listener->watchdog, loop_clock(ipa->config.device.loop), timed_out, listener);
}

bool ipad_listener_offer(struct ipad_listener *listener, struct tcp_socket *tcp)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    if (listener->waiting)
        return false;
    listener->waiting = tcp;
    tcp_adopt(tcp, &events, listener);
    tcp_pause(tcp);
    listener->ipa->wake(listener->ipa);
    return true;
}

bool ipad_listener_advance(struct ipad_listener *listener)
{
    const struct ipa *ipa = listener->ipa;
    if (!listener->tcp)
        return false;
    enum ipa_answering_state state = ipa_can_answer(ipa) ? IPA_ANSWERING_WAITS : IPA_ANSWERING_OVER;
    if (state == IPA_ANSWERING_WAITS && listener->received.len) {
        struct buf out = {0};
        state = ipa_answering_feed(listener->answering, buf_bytes(&listener->received),
                                   ipa->config.clock->now, ipa->config.device.imei, &out);
        buf_clear(&listener->received);
        send_all(listener, &out);
        tcp_resume(listener->tcp);
    }
    if (state == IPA_ANSWERING_SERVED)
        timer_start(&listener->watchdog, ipa->config.watchdog);
    if (state == IPA_ANSWERING_OVER || listener->ended)
        hang_up(listener, true);
    return listener->tcp != NULL;
}

bool ipad_listener_accept(struct ipad_listener *listener)
{
    if (!listener->waiting || !ipa_can_answer(listener->ipa))
        return false;
    struct buf out = {0};
    listener->tcp = listener->waiting;
    listener->waiting = NULL;
    listener->answering = ipa_answering_new(listener->ipa, &out);
    send_all(listener, &out);
    if (!listener->answering) {
        hang_up(listener, false);
        return false;
    }
    timer_start(&listener->watchdog, listener->ipa->config.watchdog);
    tcp_resume(listener->tcp);
    return true;
}

void ipad_listener_abort(struct ipad_listener *listener)
{
    hang_up(listener, false);
    tcp_abort(listener->waiting);
    listener->waiting = NULL;
}
