/* Compact forms of what a real card signed in two recorded downloads. */
#include <string.h>

#include "certs/certs.h"
#include "core/wire/compact.h"
#include "tests/support/support.h"

#define ENCODE(name, value) DER_ENCODE(name, test_arena(), (value), NULL)
#define DECODE(name, bytes) ((const struct name *)decoded(&name##_type, (bytes)))
#define TEXT(...) arena_printf(test_arena(), __VA_ARGS__)
#define HEX(bytes) text_hex(test_arena(), (bytes))

static const char *const files[] = {"rsp/download-transcript.json", "rsp/download-transcript-brainpool.json"};

struct recording {
    const struct sgp32_authenticate_server_response *authentication;
    const struct sgp32_prepare_download_response *preparation;
    const struct sgp32_pending_notification *result;
    struct sgp32_initiate_authentication_ok_esipa *initiated;
    struct sgp32_authenticate_client_ok_dp_esipa *authenticated;
    struct bytes smdp_signature2;
    struct compact_context known;
};

static const void *decoded(const struct der_type *type, struct bytes bytes)
{
    const void *value = der_decode(type, test_arena(), bytes, NULL);
    REQUIRE(value);
    return value;
}

/* The first that starts with those digits. */
static struct bytes message(const json_t *transcript, const char *side, const char *start)
{
    const json_t *steps = json_object_get(transcript, "steps");
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const char *digits = json_string_value(json_object_get(json_array_get(steps, i), side));
        if (digits && strncmp(digits, start, strlen(start)) == 0)
            return hex(digits);
    }
    FAIL("no %s starts with %s", side, start);
}

static struct recording load(const char *file)
{
    const json_t *json = test_data_json(file);
    const struct sgp22_authenticate_server_request *first =
        DECODE(sgp22_authenticate_server_request, message(json, "request", "BF38"));
    const struct sgp22_prepare_download_request *second =
        DECODE(sgp22_prepare_download_request, message(json, "request", "BF21"));
    const json_t *segment = json_array_get(json_object_get(json, "bsp_segments"), 1);
    struct recording r = {
        .authentication = DECODE(sgp32_authenticate_server_response, message(json, "response", "BF38")),
        .preparation = DECODE(sgp32_prepare_download_response, message(json, "response", "BF21")),
        .result = DECODE(sgp32_pending_notification, message(json, "response", "BF37")),
        .initiated = ARENA_VALUE(test_arena(), struct sgp32_initiate_authentication_ok_esipa,
                                 .server_signed1 = first->server_signed1),
        .authenticated = ARENA_VALUE(test_arena(), struct sgp32_authenticate_client_ok_dp_esipa,
                                     .smdp_signed2 = second->smdp_signed2,
                                     .profile_meta_data = DECODE(sgp32_store_metadata_request,
                                                                 hex(test_json_text(segment, "plaintext")))),
        .smdp_signature2 = second->smdp_signature2,
    };
    const struct sgp32_authenticate_response_ok *ok = r.authentication->authenticate_response_ok;
    /* The eIM read it when the card had other resources. */
    struct sgp32_euicc_info2 earlier = *ok->euicc_signed1->euicc_info2;
    earlier.ext_card_resource = hex("810109");
    r.known = (struct compact_context){
        .euicc_info2 = DECODE(sgp32_euicc_info2, ENCODE(sgp32_euicc_info2, &earlier)),
        .euicc_certificate = ok->euicc_certificate,
        .eum_certificate = ok->eum_certificate,
        .initiated = r.initiated,
        .authenticated = r.authenticated,
        .smdp_oid = certs_certificate_owner(test_arena(), first->server_certificate, NULL),
    };
    return r;
}

static void assert_signed(const struct recording *r, struct bytes data, struct bytes more,
                          struct bytes signature)
{
    struct certs_public_key key;
    REQUIRE(certs_public_key_from_certificate(r->known.euicc_certificate, &key, NULL));
    struct certs_context *context = certs_context_new();
    const bool valid = certs_verify(context, &key, CERTS_MESSAGE(data, more), signature, NULL);
    certs_context_free(context);
    assert_true(valid);
}

