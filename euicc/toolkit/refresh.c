#include "euicc/toolkit/refresh.h"

#include "euicc/isdr/isdr.h"

enum {
    COMMAND_NUMBER = 1
};

bool cat_refresh_pending(const struct euicc *card)
{
    return card->ram.cat.refresh.owed || nvm_marked_profile(&card->nvm, NVM_TO_SWITCH);
}

void cat_owe_refresh(struct euicc *card)
{
    card->ram.cat.refresh.owed = true;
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

/* A busy terminal gets a second try at mode 09. */
static void try_again_later(struct cat_refresh *refresh, bool only_busy)
{
    refresh->profile_state_mode = refresh->profile_state_mode && only_busy && !refresh->refused_before;
    refresh->refused_before = true;
    refresh->awaits_status = true;
}

/* What a signed result has promised stays marked. Any other switch is cancelled, and the applet, which has
 * fallen silent for it, starts again. */
static uint16_t take_refusal(struct euicc *card, struct toolkit_outcome outcome)
{
    struct cat_refresh *refresh = &card->ram.cat.refresh;
    const bool promised = card->nvm.cause == NVM_BY_PACKAGE;
    struct buf reason = {0};
    toolkit_describe_outcome(&reason, outcome);
    trace_state(card->trace, PARTY_EUICC, "refresh-refused", "%s%s", buf_text(&reason),
                promised ? "; the switch stays pending" : "");
    buf_free(&reason);
    try_again_later(refresh, outcome.result < TOOLKIT_RESULT_BEYOND_CAPABILITIES);
    if (promised)
        return SW_OK;
    const uint16_t sw = isdr_cancel_switch(card);
    if (sw == SW_OK) {
        refresh->awaits_status = false;
        cat_start_applet(card);
    }
    return sw;
}

uint16_t cat_refresh_answered(struct euicc *card, const struct toolkit_pdu *response)
{
    struct cat_refresh *refresh = &card->ram.cat.refresh;
    if (!toolkit_performed(response->outcome))
        return take_refusal(card, response->outcome);
    if (!refresh->profile_state_mode)
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "uicc-reset-answered",
                      "a REFRESH for UICC reset is answered by the reset, not by a TERMINAL RESPONSE");
    cat_end_session(card);
    const uint16_t sw = isdr_complete_changes(card);
    if (sw == SW_OK)
        uicc_leave_profile(card);
    refresh->owed = false;
    refresh->refused_before = false;
    refresh->awaits_status = cat_refresh_pending(card);
    return sw;
}

void cat_refresh_abandoned(struct euicc *card)
{
    trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "refresh-unanswered",
                  "TERMINAL PROFILE came after REFRESH, with neither a TERMINAL RESPONSE nor a reset");
    try_again_later(&card->ram.cat.refresh, false);
}
