/* TIMER MANAGEMENT (6.4.21) and TIMER EXPIRATION (7.4). */
#include "bip/modem.h"

static void expired(void *context)
{
    const struct card_timer *timer = context;
    envelopes_add(timer->modem, ENVELOPE_TIMER, (uint8_t)(timer - timer->modem->timers + 1));
}

void timers_init(struct bip_modem *modem)
{
    for (size_t i = 0; i < TOOLKIT_TIMERS; i++) {
        modem->timers[i].modem = modem;
        timer_init(&modem->timers[i].timer, modem->clock, expired, &modem->timers[i]);
    }
}

void timers_stop(struct bip_modem *modem)
{
    for (size_t i = 0; i < TOOLKIT_TIMERS; i++)
        timer_stop(&modem->timers[i].timer);
}

void timers_put_expiration(const struct bip_modem *modem, uint8_t id, struct buf *out)
{
    toolkit_put_u8(out, TOOLKIT_TAG_TIMER_ID, id);
    toolkit_put_timer_value(out, modem->clock->now - modem->timers[id - 1].started);
}

static void start(struct bip_modem *modem, const struct toolkit_pdu *command, uint8_t id)
{
    millis duration = 0;
    if (!toolkit_read_timer_value(toolkit_find(command, TOOLKIT_TAG_TIMER_VALUE), &duration) || !duration) {
        reply_bad_object(modem, command, TOOLKIT_TAG_TIMER_VALUE);
        return;
    }
    /* The card would take an expiry that still waits for that of the new run. */
    envelopes_cancel(modem, ENVELOPE_TIMER, id);
    modem->timers[id - 1].started = modem->clock->now;
    timer_start(&modem->timers[id - 1].timer, duration);
    toolkit_put_u8(&modem->reply.objects, TOOLKIT_TAG_TIMER_ID, id);
}

static void read_or_stop(struct bip_modem *modem, uint8_t id, bool stop)
{
    struct timer *timer = &modem->timers[id - 1].timer;
    toolkit_put_u8(&modem->reply.objects, TOOLKIT_TAG_TIMER_ID, id);
    if (!timer_running(timer)) {
        reply_set(modem, TOOLKIT_RESULT_TIMER_STATE, 0);
        return;
    }
    toolkit_put_timer_value(&modem->reply.objects, timer->due - modem->clock->now);
    if (stop)
        timer_stop(timer);
}

void handle_timer_management(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const uint8_t action = command->details.qualifier & 0x03; /* the other bits are reserved */
    uint8_t id = 0;
    if (!toolkit_find_u8(command, TOOLKIT_TAG_TIMER_ID, &id) || id < 1 || id > TOOLKIT_TIMERS)
        reply_bad_object(modem, command, TOOLKIT_TAG_TIMER_ID);
    else if (action == TOOLKIT_TIMER_START)
        start(modem, command, id);
    else if (action == TOOLKIT_TIMER_STOP || action == TOOLKIT_TIMER_READ)
        read_or_stop(modem, id, action == TOOLKIT_TIMER_STOP);
    else
        reply_refuse(modem, TOOLKIT_RESULT_DATA_NOT_UNDERSTOOD, 0, "qualifier %02X is reserved",
                     command->details.qualifier);
}
