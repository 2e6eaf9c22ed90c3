/* PROVIDE LOCAL INFORMATION (6.4.15). */
#include "bip/modem.h"

static bool require_service(struct bip_modem *modem)
{
    if (modem->radio.service == TOOLKIT_SERVICE_NORMAL)
        return true;
    reply_set(modem, TOOLKIT_RESULT_TERMINAL_UNABLE, TOOLKIT_UNABLE_NO_SERVICE);
    return false;
}

void handle_provide_local_information(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    struct buf *out = &modem->reply.objects;
    switch (command->details.qualifier) {
    case TOOLKIT_LOCAL_LOCATION:
        if (require_service(modem))
            radio_put_location(modem, out);
        break;
    case TOOLKIT_LOCAL_IMEI:
        toolkit_put_imei(out, modem->config.imeisv);
        break;
    case TOOLKIT_LOCAL_DATE_TIME:
        toolkit_put_date_time(out, modem->clock->now);
        break;
    case TOOLKIT_LOCAL_LANGUAGE:
        toolkit_put(out, TOOLKIT_TAG_LANGUAGE, bytes_of_text(modem->config.language));
        break;
    case TOOLKIT_LOCAL_ACCESS_TECHNOLOGY:
        if (require_service(modem))
            toolkit_put_u8(out, TOOLKIT_TAG_ACCESS_TECHNOLOGY, TOOLKIT_TECHNOLOGY_E_UTRAN);
        break;
    case TOOLKIT_LOCAL_IMEISV:
        toolkit_put_imeisv(out, modem->config.imeisv);
        break;
    default:
        reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0,
                     "the terminal profile does not offer qualifier %02X", command->details.qualifier);
    }
}
