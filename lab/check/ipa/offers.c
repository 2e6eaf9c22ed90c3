/* The packages that cases have the eIM hand out. */
#include <inttypes.h>

#include "lab/check/ipa/stand.h"

enum {
    ID_LEN = 8
};

const char *stand_new_id(struct check *check)
{
    uint8_t id[ID_LEN];
    rng_fill(&stand_of(check)->rng, id, sizeof(id));
    return text_hex(check_arena(check), BYTES_OF(id));
}

struct bytes stand_wrap(struct check *check, uint32_t tag, struct bytes content)
{
    struct buf wrapped = {0};
    tlv_put(&wrapped, tag, content);
    const struct bytes copy = arena_copy(check_arena(check), buf_bytes(&wrapped));
    buf_free(&wrapped);
    return copy;
}

struct bytes stand_sign_package(struct check *check, const char *commands, const char *id)
{
    struct stand *stand = stand_of(check);
    const struct lab_keys *keys = &stand->target->keys;
    const struct bytes tlv = check_encode(check, &sgp32_euicc_package_signed_type,
                                          "{%s'eimId': '%s', 'eidValue': '%s', 'counterValue': %" PRId64
                                          ", 'eimTransactionId': '%s', 'euiccPackage': %s}",
                                          stand->extend_package ? "'" DER_JSON_UNKNOWN "': '9F7E0101', " : "",
                                          CERTS_EIM_HOST, CERTS_DEFAULT_EID, ++stand->counter, id, commands);
    uint8_t signature[CERTS_SIGNATURE_LEN];
    struct error error;
    STAND_MUST(check,
               certs_sign(keys->crypto, certs_pki_key(keys->pki, CERTS_EIM_SIGN),
                          CERTS_MESSAGE(sgp32_signed_data(stand->arena, tlv, stand->token)), signature,
                          &error),
               error);
    const struct sgp32_euicc_package_request request = {
        .euicc_package_signed = DER_DECODE(sgp32_euicc_package_signed, stand->arena, tlv, NULL),
        .eim_signature = BYTES_OF(signature)};
    return DER_ENCODE(sgp32_euicc_package_request, stand->arena, &request, NULL);
}

struct offer *stand_offer_bytes(struct check *check, struct bytes response)
{
    struct offer **end = &stand_of(check)->offers;
    while (*end)
        end = &(*end)->next;
    *end =
        ARENA_VALUE(check_arena(check), struct offer, .response = arena_copy(check_arena(check), response));
    return *end;
}

struct offer *stand_offer(struct check *check, struct bytes package, const char *id)
{
    struct offer *offer =
        stand_offer_bytes(check, stand_wrap(check, sgp32_get_eim_package_response_type.tag, package));
    offer->package = arena_copy(check_arena(check), package);
    offer->id = id;
    offer->awaits_result = true;
    return offer;
}

struct offer *stand_offer_package(struct check *check, const char *commands)
{
    const char *id = stand_new_id(check);
    return stand_offer(check, stand_sign_package(check, commands, id), id);
}

struct offer *stand_offer_data_request(struct check *check, const char *members)
{
    const char *id = stand_new_id(check);
    return stand_offer(check,
                       check_encode(check, &sgp32_ipa_euicc_data_request_type,
                                    "{%s, 'eimTransactionId': '%s'}", members, id),
                       id);
}

struct offer *stand_offer_trigger(struct check *check, const char *activation_code)
{
    const char *id = stand_new_id(check);
    return stand_offer(
        check,
        check_encode(check, &sgp32_profile_download_trigger_request_type,
                     "{'profileDownloadData': {'activationCode': '%s'}, 'eimTransactionId': '%s'}",
                     activation_code, id),
        id);
}

json_t *stand_result(struct check *check, const struct offer *offer)
{
    check_show(check, &sgp32_get_eim_package_response_type, offer->response);
    CHECK_THAT(check, offer->served, "GetEimPackage for this package", "one", "none came");
    CHECK_THAT(check, offer->result, "the result of this package", "one", "none came");
    stand_show(check, offer->result);
    return offer->result->result;
}
