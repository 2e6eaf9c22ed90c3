#include "lab/fault/card_seam.h"
#include "lab/world/device.h"

static bool reset(void *context, struct buf *atr)
{
    struct device *device = context;
    const struct card_link card = seam_card_link(&device->card);
    return !device->card.power_cut && card.reset(card.card, atr);
}

static bool has_power_at(const struct device *device, struct bytes command, bool acted)
{
    if (!device->card.power_cut && device->supply.at_apdu)
        device->supply.at_apdu(device->supply.context, command, acted);
    return !device->card.power_cut;
}

static bool transmit(void *context, struct bytes command, struct buf *response)
{
    struct device *device = context;
    const struct card_link card = seam_card_link(&device->card);
    const size_t before = response->len;
    if (has_power_at(device, command, false) && card.transmit(card.card, command, response) &&
        has_power_at(device, command, true))
        return true;
    response->len = before;
    return false;
}

static void power_off(void *context)
{
    struct device *device = context;
    const struct card_link card = seam_card_link(&device->card);
    card.power_off(card.card);
}

static void power_goes(void *context)
{
    struct device *device = context;
    struct error error;
    device_power_off(device);
    if (!device_revive(device, &error))
        trace_state(device->card.trace, PARTY_LAB, "restore-failed", "%s", error.text);
    timer_start(&device->supply.power_returns, device->supply.power_outage);
}

static void power_returns(void *device)
{
    device_power_on(device);
}

static void bearer_goes(void *context)
{
    const struct device *device = context;
    bip_lose_bearer(device->modem, device->supply.bearer_outage);
}

struct card_link supply_start(struct device *device)
{
    struct clock *clock = loop_clock(device->factory.loop);
    timer_init(&device->supply.power_goes, clock, power_goes, device);
    timer_init(&device->supply.power_returns, clock, power_returns, device);
    timer_init(&device->supply.bearer_goes, clock, bearer_goes, device);
    return (struct card_link){device, reset, transmit, power_off};
}

void supply_stop(struct supply *supply)
{
    timer_stop(&supply->power_goes);
    timer_stop(&supply->power_returns);
    timer_stop(&supply->bearer_goes);
}

void device_cut_power(struct device *device, millis duration)
{
    if (device->card.power_cut || bip_status(device->modem).state == BIP_OFF)
        return;
    lab_card_cut_power(&device->card);
    device->supply.power_outage = duration;
    timer_start(&device->supply.power_goes, 0);
}

void device_lose_bearer(struct device *device, millis duration)
{
    device->supply.bearer_outage = duration;
    timer_start(&device->supply.bearer_goes, 0);
}
