/* Server certificates, key agreement and SCP03t. */
#include <string.h>

#include <openssl/evp.h>

#include "tests/certs/fixtures.h"

#define START_2031 SECONDS(1924992000)

static struct bytes field(const json_t *object, const char *key)
{
    return hex(test_json_text(object, key));
}

static const json_t *vectors(const char *list)
{
    const json_t *array = json_object_get(test_data_json("rsp/bsp-vectors.json"), list);
    REQUIRE(json_array_size(array) > 1);
    return array;
}

static void check_one_side(const json_t *vector, const char *own, const char *peer)
{
    const enum certs_curve curve =
        strcmp(test_json_text(vector, "curve"), "secp256r1") == 0 ? CERTS_P256 : CERTS_BRAINPOOL_P256R1;
    struct certs_key key;
    struct certs_bsp bsp;
    uint8_t secret[CERTS_SECRET_LEN];
    assert_accepted(certs_key_from_scalar(curve, field(vector, own), &key, &error));
    assert_accepted(certs_ecdh(&key, field(vector, peer), secret, &error));
    assert_bytes(BYTES_OF(secret), field(vector, "shared_secret"));
    assert_accepted(certs_bsp_start(&bsp, &key, field(vector, peer), field(vector, "host_id"),
                                    field(vector, "eid").data, &error));
    assert_bytes(BYTES_OF(bsp.chain), field(vector, "initial_mcv"));
    assert_bytes(BYTES_OF(bsp.enc), field(vector, "s_enc"));
    assert_bytes(BYTES_OF(bsp.mac), field(vector, "s_mac"));
    assert_int_equal(bsp.counter, 1);
}

TEST(both_sides_derive_the_keys_of_the_vectors)
{
    const json_t *list = vectors("kdf");
    for (size_t i = 0; i < json_array_size(list); i++) {
        check_one_side(json_array_get(list, i), "euicc_otsk", "smdp_otpk");
        check_one_side(json_array_get(list, i), "smdp_otsk", "euicc_otpk");
    }
}

TEST(a_point_off_the_curve_is_refused)
{
    const struct certs_key own = certs_key_derive(CERTS_P256, 1, "own");
    const struct certs_key other = certs_key_derive(CERTS_BRAINPOOL_P256R1, 1, "other");
    const struct bytes point = BYTES_OF(own.public_key.point);
    uint8_t secret[CERTS_SECRET_LEN];
    struct certs_bsp bsp;
    assert_refused(certs_ecdh(&own, flipped(point, 64), secret, &error), "not on P-256");
    assert_refused(certs_ecdh(&own, BYTES_OF(other.public_key.point), secret, &error), "not on P-256");
    assert_refused(certs_ecdh(&own, BYTES(0), secret, &error), "this has 1 in all");
    assert_refused(certs_bsp_start(&bsp, &own, point, BYTES_EMPTY, secret, &error), "hostId");
    assert_refused(certs_bsp_start(&bsp, &own, point, bytes_slice(point, 0, 17), secret, &error), "hostId");
}

static void replay_segment(const json_t *vector, struct certs_bsp *sender, struct certs_bsp *receiver)
{
    const enum certs_bsp_tag tag = field(vector, "tag").data[0];
    struct buf out = {0};
    assert_int_equal(sender->counter, json_integer_value(json_object_get(vector, "counter")));
    certs_bsp_protect_segment(sender, tag, field(vector, "plaintext"), &out);
    assert_bytes(buf_bytes(&out), field(vector, "segment"));
    assert_bytes(BYTES_OF(sender->chain), field(vector, "mcv_out"));
    buf_clear(&out);
    assert_accepted(certs_bsp_unprotect(receiver, tag, field(vector, "segment"), &out, &error) ==
                    CERTS_BSP_VALID);
    assert_bytes(buf_bytes(&out), field(vector, "plaintext"));
    buf_free(&out);
}

TEST(f08_every_sequence_of_segments_replays_both_ways)
{
    const json_t *list = vectors("sequences");
    struct certs_bsp sender;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *sequence = json_array_get(list, i);
        const json_t *segments = json_object_get(sequence, "segments");
        assert_accepted(certs_bsp_replace_keys(&sender, field(sequence, "initial_mcv"),
                                               field(sequence, "s_enc"), field(sequence, "s_mac"), &error));
        struct certs_bsp receiver = sender;
        REQUIRE(json_array_size(segments));
        for (size_t j = 0; j < json_array_size(segments); j++)
            replay_segment(json_array_get(segments, j), &sender, &receiver);
    }
}

