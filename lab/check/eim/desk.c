#include "lab/check/eim/desk.h"

#include <string.h>

#include "lab/check/eim/chip.h"

static const char *quoted(struct check *check, const char *text)
{
    return adapter_hide_token(&eim_bench_of(check)->target->adapter, check_arena(check), text);
}

json_t *desk_ask(struct check *check, json_t *request, const char **why)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct adapter *adapter = &bench->target->adapter;
    const char *action = document_string(request, "action");
    const char *kind = strcmp(action, "order") == 0 ? document_string(request, "kind") : NULL;
    *why = "there is no --adapter, --api or --prompt";
    if (!adapter->ask)
        return NULL;
    document_set(request, "case", document_text(check_case_of(check)->id));
    document_set(request, "eid", document_text(bench->chip.eid));
    struct error error;
    json_t *reply = adapter->ask(adapter, request, &error);
    if (!reply)
        check_abort(check, "the adapter failed at \"%s\": %s", action, error.text);
    check_keep(check, reply);
    if (!json_is_object(reply) || json_object_get(reply, "error"))
        check_abort(check, "the adapter failed at \"%s\", with %.300s", action,
                    quoted(check, eim_bench_text(check, reply)));
    const json_t *unsupported = json_object_get(reply, "unsupported");
    if (!unsupported)
        return reply;
    *why = arena_printf(check_arena(check), "the adapter cannot do \"%s\"%s%s: %s", action,
                        kind ? " for " : "", kind ? kind : "",
                        json_is_string(unsupported) ? quoted(check, json_string_value(unsupported))
                                                    : "it gives no reason");
    return NULL;
}

void desk_new_device(struct check *check, int64_t token)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct arena *arena = check_arena(check);
    struct chip *chip = &bench->chip;
    const char *why = NULL;
    chip_make(check, token);
    json_t *request = eim_bench_pack(check, "{ss sO sO sI ss ss ss}", "action", "register", "eimId",
                                     json_object_get(bench->configuration, "eimId"), "counter",
                                     json_object_get(bench->configuration, "counterValue"),
                                     "associationToken", (json_int_t)chip->token, "euiccCertificate",
                                     text_hex(arena, chip->credential.certificate), "eumCertificate",
                                     text_hex(arena, chip->credential.eum_certificate), "euiccPublicKey",
                                     text_hex(arena, BYTES_OF(chip->credential.key.public_key.point)));
    json_t *reply = desk_ask(check, request, &why);
    chip->registered = reply != NULL;
    if (!json_object_get(reply, "id"))
        return;
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    desk_await(
        check,
        eim_bench_pack(check, "{ss ss sO}", "action", "operation", "kind", "register", "operation", reply),
        "the registration's state", "state", "succeeded");
    check_set_stage(check, stage);
}

/* Orders */

static const char *only_key(const json_t *object)
{
    return json_object_iter_key(json_object_iter((json_t *)object));
}

/* What an adapter would otherwise have to dig out of the order. */
static json_t *describe(struct check *check, const json_t *order)
{
    json_t *commands = check_json(check, "[]");
    const json_t *content = json_object_get(order, only_key(order));
    const json_t *data = json_object_get(content, "profileDownloadData");
    const json_t *list = json_is_array(content) ? content : eim_bench_pack(check, "[O]", data ? data : order);
    const char *kind = "";
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        kind = arena_printf(check_arena(check), "%s%s%s", kind, i ? "+" : "", only_key(item));
        document_append(commands, json_incref(json_object_get(item, only_key(item))));
    }
    json_t *first = json_array_get(commands, 0);
    const bool configures = strcmp(kind, "addEim") == 0 || strcmp(kind, "updateEim") == 0;
    return eim_bench_pack(
        check, "{ss ss sO sO sO ss*}", "action", "order", "kind", kind, "order", order, "command", first,
        "commands", commands, "eimConfiguration",
        configures
            ? text_hex(check_arena(check), eim_bench_encode(check, &sgp32_eim_configuration_data_type, first))
            : NULL);
}

