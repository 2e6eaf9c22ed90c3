#include "lab/server/devices.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lab/input/document.h"
#include "lab/report/capture.h"
#include "lab/server/log.h"
#include "lab/world/device.h"

#define FIRST_POLL SECONDS(3) /* once the modem has found its network */

/* Each has a trace of its own, which passes its events on with its EID. */
struct member {
    struct device device;
    struct trace trace;
    struct trace_reader relay;
    const struct trace *shared;
    uint8_t eid[EID_LEN];
};

struct server_devices {
    struct trace trace; /* apart from the eIM's, since a device has much to say about each poll */
    struct trace_reader log;
    struct tls_client *tls;
    struct card_store *store;
    struct network *network;
    struct member *items;
    size_t count;
    struct map by_eid;
};

static void make_eid(size_t index, uint8_t eid[EID_LEN])
{
    static const uint8_t stem[EID_LEN] = {0x89, 0x04, 0x90, 0x32, 0x10};
    memcpy(eid, stem, EID_LEN);
    size_t number = index + 1;
    for (size_t at = EID_LEN - 2; number; at--, number /= 100)
        eid[at] = (uint8_t)(number / 10 % 10 << 4 | number % 10);
    eid_set_check_digits(eid);
}

struct identifier_text server_device_eid(size_t index)
{
    uint8_t eid[EID_LEN];
    make_eid(index, eid);
    return eid_text(BYTES_OF(eid));
}

/* Stored cards dial what they were first told, so any port that is no other server's leads to ESipa, and so
 * do the default addresses. */
static bool make_network(struct server_devices *devices, struct server *server,
                         const struct net_address *esipa, struct error *error)
{
    const char *const hosts[] = {server->public_host, "127.0.0.1", "::1"};
    devices->network = network_new(
        &(struct network_options){.loop = server->loop, .dns_ttl = NETWORK_DEFAULT_DNS_TTL}, error);
    bool ok = devices->network && server_downloads_join(server, devices->network, error);
    for (size_t i = 0; ok && i < ARRAY_LEN(hosts); i++)
        ok = network_add_host(devices->network, hosts[i], 0, esipa, PARTY_EIM, error);
    return ok;
}

/* The first polls are spread over one interval. */
static json_t *describe(struct arena *arena, const struct server_settings *settings, size_t index)
{
    const millis first =
        FIRST_POLL + settings->poll_interval / (millis)settings->device_count * (millis)index;
    json_t *description =
        mem_required(json_pack("{s:s, s:s, s:s}", "eid", server_device_eid(index).text, "pollInterval",
                               arena_printf(arena, "%" PRId64 "ms", settings->poll_interval), "firstPoll",
                               arena_printf(arena, "%" PRId64 "ms", first)));
    document_set(
        description, "card",
        json_pack("{s:s, s:s}", "defaultSmdpAddress", CERTS_SMDP_HOST, "rootSmdsAddress", CERTS_SMDS_HOST));
    if (settings->direct_downloads)
        document_set(description, "download",
                     json_pack("{s:s, s:s}", "route", "direct", "es9Binding",
                               text_name_of(es9_binding_names, settings->es9_binding)));
    if (settings->devices_use_coap)
        document_set(description, "transport", document_text("coaps"));
    if (settings->devices_use_coap && settings->coap_path)
        document_set(description, "path", document_text(settings->coap_path));
    if (settings->injected)
        document_set(description, "injection", json_object());
    return description;
}

static void relay(void *context, const struct trace_event *event)
{
    const struct member *member = context;
    struct trace_event attributed = *event;
    attributed.eid = BYTES_OF(member->eid);
    trace_emit(member->shared, attributed);
}

/* The shared trace has all its readers by now. */
static struct member *add_member(struct server_devices *devices)
{
    struct member *member = &devices->items[devices->count];
    make_eid(devices->count++, member->eid);
    member->shared = &devices->trace;
    member->trace = (struct trace){.clock = devices->trace.clock, .strict = devices->trace.strict};
    member->relay = (struct trace_reader){.layers = devices->trace.layers, .read = relay, .context = member};
    trace_subscribe(&member->trace, &member->relay);
    map_put(&devices->by_eid, BYTES_OF(member->eid), &member->device);
    return member;
}

