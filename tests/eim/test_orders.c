/* What an operator gives the eIM: its configuration, devices and orders. */
#include "tests/eim/rig.h"

#define ENABLE(iccid) "{'enable': {'iccid': '" iccid "'}}"
#define DISABLE(iccid) "{'disable': {'iccid': '" iccid "'}}"
#define DELETE(iccid) "{'delete': {'iccid': '" iccid "'}}"
#define LIST "{'listProfileInfo': {}}"
#define PSMOS(list) "{'psmoList': [" list "]}"

struct refusal {
    const char *json;
    const char *error;
};

static const char *configuration(const struct rig *rig, int64_t counter, bool request_token)
{
    return hex_of(eim_configuration_data(rig->eim, test_arena(), counter, request_token));
}

static const char *retagged(uint32_t tag, struct bytes sequence)
{
    return wrap(tag, inside(hex_of(sequence), 0x30));
}

RIG_TEST(an_id_that_is_the_host_name_needs_no_fqdn)
{
    const char *key = TEXT("A55BA059301306072A8648CE3D020106082A8648CE3D030107034200%s",
                           hex_of(BYTES_OF(rig->config.signing_key->public_key.point)));
    assert_string_equal(configuration(rig, 0, false),
                        wrap(0x30, TEXT(EIM_ID_TLV "820102830100%s87020780", key)));
    assert_string_equal(configuration(rig, 128, true),
                        wrap(0x30, TEXT(EIM_ID_TLV "820102830200808401FF%s87020780", key)));
}

RIG_TEST(the_configuration_holds_the_fqdn_certificate_and_anchor)
{
    const struct bytes ci = certs_pki_certificate(rig->pki, CERTS_CI);
    const struct bytes spki =
        certs_public_key_spki(test_arena(), &certs_pki_key(rig->pki, CERTS_EIM_TLS)->public_key);
    rig->config.id = "e";
    rig->config.fqdn = "h:1";
    rig->config.signing_certificate = certs_pki_certificate(rig->pki, CERTS_EIM_SIGN);
    rig->config.tls_anchor_certificate = ci;
    rig_restart(rig);
    const char *head =
        TEXT("8001658103683A31820103830105%s", wrap(0xA5, retagged(0xA1, rig->config.signing_certificate)));
    assert_string_equal(configuration(rig, 5, false),
                        wrap(0x30, TEXT("%s%s87020780", head, wrap(0xA6, retagged(0xA1, ci)))));

    rig->config.tls_anchor_certificate = BYTES_NONE;
    rig->config.tls_anchor_key = spki;
    rig_restart(rig);
    assert_string_equal(configuration(rig, 5, false),
                        wrap(0x30, TEXT("%s%s87020780", head, wrap(0xA6, retagged(0xA0, spki)))));
}

static void assert_config_refused(const struct eim_config *config, const char *part)
{
    struct error error;
    REQUIRE(!eim_new(config, &error));
    assert_contains(error.text, part);
}

RIG_TEST(a_bad_configuration_is_refused)
{
    struct eim_config config = rig->config;
    config.id = "";
    assert_config_refused(&config, "eimId");
    config.id = TEXT("%0129d", 0);
    assert_config_refused(&config, "eimId");
    config.id = NULL;
    assert_config_refused(&config, "needs an id");
    config = rig->config;
    config.fqdn = "";
    assert_config_refused(&config, "FQDN is empty");
    config = rig->config;
    config.signing_key = &(struct certs_key){0};
    assert_config_refused(&config, "signing key");
    config = rig->config;
    config.signing_certificate = certs_pki_certificate(rig->pki, CERTS_EIM_TLS);
    assert_config_refused(&config, "for another key");
    config = rig->config;
    config.tls_anchor_certificate = hex("3005AA");
    assert_config_refused(&config, "trustedCertificateTls");
    config.tls_anchor_key = hex("3000");
    assert_config_refused(&config, "not both");
}

static void assert_not_registered(struct rig *rig, struct eim_registration registration, const char *part)
{
    struct eim_failure failure;
    REQUIRE(!eim_register(rig->eim, &registration, &failure));
    assert_contains(failure.error.text, part);
    REQUIRE(!eim_device_json(rig->eim, registration.eid, NULL));
}

RIG_TEST(a_bad_registration_leaves_no_device)
{
    assert_not_registered(rig, (struct eim_registration){.eid = hex("8904")}, "32 decimal digits");
    assert_not_registered(rig, (struct eim_registration){.eid = rig->eid, .counter = -1}, "counter -1");
    assert_not_registered(rig, (struct eim_registration){.eid = rig->eid, .association_token = DER_INT(-1)},
                          "token -1");
    struct eim_registration registration = rig_registration(rig, true);
    registration.eid = hex(OTHER_EID);
    assert_not_registered(rig, registration, "is for EID " EID ", not " OTHER_EID);
    registration = rig_registration(rig, true);
    registration.eum_certificate = BYTES_NONE;
    assert_not_registered(rig, registration, "or neither");
}

RIG_TEST(a_second_registration_changes_nothing)
{
    struct eim_failure failure;
    REQUIRE(!eim_register(rig->eim, &(struct eim_registration){.eid = rig->eid, .counter = 9}, &failure));
    assert_contains(failure.error.text, "registered already");
    assert_device("counter", "0");
    assert_device("certificatesValidated", "true");
}

