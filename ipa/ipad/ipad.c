/* The IPA in the device (SGP.32 3.8). What the device tells it is only noted; the work is done in a step of
 * its own on the loop. */
#include <stdlib.h>
#include <string.h>

#include "ipa/connection.h"
#include "ipa/ipad/carrier.h"
#include "ipa/ipad/link.h"
#include "ipa/ipad/listener.h"

enum {
    AID_MIN = 5, /* ISO 7816-4 12.2.3 */
    AID_MAX = 16,
    IMEISV_DIGITS = 16,
};

/* SGP.22 2.2.3 */
static const uint8_t standard_isdr_aid[] = {0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF,
                                            0xFF, 0xFF, 0xFF, 0x89, 0x00, 0x00, 0x01, 0x00};

struct ipad {
    struct ipa ipa;
    struct ipad_link link;
    struct ipad_listener listener;
    struct dns_resolver *resolver;
    struct ipad_carrier *carrier; /* only while polling */

    struct timer step;
    struct timer restart; /* runs while the card is to be left alone */
    bool reset_asked;     /* for the restart that is awaited */
    bool refused;         /* that restart is against 6985, not for a switch */
    bool reset_tried;     /* against 6985, and no call has got through since */
    bool stale_channel;
};

static millis now_of(const struct ipad *ipad)
{
    return ipad->ipa.config.clock->now;
}

/* NULL for an IPAe. */
static struct ipad *ipad_of(struct ipa *ipa)
{
    return ipa->config.kind == IPA_IN_DEVICE ? (struct ipad *)ipa : NULL;
}

static void wake(struct ipa *ipa)
{
    if (ipa->mode != IPA_STOPPED)
        timer_start(&((struct ipad *)ipa)->step, 0);
}

static void release_carrier(struct ipad *ipad, bool in_good_order)
{
    ipad_carrier_free(ipad->carrier, in_good_order);
    ipad->carrier = NULL;
}

static void ask_for_reset(struct ipad *ipad)
{
    const struct ipa_config *config = &ipad->ipa.config;
    const struct ipa_in_device *device = &config->device;
    if (device->on_call && device->on_call(device->context)) {
        timer_start(&ipad->restart, device->refresh_wait);
        return;
    }
    trace_state(config->trace, PARTY_IPA, "reset-requested", "%s",
                ipad->refused ? "the card refuses ES10 with status 6985"
                              : "no REFRESH has followed the profile switch");
    ipad->reset_asked = true;
    timer_start(&ipad->restart, ipad->refused ? device->refresh_wait : config->backoff);
    device->reset_card(device->context);
}

/* The wait after a switch is never given up: until the restart, the modem is on the old profile. */
static void restart_overdue(void *context)
{
    struct ipad *ipad = context;
    if (!ipad->refused || !ipad->reset_asked) {
        ask_for_reset(ipad);
        return;
    }
    ipad->refused = ipad->reset_asked = ipad->ipa.awaiting_restart = false;
    wake(&ipad->ipa);
}

/* Some cards refuse ES10 from a profile switch until a reset, whatever is declared to them. */
static void end_poll(struct ipad *ipad)
{
    struct ipa *ipa = &ipad->ipa;
    if (ipad->link.reached && ipa->mode == IPA_ACTIVE)
        ipad->reset_tried = ipa->yielded = false;
    /* A reset would also undo the activation of the card's IPAe. */
    const bool needs_reset = ipad->link.refused && !ipad->link.reached && !ipad->reset_tried && !ipa->yielded;
    release_carrier(ipad, true);
    ipad_link_close(&ipad->link);
    ipa_end_poll(ipa, now_of(ipad), ipa_cycle_outcome(ipa->cycle), ipa_cycle_reason(ipa->cycle));
    if (needs_reset) {
        ipad->refused = ipad->reset_tried = true;
        ipa_expect_restart(ipa, now_of(ipad));
        ask_for_reset(ipad);
    }
}

static void step(void *context);

