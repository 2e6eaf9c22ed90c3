/* Results that name no EID. */
#include "tests/eim/rig.h"

#define MISSING_EID "BF5003020104"

static const char *provide_bare(struct rig *rig, const char *result)
{
    return rig_call(rig, wrap(0xBF50, result));
}

/* Another device with a request in flight, which must not be taken for the sender. */
static uint64_t add_neighbour(struct rig *rig, const char *order)
{
    const struct bytes eid = rig->eid;
    rig->eid = hex(OTHER_EID);
    rig_register(rig, (struct eim_registration){.eid = rig->eid});
    const uint64_t id = rig_queue(rig, order);
    rig_poll(rig);
    rig->eid = eid;
    return id;
}

RIG_TEST(e030_every_kind_of_answer_finds_its_device_by_its_transaction_id)
{
    const uint64_t neighbours = add_neighbour(rig, ASK_ADDRESS);
    rig_register(rig, rig_registration(rig, false));
    uint64_t id = rig_queue(rig, ENABLE_B);
    assert_string_equal(provide_bare(rig, ipa_data(rig_poll(rig), certificates_of(&rig->card.identity), "")),
                        EMPTY_RESPONSE);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    assert_string_equal(provide_bare(rig, result), ACK("01"));
    assert_state(id, "succeeded");
    assert_string_equal(provide_bare(rig, result), ACK("01"));

    id = rig_queue(rig, GET_RAT);
    provide_bare(rig, card_error(&rig->card, echo_of(rig_poll(rig)), 3));
    assert_failed(id, "invalidEid");
    id = rig_queue(rig, GET_RAT);
    provide_bare(rig, card_unsigned_error(rig_poll(rig), ""));
    assert_failed(id, "unsigned error");
    id = rig_queue(rig, GET_RAT);
    provide_bare(rig, wrap(0xA0, TEXT("8010%s020102", inside(echo_of(rig_poll(rig)), 0x82))));
    assert_failed(id, "unknownPackage");
    id = rig_queue(rig, ASK_ADDRESS);
    provide_bare(rig,
                 wrap(0xBF52, wrap(0xA1, TEXT("8010%s020101", inside(inside(rig_poll(rig), 0xBF52), 0x83)))));
    assert_failed(id, "incorrectTagList");
    id = rig_queue(rig, DOWNLOAD);
    provide_bare(rig, wrap(0xBF54, TEXT("8210%s300380017F", inside(inside(rig_poll(rig), 0xBF54), 0x82))));
    assert_failed(id, "profileDownloadError");
    assert_state(neighbours, "delivered");
    assert_traced("eid-omitted: a result without eidValue is taken to be from EID " EID);
    assert_int_equal(rig->findings, 8);
}

RIG_TEST(e030_without_an_identifier_the_certificate_or_a_stored_result_tells_the_device)
{
    rig_register(rig, rig_registration(rig, false));
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_poll(rig);
    provide_bare(rig, wrap(0xBF52, wrap(0xA0, certificates_of(&rig->card.identity))));
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    rig_poll(rig);
    assert_string_equal(provide_bare(rig, wrap(0xBF52, wrap(0xA0, wrap(0xA2, result)))), ACK("01"));
    assert_state(id, "succeeded");

    const char *unknown = card_result(&rig->card, EIM_ID_TLV "810109", "A600");
    assert_string_equal(provide_bare(rig, unknown), MISSING_EID);
    assert_traced("eid-missing: ");
    const char *notification = card_notification(&rig->card, "81020640", ICCID_B_TLV);
    assert_string_equal(provide_bare(rig, bundle(unknown, notification)), "BF5009BF5306800102800103");
    assert_string_equal(provide_bare(rig, wrap(0xBF52, wrap(0xA0, wrap(0xA0, notification)))), ACK("03"));
    const char *metadata = card_metadata(&rig->card, "81020640", ICCID_B_TLV);
    const char *compact = wrap(0xA1, TEXT("5A10" EID "%s%s", metadata, card_signature(&rig->card, metadata)));
    assert_string_equal(provide_bare(rig, bundle(unknown, compact)), "BF5009BF5306800102800104");
}

