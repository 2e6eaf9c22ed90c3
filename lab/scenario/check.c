#include <string.h>

#include "lab/input/package.h"
#include "lab/input/request.h"
#include "lab/input/validate.h"
#include "lab/scenario/interruptions.h"
#include "lab/scenario/order.h"
#include "lab/scenario/scenario.h"
#include "lab/scenario/watch.h"

struct checker {
    const struct world_settings *settings;
    const json_t *eims;
    json_t *labels; /* of the earlier steps */
};

static bool check_reference(const json_t *labels, const char *label, const char *kind, struct error *error)
{
    const json_t *step = label ? json_object_get(labels, label) : NULL;
    if (!label || (step && (!kind || json_object_get(step, kind))))
        return true;
    if (step)
        return error_set(error, "the step labelled \"%s\" is no \"%s\" step", label, kind);
    struct text_suggestion suggestion = {.word = label};
    const char *key = NULL;
    json_object_foreach ((json_t *)labels, key, step)
        text_suggest(&suggestion, key);
    if (suggestion.best)
        return error_set(error, "no earlier step has \"as\": \"%s\"; did you mean \"%s\"?", label,
                         suggestion.best);
    return error_set(error, "no earlier step has \"as\": \"%s\"", label);
}

static bool has_eim(const struct checker *checker, const char *id)
{
    if (checker->settings->outside)
        return strcmp(id, checker->settings->outside->id) == 0;
    for (size_t i = 0; i == 0 || i < json_array_size(checker->eims); i++) {
        const char *candidate = document_string(json_array_get(checker->eims, i), "id");
        if (strcmp(id, candidate ? candidate : CERTS_EIM_HOST) == 0)
            return true;
    }
    return false;
}

static bool check_at(const struct checker *checker, const json_t *object, enum fault_seam seam,
                     struct error *error)
{
    const char *id = document_string(object, "at");
    const bool is_smdp = id && (strcmp(id, CERTS_SMDP_HOST) == 0 || strcmp(id, CERTS_SMDS_HOST) == 0);
    if (id && seam == SEAM_SMDP)
        return is_smdp || error_set(error, "\"at\": this fault acts at " CERTS_SMDP_HOST);
    if (is_smdp && seam != SEAM_EIM && !checker->settings->outside)
        return true;
    return !id || has_eim(checker, id) ||
           error_set(error, "\"at\": there is no eIM \"%s\"; list it under \"eims\"", id);
}

static json_t *look_up(void *context, const char *id)
{
    return has_eim(context, id) ? json_pack("{s:s}", "eimId", id) : NULL;
}

static bool check_requests(struct checker *checker, const json_t *step, struct error *error)
{
    const struct configuration_source source = {look_up, checker};
    const json_t *queue = json_object_get(step, "queue");
    const json_t *es10 = json_object_get(step, "es10");
    struct arena arena = {0};
    struct eim_order order;
    struct es10_request request;
    struct smdp_order download;
    bool ok =
        (!json_object_get(step, "order") || order_read(&arena, step, CERTS_DEFAULT_EID, &download, error)) &&
        (!es10 || request_read_es10(&arena, es10, &source, &request, error)) &&
        (!queue || request_read_order(&arena, queue, &source, &order, error));
    if (ok && queue && !validated_boolean(step, "force", false) && !eim_order_check(&order, error))
        ok = error_set(error, "%s; add \"force\": true to send it all the same", error->text);
    arena_free(&arena);
    return ok;
}

static bool check_outside(const struct outside_eim *outside, const json_t *step, struct error *error)
{
    const json_t *expectation = watches_expectation_of(step);
    if (outside && (json_object_get(step, "order") || json_object_get(expectation, "smdp")))
        return error_set(error, "this step needs the lab's own SM-DP+, so it does not go with --eim");
    if (outside && json_object_get(expectation, "invariants"))
        return error_set(error, "the invariants read the lab's own servers, so they do not go with --eim");
    if (outside && !outside->api &&
        (json_object_get(step, "queue") || json_object_get(step, "register") ||
         json_object_get(expectation, "eim")))
        return error_set(error, "with --eim this step needs the server's operator API: give --api");
    return true;
}

