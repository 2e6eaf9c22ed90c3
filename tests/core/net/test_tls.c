/* Versions, extensions, and what arrives damaged. */
#include <string.h>

#include "tests/core/net/tls_link.h"

static const enum tls_versions each_version[] = {TLS_1_2_ONLY, TLS_1_3_ONLY};

static struct tls_options open_usual(struct link *link)
{
    link_open(link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0))});
    return rig_tls_options(rig_pki(CERTS_P256, 0));
}

static bool holds(struct bytes wire, struct bytes part)
{
    return memmem(wire.data, wire.len, part.data, part.len) != NULL;
}

TEST(the_best_common_version_is_used_however_the_bytes_are_split)
{
    static const struct {
        enum certs_curve curve;
        enum tls_versions client, server;
        const char *version, *suite;
    } cases[] = {
        {CERTS_P256, TLS_1_2_AND_1_3, TLS_1_2_AND_1_3, "TLSv1.3", "TLS_AES_128_GCM_SHA256"},
        {CERTS_P256, TLS_1_2_ONLY, TLS_1_2_AND_1_3, "TLSv1.2", "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256"},
        {CERTS_P256, TLS_1_2_AND_1_3, TLS_1_2_ONLY, "TLSv1.2", "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256"},
        {CERTS_BRAINPOOL_P256R1, TLS_1_2_AND_1_3, TLS_1_2_AND_1_3, "TLSv1.2",
         "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256"},
    };
    for (size_t i = 0; i < 2 * ARRAY_LEN(cases); i++) {
        struct link link;
        const struct certs_pki *pki = rig_pki(cases[i / 2].curve, 0);
        struct tls_options options = rig_tls_options(pki);
        link_open(&link, (struct tls_server_options){.identity = rig_identity(pki),
                                                     .versions = cases[i / 2].server});
        link.piece = i % 2;
        options.versions = cases[i / 2].client;
        const struct talk talk = link_talk(&link, options);
        REQUIRE(talk.succeeded);
        assert_string_equal(talk.info.version, cases[i / 2].version);
        assert_string_equal(talk.info.suite, cases[i / 2].suite);
        assert_false(talk.info.resumed || talk.info.max_fragment || talk.session.data);
        link_close(&link);
    }
}

TEST(no_common_version_is_an_alert_by_name_and_number)
{
    struct link link;
    struct tls_options options = rig_tls_options(rig_pki(CERTS_P256, 0));
    link_open(&link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0)),
                                                 .versions = TLS_1_3_ONLY});
    options.versions = TLS_1_2_ONLY;
    const struct talk talk = link_talk(&link, options);
    assert_string_equal(talk.client_error.text,
                        "TLS handshake failed: the server sent the alert protocol_version (70)");
    assert_contains(talk.server_error.text, "unsupported protocol");
    link_close(&link);
}

/* RFC 5289 3.2, RFC 8446 B.4, RFC 6066 3 and 4. */
TEST(the_client_hello_offers_what_it_should)
{
    const struct bytes sni = hex("0000 0011 000F 00 000C 65696D2E6C61622E74657374");
    struct link link;
    struct tls_options options = open_usual(&link);
    options.max_fragment = 1024;
    struct talk talk = link_talk(&link, options);
    assert_hex(bytes_slice(talk.client_wire, 46, 8), "1301 1302 C02B C02C");
    assert_true(holds(talk.client_wire, sni) && holds(talk.client_wire, hex("0001 0001 02")));

    options.omit_sni = true;
    talk = link_talk(&link, options);
    assert_true(talk.succeeded && !holds(talk.client_wire, sni));
    options.omit_sni = false;
    options.host = "127.0.0.1";
    talk = link_talk(&link, options);
    assert_true(talk.succeeded && !holds(talk.client_wire, bytes_of_text(options.host)));
    link_close(&link);
}

static size_t longest_record(struct bytes wire)
{
    size_t longest = 0;
    while (wire.len >= 5) {
        const size_t len = (size_t)wire.data[3] << 8 | wire.data[4];
        longest = len > longest ? len : longest;
        wire = bytes_from(wire, 5 + len);
    }
    return longest;
}

