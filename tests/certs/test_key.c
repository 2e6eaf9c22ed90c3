#include <string.h>

#include <openssl/pem.h>

#include "tests/certs/fixtures.h"

/* The base points and orders of FIPS 186-4 D.1.2.3 and RFC 5639 3.4. */
#define P256_X "6B17D1F2E12C4247F8BCE6E563A440F277037D812DEB33A0F4A13945D898C296"
#define P256_Y "4FE342E2FE1A7F9B8EE7EB4A7C0F9E162BCE33576B315ECECBB6406837BF51F5"
#define P256_ORDER "FFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551"
#define BRAINPOOL_X "8BD2AEB9CB7E57CB2C4B482FFC81B7AFB9DE27E1E3BD23C23A4453BD9ACE3262"
#define BRAINPOOL_Y "547EF835C3DAC4FD97F8461A14611DC9C27745132DED8E545C1D54C72F046997"
#define BRAINPOOL_ORDER "A9FB57DBA1EEA9BC3E660A909D838D718C397AA3B561A6F7901E0E82974856A7"
/* RFC 5480 2. */
#define P256_SPKI "3059 3013 06072A8648CE3D0201 06082A8648CE3D030107 034200 04" P256_X P256_Y
#define BRAINPOOL_SPKI "305A 3014 06072A8648CE3D0201 06092B2403030208010107 034200 04" BRAINPOOL_X BRAINPOOL_Y

static void assert_same_key(const struct certs_key *a, const struct certs_key *b)
{
    assert_bytes(BYTES_OF(a->scalar), BYTES_OF(b->scalar));
    REQUIRE(certs_public_key_equal(&a->public_key, &b->public_key));
}

TEST(scalar_one_gives_the_base_point)
{
    static const char *const spkis[] = {P256_SPKI, BRAINPOOL_SPKI};
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        struct certs_key key;
        struct certs_public_key read;
        assert_accepted(certs_key_from_scalar(curve, BYTES(1), &key, &error));
        assert_hex(certs_public_key_spki(test_arena(), &key.public_key), spkis[curve]);
        assert_accepted(certs_public_key_from_spki(hex(spkis[curve]), &read, &error));
        REQUIRE(certs_public_key_equal(&read, &key.public_key));
    }
}

TEST(sgp26_scalars_give_the_published_points_and_identifiers)
{
    const json_t *keys = json_object_get(test_data_json("rsp/sgp26/test-keys.json"), "keys");
    assert_int_equal(json_array_size(keys), 17);
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *entry = json_array_get(keys, i);
        const bool nist = strcmp(test_json_text(entry, "curve"), "secp256r1") == 0;
        const struct bytes certificate =
            test_data(arena_printf(test_arena(), "rsp/sgp26/%s", test_json_text(entry, "certificate")));
        struct certs_key key;
        struct certs_public_key certified;
        assert_accepted(certs_key_from_scalar(nist ? CERTS_P256 : CERTS_BRAINPOOL_P256R1,
                                              hex(test_json_text(entry, "private_scalar")), &key, &error));
        assert_hex(BYTES_OF(key.public_key.point), test_json_text(entry, "public_point"));
        assert_accepted(certs_public_key_from_certificate(certificate, &certified, &error));
        REQUIRE(certs_public_key_equal(&certified, &key.public_key));

        const char *published = json_string_value(json_object_get(entry, "subject_key_id"));
        uint8_t id[CERTS_KEY_ID_LEN];
        certs_public_key_id(&certified, id);
        if (published)
            assert_hex(BYTES_OF(id), published);
    }
}

TEST(scalars_out_of_range_are_refused)
{
    struct certs_key key;
    assert_accepted(certs_key_from_scalar(CERTS_P256, hex("00" BRAINPOOL_ORDER), &key, &error));
    const struct certs_key before = key;
    assert_refused(certs_key_from_scalar(CERTS_P256, hex(P256_ORDER), &key, &error), "order of P-256");
    assert_refused(certs_key_from_scalar(CERTS_BRAINPOOL_P256R1, hex(BRAINPOOL_ORDER), &key, &error),
                   "order of brainpoolP256r1");
    assert_refused(certs_key_from_scalar(CERTS_P256, BYTES(0), &key, &error), "zero");
    assert_refused(certs_key_from_scalar(CERTS_P256, BYTES_NONE, &key, &error), "this has 0");
    assert_refused(certs_key_from_scalar(CERTS_P256, hex("01" P256_X), &key, &error), "this has 33");
    assert_same_key(&key, &before);
}

