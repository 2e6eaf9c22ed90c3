/* eCOs on the eIM's own entry, hand-over to another eIM, and cards with several CIs. */
#include "tests/eim/rig.h"

#define NEW_ID "new.example.test"
#define UPDATE(members) "{'ecoList': [{'updateEim': {'eimId': '" EIM_ID "', " members "}}]}"

static const char *key_json(const struct certs_key *key)
{
    return TEXT("'eimPublicKeyData': {'eimPublicKey': '%s'}",
                hex_of(certs_public_key_spki(test_arena(), &key->public_key)));
}

static void assert_unassociated(struct rig *rig, const char *part)
{
    const struct eim_order order = rig_order(rig, GET_RAT);
    struct eim_failure failure;
    assert_device("associated", "false");
    assert_contains(test_json_text(rig_device(rig), "reason"), part);
    assert_int_equal(eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){0}, &failure), 0);
    assert_int_equal(failure.kind, EIM_CONFLICT);
    assert_contains(failure.error.text, part);
    assert_string_equal(rig_call(rig, POLL_WITH_CAUSE("00")), NO_PACKAGE);
}

RIG_TEST(e014_e035_deleting_itself_ends_the_association_until_the_device_is_registered_again)
{
    rig_learn_profiles(rig);
    const uint64_t id = rig_queue(rig, DELETE_SELF);
    rig_queue(rig, ENABLE_B);
    rig_queue(rig, ASK_ADDRESS);
    const char *result = rig_load(rig, rig_poll(rig), "890102");
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_state(id, "succeeded");
    assert_failed(id + 1, "the association has ended: deleteEim removed this eIM");
    assert_failed(id + 2, "the association has ended");
    assert_unassociated(rig, "deleteEim removed this eIM");

    struct eim_registration registration = rig_registration(rig, true);
    registration.association_token = DER_INT(4);
    rig_register(rig, registration);
    assert_device("profiles", "[]");
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_device("associated", "true");
    rig->card.token = "840104";
    rig->card.counter = 0;
    rig_learn_profiles(rig);
    assert_state(id, "succeeded");
}

RIG_TEST(a_deletion_that_fails_or_names_another_eim_ends_nothing)
{
    rig_queue(rig, DELETE_SELF);
    rig_cycle(rig, "89017F");
    rig_queue(rig, "{'ecoList': [{'deleteEim': {'eimId': 'x'}}]}");
    rig_cycle(rig, "890100");
    assert_device("associated", "true");
}

RIG_TEST(deleting_and_adding_itself_in_one_package_gives_a_new_token_and_counter)
{
    rig_learn_profiles(rig);
    rig_queue(rig, TEXT("{'ecoList': [{'deleteEim': {'eimId': '" EIM_ID "'}}, {'addEim': {'eimId': '" EIM_ID
                        "', 'counterValue': 0, 'associationToken': -1, %s}}]}",
                        key_json(rig->config.signing_key)));
    const uint64_t next = rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, rig_poll(rig), "890102A803840105");
    for (int i = 0; i < 2; i++)
        assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_device("associationToken", "5");
    rig->card.token = "840105";
    rig->card.counter = 0;
    rig_provide(rig, ipa_data(rig_poll(rig), certificates_of(&rig->card.identity), ""));
    rig_cycle(rig, "A600");
    assert_state(next, "succeeded");
    assert_operation(next, "counterValue", "1");
}

static const char *add_self_again(const struct rig *rig)
{
    return TEXT("{'ecoList': [{'deleteEim': {'eimId': '" EIM_ID "'}}, {'addEim': {'eimId': '" EIM_ID
                "', 'counterValue': 0, %s}}]}",
                key_json(rig->config.signing_key));
}

RIG_TEST(e037_a_package_that_rewinds_the_counter_is_never_repeated)
{
    const char *orders[] = {add_self_again(rig),
                            TEXT(UPDATE("'counterValue': 0, %s"), key_json(rig->config.signing_key))};
    for (size_t i = 0; i < ARRAY_LEN(orders); i++) {
        const uint64_t id = rig_queue(rig, orders[i]);
        assert_contains(rig_poll(rig), "BF51");
        for (int asked = 0; asked < 3; asked++)
            assert_contains(rig_poll(rig), "5C01A2");
        assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
        assert_failed(id, "may have run; it is not sent again");

        rig_queue(rig, orders[i]);
        rig_poll(rig);
        rig_give_stored_results(rig, "");
        assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
        assert_failed(id + 1, "may have run; it is not sent again");

        rig_queue(rig, orders[i]);
        rig_provide(rig, card_unsigned_error(rig_poll(rig), "840105"));
        assert_failed(id + 2, "may have run");
    }
    rig_queue(rig, UPDATE("'counterValue': 7")); /* the package's own counter */
    const char *package = rig_poll(rig);
    rig_give_stored_results(rig, "");
    assert_string_equal(rig_poll(rig), package);
}

