/* Where and how each device is called. Only an operator's call writes this. */
#include <string.h>

#include "eim/injection_private.h"
#include "eim/views.h"

enum {
    LONGEST_TEXT = 253
};

const struct text_name eim_binding_names[] = {
    {EIM_BINDING_ASN1, "asn1"}, {EIM_BINDING_JSON, "json"}, {0, NULL}};
const struct text_name eim_tls_server_names[] = {{EIM_TLS_SERVER, "eim"}, {EIM_TLS_CLIENT, "ipa"}, {0, NULL}};

static bool check_address(const char *text, struct error *error)
{
    static const uint8_t nowhere[16];
    struct net_address address;
    if (text && net_address_parse(text, 0, &address, NULL) && address.port &&
        memcmp(address.ip, nowhere, address.ip_len) != 0)
        return true;
    return error_set(error,
                     "address: expected a device's IP address and port, like 192.0.2.7:4433, not \"%.80s\"",
                     text ? text : "");
}

static bool check_path(const char *path, struct error *error)
{
    struct buf request = {0};
    const bool good =
        strlen(path) <= LONGEST_TEXT &&
        http_write_request(&request, &(struct http_call){.method = "POST", .host = "ipa", .target = path},
                           NULL);
    buf_free(&request);
    return good || error_set(error, "path: \"%.80s\" is not the path of a URL, starting with /", path);
}

static bool check_tls(const struct eim_injection *injection, struct error *error)
{
    const char *name = injection->server_name;
    struct certs_public_key key;
    if (injection->role == EIM_TLS_SERVER)
        return (!injection->anchor.data && !name) ||
               error_set(error, "anchor and serverName go with the tlsServer \"ipa\"");
    if (!injection->anchor.data)
        return error_set(error,
                         "anchor: an IPA that is the TLS server is verified, so give its certificate or "
                         "that of its CA");
    if (!certs_public_key_from_certificate(injection->anchor, &key, error))
        return error_wrap(error, "anchor");
    return !name || (activation_code_is_address(bytes_of_text(name)) && !strchr(name, ':')) ||
           error_set(error, "serverName: \"%.80s\" is not a host name", name);
}

static bool check(const struct eim_injection *injection, struct error *error)
{
    if (injection->binding > EIM_BINDING_JSON || injection->role > EIM_TLS_CLIENT)
        return error_set(error, "its binding or its TLS role is unknown");
    return check_address(injection->address, error) &&
           (!injection->path || check_path(injection->path, error)) && check_tls(injection, error);
}

void eim_injection_save(struct eim_exchange *exchange, struct bytes eid,
                        const struct eim_injection *injection)
{
    struct error error;
    if (!injection)
        store_write(exchange->store, "DELETE FROM injections WHERE eid = ?1", STORE_VALUES(STORE_BLOB(eid)));
    else if (!check(injection, &error))
        eim_refuse(exchange, EIM_INVALID, "injection: %s", error.text);
    else
        store_write(exchange->store, "INSERT OR REPLACE INTO injections VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                    STORE_VALUES(STORE_BLOB(eid), STORE_TEXT(injection->address),
                                 STORE_INT(injection->binding), STORE_TEXT(injection->path),
                                 STORE_INT(injection->role), STORE_BLOB(injection->anchor),
                                 STORE_TEXT(injection->server_name)));
}

struct search {
    struct arena *arena;
    const struct eim_injection *found;
};

static const char *read_text(struct arena *arena, const struct store_row *row, int column)
{
    return store_is_null(row, column) ? NULL : arena_text(arena, store_bytes(row, column));
}

static void read_found(void *context, const struct store_row *row)
{
    struct search *search = context;
    struct arena *arena = search->arena;
    search->found = ARENA_VALUE(
        arena, struct eim_injection, .address = read_text(arena, row, 1),
        .binding = (enum eim_binding)store_int(row, 2), .path = read_text(arena, row, 3),
        .role = (enum eim_tls_role)store_int(row, 4), .anchor = arena_copy(arena, store_bytes(row, 5)),
        .server_name = read_text(arena, row, 6));
}

const struct eim_injection *eim_injection_find(struct eim_exchange *exchange, struct bytes eid)
{
    struct search search = {exchange->arena, NULL};
    store_read(exchange->store, "SELECT * FROM injections WHERE eid = ?1", STORE_VALUES(STORE_BLOB(eid)),
               read_found, &search);
    if (!search.found || check(search.found, NULL))
        return search.found;
    store_damaged(exchange->store, "the injection address of EID %s", eid_text(eid).text);
    return NULL;
}

json_t *eim_injection_json(const struct eim_injection *injection)
{
    struct arena arena = {0};
    json_t *json =
        mem_required(json_pack("{s:s, s:s, s:s*, s:s, s:s*, s:s*}", "address", injection->address, "binding",
                               text_name_of(eim_binding_names, injection->binding), "path", injection->path,
                               "tlsServer", text_name_of(eim_tls_server_names, injection->role), "anchor",
                               injection->anchor.data ? text_hex(&arena, injection->anchor) : NULL,
                               "serverName", injection->server_name));
    arena_free(&arena);
    return json;
}

void eim_injection_describe(struct eim_exchange *exchange, struct bytes eid, json_t *device)
{
    const struct eim_injection *injection = eim_injection_find(exchange, eid);
    if (!injection)
        return;
    json_t *json = eim_injection_json(injection);
    eim_injector_describe(exchange->eim, eid, json);
    eim_json_put(device, "injection", json);
}

bool eim_set_injection(struct eim *eim, struct bytes eid, const struct eim_injection *injection,
                       struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    if (eim_require_device(&exchange, eid))
        eim_injection_save(&exchange, eid, injection);
    if (!eim_conclude(&exchange, failure))
        return false;
    eim_injector_forget(eim, eid);
    eim_injector_wake(eim, eid);
    return true;
}
