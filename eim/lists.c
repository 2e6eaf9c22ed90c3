/* Paged lists. A cursor is the key of the last item given, so a page costs the same wherever it lies. */
#include <stdlib.h>
#include <string.h>

#include "eim/views.h"

enum {
    EID_DIGITS = 2 * EID_LEN,
    MAX_ID_DIGITS = 18,
};

struct listing {
    const char *source; /* FROM and WHERE; ?1 and ?2 bound the key, and ?3 is the limit */
    const char *key;    /* the column, and the member of an item */
    json_t *(*view)(struct eim_exchange *exchange, const struct store_row *row);

    struct eim_exchange *exchange;
    size_t limit;
    json_t *items;
};

static void read_item(void *context, const struct store_row *row)
{
    const struct listing *listing = context;
    json_t *item =
        json_array_size(listing->items) < listing->limit ? listing->view(listing->exchange, row) : NULL;
    if (item)
        eim_json_append(listing->items, item);
}

/* `values` has the bounds, a place for the limit, and what else the source needs. */
static json_t *read_page(struct eim_exchange *exchange, struct listing listing, struct eim_page page,
                         struct store_value *values, size_t count)
{
    if (page.limit > EIM_MAX_PAGE)
        eim_refuse(exchange, EIM_INVALID, "a page has at most %d items", EIM_MAX_PAGE);
    if (exchange->refused)
        return NULL;
    listing.exchange = exchange;
    listing.limit = page.limit ? page.limit : EIM_DEFAULT_PAGE;
    listing.items = mem_required(json_array());
    values[2] = STORE_INT(listing.limit + 1); /* one more tells whether there is a next page */
    const char *sql =
        arena_printf(exchange->arena, "SELECT * FROM %s %s >= ?1 AND %s < ?2 ORDER BY %s%s LIMIT ?3",
                     listing.source, listing.key, listing.key, listing.key, page.descending ? " DESC" : "");
    const size_t rows =
        store_read(exchange->store, sql, (struct store_values){values, count}, read_item, &listing);
    json_t *json = mem_required(json_object());
    eim_json_put(json, "items", listing.items);
    json_t *last = json_object_get(json_array_get(listing.items, listing.limit - 1), listing.key);
    if (rows > listing.limit && last)
        eim_json_put(json, "next",
                     json_is_string(last) ? json_incref(last)
                                          : json_sprintf("%" JSON_INTEGER_FORMAT, json_integer_value(last)));
    return json;
}

static bool is_digits(const char *text, size_t min, size_t max)
{
    const size_t len = strlen(text);
    return len >= min && len <= max && strspn(text, "0123456789") == len;
}

static void refuse_cursor(struct eim_exchange *exchange)
{
    eim_refuse(exchange, EIM_INVALID, "the cursor is not the \"next\" of a page of this list");
}

/* The digits filled up to an EID, and one byte longer if it is to sort just after that. */
static struct bytes eid_bound(struct arena *arena, const char *digits, char filler, bool after)
{
    char text[EID_DIGITS + 2];
    memset(text, filler, sizeof(text));
    for (size_t i = 0; digits[i]; i++)
        text[i] = digits[i];
    return text_hex_to_bytes(arena, (struct bytes){(const uint8_t *)text, after ? sizeof(text) : EID_DIGITS},
                             NULL);
}

static json_t *list_devices(struct eim_exchange *exchange, const char *prefix, const char *digits,
                            struct eim_page page)
{
    if (!is_digits(digits, 0, EID_DIGITS))
        eim_refuse(exchange, EIM_INVALID, "a part of an EID is at most 32 decimal digits");
    else if (!is_digits(prefix, 0, EID_DIGITS))
        eim_refuse(exchange, EIM_INVALID, "the start of an EID is at most 32 decimal digits");
    else if (page.cursor && (!is_digits(page.cursor, EID_DIGITS, EID_DIGITS) ||
                             strncmp(page.cursor, prefix, strlen(prefix)) != 0))
        refuse_cursor(exchange);
    if (exchange->refused)
        return NULL;
    struct arena *arena = exchange->arena;
    const bool after = page.cursor && !page.descending;
    const bool before = page.cursor && page.descending;
    struct store_value values[] = {STORE_BLOB(eid_bound(arena, after ? page.cursor : prefix, '0', after)),
                                   STORE_BLOB(eid_bound(arena, before ? page.cursor : prefix, '9', !before)),
                                   STORE_NULL, STORE_TEXT(digits)};
    return read_page(exchange,
                     (struct listing){.source = "devices WHERE instr(hex(eid), ?4) AND",
                                      .key = "eid",
                                      .view = eim_device_row_json},
                     page, values, ARRAY_LEN(values));
}

json_t *eim_search_devices(struct eim *eim, const char *eid_prefix, const char *digits, struct eim_page page,
                           struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    return eim_conclude_with(
        &exchange, list_devices(&exchange, eid_prefix ? eid_prefix : "", digits ? digits : "", page),
        failure);
}

json_t *eim_list_devices(struct eim *eim, const char *eid_prefix, struct eim_page page,
                         struct eim_failure *failure)
{
    return eim_search_devices(eim, eid_prefix, NULL, page, failure);
}

/* The source has ?4 for the EID and ?5 for the state, where the filter has them. */
static json_t *list_by_id(struct eim_exchange *exchange, struct listing listing,
                          struct eim_operation_filter filter, struct eim_page page)
{
    struct store_value values[] = {STORE_INT(0), STORE_INT(INT64_MAX), STORE_NULL, STORE_BLOB(filter.eid),
                                   STORE_INT(filter.state)};
    if (filter.eid.data && !eim_require_device(exchange, filter.eid))
        return NULL;
    if (page.cursor && !is_digits(page.cursor, 1, MAX_ID_DIGITS))
        refuse_cursor(exchange);
    else if (page.cursor && page.descending)
        values[1] = STORE_INT(strtoll(page.cursor, NULL, 10));
    else if (page.cursor)
        values[0] = STORE_INT(strtoll(page.cursor, NULL, 10) + 1);
    listing.key = "id";
    return read_page(exchange, listing, page, values, filter.by_state ? 5 : filter.eid.data ? 4 : 3);
}

json_t *eim_list_operations(struct eim *eim, struct eim_operation_filter filter, struct eim_page page,
                            struct eim_failure *failure)
{
    static const char *const sources[2][2] = {
        {"operations WHERE", "operations INDEXED BY operations_by_state WHERE state = ?5 AND"},
        {"operations INDEXED BY operations_by_device WHERE eid = ?4 AND",
         "operations INDEXED BY operations_by_device WHERE eid = ?4 AND state = ?5 AND"},
    };
    const struct listing listing = {.source = sources[filter.eid.data != NULL][filter.by_state],
                                    .view = eim_operation_row_json};
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    return eim_conclude_with(&exchange, list_by_id(&exchange, listing, filter, page), failure);
}

json_t *eim_list_notifications(struct eim *eim, struct bytes eid, struct eim_page page,
                               struct eim_failure *failure)
{
    const struct listing listing = {
        .source = eid.data ? "notifications INDEXED BY notifications_by_device WHERE eid = ?4 AND"
                           : "notifications WHERE",
        .view = eim_notification_row_json};
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    return eim_conclude_with(
        &exchange, list_by_id(&exchange, listing, (struct eim_operation_filter){.eid = eid}, page), failure);
}
