/* Queries and bodies, held against what a route takes. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "lab/api/call.h"

static bool check_name(const char *what, const char *name, const char *const *known, struct error *error)
{
    struct text_suggestion suggestion = {.word = name};
    struct buf all = {0};
    bool found = false;
    for (; known && *known; known++) {
        found = found || strcmp(*known, name) == 0;
        text_suggest(&suggestion, *known);
        buf_printf(&all, "%s%s", all.len ? ", " : "", *known);
    }
    if (!found && suggestion.best)
        error_format(error, "unknown %s \"%s\"; did you mean \"%s\"?", what, name, suggestion.best);
    else if (!found)
        error_format(error, "unknown %s \"%s\"; this call takes %s", what, name,
                     all.len ? buf_text(&all) : "none");
    buf_free(&all);
    return found;
}

static bool check_query(struct api_call *call, const struct api_route *route)
{
    const struct http_headers query = call->request->query;
    for (size_t i = 0; i < query.count; i++) {
        const struct http_header *item = &query.items[i];
        if (!check_name("query parameter", item->name, route->query, &call->error))
            return api_refuse(call, API_BAD_REQUEST);
        if (api_query(call, item->name) != item->value)
            return api_fail(call, API_BAD_REQUEST, "the query parameter \"%s\" is given twice", item->name);
    }
    return true;
}

/* `types` starts with the right one. What curl -d calls every body, and no type at all, pass too: the token
 * is never a cookie, so no form on another site can send it. */
static bool check_type(struct api_call *call, const char *const *types)
{
    const char *given = http_header_value(call->request->headers, "Content-Type");
    const char *type =
        arena_text(&call->arena, bytes_slice(bytes_of_text(given), 0, given ? strcspn(given, "; \t") : 0));
    bool known = !*type || strcasecmp(type, "application/x-www-form-urlencoded") == 0;
    for (size_t i = 0; types[i]; i++)
        known = known || strcasecmp(type, types[i]) == 0;
    return known || api_fail(call, API_UNSUPPORTED_TYPE, "Content-Type must be %s, not %s", types[0], type);
}

static bool read_json(struct api_call *call, const struct api_route *route)
{
    const struct bytes body = call->request->body;
    if (body.len > API_MAX_JSON)
        return api_fail(call, API_TOO_LARGE, "the body has %zu bytes, but the limit for JSON is %d", body.len,
                        API_MAX_JSON);
    if (!document_parse(&call->body, "body", body, &call->error))
        return api_refuse(call, API_BAD_REQUEST);
    if (!json_is_object(call->body.root))
        return api_fail(call, API_BAD_REQUEST, "the body must be a JSON object");
    const char *key = NULL;
    json_t *value = NULL;
    void *next = NULL;
    json_object_foreach_safe(call->body.root, next, key, value)
    {
        if (!route->more_members && !check_name("key", key, route->members, &call->error))
            return api_refuse(call, API_UNPROCESSABLE);
        if (json_is_null(value))
            (void)json_object_del(call->body.root, key);
    }
    return true;
}

/* Neither DER nor hex starts with a brace. */
static bool read_package(struct api_call *call, const struct api_route *route)
{
    static const char *const types[] = {"application/octet-stream", "application/json", "text/plain", NULL};
    struct buf text = {0};
    const char *start = text_decode(call->request->body, &text, NULL) ? buf_text(&text) : "";
    const bool is_json = start[strspn(start, " \t\r\n")] == '{';
    buf_free(&text);
    return check_type(call, types) && (!is_json || read_json(call, route));
}

bool api_read_input(struct api_call *call, const struct api_route *route)
{
    static const char *const json_types[] = {"application/json", NULL};
    static const char *const csv_types[] = {"text/csv",
                                            "text/plain",
                                            "text/tab-separated-values",
                                            "application/vnd.ms-excel",
                                            "application/octet-stream",
                                            NULL};
    if (!check_query(call, route))
        return false;
    if (route->body == API_NO_BODY)
        return !call->request->body.len || (check_type(call, json_types) && read_json(call, route));
    if (!call->request->body.len)
        return api_fail(call, API_BAD_REQUEST, "the body is empty");
    if (route->body == API_PACKAGE_BODY)
        return read_package(call, route);
    return route->body == API_CSV_BODY ? check_type(call, csv_types)
                                       : check_type(call, json_types) && read_json(call, route);
}

