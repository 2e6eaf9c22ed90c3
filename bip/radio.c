/* Registration. There is one cell at a time, by default in the home network of whichever IMSI was read. */
#include <string.h>

#include "bip/modem.h"

enum {
    TRACKING_AREA = 0x0001,
    CELL = 0x0000101,
    CELL_MAX = 0xFFFFFFF,
};

struct toolkit_location radio_location(const struct bip_modem *modem)
{
    struct toolkit_location location = modem->radio.cell;
    if (!modem->radio.visited)
        memcpy(location.plmn, modem->identity.home_network, PLMN_LEN);
    return location;
}

static void announce_service(struct bip_modem *modem)
{
    modem->tell_service = true;
    modem_wake(modem);
    envelopes_add(modem, ENVELOPE_LOCATION, 0);
}

static void registered(void *context)
{
    struct bip_modem *modem = context;
    const struct toolkit_location location = radio_location(modem);
    modem->radio.service = TOOLKIT_SERVICE_NORMAL;
    trace_state(modem->config.trace, PARTY_MODEM, "service", "IMSI %s is registered on network %s",
                modem->identity.imsi.text, plmn_text(location.plmn).text);
    announce_service(modem);
}

void radio_init(struct bip_modem *modem)
{
    modem->radio = (struct radio){
        .coverage = true, .service = TOOLKIT_SERVICE_NONE, .cell = {.area = TRACKING_AREA, .cell = CELL}};
    timer_init(&modem->radio.registration, modem->clock, registered, modem);
}

static void report_no_service(const struct bip_modem *modem, const char *why)
{
    trace_state(modem->config.trace, PARTY_MODEM, "no-service", "%s", why);
}

void radio_detach(struct bip_modem *modem, const char *why)
{
    timer_stop(&modem->radio.registration);
    if (modem->radio.service == TOOLKIT_SERVICE_NONE)
        return;
    modem->radio.service = TOOLKIT_SERVICE_NONE;
    report_no_service(modem, why);
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        channel_lose_service(&modem->channels[i]);
    announce_service(modem);
}

/* NULL if nothing keeps the modem from registering. */
static const char *obstacle(const struct bip_modem *modem)
{
    if (!modem->radio.coverage)
        return "there is no coverage";
    if (!modem->identity.imsi.text[0])
        return "the card has no IMSI";
    if (!subscription_has_coverage(modem))
        return "there is no coverage for this profile";
    return modem_show(modem, (struct bip_draft){.step = BIP_STEP_REGISTRATION}).omitted
               ? "the modem finds no network"
               : NULL;
}

void radio_update(struct bip_modem *modem)
{
    struct radio *radio = &modem->radio;
    if (modem->state != BIP_RUNNING)
        return;
    const char *why = obstacle(modem);
    if (!why) {
        if (radio->service == TOOLKIT_SERVICE_NONE && !timer_running(&radio->registration))
            timer_start(&radio->registration, modem->config.registration_time);
        return;
    }
    if (radio->service == TOOLKIT_SERVICE_NONE)
        report_no_service(modem, why);
    radio_detach(modem, why);
}

void radio_review(struct bip_modem *modem)
{
    const char *why = obstacle(modem);
    if (why)
        radio_detach(modem, why);
    else
        radio_update(modem);
}

void bip_set_coverage(struct bip_modem *modem, bool coverage)
{
    if (modem->radio.coverage == coverage)
        return;
    modem->radio.coverage = coverage;
    radio_update(modem);
}

void bip_lose_bearer(struct bip_modem *modem, millis duration)
{
    if (modem->state != BIP_RUNNING || obstacle(modem))
        return;
    radio_detach(modem, "the bearer is lost");
    timer_start(&modem->radio.registration, duration);
}

static void hand_over(struct bip_modem *modem, const struct toolkit_location *from)
{
    const struct toolkit_location to = radio_location(modem);
    const bool same_network = memcmp(from->plmn, to.plmn, PLMN_LEN) == 0;
    if (same_network && from->area == to.area && from->cell == to.cell)
        return;
    trace_state(modem->config.trace, PARTY_MODEM, "cell-changed", "network %s, area %04X, cell %07X",
                plmn_text(to.plmn).text, to.area, (unsigned)to.cell);
    if (same_network)
        envelopes_add(modem, ENVELOPE_LOCATION, 0);
    else
        announce_service(modem);
}

bool bip_set_cell(struct bip_modem *modem, const struct bip_cell *cell, struct error *error)
{
    const struct toolkit_location before = radio_location(modem);
    struct toolkit_location location = {.area = cell->area ? cell->area : TRACKING_AREA,
                                        .cell = cell->id ? cell->id : CELL};
    if (cell->id > CELL_MAX)
        return error_set(error, "a cell's identity has 28 bits, and %X has more", cell->id);
    if (cell->plmn && !plmn_parse(cell->plmn, location.plmn, error))
        return false;
    modem->radio.cell = location;
    modem->radio.visited = cell->plmn != NULL;
    if (modem->radio.service == TOOLKIT_SERVICE_NORMAL)
        hand_over(modem, &before);
    return true;
}

void radio_put_location(const struct bip_modem *modem, struct buf *out)
{
    const struct toolkit_location location = radio_location(modem);
    toolkit_put_location(out, &location);
}