static bool make_all(struct server_devices *devices, struct server *server, struct arena *arena,
                     struct error *error)
{
    struct device_factory factory = {
        .cards = {.keys = &server->credentials.keys,
                  .clock = &server->clock,
                  .tls = devices->tls,
                  .store = devices->store},
        .loop = server->loop,
        .network = devices->network,
    };
    const struct bytes configuration = eim_configuration_data(server->eim, arena, 0, false);
    bool ok = true;
    while (ok && devices->count < server->settings->device_count) {
        json_t *description = describe(arena, server->settings, devices->count);
        struct member *member = add_member(devices);
        factory.cards.trace = &member->trace;
        ok = device_make(&member->device, &factory, description, configuration, error);
        json_decref(description);
    }
    return ok;
}

/* Each start makes up for what is missing, so a kill between storing a card and registering it does no harm.
 * A device that is known has another injection address than last time, or none. */
static bool register_new(const struct server_devices *devices, struct eim *eim, struct arena *arena,
                         struct error *error)
{
    struct eim_registration *missing = ARENA_ARRAY(arena, struct eim_registration, devices->count);
    struct eim_failure failure;
    size_t count = 0;
    for (size_t i = 0; i < devices->count; i++) {
        const struct eim_registration *registration = &devices->items[i].device.card.registration;
        json_t *known = eim_device_json(eim, registration->eid, NULL);
        if (!known)
            missing[count++] = *registration;
        const bool moved = known && (registration->injection || json_object_get(known, "injection"));
        json_decref(known);
        if (moved && !eim_set_injection(eim, registration->eid, registration->injection, &failure))
            return error_set(error, "%s", failure.error.text);
    }
    return !count || eim_register_all(eim, missing, count, &failure) ||
           error_set(error, "%s", failure.error.text);
}

static bool start(struct server_devices *devices, struct server *server, const struct net_address *esipa,
                  struct error *error)
{
    devices->tls = tls_client_new(error);
    if (!devices->tls || !make_network(devices, server, esipa, error))
        return false;
    tap_tls_client(server->loop, devices->tls);
    devices->store = server->state ? card_store_open(server->state, error) : NULL;
    if (server->state && !devices->store)
        return false;
    struct arena arena = {0};
    const bool ok =
        make_all(devices, server, &arena, error) && register_new(devices, server->eim, &arena, error);
    arena_free(&arena);
    for (size_t i = 0; ok && i < devices->count; i++)
        device_power_on(&devices->items[i].device);
    return ok;
}

struct server_devices *server_devices_new(struct server *server, const struct net_address *esipa,
                                          struct error *error)
{
    struct server_devices *devices = mem_alloc(1, sizeof(*devices));
    devices->trace.clock = &server->clock;
    devices->items = mem_alloc(server->settings->device_count, sizeof(struct member));
    devices->trace.strict = server->settings->strict;
    if (server->settings->verbosity >= 2)
        server_log_trace(server, &devices->trace, &devices->log, 0);
    capture_follow(server->settings->capture, &devices->trace, &server->arena);
    server_watch_trace(server, SERVER_SOURCE_DEVICES, &devices->trace);
    if (start(devices, server, esipa, error))
        return devices;
    error_prefix(error, "the simulated devices");
    server_devices_free(devices);
    return NULL;
}

struct device *server_device_at(struct server_devices *devices, size_t index)
{
    return &devices->items[index].device;
}

struct device *server_device_find(const struct server_devices *devices, struct bytes eid)
{
    return devices ? map_get(&devices->by_eid, eid) : NULL;
}

struct dns_server *server_devices_resolver(const struct server_devices *devices)
{
    return network_dns_server(devices->network);
}

void server_devices_free(struct server_devices *devices)
{
    if (!devices)
        return;
    for (size_t i = 0; i < devices->count; i++)
        device_free(&devices->items[i].device);
    network_free(devices->network);
    card_store_close(devices->store);
    tls_client_free(devices->tls);
    map_free(&devices->by_eid, NULL);
    free(devices->items);
    free(devices);
}