RIG_TEST(e030_e031_what_tells_no_registered_device_is_refused)
{
    const struct certs_euicc stranger = rig_issue(rig->pki, OTHER_EID);
    const uint64_t id = rig_queue(rig, ASK_ADDRESS);
    rig_poll(rig);
    assert_string_equal(provide_bare(rig, "A003020101"), MISSING_EID);
    assert_string_equal(provide_bare(rig, "BF5209A007810264708701AC"), MISSING_EID);
    assert_string_equal(
        provide_bare(rig, wrap(0xBF52, wrap(0xA0, spoilt(certificates_of(&rig->card.identity))))),
        MISSING_EID);
    assert_string_equal(provide_bare(rig, wrap(0xBF52, wrap(0xA0, certificates_of(&stranger)))),
                        "BF5003020102");
    assert_state(id, "delivered");
}

RIG_TEST(e030_an_identifier_that_two_devices_await_tells_neither)
{
    const char *order = "{'ipaEuiccDataRequest': {'tagList': '81', 'eimTransactionId': 'AB'}}";
    const char *answer = "BF5209A007810264708701AB";
    const uint64_t neighbours = add_neighbour(rig, order);
    const uint64_t id = rig_queue(rig, order);
    rig_poll(rig);
    assert_string_equal(provide_bare(rig, answer), MISSING_EID);
    rig_provide(rig, answer);
    assert_state(id, "succeeded");
    assert_state(neighbours, "delivered");
    assert_string_equal(provide_bare(rig, answer), EMPTY_RESPONSE);
    assert_state(neighbours, "succeeded");
}

static uint16_t notify(struct rig *rig, const char *provided)
{
    struct eim_http_answer answer = {0};
    eim_http_serve(rig->eim, hex(wrap(0xBF3D, provided)), &answer);
    assert_int_equal(answer.body.len == 0, answer.status == 204);
    buf_free(&answer.body);
    return answer.status;
}

RIG_TEST(e025_e030_f17_handle_notification_says_204_only_to_what_it_could_place)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const char *unknown = card_result(&rig->card, EIM_ID_TLV "810109", "A600");
    assert_int_equal(notify(rig, wrap(0xBF50, unknown)), 422);
    assert_traced("request-refused: HandleNotification: nothing in the result tells its device");
    assert_int_equal(notify(rig, wrap(0xBF50, TEXT("5A10" OTHER_EID "%s", result))), 422);
    assert_state(id, "delivered");
    assert_int_equal(notify(rig, wrap(0xBF50, result)), 204);
    assert_state(id, "succeeded");
}

/* Such an IPA sends no EID, and its card appends the eIM's signature in place of the token. */
RIG_TEST(f03_f06_a_result_of_v1_0_is_discarded_and_named)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    rig->card.token = wrap(0x5F37, inside(inside(package, 0xBF51), 0x5F37));
    assert_string_equal(provide_bare(rig, card_result(&rig->card, echo_of(package), "830100")),
                        EMPTY_RESPONSE);
    assert_traced("it is signed as in SGP.32 v1.0");
    assert_state(id, "delivered");
}

RUN_TESTS(WITHOUT_DEVICE(e030_every_kind_of_answer_finds_its_device_by_its_transaction_id),
          WITHOUT_DEVICE(e030_without_an_identifier_the_certificate_or_a_stored_result_tells_the_device),
          WITH_DEVICE(e030_e031_what_tells_no_registered_device_is_refused),
          WITH_DEVICE(e030_an_identifier_that_two_devices_await_tells_neither),
          WITH_DEVICE(e025_e030_f17_handle_notification_says_204_only_to_what_it_could_place),
          WITH_DEVICE(f03_f06_a_result_of_v1_0_is_discarded_and_named))