TEST(long_data_fills_segments_of_1020_bytes)
{
    static const uint8_t data[1009];
    static const struct {
        enum certs_bsp_tag tag;
        size_t len, total;
    } cases[] = {
        {CERTS_BSP_PROFILE, 1007, 1020},
        {CERTS_BSP_PROFILE, 1008, 1020 + 26},
        {CERTS_BSP_METADATA, 1008, 1020},
        {CERTS_BSP_METADATA, 1009, 1020 + 11},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct certs_bsp bsp = {.counter = 1};
        struct buf out = {0};
        certs_bsp_protect(&bsp, cases[i].tag, (struct bytes){data, cases[i].len}, &out);
        assert_int_equal(out.len, cases[i].total);
        assert_hex(bytes_slice(buf_bytes(&out), 1, 3), "8203F8");
        buf_free(&out);
    }
}

static void expect_refusal(struct certs_bsp bsp, struct bytes segment, enum certs_bsp_verdict verdict,
                           const char *cause)
{
    const struct certs_bsp before = bsp;
    struct buf out = {0};
    struct error error;
    assert_int_equal(certs_bsp_unprotect(&bsp, CERTS_BSP_PROFILE, segment, &out, &error), verdict);
    assert_contains(error.text, cause);
    assert_memory_equal(&bsp, &before, sizeof(bsp));
    assert_int_equal(out.len, 0);
    buf_free(&out);
}

TEST(a_damaged_segment_is_refused_and_changes_nothing)
{
    const struct certs_bsp start = {.counter = 1};
    struct certs_bsp bsp = start;
    struct buf out = {0};
    certs_bsp_protect(&bsp, CERTS_BSP_PROFILE, hex("010203"), &out);
    const struct bytes segment = buf_bytes(&out);
    for (size_t i = 0; i < segment.len; i++) {
        expect_refusal(start, bytes_slice(segment, 0, i), CERTS_BSP_STRUCTURE_ERROR, "offset");
        expect_refusal(start, flipped(segment, i),
                       i < 2 ? CERTS_BSP_STRUCTURE_ERROR : CERTS_BSP_SECURITY_ERROR,
                       i < 2 ? "offset" : "the MAC does not match");
    }
    expect_refusal(start, join(segment, hex("00")), CERTS_BSP_STRUCTURE_ERROR, "offset 26: more bytes");
    expect_refusal(start, hex("8607 00000000000000"), CERTS_BSP_STRUCTURE_ERROR, "no room for a MAC");
    expect_refusal(start, hex("8608 0000000000000000"), CERTS_BSP_STRUCTURE_ERROR, "0 encrypted bytes");
    expect_refusal(start, hex("8609 000000000000000000"), CERTS_BSP_STRUCTURE_ERROR, "1 encrypted bytes");
    expect_refusal(bsp, segment, CERTS_BSP_SECURITY_ERROR, "the MAC does not match");
    expect_refusal((struct certs_bsp){.counter = 2}, segment, CERTS_BSP_SECURITY_ERROR, "block counter 2");
    assert_refused(
        certs_bsp_replace_keys(&bsp, BYTES_OF(start.chain), hex("00"), BYTES_OF(start.mac), &error),
        "16, 1 and 16 bytes");
    buf_free(&out);
}

TEST(confirmation_codes_hash_as_in_the_vectors)
{
    const json_t *list = vectors("confirmation_code");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *vector = json_array_get(list, i);
        uint8_t hash[CERTS_HASH_LEN];
        certs_hash_confirmation_code(bytes_of_text(test_json_text(vector, "confirmation_code")),
                                     field(vector, "transaction_id"), hash);
        assert_bytes(BYTES_OF(hash), field(vector, "hash_cc"));
    }
}

static struct certs_server expect(struct bytes certificate, struct certs_server_check check,
                                  enum certs_server_verdict verdict, const char *cause)
{
    struct certs_server server = {0};
    struct error error = {""};
    assert_int_equal(certs_server_validate(test_arena(), certificate, check, &server, &error), verdict);
    assert_contains(error.text, cause);
    assert_no_openssl_error();
    return server;
}

