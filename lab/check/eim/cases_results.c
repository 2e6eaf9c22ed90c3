/* E027 to E037: results that are false, stale, stray, bad news or lost. */

#include "lab/check/eim/cases.h"

enum {
    MOST_ROUNDS = 12
};

/* How an eIM answers what it discards is its own affair. */
static void offer(struct check *check, const json_t *result)
{
    call_post(check, CALL_RESULT, script_result(check, "euiccPackageResult", result));
}

static void expect_discarded(struct check *check, const struct job *job, const json_t *result,
                             const char *what)
{
    offer(check, result);
    desk_expect_no_success(check, job->operation, what);
}

/* An eIM that completes no order at all would pass a case that only expects it not to. */
static struct job prepare_after_success(struct check *check)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const struct job job = script_complete(check, desk_order(check, check_json(check, ORDER_LIST)));
    desk_expect(check, job.operation, "succeeded");
    check_set_stage(check, stage);
    return script_prepare(check, ORDER_ENABLE);
}

static struct job prepare_on_new_device(struct check *check)
{
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    return script_prepare(check, ORDER_ENABLE);
}

static void false_result(struct check *check)
{
    struct job job = prepare_after_success(check);
    json_t *inner = json_object_get(job.result, "euiccPackageResultSigned");
    const struct bytes given =
        text_hex_to_bytes(check_arena(check), bytes_of_text(document_string(inner, "euiccSignEPR")), NULL);
    uint8_t *spoilt = arena_dup(check_arena(check), given.data, given.len);
    spoilt[given.len - 1] ^= 1;
    document_set(inner, "euiccSignEPR",
                 document_text(text_hex(check_arena(check), (struct bytes){spoilt, given.len})));
    expect_discarded(check, &job, job.result, "a result with a bad signature");

    job = prepare_on_new_device(check);
    expect_discarded(
        check, &job,
        chip_signed_result(check, check_member(job.result, SIGNED_DATA), eim_bench_of(check)->chip.token + 1),
        "a result signed for another token");
}

static void stale_result(struct check *check)
{
    const struct job job = prepare_after_success(check);
    expect_discarded(
        check, &job,
        script_forged(check, &job, check_json(check, "{'seqNumber': %d}", CHIP_FIRST_SEQ_NUMBER - 1)),
        "a result with an old seqNumber");

    const struct job first = prepare_on_new_device(check);
    script_provide(check, "euiccPackageResult", first.result);
    const struct job back = script_prepare(check, "{'psmoList': [{'enable': {'iccid': '" ICCID_A "'}}]}");
    expect_discarded(check, &back, first.result, "an earlier result has come again");
    script_provide(check, "euiccPackageResult", back.result);
    offer(check, first.result);
    eim_bench_linger(check);
    desk_expect_profile(check, ICCID_A, "enabled");
}

static void mismatched_result(struct check *check)
{
    struct job job = prepare_after_success(check);
    const json_int_t counter = json_integer_value(json_object_get(job.package, "counterValue"));
    expect_discarded(check, &job,
                     script_forged(check, &job, check_json(check, "{'counterValue': %lld}", counter + 5)),
                     "a result with another counter");

    job = prepare_on_new_device(check);
    if (json_object_get(job.package, "eimTransactionId"))
        expect_discarded(check, &job,
                         script_forged(check, &job, check_json(check, "{'eimTransactionId': '0BAD0BAD'}")),
                         "a result with another eimTransactionId");
    else
        check_note(check, "the eIM's packages have no eimTransactionId");
}

static void result_without_eid(struct check *check)
{
    const struct job job = script_prepare(check, ORDER_ENABLE);
    const json_t *response =
        call_eim(check, CALL_RESULT,
                 eim_bench_pack(check, "{s{sO}}", "eimPackageResult", "euiccPackageResult", job.result));
    if (check_matches(check, response, "{'provideEimPackageResultError': 'missingEid'}")) {
        check_note(check, "the eIM answers missingEid");
        return;
    }
    script_expect_acknowledged(check, response, check_member(job.result, SIGNED_DATA ".seqNumber"));
    desk_expect(check, job.operation, "succeeded");
}

static void result_of_stranger(struct check *check)
{
    const struct eim_bench *bench = eim_bench_of(check);
    const json_t *data =
        eim_bench_pack(check, "{sO si si s[{ss}]}", "eimId", json_object_get(bench->configuration, "eimId"),
                       "counterValue", 1, "seqNumber", 1, "euiccResult", "enableResult", "ok");
    check_expect(check, "the response",
                 call_eim(check, CALL_RESULT,
                          script_result(check, "euiccPackageResult", chip_signed_result(check, data, 0))),
                 "{'provideEimPackageResultError': 'eidNotFound'}");
}

