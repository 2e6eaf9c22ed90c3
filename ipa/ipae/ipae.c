/* The applet: it decides when to poll, and hands what the terminal says to the part that waits for it.
 * Responses and envelopes are only noted; all work is done when the card asks for the next command. */
#include "ipa/ipae/ipae.h"

#include <stdlib.h>

#include "ipa/ipae/https.h"
#include "ipa/schedule.h"

#define LONGEST_DURATION DAYS(36600)

enum state {
    STOPPED, /* also in a terminal that lacks what it needs */
    IDLE,
    SUBSCRIBING, /* a poll waits for the event list, which is asked for again if it was refused */
    POLLING,
};

struct ipae {
    struct ipae_config config;
    struct bytes access_name;
    enum state state;
    struct ipae_status status;

    struct ipa_card card;
    struct ipae_terminal terminal;
    struct ipae_timers timers;
    struct ipae_resolver resolver;
    struct ipa_schedule schedule;
    struct ipa_memory memory;

    bool in_service;
    bool switching;        /* a result waits for the restart that completes a profile switch */
    bool awaiting_service; /* and then for this */
    const char *wake_up;   /* why a poll is due outside the schedule, or NULL */

    /* Only while polling. */
    struct ipa_cycle *cycle;
    struct ipae_https *https;
};

static void release_poll(struct ipae *ipae)
{
    ipae_https_free(ipae->https);
    ipa_cycle_free(ipae->cycle);
    ipae->https = NULL;
    ipae->cycle = NULL;
}

static void report(const struct ipae *ipae, const char *name, const char *reason, const char *then,
                   millis due)
{
    if (!trace_wants(ipae->config.trace, TRACE_STATE))
        return;
    const millis wait = due - ipae_now(&ipae->timers);
    struct buf duration = {0};
    clock_format_duration(&duration, SECONDS((wait + SECONDS(1) - 1) / SECONDS(1)));
    trace_state(ipae->config.trace, PARTY_IPA, name, "%s; %s %s", reason, then, buf_text(&duration));
    buf_free(&duration);
}

static enum state end_poll(struct ipae *ipae, enum ipa_outcome outcome, const char *reason)
{
    const millis now = ipae_now(&ipae->timers);
    millis due = 0;
    ipae->switching = outcome == IPA_SWITCHING;
    if (outcome == IPA_FAILED) {
        ipae->status.polls_failed++;
        due = ipa_schedule_after_failure(&ipae->schedule, now, &ipae->config.rng);
        report(ipae, "poll-failed", reason, "retrying in", due);
    } else if (outcome == IPA_FINISHED) {
        ipae->status.polls_finished++;
        due = ipa_schedule_after_success(&ipae->schedule, now);
        report(ipae, "poll-finished", reason, "the next poll is in", due);
    } else {
        ipae->status.polls_finished++;
        ipae->schedule.failures = 0;
        /* It matters only if the terminal refuses the REFRESH, and no restart comes. */
        due = now + ipae->config.backoff;
        trace_state(ipae->config.trace, PARTY_IPA, "poll-finished", "%s; the result follows the restart",
                    reason);
    }
    ipae_timer_set(&ipae->timers, IPAE_POLL_TIMER, due);
    release_poll(ipae);
    return IDLE;
}

static enum state await_wake_up(struct ipae *ipae)
{
    const char *why = ipae->wake_up;
    if (!why && !ipae_timer_expired(&ipae->timers, IPAE_POLL_TIMER))
        return IDLE;
    if (!why)
        why = ipae->schedule.failures || ipae->switching ? "trying again" : "on schedule";
    trace_state(ipae->config.trace, PARTY_IPA, "poll-started", "%s", why);
    ipae->status.polls_started++;
    ipae->wake_up = NULL;
    ipae->switching = ipae->awaiting_service = false;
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
    ipae->cycle = ipa_cycle_start(&(struct ipa_setup){
        .card = ipae->card,
        .device.protocols = SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_RETRIEVE_HTTPS,
        .device.imei = ipae->terminal.imei[0] ? ipae->terminal.imei : NULL,
        .trace = ipae->config.trace,
        .memory = &ipae->memory,
    });
    ipae->https = ipae_https_new(&(struct ipae_https_setup){
        .config = &ipae->config,
        .cycle = ipae->cycle,
        .terminal = &ipae->terminal,
        .timers = &ipae->timers,
        .resolver = &ipae->resolver,
        .access_name = ipae->access_name,
    });
    return POLLING;
}

