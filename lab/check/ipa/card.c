/* The stand's card: making it, putting it before the IPA, and looking into it. */
#include "lab/check/ipa/stand.h"
#include "lab/fault/fault.h"

#define DECLARATION                                                                                          \
    BYTES(CLA_PROPRIETARY, INS_TERMINAL_CAPABILITY, 0, 0, 5, CAPABILITY_TEMPLATE, 3, CAPABILITY_SGP32, 1,    \
          CAPABILITY_SGP32_IPAD)

enum {
    P1_SELECT_BY_NAME = 0x04,
    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
};

/* A terminal of the lab's own, which leaves nothing in the record. */

static bool exchange(struct card_link link, struct bytes command, struct buf *data)
{
    struct buf reply = {0};
    struct apdu_response response = {0};
    const bool answered =
        link.transmit(link.card, command, &reply) && apdu_split_response(buf_bytes(&reply), &response, NULL);
    if (answered && data)
        buf_add(data, response.data);
    buf_free(&reply);
    if (answered && apdu_sw_is(response.sw, SW_DATA_READY))
        return exchange(link, BYTES(CLA_ISO, INS_GET_RESPONSE, 0, 0, (uint8_t)response.sw), data);
    return answered && apdu_sw_ok(response.sw);
}

static bool send(struct card_link link, struct apdu apdu, struct buf *data)
{
    struct buf command = {0};
    apdu_build_t0(&command, &apdu);
    const bool ok = exchange(link, buf_bytes(&command), data);
    buf_free(&command);
    return ok;
}

/* The second reset completes any profile switch. */
static struct bytes call(struct arena *arena, struct card_link link, struct bytes request)
{
    struct buf atr = {0};
    struct buf response = {0};
    bool ok =
        link.reset(link.card, &atr) && exchange(link, DECLARATION, NULL) &&
        send(link, (struct apdu){.ins = INS_SELECT, .p1 = P1_SELECT_BY_NAME, .data = STAND_ISDR_AID}, NULL);
    for (uint8_t block = 0; ok && request.len; block++, request = bytes_from(request, APDU_SHORT_DATA_MAX))
        ok = send(link,
                  (struct apdu){.cla = CLA_PROPRIETARY,
                                .ins = INS_STORE_DATA,
                                .p1 = request.len > APDU_SHORT_DATA_MAX ? P1_MORE_BLOCKS : P1_LAST_BLOCK,
                                .p2 = block,
                                .data = bytes_slice(request, 0, APDU_SHORT_DATA_MAX)},
                  &response);
    ok = ok && link.reset(link.card, &atr);
    link.power_off(link.card);
    const struct bytes copy = ok ? arena_copy(arena, buf_bytes(&response)) : BYTES_NONE;
    buf_free(&atr);
    buf_free(&response);
    return copy;
}

static json_t *read_response(struct check *check, const struct der_type *type, struct bytes response)
{
    const void *value = der_decode(type, check_arena(check), response, NULL);
    if (!value)
        check_abort(check, "the lab's card has given no %s", type->name);
    return check_keep(check, der_to_json(type, value, DER_JSON_PRINTED));
}

json_t *stand_prepare_card(struct check *check, struct bytes request, const struct der_type *type)
{
    struct stand *stand = stand_of(check);
    const uint32_t layers = stand->trace.layers;
    stand->trace.layers = 0;
    const struct bytes response = call(stand->arena, euicc_link(stand->device.card.euicc), request);
    stand->trace.layers = layers;
    return read_response(check, type, response);
}

json_t *stand_ask_card(struct check *check, struct bytes request, const struct der_type *type)
{
    const struct stand *stand = stand_of(check);
    const struct lab_keys *keys = &stand->target->keys;
    struct buf state = {0};
    struct error error;
    euicc_save(stand->device.card.euicc, &state);
    struct euicc *copy = euicc_restore(
        buf_bytes(&state), &(struct euicc_fittings){.crypto = keys->crypto, .images = keys->images}, &error);
    buf_free(&state);
    STAND_MUST(check, copy, error);
    const struct bytes response = call(stand->arena, euicc_link(copy), request);
    euicc_free(copy);
    return read_response(check, type, response);
}