json_t *desk_try_order(struct check *check, const json_t *order, const char **why)
{
    const struct eim_target *target = eim_bench_of(check)->target;
    if (target->adapter.ask && !target->key_known) {
        *why = "the card must know the eIM's signing key: give --eim-config or --eim-cert";
        return NULL;
    }
    json_t *request = describe(check, order);
    json_t *reply = desk_ask(check, request, why);
    const json_t *refusal = json_object_get(reply, "refused");
    if (refusal)
        *why = arena_printf(
            check_arena(check), "the eIM refuses the order %s: %s", document_string(request, "kind"),
            json_is_string(refusal) ? quoted(check, json_string_value(refusal)) : "no reason is given");
    if (!reply || refusal)
        return NULL;
    return eim_bench_pack(check, "{ss sO sO sO}", "action", "operation", "kind",
                          json_object_get(request, "kind"), "order", order, "operation", reply);
}

json_t *desk_order(struct check *check, const json_t *order)
{
    const char *why = NULL;
    json_t *operation = desk_try_order(check, order, &why);
    if (!operation)
        check_skip(check, "%s", why);
    return operation;
}

json_t *desk_order_if_possible(struct check *check, const json_t *order)
{
    const char *why = NULL;
    json_t *operation = desk_try_order(check, order, &why);
    if (!operation)
        check_note(check, "a part is left out: %s", why);
    return operation;
}

/* States */

static json_t *look(struct check *check, json_t *request, const char *member, const char **why)
{
    json_t *reply = desk_ask(check, request, why);
    const char *action = document_string(request, "action");
    const bool of_operation = strcmp(action, "operation") == 0;
    if (reply && !json_object_get(reply, member))
        check_abort(check, "the adapter's reply to \"%s\" has no \"%s\"", action, member);
    if (reply && of_operation &&
        !check_matches(check, reply, "{'state': {'anyOf': ['pending', 'succeeded', 'failed']}}"))
        check_abort(check, "the adapter's state is %s, and not pending, succeeded or failed",
                    eim_bench_text(check, json_object_get(reply, member)));
    return reply;
}

json_t *desk_await(struct check *check, json_t *request, const char *what, const char *member,
                   const char *value)
{
    const struct eim_target *target = eim_bench_of(check)->target;
    const millis deadline = eim_bench_deadline(check);
    const char *why = NULL;
    if (target->adapter.is_person)
        eim_bench_linger(check);
    json_t *reply = look(check, request, member, &why);
    while (reply && !check_matches(check, reply, "{'%s': '%s'}", member, value) &&
           !target->adapter.is_person && eim_bench_wait(check, deadline))
        reply = look(check, request, member, &why);
    if (reply)
        check_expect(check, what, json_object_get(reply, member), "'%s'", value);
    else
        check_note(check, "not seen: %s, since %s", what, why);
    return reply;
}

json_t *desk_expect(struct check *check, const json_t *operation, const char *state)
{
    return desk_await(check, (json_t *)operation, "the order's state", "state", state);
}

bool desk_expect_profile(struct check *check, const char *iccid, const char *state)
{
    return desk_await(check, check_json(check, "{'action': 'profile', 'iccid': '%s'}", iccid),
                      arena_printf(check_arena(check), "the eIM's record of profile %s", iccid), "state",
                      state);
}

void desk_expect_no_success(struct check *check, const json_t *operation, const char *after)
{
    const char *why = NULL;
    eim_bench_linger(check);
    const json_t *reply = look(check, (json_t *)operation, "state", &why);
    if (!reply)
        check_skip(check, "the order's state cannot be seen, since %s", why);
    CHECK_THAT(check, !check_matches(check, reply, "{'state': 'succeeded'}"),
               arena_printf(check_arena(check), "the order's state after %s", after), "pending or failed",
               "succeeded");
}
