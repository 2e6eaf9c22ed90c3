/* A call over DTLS and CoAP, on a UDP channel. */
#include "ipa/ipae/carrier_private.h"

static void flush(struct ipae_carrier *carrier)
{
    struct buf datagram = {0};
    while (ipa_coap_take(carrier->coap, &datagram)) {
        ipae_channel_send(&carrier->channel, buf_bytes(&datagram));
        buf_clear(&datagram);
    }
    buf_free(&datagram);
}

static void hang_up(struct ipae_carrier *carrier)
{
    if (!carrier->coap)
        return;
    ipa_coap_shut_down(carrier->coap);
    flush(carrier);
    ipa_coap_free(carrier->coap);
    carrier->coap = NULL;
}

static enum carrier_state greet(struct ipae_carrier *carrier)
{
    struct error error;
    carrier->coap = ipa_coap_open(carrier->setup.ipa, carrier->omit_sni, carrier->channel.buffer_size,
                                  ipae_now(carrier->setup.timers), &error);
    return carrier->coap ? HANDSHAKING : ipae_fail(carrier, error.text);
}

static enum carrier_state post(struct ipae_carrier *carrier)
{
    ipa_coap_reuse(carrier->coap);
    return AWAITING_REPLY;
}

/* Setting a timer costs three APDUs. So one that would ring early runs on, and the watchdog is started again
 * only once a quarter of it has gone. */
static void keep_time(struct ipae_carrier *carrier, bool progressed)
{
    struct ipae_timers *timers = carrier->setup.timers;
    const struct ipae_deadline *running = &timers->deadlines[IPAE_DATAGRAM_TIMER];
    const millis due = ipa_coap_due(carrier->coap);
    const millis watchdog = carrier->setup.ipa->config.watchdog;
    if (due != CLOCK_NEVER && (running->state != IPAE_DEADLINE_SET || running->due > due + SECONDS(1)))
        ipae_timer_set(timers, IPAE_DATAGRAM_TIMER, due);
    if (progressed && timers->deadlines[IPAE_WATCHDOG_TIMER].due - ipae_now(timers) < watchdog * 3 / 4)
        ipae_start_watchdog(carrier, watchdog);
}

static enum carrier_state advance(struct ipae_carrier *carrier)
{
    struct buf datagram = {0};
    const bool came = ipae_channel_take(&carrier->channel, &datagram);
    const struct ipa_coap_step step = ipa_coap_advance(
        carrier->coap, came ? buf_bytes(&datagram) : BYTES_NONE, ipae_now(carrier->setup.timers));
    buf_free(&datagram);
    flush(carrier);
    switch (step.outcome) {
    case IPA_COAP_ANSWERED:
        return BETWEEN_CALLS;
    case IPA_COAP_FAILED:
        return ipae_fail_in(carrier, step.stage, step.cause.text);
    case IPA_COAP_STALE:
    case IPA_COAP_OMIT_SNI:
        carrier->omit_sni = carrier->omit_sni || step.outcome == IPA_COAP_OMIT_SNI;
        ipae_disconnect(carrier);
        return CONNECTING;
    case IPA_COAP_WAITING:
        break;
    }
    if (carrier->channel.state != IPAE_CHANNEL_OPEN)
        return ipae_fail_in(carrier, step.stage, carrier->channel.error.text);
    keep_time(carrier, step.progressed);
    return step.stage == IPA_STAGE_HANDSHAKE ? HANDSHAKING : AWAITING_REPLY;
}

const struct ipae_transport ipae_coaps = {TOOLKIT_UDP_CLIENT, greet, advance, post, advance, hang_up};
