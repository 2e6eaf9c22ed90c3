/* The steps that act. */
#include <string.h>

#include "lab/input/validate.h"
#include "lab/scenario/operator.h"
#include "lab/scenario/order.h"

enum {
    ES10_PATIENCE_SECONDS = 60
};

static bool queue(struct run *run, const json_t *step)
{
    const char *eim = document_string(step, "at");
    const uint64_t id = operator_queue(run, eim, step);
    if (id)
        run->operations[run->operation_count++] =
            (struct run_operation){document_string(step, "as"), eim, id, false};
    return id != 0;
}

static bool cancel(struct run *run, const json_t *step)
{
    return operator_cancel(run, run_find_operation(run, document_string(step, "cancel")));
}

static bool register_device(struct run *run, const json_t *step)
{
    const json_t *given = json_object_get(step, "register");
    const struct eim_registration registration = {
        .eid = BYTES_OF(run->device.card.eid),
        .counter = validated_integer(given, "counter", 0),
        .association_token = {validated_integer(given, "associationToken", 0),
                              json_object_get(given, "associationToken") != NULL},
        .injection = run->device.card.registration.injection,
    };
    return operator_register(run, document_string(step, "at"), &registration);
}

static bool expect(struct run *run, const json_t *step)
{
    return expect_holds(run, json_object_get(step, "expect"));
}

/* With "until", it looks often at first, then ever less, so that a long wait stays cheap. An event that the
 * goal is watching for stops the loop at once, so the next step can come in the middle of an exchange. */
static bool wait_until(struct run *run, const json_t *goal, millis duration)
{
    const millis began = run->world.clock.now;
    const millis end = began + duration;
    for (bool over = false; !expect_holds(run, goal);) {
        const millis now = run->world.clock.now;
        const millis pause = 100 + (now - began) / 50;
        if (over || !run->mismatch.expected.len)
            return false;
        match_free(&run->mismatch);
        const enum loop_outcome outcome =
            loop_run(run->world.loop, pause < end - now ? pause : end - now, &run->error);
        if (outcome == LOOP_FAILED)
            return false;
        over = outcome != LOOP_STOPPED && run->world.clock.now >= end;
    }
    return true;
}

static bool wait(struct run *run, const json_t *step)
{
    const json_t *goal = json_object_get(step, "until");
    const millis duration = validated_duration(step, "wait", 0);
    if (!goal)
        return world_run(&run->world, duration, &run->error);
    run->watches.awaited = goal;
    run->watches.loop = run->world.loop;
    return wait_until(run, goal, duration);
}

static bool fault(struct run *run, const json_t *step)
{
    return fault_apply(&(struct fault_targets){.world = &run->world, .device = &run->device}, step,
                       &run->error);
}

static bool clear(struct run *run, const json_t *step)
{
    const char *name = document_string(step, "clear");
    trace_state(&run->world.trace, PARTY_LAB, "fault-cleared", "%s", name);
    (void)fault_clear(&(struct fault_targets){.world = &run->world, .device = &run->device}, name,
                      document_string(step, "at"));
    return true;
}

static bool coverage(struct run *run, const json_t *step)
{
    const char *profile = document_string(step, "profile");
    const bool covered = validated_boolean(step, "coverage", true);
    if (profile)
        return bip_set_profile_coverage(run->device.modem, profile, covered, &run->error);
    bip_set_coverage(run->device.modem, covered);
    return true;
}

static bool require_apn(struct run *run, const json_t *step)
{
    return bip_require_apn(run->device.modem, document_string(step, "profile"),
                           document_string(step, "requireApn"), &run->error);
}

static bool cell(struct run *run, const json_t *step)
{
    const json_t *given = json_object_get(step, "cell");
    const struct bip_cell place = {document_string(given, "plmn"),
                                   (uint16_t)validated_integer(given, "area", 0),
                                   (uint32_t)validated_integer(given, "id", 0)};
    return bip_set_cell(run->device.modem, &place, &run->error);
}

static bool on_call(struct run *run, const json_t *step)
{
    bip_set_on_call(run->device.modem, validated_boolean(step, "onCall", false));
    return true;
}

static bool power(struct run *run, const json_t *step)
{
    const char *action = document_string(step, "power");
    if (strcmp(action, "on") != 0)
        device_power_off(&run->device);
    if (strcmp(action, "off") != 0)
        device_power_on(&run->device);
    return true;
}

