#include "smdp/bound_package.h"

/* The members of BoundProfilePackage, in order. */
enum part {
    SECURE_CHANNEL,
    CONFIGURE_ISDP,
    STORE_METADATA,
    REPLACE_SESSION_KEYS,
    PROFILE_ELEMENTS
};

/* smdpSign covers the members before it, without the header around them, and then the eUICC's one-time key.
 */
static bool put_secure_channel(struct smdp_exchange *exchange, const struct smdp_draft *draft,
                               struct bytes euicc_otpk, struct buf *out)
{
    const struct sgp22_control_ref_template template = {.key_type = BYTES(CERTS_BSP_KEY_TYPE),
                                                        .key_len = BYTES(CERTS_BSP_KEY_LEN),
                                                        .host_id = draft->host_id};
    struct sgp22_initialise_secure_channel_request request = {
        .remote_op_id = SGP22_REMOTE_OP_ID_INSTALL_BOUND_PROFILE_PACKAGE,
        .transaction_id = exchange->session->transaction_id,
        .control_ref_template = &template,
        .smdp_otpk = BYTES_OF(draft->one_time_key.public_key.point),
        .smdp_sign = BYTES_EMPTY,
    };
    const struct sgp22_initialise_secure_channel_request *blank =
        SMDP_SEAL(exchange, sgp22_initialise_secure_channel_request, &request);
    if (!blank)
        return false;
    const struct bytes members =
        bytes_slice(blank->der.content, 0, blank->der.content.len - tlv_header_len(SMDP_TAG_SIGNATURE, 0));
    request.smdp_sign =
        smdp_sign(exchange, &draft->identity.key,
                  CERTS_MESSAGE(members, smdp_object(draft->arena, SMDP_TAG_ONE_TIME_KEY, euicc_otpk)));
    return request.smdp_sign.data && DER_APPEND(sgp22_initialise_secure_channel_request, &request, out, NULL);
}

/* `segment_len` is 0 for the longest that the standard allows. */
static void put_part(struct certs_bsp *bsp, enum part part, struct bytes data, size_t segment_len,
                     struct buf *out)
{
    const struct der_field *field = &sgp22_bound_profile_package_type.fields[part];
    const enum certs_bsp_tag tag = field->type->fields->tag;
    const size_t start = out->len;
    if (segment_len == 0)
        certs_bsp_protect(bsp, tag, data, out);
    for (; segment_len && data.len; data = bytes_from(data, segment_len))
        certs_bsp_protect_segment(bsp, tag, bytes_slice(data, 0, segment_len), out);
    tlv_wrap(out, start, field->tag);
}

static bool put_segments(const struct hook *hook, struct certs_bsp *bsp, const struct smdp_draft *draft,
                         struct buf *out, struct error *error)
{
    const struct sgp22_configure_isdp_request configuration = {0};
    const struct sgp22_replace_session_keys_request keys = {.initial_mac_chaining_value =
                                                                BYTES_OF(draft->protection_keys.chain),
                                                            .ppk_enc = BYTES_OF(draft->protection_keys.enc),
                                                            .ppk_cmac = BYTES_OF(draft->protection_keys.mac)};
    const struct bytes metadata =
        DER_ENCODE(sgp32_store_metadata_request, draft->arena, draft->metadata, error);
    if (!metadata.data)
        return false;
    put_part(bsp, CONFIGURE_ISDP,
             DER_ENCODE(sgp22_configure_isdp_request, draft->arena, &configuration, NULL), 0, out);
    const uint32_t counter = bsp->counter;
    put_part(bsp, STORE_METADATA, metadata, 0, out);
    bsp->counter =
        counter + (uint32_t)hook_number(hook, PARTY_SMDP, HOOK_METADATA_BLOCKS, bsp->counter - counter);
    if (draft->replace_session_keys) {
        put_part(bsp, REPLACE_SESSION_KEYS,
                 DER_ENCODE(sgp22_replace_session_keys_request, draft->arena, &keys, NULL), 0, out);
        if (!certs_bsp_replace_keys(bsp, keys.initial_mac_chaining_value, keys.ppk_enc, keys.ppk_cmac, error))
            return false;
    }
    put_part(bsp, PROFILE_ELEMENTS, draft->package, draft->segment_data_len, out);
    return true;
}

struct bytes smdp_bind(struct smdp_exchange *exchange, const struct smdp_draft *draft,
                       struct bytes euicc_otpk)
{
    struct certs_bsp bsp;
    struct error error;
    if (!certs_bsp_start(&bsp, &draft->one_time_key, euicc_otpk, draft->host_id, exchange->session->eid.data,
                         &error)) {
        SMDP_FINDING(exchange->task, PARTY_EUICC, "bad-one-time-key", "euiccOtpk: %s", error.text);
        smdp_deny(exchange, ES9_INVALID_REQUEST, "euiccOtpk: %s", error.text);
        return BYTES_NONE;
    }
    struct buf out = {0};
    struct bytes package = BYTES_NONE;
    if (put_secure_channel(exchange, draft, euicc_otpk, &out) &&
        (put_segments(&exchange->task->smdp->hooks[SMDP_ROLE_DP], &bsp, draft, &out, &error) ||
         SMDP_DENY(exchange, ES9_EXECUTION_ERROR, "%s", error.text)))
        package = smdp_object(draft->arena, sgp22_bound_profile_package_type.tag, buf_bytes(&out));
    certs_wipe(&bsp, sizeof(bsp));
    buf_free(&out);
    return package;
}

bool smdp_draft_damage_mac(struct smdp_draft *draft, enum certs_bsp_tag tag, size_t index)
{
    const struct sgp22_bound_profile_package *package =
        draft->step == SMDP_STEP_BOUND
            ? DER_DECODE(sgp22_bound_profile_package, draft->arena, draft->package, NULL)
            : NULL;
    for (enum part part = CONFIGURE_ISDP; package && part <= PROFILE_ELEMENTS; part++) {
        const struct der_field *field = &sgp22_bound_profile_package_type.fields[part];
        const void *list = field->type->fields->tag == tag ? der_member(field, package) : NULL;
        const size_t count = list ? der_item_count(list) : 0;
        if (index < count) {
            const struct bytes *segment = der_item(field->type, list, index);
            uint8_t *copy = arena_dup(draft->arena, draft->package.data, draft->package.len);
            copy[(size_t)(segment->data - draft->package.data) + segment->len - 1] ^= 0x01;
            draft->package.data = copy;
            return true;
        }
        index -= count;
    }
    return false;
}
