/* Requests made from a checked file of templates. They go to --api and nowhere else: no redirect is followed.
 */
#include <string.h>

#include "lab/check/eim/adapter.h"
#include "lab/check/eim/template.h"
#include "lab/operator/client.h"
#include "lab/scenario/match.h"

const char *adapter_hide_token(const struct adapter *adapter, struct arena *arena, const char *text)
{
    struct buf hidden = {0};
    for (const char *at; adapter->token && *adapter->token && (at = strstr(text, adapter->token));
         text = at + strlen(adapter->token))
        buf_printf(&hidden, "%.*s(the token)", (int)(at - text), text);
    buf_add_text(&hidden, text);
    const char *copy = arena_text(arena, buf_bytes(&hidden));
    buf_free(&hidden);
    return copy;
}

static bool add_headers(json_t *templates, const json_t *values, json_t *lines, struct error *error)
{
    bool ok = true;
    for (void *at = json_object_iter(templates); ok && at; at = json_object_iter_next(templates, at)) {
        struct buf line = {0};
        buf_printf(&line, "%s: ", json_object_iter_key(at));
        ok = template_fill(&line, json_string_value(json_object_iter_value(at)), values, TEMPLATE_HEADER,
                           error);
        document_set(lines, json_object_iter_key(at), json_string_nocheck(buf_text(&line)));
        buf_free(&line);
    }
    return ok;
}

/* Adds status, body and location to the values. */
static bool send_call(const struct adapter *adapter, const json_t *call, json_t *values, struct buf *path,
                      struct error *error)
{
    const json_t *body_template = json_object_get(call, "body");
    const char *method = document_string(call, "method");
    json_t *body = body_template ? template_fill_json(body_template, values, error) : NULL;
    json_t *lines = mem_required(json_object());
    struct operator_exchange exchange = {.method = method ? method
                                                   : body ? "POST"
                                                          : "GET",
                                         .json = body,
                                         .header_lines = lines,
                                         .patience = adapter->patience};
    bool ok = (body || !body_template) &&
              template_fill(path, document_string(call, "path"), values, TEMPLATE_URL, error) &&
              add_headers(json_object_get(adapter->templates.root, "headers"), values, lines, error) &&
              add_headers(json_object_get(call, "headers"), values, lines, error);
    exchange.path = buf_text(path);
    json_t *answer = ok ? operator_exchange(adapter->api, &exchange, error) : NULL;
    ok = answer && json_object_update(values, answer) == 0;
    json_decref(answer);
    json_decref(lines);
    json_decref(body);
    return ok;
}

/* The first rule that fits. One that says nothing of the status is for a call that succeeded. */
static bool apply_rules(const json_t *rules, const json_t *values, bool succeeded, json_t **reply,
                        struct error *error)
{
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        const json_t *when = json_object_get(rule, "when");
        json_t *pattern = when ? template_fill_json(when, values, error) : mem_required(json_object());
        if (!pattern)
            return false;
        const bool fits =
            (succeeded || json_object_get(pattern, "status")) && match(pattern, values, NULL, NULL);
        json_decref(pattern);
        if (fits) {
            *reply = template_fill_json(json_object_get(rule, "give"), values, error);
            return *reply != NULL;
        }
    }
    return true;
}

static json_t *interpret(const struct adapter *adapter, const json_t *rules, const json_t *values,
                         bool is_order, const char *path, struct error *error)
{
    enum {
        QUOTED = 200
    };
    const json_int_t status = json_integer_value(json_object_get(values, "status"));
    const bool succeeded = status / 100 == 2 || status == 303;
    json_t *reply = NULL;
    if (!apply_rules(rules, values, succeeded, &reply, error) || reply)
        return reply;
    if (succeeded && !rules)
        return mem_required(json_object());
    struct buf body = {0};
    struct arena arena = {0};
    struct error said;
    document_write(&body, json_object_get(values, "body"), JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
    error_format(&said, "%s was answered %d %.*s", path, (int)status, QUOTED,
                 adapter_hide_token(adapter, &arena, buf_text(&body)));
    arena_free(&arena);
    buf_free(&body);
    if (is_order && (status == 400 || status == 409 || status == 422))
        return mem_required(json_pack("{so}", "refused", document_text(said.text)));
    error_format(error, "%s%s", said.text, succeeded ? ", which no rule of its \"reply\" fits" : "");
    return NULL;
}

json_t *adapter_ask_http(struct adapter *adapter, const json_t *request, struct error *error)
{
    const json_t *root = adapter->templates.root;
    const json_t *orders = json_object_get(root, "orders");
    const char *action = document_string(request, "action");
    const bool is_order = strcmp(action, "order") == 0;
    const json_t *call =
        is_order ? json_object_get(orders, document_string(request, "kind")) : json_object_get(root, action);
    if (is_order && !call)
        call = json_object_get(orders, "*");
    if (!call)
        return mem_required(json_pack("{ss}", "unsupported", "it has no template for that"));
    const json_t *rules = json_object_get(call, "reply");
    if (is_order && !rules)
        rules = json_object_get(root, "ordered");
    json_t *values = mem_required(json_copy((json_t *)request));
    if (adapter->token)
        document_set(values, "token", json_string_nocheck(adapter->token));
    struct buf path = {0};
    /* The path is named as its template, since the filled one may hold the token. */
    json_t *reply = send_call(adapter, call, values, &path, error)
                        ? interpret(adapter, rules, values, is_order, document_string(call, "path"), error)
                        : NULL;
    buf_free(&path);
    json_decref(values);
    return reply;
}
