#include <string.h>

#include "tests/certs/fixtures.h"

/* RFC 6979 A.2.5: P-256, SHA-256, "sample". */
#define SAMPLE_POINT                                                                                         \
    "0460FED4BA255A9D31C961EB74C6356D68C049B8923B61FA6CE669622E60F29FB6"                                     \
    "7903FE1008B8BC99A41AE9E95628BC64F2F1B20C2D7E9F5177A3C294D4462299"
#define SAMPLE_R "EFD48B2AACB6A8FD1140DD9CD45E81D69D2C877B56AAF991C34D0EA84EAF3716"
#define SAMPLE_S "F7CB1C942D657C41D436C7A1B6E29F65F3E900DBB9AFF4064DC4AB2F843ACDA8"
#define SAMPLE_DER "3046 022100" SAMPLE_R "022100" SAMPLE_S
#define ZEROS_31 "00000000000000000000000000000000000000000000000000000000000000"

static struct certs_public_key sample_key(void)
{
    struct certs_public_key key;
    assert_accepted(certs_public_key_from_point(CERTS_P256, hex(SAMPLE_POINT), &key, &error));
    return key;
}

TEST(pieces_are_hashed_as_one_message)
{
    const struct certs_public_key key = sample_key();
    const struct bytes signature = hex(SAMPLE_R SAMPLE_S);
    const struct bytes sam = bytes_of_text("sam");
    const struct bytes ple = bytes_of_text("ple");
    assert_accepted(certs_verify(NULL, &key, CERTS_MESSAGE(bytes_of_text("sample")), signature, &error));
    assert_accepted(certs_verify(NULL, &key, CERTS_MESSAGE(sam, BYTES_NONE, ple), signature, &error));
    assert_refused(certs_verify(NULL, &key, CERTS_MESSAGE(ple, sam), signature, &error), "does not match");
    assert_refused(certs_verify(NULL, &key, CERTS_MESSAGE(sam), signature, &error), "does not match");
}

TEST(packages_signed_elsewhere_give_their_verdicts)
{
    const json_t *vectors = json_object_get(test_data_json("wire/signed-packages.json"), "vectors");
    assert_int_equal(json_array_size(vectors), 29);
    struct certs_context *context = certs_context_new();
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const json_t *vector = json_array_get(vectors, i);
        int64_t curve;
        struct certs_public_key key;
        REQUIRE(text_value_of(certs_curve_names, test_json_text(vector, "curve"), &curve));
        assert_accepted(certs_public_key_from_point((enum certs_curve)curve,
                                                    hex(test_json_text(vector, "publicKey")), &key, &error));
        const struct certs_message message = CERTS_MESSAGE(hex(test_json_text(vector, "signedBytes")));
        const struct bytes signature = hex(test_json_text(vector, "signature"));
        if (strcmp(test_json_text(vector, "verdict"), "valid") == 0)
            assert_accepted(certs_verify(context, &key, message, signature, &error));
        else
            assert_refused(certs_verify(context, &key, message, signature, &error),
                           json_object_get(vector, "validIfDerAccepted") ? "would hold"
                                                                         : "does not match the key");
    }
    certs_context_free(context);
}

TEST(malformed_signatures_are_invalid_and_explained)
{
    static const struct {
        const char *signature;
        const char *message;
    } cases[] = {
        {SAMPLE_DER, "DER SEQUENCE instead of 64 bytes r||s; converted, it would hold"},
        {"3006 020101 020101", "would still not match"},
        {"", "has 0 bytes"},
        {SAMPLE_R, "has 32 bytes"},
        {SAMPLE_R SAMPLE_S "00", "has 65 bytes"},
        {SAMPLE_S SAMPLE_R, "does not match"},
        {"00" ZEROS_31 "00" ZEROS_31, "does not match"},
    };
    const struct certs_public_key key = sample_key();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(
            certs_verify(NULL, &key, CERTS_MESSAGE(bytes_of_text("sample")), hex(cases[i].signature), &error),
            cases[i].message);
}

TEST(the_der_form_converts_both_ways)
{
    static const char *const pairs[][2] = {
        {SAMPLE_R SAMPLE_S, SAMPLE_DER},
        {ZEROS_31 "01" ZEROS_31 "80", "3007 020101 02020080"},
    };
    uint8_t signature[CERTS_SIGNATURE_LEN];
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
        struct buf der = {0};
        certs_signature_to_der(&der, hex(pairs[i][0]).data);
        assert_hex(buf_bytes(&der), pairs[i][1]);
        buf_free(&der);
        REQUIRE(certs_signature_from_der(hex(pairs[i][1]), signature));
        assert_hex(BYTES_OF(signature), pairs[i][0]);
    }
    static const char *const others[] = {
        "",
        "3006 020101 0201",
        "3006 020101 020101 00",
        "308106 020101 020101",
        "3006 020181 020101",
        "3007 02020001 020101",
        "3009 020101 020101 020101",
        ("3026 022101" SAMPLE_R "020101"),
    };
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        REQUIRE(!certs_signature_from_der(hex(others[i]), signature));
    assert_no_openssl_error();
}

