/* The IPA inside the card (SGP.32 3.8), as an applet: it hands what the terminal says to the part that waits
 * for it. Responses and envelopes are only noted; all work is done when the card asks for the next command.
 */
#include <stdlib.h>

#include "ipa/ipae/carrier.h"
#include "ipa/ipae/listener.h"

enum state {
    IDLE,
    SUBSCRIBING, /* a poll waits for the event list, which is asked for again if it was refused */
    POLLING,
};

struct ipae {
    struct ipa ipa;
    struct applet applet;
    enum state state;
    uint32_t statuses; /* since the last one that woke it */

    struct ipae_terminal terminal;
    struct ipae_timers timers;
    struct ipae_resolver resolver;
    struct ipae_carrier *carrier; /* only while polling */
    struct ipae_listener listener;
    bool listener_asked; /* the outstanding command is for its channel */
};

static millis now_of(const struct ipae *ipae)
{
    return ipae_now(&ipae->timers);
}

static void release_carrier(struct ipae *ipae)
{
    ipae_carrier_free(ipae->carrier);
    ipae->carrier = NULL;
}

/* One of the terminal's timers serves for whatever is due first. */
static void arm_timer(struct ipae *ipae)
{
    const millis due = ipa_next_due(&ipae->ipa);
    if (due == CLOCK_NEVER)
        ipae_timer_cancel(&ipae->timers, IPAE_POLL_TIMER);
    else
        ipae_timer_set(&ipae->timers, IPAE_POLL_TIMER, due);
}

static enum state end_poll(struct ipae *ipae, enum ipa_outcome outcome, const char *reason)
{
    release_carrier(ipae);
    ipa_end_poll(&ipae->ipa, now_of(ipae), outcome, reason);
    arm_timer(ipae);
    return IDLE;
}

static enum state await_wake_up(struct ipae *ipae)
{
    ipa_run_local_calls(&ipae->ipa, now_of(ipae));
    /* What is due goes ahead of the next caller, but waits for the present one. */
    if (ipae_listener_advance(&ipae->listener))
        return IDLE;
    if (!ipa_consider(&ipae->ipa, now_of(ipae), ipae_timer_expired(&ipae->timers, IPAE_POLL_TIMER))) {
        if (!ipae_listener_accept(&ipae->listener))
            arm_timer(ipae);
        return IDLE;
    }
    if (ipae->terminal.subscription == IPAE_SUBSCRIPTION_REFUSED)
        ipae->terminal.subscription = IPAE_SUBSCRIPTION_WANTED;
    return SUBSCRIBING;
}

static enum state await_subscription(struct ipae *ipae)
{
    if (ipae->terminal.subscription == IPAE_SUBSCRIPTION_WANTED || ipae->terminal.imei_wanted)
        return SUBSCRIBING;
    if (ipae->terminal.subscription == IPAE_SUBSCRIPTION_REFUSED)
        return end_poll(ipae, IPA_FAILED, "SET UP EVENT LIST failed, so no data could be received");
    ipa_begin_cycle(&ipae->ipa, now_of(ipae), ipae->terminal.imei[0] ? ipae->terminal.imei : NULL);
    ipae->carrier = ipae_carrier_new(
        &(struct ipae_carrier_setup){&ipae->ipa, &ipae->terminal, &ipae->timers, &ipae->resolver});
    return POLLING;
}

static enum state await_cycle(struct ipae *ipae)
{
    /* Once the cycle is over they wait for the channel to close, and for any restart. */
    if (ipa_cycle_call(ipae->ipa.cycle))
        ipa_run_local_calls(&ipae->ipa, now_of(ipae));
    if (!ipae_carrier_advance(ipae->carrier))
        return POLLING;
    return end_poll(ipae, ipa_cycle_outcome(ipae->ipa.cycle), ipa_cycle_reason(ipae->ipa.cycle));
}

