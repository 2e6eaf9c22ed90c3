/* Records as JSON, singly and in pages. A cursor is the id of the last item given. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "smdp/task.h"

enum {
    MAX_CURSOR_DIGITS = 18
};

typedef json_t *view(struct smdp_task *task, const void *record);

static const struct text_name profile_state_names[] = {
    {SMDP_PROFILE_DISABLED, "disabled"},
    {SMDP_PROFILE_ENABLED, "enabled"},
    {SMDP_PROFILE_DELETED, "deleted"},
    {0, NULL},
};

/* These leave out what is absent, empty or 0. */

static void add_text(json_t *object, const char *key, const char *text)
{
    if (text && text[0])
        binding_put(object, key, binding_safe_string(text));
}

static void add_id(json_t *object, const char *key, int64_t id)
{
    if (id)
        binding_put(object, key, json_integer(id));
}

static void add_time(json_t *object, const char *key, millis time)
{
    struct buf text = {0};
    if (time)
        clock_format_time(&text, time);
    add_text(object, key, buf_text(&text));
    buf_free(&text);
}

static void add_result(json_t *object, const struct sgp22_profile_installation_result_data *result)
{
    if (!result)
        return;
    json_t *json = der_to_json(&sgp22_profile_installation_result_data_type, result, DER_JSON_PRINTED);
    binding_put(object, "result", json_incref(json_object_get(json, "finalResult")));
    json_decref(json);
}

static json_t *view_profile(struct smdp_task *task, const void *record)
{
    const struct smdp_profile *profile = record;
    json_t *json = mem_required(json_object());
    struct saip_survey survey;
    if (!smdp_survey(task, profile, &survey))
        return json;
    static const struct text_name algorithms[] = {
        {SAIP_ALGORITHM_ID_MILENAGE, "milenage"},
        {SAIP_ALGORITHM_ID_TUAK, "tuak"},
        {SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM, "usim-test-algorithm"},
        {0, NULL},
    };
    add_id(json, "id", profile->id);
    add_text(json, "name", profile->name);
    add_time(json, "addedAt", profile->added_at);
    binding_put(json, "size", json_integer((json_int_t)profile->package.len));
    add_text(json, "version",
             arena_printf(task->arena, "%" PRId64 ".%" PRId64, survey.major_version, survey.minor_version));
    add_text(json, "profileType", arena_text(task->arena, survey.profile_type));
    add_text(json, "iccid", iccid_text(survey.subscriber.iccid).text);
    add_text(json, "imsi", imsi_text(survey.subscriber.imsi).text);
    add_text(json, "algorithm", text_name_of(algorithms, survey.algorithm));
    return json;
}

static json_t *view_order(struct smdp_task *task, const void *record)
{
    const struct smdp_order_record *order = record;
    const struct sgp32_store_metadata_request *metadata =
        smdp_order_metadata(task, order, task->smdp->config.dp.address);
    json_t *json = mem_required(json_object());
    add_id(json, "id", order->id);
    add_text(json, "state", smdp_state_name(order));
    add_text(json, "reason", order->reason);
    add_text(json, "profileState", text_name_of(profile_state_names, order->profile_state));
    add_text(json, "profile", order->profile);
    add_text(json, "iccid", iccid_text(order->iccid).text);
    add_text(json, "imsi", imsi_text(order->imsi).text);
    add_text(json, "eid", eid_text(order->eid).text);
    binding_put(json, "matchingId", binding_safe_string(order->matching_id ? order->matching_id : ""));
    add_text(json, "activationCode", smdp_order_code(task, order, NULL));
    binding_put(json, "confirmationCodeRequired", json_boolean(order->code_hash.data));
    binding_put(json, "smds", json_boolean(order->flags & SMDP_REGISTER_EVENT));
    binding_put(json, "personalised", json_boolean(order->flags & SMDP_PERSONALISED));
    binding_put(json, "replaceSessionKeys", json_boolean(order->flags & SMDP_REPLACE_KEYS));
    binding_put(json, "attempts", json_integer(order->attempts));
    binding_put(json, "maxAttempts", json_integer(order->max_attempts));
    add_time(json, "createdAt", order->created_at);
    add_time(json, "expiresAt", order->expires_at);
    add_time(json, "downloadedAt", order->downloaded_at);
    add_time(json, "finishedAt", order->finished_at);
    if (metadata)
        binding_put(json, "metadata",
                    der_to_json(&sgp32_store_metadata_request_type, metadata, DER_JSON_PRINTED));
    if (order->result.data)
        add_result(json, SMDP_STORED(task, sgp22_profile_installation_result_data, order->result));
    return json;
}

static json_t *view_event(struct smdp_task *task, const void *record)
{
    (void)task;
    const struct smdp_event_record *event = record;
    json_t *json = mem_required(json_object());
    add_id(json, "id", event->id);
    add_text(json, "eid", eid_text(event->eid).text);
    add_text(json, "eventId", event->event_id);
    add_text(json, "rspServerAddress", event->address);
    add_time(json, "registeredAt", event->registered_at);
    add_id(json, "orderId", event->order_id);
    return json;
}

