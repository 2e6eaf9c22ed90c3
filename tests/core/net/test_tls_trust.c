/* Which servers the client accepts. */
#include <openssl/x509v3.h>
#include <string.h>

#include "tests/core/net/tls_link.h"

/* NULL for a server that must be accepted. */
static void expect(struct link *link, struct tls_options options, const char *refusal)
{
    static const enum tls_versions versions[] = {TLS_1_2_ONLY, TLS_1_2_AND_1_3};
    for (size_t i = 0; i < ARRAY_LEN(versions); i++) {
        options.versions = versions[i];
        const struct talk talk = link_talk(link, options);
        if (refusal)
            assert_contains(talk.client_error.text, refusal);
        else
            assert_string_equal(talk.client_error.text, "");
        assert_int_equal(talk.succeeded, !refusal);
        assert_int_equal(talk.alert > 0, refusal != NULL);
    }
}

/* The server's key, its certificate, and the CI's. */
static struct tls_options anchored(const struct certs_pki *pki, size_t form)
{
    struct tls_options options = rig_tls_options(pki);
    if (form < 2)
        options.anchor_certificate = form ? certs_pki_certificate(pki, CERTS_EIM_TLS) : BYTES_NONE;
    if (form == 0)
        options.anchor_key =
            certs_public_key_spki(test_arena(), &certs_pki_key(pki, CERTS_EIM_TLS)->public_key);
    return options;
}

TEST(each_form_of_anchor_admits_its_server_and_no_other)
{
    struct link link;
    link_open(&link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0))});
    for (size_t form = 0; form < 3; form++) {
        expect(&link, anchored(rig_pki(CERTS_P256, 0), form), NULL);
        expect(&link, anchored(rig_pki(CERTS_P256, 1), form), form ? "unknown issuer" : "another public key");
    }
    link_close(&link);
}

TEST(f10_of_several_anchors_any_one_will_do)
{
    struct link link;
    link_open(&link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0))});
    static const size_t rows[][2] = {{0, 1}, {1, 0}, {1, 1}};
    for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
        struct buf row = {0};
        struct tls_options options = rig_tls_options(rig_pki(CERTS_P256, 0));
        for (size_t j = 0; j < 2; j++)
            buf_add(&row, certs_pki_certificate(rig_pki(CERTS_P256, rows[i][j]), CERTS_CI));
        options.anchor_certificate = buf_bytes(&row);
        expect(&link, options, i == 2 ? "\" or \"" : NULL);
        buf_free(&row);
    }
    link_close(&link);
}

TEST(names_and_dates_are_checked_under_each_form)
{
    static const struct {
        const char *host;
        millis now;
        const char *refusal;
    } cases[] = {
        {"EIM.Lab.Test.", RIG_START, NULL},
        {"127.0.0.1", RIG_START, NULL},
        {"[::1]", RIG_START, NULL},
        {"lab.test", RIG_START, "name mismatch: it is not for lab.test but for eim.lab.test, "},
        {"127.0.0.2", RIG_START, "name mismatch: it is not for 127.0.0.2"},
        {CERTS_EIM_HOST, RIG_START + DAYS(366),
         "expired at 2027-01-01T00:00:00Z, and it is now 2027-01-02T00:00:00Z"},
        {CERTS_EIM_HOST, RIG_START - DAYS(2), "not valid before 2025-12-31T00:00:00Z"},
        {CERTS_EIM_HOST, 0, NULL},
        {"lab.test", 0, "name mismatch"},
    };
    struct link link;
    link_open(&link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0))});
    for (size_t i = 0; i < 3 * ARRAY_LEN(cases); i++) {
        struct tls_options options = anchored(rig_pki(CERTS_P256, 0), i % 3);
        options.host = cases[i / 3].host;
        options.now = cases[i / 3].now;
        expect(&link, options, cases[i / 3].refusal);
    }
    link_close(&link);
}

/* A certificate made with OpenSSL alone. With no issuer it signs itself. */
struct made {
    const char *name;
    struct certs_key key;
    struct bytes der;
};

static void add_name(X509_NAME *name, const char *text)
{
    REQUIRE(X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)text, -1, -1, 0));
}

static struct made make(const char *name, const struct made *issuer, int extension, const char *value,
                        int days)
{
    struct made made = {name, certs_key_generate(CERTS_P256), BYTES_NONE};
    X509 *certificate = X509_new();
    EVP_PKEY *key = certs_key_to_evp(&made.key);
    EVP_PKEY *signer = certs_key_to_evp(issuer ? &issuer->key : &made.key);
    X509_EXTENSION *added = X509V3_EXT_nconf_nid(NULL, NULL, extension, value);
    uint8_t *der = NULL;
    add_name(X509_get_subject_name(certificate), name);
    add_name(X509_get_issuer_name(certificate), issuer ? issuer->name : name);
    REQUIRE(X509_set_version(certificate, X509_VERSION_3) && X509_set_pubkey(certificate, key) &&
            ASN1_TIME_set(X509_getm_notBefore(certificate), (RIG_START - DAYS(9)) / 1000) &&
            ASN1_TIME_set(X509_getm_notAfter(certificate), (RIG_START + DAYS(days)) / 1000) &&
            X509_add_ext(certificate, added, -1) && X509_sign(certificate, signer, EVP_sha256()));
    const int len = i2d_X509(certificate, &der);
    made.der = arena_copy(test_arena(), (struct bytes){der, (size_t)len});
    OPENSSL_free(der);
    X509_EXTENSION_free(added);
    EVP_PKEY_free(signer);
    EVP_PKEY_free(key);
    X509_free(certificate);
    return made;
}

