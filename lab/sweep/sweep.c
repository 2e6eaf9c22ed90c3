#include <stdlib.h>
#include <string.h>

#include "lab/input/validate.h"
#include "lab/sweep/trial.h"

struct sweep {
    const struct document *scenario;
    const struct sweep_options *options;
    json_t *report;
    json_t *violations;
    int64_t calm_time; /* of the run without an interruption */
    struct error *error;
};

static json_t *run_alone(const struct sweep *sweep, const json_t *trial)
{
    json_t *trials = mem_required(json_pack("[O]", trial));
    struct trial_worker worker = {
        .scenario = sweep->scenario, .options = sweep->options, .trials = trials, .stride = 1};
    json_t *result = trial_worker_start(&worker, sweep->error) ? trial_worker_take(&worker) : NULL;
    trial_worker_stop(&worker);
    json_decref(trials);
    return result;
}

static void add_to(json_t *object, const char *key, int64_t more)
{
    document_set(object, key, json_integer(validated_integer(object, key, 0) + more));
}

/* Counts a run under that name, and keeps the first as an example. */
static void tally(json_t *table, const char *name, const json_t *trial)
{
    if (!json_object_get(table, name))
        document_set(table, name, json_pack("{s:i, s:O}", "runs", 0, "first", trial));
    add_to(json_object_get(table, name), "runs", 1);
}

/* Leaves out each interruption that the violation does not need. */
static bool shrink(const struct sweep *sweep, json_t *trial, json_t **result)
{
    for (size_t i = json_array_size(trial); i-- > 0 && json_array_size(trial) > 1;) {
        json_t *fewer = mem_required(json_copy(trial));
        (void)json_array_remove(fewer, i);
        json_t *again = run_alone(sweep, fewer);
        json_decref(fewer);
        if (!again)
            return false;
        if (json_equal(json_object_get(json_object_get(again, "failure"), "what"),
                       json_object_get(json_object_get(*result, "failure"), "what"))) {
            (void)json_array_remove(trial, i);
            json_decref(*result);
            *result = json_incref(again);
        }
        json_decref(again);
    }
    return true;
}

static bool add_violation(const struct sweep *sweep, const json_t *trial, json_t *result)
{
    json_t *needed = mem_required(json_copy((json_t *)trial));
    json_incref(result);
    const bool shrunk = shrink(sweep, needed, &result);
    json_t *violation = json_incref(json_object_get(result, "failure"));
    json_t *strikes = json_object_get(result, "strikes");
    document_set(violation, "interruptions", needed);
    document_set(violation, "strikes", strikes ? json_incref(strikes) : json_array());
    document_append(sweep->violations, violation);
    json_decref(result);
    return shrunk && trial_save(sweep->scenario, sweep->options, violation, sweep->error);
}

static bool record(const struct sweep *sweep, const json_t *trial, json_t *result)
{
    json_t *report = sweep->report;
    const json_t *findings = json_object_get(result, "findings");
    const char *kind = document_string(json_array_get(trial, 0), "interrupt");
    add_to(report, "runs", 1);
    add_to(json_object_get(report, "runsByKind"), json_array_size(trial) > 1 ? "random" : kind, 1);
    if (json_object_get(result, "failure"))
        return add_violation(sweep, trial, result);
    add_to(report, "missed", json_array_size(json_object_get(result, "strikes")) == 0);
    tally(json_object_get(report, "endings"), document_string(result, "ending"), trial);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const char *name = document_string(json_array_get(findings, i), "name");
        if (strcmp(name, "fault-never-struck") != 0)
            tally(json_object_get(report, "findings"), name, trial);
    }
    const int64_t delay = validated_integer(result, "virtualMilliseconds", 0) - sweep->calm_time;
    if (delay > validated_integer(report, "longestSettlingMilliseconds", 0)) {
        document_set(report, "longestSettlingMilliseconds", json_integer(delay));
        document_set(report, "slowest", json_incref((json_t *)trial));
    }
    return true;
}

