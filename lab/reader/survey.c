/* This goes without the modem, whose TERMINAL PROFILE could start the card's IPAe and so close ES10. */
#include "lab/reader/survey.h"

#include <string.h>

#include "lab/world/reach.h"

enum {
    P1_SELECT_BY_NAME = 0x04,
    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
    MAX_TRANSFERS = 256, /* 64 KiB */
};

struct surveyor {
    const struct survey_request *request;
    struct arena *arena;
    uint8_t channel;
};

static void trace_apdu(const struct surveyor *surveyor, enum party from, enum party to, uint8_t ins,
                       const struct buf *bytes)
{
    const struct trace_event event = {.from = from,
                                      .to = to,
                                      .layer = TRACE_APDU,
                                      .name = apdu_instruction_name(ins),
                                      .bytes = buf_bytes(bytes)};
    trace_emit(surveyor->request->trace, event);
}

/* Appends the data, and returns the status word; 0 if there is none. */
static uint16_t transfer(const struct surveyor *surveyor, const struct apdu *apdu, struct buf *data)
{
    const struct card_link *link = &surveyor->request->card;
    struct buf command = {0};
    struct buf received = {0};
    struct apdu_response response = {0};
    apdu_build_t0(&command, apdu);
    trace_apdu(surveyor, PARTY_MODEM, PARTY_EUICC, apdu->ins, &command);
    if (link->transmit(link->card, buf_bytes(&command), &received) &&
        apdu_split_response(buf_bytes(&received), &response, NULL)) {
        trace_apdu(surveyor, PARTY_EUICC, PARTY_MODEM, apdu->ins, &received);
        buf_add(data, response.data);
    }
    buf_free(&command);
    buf_free(&received);
    return response.sw;
}

/* The data of a good answer; absent otherwise. It follows 61xx and 6Cxx (TS 102 221 7.3.1.1.5). */
static struct bytes exchange(const struct surveyor *surveyor, struct apdu apdu, struct error *error)
{
    const char *name = apdu_instruction_name(apdu.ins);
    struct buf data = {0};
    uint16_t sw = transfer(surveyor, &apdu, &data);
    for (size_t count = 0; count < MAX_TRANSFERS; count++) {
        if (apdu_sw_is(sw, SW_DATA_READY))
            apdu = (struct apdu){.cla = apdu_class_on_channel(CLA_ISO, apdu_channel(apdu.cla)),
                                 .ins = INS_GET_RESPONSE};
        else if (!apdu_sw_is(sw, SW_WRONG_LE) || apdu.data.len)
            break;
        apdu.le = apdu_sw_len(sw);
        sw = transfer(surveyor, &apdu, &data);
    }
    const struct bytes answer = arena_copy(surveyor->arena, buf_bytes(&data));
    buf_free(&data);
    if (apdu_sw_ok(sw))
        return answer;
    if (sw)
        error_format(error, "the card answered %s with status %04X (%s)", name, sw, apdu_sw_name(sw));
    else
        error_format(error, "the card answered %s with no status word", name);
    return BYTES_NONE;
}

static bool open_isdr(struct surveyor *surveyor, struct error *error)
{
    /* SGP.22 2.2.3 */
    const struct bytes standard_aid =
        BYTES(0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF, 0xFF, 0xFF, 0xFF, 0x89, 0x00, 0x00, 0x01, 0x00);
    const struct bytes number = exchange(surveyor, (struct apdu){.ins = INS_MANAGE_CHANNEL, .le = 1}, error);
    if (!number.data)
        return false;
    if (number.len != 1 || number.data[0] == 0 || number.data[0] >= APDU_CHANNELS)
        return error_set(error, "the card's answer to MANAGE CHANNEL names no channel");
    surveyor->channel = number.data[0];

    /* SGP.32 3.8. Some cards take it only once a logical channel is open, and some only on that channel. */
    struct apdu declaration = {
        .cla = CLA_PROPRIETARY,
        .ins = INS_TERMINAL_CAPABILITY,
        .data = BYTES(CAPABILITY_TEMPLATE, 3, CAPABILITY_SGP32, 1, CAPABILITY_SGP32_IPAD),
    };
    if (!exchange(surveyor, declaration, NULL).data) {
        declaration.cla = apdu_class_on_channel(CLA_PROPRIETARY, surveyor->channel);
        exchange(surveyor, declaration, NULL);
    }
    const struct bytes aid = surveyor->request->isdr_aid;
    const struct apdu select = {.cla = apdu_class_on_channel(CLA_ISO, surveyor->channel),
                                .ins = INS_SELECT,
                                .p1 = P1_SELECT_BY_NAME,
                                .data = aid.data ? aid : standard_aid,
                                .le = APDU_SHORT_LE_MAX};
    return exchange(surveyor, select, error).data || error_wrap(error, "no ISD-R");
}

static const void *ask(const struct surveyor *surveyor, const struct der_type *request_type,
                       const void *request, const struct der_type *response_type, struct error *error)
{
    const struct bytes encoded = der_encode(request_type, surveyor->arena, request, error);
    struct bytes answer = encoded;
    for (size_t at = 0; answer.data && at < encoded.len; at += APDU_SHORT_DATA_MAX) {
        const bool last = encoded.len - at <= APDU_SHORT_DATA_MAX;
        const struct apdu block = {.cla = apdu_class_on_channel(CLA_PROPRIETARY, surveyor->channel),
                                   .ins = INS_STORE_DATA,
                                   .p1 = last ? P1_LAST_BLOCK : P1_MORE_BLOCKS,
                                   .p2 = (uint8_t)(at / APDU_SHORT_DATA_MAX),
                                   .data = bytes_slice(encoded, at, APDU_SHORT_DATA_MAX),
                                   .le = last ? APDU_SHORT_LE_MAX : 0};
        answer = exchange(surveyor, block, error);
    }
    struct der_report report = {0};
    const void *response = answer.data ? der_decode(response_type, surveyor->arena, answer, &report) : NULL;
    if (answer.data && !response)
        error_format(error, "the card's answer is unreadable: %s", report.error.text);
    if (!response)
        error_prefix(error, "%s", request_type->name);
    return response;
}

