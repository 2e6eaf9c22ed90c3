#include "lab/check/eim/script.h"

#include "lab/scenario/match.h"

enum {
    MOST_ERRANDS = 12
};

/* Data requests (SGP.32 2.11.1.2) */

static json_t *card_item(struct check *check, const json_t *request, uint32_t tag)
{
    const struct chip *chip = &eim_bench_of(check)->chip;
    const json_t *none = check_json(check, "{}");
    struct arena *arena = check_arena(check);
    switch (tag) {
    case 0xA0:
        return chip_stored(check, false, json_object_get(request, "searchCriteriaNotification"));
    case 0xA2:
        return chip_stored(check, true, json_object_get(request, "searchCriteriaEuiccPackageResult"));
    case 0xBF20:
        return chip_call(check, &sgp22_get_euicc_info1_request_type, none, &sgp22_euicc_info1_type);
    case 0xBF22:
        return chip_call(check, &sgp22_get_euicc_info2_request_type, none, &sgp32_euicc_info2_type);
    case 0x83:
        return check_json(check, "'" ROOT_SMDS "'");
    case 0x84:
        return chip->token ? eim_bench_pack(check, "I", (json_int_t)chip->token) : NULL;
    case 0xA5:
        return eim_bench_pack(check, "s", text_hex(arena, chip->credential.eum_certificate));
    case 0xA6:
        return eim_bench_pack(check, "s", text_hex(arena, chip->credential.certificate));
    case 0xA8:
        return check_json(check, "{'ipaFeatures': [%s]}", chip->features);
    case 0xA9:
        return chip_device_info(check);
    default:
        return NULL;
    }
}

json_t *script_data(struct check *check, const json_t *request)
{
    const struct der_type *type = &sgp32_ipa_euicc_data_type;
    json_t *data =
        eim_bench_pack(check, "{sO*}", "eimTransactionId", json_object_get(request, "eimTransactionId"));
    struct tlv_reader tags = tlv_reader_of(
        text_hex_to_bytes(check_arena(check), bytes_of_text(document_string(request, "tagList")), NULL));
    uint32_t tag = 0;
    while (tags.rest.len && tlv_read_tag(&tags, &tag, NULL)) {
        json_t *item = card_item(check, request, tag);
        for (size_t i = 0; item && i < type->field_count; i++) {
            if (type->fields[i].tag != tag)
                continue;
            document_set(data, type->fields[i].name, json_incref(item));
            document_set(eim_bench_of(check)->chip.told, type->fields[i].name, json_true());
        }
    }
    return data;
}

/* Results */

json_t *script_load(struct check *check, struct bytes package)
{
    const void *result =
        der_decode(&sgp32_euicc_package_result_type, check_arena(check), chip_send(check, package), NULL);
    if (!result)
        check_abort(check, "the device's card gives no result");
    chip_restart(check);
    return check_keep(check, der_to_json(&sgp32_euicc_package_result_type, result, DER_JSON_PRINTED));
}

json_t *script_result(struct check *check, const char *alternative, const json_t *content)
{
    return eim_bench_pack(check, "{ss s{sO}}", "eidValue", eim_bench_of(check)->chip.eid, "eimPackageResult",
                          alternative, content);
}

json_t *script_provide(struct check *check, const char *alternative, const json_t *content)
{
    json_t *response = call_eim(check, CALL_RESULT, script_result(check, alternative, content));
    const json_t *acknowledged = json_object_get(response, "eimAcknowledgements");
    CHECK_THAT(check, acknowledged || json_object_get(response, "emptyResponse"),
               "the response to ProvideEimPackageResult", "eimAcknowledgements or emptyResponse", "%s",
               eim_bench_text(check, response));
    chip_remove(check, acknowledged);
    return response;
}

void script_expect_acknowledged(struct check *check, const json_t *response, const json_t *seq_number)
{
    check_expect(check, "the response", response, "{'eimAcknowledgements': {'contains': %s}}",
                 eim_bench_text(check, seq_number));
}

/* Polls */

struct work script_read_work(struct check *check, struct call_reply reply)
{
    struct work work = {.response = call_read(check, CALL_POLL, reply)};
    const struct sgp32_get_eim_package_response *decoded = sgp32_decode(
        &sgp32_get_eim_package_response_type, check_arena(check), reply.asn1, &(struct der_report){0});
    if (decoded && decoded->euicc_package_request)
        work.package = decoded->euicc_package_request->der.tlv;
    return work;
}

