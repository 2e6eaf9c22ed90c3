#include "lab/check/eim/chip.h"

#include <string.h>

#include "lab/fault/fault.h"
#include "lab/input/document.h"

enum {
    ISSUER_BYTES = 4,
    SW1_MORE_DATA = 0x61,
    P1_OPEN_CHANNEL = 0x00,
    P1_SELECT_BY_NAME = 0x04,
    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
};

/* Making */

static void associate(struct check *check, const json_t *configuration, int64_t *token)
{
    struct error error;
    if (!euicc_add_eim(eim_bench_of(check)->chip.card,
                       eim_bench_encode(check, &sgp32_eim_configuration_data_type, configuration), token,
                       &error))
        check_abort(check, "the card refuses the eIM's configuration: %s", error.text);
}

static bool add_profile(const struct eim_bench *bench, const char *iccid, enum rsp_place receiver,
                        struct error *error)
{
    const struct euicc_notification_receiver notified = {SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE |
                                                             SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE,
                                                         bench->rsp.sites[receiver].address};
    const bool first = receiver == RSP_SMDP;
    const struct euicc_profile profile = {.iccid = iccid,
                                          .receivers = &notified,
                                          .receiver_count = 1,
                                          .enabled = first,
                                          .fallback_allowed = !first};
    return euicc_add_profile(bench->chip.card, &profile, error);
}

static bool manufacture(struct check *check, int64_t token, struct error *error)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct lab_keys *keys = &bench->world.keys;
    struct chip *chip = &bench->chip;
    const struct bytes ci = certs_pki_certificate(keys->pki, CERTS_CI);
    struct euicc_config config = {
        .credentials = &chip->credential,
        .credential_count = 1,
        .trusted_cis = &ci,
        .trusted_ci_count = 1,
        .root_smds_address = ROOT_SMDS,
        .last_association_token = token > 0 ? token - 1 : 0,
        .last_seq_number = CHIP_FIRST_SEQ_NUMBER - 1,
        .trace = &bench->world.trace,
        .crypto = keys->crypto,
        .images = keys->images,
    };
    if (!eid_parse(CERTS_DEFAULT_EID, config.eid, error))
        return false;
    for (size_t i = ISSUER_BYTES; i < EID_LEN; i++)
        config.eid[i] = (uint8_t)(rng_below(&bench->rng, 10) << 4 | rng_below(&bench->rng, 10));
    eid_set_check_digits(config.eid);
    chip->eid = text_hex(check_arena(check), BYTES_OF(config.eid));
    if (!certs_pki_issue_euicc(keys->pki, config.eid, check_arena(check), &chip->credential, error))
        return false;
    chip->card = euicc_new(&config, error);
    return chip->card && add_profile(bench, ICCID_A, RSP_SMDP, error) &&
           add_profile(bench, ICCID_B, RSP_RECEIVER, error);
}

void chip_make(struct check *check, int64_t token)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct chip *chip = &bench->chip;
    struct error error;
    euicc_free(chip->card);
    *chip = (struct chip){.features = "'indirectRspServerCommunication'", .told = check_json(check, "{}")};
    if (!manufacture(check, token, &error))
        check_abort(check, "the device's card cannot be made: %s", error.text);
    fault_add_key(&(struct fault_targets){.world = &bench->world}, &chip->credential.key);
    json_t *configuration = check_keep(check, mem_required(json_copy(bench->configuration)));
    if (token > 0)
        document_set(configuration, "associationToken", json_integer(-1));
    else if (token == 0)
        json_object_del(configuration, "associationToken");
    if (bench->target->key_known)
        associate(check, configuration, &chip->token);
    chip_restart(check);
}

json_t *chip_other_eim(struct check *check)
{
    struct arena *arena = check_arena(check);
    const struct certs_key key = certs_key_derive(CERTS_P256, 0, OTHER_EIM);
    return check_json(
        check, "{'eimId': '" OTHER_EIM "', 'counterValue': 7, 'eimPublicKeyData': {'eimPublicKey': '%s'}}",
        text_hex(arena, certs_public_key_spki(arena, &key.public_key)));
}

void chip_associate_other_eim(struct check *check)
{
    const struct card_link link = euicc_link(eim_bench_of(check)->chip.card);
    link.power_off(link.card);
    associate(check, chip_other_eim(check), NULL);
    chip_restart(check);
}

/* APDUs */

/* Appends the response's data. */
static bool transmit(struct chip *chip, struct bytes head, struct bytes data, struct buf *response)
{
    const struct card_link link = euicc_link(chip->card);
    struct buf command = {0};
    uint8_t sw1 = SW1_MORE_DATA;
    buf_add(&command, head);
    buf_add(&command, data);
    while (sw1 == SW1_MORE_DATA && link.transmit(link.card, buf_bytes(&command), response) &&
           response->len >= 2) {
        response->len -= 2;
        sw1 = response->data[response->len];
        buf_clear(&command);
        buf_add(&command, BYTES(chip->channel, INS_GET_RESPONSE, 0, 0, response->data[response->len + 1]));
    }
    buf_free(&command);
    return sw1 == 0x90 || sw1 == 0x91;
}

