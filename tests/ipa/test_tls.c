/* Whom either IPA will talk to, and how. */
#include <string.h>

#include "tests/ipa/rig.h"

/* `alternative` replaces the object's own tag. */
static const char *eim_with_anchor(const char *alternative, struct bytes anchor)
{
    return arena_printf(test_arena(), "30{" EIM_ID "81{'eim.lab.test'}A6{%s%s}}", alternative,
                        text_hex(test_arena(), bytes_from(anchor, 1)));
}

/* The SubjectPublicKeyInfo in a P-256 certificate. */
static struct bytes key_of(struct bytes certificate)
{
    const struct bytes start = hex("3059 3013 06072A8648CE3D0201");
    const uint8_t *at = memmem(certificate.data, certificate.len, start.data, start.len);
    REQUIRE(at);
    return (struct bytes){at, 2 + 0x59};
}

static const char *anchored_in(const struct certs_pki *pki, size_t form)
{
    const struct bytes leaf = certs_pki_certificate(pki, CERTS_EIM_TLS);
    return form == 0 ? eim_with_anchor("A0", key_of(leaf))
                     : eim_with_anchor("A1", form == 1 ? leaf : certs_pki_certificate(pki, CERTS_CI));
}

static void assert_refused(struct rig *rig, const char *cause)
{
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_failed(rig, cause);
    assert_int_equal(rig->request_count, 0);
    assert_int_equal(record_count(rig->record, "GetEimPackage"), 0);
}

TEST(i039_the_anchor_is_a_key_a_leaf_or_a_ca)
{
    for (size_t form = 0; form < 3; form++) {
        struct rig *rig = rig_for(state, NULL);
        rig->card->eims = anchored_in(rig->world->pki, form);
        rig_start(rig);
        rig_advance(rig, SECONDS(30));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        rig_free(rig);
    }
}

TEST(i040_f10_another_anchor_gets_no_request)
{
    struct world *other = world_new();
    for (size_t form = 0; form < 3; form++) {
        struct rig *rig = rig_for(state, NULL);
        rig->card->eims = anchored_in(other->pki, form);
        assert_refused(rig, "TLS handshake with 192.0.2.1:443");
        assert_int_equal(record_count(rig->record, "ClientHello"), 1);
        rig_free(rig);
    }
    world_free(other);
}

TEST(i040_f11_nor_does_another_name_or_a_certificate_out_of_date)
{
    struct rig *rig = rig_for(state, NULL);
    rig->card->eims = world_eim(rig->world, "other.test");
    assert_refused(rig, "other.test");
    rig_free(rig);

    rig = rig_for(state, NULL);
    rig->clock.now += DAYS(366);
    assert_refused(rig, "2027-01-01");
    rig_free(rig);

    rig = rig_for(state, NULL);
    rig->clock.now -= DAYS(2);
    assert_refused(rig, "2025-12-31");
    rig_free(rig);
}

TEST(without_a_usable_anchor_nothing_is_sent)
{
    struct rig *rig = rig_for(state, NULL);
    rig->card->eims = "30{" EIM_ID "820102}";
    assert_refused(rig, "no trustedPublicKeyDataTls");
    assert_int_equal(rig_count(rig, "350103 39020578"), 0);
    const char *const anchors[] = {"A1{020101}", "A0{020101}", "A2{020101}"};
    for (size_t i = 0; i < ARRAY_LEN(anchors); i++) {
        rig->card->eims = arena_printf(test_arena(), "30{" EIM_ID "820102 A6{%s}}", anchors[i]);
        assert_refused(rig, "TLS cannot start");
    }
    assert_int_equal(record_count(rig->record, "ClientHello"), 0);
    rig_free(rig);
}