RIG_TEST(e037_a_repeated_ecall_active_does_not_bring_a_rewinding_package_again)
{
    const uint64_t id = rig_queue(rig, add_self_again(rig));
    const char *refusal = card_error(&rig->card, echo_of(rig_poll(rig)), 104);
    rig_provide(rig, refusal);
    rig->clock.now += HOURS(1);
    const char *result = rig_load(rig, rig_poll(rig), "890102A803020100");
    rig_provide(rig, refusal);
    rig->clock.now += HOURS(1);
    rig_give_stored_results(rig, result);
    assert_state(id, "succeeded");
}

RIG_TEST(adding_itself_again_keeps_the_key_of_the_cards_first_ci)
{
    rig_queue(rig, add_self_again(rig));
    rig_cycle(rig, "890102A803020100");
    assert_string_equal(rig_provide(rig, card_result(&rig->card, EIM_ID_TLV "810100", "A600")), ACK("02"));

    /* Registered certificates may be under any CI; those that the card gives now are under its first. */
    const uint64_t id = rig_queue(rig, add_self_again(rig));
    rig_provide(rig, ipa_data(rig_poll(rig), certificates_of(&rig->card.identity), ""));
    rig->card.counter = 0;
    rig_cycle(rig, "890102A803020100");
    assert_state(id, "succeeded");
    assert_device("certificatesValidated", "true");
    rig->card.counter = 0;
    rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    assert_state(id + 1, "succeeded");
}

RIG_TEST(e015_an_update_of_its_own_counter_or_key_is_followed)
{
    rig_queue(rig, UPDATE("'counterValue': 900"));
    rig_cycle(rig, "8A0100");
    assert_device("counter", "900");
    rig_queue(rig, UPDATE("'counterValue': 2000"));
    rig_cycle(rig, "8A0106");
    assert_device("counter", "901");
    rig_queue(rig, TEXT(UPDATE("'counterValue': 5, 'eimPublicKeyData': {'eimCertificate': '%s'}"),
                        hex_of(certs_pki_certificate(rig->pki, CERTS_EIM_SIGN))));
    rig_cycle(rig, "8A0100");
    assert_device("counter", "5");
    rig->card.counter = 5;
    rig_queue(rig, TEXT(UPDATE("%s"), key_json(&rig->card.identity.key)));
    rig_cycle(rig, "8A0100");
    assert_unassociated(rig, "another signing key");
}

/* The rig's eIM adds the next one to the card and deletes itself; then that one takes its place in the rig.
 */
static void hand_over(struct rig *rig)
{
    struct eim_config config = rig->config;
    config.id = NEW_ID;
    config.signing_key = certs_pki_key(rig->pki, CERTS_EIM_TLS);
    struct eim *next = eim_new(&config, NULL);
    REQUIRE(next);
    const char *add = wrap(0xA8, inside(hex_of(eim_configuration_data(next, test_arena(), 40, true)), 0x30));
    eim_free(next);
    const struct eim_order order = {.kind = EIM_ORDER_PACKAGE,
                                    .der = hex(wrap(0xA1, TEXT("%sA912" EIM_ID_TLV, add)))};
    const uint64_t id = eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){0}, NULL);
    rig_cycle(rig, "A803840109890100");
    assert_operation(
        id, "result",
        "{'euiccResult': [{'addEimResult': {'associationToken': 9}}, {'deleteEimResult': 'ok'}]}");
    assert_device("associated", "false");
    rig->config = config;
    rig->card.token = "840109";
    rig->card.counter = 40;
    rig_restart(rig);
}

RIG_TEST(e013_the_next_eim_registers_the_device_with_what_add_eim_gave)
{
    hand_over(rig);
    struct eim_registration registration = rig_registration(rig, true);
    registration.counter = 40;
    registration.association_token = DER_INT(9);
    rig_register(rig, registration);
    rig_learn_profiles(rig);
    assert_operation(1, "attempts", "1");
}