static void fail_a_command(struct check *check, bool terminated)
{
    const char *enable = "{'enable': {'iccid': '" ICCID_UNKNOWN "'}}";
    json_t *operation = desk_order_if_possible(
        check, check_json(check, "{'psmoList': [{'disable': {'iccid': '" ICCID_A "'}}, %s]}", enable));
    const bool has_earlier_entry = operation != NULL;
    const struct job job = script_run(
        check, operation ? operation : desk_order(check, check_json(check, "{'psmoList': [%s]}", enable)));
    json_t *entries =
        check_keep(check, mem_required(json_copy(check_member(job.result, SIGNED_DATA ".euiccResult"))));
    if (terminated)
        document_append(entries,
                        json_incref(check_json(check, "{'processingTerminated': 'undefinedError'}")));
    script_provide(check, "euiccPackageResult",
                   script_forged(check, &job, eim_bench_pack(check, "{sO}", "euiccResult", entries)));
    desk_expect(check, job.operation, "failed");
    if (has_earlier_entry)
        desk_expect_profile(check, ICCID_A, "disabled");
}

static void failed_command(struct check *check)
{
    fail_a_command(check, false);
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    fail_a_command(check, true);
}

static void lone_termination(struct check *check)
{
    const struct job job = script_prepare(check, ORDER_ENABLE);
    script_provide(
        check, "euiccPackageResult",
        script_forged(
            check, &job,
            check_json(check, "{'euiccResult': [{'processingTerminated': 'unknownOrDamagedCommand'}]}")));
    desk_expect(check, job.operation, "failed");
}

static void rollback(struct check *check)
{
    check_set_stage(check, CHECK_PREPARING);
    script_complete(check, desk_order(check, check_json(check, ORDER_LIST)));
    const struct job job =
        script_prepare(check, "{'psmoList': [{'enable': {'iccid': '" ICCID_B "', 'rollbackFlag': null}}]}");
    const json_t *answer =
        chip_call(check, &sgp32_profile_rollback_request_type, check_json(check, "{'refreshFlag': false}"),
                  &sgp32_profile_rollback_response_type);
    const json_t *result = eim_bench_member(check, "the card's rollback", answer, "eUICCPackageResult");
    /* Which counter and entries a card gives this result is inferred, so an eIM may not recognise it. */
    check_set_stage(check, CHECK_WEAK);
    script_provide(check, "euiccPackageResult", result);
    script_drain(check);
    check_set_stage(check, CHECK_FIRM);
    desk_expect_no_success(check, job.operation, "a rollback");
    check_set_stage(check, CHECK_WEAK);
    desk_expect(check, job.operation, "failed");
    check_set_stage(check, CHECK_FIRM);
    desk_expect_profile(check, ICCID_A, "enabled");
}

static void last_eim_deleted(struct check *check)
{
    const json_t *id = json_object_get(eim_bench_of(check)->configuration, "eimId");
    const struct job job = script_complete(
        check, desk_order(check, eim_bench_pack(check, "{s[{s{sO}}]}", "ecoList", "deleteEim", "eimId", id)));
    check_expect(check, "the card's result", check_member(job.result, SIGNED_DATA ".euiccResult"),
                 "[{'deleteEimResult': 'lastEimDeleted'}]");
    desk_expect(check, job.operation, "succeeded");
}

static json_t *refusal_of(struct check *check, const json_t *package, bool is_signed)
{
    json_t *data = eim_bench_pack(check, "{sO sO*}", "eimId", json_object_get(package, "eimId"),
                                  "eimTransactionId", json_object_get(package, "eimTransactionId"));
    if (!is_signed)
        return eim_bench_pack(check, "{sO}", "euiccPackageErrorUnsigned", data);
    document_set(data, "counterValue", json_incref(json_object_get(package, "counterValue")));
    document_set(data, "euiccPackageErrorCode", json_string("undefinedError"));
    return eim_bench_pack(
        check, "{s{sO sO}}", "euiccPackageErrorSigned", "euiccPackageErrorDataSigned", data, "euiccSignEPE",
        chip_sign(check, &sgp32_euicc_package_error_data_signed_type, data, eim_bench_of(check)->chip.token));
}

static void refuse_every_package(struct check *check, bool is_signed)
{
    const json_t *operation = desk_order(check, check_json(check, ORDER_ENABLE));
    struct work work = script_await(check, "a package", check_json(check, "{'euiccPackageRequest': {}}"));
    for (size_t round = 0; work.package.data || script_serve_errand(check, work); round++) {
        CHECK_THAT(check, round < MOST_ROUNDS, "the eIM's tries", "an end",
                   "it still has more after %d polls", MOST_ROUNDS);
        if (work.package.data)
            offer(check,
                  refusal_of(check, check_member(work.response, "euiccPackageRequest.euiccPackageSigned"),
                             is_signed));
        work = script_poll(check);
    }
    desk_expect_no_success(check, operation, is_signed ? "a signed error" : "an unsigned error");
}

static void refused_package(struct check *check)
{
    refuse_every_package(check, true);
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    refuse_every_package(check, false);
}

static void lost_result(struct check *check)
{
    script_prepare(check, ORDER_ENABLE);
    line_close(&eim_bench_of(check)->line);
    struct work work = script_drain(check);
    for (size_t round = 0; round < MOST_ROUNDS && work.package.data; round++) {
        const json_t *result = script_load(check, work.package);
        CHECK_THAT(check, !check_member(result, SIGNED_DATA), "a package after the lost result",
                   "none that the card runs", "it ran again: %s",
                   eim_bench_text(check, check_member(result, SIGNED_DATA ".euiccResult")));
        offer(check, result);
        work = script_drain(check);
    }
}

