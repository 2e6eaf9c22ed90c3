/* Registration. The one cell belongs to the home network of whichever IMSI was read. */
#include <string.h>

#include "bip/modem.h"

enum {
    TRACKING_AREA = 0x0001,
    CELL = 0x0000101
};

static void registered(void *context)
{
    struct bip_modem *modem = context;
    modem->radio.service = TOOLKIT_SERVICE_NORMAL;
    trace_state(modem->config.trace, PARTY_MODEM, "service", "IMSI %s is registered on network %s",
                modem->identity.imsi.text, plmn_text(modem->identity.home_network).text);
    envelopes_add(modem, ENVELOPE_LOCATION, 0);
}

void radio_init(struct bip_modem *modem)
{
    modem->radio = (struct radio){.coverage = true, .service = TOOLKIT_SERVICE_NONE};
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
    envelopes_add(modem, ENVELOPE_LOCATION, 0);
}

void radio_update(struct bip_modem *modem)
{
    struct radio *radio = &modem->radio;
    if (modem->state != BIP_RUNNING)
        return;
    if (radio->coverage && modem->identity.imsi.text[0]) {
        if (radio->service == TOOLKIT_SERVICE_NONE && !timer_running(&radio->registration))
            timer_start(&radio->registration, modem->config.registration_time);
        return;
    }
    const char *why = radio->coverage ? "the card has no IMSI" : "there is no coverage";
    if (radio->service == TOOLKIT_SERVICE_NONE)
        report_no_service(modem, why);
    radio_detach(modem, why);
}

void bip_set_coverage(struct bip_modem *modem, bool coverage)
{
    if (modem->radio.coverage == coverage)
        return;
    modem->radio.coverage = coverage;
    radio_update(modem);
}

void radio_put_location(const struct bip_modem *modem, struct buf *out)
{
    struct toolkit_location location = {.area = TRACKING_AREA, .cell = CELL};
    memcpy(location.plmn, modem->identity.home_network, PLMN_LEN);
    toolkit_put_location(out, &location);
}
