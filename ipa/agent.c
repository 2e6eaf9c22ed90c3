#include "ipa/agent.h"

#include <inttypes.h>
#include <string.h>

#include "ipa/fallback.h"
#include "ipa/rollback.h"

#define AFTER_SWITCH "after the profile switch"

static millis earlier(millis a, millis b)
{
    return a < b ? a : b;
}

static bool wakes_by_timer(const struct ipa *ipa)
{
    return ipa->config.kind == IPA_IN_DEVICE || ipa->config.card.wake == IPA_WAKE_BY_TIMER;
}

/* After any change: the stopwatches follow the state, and the memory is saved. */
static void settle(struct ipa *ipa, millis now)
{
    struct ipa_memory *memory = &ipa->memory;
    /* Until a switch is complete, the new profile has had no chance. */
    const bool active = ipa->mode == IPA_ACTIVE && !ipa_awaits_restart(ipa);
    ipa_stopwatch_run(&memory->rollback.waited, active && memory->rollback.state == IPA_ROLLBACK_ARMED, now);
    ipa_stopwatch_run(&memory->fallback.outage, active && ipa->service == IPA_SERVICE_NONE, now);
    ipa_memory_commit(memory);
}

/* `then` says what is due at the next poll's time, if it has one. */
static void report(const struct ipa *ipa, millis now, const char *name, const char *reason, const char *then)
{
    if (!trace_wants(ipa->config.trace, TRACE_STATE))
        return;
    struct buf text = {0};
    if (ipa->next_poll != CLOCK_NEVER) {
        buf_printf(&text, "%s ", then);
        clock_format_duration(&text, SECONDS((ipa->next_poll - now + SECONDS(1) - 1) / SECONDS(1)));
    } else if (ipa->config.card.wake == IPA_WAKE_BY_STATUS) {
        buf_printf(&text, "it polls every %" PRIu32 " STATUS commands", ipa->config.card.status_count);
    } else {
        buf_add_text(&text, "it polls at each location event");
    }
    trace_state(ipa->config.trace, PARTY_IPA, name, "%s; %s", reason, buf_text(&text));
    buf_free(&text);
}

/* The card */

static void begin_schedule(struct ipa *ipa, millis now)
{
    const millis first_poll = now + ipa->config.first_poll;
    ipa->next_poll = wakes_by_timer(ipa) || ipa->schedule.failures ? first_poll : CLOCK_NEVER;
    ipa_schedule_begin(&ipa->schedule, wakes_by_timer(ipa) ? first_poll : CLOCK_NEVER);
    report(ipa, now, "ipa-started", ipa->config.kind == IPA_IN_CARD ? "in the card" : "in the device",
           "a timer is armed for the first poll in");
}

void ipa_start(struct ipa *ipa, millis now, bool hears_service)
{
    struct ipa_fallback *fallback = &ipa->memory.fallback;
    ipa->mode = IPA_ACTIVE;
    ipa->service = IPA_SERVICE_UNKNOWN;
    ipa->awaiting_restart = ipa->cannot_fall_back = ipa->only_posting = false;
    ipa->policy_pause = 0;
    /* A saved time may come from a clock that was ahead of this one, or from another setting. */
    if (fallback->state == IPA_FALLBACK_ACTIVE && ipa->config.return_after != CLOCK_NEVER)
        fallback->return_due = earlier(fallback->return_due, now + ipa->config.return_after);
    if (!ipa->after_switch || !ipa->schedule.regular)
        begin_schedule(ipa, now);
    ipa->registering = hears_service ? now + ipa->config.backoff : 0;
    if (ipa->after_switch || ipa->memory.rollback.state != IPA_ROLLBACK_NONE) {
        ipa->next_poll = CLOCK_NEVER;
        ipa->wake_up = AFTER_SWITCH;
    }
    settle(ipa, now);
}

static void release_cycle(struct ipa *ipa)
{
    ipa_cycle_free(ipa->cycle);
    ipa->cycle = NULL;
    ipa->status.polling = false;
}

