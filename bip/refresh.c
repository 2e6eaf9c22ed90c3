/* REFRESH (6.4.7). */
#include "bip/modem.h"

enum {
    DESPITE_VOICE_CALL = 0x04 /* in the enforcement policy */
};

/* 8.18: a count, then paths of two-byte identifiers from the MF. */
static bool check_file_list(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const struct bytes list = toolkit_find(command, TOOLKIT_TAG_FILE_LIST);
    if (list.len >= 3 && list.len % 2 == 1 && list.data[0] && list.data[1] == 0x3F)
        return true;
    reply_bad_object(modem, command, TOOLKIT_TAG_FILE_LIST);
    return false;
}

static bool is_offered(const struct bip_modem *modem, uint8_t mode)
{
    return mode <= TOOLKIT_REFRESH_SESSION_RESET ||
           (mode == TOOLKIT_REFRESH_PROFILE_STATE && !modem->config.no_profile_state_refresh);
}

static bool is_busy(const struct bip_modem *modem, const struct toolkit_pdu *command)
{
    uint8_t policy = 0;
    return modem->on_call &&
           !(toolkit_find_u8(command, TOOLKIT_TAG_REFRESH_POLICY, &policy) && (policy & DESPITE_VOICE_CALL));
}

static void refresh(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const uint8_t mode = command->details.qualifier;
    switch (mode) {
    case TOOLKIT_REFRESH_FILES:
    case TOOLKIT_REFRESH_INIT_FILES:
        /* Whichever are listed, the modem reads all the few files that it knows. */
        if (check_file_list(modem, command)) {
            startup_read_again(modem, mode == TOOLKIT_REFRESH_INIT_FILES);
            reply_set(modem, TOOLKIT_RESULT_MORE_FILES_READ, 0);
        }
        break;
    case TOOLKIT_REFRESH_INIT_ALL_FILES:
    case TOOLKIT_REFRESH_INIT:
        startup_read_again(modem, true);
        break;
    case TOOLKIT_REFRESH_APPLICATION_RESET:
    case TOOLKIT_REFRESH_SESSION_RESET:
        startup_end_application(modem);
        radio_detach(modem, "the USIM is being reset");
        startup_read_again(modem, true);
        break;
    case TOOLKIT_REFRESH_UICC_RESET:
        /* The reset is the answer: it takes the reply with it. */
        startup_restart(modem);
        break;
    default:
        /* A change of profile state. The response makes the switch, so the new profile is read after it. */
        startup_end_application(modem);
        modem->reply.after = startup_without_reset;
    }
}

void handle_refresh(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const uint8_t mode = command->details.qualifier;
    if (!is_offered(modem, mode))
        reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0,
                     "the terminal profile does not offer mode %02X", mode);
    else if (is_busy(modem, command))
        reply_set(modem, TOOLKIT_RESULT_TERMINAL_UNABLE, TOOLKIT_UNABLE_ON_CALL);
    else
        refresh(modem, command);
}

void bip_set_on_call(struct bip_modem *modem, bool on_call)
{
    modem->on_call = on_call;
}
