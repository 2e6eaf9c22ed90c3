/* The "expect" step: a party's state as JSON, held against what the scenario says. */
#include <string.h>

#include "lab/scenario/run.h"

static json_t *text_or_null(struct identifier_text identifier)
{
    return document_text(identifier.text[0] ? identifier.text : NULL);
}

static json_t *view_card(const struct run *run)
{
    const struct euicc *card = run->device.card.euicc;
    const struct euicc_status status = euicc_status(card);
    json_t *profiles = mem_required(json_array());
    for (size_t i = 0; i < status.profile_count; i++) {
        const struct euicc_profile_status profile = euicc_profile_status(card, i);
        document_append(profiles, json_pack("{s:s, s:s}", "iccid", profile.iccid.text, "profileState",
                                            profile.enabled ? "enabled" : "disabled"));
    }
    json_t *view = mem_required(json_pack(
        "{s:o, s:o, s:I, s:I}", "enabled", text_or_null(status.enabled_iccid), "profiles", profiles,
        "notifications", (json_int_t)status.notification_count, "results", (json_int_t)status.result_count));
    struct euicc_eim_status eim;
    if (euicc_eim_status(card, CERTS_EIM_HOST, &eim))
        document_set(view, "counter", json_integer(eim.counter));
    return view;
}

static json_t *view_modem(const struct run *run)
{
    const struct bip_status status = bip_status(run->device.modem);
    return json_pack("{s:o, s:o, s:b, s:i}", "iccid", text_or_null(status.iccid), "imsi",
                     text_or_null(status.imsi), "service", status.service == TOOLKIT_SERVICE_NORMAL,
                     "openChannels", status.open_channels);
}

static json_t *view_eim(const struct run *run)
{
    return eim_device_json(run->world.eim, BYTES_OF(run->device.card.eid), NULL);
}

static json_t *view_operation(const struct run *run, const char *label)
{
    for (size_t i = 0; i < json_array_size(run->operations); i++) {
        const json_t *entry = json_array_get(run->operations, i);
        const char *candidate = document_string(entry, "label");
        if (candidate && strcmp(candidate, label) == 0)
            return eim_operation_json(run->world.eim,
                                      (uint64_t)json_integer_value(json_object_get(entry, "id")), NULL);
    }
    return NULL;
}

static bool expect_operation(struct run *run, const json_t *expectation)
{
    const char *label = document_string(expectation, "operation");
    json_t *actual = view_operation(run, label);
    json_t *expected = mem_required(json_copy((json_t *)expectation));
    (void)json_object_del(expected, "operation");
    if (json_object_get(expected, "reason"))
        document_set(expected, "reason", json_pack("{s:O}", "contains", json_object_get(expected, "reason")));
    const struct document_path path = {NULL, arena_printf(&run->arena, "operation \"%s\"", label), 0};
    const bool ok = match(expected, actual, &path, &run->mismatch);
    if (!ok && document_string(actual, "reason") && !json_object_get(expected, "reason"))
        buf_printf(&run->mismatch.actual, " (%s)", document_string(actual, "reason"));
    json_decref(expected);
    json_decref(actual);
    return ok;
}

static bool expect_trace(struct run *run, const json_t *expectation)
{
    const json_t *count = json_object_get(expectation, "count");
    json_t *at_least_once = mem_required(json_pack("{s:i}", "atLeast", 1));
    json_t *seen = json_integer((json_int_t)watches_collect(&run->watches, expectation));
    const struct document_path path = {NULL, "number of events like ", 0};
    const bool ok = match(count ? count : at_least_once, seen, &path, &run->mismatch);
    if (!ok)
        document_write(&run->mismatch.path, json_object_get(expectation, "trace"), 0);
    json_decref(at_least_once);
    json_decref(seen);
    return ok;
}

static bool expect_sequence(struct run *run, const json_t *expectation)
{
    const size_t seen = watches_collect(&run->watches, expectation);
    const json_t *missing = json_array_get(json_object_get(expectation, "sequence"), seen);
    if (!missing)
        return true;
    buf_printf(&run->mismatch.path, "sequence[%zu]", seen);
    document_write(&run->mismatch.expected, missing, 0);
    buf_printf(&run->mismatch.actual, "no such event%s", seen ? " after those before it" : "");
    return false;
}

bool expect_run(struct run *run, const json_t *step)
{
    static const struct {
        const char *key;
        json_t *(*view)(const struct run *run);
    } parties[] = {{"card", view_card}, {"modem", view_modem}, {"eim", view_eim}};
    const json_t *expectation = json_object_get(step, "expect");
    for (size_t i = 0; i < ARRAY_LEN(parties); i++) {
        const json_t *expected = json_object_get(expectation, parties[i].key);
        if (!expected)
            continue;
        json_t *actual = parties[i].view(run);
        const bool ok =
            match(expected, actual, &(struct document_path){NULL, parties[i].key, 0}, &run->mismatch);
        json_decref(actual);
        return ok;
    }
    if (json_object_get(expectation, "operation"))
        return expect_operation(run, expectation);
    return json_object_get(expectation, "trace") ? expect_trace(run, expectation)
                                                 : expect_sequence(run, expectation);
}