static const struct sgp32_compact_authenticate_response_ok *authenticate(const struct recording *r)
{
    const struct sgp32_authenticate_server_response *sent =
        DECODE(sgp32_authenticate_server_response,
               ENCODE(sgp32_authenticate_server_response,
                      compact_authentication(test_arena(), &r->known, r->authentication)));
    const struct sgp32_authenticate_server_response *restored =
        compact_restore_authentication(test_arena(), &r->known, sent, NULL);
    REQUIRE(restored && sent->compact_authenticate_response_ok);
    assert_bytes(restored->der.tlv, r->authentication->der.tlv);
    assert_signed(r, restored->authenticate_response_ok->euicc_signed1->der.tlv, BYTES_EMPTY,
                  restored->authenticate_response_ok->euicc_signature1);
    return sent->compact_authenticate_response_ok;
}

TEST(an_authentication_keeps_only_what_the_eim_lacks)
{
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        struct recording r = load(files[i]);
        const struct sgp32_authenticate_response_ok *ok = r.authentication->authenticate_response_ok;
        assert_non_null(authenticate(&r)->signed_data->compact_euicc_signed1->ctx_params1);
        r.initiated->ctx_params1 = ok->euicc_signed1->ctx_params1;
        const struct bytes resources = ok->euicc_signed1->euicc_info2->ext_card_resource;
        assert_hex(authenticate(&r)->der.content,
                   TEXT("A0%02zX84%02zX%s5F3740%s", resources.len + 2, resources.len, HEX(resources),
                        HEX(ok->euicc_signature1)));
        r.known.eum_certificate = ok->euicc_certificate;
        assert_bytes(authenticate(&r)->eum_certificate, ok->eum_certificate);
    }
}

TEST(signed_data_that_would_change_go_in_full)
{
    struct recording r = load(files[0]);
    struct sgp32_euicc_info2 other = *r.known.euicc_info2;
    other.euicc_firmware_ver = hex("090909");
    r.known.euicc_info2 = DECODE(sgp32_euicc_info2, ENCODE(sgp32_euicc_info2, &other));
    assert_non_null(authenticate(&r)->signed_data->euicc_signed1);
    r.known.euicc_certificate = r.known.eum_certificate = BYTES_NONE;
    assert_ptr_equal(compact_authentication(test_arena(), &r.known, r.authentication), r.authentication);
    r.authenticated->hash_cc = hex(TEXT("%064d", 1));
    assert_ptr_equal(compact_preparation(test_arena(), &r.known, r.preparation), r.preparation);
    r.known.smdp_oid = hex("883763");
    assert_ptr_equal(compact_notification(test_arena(), &r.known, r.result, BYTES_NONE), r.result);
}

static void prepare(const struct recording *r, const char *expected)
{
    assert_hex(
        ENCODE(sgp32_prepare_download_response, compact_preparation(test_arena(), &r->known, r->preparation)),
        expected);
    const struct sgp32_prepare_download_response *restored = compact_restore_preparation(
        test_arena(), &r->known, DECODE(sgp32_prepare_download_response, hex(expected)), NULL);
    REQUIRE(restored);
    assert_bytes(restored->der.tlv, r->preparation->der.tlv);
    assert_signed(r, restored->download_response_ok->euicc_signed2->der.tlv,
                  hex(TEXT("5F3740%s", HEX(r->smdp_signature2))),
                  restored->download_response_ok->euicc_signature2);
}

TEST(a_preparation_has_its_key_unless_the_server_gave_it)
{
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        const struct recording r = load(files[i]);
        const struct sgp22_prepare_download_response_ok *ok = r.preparation->download_response_ok;
        const char *signature = HEX(ok->euicc_signature2);
        prepare(&r,
                TEXT("BF21818CA2818930445F4941%s5F3740%s", HEX(ok->euicc_signed2->euicc_otpk), signature));
        r.authenticated->smdp_signed2 = ARENA_VALUE(test_arena(), struct sgp22_smdp_signed2,
                                                    .transaction_id = ok->euicc_signed2->transaction_id,
                                                    .bpp_euicc_otpk = ok->euicc_signed2->euicc_otpk);
        prepare(&r, TEXT("BF2147A24530005F3740%s", signature));
    }
}