#define ASK(surveyor, function, request, error)                                                              \
    ((const struct function##_response *)ask((surveyor), &function##_request_type,                           \
                                             DER_TYPED(function##_request, request),                         \
                                             &function##_response_type, (error)))

static bool read_eid(const struct surveyor *surveyor, struct survey *survey, struct error *error)
{
    const struct sgp22_get_euicc_data_request request = {
        .tag_list = der_write_tag_list(&sgp22_get_euicc_data_response_type, surveyor->arena,
                                       DER_MEMBER(sgp22_get_euicc_data_response, eid_value))};
    const struct sgp22_get_euicc_data_response *response =
        ASK(surveyor, sgp22_get_euicc_data, &request, error);
    survey->es10_open = response != NULL;
    if (!response)
        return false;
    survey->eid = response->eid_value;
    return survey->eid.len == EID_LEN || error_set(error, "the card's EID has %zu bytes", survey->eid.len);
}

/* SGP.32 5.9.4 */
static bool add_eim(const struct surveyor *surveyor, struct survey *survey, struct error *error)
{
    const struct sgp32_eim_configuration_data *eim =
        DER_DECODE(sgp32_eim_configuration_data, surveyor->arena, surveyor->request->new_eim, NULL);
    if (!eim)
        return error_set(error, "the eIM's configuration does not decode");
    const struct sgp32_add_initial_eim_request_eim_configuration_data_list list = {.count = 1, .items = eim};
    const struct sgp32_add_initial_eim_request request = {.eim_configuration_data_list = &list};
    const struct sgp32_add_initial_eim_response *response =
        ASK(surveyor, sgp32_add_initial_eim, &request, error);
    if (!response)
        return false;
    survey->counter = eim->counter_value;
    if (response->add_initial_eim_ok)
        return true;
    const int64_t code = response->add_initial_eim_error.value;
    const char *name = text_name_of(sgp32_add_initial_eim_response_add_initial_eim_error_type.names, code);
    return error_set(error, "the card refuses AddInitialEim with %s(%lld)", name ? name : "an unknown code ",
                     (long long)code);
}

/* Without any port; NULL if the eIM has no address. */
static const char *host_named_by(struct arena *arena, const struct sgp32_eim_configuration_data *eim)
{
    if (!eim->eim_fqdn.len && eim->eim_id_type.value != SGP32_EIM_ID_TYPE_EIM_ID_TYPE_FQDN)
        return NULL;
    return reach_host_of(arena, arena_text(arena, eim->eim_fqdn.len ? eim->eim_fqdn : eim->eim_id));
}

static bool find_eim(const struct surveyor *surveyor, struct survey *survey, struct error *error)
{
    const struct survey_request *wanted = surveyor->request;
    const struct sgp32_get_eim_configuration_data_request request = {0};
    const struct sgp32_get_eim_configuration_data_response *response =
        ASK(surveyor, sgp32_get_eim_configuration_data, &request, error);
    if (!response)
        return error_wrap(error, "is it an SGP.32 card?");
    const size_t count = response->eim_configuration_data_list->count;
    const char *ids = "";
    for (size_t i = 0; i < count; i++) {
        const struct sgp32_eim_configuration_data *eim = &response->eim_configuration_data_list->items[i];
        const char *host = host_named_by(surveyor->arena, eim);
        if (wanted->eim_id ? bytes_equal(eim->eim_id, bytes_of_text(wanted->eim_id))
                           : count == 1 || (host && strcasecmp(host, wanted->eim_host) == 0)) {
            survey->eim = eim;
            survey->eim_host = host;
            return true;
        }
        ids = arena_printf(surveyor->arena, "%s%s\"%s\"", ids, i ? ", " : "",
                           arena_text(surveyor->arena, eim->eim_id));
    }
    return count == 0 || error_set(error, "say with --eim-id which of the card's eIMs is meant: %s", ids);
}

/* An eIM can ask the IPA for them later, so a refusal is no failure. */
static void read_certificates(const struct surveyor *surveyor, struct survey *survey)
{
    const struct sgp32_get_certs_request request = {
        .euicc_ci_pk_id = survey->eim ? survey->eim->euicc_ci_pk_id : BYTES_NONE};
    const struct sgp32_get_certs_response *response = ASK(surveyor, sgp32_get_certs, &request, NULL);
    if (!response || !response->certs)
        return;
    survey->eum_certificate = response->certs->eum_certificate;
    survey->euicc_certificate = response->certs->euicc_certificate;
}

bool survey_card(const struct survey_request *request, struct arena *arena, struct survey *survey,
                 struct error *error)
{
    *survey = (struct survey){0};
    struct surveyor surveyor = {.request = request, .arena = arena};
    struct buf atr = {0};
    const bool present = request->card.reset(request->card.card, &atr);
    buf_free(&atr);
    if (!present)
        return error_set(error, "the card does not answer a reset");
    const bool ok = open_isdr(&surveyor, error) && read_eid(&surveyor, survey, error) &&
                    (!request->new_eim.data || add_eim(&surveyor, survey, error)) &&
                    find_eim(&surveyor, survey, error);
    if (ok)
        read_certificates(&surveyor, survey);
    return ok;
}