static json_t *stored(struct check *check, const char *request, const char *list)
{
    json_t *items = json_object_get(
        stand_ask_card(check,
                       check_encode(check, &sgp32_retrieve_notifications_list_request_type, "%s", request),
                       &sgp32_retrieve_notifications_list_response_type),
        list);
    return items ? items : check_json(check, "[]");
}

json_t *stand_stored_notifications(struct check *check)
{
    return stored(check, "{}", "notificationList");
}

json_t *stand_stored_results(struct check *check)
{
    return stored(check, "{'searchCriteria': {'euiccPackageResults': null}}", "euiccPackageResultList");
}

struct euicc_status stand_card_status(const struct check *check)
{
    return euicc_status(stand_of(check)->device.card.euicc);
}

void stand_expect_enabled(struct check *check, const char *iccid)
{
    const struct euicc_status status = stand_card_status(check);
    check_expect(check, "the enabled profile", check_json(check, "'%s'", status.enabled_iccid.text), "'%s'",
                 iccid);
}

/* Making */

static struct bytes eim_configuration(struct check *check, struct stand_card card)
{
    const struct stand *stand = stand_of(check);
    const struct certs_pki *pki = stand->target->keys.pki;
    const struct bytes key =
        certs_public_key_spki(stand->arena, &certs_pki_key(pki, CERTS_EIM_SIGN)->public_key);
    const char *anchor = card.anchor
                             ? card.anchor
                             : arena_printf(stand->arena, "{'trustedCertificateTls': '%s'}",
                                            text_hex(stand->arena, certs_pki_certificate(pki, CERTS_CI)));
    return check_encode(
        check, &sgp32_eim_configuration_data_type,
        "{'eimId': '%s', 'eimFqdn': '%s', 'eimIdType': 'eimIdTypeProprietary', 'counterValue': 0,"
        " 'associationToken': -1, 'eimPublicKeyData': {'eimPublicKey': '%s'}, 'trustedPublicKeyDataTls': %s,"
        " 'eimSupportedProtocol': [%s'eimRetrieveCoaps']%s}",
        CERTS_EIM_HOST, stand->sites[AT_EIM].authority, text_hex(stand->arena, key), anchor,
        card.only_coap ? "" : "'eimRetrieveHttps', 'eimInjectHttps', ",
        check_case_of(check)->needs & NEEDS_DIRECT ? "" : ", 'indirectProfileDownload': null");
}

/* The lab's own IPA polls only when it is asked to, or to try again. */
static json_t *describe_ipa(struct check *check)
{
    const uint32_t needs = check_case_of(check)->needs;
    json_t *ipa = check_json(
        check,
        "{'ipa': '%s', 'firstPoll': '24h', 'pollInterval': '24h', 'binding': '%s', 'transport': '%s',"
        " 'modem': {'profileStateRefresh': false}, 'download': {'capabilities': ['%s', '%s', '%s']}}",
        stand_of(check)->target->in_card ? "ipae" : "ipad", needs & NEEDS_JSON ? "json" : "asn1",
        needs & NEEDS_COAP ? "coaps" : "https", needs & NEEDS_DATA_HANDLING ? "eimDownloadDataHandling" : "",
        needs & NEEDS_CTX_PARAMS ? "eimCtxParams1Generation" : "",
        needs & NEEDS_COMPACT ? "minimizeEsipaBytes" : "");
    if (needs & NEEDS_INJECTION)
        document_set(ipa, "injection", json_object());
    return ipa;
}

static json_t *describe(struct check *check, struct stand_card card)
{
    const struct stand *stand = stand_of(check);
    const char *smdp = stand->sites[AT_SMDP].authority;
    json_t *description = check_json(check,
                                     "{'card': {'defaultSmdpAddress': '%s', 'rootSmdsAddress': '%s'%s%s},"
                                     " 'profiles': [{'iccid': '%s'}, {'iccid': '%s'}, {'iccid': '%s'}]}",
                                     smdp, stand->sites[AT_SMDS].authority, card.traits ? ", " : "",
                                     card.traits ? card.traits : "", FIRST_ICCID, SECOND_ICCID, THIRD_ICCID);
    if (json_object_update(description, describe_ipa(check)) != 0 ||
        json_object_update(description,
                           check_json(check, "{%s}", card.description ? card.description : "")) != 0)
        check_abort(check, "the case's own card is wrong");
    const json_t *profiles = json_object_get(description, "profiles");
    json_t *receivers =
        check_json(check,
                   "[{'profileManagementOperation': ['%s'], 'notificationAddress': '%s'},"
                   " {'profileManagementOperation': ['%s'], 'notificationAddress': '%s'},"
                   " {'profileManagementOperation': ['%s'], 'notificationAddress': '%s'}]",
                   "notificationEnable", smdp, "notificationDisable", smdp, "notificationDelete", smdp);
    for (size_t i = 0; i < json_array_size(profiles); i++)
        document_set(json_array_get(profiles, i), "notificationConfigurationInfo", json_incref(receivers));
    return description;
}

