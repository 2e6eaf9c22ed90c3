#include "core/wire/apdu.h"

const struct text_name apdu_instruction_names[] = {
    {INS_DEACTIVATE_FILE, "DEACTIVATE FILE"},
    {INS_TERMINAL_PROFILE, "TERMINAL PROFILE"},
    {INS_FETCH, "FETCH"},
    {INS_TERMINAL_RESPONSE, "TERMINAL RESPONSE"},
    {INS_VERIFY_PIN, "VERIFY PIN"},
    {INS_CHANGE_PIN, "CHANGE PIN"},
    {INS_DISABLE_PIN, "DISABLE PIN"},
    {INS_ENABLE_PIN, "ENABLE PIN"},
    {INS_UNBLOCK_PIN, "UNBLOCK PIN"},
    {INS_INCREASE, "INCREASE"},
    {INS_ACTIVATE_FILE, "ACTIVATE FILE"},
    {INS_INITIALIZE_UPDATE, "INITIALIZE UPDATE"},
    {INS_MANAGE_CHANNEL, "MANAGE CHANNEL"},
    {INS_SUSPEND_UICC, "SUSPEND UICC"},
    {INS_GET_IDENTITY, "GET IDENTITY"},
    {INS_EXTERNAL_AUTHENTICATE, "EXTERNAL AUTHENTICATE"},
    {INS_GET_CHALLENGE, "GET CHALLENGE"},
    {INS_AUTHENTICATE, "AUTHENTICATE"},
    {INS_AUTHENTICATE_CHAINED, "AUTHENTICATE"},
    {INS_SEARCH_RECORD, "SEARCH RECORD"},
    {INS_SELECT, "SELECT"},
    {INS_TERMINAL_CAPABILITY, "TERMINAL CAPABILITY"},
    {INS_READ_BINARY, "READ BINARY"},
    {INS_READ_RECORD, "READ RECORD"},
    {INS_GET_RESPONSE, "GET RESPONSE"},
    {INS_ENVELOPE, "ENVELOPE"},
    {INS_GET_DATA, "GET DATA"},
    {INS_RETRIEVE_DATA, "RETRIEVE DATA"},
    {INS_RESIZE_FILE, "RESIZE FILE"},
    {INS_UPDATE_BINARY, "UPDATE BINARY"},
    {INS_PUT_KEY, "PUT KEY"},
    {INS_SET_DATA, "SET DATA"},
    {INS_UPDATE_RECORD, "UPDATE RECORD"},
    {INS_CREATE_FILE, "CREATE FILE"},
    {INS_STORE_DATA, "STORE DATA"},
    {INS_DELETE_FILE, "DELETE FILE"},
    {INS_TERMINATE_DF, "TERMINATE DF"},
    {INS_TERMINATE_EF, "TERMINATE EF"},
    {INS_SET_STATUS, "SET STATUS"},
    {INS_STATUS, "STATUS"},
    {INS_TERMINATE_CARD, "TERMINATE CARD"},
    {0, NULL},
};

static const struct text_name status_words[] = {
    {SW_OK, "success"},
    {SW_TOOLKIT_BUSY, "toolkit busy"},
    {SW_MAXIMUM_REACHED, "maximum value reached"},
    {SW_WRONG_MAC, "wrong MAC"},
    {SW_CONTEXT_NOT_SUPPORTED, "context not supported"},
    {SW_END_OF_FILE, "end of file"},
    {SW_FILE_DEACTIVATED, "file deactivated"},
    {SW_FILE_TERMINATED, "file terminated"},
    {SW_MORE_DATA, "more data available"},
    {SW_MEMORY_FAILURE, "memory failure"},
    {SW_CHANNEL_NOT_SUPPORTED, "logical channel not supported"},
    {SW_SECURE_MESSAGING_NOT_SUPPORTED, "secure messaging not supported"},
    {SW_WRONG_FILE_STRUCTURE, "command does not suit the file structure"},
    {SW_SECURITY_NOT_SATISFIED, "security status not satisfied"},
    {SW_PIN_BLOCKED, "PIN blocked"},
    {SW_DATA_INVALIDATED, "referenced data invalidated"},
    {SW_CONDITIONS_NOT_SATISFIED, "conditions of use not satisfied"},
    {SW_NO_EF_SELECTED, "no EF selected"},
    {SW_WRONG_DATA, "wrong data"},
    {SW_FUNCTION_NOT_SUPPORTED, "function not supported"},
    {SW_FILE_NOT_FOUND, "file not found"},
    {SW_RECORD_NOT_FOUND, "record not found"},
    {SW_NO_SPACE, "no space"},
    {SW_INCORRECT_P1_P2, "incorrect P1 or P2"},
    {SW_LC_INCONSISTENT, "Lc inconsistent with P1 and P2"},
    {SW_DATA_NOT_FOUND, "referenced data not found"},
    {SW_FILE_EXISTS, "file exists"},
    {SW_AID_EXISTS, "AID exists"},
    {SW_WRONG_P1_P2, "wrong P1 or P2"},
    {SW_UNKNOWN_INSTRUCTION, "unknown instruction"},
    {SW_UNKNOWN_CLASS, "unknown class"},
    {0, NULL},
};

/* By the first byte alone. */
static const struct text_name families[] = {
    {SW_PROACTIVE_PENDING, "success, and a proactive command waits"},
    {SW_GSM_DATA_READY, "data ready"},
    {SW_DATA_READY, "data ready"},
    {SW_WARNING, "warning"},
    {SW_WARNING_STATE_CHANGED, "warning"},
    {SW_WRONG_LE, "wrong Le"},
    {SW_WRONG_LENGTH, "wrong length"},
    {SW_TECHNICAL_PROBLEM, "technical problem"},
    {0, NULL},
};

const char *apdu_instruction_name(uint8_t ins)
{
    const char *name = text_name_of(apdu_instruction_names, ins);
    return name ? name : "unknown instruction";
}

const char *apdu_sw_name(uint16_t sw)
{
    if ((sw & 0xFFF0) == SW_WRONG_PIN)
        return "PIN not verified";
    const char *name = text_name_of(status_words, sw);
    if (!name)
        name = text_name_of(families, sw & 0xFF00);
    return name ? name : "unknown status";
}