static void begin_poll(struct ipad *ipad)
{
    struct ipa *ipa = &ipad->ipa;
    ipad_link_close(&ipad->link);
    ipa_begin_cycle(ipa, now_of(ipad), ipa->config.device.imei);
    if (ipa_cycle_call(ipa->cycle))
        ipad->carrier = ipad_carrier_new(&(struct ipad_carrier_setup){ipa, ipad->resolver, step, ipad});
}

static void rest(struct ipad *ipad)
{
    struct ipa *ipa = &ipad->ipa;
    const millis due = ipa_next_due(ipa);
    ipad_link_close(&ipad->link);
    if (ipa->awaiting_restart)
        timer_start(&ipad->restart, ipa->config.device.refresh_wait);
    else if (due != CLOCK_NEVER && !timer_running(&ipad->step))
        timer_start(&ipad->step, due > now_of(ipad) ? due - now_of(ipad) : 0);
}

static void step(void *context)
{
    struct ipad *ipad = context;
    struct ipa *ipa = &ipad->ipa;
    timer_stop(&ipad->step);
    if (timer_running(&ipad->restart))
        return;
    /* REFRESH without a reset may have left it open. */
    if (ipad->stale_channel)
        ipad_link_close(&ipad->link);
    ipad->stale_channel = false;

    if (!ipa->cycle || ipa_cycle_call(ipa->cycle))
        ipa_run_local_calls(ipa, now_of(ipad));
    /* What is due goes ahead of the next caller, but waits for the present one. */
    const bool answering = ipad_listener_advance(&ipad->listener);
    if (!answering && !ipa->cycle && !ipa->awaiting_restart && ipa_consider(ipa, now_of(ipad), true))
        begin_poll(ipad);
    if (answering || ipad_listener_accept(&ipad->listener)) {
        ipad_link_close(&ipad->link);
    } else if (!ipa->cycle) {
        rest(ipad);
    } else if (!ipad->carrier || ipad_carrier_advance(ipad->carrier)) {
        end_poll(ipad);
        wake(ipa);
    }
}

/* What the device says */

static void stop(struct ipad *ipad)
{
    release_carrier(ipad, false);
    ipad_listener_abort(&ipad->listener);
    ipa_stop(&ipad->ipa, now_of(ipad));
    timer_stop(&ipad->step);
    timer_stop(&ipad->restart);
    ipad->refused = ipad->reset_asked = false;
}

void ipa_card_started(struct ipa *ipa)
{
    struct ipad *ipad = ipad_of(ipa);
    if (!ipad)
        return;
    stop(ipad);
    ipad->stale_channel = true;
    ipa_start(ipa, now_of(ipad), true);
    ipa_service_changed(ipa, NULL);
}

void ipa_service_changed(struct ipa *ipa, const char *plmn)
{
    struct ipad *ipad = ipad_of(ipa);
    if (!ipad || ipa->mode == IPA_STOPPED)
        return;
    uint8_t coded[PLMN_LEN];
    const bool service = plmn && plmn[0];
    if (!service && ipad->carrier)
        ipad_carrier_lose_service(ipad->carrier);
    if (!service)
        ipad_listener_abort(&ipad->listener);
    ipa_set_service(ipa, now_of(ipad), service,
                    service && plmn_parse(plmn, coded, NULL) ? BYTES_OF(coded) : BYTES_NONE);
    wake(ipa);
}

void ipa_card_lost(struct ipa *ipa)
{
    struct ipad *ipad = ipad_of(ipa);
    if (!ipad)
        return;
    stop(ipad);
    ipad_link_forget(&ipad->link);
    ipad->reset_tried = ipa->yielded = false;
}

bool ipa_offer_connection(struct ipa *ipa, struct tcp_socket *tcp)
{
    struct ipad *ipad = ipad_of(ipa);
    return ipad && ipa->listening && ipa->mode == IPA_ACTIVE && ipa->service == IPA_SERVICE_NORMAL &&
           ipad_listener_offer(&ipad->listener, tcp);
}