TEST(max_fragment_length_binds_both_sides_also_when_resumed)
{
    struct link link;
    struct tls_options options = open_usual(&link);
    options.resumable = true;
    for (size_t i = 0; i < 8; i++) {
        options.versions = each_version[i / 4];
        options.max_fragment = i / 2 % 2 ? 2048 : 512;
        const struct talk talk = link_talk(&link, options);
        /* The tag, with the explicit nonce of TLS 1.2 or the inner type of TLS 1.3. */
        const size_t overhead = options.versions == TLS_1_2_ONLY ? 24 : 17;
        assert_int_equal(talk.info.resumed, i % 2);
        assert_int_equal(talk.info.max_fragment, options.max_fragment);
        assert_int_equal(longest_record(talk.server_wire), options.max_fragment + overhead);
        assert_int_equal(longest_record(talk.client_wire), options.max_fragment + overhead);
        options.session = talk.session;
    }
    link_close(&link);
}

static void log_line(void *context, const char *line)
{
    buf_printf(context, "%s\n", line);
}

TEST(both_sides_log_the_same_keys)
{
    struct link link;
    struct buf logs[2] = {0};
    struct tls_options options = rig_tls_options(rig_pki(CERTS_P256, 0));
    link_open(&link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0)),
                                                 .key_log = {log_line, &logs[0]}});
    options.key_log = (struct tls_key_log){log_line, &logs[1]};
    options.versions = TLS_1_2_ONLY;
    const struct talk talk = link_talk(&link, options);
    const char *start = arena_printf(test_arena(), "CLIENT_RANDOM %s ",
                                     text_hex(test_arena(), bytes_slice(talk.client_wire, 11, 32)));
    assert_int_equal(strncasecmp(buf_text(&logs[0]), start, strlen(start)), 0);
    assert_string_equal(buf_text(&logs[0]), buf_text(&logs[1]));
    buf_free(&logs[0]);
    buf_free(&logs[1]);
    link_close(&link);
}

TEST(what_is_not_a_handshake_fails_for_good_with_its_cause)
{
    static const struct {
        const char *received, *message;
        int alert;
    } cases[] = {
        {"15 0303 0002 02 70", "the server sent the alert unrecognized_name (112)", 112},
        {"15 0303 0002 02 28", "the server sent the alert handshake_failure (40)", 40},
        {"15 0303 0002 01 00", "close_notify", -1},
        {"48 54 54 50 2F 31 2E 31 20 34 30 30", "before offset 5 is not TLS", -1},
        {"16 0303 FFFF", "before offset 5 of what the server sent", -1},
        {"16 0303 0004 02 FFFFFF", "before offset 9 of what the server sent", -1},
    };
    struct link link;
    const struct tls_options options = open_usual(&link);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct tls *tls = tls_connect(link.client, &options, NULL);
        struct buf out = {0};
        struct error errors[3];
        REQUIRE(tls);
        assert_false(tls_feed(tls, hex(cases[i].received), &out, &errors[0]));
        assert_false(tls_feed(tls, BYTES_EMPTY, &out, &errors[1]));
        assert_false(tls_write(tls, BYTES(1), &errors[2]));
        for (size_t j = 0; j < ARRAY_LEN(errors); j++)
            assert_contains(errors[j].text, cases[i].message);
        assert_int_equal(tls_alert_received(tls), cases[i].alert);
        assert_false(tls_save_session(tls, &out) || out.len);
        tls_free(tls);
    }
    link_close(&link);
}

