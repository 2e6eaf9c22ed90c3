/* Idle STATUS commands (TS 102 221 14.6.2), POLL INTERVAL (6.4.6) and POLLING OFF (6.4.14). */
#include "bip/modem.h"

#define SHORTEST_INTERVAL SECONDS(1)

void polling_send_status(struct bip_modem *modem)
{
    static const struct apdu status = {.cla = CLA_PROPRIETARY, .ins = INS_STATUS, .p2 = 0x0C};
    struct apdu_response response;
    if (!driver_exchange(&modem->driver, &status, &response))
        return;
    polling_restart(modem);
    if (modem->driver.proactive_len)
        modem_wake(modem);
}

static void poll_card(void *context)
{
    struct bip_modem *modem = context;
    if (modem->state == BIP_NO_CARD)
        startup_with_reset(modem);
    else
        polling_send_status(modem);
}

void polling_init(struct bip_modem *modem)
{
    timer_init(&modem->poll, modem->clock, poll_card, modem);
}

void polling_restart(struct bip_modem *modem)
{
    if (modem->poll_interval && (modem->state == BIP_RUNNING || modem->state == BIP_NO_CARD))
        timer_start(&modem->poll, modem->poll_interval);
    else
        timer_stop(&modem->poll);
}

void handle_poll_interval(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const struct bytes wanted = toolkit_find(command, TOOLKIT_TAG_DURATION);
    millis interval = 0;
    if (!toolkit_read_duration(wanted, &interval)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_DURATION);
    } else if (interval < SHORTEST_INTERVAL) {
        modem->poll_interval = SHORTEST_INTERVAL;
        toolkit_put_duration(&modem->reply.objects, SHORTEST_INTERVAL);
    } else {
        modem->poll_interval = interval;
        toolkit_put(&modem->reply.objects, TOOLKIT_TAG_DURATION, bytes_slice(wanted, 0, 2));
    }
}

void handle_polling_off(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    (void)command;
    modem->poll_interval = 0;
}
