/* The lab's own eIM, in this process. */
#include <string.h>

#include "lab/check/check.h"
#include "lab/check/eim/adapter.h"
#include "lab/world/world.h"

struct errand {
    struct world *world;
    struct eim *eim;
    const json_t *request;
    struct bytes eid;
    struct arena arena;
    struct eim_failure failure;
};

static struct bytes hex_member(struct errand *errand, const char *key)
{
    return text_hex_to_bytes(&errand->arena, bytes_of_text(document_string(errand->request, key)), NULL);
}

static json_t *enrol(struct errand *errand)
{
    const struct eim_registration registration = {
        .eid = errand->eid,
        .counter = json_integer_value(json_object_get(errand->request, "counter")),
        .association_token =
            DER_INT(json_integer_value(json_object_get(errand->request, "associationToken"))),
        .eum_certificate = hex_member(errand, "eumCertificate"),
        .euicc_certificate = hex_member(errand, "euiccCertificate"),
    };
    return eim_register(errand->eim, &registration, &errand->failure) ? json_object() : NULL;
}

static json_t *order(struct errand *errand)
{
    struct eim_order parsed;
    struct eim_failure *failure = &errand->failure;
    if (!eim_order_parse(&errand->arena, json_object_get(errand->request, "order"), "order", &parsed,
                         &failure->error))
        return NULL;
    const uint64_t id = eim_queue(errand->eim, errand->eid, &parsed, (struct eim_queue_options){0}, failure);
    if (id)
        return json_pack("{sI}", "id", (json_int_t)id);
    return failure->kind == EIM_INVALID ? json_pack("{so}", "refused", document_text(failure->error.text))
                                        : NULL;
}

static json_t *operation(struct errand *errand)
{
    const json_int_t id = json_integer_value(check_member(errand->request, "operation.id"));
    json_t *view = eim_operation_json(errand->eim, (uint64_t)id, &errand->failure);
    if (view && !json_object_get(view, "finishedAt"))
        document_set(view, "state", json_string("pending"));
    return view;
}

static json_t *device(struct errand *errand)
{
    json_t *view = eim_device_json(errand->eim, errand->eid, &errand->failure);
    if (view && !json_object_get(view, "stateChangeCause"))
        document_set(view, "stateChangeCause", json_null());
    return view;
}

static json_t *profile(struct errand *errand)
{
    json_t *view = eim_device_json(errand->eim, errand->eid, &errand->failure);
    const json_t *profiles = json_object_get(view, "profiles");
    const char *state = "absent";
    for (size_t i = 0; i < json_array_size(profiles); i++)
        if (json_equal(json_object_get(json_array_get(profiles, i), "iccid"),
                       json_object_get(errand->request, "iccid")))
            state = document_string(json_array_get(profiles, i), "profileState");
    json_t *reply = view ? json_pack("{ss?}", "state", state) : NULL;
    json_decref(view);
    return reply;
}

static json_t *inject(struct errand *errand)
{
    const struct eim_injection injection = {.address = document_string(errand->request, "address")};
    return eim_set_injection(errand->eim, errand->eid, &injection, &errand->failure) ? json_object() : NULL;
}

static json_t *restart(struct errand *errand)
{
    return world_restart_eim(errand->world, &errand->world->sites[0], &errand->failure.error) ? json_object()
                                                                                              : NULL;
}

json_t *adapter_ask_own(struct adapter *adapter, const json_t *request, struct error *error)
{
    static const struct {
        const char *name;
        json_t *(*run)(struct errand *errand);
    } actions[] = {{"register", enrol},  {"order", order},   {"operation", operation}, {"device", device},
                   {"profile", profile}, {"inject", inject}, {"restart", restart}};
    size_t i = 0;
    while (i < ARRAY_LEN(actions) && strcmp(actions[i].name, document_string(request, "action")) != 0)
        i++;
    if (i == ARRAY_LEN(actions))
        return mem_required(json_pack("{ss}", "unsupported", "the lab's own eIM has no such action"));
    struct errand errand = {.world = adapter->world, .eim = adapter->world->sites[0].eim, .request = request};
    errand.eid = hex_member(&errand, "eid");
    json_t *reply = actions[i].run(&errand);
    if (!reply)
        error_format(error, "%s", errand.failure.error.text);
    arena_free(&errand.arena);
    return reply;
}