void chip_restart(struct check *check)
{
    static const uint8_t isdr[] = {0xA0, 0,    0,    0x05, 0x59, 0x10, 0x10, 0xFF,
                                   0xFF, 0xFF, 0xFF, 0x89, 0,    0,    0x01, 0};
    struct chip *chip = &eim_bench_of(check)->chip;
    const struct card_link link = euicc_link(chip->card);
    struct buf out = {0};
    chip->channel = 0;
    bool ok = link.reset(link.card, &out) &&
              transmit(chip, BYTES(CLA_PROPRIETARY, INS_TERMINAL_CAPABILITY, 0, 0, 5),
                       BYTES(CAPABILITY_TEMPLATE, 3, CAPABILITY_SGP32, 1, CAPABILITY_SGP32_IPAD), &out) &&
              transmit(chip, BYTES(CLA_ISO, INS_MANAGE_CHANNEL, P1_OPEN_CHANNEL, 0, 1), BYTES_NONE, &out);
    chip->channel = ok ? out.data[out.len - 1] : 0;
    ok = ok && transmit(chip, BYTES(chip->channel, INS_SELECT, P1_SELECT_BY_NAME, 0, sizeof(isdr)),
                        BYTES_OF(isdr), &out);
    buf_free(&out);
    if (!ok)
        check_abort(check, "the device's card does not start");
}

struct bytes chip_send(struct check *check, struct bytes request)
{
    struct chip *chip = &eim_bench_of(check)->chip;
    struct buf response = {0};
    bool ok = true;
    for (uint8_t block = 0; ok && request.len; block++) {
        const struct bytes data = bytes_slice(request, 0, APDU_SHORT_DATA_MAX);
        request = bytes_from(request, data.len);
        ok = transmit(chip,
                      BYTES((uint8_t)(CLA_PROPRIETARY | chip->channel), INS_STORE_DATA,
                            request.len ? P1_MORE_BLOCKS : P1_LAST_BLOCK, block, (uint8_t)data.len),
                      data, &response);
    }
    const struct bytes answer = arena_copy(check_arena(check), buf_bytes(&response));
    buf_free(&response);
    CHECK_THAT(check, ok, "what the eIM sent for the card", "something that a card can read",
               "the card refuses it");
    return answer;
}

/* It leaves the eIM's message as the one that a failure shows. */
json_t *chip_call(struct check *check, const struct der_type *request_type, const json_t *request,
                  const struct der_type *response_type)
{
    const struct bytes answer = chip_send(check, eim_bench_encode(check, request_type, request));
    const void *value = der_decode(response_type, check_arena(check), answer, NULL);
    if (!value)
        check_abort(check, "the device's card gives no %s", response_type->name);
    return check_keep(check, der_to_json(response_type, value, DER_JSON_PRINTED));
}

json_t *chip_stored(struct check *check, bool results, const json_t *criteria)
{
    if (results && !criteria)
        criteria = check_json(check, "{'euiccPackageResults': null}");
    const json_t *response = chip_call(check, &sgp32_retrieve_notifications_list_request_type,
                                       eim_bench_pack(check, "{sO*}", "searchCriteria", criteria),
                                       &sgp32_retrieve_notifications_list_response_type);
    json_t *list = json_object_get(response, results ? "euiccPackageResultList" : "notificationList");
    return list ? list : check_json(check, "[]");
}

void chip_remove(struct check *check, const json_t *seq_numbers)
{
    for (size_t i = 0; i < json_array_size(seq_numbers); i++)
        chip_call(check, &sgp22_notification_sent_request_type,
                  eim_bench_pack(check, "{sO}", "seqNumber", json_array_get(seq_numbers, i)),
                  &sgp22_notification_sent_response_type);
}

json_t *chip_device_info(struct check *check)
{
    return check_json(check,
                      "{'tac': '00101234', 'deviceCapabilities': {'eutranEpcSupportedRelease': '0D0000'}}");
}

/* Signing */

json_t *chip_sign(struct check *check, const struct der_type *type, const json_t *value, int64_t token)
{
    const struct eim_bench *bench = eim_bench_of(check);
    struct bytes data = eim_bench_encode(check, type, value);
    uint8_t signature[CERTS_SIGNATURE_LEN];
    struct error error;
    if (token >= 0)
        data = sgp32_signed_data(check_arena(check), data, token);
    if (!certs_sign(bench->world.keys.crypto, &bench->chip.credential.key, CERTS_MESSAGE(data), signature,
                    &error))
        check_abort(check, "%s", error.text);
    return eim_bench_pack(check, "s", text_hex(check_arena(check), BYTES_OF(signature)));
}

json_t *chip_signed_result(struct check *check, const json_t *data, int64_t token)
{
    return eim_bench_pack(check, "{s{sO sO}}", "euiccPackageResultSigned", "euiccPackageResultDataSigned",
                          data, "euiccSignEPR",
                          chip_sign(check, &sgp32_euicc_package_result_data_signed_type, data, token));
}