/* A step returns the next state; its own, to wait. */
static enum state (*const steps[])(struct ipae *ipae) = {
    [IDLE] = await_wake_up,
    [SUBSCRIBING] = await_subscription,
    [POLLING] = await_cycle,
};

static void stop(void *self)
{
    struct ipae *ipae = self;
    release_carrier(ipae);
    ipae_listener_forget(&ipae->listener);
    ipa_stop(&ipae->ipa, now_of(ipae));
    ipae_timers_forget(&ipae->timers);
    ipae->terminal.outstanding.type = 0;
    ipae->state = IDLE;
}

static void start(void *self, const struct applet_host *host, struct bytes terminal_profile)
{
    struct ipae *ipae = self;
    struct ipa *ipa = &ipae->ipa;
    stop(ipae);
    ipa->card = (struct ipa_card){
        .card = host->card, .es10 = host->es10, .refresh_pending = host->refresh_pending, .hook = &ipa->hook};
    ipae_terminal_init(&ipae->terminal, terminal_profile, ipa->config.trace);
    const bool hears_service = ipae_terminal_can(&ipae->terminal, TOOLKIT_CAN_EVENT_LOCATION_STATUS);
    struct error error = {
        "the terminal profile does not offer the location status event, which is to wake it"};
    if (!ipae_terminal_suffices(&ipae->terminal, &error) ||
        (!hears_service && ipa->config.card.wake == IPA_WAKE_BY_LOCATION)) {
        trace_state(ipa->config.trace, PARTY_IPA, "terminal-unfit", "the IPAe cannot poll: %s", error.text);
        ipa->mode = IPA_PASSIVE;
        return;
    }
    ipae->resolver.servers.count = 0;
    ipa_start(ipa, now_of(ipae), hears_service);
}

static bool next_command(void *self, struct buf *command)
{
    struct ipae *ipae = self;
    if (ipae->ipa.mode == IPA_PASSIVE)
        ipa_run_local_calls(&ipae->ipa, now_of(ipae));
    if (ipae->ipa.mode != IPA_ACTIVE)
        return false;
    ipae_listener_tend(&ipae->listener);
    enum state before = IDLE;
    do {
        before = ipae->state;
        ipae->state = steps[before](ipae);
    } while (ipae->state != before);
    ipae->listener_asked = ipae_channel_command(&ipae->listener.channel, command);
    return ipae->listener_asked || ipae_terminal_command(&ipae->terminal, command) ||
           ipae_timers_command(&ipae->timers, &ipae->terminal, command) ||
           (ipae->carrier && ipae_channel_command(ipae_carrier_channel(ipae->carrier), command));
}

static void terminal_response(void *self, struct bytes response)
{
    struct ipae *ipae = self;
    struct ipae_reply reply;
    if (!ipae_read_reply(&ipae->terminal, response, &reply))
        return;
    if (reply.command == TOOLKIT_SET_UP_EVENT_LIST || reply.command == TOOLKIT_PROVIDE_LOCAL_INFORMATION)
        ipae_terminal_reply(&ipae->terminal, &reply);
    else if (reply.command == TOOLKIT_TIMER_MANAGEMENT)
        ipae_timers_reply(&ipae->timers, &reply, ipae->ipa.config.trace);
    else if (ipae->listener_asked)
        ipae_channel_reply(&ipae->listener.channel, &reply);
    else if (ipae->carrier)
        ipae_channel_reply(ipae_carrier_channel(ipae->carrier), &reply);
    if (reply.command == TOOLKIT_PROVIDE_LOCAL_INFORMATION && ipae->terminal.imei[0])
        ipa_set_imei(&ipae->ipa, ipae->terminal.imei);
}

/* A poll that is under way, or waits for a profile switch to complete, serves for this one too. */
static void wake(struct ipae *ipae, const char *why)
{
    if (ipae->state == IDLE && !ipae->ipa.wake_up && !ipae->ipa.after_switch)
        ipae->ipa.wake_up = why;
}

