#include "lab/scenario/operator.h"

#include <inttypes.h>

#include "lab/input/validate.h"

/* NULL for one from outside. */
static struct eim *own_eim(struct run *run, const char *id)
{
    const struct world_site *eim = world_find_site(&run->world, id);
    return eim ? eim->eim : NULL;
}

static json_t *look_up(void *context, const char *id)
{
    struct run *run = context;
    const struct world_site *eim = world_find_site(&run->world, id);
    const struct bytes der =
        eim ? world_eim_configuration(&run->world, eim, &run->arena, 0, false) : BYTES_NONE;
    const void *data = der_decode(&sgp32_eim_configuration_data_type, &run->arena, der, NULL);
    return data ? der_to_json(&sgp32_eim_configuration_data_type, data, DER_JSON_PRINTED) : NULL;
}

struct configuration_source operator_configurations(struct run *run)
{
    return (struct configuration_source){look_up, run};
}

/* Takes over `body`. Returns the answer, or NULL. */
static json_t *call_api(struct run *run, const char *method, const char *path, json_t *body)
{
    struct operator_client *api = run->world.settings->outside->api;
    struct operator_reply reply = {0};
    if (!api)
        error_format(&run->error, "an outside eIM takes orders only through --api");
    else if (operator_call(api, &(struct operator_request){.method = method, .path = path, .json = body},
                           &reply, &run->error) &&
             !reply.json)
        reply.json = json_null();
    json_decref(body);
    return reply.json;
}

static const char *device_path(struct run *run, const char *rest)
{
    return arena_printf(&run->arena, "/api/v1/devices/%s%s", eid_text(BYTES_OF(run->device.card.eid)).text,
                        rest);
}

static const char *operation_path(struct run *run, const struct run_operation *operation, const char *rest)
{
    return arena_printf(&run->arena, "/api/v1/operations/%" PRIu64 "%s", operation->id, rest);
}

static bool succeeded(json_t *answer)
{
    json_decref(answer);
    return answer != NULL;
}

/* Passes on the outcome of a call to one of the lab's own eIMs. */
static bool passed(struct run *run, bool ok, const struct eim_failure *failure)
{
    if (!ok)
        run->error = failure->error;
    return ok;
}

bool operator_register(struct run *run, const char *eim, const struct eim_registration *registration)
{
    struct eim_failure failure;
    if (own_eim(run, eim))
        return passed(run, eim_register(own_eim(run, eim), registration, &failure), &failure);
    return succeeded(call_api(run, "POST", "/api/v1/devices", lab_registration_json(registration)));
}

static uint64_t queue_outside(struct run *run, const json_t *step)
{
    const struct configuration_source source = operator_configurations(run);
    json_t *body = configuration_expand(json_object_get(step, "queue"), &source, &run->error);
    if (!body)
        return 0;
    static const char *const beside[] = {"force", "expiresIn"};
    for (size_t i = 0; i < ARRAY_LEN(beside); i++)
        if (json_object_get(step, beside[i]))
            document_set(body, beside[i], json_incref(json_object_get(step, beside[i])));
    json_t *operation = call_api(run, "POST", device_path(run, "/operations"), body);
    const int64_t id = validated_integer(operation, "id", 0);
    if (operation && id <= 0)
        error_format(&run->error, "the operator API gave the operation no id");
    json_decref(operation);
    return id > 0 ? (uint64_t)id : 0;
}

uint64_t operator_queue(struct run *run, const char *eim, const json_t *step)
{
    if (!own_eim(run, eim))
        return queue_outside(run, step);
    const struct configuration_source source = operator_configurations(run);
    const struct eim_queue_options options = {validated_boolean(step, "force", false),
                                              validated_duration(step, "expiresIn", 0)};
    struct eim_order order;
    struct eim_failure failure;
    if (!request_read_order(&run->arena, json_object_get(step, "queue"), &source, &order, &run->error))
        return 0;
    const uint64_t id =
        eim_queue(own_eim(run, eim), BYTES_OF(run->device.card.eid), &order, options, &failure);
    return passed(run, id != 0, &failure) ? id : 0;
}

bool operator_cancel(struct run *run, const struct run_operation *operation)
{
    struct eim *eim = own_eim(run, operation->eim);
    struct eim_failure failure;
    if (eim)
        return passed(run, eim_cancel(eim, operation->id, &failure), &failure);
    return succeeded(call_api(run, "POST", operation_path(run, operation, "/cancel"), NULL));
}

json_t *operator_view_operation(struct run *run, const struct run_operation *operation)
{
    struct eim *eim = own_eim(run, operation->eim);
    struct eim_failure failure;
    if (!eim)
        return call_api(run, "GET", operation_path(run, operation, ""), NULL);
    json_t *view = eim_operation_json(eim, operation->id, &failure);
    return passed(run, view != NULL, &failure) ? view : NULL;
}

json_t *operator_view_device(struct run *run, const char *eim)
{
    struct eim_failure failure;
    if (!own_eim(run, eim))
        return call_api(run, "GET", device_path(run, ""), NULL);
    json_t *view = eim_device_json(own_eim(run, eim), BYTES_OF(run->device.card.eid), &failure);
    return passed(run, view != NULL, &failure) ? view : NULL;
}
