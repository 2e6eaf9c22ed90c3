/* SET UP EVENT LIST (6.4.16), and the envelopes that wait for the card (7.4, 7.5). Each is written when its
 * turn comes, so it tells how things stand then. */
#include <string.h>

#include "bip/modem.h"

#define FIRST_RETRY SECONDS(1)
#define SLOWEST_RETRY SECONDS(30)

static void put_location(const struct bip_modem *modem, uint8_t id, struct buf *out)
{
    (void)id;
    toolkit_put_u8(out, TOOLKIT_TAG_LOCATION_STATUS, (uint8_t)modem->radio.service);
    if (modem->radio.service == TOOLKIT_SERVICE_NORMAL)
        radio_put_location(modem, out);
}

static void put_channel(const struct bip_modem *modem, uint8_t id, struct buf *out)
{
    toolkit_put_channel_status(out, channel_status(&modem->channels[id - 1]), true);
}

static void put_data(const struct bip_modem *modem, uint8_t id, struct buf *out)
{
    put_channel(modem, id, out);
    toolkit_put_data_length(out, channel_readable(&modem->channels[id - 1]).len);
}

static const struct {
    enum toolkit_kind pdu;
    enum toolkit_facility facility;
    void (*put)(const struct bip_modem *modem, uint8_t id, struct buf *out);
    enum toolkit_event event; /* for an event download */
} kinds[] = {
    [ENVELOPE_TIMER] = {TOOLKIT_TIMER_EXPIRATION, TOOLKIT_CAN_TIMER_EXPIRATION, timers_put_expiration, 0},
    [ENVELOPE_LOCATION] = {TOOLKIT_EVENT_DOWNLOAD, TOOLKIT_CAN_EVENT_LOCATION_STATUS, put_location,
                           TOOLKIT_EVENT_LOCATION_STATUS},
    [ENVELOPE_DATA] = {TOOLKIT_EVENT_DOWNLOAD, TOOLKIT_CAN_EVENT_DATA_AVAILABLE, put_data,
                       TOOLKIT_EVENT_DATA_AVAILABLE},
    [ENVELOPE_CHANNEL] = {TOOLKIT_EVENT_DOWNLOAD, TOOLKIT_CAN_EVENT_CHANNEL_STATUS, put_channel,
                          TOOLKIT_EVENT_CHANNEL_STATUS},
};

void envelopes_claim_events(const struct bip_modem *modem, struct buf *profile)
{
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
        terminal_claim(modem, profile, kinds[i].facility);
}

static void retry(void *context)
{
    modem_wake(context);
}

void envelopes_init(struct bip_modem *modem)
{
    timer_init(&modem->envelopes.retry, modem->clock, retry, modem);
}

void envelopes_forget(struct bip_modem *modem)
{
    struct envelopes *envelopes = &modem->envelopes;
    envelopes->count = 0;
    envelopes->subscribed = 0;
    envelopes->retry_delay = 0;
    timer_stop(&envelopes->retry);
}

static bool is_wanted(const struct envelopes *envelopes, enum envelope_kind kind)
{
    return kinds[kind].pdu != TOOLKIT_EVENT_DOWNLOAD || (envelopes->subscribed & (1U << kinds[kind].event));
}

/* `count` if it does not wait. */
static size_t place_of(const struct envelopes *envelopes, enum envelope_kind kind, uint8_t id)
{
    size_t place = 0;
    while (place < envelopes->count &&
           (envelopes->queue[place].kind != kind || envelopes->queue[place].id != id))
        place++;
    return place;
}

void envelopes_add(struct bip_modem *modem, enum envelope_kind kind, uint8_t id)
{
    struct envelopes *envelopes = &modem->envelopes;
    if (!is_wanted(envelopes, kind) || place_of(envelopes, kind, id) < envelopes->count)
        return;
    envelopes->queue[envelopes->count++] = (struct envelope){.kind = (uint8_t)kind, .id = id};
    modem_wake(modem);
}

