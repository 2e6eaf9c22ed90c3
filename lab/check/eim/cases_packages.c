/* E020 to E026: polls, packages, and the results that are in order. */
#include "lab/check/eim/cases.h"

static void expect_poll_error(struct check *check, const char *what, struct bytes request, const char *error)
{
    const json_t *response = call_read(check, CALL_POLL, call_post_bytes(check, CALL_POLL, request));
    check_expect(check, what, response, "{'eimPackageError': '%s'}", error);
}

static void poll_errors(struct check *check)
{
    const struct chip *chip = &eim_bench_of(check)->chip;
    if (chip->registered)
        check_expect(check, "the response with an empty queue", script_drain(check).response,
                     "{'eimPackageError': 'noEimPackageAvailable'}");
    else
        check_note(check, "a part is left out: an empty queue needs an adapter that registers a device");
    chip_make(check, CHIP_TOKEN_AS_CONFIGURED);
    check_expect(check, "the response for an unknown EID", script_poll(check).response,
                 "{'eimPackageError': 'eidNotFound'}");
    expect_poll_error(check, "the response for an EID of three bytes",
                      BYTES(0xBF, 0x4F, 5, 0x5A, 3, 0x89, 0x04, 0x90), "invalidEid");
    expect_poll_error(check, "the response without an EID", BYTES(0xBF, 0x4F, 0), "missingEid");
}

static struct certs_public_key signing_key(struct check *check)
{
    const json_t *data = json_object_get(eim_bench_of(check)->configuration, "eimPublicKeyData");
    const char *certificate = document_string(data, "eimCertificate");
    struct error error;
    struct certs_public_key key;
    const struct bytes der = text_hex_to_bytes(
        check_arena(check), bytes_of_text(certificate ? certificate : document_string(data, "eimPublicKey")),
        NULL);
    if (!(certificate ? certs_public_key_from_certificate(der, &key, &error)
                      : certs_public_key_from_spki(der, &key, &error)))
        check_abort(check, "the eIM's signing key: %s", error.text);
    return key;
}

/* `token` is its TLV, spelt out here so that the lab's own encoder is not the judge. */
static void expect_signature(struct check *check, struct bytes token)
{
    const struct certs_public_key key = signing_key(check);
    desk_order(check, check_json(check, ORDER_LIST));
    const struct work work =
        script_await(check, "a package", check_json(check, "{'euiccPackageRequest': {}}"));
    const struct sgp32_euicc_package_request *package =
        DER_DECODE(sgp32_euicc_package_request, check_arena(check), work.package, NULL);
    struct error error = {"the package is unreadable"};
    CHECK_THAT(check,
               package &&
                   certs_verify(NULL, &key, CERTS_MESSAGE(package->euicc_package_signed->der.tlv, token),
                                package->eim_signature, &error),
               "eimSignature",
               arena_printf(check_arena(check), "r and s, over euiccPackageSigned and %s",
                            text_hex(check_arena(check), token)),
               "%s", error.text);
}

static void signature(struct check *check)
{
    desk_new_device(check, 0);
    expect_signature(check, BYTES(0x84, 1, 0));
    desk_new_device(check, 127);
    if (!eim_bench_of(check)->chip.registered) {
        check_note(check, "a part is left out: a token needs an adapter that registers a device");
        return;
    }
    expect_signature(check, BYTES(0x84, 1, 0x7F));
    desk_new_device(check, 128);
    expect_signature(check, BYTES(0x84, 2, 0, 0x80));
}

/* Every package counts, the eIM's own too. Returns the counter of the last. */
static json_int_t expect_next_counters(struct check *check, json_int_t last)
{
    enum {
        MOST_PACKAGES = 8
    };
    desk_order(check, check_json(check, ORDER_LIST));
    struct work work = script_await(check, "a package", check_json(check, "{'euiccPackageRequest': {}}"));
    for (size_t i = 0; i < MOST_PACKAGES && !json_object_get(work.response, "eimPackageError"); i++) {
        const json_t *counter =
            check_member(work.response, "euiccPackageRequest.euiccPackageSigned.counterValue");
        if (counter && last >= 0)
            check_expect(check, "counterValue", counter, "%lld", last + 1);
        last = counter ? json_integer_value(counter) : last;
        if (!script_serve_errand(check, work))
            break;
        work = script_poll(check);
    }
    return last;
}