RIG_TEST(a_bad_order_names_its_place)
{
    static const struct refusal refusals[] = {
        {"[]", "queue: expected an object with exactly one of psmoList"},
        {"{}", "exactly one"},
        {"{'psmoList': [], 'ecoList': []}", "exactly one"},
        {"{'psmolist': []}", "did you mean \"psmoList\"?"},
        {"{'reboot': []}", "known here: psmoList, ecoList"},
        {PSMOS("{'enabel': {}}"), "queue.psmoList[0]: unknown key \"enabel\"; did you mean \"enable\"?"},
        {PSMOS(ENABLE("12")), "queue.psmoList[0].enable.iccid"},
        {"{'ipaEuiccDataRequest': {}}", "queue.ipaEuiccDataRequest: \"tagList\" is missing"},
        {"{'ipaEuiccDataRequest': {'tagList': 'A2', '_unknown': '8300'}}", "eimTransactionId"},
    };
    for (size_t i = 0; i < ARRAY_LEN(refusals); i++) {
        struct eim_order order;
        struct error error;
        REQUIRE(!eim_order_parse(test_arena(), rig_json(rig, refusals[i].json), "queue", &order, &error));
        assert_contains(error.text, refusals[i].error);
    }
}

RIG_TEST(e023_e045_f04_what_the_standard_forbids_is_sent_only_by_force)
{
    static const struct refusal refusals[] = {
        {PSMOS(ENABLE(ICCID_A) "," ENABLE(ICCID_B)), "psmoList[1]: a package may hold only one enable"},
        {PSMOS(DISABLE(ICCID_A) "," DISABLE(ICCID_B)), "psmoList[1]: a package may hold only one disable"},
        {PSMOS(ENABLE(ICCID_A) "," DISABLE(ICCID_B)), "a disable may not follow an enable"},
        {PSMOS(ENABLE(ICCID_A) "," LIST), "listProfileInfo may not follow"},
        {PSMOS(DISABLE(ICCID_A) "," LIST), "listProfileInfo may not follow"},
        {PSMOS(DELETE(ICCID_A) ", {'getRAT': {}}," LIST), "psmoList[2]: listProfileInfo may not follow"},
        {"{'ecoList': [{'_unknown': 'AF00'}]}", "ecoList[0]: not a command"},
        {"{'ipaEuiccDataRequest': {'tagList': '5A'}}", "can be asked for"},
        {"{'ipaEuiccDataRequest': {'tagList': 'A5BF2D'}}", "can be asked for"},
        {"{'ipaEuiccDataRequest': {'tagList': '87'}}", "can be asked for"},
        {"{'ipaEuiccDataRequest': {'tagList': 'BF'}}", "ends inside a tag"},
        {"{'profileDownloadTriggerRequest': {}}", "\"profileDownloadData\" is missing"},
    };
    for (size_t i = 0; i < ARRAY_LEN(refusals); i++) {
        const struct eim_order order = rig_order(rig, refusals[i].json);
        struct eim_failure failure;
        assert_int_equal(eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){0}, &failure), 0);
        assert_contains(failure.error.text, refusals[i].error);
        assert_int_equal(rig_force(rig, refusals[i].json), i + 1);
    }
    assert_contains(rig_poll(rig), "A01CA30C" ICCID_A_TLV "A30C" ICCID_B_TLV);
}

RIG_TEST(e023_what_the_standard_allows_is_queued)
{
    rig_queue(rig,
              PSMOS(LIST "," DISABLE(ICCID_A) "," ENABLE(ICCID_B) "," DELETE(ICCID_A) "," DELETE(ICCID_A)));
    assert_traced("operation-queued: #1 listProfileInfo, disable " ICCID_A ", enable " ICCID_B
                  ", delete " ICCID_A);
    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': 'A081A2BF20BF228384A5A6A8A9'}}");
    assert_traced("#2 data request for notificationsList, defaultSmdpAddress, ");
    rig_queue(rig, "{'ecoList': [{'deleteEim': {'eimId': 'a\\u001b[2J'}}]}");
    assert_traced("#3 deleteEim a\\x1B[2J\n");
    assert_state(3, "queued");
    assert_operation(3, "queuedAt", "'2026-01-01T00:00:00Z'");
    assert_operation(3, "result", NULL);
}

RIG_TEST(unknown_devices_operations_and_bytes_are_refused)
{
    struct eim_order order = rig_order(rig, GET_RAT);
    struct eim_failure failure;
    assert_int_equal(eim_queue(rig->eim, hex(OTHER_EID), &order, (struct eim_queue_options){0}, &failure), 0);
    assert_contains(failure.error.text, OTHER_EID " is not registered");
    order.der = hex("A005");
    assert_int_equal(
        eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){.force = true}, &failure), 0);
    assert_contains(failure.error.text, "offset");
    REQUIRE(!eim_operation_json(rig->eim, 0, NULL));
    REQUIRE(!eim_operation_json(rig->eim, 1, NULL));
}

RUN_TESTS(WITHOUT_DEVICE(an_id_that_is_the_host_name_needs_no_fqdn),
          WITHOUT_DEVICE(the_configuration_holds_the_fqdn_certificate_and_anchor),
          WITHOUT_DEVICE(a_bad_configuration_is_refused), WITHOUT_DEVICE(a_bad_registration_leaves_no_device),
          WITH_DEVICE(a_second_registration_changes_nothing), WITH_DEVICE(a_bad_order_names_its_place),
          WITH_DEVICE(e023_e045_f04_what_the_standard_forbids_is_sent_only_by_force),
          WITH_DEVICE(e023_what_the_standard_allows_is_queued),
          WITH_DEVICE(unknown_devices_operations_and_bytes_are_refused))
