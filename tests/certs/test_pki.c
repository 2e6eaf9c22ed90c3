#include "tests/certs/fixtures.h"

#define NAMES(...)                                                                                           \
    ((struct certs_names){(const char *const[]){__VA_ARGS__},                                                \
                          sizeof((const char *const[]){__VA_ARGS__}) / sizeof(char *)})

/* The whole Extension: type, criticality and value. */
static struct bytes extension(struct bytes certificate, int nid)
{
    X509 *x509 = x509_of(certificate);
    const X509_EXTENSION *found = X509_get_ext(x509, X509_get_ext_by_NID(x509, nid, -1));
    uint8_t *der = NULL;
    const int len = found ? i2d_X509_EXTENSION(found, &der) : 0;
    const struct bytes copy = arena_copy(test_arena(), (struct bytes){der, (size_t)len});
    OPENSSL_free(der);
    X509_free(x509);
    return copy;
}

/* What OpenSSL's own path validation says of a TLS server. */
static int server_verdict(const struct certs_pki *pki, struct bytes certificate, const char *name, millis now)
{
    X509 *ci = x509_of(certs_pki_certificate(pki, CERTS_CI));
    X509 *leaf = x509_of(certificate);
    X509_STORE *store = X509_STORE_new();
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    REQUIRE(X509_STORE_add_cert(store, ci) == 1 && X509_STORE_CTX_init(check, store, leaf, NULL) == 1);
    X509_VERIFY_PARAM *params = X509_STORE_CTX_get0_param(check);
    X509_VERIFY_PARAM_set_time(params, (time_t)(now / 1000));
    X509_VERIFY_PARAM_set_flags(params, X509_V_FLAG_X509_STRICT);
    X509_VERIFY_PARAM_set_purpose(params, X509_PURPOSE_SSL_SERVER);
    REQUIRE(X509_VERIFY_PARAM_set1_ip_asc(params, name) == 1 ||
            X509_VERIFY_PARAM_set1_host(params, name, 0) == 1);
    REQUIRE(X509_verify_cert(check) >= 0);
    const int verdict = X509_STORE_CTX_get_error(check);
    X509_STORE_CTX_free(check);
    X509_STORE_free(store);
    X509_free(leaf);
    X509_free(ci);
    return verdict;
}

TEST(role_extensions_equal_those_of_sgp26)
{
    const struct bytes official[CERTS_ROLE_COUNT] = {
        sgp26("CI", CERTS_P256).certificate,
        sgp26("EUM", CERTS_P256).certificate,
        sgp26("EUICC", CERTS_P256).certificate,
        sgp26("S_EIMsign", CERTS_P256).certificate,
    };
    static const int nids[] = {NID_key_usage, NID_basic_constraints, NID_certificate_policies,
                               NID_ext_key_usage};
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    for (enum certs_role role = 0; role <= CERTS_EIM_SIGN; role++)
        for (size_t i = 0; i < ARRAY_LEN(nids); i++)
            assert_bytes(extension(certs_pki_certificate(pki, role), nids[i]),
                         extension(official[role], nids[i]));
    const struct bytes servers[] = {sgp26("S_SM_DPauth", CERTS_P256).certificate,
                                    sgp26("S_SM_DPpb", CERTS_P256).certificate,
                                    test_data("rsp/sgp26/CERT_S_SM_DP_VARO_TLS_NIST.der")};
    for (enum certs_role role = CERTS_DP_AUTH; role <= CERTS_DP_TLS; role++)
        for (size_t i = 0; i < ARRAY_LEN(nids); i++)
            assert_bytes(extension(certs_pki_certificate(pki, role), nids[i]),
                         extension(servers[role - CERTS_DP_AUTH], nids[i]));
    certs_pki_free(pki);
}

TEST(constraints_and_tls_extensions_are_as_written_out)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    const struct bytes tls = certs_pki_certificate(pki, CERTS_EIM_TLS);
    assert_hex(extension(certs_pki_certificate(pki, CERTS_EUM), NID_name_constraints),
               "3041 0603551D1E 0101FF 0437 3035 A033 3031 A42F 302D"
               "3118 3016 060355040A 0C0F 65696D6C616220746573742045554D"
               "3111 300F 0603550405 1308 3839303439303332");
    assert_hex(extension(tls, NID_key_usage), "300E 0603551D0F 0101FF 0404 03020780");
    assert_hex(extension(tls, NID_ext_key_usage),
               "3020 0603551D25 0101FF 0416 3014 06082B06010505070301 06082B06010505070302");
    assert_hex(extension(tls, NID_subject_alt_name),
               "303F 0603551D11 0438 3036 820C 65696D2E6C61622E74657374 8209 6C6F63616C686F7374"
               "8704 7F000001 8710 00000000000000000000000000000001 8803 883714");
    certs_pki_free(pki);
}