/* The server's whole first flight of TLS 1.3, cut short or with a byte changed. */
static enum tls_state after_damage(struct link *link, struct tls_options options, size_t from_end, bool cut)
{
    struct tls *client = tls_connect(link->client, &options, NULL);
    struct tls *server = tls_accept(link->server);
    struct buf wire = {0};
    struct buf plaintext = {0};
    REQUIRE(client);
    tls_take(client, &wire);
    assert_true(tls_feed(server, buf_bytes(&wire), &plaintext, NULL));
    buf_clear(&wire);
    tls_take(server, &wire);
    REQUIRE(wire.len > from_end);
    if (cut)
        wire.len -= from_end;
    else
        wire.data[wire.len - from_end] ^= 1;
    const enum tls_state state =
        tls_feed(client, buf_bytes(&wire), &plaintext, NULL) ? tls_state(client) : TLS_FAILED;
    tls_free(client);
    tls_free(server);
    buf_free(&wire);
    return state;
}

TEST(a_cut_or_changed_handshake_never_completes)
{
    struct link link;
    const struct tls_options options = open_usual(&link);
    assert_int_equal(after_damage(&link, options, 0, true), TLS_ESTABLISHED);
    for (size_t from_end = 1; from_end < 700; from_end += 13) {
        assert_int_equal(after_damage(&link, options, from_end, true), TLS_HANDSHAKING);
        assert_int_not_equal(after_damage(&link, options, from_end, false), TLS_ESTABLISHED);
    }
    link_close(&link);
}

TEST(options_that_would_leave_the_server_unchecked_are_refused)
{
    struct link link;
    const struct bytes ci = open_usual(&link).anchor_certificate;
    const struct {
        struct tls_options options;
        const char *message;
    } cases[] = {
        {{.host = "a.test"}, "exactly one anchor"},
        {{.host = "a.test", .anchor_key = ci, .anchor_certificate = ci}, "exactly one anchor"},
        {{.host = "a.test", .anchor_key = ci}, "not a SubjectPublicKeyInfo"},
        {{.host = "a.test", .anchor_certificate = bytes_slice(ci, 0, ci.len - 1)}, "not a certificate"},
        {{.anchor_certificate = ci}, "no host name"},
        {{.host = "", .anchor_certificate = ci}, "not a host name"},
        {{.host = ".test", .anchor_certificate = ci}, "not a host name"},
        {{.host = "127.0.0.1:443", .anchor_certificate = ci}, "not a host name"},
        {{.host = "a.test", .anchor_certificate = ci, .max_fragment = 1000}, "not 1000"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct error error;
        assert_null(tls_connect(link.client, &cases[i].options, &error));
        assert_contains(error.text, cases[i].message);
    }
    link_close(&link);
}

TEST(a_bad_identity_leaves_the_old_one)
{
    struct link link;
    struct error error;
    const struct tls_options options = open_usual(&link);
    struct tls_identity identity = rig_identity(rig_pki(CERTS_P256, 1));
    identity.issuers = &BYTES(0x30, 0x00);
    identity.issuer_count = 1;
    assert_false(tls_server_set_identity(link.server, &identity, &error));
    assert_contains(error.text, "issuer 1");
    identity.key = certs_pki_key(rig_pki(CERTS_P256, 1), CERTS_EIM_SIGN);
    assert_false(tls_server_set_identity(link.server, &identity, &error));
    assert_contains(error.text, "does not belong");
    assert_false(tls_server_set_identity(link.server, &(struct tls_identity){0}, &error));
    assert_contains(error.text, "not a certificate");
    assert_true(link_talk(&link, options).succeeded);
    link_close(&link);
}

RUN_TESTS(cmocka_unit_test(the_best_common_version_is_used_however_the_bytes_are_split),
          cmocka_unit_test(no_common_version_is_an_alert_by_name_and_number),
          cmocka_unit_test(the_client_hello_offers_what_it_should),
          cmocka_unit_test(max_fragment_length_binds_both_sides_also_when_resumed),
          cmocka_unit_test(both_sides_log_the_same_keys),
          cmocka_unit_test(what_is_not_a_handshake_fails_for_good_with_its_cause),
          cmocka_unit_test(a_cut_or_changed_handshake_never_completes),
          cmocka_unit_test(options_that_would_leave_the_server_unchecked_are_refused),
          cmocka_unit_test(a_bad_identity_leaves_the_old_one))
