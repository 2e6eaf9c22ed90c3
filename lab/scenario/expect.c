/* The "expect" step: a party's state as JSON, held against what the scenario says. */
#include <string.h>

#include "lab/scenario/invariants.h"
#include "lab/scenario/operator.h"
#include "lab/scenario/order.h"

static json_t *text_or_null(struct identifier_text identifier)
{
    return document_text(identifier.text[0] ? identifier.text : NULL);
}

static json_t *view_profiles(const struct euicc *card, size_t count)
{
    json_t *profiles = mem_required(json_array());
    for (size_t i = 0; i < count; i++) {
        const struct euicc_profile_status profile = euicc_profile_status(card, i);
        document_append(profiles, json_pack("{s:s, s:s, s:b}", "iccid", profile.iccid.text, "profileState",
                                            profile.enabled ? "enabled" : "disabled", "fallbackAttribute",
                                            profile.fallback_attribute));
    }
    return profiles;
}

static json_t *view_card(struct run *run, const char *eim_id)
{
    const struct euicc *card = run->device.card.euicc;
    const struct euicc_status status = euicc_status(card);
    json_t *eims = mem_required(json_array());
    for (size_t i = 0; i < status.eim_count; i++)
        document_append(eims, document_text(arena_text(&run->arena, euicc_eim_at(card, i).id)));
    const char *smdp =
        status.default_smdp_address.data ? arena_text(&run->arena, status.default_smdp_address) : NULL;
    json_t *view = mem_required(json_pack(
        "{s:o, s:o, s:I, s:I, s:o, s:b, s:b, s:b, s:o}", "enabled", text_or_null(status.enabled_iccid),
        "profiles", view_profiles(card, status.profile_count), "notifications",
        (json_int_t)status.notification_count, "results", (json_int_t)status.result_count, "eims", eims,
        "fallbackActive", status.fallback_active, "emergencyActive", status.emergency_active,
        "immediateEnable", status.immediate_enable, "defaultSmdpAddress", document_text(smdp)));
    struct euicc_eim_status eim;
    if (euicc_eim_status(card, eim_id ? eim_id : run->world.sites[0].host, &eim))
        document_set(view, "counter", json_integer(eim.counter));
    return view;
}

static json_t *view_modem(struct run *run, const char *eim_id)
{
    (void)eim_id;
    const struct bip_status status = bip_status(run->device.modem);
    return json_pack("{s:o, s:o, s:b, s:i}", "iccid", text_or_null(status.iccid), "imsi",
                     text_or_null(status.imsi), "service", status.service == TOOLKIT_SERVICE_NORMAL,
                     "openChannels", status.open_channels);
}

const struct run_operation *run_find_operation(const struct run *run, const char *label)
{
    static const struct run_operation none;
    for (size_t i = 0; i < run->operation_count; i++)
        if (run->operations[i].label && strcmp(run->operations[i].label, label) == 0)
            return &run->operations[i];
    return &none;
}

/* `key` is "operation" or "order". */
static bool expect_progress(struct run *run, const json_t *expectation, const char *key)
{
    const char *label = document_string(expectation, key);
    const struct run_operation *operation = run_find_operation(run, label);
    json_t *actual = operation->is_order ? order_view(run, label) : operator_view_operation(run, operation);
    if (!actual)
        return false;
    json_t *expected = mem_required(json_copy((json_t *)expectation));
    (void)json_object_del(expected, key);
    if (json_object_get(expected, "reason"))
        document_set(expected, "reason", json_pack("{s:O}", "contains", json_object_get(expected, "reason")));
    const struct document_path path = {NULL, arena_printf(&run->arena, "%s \"%s\"", key, label), 0};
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
    json_t *seen = json_integer((json_int_t)watches_seen(&run->watches, expectation));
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
    const size_t seen = watches_seen(&run->watches, expectation);
    const json_t *missing = json_array_get(json_object_get(expectation, "sequence"), seen);
    if (!missing)
        return true;
    buf_printf(&run->mismatch.path, "sequence[%zu]", seen);
    document_write(&run->mismatch.expected, missing, 0);
    buf_printf(&run->mismatch.actual, "no such event%s", seen ? " after those before it" : "");
    return false;
}

bool expect_holds(struct run *run, const json_t *expectation)
{
    static const struct {
        const char *key;
        json_t *(*view)(struct run *run, const char *eim_id);
    } parties[] = {{"card", view_card},
                   {"modem", view_modem},
                   {"eim", operator_view_device},
                   {"smdp", order_view_server}};
    for (size_t i = 0; i < ARRAY_LEN(parties); i++) {
        const json_t *expected = json_object_get(expectation, parties[i].key);
        if (!expected)
            continue;
        json_t *actual = parties[i].view(run, document_string(expectation, "at"));
        const bool ok = actual && match(expected, actual, &(struct document_path){NULL, parties[i].key, 0},
                                        &run->mismatch);
        json_decref(actual);
        return ok;
    }
    if (json_object_get(expectation, "invariants"))
        return invariants_hold(run, document_string(expectation, "invariants"));
    if (json_object_get(expectation, "operation"))
        return expect_progress(run, expectation, "operation");
    if (json_object_get(expectation, "order"))
        return expect_progress(run, expectation, "order");
    return json_object_get(expectation, "trace") ? expect_trace(run, expectation)
                                                 : expect_sequence(run, expectation);
}