TEST(i041_an_alert_earns_one_attempt_without_sni_unless_it_is_112)
{
    struct rig *rig = rig_for(state, NULL);
    rig->handshake_reply = "1503030002 0270";
    assert_refused(rig, "TLS handshake");
    assert_int_equal(record_count(rig->record, "ClientHello"), 1);

    rig->handshake_reply = "1503030002 0228";
    assert_refused(rig, "TLS handshake");
    assert_int_equal(record_count(rig->record, "ClientHello"), 3);

    rig->handshake_trigger = "'eim.lab.test'";
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(record_count(rig->record, "ClientHello"), 5);
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

TEST(i042_a_changed_host_or_anchor_takes_a_new_connection)
{
    struct world *world = world_new();
    const char *const updated[] = {world_eim(world, "eim.lab.test"), world_eim(world, "localhost"),
                                   anchored_in(world->pki, 0)};
    for (size_t i = 0; i < ARRAY_LEN(updated); i++) {
        struct rig *rig = rig_for(state, world);
        card_answer(rig->card, ECO_PACKAGE, "BF51{A0{30{" EIM_ID "810101 830101 30{8A0100}}" SIGNATURE "}}",
                    0x9000);
        rig->card->eims_after_package = updated[i];
        rig_reply(rig, (struct canned_reply){.body = "BF4F{" ECO_PACKAGE "}"});
        rig_reply(rig, (struct canned_reply){.body = EMPTY_RESPONSE});
        rig_start(rig);
        rig_advance(rig, SECONDS(30));
        assert_int_equal(rig->request_count, 3);
        assert_int_equal(record_count(rig->record, "Handshake"), i ? 2 : 1);
        assert_idle(rig);
        rig_free(rig);
    }
    world_free(world);
}

TEST(f10_each_eim_is_held_to_its_own_anchor)
{
    struct world *other = world_new();
    struct rig *rig = rig_for(state, NULL);
    const struct bytes foreign = certs_pki_certificate(other->pki, CERTS_CI);
    rig->card->eims = arena_printf(test_arena(), "%s 30{80{'second'}81{'eim.lab.test'}A6{A1%s}}",
                                   rig->card->eims, text_hex(test_arena(), bytes_from(foreign, 1)));
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_failed(rig, "second: TLS handshake with 192.0.2.1:443");
    assert_int_equal(rig->request_count, 1);
    rig_free(rig);
    world_free(other);
}

TEST(f10_only_an_ipad_has_an_anchor_of_its_own_and_only_for_an_eim_without_one)
{
    struct world *other = world_new();
    struct rig *rig = rig_for(state, NULL);
    rig->config.device.anchor_certificate = certs_pki_certificate(rig->world->pki, CERTS_CI);
    rig->card->eims = anchored_in(other->pki, 2);
    assert_refused(rig, "unknown issuer");
    rig->card->eims = "30{80{'eim.lab.test'}820102}";
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(rig->request_count, rig->config.kind == IPA_IN_DEVICE);
    rig_free(rig);
    world_free(other);
}

static size_t count_resumed(const struct rig *rig)
{
    size_t count = 0;
    for (size_t i = 0; i < rig->record->count; i++)
        count += rig->record->events[i].layer == TRACE_TLS && strstr(rig->record->events[i].text, "resumed");
    return count;
}

TEST(sessions_are_resumed_for_each_eim_and_only_if_that_is_switched_on)
{
    struct world *world = world_new();
    for (size_t i = 0; i < 4; i++) {
        struct rig *rig = rig_for(state, world);
        rig->config.tls_versions = i % 2 ? TLS_1_2_ONLY : TLS_1_3_ONLY;
        rig->config.tls_resumption = i >= 2;
        rig->card->eims = arena_printf(
            test_arena(), "%s 30{80{'localhost'}820102 A6{A0%s}}", rig->card->eims,
            text_hex(test_arena(), bytes_from(key_of(certs_pki_certificate(world->pki, CERTS_EIM_TLS)), 1)));
        rig_start(rig);
        rig_advance(rig, HOURS(2) + SECONDS(30));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 3);
        assert_int_equal(record_count(rig->record, "Handshake"), 6);
        assert_int_equal(count_resumed(rig), i >= 2 ? 4 : 0);
        assert_contains(record_last(rig->record, "Handshake")->text, i % 2 ? "TLSv1.2" : "TLSv1.3");
        assert_int_equal(rig->close_notify_count, 6);
        rig_free(rig);
    }
    world_free(world);
}

TEST(max_fragment_length_is_asked_for_as_configured)
{
    struct rig *rig = rig_for(state, NULL);
    rig->config.tls_max_fragment = 1024;
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    const struct bytes hello = record_last(rig->record, "ClientHello")->bytes;
    assert_non_null(memmem(hello.data, hello.len, "\x00\x01\x00\x01\x02", 5));
    assert_contains(record_last(rig->record, "Handshake")->text, "max_fragment_length 1024");
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

RUN_TESTS(FOR_BOTH(f10_each_eim_is_held_to_its_own_anchor),
          FOR_BOTH(f10_only_an_ipad_has_an_anchor_of_its_own_and_only_for_an_eim_without_one),
          FOR_BOTH(sessions_are_resumed_for_each_eim_and_only_if_that_is_switched_on),
          FOR_BOTH(max_fragment_length_is_asked_for_as_configured),
          FOR_BOTH(i039_the_anchor_is_a_key_a_leaf_or_a_ca),
          FOR_BOTH(i040_f10_another_anchor_gets_no_request),
          FOR_BOTH(i040_f11_nor_does_another_name_or_a_certificate_out_of_date),
          FOR_BOTH(without_a_usable_anchor_nothing_is_sent),
          FOR_BOTH(i041_an_alert_earns_one_attempt_without_sni_unless_it_is_112),
          FOR_BOTH(i042_a_changed_host_or_anchor_takes_a_new_connection))
