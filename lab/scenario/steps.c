/* The steps that act. */
#include <string.h>

#include "lab/input/validate.h"
#include "lab/scenario/run.h"

static bool queue(struct run *run, const json_t *step)
{
    struct eim_order order;
    if (!eim_order_parse(&run->arena, json_object_get(step, "queue"), "queue", &order, &run->error))
        return false;
    const struct eim_queue_options options = {.force = validated_boolean(step, "force", false)};
    struct eim_failure failure;
    const uint64_t id = eim_queue(run->world.eim, BYTES_OF(run->device.card.eid), &order, options, &failure);
    if (id)
        document_append(run->operations,
                        json_pack("{s:I, s:s?}", "id", (json_int_t)id, "label", document_string(step, "as")));
    return id != 0 || error_set(&run->error, "%s", failure.error.text);
}

static bool wait(struct run *run, const json_t *step)
{
    return world_run(&run->world, validated_duration(step, "wait", 0), &run->error);
}

static const struct der_type *request_of(const char *function)
{
    static const struct {
        const char *name;
        const struct der_type *request;
    } functions[] = {
        {"GetEimPackage", &sgp32_get_eim_package_request_type},
        {"ProvideEimPackageResult", &sgp32_provide_eim_package_result_type},
        {"HandleNotification", &sgp32_handle_notification_esipa_type},
    };
    for (size_t i = 0; function && i < ARRAY_LEN(functions); i++)
        if (strcmp(functions[i].name, function) == 0)
            return functions[i].request;
    return NULL;
}

static bool set_fault(struct run *run, const char *name, struct fault_setting setting)
{
    int64_t fault = 0;
    if (!text_value_of(fault_names, name, &fault))
        return error_set(&run->error, "there is no fault \"%s\"", name);
    return faults_set(&run->world.faults, (enum fault)fault, setting, &run->error);
}

static bool fault(struct run *run, const json_t *step)
{
    const struct fault_setting setting = {
        .times = validated_integer(step, "times", FAULT_UNTIL_CLEARED),
        .skip = validated_integer(step, "skip", 0),
        .function = request_of(document_string(step, "function")),
        .status = (uint16_t)validated_integer(step, "status", 503),
    };
    return set_fault(run, document_string(step, "fault"), setting);
}

static bool clear(struct run *run, const json_t *step)
{
    trace_state(&run->world.trace, PARTY_LAB, "fault-cleared", "%s", document_string(step, "clear"));
    return set_fault(run, document_string(step, "clear"), (struct fault_setting){0});
}

static bool coverage(struct run *run, const json_t *step)
{
    bip_set_coverage(run->device.modem, validated_boolean(step, "coverage", true));
    return true;
}

static bool power(struct run *run, const json_t *step)
{
    const char *action = document_string(step, "power");
    if (strcmp(action, "on") != 0)
        bip_power_off(run->device.modem);
    if (strcmp(action, "off") != 0 && bip_status(run->device.modem).state != BIP_RUNNING)
        bip_power_on(run->device.modem);
    return true;
}

static bool apdu(struct run *run, const json_t *step)
{
    static const char *const parts[] = {"sw", "data"};
    struct buf response = {0};
    bool ok =
        bip_transmit(run->device.modem, validated_hex(&run->arena, step, "apdu"), &response, &run->error);
    const size_t data_len = ok ? response.len - 2 : 0;
    const struct bytes actual[] = {bytes_from(buf_bytes(&response), data_len),
                                   bytes_slice(buf_bytes(&response), 0, data_len)};
    for (size_t i = 0; ok && i < ARRAY_LEN(parts); i++) {
        const json_t *expected = json_object_get(step, parts[i]);
        json_t *hex = document_text(text_hex(&run->arena, actual[i]));
        ok = !expected || match(expected, hex, &(struct document_path){NULL, parts[i], 0}, &run->mismatch);
        json_decref(hex);
    }
    buf_free(&response);
    return ok;
}

bool step_run(struct run *run, const json_t *step)
{
    static const struct {
        const char *key;
        bool (*run)(struct run *run, const json_t *step);
    } kinds[] = {
        {"queue", queue}, {"wait", wait},         {"expect", expect_run}, {"fault", fault},
        {"clear", clear}, {"coverage", coverage}, {"power", power},       {"apdu", apdu},
    };
    const char *label = document_string(step, "as");
    const char *note = document_string(step, "note");
    if (label)
        watches_mark(&run->watches, label);
    if (note)
        trace_state(&run->world.trace, PARTY_LAB, "note", "%s", note);
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
        if (json_object_get(step, kinds[i].key))
            return kinds[i].run(run, step) && world_run(&run->world, 0, &run->error);
    return error_set(&run->error, "the step does nothing");
}
