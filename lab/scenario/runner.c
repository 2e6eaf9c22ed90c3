#include <stdlib.h>
#include <string.h>

#include "lab/input/validate.h"
#include "lab/report/capture.h"
#include "lab/scenario/operator.h"
#include "lab/scenario/scenario.h"

static void record_failure(const struct run *run, const struct document *scenario, size_t index,
                           struct outcome *outcome)
{
    const struct document_path steps = {NULL, "steps", 0};
    struct arena *arena = &outcome->arena;
    struct outcome_failure *failure = ARENA_NEW(arena, struct outcome_failure);
    failure->step = index + 1;
    failure->line = document_line(scenario, &(struct document_path){&steps, NULL, index});
    failure->what = report_safe_text(arena, run->mismatch.expected.len ? buf_bytes(&run->mismatch.path)
                                                                       : bytes_of_text(run->error.text));
    if (run->mismatch.expected.len) {
        failure->expected = report_safe_text(arena, buf_bytes(&run->mismatch.expected));
        failure->actual = report_safe_text(arena, buf_bytes(&run->mismatch.actual));
    }
    struct buf ladder = {0};
    history_add_ladder(&ladder, &run->history, run->world.start);
    failure->ladder = arena_text(arena, buf_bytes(&ladder));
    buf_free(&ladder);
    outcome->failure = failure;
}

static json_t *final_operations(struct run *run)
{
    json_t *operations = mem_required(json_array());
    for (size_t i = 0; i < run->operation_count; i++) {
        if (run->operations[i].is_order)
            continue;
        json_t *operation = operator_view_operation(run, &run->operations[i]);
        if (!json_is_object(operation)) {
            json_decref(operation);
            operation = mem_required(json_pack("{s:I}", "id", (json_int_t)run->operations[i].id));
        }
        document_set(operation, "label", document_text(run->operations[i].label));
        document_append(operations, operation);
    }
    return operations;
}

/* The scenario's device, with what the command line adds. */
static json_t *describe_device(const struct document *scenario, const struct world_settings *settings)
{
    const json_t *given = json_object_get(scenario->root, "device");
    json_t *description = mem_required(given ? json_copy((json_t *)given) : json_object());
    if (settings->ipa && !json_object_get(description, "ipa"))
        document_set(description, "ipa", document_text(settings->ipa));
    if (settings->outside)
        outside_eim_describe(settings->outside, description, settings->outside->api != NULL);
    return description;
}

static bool set_up(struct world *world, struct device *device, const struct document *scenario,
                   struct error *error)
{
    if (!world_start(world, scenario->root, error))
        return !world->network ? false : error_wrap(error, "%s", scenario->name);
    json_t *description = describe_device(scenario, world->settings);
    const json_t *association = json_object_get(description, "eim");
    const struct device_factory factory = world_device_factory(world);
    const struct bytes configuration = world_eim_configuration(
        world, &world->sites[0], &world->arena, validated_integer(association, "counter", 0),
        validated_boolean(association, "token", false));
    const bool ok = device_make(device, &factory, description, configuration, error);
    if (!ok)
        document_locate(scenario, &(struct document_path){NULL, "device", 0}, error);
    json_decref(description);
    return ok;
}

bool scenario_can_start(const struct document *scenario, const struct world_settings *settings,
                        struct error *error)
{
    struct world world;
    struct device device = {0};
    world_init(&world, settings);
    const bool ok = set_up(&world, &device, scenario, error);
    device_free(&device);
    world_free(&world);
    return ok;
}

static bool asks_for_invariants(const json_t *step)
{
    return json_object_get(watches_expectation_of(step), "invariants") != NULL;
}

static void prepare_interruptions(struct run *run, const json_t *scenario)
{
    const json_t *given = json_object_get(scenario, "interruptions");
    const json_t *steps = json_object_get(scenario, "steps");
    interruptions_start(&run->interruptions, &run->world, &run->device);
    for (size_t i = 0; i < json_array_size(given); i++)
        interruptions_add(&run->interruptions, json_array_get(given, i));
    for (size_t i = 0; i < json_array_size(steps) && !run->ledger.device; i++)
        if (asks_for_invariants(json_array_get(steps, i)))
            ledger_start(&run->ledger, &run->device, &run->world.trace);
}

static void record_interruptions(struct run *run, struct outcome *outcome)
{
    interruptions_finish(&run->interruptions);
    outcome->strikes = json_incref(run->interruptions.strikes);
    outcome->points = mem_required(json_object());
    for (const struct text_name *point = interruption_point_names; point->name; point++)
        document_set(outcome->points, point->name,
                     json_integer((json_int_t)run->interruptions.passed[point->value]));
}

