#include <stdlib.h>
#include <time.h>

#include "lab/input/validate.h"
#include "lab/scenario/run.h"
#include "lab/scenario/scenario.h"

enum {
    LONGEST_SHOWN_VALUE = 2000
};

static double real_seconds(void)
{
    struct timespec now = {0};
    return clock_gettime(CLOCK_MONOTONIC, &now) == 0 ? (double)now.tv_sec + (double)now.tv_nsec / 1e9 : 0;
}

static const char *safe_text(struct arena *arena, struct bytes text)
{
    struct buf safe = {0};
    text_escape(&safe, text_truncate(text, LONGEST_SHOWN_VALUE));
    buf_add_text(&safe, text.len > LONGEST_SHOWN_VALUE ? "..." : "");
    const char *copy = arena_text(arena, buf_bytes(&safe));
    buf_free(&safe);
    return copy;
}

static void show_event(void *context, const struct trace_event *event)
{
    struct scenario_viewer *viewer = context;
    if (!ladder_shows(viewer->ladder.detail, event))
        return;
    struct buf text = {0};
    if (!viewer->has_heading)
        ladder_add_heading(&text, &viewer->ladder);
    viewer->has_heading = true;
    ladder_add_event(&text, &viewer->ladder, event);
    viewer->print(&text);
    buf_free(&text);
}

static void attach_viewer(struct run *run, struct scenario_viewer *viewer)
{
    viewer->ladder.start = run->world.start;
    viewer->has_heading = false;
    trace_subscribe(&run->world.trace, ARENA_VALUE(&run->arena, struct trace_reader,
                                                   .layers = ladder_layers(viewer->ladder.detail),
                                                   .read = show_event, .context = viewer));
}

static void record_failure(const struct run *run, const struct document *scenario, size_t index,
                           struct outcome *outcome)
{
    const struct document_path steps = {NULL, "steps", 0};
    struct arena *arena = &outcome->arena;
    struct outcome_failure *failure = ARENA_NEW(arena, struct outcome_failure);
    failure->step = index + 1;
    failure->line = document_line(scenario, &(struct document_path){&steps, NULL, index});
    failure->what = safe_text(arena, run->mismatch.expected.len ? buf_bytes(&run->mismatch.path)
                                                                : bytes_of_text(run->error.text));
    if (run->mismatch.expected.len) {
        failure->expected = safe_text(arena, buf_bytes(&run->mismatch.expected));
        failure->actual = safe_text(arena, buf_bytes(&run->mismatch.actual));
    }
    struct buf ladder = {0};
    history_add_ladder(&ladder, &run->history, run->world.start);
    failure->ladder = arena_text(arena, buf_bytes(&ladder));
    buf_free(&ladder);
    outcome->failure = failure;
}

static json_t *final_operations(const struct run *run)
{
    json_t *operations = mem_required(json_array());
    for (size_t i = 0; i < json_array_size(run->operations); i++) {
        const json_t *entry = json_array_get(run->operations, i);
        json_t *operation =
            eim_operation_json(run->world.eim, (uint64_t)validated_integer(entry, "id", 0), NULL);
        document_set(operation, "label", json_incref(json_object_get(entry, "label")));
        document_append(operations, operation);
    }
    return operations;
}

static bool set_up(struct world *world, struct device *device, const struct document *scenario,
                   const struct lab_settings *settings, struct error *error)
{
    const millis dns_ttl =
        validated_duration(json_object_get(scenario->root, "network"), "dnsTtl", WORLD_DEFAULT_DNS_TTL);
    if (!world_start(world, settings, dns_ttl, error))
        return false;
    if (device_make(device, world, json_object_get(scenario->root, "device"), error))
        return true;
    document_locate(scenario, &(struct document_path){NULL, "device", 0}, error);
    return false;
}

bool scenario_can_start(const struct document *scenario, const struct lab_settings *settings,
                        struct error *error)
{
    struct world world;
    struct device device = {0};
    world_init(&world, settings);
    const bool ok = set_up(&world, &device, scenario, settings, error);
    device_free(&device);
    world_free(&world);
    return ok;
}

static void play(struct run *run, const struct document *scenario, struct outcome *outcome)
{
    const json_t *steps = json_object_get(scenario->root, "steps");
    const char *name = document_string(scenario->root, "name");
    outcome->file = safe_text(&outcome->arena, bytes_of_text(scenario->name));
    outcome->name = name ? safe_text(&outcome->arena, bytes_of_text(name)) : outcome->file;
    outcome->step_count = json_array_size(steps);
    for (size_t i = 0; i < outcome->step_count && !outcome->failure; i++)
        if (!step_run(run, json_array_get(steps, i)))
            record_failure(run, scenario, i, outcome);
    faults_finish(&run->world.faults);
    outcome->virtual_time = run->world.clock.now - run->world.start;
    outcome->operations = final_operations(run);
    outcome->findings = mem_required(json_deep_copy(run->history.findings));
}

bool scenario_run(const struct document *scenario, const struct lab_settings *settings,
                  struct scenario_viewer *viewer, struct outcome *outcome, struct error *error)
{
    const double started = real_seconds();
    struct run *run = mem_alloc(1, sizeof(*run));
    run->operations = mem_required(json_array());
    world_init(&run->world, settings);
    history_start(&run->history, &run->world.trace);
    watches_start(&run->watches, json_object_get(scenario->root, "steps"), &run->arena, &run->world.trace);
    if (viewer)
        attach_viewer(run, viewer);

    *outcome = (struct outcome){.seed = settings->seed};
    bool ok = set_up(&run->world, &run->device, scenario, settings, error);
    if (ok)
        bip_power_on(run->device.modem);
    ok = ok && world_run(&run->world, 0, error);
    if (ok)
        play(run, scenario, outcome);
    outcome->seconds = real_seconds() - started;

    /* Taking the lab down is no part of the story. */
    run->world.trace = (struct trace){0};
    device_free(&run->device);
    world_free(&run->world);
    history_free(&run->history);
    match_free(&run->mismatch);
    json_decref(run->operations);
    arena_free(&run->arena);
    free(run);
    return ok;
}