void envelopes_cancel(struct bip_modem *modem, enum envelope_kind kind, uint8_t id)
{
    struct envelopes *envelopes = &modem->envelopes;
    const size_t place = place_of(envelopes, kind, id);
    if (place == envelopes->count)
        return;
    envelopes->count--;
    memmove(envelopes->queue + place, envelopes->queue + place + 1,
            (envelopes->count - place) * sizeof(envelopes->queue[0]));
}

bool envelopes_ready(const struct bip_modem *modem)
{
    return modem->envelopes.count && !timer_running(&modem->envelopes.retry);
}

static void back_off(struct envelopes *envelopes)
{
    const millis delay = envelopes->retry_delay ? 2 * envelopes->retry_delay : FIRST_RETRY;
    envelopes->retry_delay = delay < SLOWEST_RETRY ? delay : SLOWEST_RETRY;
    timer_start(&envelopes->retry, envelopes->retry_delay);
}

static void deliver(struct bip_modem *modem, struct envelope next, struct bytes pdu)
{
    uint16_t sw = 0;
    if (!terminal_send(modem, INS_ENVELOPE, pdu, &sw))
        return;
    if (sw == SW_TOOLKIT_BUSY) {
        back_off(&modem->envelopes);
        return;
    }
    modem->envelopes.retry_delay = 0;
    envelopes_cancel(modem, next.kind, next.id);
}

/* Whether the hook lets the first in the queue go now. */
static bool may_go(struct bip_modem *modem, struct bytes bytes)
{
    struct envelope *next = &modem->envelopes.queue[0];
    struct toolkit_pdu pdu;
    if (next->shown || !modem->driver.hook.show || !toolkit_parse(bytes, &pdu, NULL))
        return true;
    next->shown = true;
    const struct bip_draft draft = modem_show(modem, (struct bip_draft){BIP_STEP_ENVELOPE, .pdu = &pdu});
    if (draft.omitted)
        envelopes_cancel(modem, next->kind, next->id);
    else if (draft.delay)
        timer_start(&modem->envelopes.retry, draft.delay);
    return !draft.omitted && !draft.delay;
}

void envelopes_send_next(struct bip_modem *modem)
{
    const struct envelope next = modem->envelopes.queue[0];
    if (!is_wanted(&modem->envelopes, next.kind)) {
        envelopes_cancel(modem, next.kind, next.id);
        return;
    }
    struct buf pdu = {0};
    const size_t start = kinds[next.kind].pdu == TOOLKIT_EVENT_DOWNLOAD
                             ? toolkit_begin_event(&pdu, kinds[next.kind].event, TOOLKIT_DEVICE_TERMINAL)
                             : toolkit_begin_envelope(&pdu, kinds[next.kind].pdu, TOOLKIT_DEVICE_TERMINAL);
    kinds[next.kind].put(modem, next.id, &pdu);
    toolkit_end(&pdu, start);
    if (may_go(modem, buf_bytes(&pdu)))
        deliver(modem, next, buf_bytes(&pdu));
    buf_free(&pdu);
}

static bool is_supported(uint8_t event)
{
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
        if (kinds[i].pdu == TOOLKIT_EVENT_DOWNLOAD && kinds[i].event == event)
            return true;
    return false;
}

void handle_set_up_event_list(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const struct bytes events = toolkit_find(command, TOOLKIT_TAG_EVENT_LIST);
    if (!events.data) {
        reply_bad_object(modem, command, TOOLKIT_TAG_EVENT_LIST);
        return;
    }
    uint32_t subscribed = 0;
    for (size_t i = 0; i < events.len; i++) {
        if (!is_supported(events.data[i])) {
            reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0,
                         "the terminal profile does not offer event %02X", events.data[i]);
            return;
        }
        subscribed |= 1U << events.data[i];
    }
    modem->envelopes.subscribed = subscribed;
    /* 7.5.4.1: the present status is reported on subscription. */
    envelopes_add(modem, ENVELOPE_LOCATION, 0);
}
