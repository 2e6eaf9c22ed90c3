#include "lab/server/watch.h"

#include "lab/console/idle.h"
#include "lab/report/pcap.h"
#include "lab/server/devices.h"

enum {
    /* After a leap all of them poll at the same moment. */
    MOST_LEAPING_DEVICES = 200
};

static void keep(void *context, const struct trace_event *event)
{
    struct server *server = context;
    idle_mark(journal_keep(&server->watch.journal, event));
}

/* A simulated device reports its ESipa messages itself. */
static void keep_of_eim(void *context, const struct trace_event *event)
{
    struct server *server = context;
    if ((event->layer == TRACE_WIRE && !pcap_needs(event)) ||
        (event->layer == TRACE_ESIPA && event->eid.data && server_device_find(server->devices, event->eid)))
        return;
    idle_mark_served(journal_keep(&server->watch.journal, event));
}

void server_watch_trace(struct server *server, enum server_source source, struct trace *trace)
{
    static const uint32_t layers[SERVER_SOURCE_COUNT] = {
        [SERVER_SOURCE_EIM] = TRACE_ALL | PCAP_LAYERS,
        /* It cannot tell the lab's callers, which report ES9+ themselves, from others. */
        [SERVER_SOURCE_SMDP] = TRACE_ALL & ~TRACE_BIT(TRACE_ES9),
        [SERVER_SOURCE_DEVICES] = TRACE_ALL,
    };
    /* With nothing to keep, the changes of state still tell a leap when the parties are at work. */
    server->watch.readers[source] = (struct trace_reader){
        .layers = server->watch.journal.limit ? layers[source] : TRACE_BIT(TRACE_STATE),
        .read = source == SERVER_SOURCE_EIM ? keep_of_eim : keep,
        .context = server,
    };
    trace_subscribe(trace, &server->watch.readers[source]);
}

void server_watch_start(struct server *server)
{
    struct server_watch *watch = &server->watch;
    watch->journal.limit = server->settings->trace_memory;
    server_watch_trace(server, SERVER_SOURCE_EIM, &server->trace);
    leap_init(&watch->leap, &server->clock, &server->trace, &watch->journal.latest);
}

void server_watch_free(struct server_watch *watch)
{
    leap_stop(&watch->leap);
    journal_free(&watch->journal);
}

/* The answer lists one device more than are simulated, so it shows a stranger if there is any. */
static bool check_no_stranger(const struct server *server, struct error *why)
{
    struct eim_failure failure;
    const struct eim_page page = {.limit = server->settings->device_count + 1};
    json_t *list = eim_list_devices(server->eim, NULL, page, &failure);
    const json_t *items = json_object_get(list, "items");
    bool ok = list || error_set(why, "%s", failure.error.text);
    for (size_t i = 0; ok && i < json_array_size(items); i++) {
        const char *text = document_string(json_array_get(items, i), "eid");
        uint8_t eid[EID_LEN];
        ok = (eid_parse(text, eid, NULL) && server_device_find(server->devices, BYTES_OF(eid))) ||
             error_set(why, "device %s is not simulated here, and its time would not move", text);
    }
    json_decref(list);
    return ok;
}

bool server_may_leap(void *context, struct error *why)
{
    const struct server *server = context;
    const struct server_settings *settings = server->settings;
    if (settings->state_folder)
        return error_set(why, "with --state, the stored times would lie in the future after a restart");
    if (settings->certs_folder || settings->trust_count || settings->tls_chain_file ||
        settings->tls_anchor_file || settings->signing_certificate_file)
        return error_set(why, "your own certificates could expire");
    if (settings->reach.count || !net_address_is_loopback(&settings->esipa_address))
        return error_set(why,
                         "with --reach or --listen, other machines take part, and their time would not move");
    if (settings->device_count > MOST_LEAPING_DEVICES)
        return error_set(why, "with more than %d devices, too many would poll at the same moment",
                         MOST_LEAPING_DEVICES);
    return check_no_stranger(server, why);
}