TEST(a_new_pki_is_sound_on_either_curve)
{
    static const char *const names[] = {CERTS_EIM_HOST, "localhost",       "127.0.0.1",
                                        "::1",          "eim.example.com", "192.0.2.7"};
    REQUIRE(eid_check_digits_hold(hex(CERTS_DEFAULT_EID)));
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        const struct certs_pki_options options = {
            .curve = curve, .validity = TEN_YEARS, .tls_names = NAMES("eim.example.com", "192.0.2.7")};
        struct certs_pki *pki;
        assert_accepted(pki = certs_pki_new(&options, &error));
        for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++) {
            const struct certs_identity identity = identity_of(pki, role);
            X509 *x509 = x509_of(identity.certificate);
            EVP_PKEY *key = certs_key_to_evp(&identity.key);
            assert_int_equal(identity.key.public_key.curve, curve);
            assert_int_equal(X509_check_private_key(x509, key), 1);
            EVP_PKEY_free(key);
            X509_free(x509);
        }
        const struct certs_euicc card = issue_card(pki, CERTS_DEFAULT_EID);
        assert_bytes(card.certificate, certs_pki_certificate(pki, CERTS_EUICC));
        assert_card_validates(pki, &card, CERTS_DEFAULT_EID);
        const struct bytes tls = certs_pki_certificate(pki, CERTS_EIM_TLS);
        for (size_t i = 0; i < ARRAY_LEN(names); i++)
            assert_int_equal(server_verdict(pki, tls, names[i], START_2026), X509_V_OK);
        assert_int_equal(server_verdict(pki, tls, "other.test", START_2026), X509_V_ERR_HOSTNAME_MISMATCH);
        for (size_t i = 0; i < ARRAY_LEN(names); i++) {
            assert_int_equal(server_verdict(pki, certs_pki_certificate(pki, CERTS_DP_TLS),
                                            i ? names[i] : "smdp.lab.test", START_2026),
                             X509_V_OK);
            assert_int_equal(server_verdict(pki, certs_pki_certificate(pki, CERTS_DS_TLS),
                                            i ? names[i] : "smds.lab.test", START_2026),
                             X509_V_OK);
        }
        certs_pki_free(pki);
    }
}

TEST(the_seed_decides_the_keys)
{
    const struct certs_pki_options random = {.validity = TEN_YEARS};
    struct certs_pki *again = seeded_pki(CERTS_P256, 0);
    struct certs_pki *pkis[] = {seeded_pki(CERTS_P256, 0), seeded_pki(CERTS_P256, 1),
                                certs_pki_new(&random, NULL), certs_pki_new(&random, NULL)};
    for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++)
        assert_memory_equal(identity_of(again, role).key.scalar, identity_of(pkis[0], role).key.scalar,
                            CERTS_SCALAR_LEN);
    struct map seen = {0};
    for (size_t i = 0; i < ARRAY_LEN(pkis); i++) {
        for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++)
            map_put(&seen, BYTES_OF(certs_pki_key(pkis[i], role)->scalar), &seen);
        certs_pki_free(pkis[i]);
    }
    assert_int_equal(seen.count, ARRAY_LEN(pkis) * CERTS_ROLE_COUNT);
    map_free(&seen, NULL);
    certs_pki_free(again);
}

TEST(any_eid_gets_a_valid_chain)
{
    static const char *const eids[] = {
        "89049032123451234512345678901234",
        "89010000000000000000000000000001",
        "89010000000000000000000000000002",
        "00000000000000000000000000000000",
    };
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    struct certs_euicc cards[ARRAY_LEN(eids)];
    for (size_t i = 0; i < ARRAY_LEN(eids); i++)
        cards[i] = issue_card(pki, eids[i]);
    for (size_t i = 0; i < ARRAY_LEN(eids); i++)
        assert_card_validates(pki, &cards[i], eids[i]);
    assert_bytes(cards[0].eum_certificate, certs_pki_certificate(pki, CERTS_EUM));
    assert_bytes(cards[1].eum_certificate, cards[2].eum_certificate);
    assert_memory_not_equal(cards[1].key.scalar, cards[2].key.scalar, CERTS_SCALAR_LEN);
    assert_refused(certs_pki_issue_euicc(pki, hex("8904903212345123451234567890123F").data, test_arena(),
                                         &cards[0], &error),
                   "only decimal digits");
    certs_pki_free(pki);
}

TEST(a_pki_can_stand_under_the_sgp26_ci)
{
    const struct certs_identity cis[] = {sgp26("CI", CERTS_BRAINPOOL_P256R1), sgp26("CI", CERTS_P256)};
    for (size_t i = 0; i < ARRAY_LEN(cis); i++) {
        struct certs_pki *pki;
        assert_accepted(
            pki = certs_pki_new(&(struct certs_pki_options){.validity = TEN_YEARS, .ci = &cis[i]}, &error));
        assert_bytes(certs_pki_certificate(pki, CERTS_CI), cis[i].certificate);
        const struct certs_euicc card = issue_card(pki, CERTS_DEFAULT_EID);
        assert_card_validates(pki, &card, CERTS_DEFAULT_EID);
        assert_int_equal(
            server_verdict(pki, certs_pki_certificate(pki, CERTS_EIM_TLS), CERTS_EIM_HOST, START_2026),
            X509_V_OK);
        certs_pki_free(pki);
    }
}