static bool switch_on(struct run *run, const struct document *scenario)
{
    const json_t *association = json_object_get(json_object_get(scenario->root, "device"), "eim");
    const struct outside_eim *outside = run->world.settings->outside;
    struct eim_registration registration = run->device.card.registration;
    if (!validated_boolean(association, "certificates", false))
        registration.euicc_certificate = registration.eum_certificate = BYTES_NONE;
    if (validated_boolean(association, "registered", true) && (!outside || outside->api) &&
        !operator_register(run, NULL, &registration))
        return error_wrap(&run->error, "%s: registering the device", scenario->name);
    prepare_interruptions(run, scenario->root);
    device_power_on(&run->device);
    return world_run(&run->world, 0, &run->error);
}

/* Other steps are only named, since they may hold a profile's keys. */
static void note_step(struct recording *recording, const json_t *step, size_t index)
{
    static const char *const shown[] = {"expect", "queue", "wait", "as"};
    struct buf name = {0};
    struct buf text = {0};
    const char *key = NULL;
    const json_t *value = NULL;
    buf_printf(&name, "Step %zu", index + 1);
    json_object_foreach ((json_t *)step, key, value) {
        if (strcmp(key, "note") == 0)
            continue;
        buf_printf(&text, "%s%s", text.len ? ", " : "", key);
        for (size_t i = 0; i < ARRAY_LEN(shown); i++) {
            if (strcmp(key, shown[i]) == 0) {
                buf_add_u8(&text, ' ');
                document_write(&text, value, JSON_ENCODE_ANY);
            }
        }
    }
    recording_note(recording, buf_text(&name), buf_text(&text));
    buf_free(&name);
    buf_free(&text);
}

static void play(struct run *run, const struct document *scenario, struct recording *recording,
                 struct outcome *outcome)
{
    const json_t *steps = json_object_get(scenario->root, "steps");
    const char *name = document_string(scenario->root, "name");
    const char *judge = document_string(scenario->root, "judge");
    const bool every_step_counts = !judge || strcmp(judge, "every-step") == 0;
    outcome->file = report_safe_text(&outcome->arena, bytes_of_text(scenario->name));
    outcome->name = name ? report_safe_text(&outcome->arena, bytes_of_text(name)) : outcome->file;
    outcome->step_count = json_array_size(steps);
    run->operations = ARENA_ARRAY(&run->arena, struct run_operation, outcome->step_count);
    for (size_t i = 0; i < outcome->step_count && !outcome->failure; i++) {
        const json_t *step = json_array_get(steps, i);
        if (recording)
            note_step(recording, step, i);
        if (!step_run(run, step) && (every_step_counts || i + 1 == outcome->step_count))
            record_failure(run, scenario, i, outcome);
        match_free(&run->mismatch);
        watches_end(&run->watches, step);
    }
    if (outcome->failure)
        recording_mark_failure(recording, outcome->failure->what, BYTES_NONE);
    record_interruptions(run, outcome);
    for (size_t i = 0; i < run->world.site_count; i++)
        faults_finish(&run->world.sites[i].faults);
    faults_finish(&run->device.card.faults);
    outcome->virtual_time = run->world.clock.now - run->world.start;
    outcome->cost = run->meter.cost;
    outcome->operations = final_operations(run);
    outcome->findings = mem_required(json_deep_copy(run->history.findings));
}

bool scenario_run(const struct document *scenario, const struct world_settings *settings,
                  struct scenario_viewer *viewer, struct outcome *outcome, struct error *error)
{
    const double started = report_real_seconds();
    struct run *run = mem_alloc(1, sizeof(*run));
    world_init(&run->world, settings);
    history_start(&run->history, &run->world.trace);
    watches_start(&run->watches, json_object_get(scenario->root, "steps"), &run->arena, &run->world.trace);
    cost_meter_start(&run->meter, &run->world.trace);
    capture_begin(settings->capture, &run->world.trace, &run->arena, scenario->name);
    if (viewer)
        scenario_viewer_attach(viewer, &run->world.trace, &run->arena);

    *outcome = (struct outcome){.seed = settings->lab.seed};
    const bool ok = set_up(&run->world, &run->device, scenario, &run->error) && switch_on(run, scenario);
    if (ok)
        play(run, scenario, viewer ? viewer->recording : NULL, outcome);
    else
        error_format(error, "%s", run->error.text);
    outcome->seconds = report_real_seconds() - started;

    /* Taking the lab down is no part of the story. */
    run->world.trace = (struct trace){0};
    interruptions_free(&run->interruptions);
    device_free(&run->device);
    world_free(&run->world);
    ledger_free(&run->ledger);
    history_free(&run->history);
    match_free(&run->mismatch);
    arena_free(&run->arena);
    free(run);
    return ok;
}