static void expect_chain(const struct made *server, const struct made *issuer, const struct made *anchor,
                         const char *refusal)
{
    struct link link;
    const struct tls_identity identity = {server->der, &server->key, issuer ? &issuer->der : NULL,
                                          issuer ? 1 : 0};
    link_open(&link, (struct tls_server_options){.identity = identity});
    expect(&link, (struct tls_options){.host = "a.test", .anchor_certificate = anchor->der, .now = RIG_START},
           refusal);
    link_close(&link);
}

static struct made make_server(const struct made *issuer)
{
    return make("server", issuer, NID_subject_alt_name, "DNS:a.test", 9);
}

TEST(any_ca_on_the_chain_can_be_the_anchor)
{
    const struct made root = make("root", NULL, NID_basic_constraints, "critical,CA:TRUE", 9);
    const struct made middle = make("middle", &root, NID_basic_constraints, "critical,CA:TRUE", 9);
    const struct made server = make_server(&middle);
    expect_chain(&server, &middle, &root, NULL);
    expect_chain(&server, &middle, &middle, NULL);
    expect_chain(&server, NULL, &middle, NULL);
    expect_chain(&server, &middle, &server, NULL);
    expect_chain(&server, NULL, &root, "unknown issuer, \"/CN=middle\"");

    const struct made alone = make_server(NULL);
    expect_chain(&alone, NULL, &alone, NULL);
    expect_chain(&alone, NULL, &root, "unknown issuer");
    /* Sending the anchor along proves nothing. */
    expect_chain(&alone, &server, &server, "the server's certificate");
    expect_chain(&alone, &root, &root, "unknown issuer");
}

TEST(every_link_of_the_chain_is_checked)
{
    const struct made root = make("root", NULL, NID_basic_constraints, "critical,CA:TRUE", 9);
    const struct made namesake = make("root", NULL, NID_basic_constraints, "critical,CA:TRUE", 9);
    const struct made lapsed = make("lapsed", &root, NID_basic_constraints, "critical,CA:TRUE", -1);
    const struct made plain = make("plain", &root, NID_basic_constraints, "CA:FALSE", 9);
    struct made server = make_server(&namesake);
    expect_chain(&server, NULL, &root, "signature");
    server = make_server(&lapsed);
    expect_chain(&server, &lapsed, &root, "the CA certificate \"/CN=lapsed\" expired");
    expect_chain(&server, &lapsed, &server, NULL);
    server = make_server(&plain);
    expect_chain(&server, &plain, &root, "invalid CA");
    expect_chain(&server, NULL, &plain, "invalid CA");
    server = make("a.test", &root, NID_ext_key_usage, "clientAuth", 9);
    expect_chain(&server, NULL, &root, "purpose");
}

TEST(the_tls_certificates_of_sgp26_are_accepted)
{
    const json_t *keys = json_object_get(test_data_json("rsp/sgp26/test-keys.json"), "keys");
    size_t tried = 0;
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *entry = json_array_get(keys, i);
        const char *name = test_json_text(entry, "certificate");
        if (!strstr(name, "_TLS_"))
            continue;
        struct certs_key key;
        struct link link;
        REQUIRE(certs_key_from_scalar(strstr(name, "BRP") ? CERTS_BRAINPOOL_P256R1 : CERTS_P256,
                                      hex(test_json_text(entry, "private_scalar")), &key, NULL));
        const struct bytes own = test_data(arena_printf(test_arena(), "rsp/sgp26/%s", name));
        const struct bytes ci = test_data(
            arena_printf(test_arena(), "rsp/sgp26/%s", test_json_text(entry, "issuer_certificate")));
        struct tls_options options = {
            .host = "testsmdpplus1.example.com", .anchor_certificate = ci, .now = RIG_START + DAYS(300)};
        link_open(&link, (struct tls_server_options){.identity = {.certificate = own, .key = &key}});
        expect(&link, options, NULL);
        options.now += DAYS(200);
        expect(&link, options, "expired at 2027-02-06T13:39:07Z");
        link_close(&link);
        tried++;
    }
    assert_int_equal(tried, 2);
}

RUN_TESTS(cmocka_unit_test(each_form_of_anchor_admits_its_server_and_no_other),
          cmocka_unit_test(f10_of_several_anchors_any_one_will_do),
          cmocka_unit_test(names_and_dates_are_checked_under_each_form),
          cmocka_unit_test(any_ca_on_the_chain_can_be_the_anchor),
          cmocka_unit_test(every_link_of_the_chain_is_checked),
          cmocka_unit_test(the_tls_certificates_of_sgp26_are_accepted))