#define WHEN_SIGNED(pattern)                                                                                 \
    "'when': {'eimPackageResult': {'euiccPackageResult': {'euiccPackageResultSigned': "                      \
    "{'euiccPackageResultDataSigned': " pattern "}}}}, "
#define WHEN_ENTRY(pattern) WHEN_SIGNED("{'euiccResult': {'contains': " pattern "}}")
/* The eIM reads a result as if the card had signed something else. */
#define MISREADS(when, members)                                                                              \
    ONLY(EDITS_REQUEST("ProvideEimPackageResult", when "'set': {" members "}, 'sign': true, 'token': 1"))

const struct check_case eim_result_cases[] = {
    {"E027", "A result that does not verify", "With a bad signature or another token, it is not applied",
     "SGP.32 2.11.2.1, 5.14.6", .needs = NEEDS_ORDERS, .run = false_result,
     .catches = "it takes a signature that is one bit off",
     .faults = ONLY(EDITS_REQUEST("ProvideEimPackageResult",
                                  WHEN_ENTRY("{'enableResult': 'ok'}") "'flip': ['..euiccSignEPR']"))},
    {"E028", "A stale result", "With an old seqNumber, or sent a second time, it is not applied",
     "SGP.32 5.14.6", .needs = NEEDS_ORDERS, .run = stale_result,
     .catches = "it takes any seqNumber for a new one",
     .faults = MISREADS(WHEN_SIGNED("{'seqNumber': 40}"), "'..seqNumber': 99")},
    {"E029", "A result for another package",
     "With another counter or eimTransactionId, it does not complete the order", "SGP.32 5.14.6",
     .needs = NEEDS_ORDERS, .run = mismatched_result, .catches = "it does not compare the counter",
     .faults = MISREADS(WHEN_SIGNED("{'counterValue': 7}"), "'..counterValue': 2")},
    {"E030", "A result without eidValue", "It is matched by its eimTransactionId, or gets missingEid",
     "SGP.32 5.14.6", .needs = NEEDS_ORDERS, .run = result_without_eid,
     .catches = "it drops the result without an error",
     .faults = DROPS_RESULT("'when': {'eidValue': {'absent': true}}, ")},
    {"E031", "A result for an unknown EID", "It gets eidNotFound", "SGP.32 5.14.6", .run = result_of_stranger,
     .catches = "it drops the result without an error", .faults = DROPS_RESULT("")},
    {"E032", "A command that fails",
     "With or without processingTerminated the order fails, and the entries before it are applied",
     "SGP.32 3.3.1, 5.14.6", .needs = NEEDS_ORDERS, .run = failed_command,
     .catches = "it takes every entry for a success", .faults = MISREADS("", "'..enableResult': 'ok'")},
    {"E033", "A lone processingTerminated", "The order fails, and the call gets status 200",
     "SGP.32 2.11.2.1, 5.14.6", .stage = CHECK_WEAK, .needs = NEEDS_ORDERS, .run = lone_termination,
     .catches = "it takes a result without a failed command for a success",
     .faults = MISREADS(WHEN_ENTRY("{'processingTerminated': 'unknownOrDamagedCommand'}"),
                        "'..euiccResult': [{'enableResult': 'ok'}]")},
    {"E034", "A rollback",
     "After rollbackResult the enable has failed, and the former profile is shown as enabled",
     "SGP.32 5.9.16, 5.14.6", .needs = NEEDS_ORDERS, .run = rollback,
     .catches = "it reads rollbackResult ok as the enable's success",
     .faults = MISREADS(WHEN_ENTRY("{'rollbackResult': 'ok'}"), "'..euiccResult': [{'enableResult': 'ok'}]")},
    {"E035", "The last eIM is deleted", "lastEimDeleted counts as success", "SGP.32 3.5.1",
     .needs = NEEDS_ORDERS, .run = last_eim_deleted, .catches = "it takes every code but ok for an error",
     .faults = MISREADS("", "'..deleteEimResult': 'undefinedError'")},
    {"E036", "A package that the card refuses",
     "After a signed or unsigned error the order has not succeeded, and the tries come to an end",
     "SGP.32 5.14.6", .stage = CHECK_WEAK, .needs = NEEDS_ORDERS, .run = refused_package,
     .catches = "it serves the package at every poll", .faults = "[{'fault': 'replay', 'times': 100}]"},
    {"E037", "A result that is lost", "When the IPA polls again, the operation does not run a second time",
     "SGP.32 3.1.1.1", .stage = CHECK_WEAK, .needs = NEEDS_ORDERS, .run = lost_result,
     .catches = "it signs the package again with the next counter",
     .faults = "[" EDITS_REQUEST(
         "ProvideEimPackageResult",
         "'remove': ['..euiccPackageResultList']") ", " EDITS_RESPONSE("GetEimPackage",
                                                                       "'skip': 1, 'set': {'..counterValue': "
                                                                       "2}, 'sign': true") "]"},
    {0},
};