static bool check_fault(const struct checker *checker, const json_t *step, struct error *error)
{
    const char *cleared = document_string(step, "clear");
    if (cleared) {
        const struct fault_kind *kind = fault_find(cleared, error);
        return kind && check_at(checker, step, kind->seam, error);
    }
    if (!json_object_get(step, "fault"))
        return check_at(checker, step, SEAM_EIM, error);
    json_t *plain = fault_expand(step, error);
    bool ok = plain != NULL;
    for (size_t i = 0; ok && i < json_array_size(plain); i++) {
        const json_t *part = json_array_get(plain, i);
        const enum fault_seam seam = fault_seam_of(part);
        if (checker->settings->outside && !fault_needs_no_server(part))
            ok = error_set(error, "this fault acts at the lab's own servers, so it does not go with --eim");
        ok = ok && check_at(checker, part, seam, error);
    }
    json_decref(plain);
    return ok;
}

static bool check_step(struct checker *checker, const json_t *step, struct error *error)
{
    const json_t *expectation = watches_expectation_of(step);
    const char *label = document_string(step, "as");
    if (!check_requests(checker, step, error) || !check_fault(checker, step, error) ||
        !check_at(checker, expectation, SEAM_EIM, error) ||
        !interruption_check(step, checker->settings->outside, error) ||
        !check_outside(checker->settings->outside, step, error) ||
        !check_reference(checker->labels, document_string(step, "cancel"), "queue", error) ||
        !check_reference(checker->labels, document_string(expectation, "operation"), "queue", error) ||
        !check_reference(checker->labels, document_string(expectation, "order"), "order", error))
        return false;
    if (label && json_object_get(checker->labels, label))
        return error_set(error, "an earlier step is labelled \"%s\" too", label);
    if (label)
        document_set(checker->labels, label, json_incref((json_t *)step));
    /* A wait may count from its own beginning. */
    return check_reference(checker->labels, document_string(expectation, "since"), NULL, error);
}

static bool check_interruptions(const struct checker *checker, const struct document *scenario,
                                struct error *error)
{
    const json_t *given = json_object_get(scenario->root, "interruptions");
    const struct document_path list = {NULL, "interruptions", 0};
    for (size_t i = 0; i < json_array_size(given); i++) {
        const json_t *interruption = json_array_get(given, i);
        if (!interruption_check(interruption, checker->settings->outside, error) ||
            !check_at(checker, interruption, SEAM_EIM, error)) {
            document_locate(scenario, &(struct document_path){&list, NULL, i}, error);
            return false;
        }
    }
    return true;
}

static bool load_packages(struct document *scenario, struct error *error)
{
    const json_t *steps = json_object_get(scenario->root, "steps");
    for (size_t i = 0; i < json_array_size(steps); i++)
        if (!package_embed(json_array_get(steps, i), scenario->name, error))
            return false;
    return package_embed_all(json_object_get(scenario->root, "device"), scenario->name, error);
}

bool scenario_check(struct document *scenario, const struct world_settings *settings, struct error *error)
{
    if (!validate_document(scenario, NULL, error) || !load_packages(scenario, error))
        return false;
    struct checker checker = {settings, json_object_get(scenario->root, "eims"), NULL};
    if (settings->outside && checker.eims) {
        error_format(error, "these are the lab's own eIMs, so they do not go with --eim");
        document_locate(scenario, &(struct document_path){NULL, "eims", 0}, error);
        return false;
    }
    if (!check_interruptions(&checker, scenario, error))
        return false;
    const json_t *steps = json_object_get(scenario->root, "steps");
    const struct document_path list = {NULL, "steps", 0};
    struct document_path here = {&list, NULL, 0};
    checker.labels = mem_required(json_object());
    while (here.index < json_array_size(steps) &&
           check_step(&checker, json_array_get(steps, here.index), error))
        here.index++;
    json_decref(checker.labels);
    if (here.index == json_array_size(steps))
        return true;
    document_locate(scenario, &here, error);
    return false;
}
