/* A call over DTLS and CoAP, on a UDP socket. */
#include "ipa/ipad/carrier_private.h"

static millis now_of(const struct ipad_carrier *carrier)
{
    return carrier->ipa->config.clock->now;
}

static void flush(struct ipad_carrier *carrier)
{
    struct buf datagram = {0};
    struct error error;
    while (ipa_coap_take(carrier->coap, &datagram)) {
        ipad_trace_traffic(carrier, true, "UDP", buf_bytes(&datagram));
        if (!udp_send(carrier->udp, buf_bytes(&datagram), NULL, &error))
            trace_state(carrier->ipa->config.trace, PARTY_IPA, "datagram-lost", "%s", error.text);
        buf_clear(&datagram);
    }
    buf_free(&datagram);
}

static void hang_up(struct ipad_carrier *carrier, bool in_good_order)
{
    if (carrier->coap && in_good_order) {
        ipa_coap_shut_down(carrier->coap);
        flush(carrier);
    }
    timer_stop(&carrier->coap_step);
    ipa_coap_free(carrier->coap);
    udp_close(carrier->udp);
    carrier->coap = NULL;
    carrier->udp = NULL;
}

static void give_up(struct ipad_carrier *carrier, enum ipa_stage stage, const char *cause)
{
    hang_up(carrier, true);
    ipad_fail_in(carrier, stage, cause);
    carrier->advance(carrier->context);
}

static void advance(struct ipad_carrier *carrier, struct bytes datagram)
{
    const struct ipa_coap_step step = ipa_coap_advance(carrier->coap, datagram, now_of(carrier));
    const millis due = ipa_coap_due(carrier->coap);
    flush(carrier);
    timer_stop(&carrier->coap_step);
    carrier->stage = step.stage;
    if (step.outcome == IPA_COAP_WAITING) {
        if (step.progressed)
            ipad_start_watchdog(carrier);
        if (due != CLOCK_NEVER)
            timer_start(&carrier->coap_step, due > now_of(carrier) ? due - now_of(carrier) : 0);
    } else if (step.outcome == IPA_COAP_FAILED) {
        give_up(carrier, step.stage, step.cause.text);
    } else {
        carrier->omit_sni = carrier->omit_sni || step.outcome == IPA_COAP_OMIT_SNI;
        if (step.outcome == IPA_COAP_ANSWERED)
            ipad_end_call(carrier);
        else
            carrier->progress = TO_REPEAT;
        carrier->advance(carrier->context);
    }
}

static void received(void *context, struct bytes datagram, const struct net_address *from)
{
    struct ipad_carrier *carrier = context;
    (void)from;
    ipad_trace_traffic(carrier, false, "UDP", datagram);
    if (carrier->progress == UNDER_WAY && ipa_cycle_call(carrier->ipa->cycle))
        advance(carrier, datagram);
}

/* Once there is a connection, ICMP is not believed: anyone can forge it. */
static void undelivered(void *context, const struct error *error)
{
    struct ipad_carrier *carrier = context;
    if (carrier->progress == UNDER_WAY && carrier->stage == IPA_STAGE_HANDSHAKE &&
        ipa_cycle_call(carrier->ipa->cycle))
        give_up(carrier, IPA_STAGE_CONNECTING, error->text);
}

static void routed(struct ipad_carrier *carrier, const struct net_address *to, const char *why_not)
{
    static const struct udp_events events = {received, undelivered};
    struct error error;
    if (!ipa_cycle_call(carrier->ipa->cycle))
        return;
    if (to)
        carrier->udp = udp_connect(carrier->ipa->config.device.loop, to, &events, carrier, &error);
    if (carrier->udp)
        carrier->coap =
            ipa_coap_open(carrier->ipa, carrier->omit_sni, DTLS_DATAGRAM_MAX, now_of(carrier), &error);
    if (carrier->coap)
        advance(carrier, BYTES_NONE);
    else
        give_up(carrier, carrier->stage, to ? error.text : why_not);
}

static void step(void *context)
{
    struct ipad_carrier *carrier = context;
    if (!ipa_cycle_call(carrier->ipa->cycle))
        return;
    if (carrier->coap)
        advance(carrier, BYTES_NONE);
    else
        ipad_find_route(carrier);
}

static bool send_request(struct ipad_carrier *carrier, struct error *error)
{
    struct tls_options unused;
    if (!ipa_tls_options(carrier->ipa, carrier->server, carrier->omit_sni, &unused, error))
        return false;
    if (carrier->coap)
        ipa_coap_reuse(carrier->coap);
    timer_stop(&carrier->coap_step);
    timer_init(&carrier->coap_step, loop_clock(carrier->ipa->config.device.loop), step, carrier);
    timer_start(&carrier->coap_step, 0);
    return true;
}

const struct ipad_transport ipad_coaps = {send_request, routed, hang_up};