void stand_new_card(struct check *check, struct stand_card card)
{
    struct stand *stand = stand_of(check);
    const struct device_factory factory = {
        .cards = {.keys = &stand->target->keys,
                  .clock = &stand->clock,
                  .trace = &stand->trace,
                  .tls = stand->target->tls},
        .loop = stand->loop,
        .network = stand->network,
    };
    const json_t *description = describe(check, card);
    const struct bytes configuration = eim_configuration(check, card);
    struct error error;
    stand_remove_card(stand);
    /* An outside IPA gets the card of a device that is never switched on. */
    STAND_MUST(check, device_make(&stand->device, &factory, description, configuration, &error), error);
    stand->counter = 0;
    stand->offers = NULL;
    stand->token = stand->device.card.registration.association_token.value;
}

/* In a reader, where the lab stands in for the modem. */

static void trace_apdu(const struct stand *stand, enum party from, const char *name, struct bytes bytes)
{
    trace_emit(&stand->trace, (struct trace_event){.from = from,
                                                   .to = from == PARTY_EUICC ? PARTY_IPA : PARTY_EUICC,
                                                   .layer = TRACE_APDU,
                                                   .name = name,
                                                   .bytes = bytes});
}

static bool transmit(void *context, struct bytes command, struct buf *response)
{
    const struct stand *stand = context;
    const struct card_link link = euicc_link(stand->device.card.euicc);
    const char *name = apdu_instruction_name(command.len > 1 ? command.data[1] : 0);
    const size_t start = response->len;
    trace_apdu(stand, PARTY_IPA, name, command);
    if (!link.transmit(link.card, command, response))
        return false;
    trace_apdu(stand, PARTY_EUICC, name, bytes_from(buf_bytes(response), start));
    return true;
}

static bool reset(void *context, struct buf *atr)
{
    const struct stand *stand = context;
    const struct card_link link = euicc_link(stand->device.card.euicc);
    if (!link.reset(link.card, atr))
        return false;
    trace_apdu(stand, PARTY_EUICC, "ATR", buf_bytes(atr));
    return !stand->target->declares || exchange(link, DECLARATION, NULL);
}

static void power_off(void *context)
{
    const struct card_link link = euicc_link(((const struct stand *)context)->device.card.euicc);
    link.power_off(link.card);
}

void stand_reset_card(struct check *check)
{
    struct buf atr = {0};
    const bool answered = reset(stand_of(check), &atr);
    buf_free(&atr);
    if (!answered)
        check_abort(check, "the lab's card does not answer a reset");
}

static void plug_in(struct check *check)
{
    struct stand *stand = stand_of(check);
    const struct card_link link = {stand, reset, transmit, power_off};
    const millis deadline = stand->clock.now + stand->target->patience;
    struct error error;
    stand->plug = vpcd_plug_in(stand->loop, &stand->target->vpcd, link, &error);
    STAND_MUST(check, stand->plug, error);
    while (!vpcd_plug_noticed(stand->plug)) {
        if (stand->clock.now > deadline)
            check_abort(check, "vpcd takes no notice of the card: is another one in its reader?");
        stand_step(check);
    }
}

void stand_insert_card(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct error error;
    if (stand->inserted)
        return;
    stand->inserted = true;
    if (stand->target->outside) {
        plug_in(check);
        return;
    }
    if (stand->faults)
        STAND_MUST(check,
                   fault_apply(&(struct fault_targets){.device = &stand->device}, stand->faults, &error),
                   error);
    device_power_on(&stand->device);
    stand_settle(check);
}

void stand_remove_card(struct stand *stand)
{
    child_stop(&stand->trigger);
    child_stop(&stand->switcher);
    stand_hang_up(stand);
    vpcd_unplug(stand->plug);
    device_free(&stand->device);
    stand->plug = NULL;
    stand->inserted = false;
}