TEST(an_installation_result_is_restored_from_its_session)
{
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        const struct recording r = load(files[i]);
        const struct sgp32_pending_notification *sent =
            DECODE(sgp32_pending_notification,
                   ENCODE(sgp32_pending_notification,
                          compact_notification(test_arena(), &r.known, r.result, BYTES_NONE)));
        assert_non_null(sent->compact_profile_installation_result);
        const struct sgp32_pending_notification *restored =
            compact_restore_notification(test_arena(), &r.known, sent, NULL);
        REQUIRE(restored);
        assert_bytes(restored->der.tlv, r.result->der.tlv);
        assert_signed(&r, restored->profile_installation_result->profile_installation_result_data->der.tlv,
                      BYTES_EMPTY, restored->profile_installation_result->euicc_sign_pir);
        struct error error;
        assert_null(compact_restore_notification(test_arena(), &(struct compact_context){0}, sent, &error));
        assert_contains(error.text, "does not hold");
    }
}

TEST(a_cancellation_keeps_its_reason)
{
    const struct recording r = load(files[0]);
    const char *full = TEXT("BF4161A05F301A8010%s810388370A8201035F3740%0128d",
                            HEX(r.initiated->server_signed1->transaction_id), 7);
    const char *compact = TEXT("BF414AA24830038001035F3740%0128d", 7);
    assert_hex(ENCODE(sgp32_cancel_session_response,
                      compact_cancellation(test_arena(), &r.known,
                                           DECODE(sgp32_cancel_session_response, hex(full)))),
               compact);
    const struct sgp32_cancel_session_response *restored = compact_restore_cancellation(
        test_arena(), &r.known, DECODE(sgp32_cancel_session_response, hex(compact)), NULL);
    REQUIRE(restored);
    assert_hex(restored->der.tlv, full);

    const struct sgp32_cancel_session_response *bare =
        DECODE(sgp32_cancel_session_response, hex(TEXT("BF4147A24530005F3740%0128d", 7)));
    assert_null(compact_restore_cancellation(test_arena(), &r.known, bare, NULL));
    struct compact_context refused = r.known;
    refused.cancel_reason = DER_INT(SGP22_CANCEL_SESSION_REASON_PPR_NOT_ALLOWED);
    restored = compact_restore_cancellation(test_arena(), &refused, bare, NULL);
    REQUIRE(restored);
    assert_hex(restored->der.tlv, full);
}

TEST(a_key_id_is_cut_to_what_tells_it_apart)
{
    const struct sgp22_euicc_info1 *one =
        DECODE(sgp22_euicc_info1, hex("BF200E8203020202A900AA050403AABB01"));
    const struct sgp22_euicc_info1 *three =
        DECODE(sgp22_euicc_info1, hex("BF20188203020202A900AA0F0403AABB010403AACC020403DD0003"));
    assert_bytes(compact_key_id(one, hex("AABB01")), BYTES_EMPTY);
    assert_hex(compact_restore_key_id(one, BYTES_EMPTY), "AABB01");
    assert_hex(compact_key_id(three, hex("AACC02")), "AACC");
    assert_hex(compact_key_id(three, hex("DD0003")), "DD");
    assert_hex(compact_key_id(three, hex("DD0004")), "DD0004");
    assert_hex(compact_restore_key_id(three, hex("AACC")), "AACC02");
    assert_hex(compact_restore_key_id(three, hex("AA")), "AA");
}

RUN_TESTS(cmocka_unit_test(an_authentication_keeps_only_what_the_eim_lacks),
          cmocka_unit_test(signed_data_that_would_change_go_in_full),
          cmocka_unit_test(a_preparation_has_its_key_unless_the_server_gave_it),
          cmocka_unit_test(an_installation_result_is_restored_from_its_session),
          cmocka_unit_test(a_cancellation_keeps_its_reason),
          cmocka_unit_test(a_key_id_is_cut_to_what_tells_it_apart))
