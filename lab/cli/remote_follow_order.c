/* profiles download --wait, for an order that the command placed */
#include <string.h>

#include "lab/cli/remote.h"

struct following {
    struct remote *remote;
    json_t *order;
    bool by_eid;
    json_t *operation;
    size_t rivals;  /* the eUICC's other released orders */
    size_t retries; /* after failures that may have been theirs */
};

static bool is(const json_t *object, const char *state)
{
    const char *name = document_string(object, "state");
    return name && strcmp(name, state) == 0;
}

static json_int_t id_of(const json_t *object)
{
    return json_integer_value(json_object_get(object, "id"));
}

static bool is_open(const json_t *order)
{
    return is(order, "released") || is(order, "downloaded");
}

#define GET(remote, ...)                                                                                     \
    remote_call((remote), (struct operator_request){.method = "GET",                                         \
                                                    .path = arena_printf((remote)->arena, __VA_ARGS__)})

static void keep_operation(struct following *following, json_t *operation)
{
    json_decref(following->operation);
    following->operation = json_incref(operation);
}

static bool submit(struct following *following)
{
    if (!remote_submit(following->remote))
        return false;
    keep_operation(following, following->remote->answer);
    return true;
}

static bool count_rivals(struct following *following)
{
    struct remote *remote = following->remote;
    if (!GET(remote, REMOTE_ORDERS "?state=released&eid=%s", document_string(following->order, "eid")))
        return false;
    const json_t *items = json_object_get(remote->answer, "items");
    for (size_t i = 0; i < json_array_size(items); i++)
        following->rivals += id_of(json_array_get(items, i)) != id_of(following->order);
    return true;
}

/* The eIM queues an operation for each further event that it finds at an SM-DS. */
static bool move_to_last_download(struct following *following)
{
    struct remote *remote = following->remote;
    if (!GET(remote, "/api/v1/operations?order=desc&eid=%s", document_string(following->order, "eid")))
        return false;
    const json_t *items = json_object_get(remote->answer, "items");
    for (size_t i = 0; i < json_array_size(items); i++) {
        json_t *item = json_array_get(items, i);
        if (id_of(item) > id_of(following->operation) &&
            json_object_get(json_object_get(item, "order"), "profileDownloadTriggerRequest"))
            keep_operation(following, item);
    }
    return true;
}

/* The order is read last, so that it is never older than the operation. */
static bool look(struct following *following)
{
    struct remote *remote = following->remote;
    if (!GET(remote, "/api/v1/operations/%" JSON_INTEGER_FORMAT, id_of(following->operation)))
        return false;
    keep_operation(following, remote->answer);
    if (following->by_eid && remote_operation_is_over(following->operation) &&
        !move_to_last_download(following))
        return false;
    return GET(remote, REMOTE_ORDERS "/%" JSON_INTEGER_FORMAT, id_of(following->order)) &&
           json_object_clear(following->order) == 0 &&
           json_object_update(following->order, remote->answer) == 0;
}

static bool went_to_another_order(const struct following *following)
{
    return following->by_eid && is(following->order, "released") &&
           json_integer_value(json_object_get(following->order, "attempts")) == 0 &&
           (is(following->operation, "succeeded") ||
            (is(following->operation, "failed") && following->retries < following->rivals));
}

/* After a download, the order ends when the card's notification arrives. */
static bool awaits_notification(const struct following *following)
{
    return is_open(following->order) && (is(following->operation, "succeeded") ||
                                         (following->rivals && is(following->order, "downloaded")));
}

static bool follow(struct following *following, millis timeout)
{
    const millis start = clock_wall_time();
    for (millis waited = 0; waited < timeout; waited = clock_wall_time() - start) {
        remote_pause(waited);
        if (!look(following))
            return false;
        if (!remote_operation_is_over(following->operation))
            continue;
        if (went_to_another_order(following)) {
            following->retries += is(following->operation, "failed");
            if (!submit(following))
                return false;
        } else if (!awaits_notification(following)) {
            break;
        }
    }
    return true;
}

static bool judge(const struct following *following)
{
    struct remote *remote = following->remote;
    const json_t *order = following->order;
    const char *reason = document_string(order, "reason");
    if (is(order, "installed"))
        return true;
    if ((is_open(order) || !following->rivals) && !remote_judge_operation(remote))
        return false;
    if (is_open(order))
        return error_set(&remote->error,
                         "order %" JSON_INTEGER_FORMAT
                         " is not over yet: the SM-DP+ has no result from the card; --timeout waits longer",
                         id_of(order));
    return error_set(&remote->error, "order %" JSON_INTEGER_FORMAT " ended as %s: %s", id_of(order),
                     document_string(order, "state"), reason ? reason : "no reason is given");
}

bool remote_follow_order(struct remote *remote, json_t *order, bool by_eid, millis timeout)
{
    struct following following = {.remote = remote, .order = order, .by_eid = by_eid};
    const json_int_t id = id_of(order);
    if ((by_eid && !count_rivals(&following)) || !submit(&following))
        return false;
    if (!follow(&following, timeout)) {
        json_decref(following.operation);
        return error_wrap(&remote->error, "order %" JSON_INTEGER_FORMAT " may still be downloaded", id);
    }
    json_decref(remote->answer);
    remote->answer = following.operation;
    if (!following.rivals)
        remote_add_operation(&remote->out, following.operation);
    return judge(&following);
}