/* Making one */

static bool settle_device(struct ipa *ipa, struct error *error)
{
    struct ipa_in_device *device = &ipa->config.device;
    if (!device->loop || !device->transmit || !device->reset_card || !device->route)
        return error_set(error, "an IPAd needs a loop, and the device's transmit, reset_card and route");
    if (loop_clock(device->loop) != ipa->config.clock)
        return error_set(error, "an IPAd's clock must be that of its loop");
    if (device->isdr_aid.data && (device->isdr_aid.len < AID_MIN || device->isdr_aid.len > AID_MAX))
        return error_set(error, "the ISD-R AID has %zu bytes, but an AID has %d to %d", device->isdr_aid.len,
                         AID_MIN, AID_MAX);
    const size_t digits = device->imei ? strspn(device->imei, "0123456789") : 0;
    if (device->imei && (device->imei[digits] || digits < IPA_IMEI_DIGITS || digits > IMEISV_DIGITS))
        return error_set(error, "the IPAd's IMEI must be %d to %d digits", IPA_IMEI_DIGITS, IMEISV_DIGITS);
    if (device->anchor_key.len && device->anchor_certificate.len)
        return error_set(error, "the IPAd's own TLS anchor is a key or a certificate, not both");
    device->isdr_aid =
        device->isdr_aid.data ? arena_copy(&ipa->copies, device->isdr_aid) : BYTES_OF(standard_isdr_aid);
    device->imei = device->imei ? arena_text(&ipa->copies, bytes_of_text(device->imei)) : NULL;
    device->anchor_key = arena_copy(&ipa->copies, device->anchor_key);
    device->anchor_certificate = arena_copy(&ipa->copies, device->anchor_certificate);
    return true;
}

static void observe_dns(void *context, bool outward, const char *text, struct bytes message)
{
    const struct ipa *ipa = context;
    ipa_trace_dns(ipa->config.trace, outward, text, message);
}

static bool make_resolver(struct ipad *ipad, struct error *error)
{
    struct ipa_config *config = &ipad->ipa.config;
    if (!config->dns_server.ip_len)
        return true;
    const struct dns_resolver_options options = {
        .loop = config->device.loop,
        .server = config->dns_server,
        .preference = config->dns_preference,
        .rng = config->rng.seeded ? rng_seeded(rng_next(&config->rng), "dns") : config->rng,
        .observe = observe_dns,
        .context = &ipad->ipa,
    };
    ipad->resolver = dns_resolver_new(&options, error);
    return ipad->resolver || error_wrap(error, "the IPAd's resolver");
}

static void destroy(struct ipa *ipa)
{
    struct ipad *ipad = (struct ipad *)ipa;
    release_carrier(ipad, false);
    ipad_listener_abort(&ipad->listener);
    dns_resolver_free(ipad->resolver);
    timer_stop(&ipad->step);
    timer_stop(&ipad->restart);
    ipa_release(ipa);
    free(ipad);
}

struct ipa *ipad_new(const struct ipa_config *config, struct error *error)
{
    struct ipad *ipad = mem_alloc(1, sizeof(*ipad));
    struct ipa *ipa = &ipad->ipa;
    if (!ipa_init(ipa, config, error) || !settle_device(ipa, error) || !make_resolver(ipad, error)) {
        destroy(ipa);
        return NULL;
    }
    ipad->link = (struct ipad_link){.device = &ipa->config.device, .trace = config->trace};
    ipa->card = ipad_link_card(&ipad->link);
    ipa->card.hook = &ipa->hook;
    ipa->wake = wake;
    ipa->destroy = destroy;
    ipa->listening = config->injection.port != 0;
    ipad_listener_init(&ipad->listener, ipa);
    timer_init(&ipad->step, loop_clock(config->device.loop), step, ipad);
    timer_init(&ipad->restart, loop_clock(config->device.loop), restart_overdue, ipad);
    return ipa;
}