static json_t *view_notification(struct smdp_task *task, const void *record)
{
    const struct smdp_notification *notification = record;
    const struct sgp22_profile_installation_result_data *result = NULL;
    const struct sgp22_notification_metadata *metadata =
        smdp_read_notification(task, notification->signed_data, &result);
    json_t *json = metadata ? der_to_json(&sgp22_notification_metadata_type, metadata, DER_JSON_PRINTED)
                            : mem_required(json_object());
    add_id(json, "id", notification->id);
    add_text(json, "eid", eid_text(notification->eid).text);
    add_time(json, "receivedAt", notification->received_at);
    add_id(json, "orderId", notification->order_id);
    add_result(json, result);
    return json;
}

json_t *smdp_profile_json(struct smdp *smdp, const char *name, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    const struct smdp_profile *profile = smdp_require_profile(&task, name);
    return smdp_conclude_with(&task, profile ? view_profile(&task, profile) : NULL, failure);
}

json_t *smdp_order_json(struct smdp *smdp, uint64_t id, bool with_keys, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    const struct smdp_order_record *order = smdp_require_order(&task, id);
    json_t *json = order ? view_order(&task, order) : NULL;
    if (order && with_keys) {
        add_text(json, "k", text_hex(task.arena, order->k));
        add_text(json, "opc", text_hex(task.arena, order->opc));
    }
    return smdp_conclude_with(&task, json, failure);
}

json_t *smdp_event_json(struct smdp *smdp, uint64_t id, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    const struct smdp_event_record *event = smdp_require_event(&task, id);
    return smdp_conclude_with(&task, event ? view_event(&task, event) : NULL, failure);
}

static bool check_listing(struct smdp_task *task, struct bytes eid, struct smdp_page page)
{
    const size_t digits = page.cursor ? strspn(page.cursor, "0123456789") : 0;
    if (eid.data && !eid_is_well_formed(eid))
        return SMDP_REFUSE(task, SMDP_INVALID, "an EID has 32 decimal digits");
    if (page.cursor && (digits == 0 || digits > MAX_CURSOR_DIGITS || page.cursor[digits]))
        return SMDP_REFUSE(task, SMDP_INVALID, "the cursor is not the \"next\" of a page of this list");
    return page.limit <= SMDP_MAX_PAGE ||
           SMDP_REFUSE(task, SMDP_INVALID, "a page has at most %d items", SMDP_MAX_PAGE);
}

/* One row more than the page holds tells whether there is another. */
static struct smdp_rows select_page(struct smdp_task *task, const struct smdp_table *table,
                                    struct smdp_order_filter filter, struct smdp_page page)
{
    const int64_t beyond = page.descending ? INT64_MAX : 0;
    const struct store_value values[] = {STORE_BLOB(filter.eid), STORE_INT(filter.state),
                                         STORE_INT(page.cursor ? strtoll(page.cursor, NULL, 10) : beyond),
                                         STORE_INT(page.limit + 1)};
    const char *clause =
        arena_printf(task->arena, "WHERE %s%sid %s LIMIT ?4", filter.eid.data ? "eid = ?1 AND " : "",
                     filter.by_state ? "state = ?2 AND " : "",
                     page.descending ? "< ?3 ORDER BY id DESC" : "> ?3 ORDER BY id");
    return smdp_select(task, table, clause, (struct store_values){values, ARRAY_LEN(values)});
}

static json_t *list(struct smdp *smdp, const struct smdp_table *table, view *show,
                    struct smdp_order_filter filter, struct smdp_page page, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    if (!check_listing(&task, filter.eid, page))
        return smdp_conclude_with(&task, NULL, failure);
    page.limit = page.limit ? page.limit : SMDP_DEFAULT_PAGE;
    const struct smdp_rows rows = select_page(&task, table, filter, page);
    json_t *json = mem_required(json_object());
    json_t *items = json_array();
    binding_put(json, "items", items);
    for (size_t i = 0; i < rows.count && i < page.limit; i++)
        if (json_array_append_new(items, show(&task, rows.items[i])) != 0)
            mem_exhausted();
    if (rows.count > page.limit)
        add_text(json, "next",
                 arena_printf(task.arena, "%" PRId64, *(const int64_t *)rows.items[page.limit - 1]));
    return smdp_conclude_with(&task, json, failure);
}

json_t *smdp_list_profiles(struct smdp *smdp, struct smdp_page page, struct smdp_failure *failure)
{
    return list(smdp, &smdp_profiles, view_profile, (struct smdp_order_filter){0}, page, failure);
}

json_t *smdp_list_orders(struct smdp *smdp, struct smdp_order_filter filter, struct smdp_page page,
                         struct smdp_failure *failure)
{
    return list(smdp, &smdp_orders, view_order, filter, page, failure);
}

json_t *smdp_list_events(struct smdp *smdp, struct bytes eid, struct smdp_page page,
                         struct smdp_failure *failure)
{
    return list(smdp, &smdp_events, view_event, (struct smdp_order_filter){.eid = eid}, page, failure);
}

json_t *smdp_list_notifications(struct smdp *smdp, struct bytes eid, struct smdp_page page,
                                struct smdp_failure *failure)
{
    return list(smdp, &smdp_notifications, view_notification, (struct smdp_order_filter){.eid = eid}, page,
                failure);
}