TEST(the_sgp26_servers_validate_in_their_own_roles)
{
    const struct bytes cis[] = {sgp26("CI", 0).certificate, sgp26("CI", 1).certificate};
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        const struct certs_identity auth = sgp26("S_SM_DPauth", curve);
        const struct bytes binder = sgp26("S_SM_DP2pb", curve).certificate;
        struct certs_server_check check = {CERTS_FOR_AUTHENTICATION, cis, 2, START_2026};
        const struct certs_server server = expect(auth.certificate, check, CERTS_SERVER_VALID, "");
        REQUIRE(certs_public_key_equal(&server.key, &auth.key.public_key) && !server.is_smds);
        assert_hex(server.owner, "88370A");
        assert_hex(server.serial, "0100");
        assert_hex(server.ci_key_id, curve == CERTS_P256 ? "F54172BDF98A95D65CBEB88A38A1C11D800A85C3"
                                                         : "C0BC70BA36929D43B467FF57570530E57AB8FCD8");
        expect(binder, check, CERTS_SERVER_WRONG_ROLE, "lacks the DPauth role");
        check.use = CERTS_FOR_BINDING;
        assert_hex(expect(binder, check, CERTS_SERVER_VALID, "").owner, "88370C");
        expect(auth.certificate, check, CERTS_SERVER_WRONG_ROLE, "lacks the DPpb role");
        check.now = START_2031;
        expect(binder, check, CERTS_SERVER_EXPIRED, "expired on 2030-03-30");
        check.now = CERTS_ANY_TIME;
        expect(binder, check, CERTS_SERVER_VALID, "");
        check.cis = &cis[!curve];
        check.ci_count = 1;
        expect(binder, check, CERTS_SERVER_CI_UNKNOWN, "no trusted CI");
    }
}

TEST(a_faulty_server_certificate_is_named)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    const struct certs_identity ci = identity_of(pki, CERTS_CI);
    const struct bytes good = certs_pki_certificate(pki, CERTS_DS_AUTH);
    const struct certs_server_check check = {CERTS_FOR_AUTHENTICATION, &ci.certificate, 1, START_2026};
    const struct certs_server server = expect(good, check, CERTS_SERVER_VALID, "");
    REQUIRE(server.is_smds);
    assert_hex(server.owner, "88370F");
    expect(flipped(good, good.len - 1), check, CERTS_SERVER_INVALID, "the signature does not match");
    expect(bytes_slice(good, 0, 99), check, CERTS_SERVER_INVALID, "offset");
    expect(certs_pki_certificate(pki, CERTS_DP_TLS), check, CERTS_SERVER_WRONG_ROLE, "lacks the DPauth role");
    static const char *const needed[] = {"subjectAltName", "keyUsage", "authorityKeyIdentifier"};
    for (size_t i = 0; i < ARRAY_LEN(needed); i++) {
        X509 *x509 = x509_of(good);
        set_extension(x509, needed[i], NULL);
        expect(sign_again(x509, &ci.key, EVP_sha256()), check, CERTS_SERVER_INVALID, needed[i]);
    }
    X509 *x509 = x509_of(good);
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-384");
    REQUIRE(X509_set_pubkey(x509, key) == 1);
    EVP_PKEY_free(key);
    expect(sign_again(x509, &ci.key, EVP_sha256()), check, CERTS_SERVER_UNSUPPORTED_CURVE, "neither P-256");
    certs_pki_free(pki);
}

TEST(a_further_server_has_its_own_owner_and_dates)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    const struct bytes ci = certs_pki_certificate(pki, CERTS_CI);
    struct certs_server_request request = {CERTS_DP_PB, "2.999.12", {START_2031, START_2036}, {0}};
    struct certs_identity server;
    assert_accepted(certs_pki_issue_server(pki, &request, test_arena(), &server, &error));
    assert_hex(certs_certificate_owner(test_arena(), server.certificate, NULL), "88370C");
    expect(server.certificate, (struct certs_server_check){CERTS_FOR_BINDING, &ci, 1, START_2026},
           CERTS_SERVER_EXPIRED, "not valid before 2031");
    expect(server.certificate, (struct certs_server_check){CERTS_FOR_BINDING, &ci, 1, START_2031},
           CERTS_SERVER_VALID, "");
    request.owner = "2.999.x";
    assert_refused(certs_pki_issue_server(pki, &request, test_arena(), &server, &error), "is not an OID");
    request.role = CERTS_EUM;
    assert_refused(certs_pki_issue_server(pki, &request, test_arena(), &server, &error), "not a server's");
    assert_refused(
        certs_certificate_owner(test_arena(), certs_pki_certificate(pki, CERTS_EUICC), &error).data,
        "no registeredID");
    certs_pki_free(pki);
}

RUN_TESTS(cmocka_unit_test(both_sides_derive_the_keys_of_the_vectors),
          cmocka_unit_test(a_point_off_the_curve_is_refused),
          cmocka_unit_test(f08_every_sequence_of_segments_replays_both_ways),
          cmocka_unit_test(long_data_fills_segments_of_1020_bytes),
          cmocka_unit_test(a_damaged_segment_is_refused_and_changes_nothing),
          cmocka_unit_test(confirmation_codes_hash_as_in_the_vectors),
          cmocka_unit_test(the_sgp26_servers_validate_in_their_own_roles),
          cmocka_unit_test(a_faulty_server_certificate_is_named),
          cmocka_unit_test(a_further_server_has_its_own_owner_and_dates))
