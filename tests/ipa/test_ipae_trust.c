/* Whom the IPAe will talk to. */
#include <string.h>

#include "tests/ipa/scripted_terminal.h"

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
        struct rig *rig = rig_new(NULL);
        rig->card->eims = anchored_in(rig->world->pki, form);
        rig_start(rig);
        rig_advance(rig, SECONDS(30));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        rig_free(rig);
    }
}

TEST(i040_another_anchor_gets_no_request)
{
    struct world *other = world_new();
    for (size_t form = 0; form < 3; form++) {
        struct rig *rig = rig_new(NULL);
        rig->card->eims = anchored_in(other->pki, form);
        assert_refused(rig, "TLS handshake with 192.0.2.1:443");
        assert_int_equal(record_count(rig->record, "ClientHello"), 1);
        rig_free(rig);
    }
    world_free(other);
}

TEST(i040_nor_does_another_name_or_a_certificate_out_of_date)
{
    struct rig *rig = rig_new(NULL);
    rig->card->eims = world_eim(rig->world, "other.test");
    assert_refused(rig, "other.test");
    rig_free(rig);

    rig = rig_new(NULL);
    rig->clock.now += DAYS(366);
    assert_refused(rig, "2027-01-01");
    rig_free(rig);

    rig = rig_new(NULL);
    rig->clock.now -= DAYS(2);
    assert_refused(rig, "2025-12-31");
    rig_free(rig);
}

TEST(without_a_usable_anchor_nothing_is_sent)
{
    struct rig *rig = rig_new(NULL);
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
    struct rig *rig = rig_new(NULL);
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
        struct rig *rig = rig_new(world);
        card_answer(rig->card, ECO_PACKAGE, RESULT("01"), 0x9000);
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

RUN_TESTS(cmocka_unit_test(i039_the_anchor_is_a_key_a_leaf_or_a_ca),
          cmocka_unit_test(i040_another_anchor_gets_no_request),
          cmocka_unit_test(i040_nor_does_another_name_or_a_certificate_out_of_date),
          cmocka_unit_test(without_a_usable_anchor_nothing_is_sent),
          cmocka_unit_test(i041_an_alert_earns_one_attempt_without_sni_unless_it_is_112),
          cmocka_unit_test(i042_a_changed_host_or_anchor_takes_a_new_connection))