TEST(bad_options_are_explained)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    const struct certs_identity ci = identity_of(pki, CERTS_CI);
    const struct certs_identity eum = identity_of(pki, CERTS_EUM);
    const struct certs_identity mixed = {ci.certificate, eum.key};
    certs_pki_free(pki);
    const struct {
        struct certs_pki_options options;
        const char *message;
    } cases[] = {
        {{.validity = TEN_YEARS, .ci = &mixed}, "the private key does not belong to the certificate"},
        {{.validity = TEN_YEARS, .ci = &eum}, "lacks the CI role"},
        {{.validity = {START_2036 + DAYS(1), START_2036 + DAYS(2)}, .ci = &ci}, "expired on 2036-01-01"},
        {{.validity = {0, DAYS(2)}, .ci = &ci}, "not valid before 2026-01-01"},
        {{.validity = {0, 0}}, "must end after it starts"},
        {{.validity = {0, CLOCK_NEVER}}, "1970 to 9999"},
        {{.validity = {-1, START_2026}}, "1970 to 9999"},
        {{.validity = TEN_YEARS, .tls_names = NAMES("a.test,DNS:b.test")},
         "\"a.test,DNS:b.test\" is neither"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(certs_pki_new(&cases[i].options, &error), cases[i].message);
}

TEST(further_tls_servers_have_their_own_names_and_dates)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    struct certs_pki *other = seeded_pki(CERTS_P256, 2);
    const struct certs_validity one_day = {START_2026, START_2026 + DAYS(1)};
    struct certs_identity server;
    assert_accepted(
        certs_pki_issue_tls(pki, NAMES("a.test", "A.test"), one_day, test_arena(), &server, &error));
    assert_hex(extension(server.certificate, NID_subject_alt_name),
               "3016 0603551D11 040F 300D 8206612E74657374 8803883714");
    assert_int_equal(server_verdict(pki, server.certificate, "a.test", START_2026), X509_V_OK);
    assert_int_equal(server_verdict(pki, server.certificate, CERTS_EIM_HOST, START_2026),
                     X509_V_ERR_HOSTNAME_MISMATCH);
    assert_int_equal(server_verdict(pki, server.certificate, "a.test", START_2026 + DAYS(2)),
                     X509_V_ERR_CERT_HAS_EXPIRED);
    assert_int_equal(server_verdict(other, server.certificate, "a.test", START_2026),
                     X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY);
    assert_memory_not_equal(server.key.scalar, identity_of(pki, CERTS_EIM_TLS).key.scalar, CERTS_SCALAR_LEN);
    certs_pki_free(other);
    certs_pki_free(pki);
}

TEST(server_names_are_checked)
{
    const char *label = arena_printf(test_arena(), "a%062d", 0);
    const char *longest = arena_printf(test_arena(), "%s.%s.%s.%.61s", label, label, label, label);
    const char *const bad[] = {
        "",
        "a..test",
        "a.test.",
        "-a.test",
        "a-.test",
        "a b",
        "a.*.test",
        "https://a.test",
        "a.test:443",
        "999.1.1.1",
        "[::1]",
        arena_printf(test_arena(), "%sa.test", label),
        arena_printf(test_arena(), "%sa", longest),
    };
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    struct certs_identity server;
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_refused(certs_pki_issue_tls(pki, NAMES(bad[i]), TEN_YEARS, test_arena(), &server, &error),
                       "neither a host name nor an IP address");
    assert_refused(
        certs_pki_issue_tls(pki, (struct certs_names){0}, TEN_YEARS, test_arena(), &server, &error),
        "needs a host name");
    assert_accepted(
        certs_pki_issue_tls(pki, NAMES(longest, "*.lab.test"), TEN_YEARS, test_arena(), &server, &error));
    assert_int_equal(server_verdict(pki, server.certificate, longest, START_2026), X509_V_OK);
    assert_int_equal(server_verdict(pki, server.certificate, "any.lab.test", START_2026), X509_V_OK);
    certs_pki_free(pki);
}

RUN_TESTS(cmocka_unit_test(role_extensions_equal_those_of_sgp26),
          cmocka_unit_test(constraints_and_tls_extensions_are_as_written_out),
          cmocka_unit_test(a_new_pki_is_sound_on_either_curve), cmocka_unit_test(the_seed_decides_the_keys),
          cmocka_unit_test(any_eid_gets_a_valid_chain), cmocka_unit_test(a_pki_can_stand_under_the_sgp26_ci),
          cmocka_unit_test(bad_options_are_explained),
          cmocka_unit_test(further_tls_servers_have_their_own_names_and_dates),
          cmocka_unit_test(server_names_are_checked))