const char *api_query(const struct api_call *call, const char *name)
{
    return http_header_value(call->request->query, name);
}

bool api_parse_number(const char *text, int64_t min, int64_t max, int64_t *number, struct error *error)
{
    errno = 0;
    const long long value = strtoll(text, NULL, 10);
    if (!*text || text[strspn(text, "0123456789")] || errno || value < min || value > max)
        return max == INT64_MAX
                   ? error_set(error, "expected a whole number from %" PRId64 ", not \"%s\"", min, text)
                   : error_set(error, "expected a whole number from %" PRId64 " to %" PRId64 ", not \"%s\"",
                               min, max, text);
    *number = value;
    return true;
}

static bool is_scientific(const char *text)
{
    const char *exponent = text + strspn(text, "0123456789.,");
    return exponent > text && strncasecmp(exponent, "E+", 2) == 0;
}

struct bytes api_parse_eid(struct arena *arena, const char *text, struct error *error)
{
    uint8_t eid[EID_LEN];
    if (is_scientific(text))
        error_format(error,
                     "a spreadsheet has turned the EID into the number %s, and its last digits are lost; "
                     "format the column as text and enter the EIDs again",
                     text);
    else if (eid_parse(text, eid, error))
        return arena_copy(arena, BYTES_OF(eid));
    return BYTES_NONE;
}

static bool bad_parameter(struct api_call *call, const char *name)
{
    error_prefix(&call->error, "%s", name);
    return api_refuse(call, API_BAD_REQUEST);
}

bool api_query_number(struct api_call *call, const char *name, int64_t min, int64_t max, int64_t *number)
{
    const char *text = api_query(call, name);
    return !text || api_parse_number(text, min, max, number, &call->error) || bad_parameter(call, name);
}

bool api_query_choice(struct api_call *call, const char *name, const struct text_name *choices,
                      int64_t *value)
{
    const char *text = api_query(call, name);
    if (!text || text_value_of(choices, text, value))
        return true;
    size_t count = 0;
    while (choices[count].name)
        count++;
    const char **names = ARENA_ARRAY(&call->arena, const char *, count + 1);
    for (size_t i = 0; i < count; i++)
        names[i] = choices[i].name;
    return check_name("value", text, names, &call->error) || bad_parameter(call, name);
}

bool api_query_flag(struct api_call *call, const char *name, bool *flag)
{
    static const struct text_name truths[] = {{true, "true"}, {false, "false"}, {0, NULL}};
    int64_t value = *flag;
    const bool ok = api_query_choice(call, name, truths, &value);
    *flag = value != 0;
    return ok;
}

bool api_query_page(struct api_call *call, struct eim_page *page)
{
    static const struct text_name orders[] = {{false, "asc"}, {true, "desc"}, {0, NULL}};
    int64_t limit = EIM_DEFAULT_PAGE;
    int64_t descending = false;
    if (!api_query_number(call, "limit", 1, EIM_MAX_PAGE, &limit) ||
        !api_query_choice(call, "order", orders, &descending))
        return false;
    *page = (struct eim_page){api_query(call, "cursor"), (size_t)limit, descending != 0};
    return true;
}

bool api_query_smdp_page(struct api_call *call, struct smdp_page *page)
{
    struct eim_page given;
    if (!api_query_page(call, &given))
        return false;
    *page = (struct smdp_page){given.cursor, given.limit, given.descending};
    return true;
}

bool api_query_eid(struct api_call *call)
{
    const char *text = api_query(call, "eid");
    if (text)
        call->eid = api_parse_eid(&call->arena, text, &call->error);
    return !text || call->eid.data || bad_parameter(call, "eid");
}