static bool openssl_verifies(const struct certs_public_key *key, struct bytes message,
                             const uint8_t *signature)
{
    struct buf der = {0};
    certs_signature_to_der(&der, signature);
    EVP_PKEY *evp = certs_public_key_to_evp(key);
    EVP_MD_CTX *operation = EVP_MD_CTX_new();
    const bool ok = EVP_DigestVerifyInit(operation, NULL, EVP_sha256(), NULL, evp) == 1 &&
                    EVP_DigestVerify(operation, der.data, der.len, message.data, message.len) == 1;
    EVP_MD_CTX_free(operation);
    EVP_PKEY_free(evp);
    buf_free(&der);
    return ok;
}

TEST(one_context_keeps_keys_apart)
{
    struct certs_key keys[] = {certs_key_generate(CERTS_P256),
                               certs_key_generate(CERTS_P256),
                               certs_key_generate(CERTS_BRAINPOOL_P256R1),
                               {{0}, {0}}};
    assert_accepted(certs_key_from_scalar(CERTS_P256, BYTES_OF(keys[2].scalar), &keys[3], &error));
    const struct certs_message message = CERTS_MESSAGE(BYTES(1, 2), BYTES(3));
    struct certs_context *context = certs_context_new();
    for (size_t round = 0; round < 2 * ARRAY_LEN(keys); round++) {
        const size_t signer = round / 2;
        uint8_t signature[CERTS_SIGNATURE_LEN];
        assert_accepted(certs_sign(context, &keys[signer], message, signature, &error));
        REQUIRE(openssl_verifies(&keys[signer].public_key, BYTES(1, 2, 3), signature));
        for (size_t i = 0; i < ARRAY_LEN(keys); i++)
            assert_int_equal(certs_verify(context, &keys[i].public_key, message, BYTES_OF(signature), NULL),
                             i == signer);
    }
    certs_context_free(context);
}

TEST(an_unset_key_neither_signs_nor_falls_back_to_the_last)
{
    const struct certs_key key = certs_key_generate(CERTS_P256);
    const struct certs_key unset = {0};
    const struct certs_message message = CERTS_MESSAGE(BYTES(1));
    struct certs_context *context = certs_context_new();
    uint8_t signature[CERTS_SIGNATURE_LEN];
    assert_accepted(certs_sign(context, &key, message, signature, &error));
    assert_refused(certs_sign(context, &unset, message, signature, &error), "not a private key on P-256");
    assert_accepted(certs_verify(context, &key.public_key, message, BYTES_OF(signature), &error));
    assert_refused(certs_verify(context, &unset.public_key, message, BYTES_OF(signature), &error),
                   "does not match");
    assert_accepted(certs_verify(context, &key.public_key, message, BYTES_OF(signature), &error));
    certs_context_free(context);
}

/* One r in 256 starts with a zero byte, and so does one s. */
TEST(short_numbers_are_padded_on_the_left)
{
    const struct certs_key key = certs_key_generate(CERTS_P256);
    struct certs_context *context = certs_context_new();
    for (size_t offset = 0; offset < CERTS_SIGNATURE_LEN; offset += CERTS_SCALAR_LEN) {
        uint8_t signature[CERTS_SIGNATURE_LEN];
        unsigned tries = 0;
        do {
            REQUIRE(tries++ < 20000);
            assert_accepted(certs_sign(context, &key, CERTS_MESSAGE(BYTES(1)), signature, &error));
        } while (signature[offset] != 0);
        REQUIRE(openssl_verifies(&key.public_key, BYTES(1), signature));
    }
    certs_context_free(context);
}

RUN_TESTS(cmocka_unit_test(pieces_are_hashed_as_one_message),
          cmocka_unit_test(packages_signed_elsewhere_give_their_verdicts),
          cmocka_unit_test(malformed_signatures_are_invalid_and_explained),
          cmocka_unit_test(the_der_form_converts_both_ways), cmocka_unit_test(one_context_keeps_keys_apart),
          cmocka_unit_test(an_unset_key_neither_signs_nor_falls_back_to_the_last),
          cmocka_unit_test(short_numbers_are_padded_on_the_left))
