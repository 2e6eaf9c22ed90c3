/* GetEUICCInfo (SGP.22 5.7.8, SGP.32 5.9.2). */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/policy.h"
#include "euicc/saip/installer.h"

enum {
    /* TS 102 226 8.2.1.7.2 */
    TAG_APPLICATIONS = 0x81,
    TAG_FREE_NVM = 0x82,
    TAG_FREE_RAM = 0x83,
};

struct key_ids {
    size_t count;
    const struct bytes *items;
};

static struct key_ids signing_cis(struct euicc_transaction *transaction)
{
    const struct euicc_identity *identity = &transaction->card->identity;
    struct bytes *ids = ARENA_ARRAY(&transaction->arena, struct bytes, identity->credential_count);
    for (size_t i = 0; i < identity->credential_count; i++)
        ids[i] = identity->credentials[i].ci_key_id;
    return (struct key_ids){identity->credential_count, ids};
}

static struct key_ids verifying_cis(struct euicc_transaction *transaction)
{
    const struct euicc_identity *identity = &transaction->card->identity;
    return identity->trusted_ci_count
               ? (struct key_ids){identity->trusted_ci_count, identity->trusted_key_ids}
               : signing_cis(transaction);
}

#define LIST_OF(type, ids) (&(const struct type){.count = (ids).count, .items = (ids).items})

uint16_t isdr_get_euicc_info1(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct key_ids verifying = verifying_cis(&call->transaction);
    const struct key_ids signing = signing_cis(&call->transaction);
    const struct sgp22_euicc_info1 info = {
        .svn = ISDR_SVN,
        .euicc_ci_pk_id_list_for_verification =
            LIST_OF(sgp22_euicc_info1_euicc_ci_pk_id_list_for_verification, verifying),
        .euicc_ci_pk_id_list_for_signing =
            LIST_OF(sgp22_euicc_info1_euicc_ci_pk_id_list_for_signing, signing),
    };
    return ISDR_ANSWER(call, sgp22_euicc_info1, &info);
}

static void put_u32(struct buf *out, uint32_t tag, size_t value)
{
    const size_t start = out->len;
    buf_add_u16(out, (uint16_t)(value >> 16));
    buf_add_u16(out, (uint16_t)value);
    tlv_wrap(out, start, tag);
}

static struct bytes card_resources(struct euicc_transaction *transaction)
{
    const struct euicc_capacity *capacity = &transaction->card->identity.capacity;
    struct buf out = {0};
    tlv_put(&out, TAG_APPLICATIONS, BYTES(0));
    put_u32(&out, TAG_FREE_NVM,
            transaction->draft.profile_count < capacity->profiles
                ? euicc_free_memory(&transaction->card->identity, &transaction->draft)
                : 0);
    put_u32(&out, TAG_FREE_RAM, capacity->request_len);
    const struct bytes resources = arena_copy(&transaction->arena, buf_bytes(&out));
    buf_free(&out);
    return resources;
}

static uint64_t rsp_capability(const struct euicc_identity *identity)
{
    return SGP22_RSP_CAPABILITY_ADDITIONAL_PROFILE | SGP22_RSP_CAPABILITY_TEST_PROFILE_SUPPORT |
           SGP22_RSP_CAPABILITY_DEVICE_INFO_EXTENSIBILITY_SUPPORT |
           SGP22_RSP_CAPABILITY_SERVICE_SPECIFIC_DATA_SUPPORT |
           (identity->traits.consumer && identity->trusted_ci_count ? SGP22_RSP_CAPABILITY_CRL_SUPPORT : 0);
}

/* Without ipaMode and iotSpecificInfo, the EUICCInfo2 of SGP.32 is that of SGP.22. */
const struct sgp32_euicc_info2 *isdr_describe_card(struct euicc_transaction *transaction)
{
    const struct euicc *card = transaction->card;
    const struct euicc_traits *traits = &card->identity.traits;
    const struct sgp22_rules_authorisation_table *rat = euicc_read_rat(transaction);
    if (!rat)
        return NULL;
    const uint64_t forbidden = isdr_forbidden_rules(&transaction->draft, rat);
    const struct key_ids verifying = verifying_cis(transaction);
    const struct key_ids signing = signing_cis(transaction);
    const struct bytes sgp32_version = BYTES(1, 2, 0);
    const struct sgp32_io_t_specific_info_iot_version versions = {.count = 1, .items = &sgp32_version};
    const struct sgp32_io_t_specific_info iot = {.iot_version = &versions,
                                                 .ecall_supported = !traits->no_emergency,
                                                 .fallback_supported = !traits->no_fallback};
    /* profileVersion is the newest of version 2; later major versions are listed apart. */
    const struct bytes package_version = BYTES(3, 3, 1);
    const struct sgp32_euicc_info2_additional_euicc_profile_package_versions newer_packages = {
        .count = 1, .items = &package_version};
    const struct sgp32_euicc_info2 info = {
        .profile_version = BYTES(2, 3, 1),
        .svn = ISDR_SVN,
        .euicc_firmware_ver = BYTES(0, 1, 0),
        .ext_card_resource = card_resources(transaction),
        .uicc_capability = saip_capabilities(),
        .rsp_capability = rsp_capability(&card->identity),
        .euicc_ci_pk_id_list_for_verification =
            LIST_OF(sgp32_euicc_info2_euicc_ci_pk_id_list_for_verification, verifying),
        .euicc_ci_pk_id_list_for_signing =
            LIST_OF(sgp32_euicc_info2_euicc_ci_pk_id_list_for_signing, signing),
        .forbidden_profile_policy_rules = {forbidden, forbidden != 0},
        .pp_version = BYTES(0xFF, 0xFF, 0xFF), /* a card for tests, certified to no protection profile */
        .sas_acreditation_number = BYTES_EMPTY,
        .additional_euicc_profile_package_versions = &newer_packages,
        .ipa_mode = {card->ram.ipae_active ? SGP32_IPA_MODE_IPAE : SGP32_IPA_MODE_IPAD, !traits->consumer},
        .iot_specific_info = traits->consumer ? NULL : &iot,
    };
    const struct bytes encoded = EUICC_ENCODE(transaction, sgp32_euicc_info2, &info);
    return encoded.data ? DER_DECODE(sgp32_euicc_info2, &transaction->arena, encoded, NULL) : NULL;
}

uint16_t isdr_get_euicc_info2(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct sgp32_euicc_info2 *info = isdr_describe_card(&call->transaction);
    const uint16_t sw = info ? ISDR_ANSWER(call, sgp32_euicc_info2, info) : SW_TECHNICAL_PROBLEM;
    if (call->transaction.card->identity.traits.consumer)
        call->response_type = &sgp22_euicc_info2_type;
    return sw;
}