RIG_TEST(e013_the_next_eim_finds_token_and_counter_by_itself)
{
    hand_over(rig);
    rig_register(rig, rig_registration(rig, true));
    rig_queue(rig, GET_RAT);
    rig_provide(rig, card_unsigned_error(rig_poll(rig), "840109"));
    for (int i = 0; i < 2; i++) {
        rig_cycle(rig, "A600");
        rig_give_stored_results(rig, "");
    }
    rig_cycle(rig, "A600");
    assert_state(1, "succeeded");
    assert_device("associationToken", "9");
    assert_int_equal(rig->card.runs, 2);
}

/* The same card under a second CI, which the eIM trusts. */
static struct certs_euicc second_identity(struct rig *rig)
{
    struct certs_pki *pki = rig_new_pki(2);
    struct certs_euicc identity = rig_issue(pki, EID);
    identity.ci_key_id = arena_copy(test_arena(), identity.ci_key_id);
    REQUIRE(certs_trust_add(rig->trust, certs_pki_certificate(pki, CERTS_CI), NULL));
    certs_pki_free(pki);
    return identity;
}

static void give_certificates_under(struct rig *rig, struct bytes ci_key_id,
                                    const struct certs_euicc *identity)
{
    const char *request = rig_poll(rig);
    assert_string_equal(inside(inside(request, 0xBF52), 0x04), hex_of(ci_key_id));
    rig_provide(rig, ipa_data(request, certificates_of(identity), ""));
}

static uint64_t order_ci(struct rig *rig, struct bytes ci_key_id)
{
    return rig_queue(rig, TEXT(UPDATE("'euiccCiPKId': '%s'"), hex_of(ci_key_id)));
}

RIG_TEST(f10_an_order_for_another_ci_fetches_its_key_first_and_either_may_sign_the_result)
{
    const struct certs_euicc identities[] = {second_identity(rig), rig->card.identity};
    for (size_t i = 0; i < ARRAY_LEN(identities); i++) {
        const struct certs_euicc before = rig->card.identity;
        const uint64_t id = order_ci(rig, identities[i].ci_key_id);
        give_certificates_under(rig, identities[i].ci_key_id, &identities[i]);
        if (i == 1)
            rig->card.identity = identities[i];
        const char *result = rig_load(rig, rig_poll(rig), "8A0100");
        const char *acknowledgement = rig_provide(rig, result);
        assert_state(id, "succeeded");
        assert_string_equal(rig_provide(rig, result), acknowledgement);
        assert_device("euiccCiPKId", TEXT("'%s'", hex_of(identities[i].ci_key_id)));

        rig_queue(rig, GET_RAT);
        const char *package = rig_poll(rig);
        rig->card.identity = before;
        assert_string_equal(rig_provide(rig, card_result(&rig->card, echo_of(package), "A600")),
                            EMPTY_RESPONSE);
        rig->card.identity = identities[i];
        rig_provide(rig, rig_load(rig, package, "A600"));
        assert_state(id + 1, "succeeded");
    }
}

RIG_TEST(f10_an_order_for_a_ci_without_certificates_is_sent_only_by_force)
{
    const uint64_t id = order_ci(rig, hex("AABB"));
    const uint64_t forced = rig_force(rig, UPDATE("'euiccCiPKId': 'AABB'"));
    give_certificates_under(rig, hex("AABB"), &rig->card.identity);
    assert_failed(id, "it was not sent, since results under its euiccCiPKId could not be verified");
    rig_cycle(rig, "8A0103");
    assert_failed(forced, "ciPKUnknown(3)");
    assert_device("euiccCiPKId", TEXT("'%s'", hex_of(rig->card.identity.ci_key_id)));
}

RIG_TEST(f10_the_ci_of_the_configuration_or_of_the_registration_is_asked_for)
{
    const struct certs_euicc first = rig->card.identity;
    const struct certs_euicc second = second_identity(rig);
    rig->config.euicc_ci_pk_id = second.ci_key_id;
    rig_restart(rig);
    const char *configuration = hex_of(eim_configuration_data(rig->eim, test_arena(), 0, false));
    assert_string_equal(inside(inside(configuration, 0x30), 0x88), hex_of(second.ci_key_id));
    rig_register(rig, rig_registration(rig, false));
    rig_queue(rig, GET_RAT);
    give_certificates_under(rig, second.ci_key_id, &first);
    assert_failed(1, "the certificates are under the CI");

    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    struct eim_registration registration = rig_registration(rig, true);
    struct eim_failure failure;
    registration.euicc_ci_pk_id = second.ci_key_id;
    REQUIRE(!eim_register(rig->eim, &registration, &failure));
    assert_contains(failure.error.text, "the certificates are under the CI");
    rig_register(rig, (struct eim_registration){.eid = rig->eid, .euicc_ci_pk_id = first.ci_key_id});
    rig_queue(rig, GET_RAT);
    give_certificates_under(rig, first.ci_key_id, &first);
    rig_cycle(rig, "A600");
    assert_state(2, "succeeded");
}