void ipa_stop(struct ipa *ipa, millis now)
{
    const enum ipa_outcome outcome = ipa->cycle ? ipa_cycle_outcome(ipa->cycle) : IPA_RUNNING;
    if (outcome == IPA_FINISHED || outcome == IPA_SWITCHING) {
        ipa_end_poll(ipa, now, outcome, ipa_cycle_reason(ipa->cycle));
    } else if (ipa->status.polling) {
        ipa->status.polls_failed++;
        ipa->schedule.failures++;
        trace_state(ipa->config.trace, PARTY_IPA, "poll-failed",
                    "the card was reset or lost power; retrying after start-up");
    }
    release_cycle(ipa);
    ipa->mode = IPA_STOPPED;
    ipa->awaiting_restart = false;
    settle(ipa, now);
}

void ipa_expect_restart(struct ipa *ipa, millis now)
{
    ipa->awaiting_restart = ipa->after_switch = true;
    /* It matters only if no restart comes, as when the card has no need of one. */
    ipa->next_poll = now + ipa->config.backoff;
    ipa->policy_pause = ipa->next_poll;
    ipa->memory.fallback.outage = (struct ipa_stopwatch){0};
    settle(ipa, now);
}

bool ipa_awaits_restart(const struct ipa *ipa)
{
    return ipa->card.refresh_pending ? ipa->card.refresh_pending(ipa->card.card) : ipa->awaiting_restart;
}

/* The terminal */

static void regain_service(struct ipa *ipa, millis now)
{
    ipa->memory.fallback.outage = (struct ipa_stopwatch){0};
    ipa->memory.fallback.vain_rounds = 0;
    ipa->cannot_fall_back = false;
    ipa->registering = 0;
    if (ipa->status.polling || ipa->awaiting_restart)
        return;
    if (ipa->memory.rollback.state == IPA_ROLLBACK_ARMED)
        ipa->wake_up = AFTER_SWITCH;
    else if (ipa->schedule.failures)
        ipa->next_poll = ipa_schedule_after_outage(&ipa->schedule, now, &ipa->config.rng);
}

void ipa_set_service(struct ipa *ipa, millis now, bool service, struct bytes plmn)
{
    const bool regained = service && ipa->service != IPA_SERVICE_NORMAL;
    ipa->service = service ? IPA_SERVICE_NORMAL : IPA_SERVICE_NONE;
    if (service && plmn.len == PLMN_LEN) {
        memcpy(ipa->memory.plmn, plmn.data, PLMN_LEN);
        ipa->memory.plmn_known = true;
    }
    if (regained)
        regain_service(ipa, now);
    settle(ipa, now);
}

void ipa_set_imei(struct ipa *ipa, const char *imei)
{
    const struct bytes device = bytes_slice(bytes_of_text(imei), 0, IPA_IMEI_DIGITS);
    if (ipa->memory.imei.data && !bytes_equal(ipa->memory.imei, device)) {
        trace_state(ipa->config.trace, PARTY_IPA, "device-changed", "the card is now in IMEI %s", imei);
        ipa_note_cause(&ipa->memory, SGP32_STATE_CHANGE_CAUSE_DEVICE_CHANGE);
    }
    bytes_assign(&ipa->memory.imei, device);
    ipa_memory_commit(&ipa->memory);
}

/* Rollback and fallback */

static millis rollback_due(const struct ipa *ipa)
{
    return ipa_stopwatch_due(&ipa->memory.rollback.waited, ipa->config.rollback_after);
}

/* Each switch leaves notifications in the card's bounded store, so the wait grows while none of them helps.
 */
static millis outage_limit(const struct ipa *ipa)
{
    const millis most = ipa->config.return_after;
    millis limit = ipa->config.fallback_after;
    for (unsigned i = 0; i < ipa->memory.fallback.vain_rounds && limit < most; i++)
        limit = limit < most / 2 ? 2 * limit : most;
    return limit;
}