static enum state await_cycle(struct ipae *ipae)
{
    if (!ipae_https_advance(ipae->https))
        return POLLING;
    return end_poll(ipae, ipa_cycle_outcome(ipae->cycle), ipa_cycle_reason(ipae->cycle));
}

/* A step returns the next state; its own, to wait. */
static enum state (*const steps[])(struct ipae *ipae) = {
    [IDLE] = await_wake_up,
    [SUBSCRIBING] = await_subscription,
    [POLLING] = await_cycle,
};

static bool is_polling(const struct ipae *ipae)
{
    return ipae->state == SUBSCRIBING || ipae->state == POLLING;
}

static void stop(void *self)
{
    struct ipae *ipae = self;
    const enum ipa_outcome outcome = ipae->cycle ? ipa_cycle_outcome(ipae->cycle) : IPA_RUNNING;
    if (outcome == IPA_FINISHED || outcome == IPA_SWITCHING) {
        end_poll(ipae, outcome, ipa_cycle_reason(ipae->cycle));
    } else if (is_polling(ipae)) {
        ipae->status.polls_failed++;
        trace_state(ipae->config.trace, PARTY_IPA, "poll-failed",
                    "the card was reset or lost power; retrying after start-up");
    }
    release_poll(ipae);
    ipae_timers_forget(&ipae->timers);
    ipae->terminal.outstanding.type = 0;
    ipae->state = STOPPED;
}

static void start(void *self, const struct applet_host *host, struct bytes terminal_profile)
{
    struct ipae *ipae = self;
    stop(ipae);
    ipae->card = (struct ipa_card){host->card, host->es10, host->refresh_pending};
    ipae_terminal_init(&ipae->terminal, terminal_profile, ipae->config.trace);
    struct error error;
    if (!ipae_terminal_suffices(&ipae->terminal, &error)) {
        trace_state(ipae->config.trace, PARTY_IPA, "terminal-unfit", "the IPAe cannot poll: %s", error.text);
        return;
    }
    ipae->state = IDLE;
    ipae->in_service = false;
    ipae->resolver.servers.count = 0;
    const millis first_poll = ipae_now(&ipae->timers) + ipae->config.first_poll;
    ipae_timer_set(&ipae->timers, IPAE_POLL_TIMER, first_poll);
    ipae->awaiting_service = ipae->switching;
    if (!ipae->switching) {
        ipa_schedule_begin(&ipae->schedule, first_poll);
        report(ipae, "ipa-started", "in the card", "a timer is armed for the first poll in", first_poll);
    } else if (!ipae_terminal_can(&ipae->terminal, TOOLKIT_CAN_EVENT_LOCATION_STATUS)) {
        ipae->wake_up = "after the profile switch";
    }
}

static bool next_command(void *self, struct buf *command)
{
    struct ipae *ipae = self;
    if (ipae->state == STOPPED)
        return false;
    for (enum state before = STOPPED; ipae->state != before;) {
        before = ipae->state;
        ipae->state = steps[before](ipae);
    }
    return ipae_terminal_command(&ipae->terminal, command) ||
           ipae_timers_command(&ipae->timers, &ipae->terminal, command) ||
           (ipae->https && ipae_channel_command(ipae_https_channel(ipae->https), command));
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
        ipae_timers_reply(&ipae->timers, &reply, ipae->config.trace);
    else if (ipae->https)
        ipae_channel_reply(ipae_https_channel(ipae->https), &reply);
}

