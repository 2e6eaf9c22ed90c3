/* Reading a file of HTTP templates. All of it is checked before the first request is sent. */
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "lab/check/eim/adapter.h"
#include "lab/check/eim/template.h"
#include "lab/embedded.h"

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})
#define AT(parent, key) (&(struct document_path){(parent), (key), 0})
#define TOKEN_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~"

static const struct {
    const char *name;
    const struct bytes *text;
} built_in[] = {
    {"eimlab", &embedded_adapter_eimlab},
    {"onomondo-eim", &embedded_adapter_onomondo},
    {"openiotrsp", &embedded_adapter_openiotrsp},
};

static const char *const value_names[] = {"token",
                                          "case",
                                          "eid",
                                          "eimId",
                                          "counter",
                                          "associationToken",
                                          "euiccCertificate",
                                          "eumCertificate",
                                          "euiccPublicKey",
                                          "kind",
                                          "order",
                                          "command",
                                          "commands",
                                          "eimConfiguration",
                                          "operation",
                                          "iccid",
                                          "address",
                                          "status",
                                          "body",
                                          "location",
                                          NULL};
static const char *const kinds[] = {"enable",
                                    "disable",
                                    "delete",
                                    "listProfileInfo",
                                    "getRAT",
                                    "configureImmediateEnable",
                                    "setFallbackAttribute",
                                    "unsetFallbackAttribute",
                                    "setDefaultDpAddress",
                                    "addEim",
                                    "deleteEim",
                                    "updateEim",
                                    "listEim",
                                    "disable+delete",
                                    "disable+enable",
                                    "enable+listProfileInfo",
                                    "enable+enable",
                                    "disable+disable",
                                    "ipaEuiccDataRequest",
                                    "activationCode",
                                    "contactSmds",
                                    "*",
                                    NULL};

struct reading {
    const struct document *document;
    struct error *error;
};

static bool wrong_at(const struct reading *reading, const struct document_path *path, const char *cause)
{
    if (cause)
        error_format(reading->error, "%s", cause);
    document_locate(reading->document, path, reading->error);
    return false;
}

static bool check_keys(const struct reading *reading, json_t *object, const struct document_path *path,
                       const char *const *known)
{
    if (!json_is_object(object))
        return wrong_at(reading, path, "expected an object");
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        struct text_suggestion suggestion = {.word = json_object_iter_key(at)};
        const char *const *key = known;
        for (; *key && strcmp(*key, suggestion.word) != 0; key++)
            text_suggest(&suggestion, *key);
        if (*key)
            continue;
        if (suggestion.best)
            error_format(reading->error, "unknown key; did you mean \"%s\"?", suggestion.best);
        return wrong_at(reading, AT(path, suggestion.word), suggestion.best ? NULL : "unknown key");
    }
    return true;
}

static bool check_places(const struct reading *reading, json_t *json, const struct document_path *path)
{
    if (json_is_string(json))
        return template_check(json_string_value(json), value_names, reading->error) ||
               wrong_at(reading, path, NULL);
    for (size_t i = 0; i < json_array_size(json); i++)
        if (!check_places(reading, json_array_get(json, i), &(struct document_path){path, NULL, i}))
            return false;
    for (void *at = json_object_iter(json); at; at = json_object_iter_next(json, at))
        if (!check_places(reading, json_object_iter_value(at), AT(path, json_object_iter_key(at))))
            return false;
    return true;
}

static bool is_token(const char *text)
{
    return text && *text && !text[strspn(text, TOKEN_CHARACTERS)];
}

static bool check_headers(const struct reading *reading, json_t *headers, const struct document_path *path)
{
    if (headers && !json_is_object(headers))
        return wrong_at(reading, path, "expected an object of names and texts");
    for (void *at = json_object_iter(headers); at; at = json_object_iter_next(headers, at)) {
        const char *name = json_object_iter_key(at);
        const char *value = document_string(headers, name);
        if (!is_token(name) || !value || strpbrk(value, "\r\n"))
            return wrong_at(reading, AT(path, name), "a header has a plain name, and one line of text");
    }
    return check_places(reading, headers, path);
}

static bool check_replies(const struct reading *reading, json_t *replies, const struct document_path *path)
{
    if (replies && !json_is_array(replies))
        return wrong_at(reading, path, "expected an array");
    for (size_t i = 0; i < json_array_size(replies); i++) {
        const struct document_path item = {path, NULL, i};
        json_t *rule = json_array_get(replies, i);
        json_t *when = json_object_get(rule, "when");
        if (!check_keys(reading, rule, &item, LIST("when", "give")) ||
            (when && !check_keys(reading, when, AT(&item, "when"), LIST("status", "body", "location"))))
            return false;
        if (!json_is_object(json_object_get(rule, "give")))
            return wrong_at(reading, &item, "it needs \"give\", an object");
    }
    return true;
}

static bool check_call(const struct reading *reading, json_t *call, const struct document_path *path)
{
    if (!call)
        return true;
    if (!check_keys(reading, call, path, LIST("method", "path", "headers", "body", "reply")))
        return false;
    const char *target = document_string(call, "path");
    if (!target || *target != '/' || strpbrk(target, " \t\r\n#"))
        return wrong_at(reading, target ? AT(path, "path") : path,
                        "it needs a \"path\" that starts with / and has no space or #");
    if (json_object_get(call, "method") && !is_token(document_string(call, "method")))
        return wrong_at(reading, AT(path, "method"), "expected a method such as \"POST\"");
    return check_headers(reading, json_object_get(call, "headers"), AT(path, "headers")) &&
           check_replies(reading, json_object_get(call, "reply"), AT(path, "reply")) &&
           check_places(reading, call, path);
}

static bool check_file(const struct reading *reading)
{
    static const char *const calls[] = {"register", "operation", "profile", "device", "inject", "restart"};
    json_t *root = reading->document->root;
    json_t *orders = json_object_get(root, "orders");
    if (!check_keys(reading, root, NULL,
                    LIST("description", "headers", "orders", "ordered", "register", "operation", "profile",
                         "device", "inject", "restart")) ||
        !check_headers(reading, json_object_get(root, "headers"), AT(NULL, "headers")) ||
        !check_replies(reading, json_object_get(root, "ordered"), AT(NULL, "ordered")) ||
        !check_places(reading, json_object_get(root, "ordered"), AT(NULL, "ordered")) ||
        (orders && !check_keys(reading, orders, AT(NULL, "orders"), kinds)))
        return false;
    for (size_t i = 0; i < ARRAY_LEN(calls); i++)
        if (!check_call(reading, json_object_get(root, calls[i]), AT(NULL, calls[i])))
            return false;
    for (const char *const *kind = kinds; *kind; kind++)
        if (!check_call(reading, json_object_get(orders, *kind), AT(AT(NULL, "orders"), *kind)))
            return false;
    return true;
}

static const struct bytes *find_built_in(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(built_in); i++)
        if (strcasecmp(built_in[i].name, name) == 0)
            return built_in[i].text;
    return NULL;
}

bool adapter_names_templates(const char *name)
{
    const char *dot = strrchr(name, '.');
    return find_built_in(name) ||
           (dot && strcasecmp(dot, ".json") == 0 && (!strchr(name, ' ') || access(name, F_OK) == 0));
}

bool adapter_load_templates(struct adapter *adapter, const char *name, struct error *error)
{
    const struct bytes *text = find_built_in(name);
    struct document *document = &adapter->templates;
    return (text ? document_parse(document, name, *text, error) : document_load(document, name, error)) &&
           check_file(&(struct reading){document, error});
}
