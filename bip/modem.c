#include "bip/modem.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* Enough to send 1.9 MB. A card that goes on beyond it would keep virtual time from ever moving. */
    MAX_BURST = 8192,
    IMEI_DIGITS = 14,
};

const struct text_name bip_state_names[] = {
    {BIP_OFF, "off"}, {BIP_RUNNING, "running"}, {BIP_NO_CARD, "no-card"}, {BIP_CARD_FAILED, "card-failed"},
    {0, NULL},
};

void modem_forget_session(struct bip_modem *modem)
{
    modem->reply.state = REPLY_NONE;
    modem->tell_started = false;
    modem->reset_requested = false;
    modem->status_requests = 0;
    modem->poll_interval = modem->config.poll_interval;
    envelopes_forget(modem);
    timers_stop(modem);
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        channel_reset(&modem->channels[i]);
    radio_detach(modem, "the card's session has ended");
}

static void on_reset(void *context)
{
    struct bip_modem *modem = context;
    modem_forget_session(modem);
    modem->state = BIP_RUNNING;
}

static void lose_card(struct bip_modem *modem, enum bip_state state, const char *name, const char *why)
{
    if (modem->state != state) {
        trace_state(modem->config.trace, PARTY_MODEM, name, "%s", why);
        modem->tell_lost = true;
    }
    modem->state = state;
    modem_forget_session(modem);
    polling_restart(modem);
    modem_wake(modem);
}

static void on_removed(void *context)
{
    lose_card(context, BIP_NO_CARD, "card-removed", "no card answers");
}

static void on_failed(void *context, const struct error *why)
{
    lose_card(context, BIP_CARD_FAILED, "card-failed", why->text);
}

static const struct driver_events driver_events = {on_reset, on_removed, on_failed};

static void fetch_unless_endless(struct bip_modem *modem)
{
    if (modem->burst.time != modem->clock->now) {
        modem->burst.time = modem->clock->now;
        modem->burst.count = 0;
    }
    if (++modem->burst.count <= MAX_BURST) {
        terminal_fetch(modem);
        return;
    }
    struct error error;
    error_format(&error, "%d proactive commands in a row, with no time passing and no data received",
                 MAX_BURST);
    driver_fail(&modem->driver, "endless-session", &error);
}

static void reset_on_request(struct bip_modem *modem)
{
    trace_state(modem->config.trace, PARTY_MODEM, "card-reset", "the device has asked for it");
    startup_restart(modem);
}

static void status_on_request(struct bip_modem *modem)
{
    modem->status_requests--;
    polling_send_status(modem);
}

/* Only once the card has heard that the last connection has ended, so that it cannot mix the two up. */
static bool accept_connection(struct bip_modem *modem)
{
    for (size_t i = 0; !modem->envelopes.count && i < TOOLKIT_CHANNELS; i++)
        if (channel_accept(&modem->channels[i]))
            return true;
    return false;
}

/* One thing for the card, the most urgent first. Envelopes wait for the proactive session to end. */
static bool serve_card(struct bip_modem *modem)
{
    if (modem->state != BIP_RUNNING || modem->reply.state == REPLY_WAITING)
        return false;
    if (modem->reply.state == REPLY_READY)
        terminal_respond(modem);
    else if (modem->driver.proactive_len)
        fetch_unless_endless(modem);
    else if (modem->reset_requested)
        reset_on_request(modem);
    else if (envelopes_ready(modem))
        envelopes_send_next(modem);
    else if (modem->status_requests)
        status_on_request(modem);
    else
        return accept_connection(modem);
    return true;
}

static bool tell(struct bip_modem *modem, bool *due, void (*callback)(void *context))
{
    if (!*due)
        return false;
    *due = false;
    modem_wake(modem);
    if (callback)
        callback(modem->config.context);
    return true;
}

static void step(void *context)
{
    struct bip_modem *modem = context;
    if (tell(modem, &modem->tell_lost, modem->config.card_lost) ||
        tell(modem, &modem->tell_started, modem->config.card_started) ||
        tell(modem, &modem->tell_service, modem->config.service_changed))
        return;
    if (serve_card(modem)) {
        polling_restart(modem);
        modem_wake(modem);
    }
}

void modem_wake(struct bip_modem *modem)
{
    if (modem->state != BIP_OFF && !timer_running(&modem->step))
        timer_start(&modem->step, 0);
}

struct bip_draft modem_show(const struct bip_modem *modem, struct bip_draft draft)
{
    return bip_show(&modem->driver.hook, draft);
}

void bip_set_hook(struct bip_modem *modem, struct bip_hook hook)
{
    modem->driver.hook = hook;
    radio_review(modem);
}

static bool consists_of(const char *text, size_t len, const char *alphabet)
{
    return strlen(text) == len && strspn(text, alphabet) == len;
}

static bool check_config(const struct bip_config *config, struct error *error)
{
    if (!config->loop || !config->card.reset || !config->card.transmit || !config->card.power_off)
        return error_set(error, "a modem needs a loop and a whole card link");
    if (config->channels > TOOLKIT_CHANNELS)
        return error_set(error, "a modem has at most %d channels, not %u", TOOLKIT_CHANNELS,
                         config->channels);
    if (config->registration_time < 0 || config->poll_interval < 0 || config->network_timeout < 0)
        return error_set(error,
                         "a modem's registration time, poll interval and network timeout cannot be negative");
    if (config->imeisv && !consists_of(config->imeisv, 16, "0123456789"))
        return error_set(error, "a modem's IMEISV is 16 digits");
    if (config->language && !consists_of(config->language, 2, "abcdefghijklmnopqrstuvwxyz"))
        return error_set(error, "a modem's language is two lower-case letters");
    for (size_t i = 0; i < BIP_DNS_SERVERS; i++) {
        const uint8_t len = config->dns_servers[i].ip_len;
        if (len != 0 && len != 4 && len != 16)
            return error_set(error, "the modem's DNS server %zu is neither IPv4 nor IPv6", i + 1);
    }
    return true;
}