/* When an outage has lasted long enough to leave the profile, whichever of the two it is.
 * Falling back and returning both take a rollback's grant away, so they wait for it. */
static millis fallback_due(const struct ipa *ipa)
{
    return ipa->cannot_fall_back || rollback_due(ipa) != CLOCK_NEVER
               ? CLOCK_NEVER
               : ipa_stopwatch_due(&ipa->memory.fallback.outage, outage_limit(ipa));
}

static millis return_due(const struct ipa *ipa)
{
    const struct ipa_fallback *fallback = &ipa->memory.fallback;
    return fallback->state == IPA_FALLBACK_NONE || ipa->config.return_after == CLOCK_NEVER ||
                   rollback_due(ipa) != CLOCK_NEVER
               ? CLOCK_NEVER
               : fallback->return_due;
}

static millis policy_due(const struct ipa *ipa)
{
    const millis due = earlier(rollback_due(ipa), earlier(fallback_due(ipa), return_due(ipa)));
    return due < ipa->policy_pause ? ipa->policy_pause : due;
}

static enum ipa_order follow_policy(struct ipa *ipa, millis now)
{
    const struct trace *trace = ipa->config.trace;
    if (rollback_due(ipa) <= now)
        return ipa_roll_back(&ipa->memory, &ipa->card, trace);
    const millis stay = ipa->config.return_after;
    if (return_due(ipa) <= now || (ipa->memory.fallback.state == IPA_FALLBACK_ACTIVE && stay != CLOCK_NEVER))
        return ipa_return_from_fallback(&ipa->memory, &ipa->card, trace, now);
    const enum ipa_order outcome =
        ipa_fall_back(&ipa->memory, &ipa->card, trace, stay == CLOCK_NEVER ? stay : now + stay);
    ipa->cannot_fall_back = outcome == IPA_ORDER_DROPPED;
    return outcome;
}

/* True if the card is switching profile. */
static bool apply_policy(struct ipa *ipa, millis now)
{
    while (policy_due(ipa) <= now) {
        const enum ipa_order outcome = follow_policy(ipa, now);
        if (outcome == IPA_ORDER_SWITCHING) {
            ipa_expect_restart(ipa, now);
            return true;
        }
        if (outcome == IPA_ORDER_LATER)
            ipa->policy_pause = now + ipa->config.backoff;
        settle(ipa, now);
    }
    return false;
}

/* Polls */

millis ipa_next_due(const struct ipa *ipa)
{
    const millis waiting = ipa->wake_up && !ipa_awaits_restart(ipa) ? ipa->registering : CLOCK_NEVER;
    return ipa->mode == IPA_ACTIVE ? earlier(earlier(ipa->next_poll, waiting), policy_due(ipa)) : CLOCK_NEVER;
}

bool ipa_consider(struct ipa *ipa, millis now, bool timed)
{
    if (ipa->mode != IPA_ACTIVE)
        return false;
    /* A result that went over the old profile would prove nothing of the new one, and would end a rollback's
     * wait. Further packages would find the card busy. */
    if (ipa_awaits_restart(ipa)) {
        if (timed)
            ipa_expect_restart(ipa, now);
        return false;
    }
    if (timed && apply_policy(ipa, now))
        return false;
    const char *why = now < ipa->registering ? NULL : ipa->wake_up;
    if (!why && !(timed && ipa->next_poll <= now))
        return false;
    /* A retry is for the eIMs and the receivers that failed. */
    const bool retry = ipa->schedule.failures || ipa->only_posting;
    if (ipa->wake_up || ipa->after_switch || !retry || ipa->schedule.regular <= now)
        ipa_owe_all_contacts(&ipa->memory);
    if (!why)
        why = retry || ipa->after_switch ? "trying again" : "on schedule";
    trace_state(ipa->config.trace, PARTY_IPA, "poll-started", "%s", why);
    ipa->status.polls_started++;
    ipa->status.polling = true;
    ipa->wake_up = NULL;
    ipa->awaiting_restart = ipa->after_switch = ipa->only_posting = false;
    return true;
}

