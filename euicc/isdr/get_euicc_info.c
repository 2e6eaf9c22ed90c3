/* GetEUICCInfo (SGP.22 5.7.8, SGP.32 5.9.2). */
#include "euicc/isdr/es10.h"

enum {
    /* TS 102 226 8.2.1.7.2 */
    TAG_APPLICATIONS = 0x81,
    TAG_FREE_NVM = 0x82,
    TAG_FREE_RAM = 0x83,
    /* The card counts profiles, not bytes; this turns the free places into free memory. */
    NOMINAL_PROFILE_SIZE = 0x10000,
};

static const struct bytes *ci_key_ids(struct euicc_transaction *transaction)
{
    const struct euicc_identity *identity = &transaction->card->identity;
    struct bytes *ids = ARENA_ARRAY(&transaction->arena, struct bytes, identity->credential_count);
    for (size_t i = 0; i < identity->credential_count; i++)
        ids[i] = identity->credentials[i].ci_key_id;
    return ids;
}

uint16_t isdr_get_euicc_info1(struct isdr_call *call, const void *request)
{
    (void)request;
    const size_t count = call->transaction.card->identity.credential_count;
    const struct bytes *ids = ci_key_ids(&call->transaction);
    const struct sgp22_euicc_info1_euicc_ci_pk_id_list_for_verification verification = {.count = count,
                                                                                        .items = ids};
    const struct sgp22_euicc_info1_euicc_ci_pk_id_list_for_signing signing = {.count = count, .items = ids};
    const struct sgp22_euicc_info1 info = {
        .svn = ISDR_SVN,
        .euicc_ci_pk_id_list_for_verification = &verification,
        .euicc_ci_pk_id_list_for_signing = &signing,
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
    struct buf out = {0};
    tlv_put(&out, TAG_APPLICATIONS, BYTES(0));
    put_u32(&out, TAG_FREE_NVM,
            (EUICC_MAX_PROFILES - transaction->draft.profile_count) * NOMINAL_PROFILE_SIZE);
    put_u32(&out, TAG_FREE_RAM, EUICC_MAX_REQUEST_LEN);
    const struct bytes resources = arena_copy(&transaction->arena, buf_bytes(&out));
    buf_free(&out);
    return resources;
}

uint16_t isdr_get_euicc_info2(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct euicc *card = call->transaction.card;
    const size_t count = card->identity.credential_count;
    const struct bytes *ids = ci_key_ids(&call->transaction);
    const struct sgp32_euicc_info2_euicc_ci_pk_id_list_for_verification verification = {.count = count,
                                                                                        .items = ids};
    const struct sgp32_euicc_info2_euicc_ci_pk_id_list_for_signing signing = {.count = count, .items = ids};
    const struct bytes sgp32_version = BYTES(1, 2, 0);
    const struct sgp32_io_t_specific_info_iot_version versions = {.count = 1, .items = &sgp32_version};
    const struct sgp32_io_t_specific_info iot = {.iot_version = &versions};
    const struct sgp32_euicc_info2 info = {
        .profile_version = BYTES(2, 3, 1),
        .svn = ISDR_SVN,
        .euicc_firmware_ver = BYTES(0, 1, 0),
        .ext_card_resource = card_resources(&call->transaction),
        .uicc_capability = SAIP_UICC_CAPABILITY_USIM_SUPPORT,
        .rsp_capability = 0, /* every bit is about downloads */
        .euicc_ci_pk_id_list_for_verification = &verification,
        .euicc_ci_pk_id_list_for_signing = &signing,
        .pp_version = BYTES(0xFF, 0xFF, 0xFF), /* a card for tests, certified to no protection profile */
        .sas_acreditation_number = BYTES_EMPTY,
        .ipa_mode = DER_INT(card->ram.cat.applet_running ? SGP32_IPA_MODE_IPAE : SGP32_IPA_MODE_IPAD),
        .iot_specific_info = &iot,
    };
    return ISDR_ANSWER(call, sgp32_euicc_info2, &info);
}