static void fill_defaults(struct bip_modem *modem)
{
    struct bip_config *config = &modem->config;
    memcpy(modem->imeisv, config->imeisv ? config->imeisv : "0010100000000001", sizeof(modem->imeisv));
    memcpy(modem->language, config->language ? config->language : "en", sizeof(modem->language));
    config->imeisv = modem->imeisv;
    config->language = modem->language;
    if (!config->channels)
        config->channels = TOOLKIT_CHANNELS;
    if (!config->buffer_size)
        config->buffer_size = 1500;
    if (!config->registration_time)
        config->registration_time = SECONDS(2);
    if (!config->poll_interval)
        config->poll_interval = SECONDS(30);
    if (!config->network_timeout)
        config->network_timeout = SECONDS(30);
}

struct bip_modem *bip_new(const struct bip_config *config, struct error *error)
{
    if (!check_config(config, error))
        return NULL;
    struct bip_modem *modem = mem_alloc(1, sizeof(*modem));
    modem->config = *config;
    fill_defaults(modem);
    modem->clock = loop_clock(config->loop);
    modem->driver = (struct driver){
        .link = config->card, .trace = config->trace, .events = &driver_events, .context = modem};
    timer_init(&modem->step, modem->clock, step, modem);
    radio_init(modem);
    polling_init(modem);
    timers_init(modem);
    envelopes_init(modem);
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        channel_init(&modem->channels[i], modem, (uint8_t)(i + 1));
    return modem;
}

static void switch_off(struct bip_modem *modem)
{
    if (modem->state == BIP_OFF)
        return;
    modem->state = BIP_OFF;
    modem_forget_session(modem);
    modem->tell_lost = modem->tell_service = false;
    timer_stop(&modem->step);
    timer_stop(&modem->poll);
    driver_power_off(&modem->driver);
}

void bip_free(struct bip_modem *modem)
{
    if (!modem)
        return;
    modem->config.trace = NULL;
    switch_off(modem);
    driver_free(&modem->driver);
    buf_free(&modem->reply.objects);
    subscriptions_free(modem);
    free(modem);
}

void bip_power_on(struct bip_modem *modem)
{
    trace_state(modem->config.trace, PARTY_MODEM, "power-on", "the modem resets the card");
    modem->burst.count = 0;
    startup_with_reset(modem);
}

void bip_power_off(struct bip_modem *modem)
{
    if (modem->state != BIP_OFF)
        trace_state(modem->config.trace, PARTY_MODEM, "power-off", "modem and card have no power");
    switch_off(modem);
}

void bip_request_reset(struct bip_modem *modem)
{
    if (modem->state != BIP_RUNNING)
        return;
    modem->reset_requested = true;
    modem_wake(modem);
}

void bip_request_status(struct bip_modem *modem)
{
    if (modem->state != BIP_RUNNING)
        return;
    modem->status_requests++;
    modem_wake(modem);
}

bool bip_transmit(struct bip_modem *modem, struct bytes command, struct buf *response, struct error *error)
{
    struct apdu apdu;
    if (command.len < APDU_HEADER_LEN)
        return apdu_parse(command, &apdu, error);
    const struct bip_draft draft =
        modem_show(modem, (struct bip_draft){BIP_STEP_HOST_APDU, .ins = command.data[1]});
    if (draft.omitted)
        return error_set(error, "the modem reports a SIM failure");
    struct apdu_response answer = {.sw = draft.sw};
    if (!draft.sw && !driver_exchange_bytes(&modem->driver, command, &answer))
        return error_set(error, "no card answers: the modem's state is %s",
                         text_name_of(bip_state_names, modem->state));
    buf_add(response, answer.data);
    buf_add_u16(response, answer.sw);
    polling_restart(modem);
    modem_wake(modem);
    return true;
}

/* TS 23.003 annex B: Luhn's, over the first 14 digits. */
static char imei_check_digit(const char *digits)
{
    int sum = 0;
    for (size_t i = 0; i < IMEI_DIGITS; i++) {
        const int weighted = (digits[i] - '0') * (i % 2 ? 2 : 1);
        sum += weighted / 10 + weighted % 10;
    }
    return (char)('0' + (10 - sum % 10) % 10);
}

struct bip_status bip_status(const struct bip_modem *modem)
{
    struct bip_status status = {.state = modem->state,
                                .service = modem->radio.service,
                                .iccid = modem->identity.iccid,
                                .imsi = modem->identity.imsi,
                                .on_call = modem->on_call};
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        if (channel_is_allocated(&modem->channels[i]))
            status.open_channels++;
    const struct toolkit_location location = radio_location(modem);
    if (status.service == TOOLKIT_SERVICE_NORMAL)
        status.plmn = plmn_text(location.plmn);
    memcpy(status.imei, modem->imeisv, IMEI_DIGITS);
    status.imei[IMEI_DIGITS] = imei_check_digit(modem->imeisv);
    return status;
}