static bool interrupt(struct run *run, const json_t *step)
{
    interruptions_add(&run->interruptions, step);
    return true;
}

static bool poll_now(struct run *run, const json_t *step)
{
    (void)step;
    device_poll(&run->device);
    return true;
}

/* Takes over `actual`. It holds if the step says nothing under that key. */
static bool answer_matches(struct run *run, const json_t *step, const char *key, json_t *actual)
{
    const json_t *expected = json_object_get(step, key);
    const bool ok =
        !expected || match(expected, actual, &(struct document_path){NULL, key, 0}, &run->mismatch);
    json_decref(actual);
    return ok;
}

struct es10_answer {
    struct arena *arena;
    bool came;
    uint16_t sw;
    struct bytes response;
};

static void keep_answer(void *context, uint16_t sw, struct bytes response)
{
    struct es10_answer *answer = context;
    *answer = (struct es10_answer){answer->arena, true, sw, arena_copy(answer->arena, response)};
}

static bool es10(struct run *run, const json_t *step)
{
    const struct configuration_source source = operator_configurations(run);
    struct es10_answer *answer = ARENA_VALUE(&run->arena, struct es10_answer, .arena = &run->arena);
    struct es10_request request;
    if (!request_read_es10(&run->arena, json_object_get(step, "es10"), &source, &request, &run->error) ||
        !device_call(&run->device, request.der, keep_answer, answer, &run->error) ||
        !world_run(&run->world, 0, &run->error))
        return false;
    for (int seconds = 0; !answer->came && seconds < ES10_PATIENCE_SECONDS; seconds++)
        if (!world_run(&run->world, SECONDS(1), &run->error))
            return false;
    if (!answer->came)
        return error_set(&run->error, "the IPA did not make the call within %d s; is the device switched on?",
                         ES10_PATIENCE_SECONDS);
    if (answer->sw != SW_OK && !json_object_get(step, "sw"))
        return error_set(&run->error, "the card answered %04X", answer->sw);
    const void *response = der_decode(request.response, &run->arena, answer->response, NULL);
    return answer_matches(run, step, "sw", document_text(arena_printf(&run->arena, "%04X", answer->sw))) &&
           answer_matches(run, step, "response",
                          response ? der_to_json(request.response, response, DER_JSON_PRINTED) : NULL);
}

static bool apdu(struct run *run, const json_t *step)
{
    struct buf received = {0};
    const bool sent =
        bip_transmit(run->device.modem, validated_hex(&run->arena, step, "apdu"), &received, &run->error);
    const struct bytes response = arena_copy(&run->arena, buf_bytes(&received));
    buf_free(&received);
    return sent &&
           answer_matches(run, step, "sw",
                          document_text(text_hex(&run->arena, bytes_from(response, response.len - 2)))) &&
           answer_matches(run, step, "data",
                          document_text(text_hex(&run->arena, bytes_slice(response, 0, response.len - 2))));
}

/* After any other step, what it set off runs as far as it can without time passing. */
static bool only_looks(const json_t *step)
{
    return watches_expectation_of(step) != NULL;
}

bool step_run(struct run *run, const json_t *step)
{
    static const struct {
        const char *key;
        bool (*run)(struct run *run, const json_t *step);
    } kinds[] = {
        {"queue", queue},         {"order", order_place},
        {"cancel", cancel},       {"register", register_device},
        {"wait", wait},           {"expect", expect},
        {"fault", fault},         {"clear", clear},
        {"coverage", coverage},   {"requireApn", require_apn},
        {"cell", cell},           {"onCall", on_call},
        {"power", power},         {"poll", poll_now},
        {"es10", es10},           {"apdu", apdu},
        {"interrupt", interrupt},
    };
    const char *label = document_string(step, "as");
    const char *note = document_string(step, "note");
    if (label)
        watches_mark(&run->watches, label);
    if (note)
        trace_state(&run->world.trace, PARTY_LAB, "note", "%s", note);
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
        if (json_object_get(step, kinds[i].key))
            return kinds[i].run(run, step) && (only_looks(step) || world_run(&run->world, 0, &run->error));
    return error_set(&run->error, "the step does nothing");
}