uint64_t ipa_protocols(const struct ipa *ipa)
{
    const uint64_t retrieval = ipa->config.transport == IPA_TRANSPORT_COAPS
                                   ? SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_RETRIEVE_COAPS
                                   : SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_RETRIEVE_HTTPS;
    return retrieval | (ipa->listening ? SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_INJECT_HTTPS : 0);
}

void ipa_after_injection(struct ipa *ipa, millis now, bool switching, bool needs_poll)
{
    if (switching)
        ipa_expect_restart(ipa, now);
    else if (needs_poll)
        ipa->wake_up = "after an injection";
    settle(ipa, now);
}

struct ipa_setup ipa_setup_of(struct ipa *ipa, millis now, const char *imei)
{
    return (struct ipa_setup){
        .card = ipa->card,
        .device = {ipa_protocols(ipa), imei, ipa->config.download, &ipa->confirmation_code,
                   ipa->config.clock},
        .trace = ipa->config.trace,
        .memory = &ipa->memory,
        .now = now,
        .may_roll_back = ipa->config.rollback_after != CLOCK_NEVER,
    };
}

void ipa_begin_cycle(struct ipa *ipa, millis now, const char *imei)
{
    const struct ipa_setup setup = ipa_setup_of(ipa, now, imei);
    ipa->cycle = ipa_cycle_start(&setup);
}

/* After a poll that no eIM has failed; their own retries serve the receivers too. */
static void plan_posting(struct ipa *ipa, millis now)
{
    if (!ipa->cycle || !ipa_cycle_left_notifications(ipa->cycle)) {
        ipa->posting.failures = 0;
        return;
    }
    const millis due = ipa_schedule_after_failure(&ipa->posting, now, &ipa->config.rng);
    ipa->only_posting = due < ipa->next_poll;
    ipa->next_poll = earlier(due, ipa->next_poll);
}

void ipa_end_poll(struct ipa *ipa, millis now, enum ipa_outcome outcome, const char *reason)
{
    if (outcome == IPA_FAILED) {
        ipa->status.polls_failed++;
        /* A rollback leaves too little time for the wait to grow. */
        if (ipa->memory.rollback.state == IPA_ROLLBACK_ARMED)
            ipa->schedule.failures = 0;
        ipa->next_poll = ipa_schedule_after_failure(&ipa->schedule, now, &ipa->config.rng);
        if (ipa->awaiting_restart)
            ipa->next_poll = now + ipa->config.backoff;
        report(ipa, now, "poll-failed", reason, "retrying in");
    } else if (outcome == IPA_FINISHED) {
        ipa->status.polls_finished++;
        const millis regular = ipa_schedule_after_success(&ipa->schedule, now);
        ipa->next_poll = ipa->awaiting_restart ? now + ipa->config.backoff : regular;
        plan_posting(ipa, now);
        report(ipa, now, "poll-finished", reason, "the next poll is in");
    } else {
        ipa->status.polls_finished++;
        ipa->schedule.failures = 0;
        ipa_expect_restart(ipa, now);
        trace_state(ipa->config.trace, PARTY_IPA, "poll-finished", "%s; the result follows the restart",
                    reason);
    }
    release_cycle(ipa);
    settle(ipa, now);
}

void ipa_set_hook(struct ipa *ipa, struct hook hook)
{
    ipa->hook = hook;
}

void ipa_request_poll(struct ipa *ipa)
{
    ipa->wake_up = "on request";
    if (ipa->wake)
        ipa->wake(ipa);
}

struct ipa_status ipa_status(const struct ipa *ipa)
{
    struct ipa_status status = ipa->status;
    status.downloads_finished = ipa->memory.downloads_finished;
    status.downloads_failed = ipa->memory.downloads_failed;
    status.rollback_armed = ipa->memory.rollback.state == IPA_ROLLBACK_ARMED;
    status.fallen_back = ipa->memory.fallback.state == IPA_FALLBACK_ACTIVE;
    return status;
}