static const char *compact_notification_of(struct card *card, const char *later_members)
{
    const char *metadata = card_metadata(card, "81020640", ICCID_B_TLV);
    return wrap(0xA1, TEXT("5A10" EID "%s%s%s", metadata, card_signature(card, metadata), later_members));
}

static enum eim_outcome notify(struct rig *rig, const char *notification)
{
    struct buf response = {0};
    struct error error;
    return eim_esipa(rig->eim, hex(wrap(0xBF3D, wrap(0xA0, notification))), &response, &error);
}

RIG_TEST(a_compact_notification_waits_for_the_certificates_of_its_key)
{
    const struct certs_euicc second = second_identity(rig);
    order_ci(rig, second.ci_key_id);
    give_certificates_under(rig, second.ci_key_id, &second);
    rig_cycle(rig, "8A0100");
    const char *former = compact_notification_of(&rig->card, "");
    rig->card.identity = second;
    const char *present = compact_notification_of(&rig->card, "");
    assert_int_equal(notify(rig, former), EIM_NO_CONTENT);
    assert_int_equal(notify(rig, present), EIM_NOT_TAKEN);
    give_certificates_under(rig, second.ci_key_id, &second);
    assert_int_equal(notify(rig, present), EIM_NO_CONTENT);
    assert_int_equal(json_array_size(json_object_get(rig_device(rig), "notifications")), 2);
    assert_string_equal(rig_poll(rig), "020101");
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(a_compact_notification_that_may_be_under_another_ci_is_not_blamed_or_dropped)
{
    struct card other = rig->card;
    other.identity = second_identity(rig);
    const char *ci = wrap(0x04, hex_of(other.identity.ci_key_id));
    assert_int_equal(notify(rig, compact_notification_of(&other, ci)), EIM_NOT_TAKEN);
    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': 'BF20'}}");
    rig_provide(rig, ipa_data(rig_poll(rig), wrap(0xBF20, "8203020500A900AA060401AA0401BB"), ""));
    assert_int_equal(notify(rig, compact_notification_of(&other, "")), EIM_NOT_TAKEN);
    assert_int_equal(notify(rig, wrap(0xA0, "A00E8001AB020101A206A0044F0200135F370155")), EIM_NOT_TAKEN);
    assert_device("notifications", "[]");
    assert_int_equal(rig->findings, 0);
}

RUN_TESTS(WITH_DEVICE(a_compact_notification_that_may_be_under_another_ci_is_not_blamed_or_dropped),
          WITH_DEVICE(a_compact_notification_waits_for_the_certificates_of_its_key),
          WITH_DEVICE(e014_e035_deleting_itself_ends_the_association_until_the_device_is_registered_again),
          WITH_DEVICE(a_deletion_that_fails_or_names_another_eim_ends_nothing),
          WITH_DEVICE(deleting_and_adding_itself_in_one_package_gives_a_new_token_and_counter),
          WITH_DEVICE(e037_a_package_that_rewinds_the_counter_is_never_repeated),
          WITH_DEVICE(e037_a_repeated_ecall_active_does_not_bring_a_rewinding_package_again),
          WITH_DEVICE(adding_itself_again_keeps_the_key_of_the_cards_first_ci),
          WITH_DEVICE(e015_an_update_of_its_own_counter_or_key_is_followed),
          WITH_DEVICE(e013_the_next_eim_registers_the_device_with_what_add_eim_gave),
          WITH_DEVICE(e013_the_next_eim_finds_token_and_counter_by_itself),
          WITH_DEVICE(f10_an_order_for_another_ci_fetches_its_key_first_and_either_may_sign_the_result),
          WITH_DEVICE(f10_an_order_for_a_ci_without_certificates_is_sent_only_by_force),
          WITHOUT_DEVICE(f10_the_ci_of_the_configuration_or_of_the_registration_is_asked_for))
