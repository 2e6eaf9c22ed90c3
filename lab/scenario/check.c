#include "lab/input/validate.h"
#include "lab/scenario/scenario.h"
#include "lab/world/faults.h"

/* `labels` holds those of the earlier steps. */
static bool check_reference(const json_t *labels, const char *label, bool must_queue, struct error *error)
{
    const json_t *step = label ? json_object_get(labels, label) : NULL;
    if (!label || (step && (!must_queue || json_object_get(step, "queue"))))
        return true;
    if (step)
        return error_set(error, "the step labelled \"%s\" queues no operation", label);
    struct text_suggestion suggestion = {.word = label};
    const char *key = NULL;
    json_object_foreach ((json_t *)labels, key, step)
        text_suggest(&suggestion, key);
    if (suggestion.best)
        return error_set(error, "no earlier step has \"as\": \"%s\"; did you mean \"%s\"?", label,
                         suggestion.best);
    return error_set(error, "no earlier step has \"as\": \"%s\"", label);
}

static bool check_queue(const json_t *step, struct error *error)
{
    const json_t *json = json_object_get(step, "queue");
    if (!json || validated_boolean(step, "force", false))
        return true;
    struct arena arena = {0};
    struct eim_order order;
    const bool ok = eim_order_parse(&arena, json, "queue", &order, error) && eim_order_check(&order, error);
    arena_free(&arena);
    return ok || error_set(error, "%s; add \"force\": true to send it all the same", error->text);
}

static bool check_fault(const json_t *step, struct error *error)
{
    const char *name = document_string(step, "fault");
    int64_t fault = 0;
    if (!name || !text_value_of(fault_names, name, &fault))
        return true;
    if (!fault_is_counted((enum fault)fault) &&
        (json_object_get(step, "times") || json_object_get(step, "skip")))
        return error_set(error, "%s lasts until it is cleared, and takes neither \"times\" nor \"skip\"",
                         name);
    if (!fault_takes_function((enum fault)fault) && json_object_get(step, "function"))
        return error_set(error, "%s takes no \"function\"", name);
    return fault == FAULT_HTTP_ERROR || !json_object_get(step, "status") ||
           error_set(error, "%s takes no \"status\"", name);
}

static bool check_step(const json_t *step, json_t *labels, struct error *error)
{
    const json_t *expectation = json_object_get(step, "expect");
    const char *label = document_string(step, "as");
    if (!check_queue(step, error) || !check_fault(step, error) ||
        !check_reference(labels, document_string(expectation, "operation"), true, error) ||
        !check_reference(labels, document_string(expectation, "since"), false, error))
        return false;
    if (label && json_object_get(labels, label))
        return error_set(error, "an earlier step is labelled \"%s\" too", label);
    if (label)
        document_set(labels, label, json_incref((json_t *)step));
    return true;
}

bool scenario_check(struct document *scenario, struct error *error)
{
    if (!validate_document(scenario, NULL, error))
        return false;
    const json_t *steps = json_object_get(scenario->root, "steps");
    const struct document_path list = {NULL, "steps", 0};
    json_t *labels = mem_required(json_object());
    struct document_path here = {&list, NULL, 0};
    while (here.index < json_array_size(steps) &&
           check_step(json_array_get(steps, here.index), labels, error))
        here.index++;
    json_decref(labels);
    if (here.index == json_array_size(steps))
        return true;
    document_locate(scenario, &here, error);
    return false;
}
