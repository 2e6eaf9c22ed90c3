#include "ipa/ipae/listener.h"

static void report_failure(const struct ipae_listener *listener, const char *why)
{
    trace_state(listener->ipa->config.trace, PARTY_IPA, "listening-failed", "no eIM can call the card: %s",
                why);
}

static void start_listening(struct ipae_listener *listener)
{
    const struct ipae_terminal *terminal = listener->channel.terminal;
    listener->tried = true;
    if (!ipae_terminal_can(terminal, TOOLKIT_CAN_TCP_SERVER) ||
        !ipae_terminal_can(terminal, TOOLKIT_CAN_EVENT_CHANNEL_STATUS))
        report_failure(listener, "the terminal profile does not offer TCP in server mode, with its event");
    else if (toolkit_profile_channels(BYTES_OF(terminal->profile)) < 2)
        report_failure(listener, "the terminal's one channel is needed for polls");
    else
        ipae_channel_open(&listener->channel, TOOLKIT_TCP_SERVER,
                          &(struct net_address){.port = listener->ipa->config.injection.port});
}

void ipae_listener_tend(struct ipae_listener *listener)
{
    struct ipae_channel *channel = &listener->channel;
    if (listener->ipa->config.injection.port && !listener->tried &&
        channel->terminal->subscription == IPAE_SUBSCRIBED)
        start_listening(listener);
    if (channel->state == IPAE_CHANNEL_BROKEN && !listener->answering) {
        if (!channel->id)
            report_failure(listener, channel->error.text);
        /* Looking for a channel that the terminal has not named might find that of a poll. */
        channel->id_unknown = false;
        ipae_channel_close(channel);
    }
    listener->ipa->listening = channel->state != IPAE_CHANNEL_CLOSED && channel->id;
}

static void start_watchdog(struct ipae_listener *listener)
{
    ipae_timer_set(listener->timers, IPAE_WATCHDOG_TIMER,
                   ipae_now(listener->timers) + listener->ipa->config.watchdog);
}

bool ipae_listener_advance(struct ipae_listener *listener)
{
    struct ipae_channel *channel = &listener->channel;
    if (!listener->answering)
        return false;
    struct buf in = {0};
    struct buf out = {0};
    enum ipa_answering_state state = ipa_can_answer(listener->ipa) ? IPA_ANSWERING_WAITS : IPA_ANSWERING_OVER;
    if (state == IPA_ANSWERING_WAITS && ipae_channel_take(channel, &in))
        state = ipa_answering_feed(listener->answering, buf_bytes(&in), ipae_now(listener->timers),
                                   channel->terminal->imei[0] ? channel->terminal->imei : NULL, &out);
    if (state == IPA_ANSWERING_SERVED)
        start_watchdog(listener);
    if (state != IPA_ANSWERING_OVER && ipae_timer_expired(listener->timers, IPAE_WATCHDOG_TIMER)) {
        ipa_answering_time_out(listener->answering);
        state = IPA_ANSWERING_OVER;
    }
    const bool over = state == IPA_ANSWERING_OVER || channel->state != IPAE_CHANNEL_OPEN;
    if (over) {
        ipa_answering_free(listener->answering, &out);
        listener->answering = NULL;
        ipae_timer_cancel(listener->timers, IPAE_WATCHDOG_TIMER);
    }
    ipae_channel_send(channel, buf_bytes(&out));
    if (over)
        ipae_channel_close(channel);
    buf_free(&in);
    buf_free(&out);
    return !over;
}

bool ipae_listener_accept(struct ipae_listener *listener)
{
    if (listener->channel.state != IPAE_CHANNEL_OPEN || !ipa_can_answer(listener->ipa))
        return false;
    struct buf out = {0};
    listener->answering = ipa_answering_new(listener->ipa, &out);
    ipae_channel_send(&listener->channel, buf_bytes(&out));
    buf_free(&out);
    if (!listener->answering) {
        ipae_channel_close(&listener->channel);
        return false;
    }
    start_watchdog(listener);
    /* A TLS client may have spoken already. */
    return ipae_listener_advance(listener);
}

void ipae_listener_forget(struct ipae_listener *listener)
{
    ipa_answering_free(listener->answering, NULL);
    ipae_channel_release(&listener->channel);
    listener->answering = NULL;
    listener->tried = listener->ipa->listening = false;
}