/* TS 102 223 7.5.4 */
static bool location_changed(struct ipae *ipae, const struct toolkit_pdu *event, struct error *error)
{
    uint8_t service = 0;
    if (!toolkit_find_u8(event, TOOLKIT_TAG_LOCATION_STATUS, &service))
        return error_set(error, "the event \"%s\" has no location status", toolkit_name(event));
    const bool regained = service == TOOLKIT_SERVICE_NORMAL && !ipae->in_service;
    ipae->in_service = service == TOOLKIT_SERVICE_NORMAL;
    if (!regained || ipae->state != IDLE)
        return true;
    if (ipae->awaiting_service)
        ipae->wake_up = "after the profile switch";
    else if (ipae->schedule.failures)
        ipae_timer_set(
            &ipae->timers, IPAE_POLL_TIMER,
            ipa_schedule_after_outage(&ipae->schedule, ipae_now(&ipae->timers), &ipae->config.rng));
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
        return ipae_channel_event(ipae->https ? ipae_https_channel(ipae->https) : NULL, &pdu, error);
    return pdu.event != TOOLKIT_EVENT_LOCATION_STATUS || location_changed(ipae, &pdu, error);
}

static void envelope(void *self, struct bytes bytes)
{
    struct ipae *ipae = self;
    struct error error;
    if (ipae->state != STOPPED && !read_envelope(ipae, bytes, &error))
        trace_finding(ipae->config.trace, PARTY_IPA, PARTY_MODEM, "bad-envelope", "%s", error.text);
}

static void status(void *self)
{
    struct ipae *ipae = self;
    ipae_timers_status(&ipae->timers);
}

static bool settle_duration(millis *duration, millis fallback, const char *name, struct error *error)
{
    if (*duration == 0)
        *duration = fallback;
    return (*duration >= SECONDS(1) && *duration <= LONGEST_DURATION) ||
           error_set(error, "the IPAe's %s must be from 1 second to 100 years", name);
}

struct ipae *ipae_new(const struct ipae_config *config, struct error *error)
{
    struct ipae_config settled = *config;
    if (!settled.clock || !settled.tls) {
        error_format(error, "the IPAe needs a clock and a TLS client");
        return NULL;
    }
    struct buf access_name = {0};
    if (!settle_duration(&settled.poll_interval, IPAE_DEFAULT_POLL_INTERVAL, "poll interval", error) ||
        !settle_duration(&settled.first_poll, IPAE_DEFAULT_FIRST_POLL, "wait for the first poll", error) ||
        !settle_duration(&settled.watchdog, IPAE_DEFAULT_WATCHDOG, "watchdog", error) ||
        !settle_duration(&settled.backoff, IPAE_DEFAULT_BACKOFF, "back-off", error) ||
        (settled.access_name && !toolkit_put_access_name(&access_name, settled.access_name, error))) {
        buf_free(&access_name);
        return NULL;
    }
    if (!settled.dns_server.port)
        settled.dns_server.port = DNS_PORT;
    struct ipae *ipae = mem_alloc(1, sizeof(*ipae));
    ipae->config = settled;
    ipae->access_name = access_name.len ? bytes_clone(buf_bytes(&access_name)) : BYTES_NONE;
    buf_free(&access_name);
    ipae->timers.clock = settled.clock;
    ipae->resolver.fallback = settled.dns_server;
    ipae->resolver.rng = &ipae->config.rng;
    ipae->schedule = (struct ipa_schedule){.interval = settled.poll_interval, .backoff = settled.backoff};
    return ipae;
}

void ipae_free(struct ipae *ipae)
{
    if (!ipae)
        return;
    release_poll(ipae);
    bytes_free(&ipae->access_name);
    free(ipae);
}

struct applet ipae_applet(struct ipae *ipae)
{
    return (struct applet){ipae, start, stop, next_command, terminal_response, envelope, status};
}

void ipae_request_poll(struct ipae *ipae)
{
    ipae->wake_up = "on request";
}

struct ipae_status ipae_status(const struct ipae *ipae)
{
    struct ipae_status current = ipae->status;
    current.polling = is_polling(ipae);
    return current;
}