/* Results are taken in the order of the plan, so the report is the same with any number of jobs. */
static bool run_trials(const struct sweep *sweep, const json_t *trials)
{
    const struct sweep_options *options = sweep->options;
    const size_t planned = json_array_size(trials);
    struct trial_worker *workers = mem_alloc(options->jobs, sizeof(*workers));
    bool ok = true;
    for (size_t i = 0; ok && i < options->jobs; i++) {
        workers[i] = (struct trial_worker){.scenario = sweep->scenario,
                                           .options = options,
                                           .trials = trials,
                                           .next = i,
                                           .stride = options->jobs};
        ok = trial_worker_start(&workers[i], sweep->error);
    }
    for (size_t i = 0; ok && i < planned && json_array_size(sweep->violations) < options->stop_after; i++) {
        struct trial_worker *worker = &workers[i % options->jobs];
        json_t *result = trial_worker_take(worker);
        ok = record(sweep, json_array_get(trials, i), result) && trial_worker_start(worker, sweep->error);
        json_decref(result);
        options->progress(sweep->scenario->name, i + 1, planned, json_array_size(sweep->violations));
    }
    for (size_t i = 0; i < options->jobs; i++)
        trial_worker_stop(&workers[i]);
    free(workers);
    return ok;
}

/* Interrupting makes sense only if the invariants hold without. */
static bool sweep_points(struct sweep *sweep, json_t *counts)
{
    json_t *none = mem_required(json_array());
    json_t *calm = run_alone(sweep, none);
    bool ok = calm != NULL;
    document_set(sweep->report, "points", json_incref(counts));
    if (json_object_get(calm, "failure")) {
        ok = add_violation(sweep, none, calm);
    } else if (ok) {
        json_t *trials = trials_plan(sweep->scenario, sweep->options, counts);
        sweep->calm_time = validated_integer(calm, "virtualMilliseconds", 0);
        document_set(sweep->report, "ending", json_incref(json_object_get(calm, "ending")));
        add_to(sweep->report, "planned", (int64_t)json_array_size(trials));
        ok = json_array_size(trials)
                 ? run_trials(sweep, trials)
                 : error_set(sweep->error, "%s: these options leave no point to interrupt",
                             sweep->scenario->name);
        json_decref(trials);
    }
    json_decref(calm);
    json_decref(none);
    return ok;
}

bool sweep_run(const struct document *scenario, const struct sweep_options *options, json_t *reports,
               struct error *error)
{
    const double started = report_real_seconds();
    const char *name = document_string(scenario->root, "name");
    const char *ipa = document_string(json_object_get(scenario->root, "device"), "ipa");
    if (!ipa)
        ipa = options->settings->ipa ? options->settings->ipa : "ipae";
    json_t *report = mem_required(
        json_pack("{s:o, s:o, s:s, s:I, s:i, s:i, s:{}, s:i, s:{}, s:{}, s:i, s:[]}", "name",
                  document_text(name ? name : scenario->name), "file", document_text(scenario->name), "ipa",
                  ipa, "seed", (json_int_t)options->settings->lab.seed, "planned", 0, "runs", 0, "runsByKind",
                  "missed", 0, "endings", "findings", "longestSettlingMilliseconds", 0, "violations"));
    document_append(reports, report);
    struct sweep sweep = {scenario, options, report, json_object_get(report, "violations"), 0, error};
    json_t *plain = trial_run_plain(scenario, options);
    json_t *failure = json_object_get(plain, "failure");
    if (failure)
        document_set(report, "failure", json_incref(failure));
    const bool ok = failure || sweep_points(&sweep, json_object_get(plain, "points"));
    json_decref(plain);
    document_set(report, "verdict", json_string(sweep_is_clean(report) ? "passed" : "failed"));
    document_set(report, "seconds", json_real(report_real_seconds() - started));
    return ok;
}

bool sweep_is_clean(const json_t *report)
{
    return !json_object_get(report, "failure") && json_array_size(json_object_get(report, "violations")) == 0;
}