static void counter(struct check *check)
{
    const char *why = NULL;
    const json_int_t last = expect_next_counters(check, expect_next_counters(check, -1));
    line_close(&eim_bench_of(check)->line);
    if (!desk_ask(check, check_json(check, "{'action': 'restart'}"), &why))
        check_note(check, "the eIM was not restarted, since %s", why);
    expect_next_counters(check, last);
}

static void expect_constraints(struct check *check, const json_t *psmos)
{
    size_t enables = 0;
    size_t disables = 0;
    bool changed = false;
    for (size_t i = 0; i < json_array_size(psmos); i++) {
        const json_t *psmo = json_array_get(psmos, i);
        CHECK_THAT(check, !changed || !json_object_get(psmo, "listProfileInfo"), "psmoList",
                   "no listProfileInfo after enable, disable or delete", "%s", eim_bench_text(check, psmos));
        enables += json_object_get(psmo, "enable") != NULL;
        disables += json_object_get(psmo, "disable") != NULL;
        changed = enables || disables || changed || json_object_get(psmo, "delete");
    }
    CHECK_THAT(check, enables <= 1 && disables <= 1, "psmoList", "at most one enable and one disable", "%s",
               eim_bench_text(check, psmos));
}

/* An eIM may refuse such an order, or split it. */
static void constraints(struct check *check)
{
    enum {
        MOST_POLLS = 16
    };
    static const char *const unfit[] = {
        "{'enable': {'iccid': '" ICCID_B "'}}, {'listProfileInfo': {}}",
        "{'enable': {'iccid': '" ICCID_B "'}}, {'enable': {'iccid': '" ICCID_A "'}}",
        "{'disable': {'iccid': '" ICCID_A "'}}, {'disable': {'iccid': '" ICCID_B "'}}",
    };
    const char *why = NULL;
    desk_order(check, check_json(check, ORDER_ENABLE));
    for (size_t i = 0; i < ARRAY_LEN(unfit); i++)
        if (!desk_try_order(check, check_json(check, "{'psmoList': [%s]}", unfit[i]), &why))
            check_note(check, "%s", why);
    struct work work = script_await(check, "a package", check_json(check, "{'euiccPackageRequest': {}}"));
    for (size_t i = 0; i < MOST_POLLS && (work.package.data || script_serve_errand(check, work)); i++) {
        expect_constraints(
            check,
            check_member(work.response, "euiccPackageRequest.euiccPackageSigned.euiccPackage.psmoList"));
        if (work.package.data)
            call_post(check, CALL_RESULT,
                      script_result(check, "euiccPackageResult", script_load(check, work.package)));
        work = script_poll(check);
    }
}

static void acknowledgement(struct check *check)
{
    const struct job job = script_prepare(check, ORDER_LIST);
    script_expect_acknowledged(check, script_provide(check, "euiccPackageResult", job.result),
                               check_member(job.result, SIGNED_DATA ".seqNumber"));
}

static void result_as_notification(struct check *check)
{
    const struct job job = script_prepare(check, ORDER_ENABLE);
    const struct call_reply reply =
        call_notify(check, "provideEimPackageResult", script_result(check, "euiccPackageResult", job.result));
    CHECK_THAT(check, reply.status == 204, "the status of HandleNotification", "204", "%s", reply.said);
    desk_expect(check, job.operation, "succeeded");
}

