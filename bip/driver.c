#include "bip/driver.h"

static void trace_apdu(const struct driver *driver, enum party from, const char *name, const char *text,
                       struct bytes bytes)
{
    const enum party to = from == PARTY_MODEM ? PARTY_EUICC : PARTY_MODEM;
    trace_emit(driver->trace,
               (struct trace_event){
                   .from = from, .to = to, .layer = TRACE_APDU, .name = name, .text = text, .bytes = bytes});
}

void driver_power_off(struct driver *driver)
{
    driver->active = false;
    driver->proactive_len = 0;
    driver->link.power_off(driver->link.card);
}

void driver_fail(struct driver *driver, const char *finding, const struct error *why)
{
    trace_finding(driver->trace, PARTY_MODEM, PARTY_EUICC, finding, "%s", why->text);
    driver_power_off(driver);
    driver->events->failed(driver->context, why);
}

static void note_removal(struct driver *driver)
{
    driver->active = false;
    driver->proactive_len = 0;
    driver->events->removed(driver->context);
}

static bool accept_atr(const struct driver *driver, struct bytes bytes, struct error *error)
{
    struct atr atr;
    const bool sound = atr_parse(bytes, &atr, error);
    if (trace_wants(driver->trace, TRACE_APDU)) {
        struct buf text = {0};
        if (sound)
            atr_describe(&text, &atr);
        trace_apdu(driver, PARTY_EUICC, "ATR", sound ? buf_text(&text) : error->text, bytes);
        buf_free(&text);
    }
    return sound && (atr_offers(&atr, 0) || error_set(error, "the ATR does not offer T=0"));
}

bool driver_reset(struct driver *driver)
{
    struct error error;
    buf_clear(&driver->reply);
    if (!driver->link.reset(driver->link.card, &driver->reply)) {
        note_removal(driver);
        return false;
    }
    if (!accept_atr(driver, buf_bytes(&driver->reply), &error)) {
        driver_fail(driver, "bad-atr", &error);
        return false;
    }
    driver->active = true;
    driver->proactive_len = 0;
    driver->events->reset(driver->context);
    return true;
}

void driver_free(struct driver *driver)
{
    buf_free(&driver->command);
    buf_free(&driver->reply);
    buf_free(&driver->data);
}

/* Sends `driver->command`, and adds what comes back to `driver->data`. */
static bool transfer(struct driver *driver, uint16_t *sw)
{
    const uint8_t ins = driver->command.data[1];
    const bool traced = trace_wants(driver->trace, TRACE_APDU);
    if (traced)
        trace_apdu(driver, PARTY_MODEM, apdu_instruction_name(ins), NULL, buf_bytes(&driver->command));
    buf_clear(&driver->reply);
    if (!driver->link.transmit(driver->link.card, buf_bytes(&driver->command), &driver->reply)) {
        note_removal(driver);
        return false;
    }
    struct error error;
    struct apdu_response response;
    const size_t limit = driver->command.len > APDU_HEADER_LEN + 1 ? APDU_EXTENDED_LE_MAX : APDU_SHORT_LE_MAX;
    const bool sound =
        apdu_split_response(buf_bytes(&driver->reply), &response, &error) &&
        (response.data.len <= limit ||
         error_set(&error, "offset %zu: the response is longer than any Le could ask for", limit));
    if (traced)
        trace_apdu(driver, PARTY_EUICC, apdu_instruction_name(ins),
                   sound ? apdu_sw_name(response.sw) : error.text, buf_bytes(&driver->reply));
    if (!sound) {
        error_prefix(&error, "%s", apdu_instruction_name(ins));
        driver_fail(driver, "bad-response", &error);
        return false;
    }
    buf_add(&driver->data, response.data);
    *sw = bip_show(&driver->hook, (struct bip_draft){BIP_STEP_STATUS_WORD, ins, .sw = response.sw}).sw;
    return true;
}

static void prepare(struct driver *driver, const struct apdu *apdu)
{
    buf_clear(&driver->command);
    apdu_build_t0(&driver->command, apdu);
}

static struct apdu get_response(uint8_t cla, size_t le)
{
    const uint8_t own = cla == CLA_GSM ? CLA_GSM : apdu_class_on_channel(CLA_ISO, apdu_channel(cla));
    return (struct apdu){.cla = own, .ins = INS_GET_RESPONSE, .le = le};
}

/* One command's way through 7.3.1.1.5. */
struct chain {
    struct apdu next;
    bool corrected;   /* `next` has the Le that the card asked for, so a second 6Cxx is final */
    uint16_t warning; /* the status of a case 4 command whose data is being collected; or 0 */
};

/* Whether the status word calls for another exchange, which is then `chain->next`. */
static bool follow(struct chain *chain, uint16_t sw, bool got_data)
{
    const struct apdu sent = chain->next;
    const bool was_corrected = chain->corrected;
    chain->corrected = false;
    if (apdu_sw_is(sw, sent.cla == CLA_GSM ? SW_GSM_DATA_READY : SW_DATA_READY)) {
        chain->next = get_response(sent.cla, apdu_sw_len(sw));
    } else if (apdu_sw_is(sw, SW_WRONG_LE) && !sent.data.len && !got_data && !was_corrected) {
        chain->next.le = apdu_sw_len(sw);
        chain->corrected = true;
    } else if (apdu_sw_is_warning(sw) && sent.data.len && sent.le && !got_data) {
        chain->next = get_response(sent.cla, APDU_SHORT_LE_MAX);
        chain->warning = sw;
    } else {
        return false;
    }
    return true;
}

/* `driver->command` holds the first transfer. */
static bool run(struct driver *driver, const struct apdu *apdu, struct apdu_response *response)
{
    if (!driver->active)
        return false;
    struct chain chain = {.next = *apdu};
    buf_clear(&driver->data);
    /* The one collects the announced command and the other starts the toolkit afresh. */
    if (apdu->cla == CLA_PROPRIETARY && (apdu->ins == INS_FETCH || apdu->ins == INS_TERMINAL_PROFILE))
        driver->proactive_len = 0;
    for (size_t count = 0; count < DRIVER_MAX_EXCHANGES; count++) {
        const size_t before = driver->data.len;
        uint16_t sw = 0;
        if (!transfer(driver, &sw))
            return false;
        if (apdu_sw_is(sw, SW_PROACTIVE_PENDING))
            driver->proactive_len = apdu_sw_len(sw);
        if (!follow(&chain, sw, driver->data.len > before)) {
            *response = (struct apdu_response){buf_bytes(&driver->data), chain.warning ? chain.warning : sw};
            return true;
        }
        prepare(driver, &chain.next);
    }
    struct error error;
    error_format(&error, "%s: the card still announces more data after %d exchanges",
                 apdu_instruction_name(apdu->ins), DRIVER_MAX_EXCHANGES);
    driver_fail(driver, "endless-response", &error);
    return false;
}

bool driver_exchange(struct driver *driver, const struct apdu *apdu, struct apdu_response *response)
{
    prepare(driver, apdu);
    return run(driver, apdu, response);
}

bool driver_exchange_bytes(struct driver *driver, struct bytes command, struct apdu_response *response)
{
    struct apdu apdu;
    if (apdu_parse(command, &apdu, NULL))
        return driver_exchange(driver, &apdu, response);
    apdu.data = bytes_from(command, APDU_HEADER_LEN);
    buf_clear(&driver->command);
    buf_add(&driver->command, command);
    return run(driver, &apdu, response);
}
