#include "euicc/toolkit/refresh.h"

#include "euicc/isdr/isdr.h"

enum {
    COMMAND_NUMBER = 1
};

bool cat_refresh_pending(const struct euicc *card)
{
    return nvm_marked_profile(&card->nvm, NVM_TO_SWITCH) != NULL;
}

bool cat_next_refresh(const struct euicc *card, struct buf *command)
{
    const struct cat_refresh *refresh = &card->ram.cat.refresh;
    if (refresh->awaits_status || !cat_refresh_pending(card))
        return false;
    const struct toolkit_details details = {COMMAND_NUMBER, TOOLKIT_REFRESH,
                                            refresh->profile_state_mode ? TOOLKIT_REFRESH_PROFILE_STATE
                                                                        : TOOLKIT_REFRESH_UICC_RESET};
    toolkit_end(command, toolkit_begin_command(command, details, TOOLKIT_DEVICE_TERMINAL));
    return true;
}

/* The marks stay: a signed result has promised them. A busy terminal gets a second try at mode 09. */
static void try_again_later(struct cat_refresh *refresh, bool only_busy)
{
    refresh->profile_state_mode = refresh->profile_state_mode && only_busy && !refresh->refused_before;
    refresh->refused_before = true;
    refresh->awaits_status = true;
}

void cat_refresh_answered(struct euicc *card, const struct toolkit_pdu *response)
{
    struct cat_refresh *refresh = &card->ram.cat.refresh;
    if (!toolkit_performed(response->outcome)) {
        struct buf outcome = {0};
        toolkit_describe_outcome(&outcome, response->outcome);
        trace_state(card->trace, PARTY_EUICC, "refresh-refused", "%s; the switch stays pending",
                    buf_text(&outcome));
        buf_free(&outcome);
        try_again_later(refresh, response->outcome.result < TOOLKIT_RESULT_BEYOND_CAPABILITIES);
        return;
    }
    if (!refresh->profile_state_mode)
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "uicc-reset-answered",
                      "a REFRESH for UICC reset is answered by the reset, not by a TERMINAL RESPONSE");
    cat_end_session(card);
    isdr_complete_changes(card);
    uicc_leave_profile(card);
    refresh->refused_before = false;
    refresh->awaits_status = cat_refresh_pending(card);
}

void cat_refresh_abandoned(struct euicc *card)
{
    trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "refresh-unanswered",
                  "TERMINAL PROFILE came after REFRESH, with neither a TERMINAL RESPONSE nor a reset");
    try_again_later(&card->ram.cat.refresh, false);
}