static void result_with_notifications(struct check *check)
{
    const struct job job = script_prepare(check, ORDER_ENABLE);
    json_t *notifications = NULL;
    const json_t *response = script_provide_with_notifications(check, &job, &notifications);
    script_expect_acknowledged(check, response, check_member(job.result, SIGNED_DATA ".seqNumber"));
    for (size_t i = 0; i < json_array_size(notifications); i++) {
        const json_t *notification = json_array_get(notifications, i);
        const json_t *metadata = check_member(notification, "otherSignedNotification.tbsOtherNotification");
        const enum rsp_place place =
            check_matches(check, metadata, "{'iccid': '" ICCID_A "'}") ? RSP_SMDP : RSP_RECEIVER;
        const enum check_stage stage = check_set_stage(check, CHECK_WEAK);
        script_expect_acknowledged(check, response, json_object_get(metadata, "seqNumber"));
        /* An eIM that calls neither server may be unable to. */
        if (rsp_await(check, RSP_SMDP, check_json(check, "{}"), eim_bench_deadline(check)) ||
            rsp_count(check, RSP_RECEIVER, "handleNotification"))
            check_set_stage(check, stage);
        rsp_expect_notification(check, place, notification, eim_bench_deadline(check));
        check_set_stage(check, stage);
    }
}

const struct check_case eim_package_cases[] = {
    {"E020", "Polls that bring nothing",
     "An empty queue and an unknown, malformed or missing EID get errors 1 to 4, with status 200",
     "SGP.32 5.14.5", .needs = NEEDS_DEVICE, .run = poll_errors,
     .catches = "it tells an unknown device that its queue is empty",
     .faults = ONLY(EDITS_RESPONSE("GetEimPackage", "'set': {'eimPackageError': 'noEimPackageAvailable'}"))},
    {"E021", "The signature of a package",
     "eimSignature is r and s over the signed data and the token, be that absent, 127 or 128",
     "SGP.32 2.11.1.1", .needs = NEEDS_ORDERS, .run = signature, .catches = "it signs wrongly for token 128",
     .faults = "[{'fault': 'wrong-token', 'skip': 2}]"},
    {"E022", "The counter", "Each package has a counter one above the last, also after a restart",
     "SGP.32 2.11.1.1", .needs = NEEDS_ORDERS, .run = counter,
     .catches = "it counts from 1 again after the restart",
     .faults = SENDS_PACKAGE("'when': {'euiccPackageRequest': {'euiccPackageSigned': {'counterValue': 3}}}, "
                             "'set': {'..counterValue': 1}")},
    {"E023", "The constraints on a package",
     "Whatever is ordered, a package has at most one enable and one disable, and no list after a change",
     "SGP.32 2.11.1.1", .needs = NEEDS_ORDERS, .run = constraints,
     .catches = "it adds listProfileInfo after an enable",
     .faults = SENDS_PACKAGE("'add': {'..psmoList': {'listProfileInfo': {}}}")},
    {"E024", "The acknowledgement of a result", "The response to a good result lists its seqNumber",
     "SGP.32 5.14.6", .needs = NEEDS_ORDERS, .run = acknowledgement,
     .catches = "it acknowledges the counter in place of the seqNumber",
     .faults = ONLY(EDITS_RESPONSE("ProvideEimPackageResult", "'set': {'eimAcknowledgements[0]': 1}"))},
    {"E025", "A result inside HandleNotification", "It gets status 204 and completes the order",
     "SGP.32 5.14.7", .needs = NEEDS_ORDERS, .run = result_as_notification,
     .catches = "it answers 204 and drops the result",
     .faults = ONLY(BY_EIM("swallow-message", "esipa", "HandleNotification", "'times': 1"))},
    {"E026", "A result with notifications",
     "All are acknowledged, and each notification is forwarded to its own address", "SGP.32 3.7, 5.14.6",
     .needs = NEEDS_ORDERS, .run = result_with_notifications, .catches = "it forwards only one of the two",
     .faults = ONLY(BY_EIM("swallow-message", "es9", "HandleNotification", "'skip': 1"))},
    {0},
};