TEST(derived_keys_follow_from_seed_and_label)
{
    const struct certs_key key = certs_key_derive(CERTS_P256, 7, "card");
    const struct certs_key again = certs_key_derive(CERTS_P256, 7, "card");
    assert_same_key(&key, &again);
    const struct certs_key others[] = {
        certs_key_derive(CERTS_P256, 8, "card"),
        certs_key_derive(CERTS_P256, 7 + (1ULL << 56), "card"),
        certs_key_derive(CERTS_P256, 7, "cards"),
        certs_key_derive(CERTS_BRAINPOOL_P256R1, 7, "card"),
        certs_key_generate(CERTS_P256),
        certs_key_generate(CERTS_P256),
        key,
    };
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        for (size_t j = 0; j < i; j++)
            assert_memory_not_equal(others[i].scalar, others[j].scalar, CERTS_SCALAR_LEN);
}

TEST(openssl_finds_derived_keys_sound)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        const struct certs_key key =
            certs_key_derive(seed % 4 ? CERTS_BRAINPOOL_P256R1 : CERTS_P256, seed, "key");
        EVP_PKEY *evp = certs_key_to_evp(&key);
        EVP_PKEY *public_evp = certs_public_key_to_evp(&key.public_key);
        EVP_PKEY_CTX *check = EVP_PKEY_CTX_new_from_pkey(NULL, evp, NULL);
        assert_int_equal(EVP_PKEY_check(check), 1);
        assert_int_equal(EVP_PKEY_eq(evp, public_evp), 1);
        EVP_PKEY_CTX_free(check);
        EVP_PKEY_free(public_evp);
        EVP_PKEY_free(evp);
    }
    assert_null(certs_key_to_evp(&(struct certs_key){0}));
    assert_null(certs_public_key_to_evp(&(struct certs_public_key){0}));
    assert_no_openssl_error();
}

TEST(points_must_be_on_the_curve)
{
    struct certs_public_key key;
    const struct bytes point = hex("04" P256_X P256_Y);
    assert_accepted(certs_public_key_from_point(CERTS_P256, hex("03" P256_X), &key, &error));
    assert_refused(certs_public_key_from_point(CERTS_BRAINPOOL_P256R1, point, &key, &error),
                   "not on brainpoolP256r1");
    assert_refused(certs_public_key_from_point(CERTS_P256, flipped(point, 64), &key, &error), "not on P-256");
    assert_refused(certs_public_key_from_point(CERTS_P256, BYTES(0), &key, &error), "this has 1");
    assert_refused(certs_public_key_from_point(CERTS_P256, BYTES_NONE, &key, &error), "this has 0");
    assert_bytes(BYTES_OF(key.point), point);
}

TEST(a_bad_spki_is_refused_with_the_offset)
{
    const struct bytes good = hex(P256_SPKI);
    const struct {
        struct bytes spki;
        const char *message;
    } cases[] = {
        {join(good, BYTES(0)), "offset 91: more bytes"},
        {flipped(good, 0), "offset 0: expected a SEQUENCE"},
        {flipped(good, 12), "offset 4: not an elliptic-curve key"},
        {flipped(good, 22), "offset 13: the curve is neither"},
        {flipped(good, 25), "offset 23: subjectPublicKey is not a whole number"},
        {flipped(good, 90), "offset 23: the point is not on P-256"},
        {join(join(hex("305B"), bytes_from(good, 2)), hex("0500")),
         "offset 91: more bytes follow subjectPublicKey"},
        {hex("3015 3013 06072A8648CE3D0201 06082A8648CE3D030107"), "offset 23: subjectPublicKey is missing"},
        {nested(30), "offset 34: nested more than 16 deep"},
    };
    struct certs_public_key key;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(certs_public_key_from_spki(cases[i].spki, &key, &error), cases[i].message);
    for (size_t len = 0; len < good.len; len++)
        assert_refused(certs_public_key_from_spki(bytes_slice(good, 0, len), &key, &error), "offset ");
}

