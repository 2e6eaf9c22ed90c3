/* TERMINAL PROFILE, FETCH, TERMINAL RESPONSE and ENVELOPE (TS 102 221 11.2), and the applet behind them. */
#include "euicc/isdr/isdr.h"
#include "euicc/toolkit/refresh.h"

static uint16_t host_es10(void *card, struct bytes request, struct buf *response)
{
    return isdr_es10(card, ISDR_APPLET, request, response);
}

static bool host_refresh_pending(const void *card)
{
    return cat_refresh_pending(card);
}

struct applet_host cat_applet_host(struct euicc *card)
{
    return (struct applet_host){.card = card, .es10 = host_es10, .refresh_pending = host_refresh_pending};
}

static void forget_command(struct cat *cat)
{
    buf_free(&cat->command);
    cat->state = CAT_IDLE;
    cat->own_command = false;
}

static void stop_applet(struct euicc *card)
{
    if (card->ram.cat.applet_running)
        card->ipae.stop(card->ipae.self);
    card->ram.cat.applet_running = false;
}

void cat_end_session(struct euicc *card)
{
    forget_command(&card->ram.cat);
    stop_applet(card);
}

void cat_stop(struct euicc *card)
{
    cat_end_session(card);
    bytes_free(&card->ram.cat.terminal_profile);
}

void cat_start_applet(struct euicc *card)
{
    struct cat *cat = &card->ram.cat;
    if (!card->ram.ipae_active || !cat->terminal_known)
        return;
    stop_applet(card);
    cat->applet_running = true;
    card->ipae.start(card->ipae.self, &card->host, cat->terminal_profile);
}

void cat_activate_ipae(struct euicc *card)
{
    if (card->ram.ipae_active)
        return;
    card->ram.ipae_active = true;
    card->ram.ipad_declared = false;
    trace_state(card->trace, PARTY_EUICC, "ipae-activated", "ES10 is closed to the device until a reset");
    cat_start_applet(card);
}

static bool next_applet_command(struct euicc *card)
{
    struct cat *cat = &card->ram.cat;
    if (!cat->applet_running || !card->ipae.next_command(card->ipae.self, &cat->command))
        return false;
    if (cat->command.len > 0 && cat->command.len <= TOOLKIT_PDU_MAX)
        return true;
    trace_state(card->trace, PARTY_EUICC, "card-failure",
                "the applet is stopped: FETCH cannot carry its command of %zu bytes", cat->command.len);
    cat_end_session(card);
    return false;
}

uint16_t cat_announce(struct euicc *card)
{
    struct cat *cat = &card->ram.cat;
    if (cat->terminal_known && cat->state == CAT_IDLE) {
        if (next_applet_command(card)) {
            cat->state = CAT_ANNOUNCED;
        } else if (cat_next_refresh(card, &cat->command)) {
            cat->state = CAT_ANNOUNCED;
            cat->own_command = true;
        }
    }
    return cat->state == CAT_ANNOUNCED ? apdu_sw_with_len(SW_PROACTIVE_PENDING, cat->command.len) : SW_OK;
}

void cat_status(struct euicc *card)
{
    card->ram.cat.refresh.awaits_status = false;
    if (card->ram.cat.applet_running)
        card->ipae.status(card->ipae.self);
}

uint16_t cat_terminal_profile(struct uicc_exchange *exchange)
{
    struct euicc *card = exchange->card;
    struct cat *cat = &card->ram.cat;
    const struct bytes profile = exchange->apdu.data;
    if (cat->own_command && cat->state == CAT_FETCHED)
        cat_refresh_abandoned(card);
    /* A terminal that sends it again has started over, and has forgotten timers and channels. */
    cat_end_session(card);
    cat->terminal_known = true;
    if (!cat->refresh.refused_before)
        cat->refresh.profile_state_mode = toolkit_profile_has(profile, TOOLKIT_CAN_REFRESH_PROFILE_STATE) &&
                                          !card->identity.traits.reset_after_switch;
    if (card->ipae.start) {
        bytes_assign(&cat->terminal_profile, profile);
        card->ram.ipae_active = !card->ram.ipad_declared;
        cat_start_applet(card);
    }
    return SW_OK;
}

uint16_t cat_fetch(struct uicc_exchange *exchange)
{
    struct cat *cat = &exchange->card->ram.cat;
    if (cat->state != CAT_ANNOUNCED)
        return SW_CONDITIONS_NOT_SATISFIED;
    buf_add(&exchange->data, buf_bytes(&cat->command));
    const uint16_t sw = uicc_check_le(exchange);
    if (sw == SW_OK)
        cat->state = CAT_FETCHED;
    return sw;
}

static bool read_response(const struct cat *cat, struct bytes bytes, struct toolkit_pdu *response,
                          struct error *error)
{
    if (!toolkit_parse(bytes, response, error))
        return false;
    if (response->kind != TOOLKIT_TERMINAL_RESPONSE)
        return error_set(error, "offset 0: a TERMINAL RESPONSE has no outer tag");
    /* TS 102 223 6.8.1: a terminal that could not read the command details refuses with number 00. */
    if (response->details.number == 0 && !toolkit_performed(response->outcome))
        return true;
    struct toolkit_pdu command;
    if (toolkit_parse(buf_bytes(&cat->command), &command, NULL) &&
        (command.details.number != response->details.number ||
         command.details.type != response->details.type))
        return error_set(error, "it answers %s number %u, but %s number %u is outstanding",
                         toolkit_name(response), response->details.number, toolkit_name(&command),
                         command.details.number);
    return true;
}

uint16_t cat_terminal_response(struct uicc_exchange *exchange)
{
    struct euicc *card = exchange->card;
    struct cat *cat = &card->ram.cat;
    struct toolkit_pdu response;
    struct error error;
    if (cat->state != CAT_FETCHED)
        return SW_CONDITIONS_NOT_SATISFIED;
    if (!read_response(cat, exchange->apdu.data, &response, &error)) {
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "malformed-terminal-response", "%s", error.text);
        return SW_WRONG_DATA;
    }
    const bool own = cat->own_command;
    forget_command(cat);
    if (own)
        return cat_refresh_answered(card, &response);
    card->ipae.terminal_response(card->ipae.self, exchange->apdu.data);
    return SW_OK;
}

static bool check_envelope(struct bytes bytes, struct error *error)
{
    struct toolkit_pdu envelope;
    if (!toolkit_parse(bytes, &envelope, error))
        return false;
    return (envelope.kind != TOOLKIT_TERMINAL_RESPONSE && envelope.kind != TOOLKIT_PROACTIVE_COMMAND) ||
           error_set(error, "offset 0: %02X is not the tag of an envelope", bytes.data[0]);
}

uint16_t cat_envelope(struct uicc_exchange *exchange)
{
    struct euicc *card = exchange->card;
    struct error error;
    if (card->ram.cat.state != CAT_IDLE)
        return SW_TOOLKIT_BUSY;
    if (!check_envelope(exchange->apdu.data, &error)) {
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "malformed-envelope", "%s", error.text);
        return SW_WRONG_DATA;
    }
    if (card->ram.cat.applet_running)
        card->ipae.envelope(card->ipae.self, exchange->apdu.data);
    return SW_OK;
}