/* TS 102 223 7.5.4 */
static bool location_changed(struct ipae *ipae, const struct toolkit_pdu *event, struct error *error)
{
    uint8_t service = 0;
    if (!toolkit_find_u8(event, TOOLKIT_TAG_LOCATION_STATUS, &service))
        return error_set(error, "the event \"%s\" has no location status", toolkit_name(event));
    struct toolkit_location location;
    const bool located = toolkit_read_location(toolkit_find(event, TOOLKIT_TAG_LOCATION), &location);
    ipa_set_service(&ipae->ipa, now_of(ipae), service == TOOLKIT_SERVICE_NORMAL,
                    located ? BYTES_OF(location.plmn) : BYTES_NONE);
    if (service == TOOLKIT_SERVICE_NORMAL && ipae->ipa.config.card.wake == IPA_WAKE_BY_LOCATION)
        wake(ipae, "at a location event");
    return true;
}

static bool read_envelope(struct ipae *ipae, struct bytes bytes, struct error *error)
{
    struct toolkit_pdu pdu;
    if (!toolkit_parse(bytes, &pdu, error))
        return false;
    if (pdu.kind == TOOLKIT_TIMER_EXPIRATION)
        return ipae_timers_envelope(&ipae->timers, &pdu, error);
    if (pdu.kind != TOOLKIT_EVENT_DOWNLOAD)
        return true;
    if (pdu.event == TOOLKIT_EVENT_DATA_AVAILABLE || pdu.event == TOOLKIT_EVENT_CHANNEL_STATUS)
        return ipae_channel_event(&ipae->listener.channel, &pdu, error) &&
               ipae_channel_event(ipae->carrier ? ipae_carrier_channel(ipae->carrier) : NULL, &pdu, error);
    return pdu.event != TOOLKIT_EVENT_LOCATION_STATUS || location_changed(ipae, &pdu, error);
}

static void envelope(void *self, struct bytes bytes)
{
    struct ipae *ipae = self;
    struct error error;
    if (ipae->ipa.mode == IPA_ACTIVE && !read_envelope(ipae, bytes, &error))
        trace_finding(ipae->ipa.config.trace, PARTY_IPA, PARTY_MODEM, "bad-envelope", "%s", error.text);
}

static void status(void *self)
{
    struct ipae *ipae = self;
    const struct ipa_in_card *settings = &ipae->ipa.config.card;
    ipae_timers_status(&ipae->timers);
    if (settings->wake == IPA_WAKE_BY_STATUS && ++ipae->statuses >= settings->status_count) {
        ipae->statuses = 0;
        wake(ipae, "by the count of STATUS commands");
    }
}

static void destroy(struct ipa *ipa)
{
    struct ipae *ipae = (struct ipae *)ipa;
    release_carrier(ipae);
    ipae_listener_forget(&ipae->listener);
    ipae_resolver_release(&ipae->resolver);
    ipa_release(ipa);
    free(ipae);
}

struct ipa *ipae_new(const struct ipa_config *config, struct error *error)
{
    struct ipae *ipae = mem_alloc(1, sizeof(*ipae));
    struct ipa *ipa = &ipae->ipa;
    ipae->listener =
        (struct ipae_listener){.ipa = ipa, .timers = &ipae->timers, .channel.terminal = &ipae->terminal};
    if (!ipa_init(ipa, config, error)) {
        destroy(ipa);
        return NULL;
    }
    ipa->destroy = destroy;
    ipae->applet = (struct applet){ipae, start, stop, next_command, terminal_response, envelope, status};
    ipae->timers.clock = config->clock;
    ipae->resolver = (struct ipae_resolver){
        .fallback = ipa->config.dns_server, .preference = config->dns_preference, .rng = &ipa->config.rng};
    return ipa;
}

const struct applet *ipa_applet(struct ipa *ipa)
{
    return ipa->config.kind == IPA_IN_CARD ? &((struct ipae *)ipa)->applet : NULL;
}
