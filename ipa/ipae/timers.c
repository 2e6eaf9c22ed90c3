#include "ipa/ipae/timers.h"

/* How overdue a running timer must be to count as lost. */
#define GRACE MINUTES(1)

millis ipae_now(const struct ipae_timers *timers)
{
    return timers->clock->now + timers->lead;
}

void ipae_timer_set(struct ipae_timers *timers, enum ipae_timer timer, millis due)
{
    struct ipae_deadline *deadline = &timers->deadlines[timer];
    if (deadline->state == IPAE_DEADLINE_SET && deadline->due == due)
        return;
    deadline->state = IPAE_DEADLINE_SET;
    deadline->due = due;
    deadline->changed = true;
}

void ipae_timer_cancel(struct ipae_timers *timers, enum ipae_timer timer)
{
    struct ipae_deadline *deadline = &timers->deadlines[timer];
    deadline->state = IPAE_DEADLINE_OFF;
    deadline->changed = deadline->running;
}

bool ipae_timer_expired(const struct ipae_timers *timers, enum ipae_timer timer)
{
    return timers->deadlines[timer].state == IPAE_DEADLINE_EXPIRED;
}

void ipae_timers_forget(struct ipae_timers *timers)
{
    *timers = (struct ipae_timers){.clock = timers->clock, .lead = timers->lead};
}

/* Rounded up, so that it never rings early. */
static millis timer_value(millis wait)
{
    if (wait > TOOLKIT_TIMER_MAX)
        return TOOLKIT_TIMER_MAX;
    return wait <= SECONDS(1) ? SECONDS(1) : SECONDS((wait + SECONDS(1) - 1) / SECONDS(1));
}

static void put_command(struct ipae_timers *timers, enum ipae_timer timer, struct ipae_terminal *terminal,
                        struct buf *out)
{
    struct ipae_deadline *deadline = &timers->deadlines[timer];
    deadline->running = deadline->state == IPAE_DEADLINE_SET;
    timers->asked = timer;
    const size_t start = ipae_begin_command(terminal, out, TOOLKIT_TIMER_MANAGEMENT,
                                            deadline->running ? TOOLKIT_TIMER_START : TOOLKIT_TIMER_STOP,
                                            TOOLKIT_DEVICE_TERMINAL);
    toolkit_put_u8(out, TOOLKIT_TAG_TIMER_ID, (uint8_t)(timer + 1));
    if (deadline->running) {
        const millis value = timer_value(deadline->due - ipae_now(timers));
        deadline->rings = ipae_now(timers) + value;
        toolkit_put_timer_value(out, value);
    }
    toolkit_end(out, start);
}

bool ipae_timers_command(struct ipae_timers *timers, struct ipae_terminal *terminal, struct buf *out)
{
    if (!ipae_terminal_can(terminal, TOOLKIT_CAN_TIMER_START_STOP) ||
        !ipae_terminal_can(terminal, TOOLKIT_CAN_TIMER_EXPIRATION))
        return false;
    for (enum ipae_timer timer = 0; timer < IPAE_TIMER_COUNT; timer++) {
        struct ipae_deadline *deadline = &timers->deadlines[timer];
        const bool tell = deadline->changed && (deadline->state == IPAE_DEADLINE_SET || deadline->running);
        deadline->changed = false;
        if (tell) {
            put_command(timers, timer, terminal, out);
            return true;
        }
    }
    return false;
}

void ipae_timers_reply(struct ipae_timers *timers, const struct ipae_reply *reply, const struct trace *trace)
{
    struct ipae_deadline *deadline = &timers->deadlines[timers->asked];
    if (reply->performed || !deadline->running)
        return;
    deadline->running = false;
    trace_state(trace, PARTY_IPA, "timer-refused", "%s; STATUS will stand in for timer %d", reply->error.text,
                (int)timers->asked + 1);
}

bool ipae_timers_envelope(struct ipae_timers *timers, const struct toolkit_pdu *envelope, struct error *error)
{
    uint8_t id = 0;
    if (!toolkit_find_u8(envelope, TOOLKIT_TAG_TIMER_ID, &id))
        return error_set(error, "TIMER EXPIRATION has no timer identifier");
    if (id < 1 || id > IPAE_TIMER_COUNT || !timers->deadlines[id - 1].running)
        return true;
    struct ipae_deadline *deadline = &timers->deadlines[id - 1];
    deadline->running = false;
    if (deadline->rings > ipae_now(timers))
        timers->lead += deadline->rings - ipae_now(timers);
    if (deadline->state != IPAE_DEADLINE_SET)
        return true;
    if (ipae_now(timers) >= deadline->due)
        deadline->state = IPAE_DEADLINE_EXPIRED;
    else
        deadline->changed = true;
    return true;
}

void ipae_timers_status(struct ipae_timers *timers)
{
    for (size_t i = 0; i < IPAE_TIMER_COUNT; i++) {
        struct ipae_deadline *deadline = &timers->deadlines[i];
        if (deadline->state == IPAE_DEADLINE_SET &&
            ipae_now(timers) >= deadline->due + (deadline->running ? GRACE : 0))
            deadline->state = IPAE_DEADLINE_EXPIRED;
    }
}