enum form {
    PKCS8_PEM,
    PKCS8_DER,
    SEC1_PEM,
    SEC1_DER,
    AFTER_PARAMETERS, /* as `openssl ecparam -genkey` writes it */
    FORM_COUNT,
};

static struct bytes written(EVP_PKEY *key, enum form form, const EVP_CIPHER *cipher)
{
    BIO *bio = BIO_new(BIO_s_mem());
    char password[] = "password";
    if (form == AFTER_PARAMETERS)
        REQUIRE(PEM_write_bio_Parameters(bio, key) == 1);
    if (form == PKCS8_PEM)
        REQUIRE(PEM_write_bio_PrivateKey(bio, key, cipher, NULL, 0, NULL, password) == 1);
    else if (form == PKCS8_DER)
        REQUIRE(i2d_PKCS8PrivateKey_bio(bio, key, cipher, NULL, 0, NULL, password) == 1);
    else if (form == SEC1_DER)
        REQUIRE(i2d_PrivateKey_bio(bio, key) == 1);
    else
        REQUIRE(PEM_write_bio_PrivateKey_traditional(bio, key, cipher, NULL, 0, NULL, password) == 1);
    return take_bio(bio);
}

TEST(every_form_of_key_file_is_read)
{
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        const struct certs_key key = certs_key_generate(curve);
        EVP_PKEY *evp = certs_key_to_evp(&key);
        for (enum form form = 0; form < FORM_COUNT; form++) {
            struct certs_key read;
            assert_accepted(certs_key_parse(written(evp, form, NULL), &read, &error));
            assert_same_key(&read, &key);
        }
        EVP_PKEY_free(evp);
    }
}

TEST(unusable_key_files_are_explained)
{
    EVP_PKEY *good = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    EVP_PKEY *large = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-384");
    EVP_PKEY *edwards = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    const struct bytes pem = written(good, PKCS8_PEM, NULL);
    const struct bytes der = written(good, PKCS8_DER, NULL);
    const struct {
        struct bytes content;
        const char *message;
    } cases[] = {
        {written(good, PKCS8_PEM, EVP_aes_128_cbc()), "encrypted; decrypt it"},
        {written(good, SEC1_PEM, EVP_aes_128_cbc()), "encrypted; decrypt it"},
        {written(good, PKCS8_DER, EVP_aes_128_cbc()), "not an unencrypted private key"},
        {written(large, PKCS8_PEM, NULL), "on secp384r1"},
        {written(edwards, PKCS8_PEM, NULL), "the key is ED25519"},
        {join(pem, pem), "line 6: a second PRIVATE KEY"},
        {bytes_slice(pem, 0, 100), "line 1: the PEM block is cut short"},
        {bytes_slice(der, 0, 100), "offset "},
        {join(der, BYTES(0)), "offset 138: more bytes"},
        {nested(30), "nested more than"},
        {hex(P256_SPKI), "not an unencrypted private key"},
        {BYTES_EMPTY, "found nothing"},
    };
    struct certs_key key;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(certs_key_parse(cases[i].content, &key, &error), cases[i].message);
    EVP_PKEY_free(edwards);
    EVP_PKEY_free(large);
    EVP_PKEY_free(good);
}

RUN_TESTS(cmocka_unit_test(scalar_one_gives_the_base_point),
          cmocka_unit_test(sgp26_scalars_give_the_published_points_and_identifiers),
          cmocka_unit_test(scalars_out_of_range_are_refused),
          cmocka_unit_test(derived_keys_follow_from_seed_and_label),
          cmocka_unit_test(openssl_finds_derived_keys_sound), cmocka_unit_test(points_must_be_on_the_curve),
          cmocka_unit_test(a_bad_spki_is_refused_with_the_offset),
          cmocka_unit_test(every_form_of_key_file_is_read),
          cmocka_unit_test(unusable_key_files_are_explained))