struct work script_poll(struct check *check)
{
    return script_read_work(
        check,
        call_post(check, CALL_POLL, check_json(check, "{'eidValue': '%s'}", eim_bench_of(check)->chip.eid)));
}

static bool only_reads(const json_t *psmos)
{
    for (size_t i = 0; i < json_array_size(psmos); i++)
        if (!json_object_get(json_array_get(psmos, i), "listProfileInfo") &&
            !json_object_get(json_array_get(psmos, i), "getRAT"))
            return false;
    return psmos != NULL;
}

bool script_serve_errand(struct check *check, struct work work)
{
    const json_t *request = json_object_get(work.response, "ipaEuiccDataRequest");
    const json_t *package =
        check_member(work.response, "euiccPackageRequest.euiccPackageSigned.euiccPackage");
    const bool lists_eims = check_matches(check, package, "{'ecoList': [{'listEim': {}}]}");
    if (request)
        script_provide(check, "ipaEuiccDataResponse",
                       eim_bench_pack(check, "{sO}", "ipaEuiccData", script_data(check, request)));
    else if (lists_eims || only_reads(json_object_get(package, "psmoList")))
        script_provide(check, "euiccPackageResult", script_load(check, work.package));
    else
        return false;
    return true;
}

struct work script_await(struct check *check, const char *what, const json_t *pattern)
{
    const millis deadline = eim_bench_deadline(check);
    size_t errands = 0;
    struct work work = script_poll(check);
    while (!match(pattern, work.response, NULL, NULL)) {
        const bool empty =
            check_matches(check, work.response, "{'eimPackageError': 'noEimPackageAvailable'}");
        if (empty ? !eim_bench_wait(check, deadline)
                  : ++errands > MOST_ERRANDS || !script_serve_errand(check, work))
            check_fail(check, "what a poll brings",
                       arena_printf(check_arena(check), "%s: %s", what, eim_bench_text(check, pattern)),
                       "%.600s", eim_bench_text(check, work.response));
        work = script_poll(check);
    }
    return work;
}

struct work script_drain(struct check *check)
{
    struct work work = script_poll(check);
    for (size_t errands = 0; errands < MOST_ERRANDS && script_serve_errand(check, work); errands++)
        work = script_poll(check);
    return work;
}

/* Jobs */

struct job script_run(struct check *check, json_t *operation)
{
    const struct eim_bench *bench = eim_bench_of(check);
    struct job job = {.operation = operation};
    job.work = script_await(check, "the ordered package",
                            eim_bench_pack(check, "{s{s{sO}}}", "euiccPackageRequest", "euiccPackageSigned",
                                           "euiccPackage", json_object_get(operation, "order")));
    job.package = check_member(job.work.response, "euiccPackageRequest.euiccPackageSigned");
    check_expect(check, "the package", job.package, "{'eidValue': '%s'}", bench->chip.eid);
    job.result = script_load(check, job.work.package);
    CHECK_THAT(check, check_member(job.result, SIGNED_DATA),
               "the card's verdict on the package's eimId, signature and counter", "a signed result",
               "%.300s", eim_bench_text(check, job.result));
    return job;
}

struct job script_complete(struct check *check, json_t *operation)
{
    const struct job job = script_run(check, operation);
    script_provide(check, "euiccPackageResult", job.result);
    return job;
}

struct job script_prepare(struct check *check, const char *order)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const struct job job = script_run(check, desk_order(check, check_json(check, "%s", order)));
    check_set_stage(check, stage);
    return job;
}

json_t *script_provide_with_notifications(struct check *check, const struct job *job, json_t **notifications)
{
    *notifications = chip_stored(check, false, NULL);
    return script_provide(check, "ePRAndNotifications",
                          eim_bench_pack(check, "{sO sO}", "euiccPackageResult", job->result,
                                         "notificationList", *notifications));
}

json_t *script_altered(struct check *check, const struct job *job, const json_t *members)
{
    json_t *data = check_keep(check, mem_required(json_deep_copy(check_member(job->result, SIGNED_DATA))));
    if (json_object_update(data, (json_t *)members) != 0)
        check_abort(check, "the case cannot alter the result");
    return data;
}

json_t *script_forged(struct check *check, const struct job *job, const json_t *members)
{
    return chip_signed_result(check, script_altered(check, job, members), eim_bench_of(check)->chip.token);
}
