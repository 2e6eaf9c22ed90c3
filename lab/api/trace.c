/* The events that the server has kept: as a list, one in detail, or as a capture. */
#include <inttypes.h>
#include <string.h>

#include "lab/api/call.h"
#include "lab/console/idle.h"
#include "lab/report/event_json.h"
#include "lab/report/pcap.h"

struct selection {
    struct bytes eid;
    uint32_t layers;
    bool idle_polls;
};

static bool is_selected(const struct selection *selection, const struct journal_entry *entry)
{
    const struct trace_event *event = &entry->event;
    if (!(selection->layers & TRACE_BIT(event->layer)) || (entry->idle && !selection->idle_polls))
        return false;
    return !selection->eid.data || bytes_equal(event->eid, selection->eid) ||
           (event->from == PARTY_LAB && strcmp(event->name, "note") == 0);
}

static bool read_layers(struct api_call *call, uint32_t *layers)
{
    const char *rest = api_query(call, "layers");
    *layers = rest ? 0 : EVENT_JSON_LAYERS;
    while (rest) {
        const size_t len = strcspn(rest, ",");
        const char *name = arena_text(&call->arena, bytes_slice(bytes_of_text(rest), 0, len));
        int64_t layer = 0;
        if (!text_value_of(trace_layer_names, name, &layer))
            return api_fail(call, API_BAD_REQUEST,
                            "layers: \"%s\" is no layer; write them like esipa,es10,state", name);
        *layers |= TRACE_BIT(layer) & EVENT_JSON_LAYERS;
        rest = rest[len] ? rest + len + 1 : NULL;
    }
    return true;
}

static json_t *entry_json(const struct api_call *call, const struct journal_entry *entry)
{
    json_t *json = event_json(&entry->event, entry->id, call->api->started);
    if (entry->event.eid.data)
        document_set(json, "eid", json_string(eid_text(entry->event.eid).text));
    return json;
}

/* The last id that cannot yet turn out to be part of an empty poll. */
static uint64_t last_settled(const struct journal *journal, millis now)
{
    struct journal_walk walk = journal_between(journal, 0, UINT64_MAX);
    uint64_t settled = journal->latest;
    for (const struct journal_entry *entry = journal_take(&walk, true);
         entry && now - entry->event.time < IDLE_SETTLING_TIME; entry = journal_take(&walk, true))
        settled = entry->id - 1;
    return settled;
}

static json_t *page_json(const struct api_call *call, const struct selection *selection,
                         struct journal_walk walk, struct eim_page page)
{
    json_t *items = mem_required(json_array());
    json_t *json = mem_required(json_pack("{s:o}", "items", items));
    uint64_t last = 0;
    for (const struct journal_entry *entry = NULL; (entry = journal_take(&walk, page.descending));) {
        if (!is_selected(selection, entry))
            continue;
        if (json_array_size(items) == page.limit) {
            document_set(json, "next", json_sprintf("%" PRIu64, last));
            break;
        }
        document_append(items, entry_json(call, entry));
        last = entry->id;
    }
    return json;
}

bool api_list_trace(struct api_call *call)
{
    struct journal *journal = call->api->journal;
    struct selection selection = {.idle_polls = true};
    struct eim_page page;
    int64_t after = 0;
    int64_t cursor = 0;
    if (!api_query_eid(call) || !read_layers(call, &selection.layers) ||
        !api_query_flag(call, "idlePolls", &selection.idle_polls) || !api_query_page(call, &page) ||
        !api_query_number(call, "after", 0, INT64_MAX, &after) ||
        !api_query_number(call, "cursor", 1, INT64_MAX, &cursor))
        return false;
    selection.eid = call->eid;
    journal_watch(journal, call->eid);
    const uint64_t latest =
        selection.idle_polls ? journal->latest : last_settled(journal, call->api->leap->clock->now);
    const uint64_t from = (uint64_t)(!page.descending && cursor > after ? cursor : after);
    const uint64_t to =
        page.descending && cursor && (uint64_t)cursor <= latest ? (uint64_t)cursor : latest + 1;
    call->json = page_json(call, &selection, journal_between(journal, from, to), page);
    document_set(call->json, "latest", json_integer((json_int_t)latest));
    return true;
}

bool api_get_trace(struct api_call *call)
{
    const struct journal *journal = call->api->journal;
    call->json =
        mem_required(json_pack("{s:I, s:I, s:I, s:I}", "startedMs", (json_int_t)call->api->started, "events",
                               (json_int_t)journal_count(journal), "bytes", (json_int_t)journal_cost(journal),
                               "limit", (json_int_t)journal->limit));
    return true;
}

bool api_get_trace_event(struct api_call *call)
{
    struct journal_walk walk = journal_between(call->api->journal, call->id - 1, call->id + 1);
    const struct journal_entry *entry = journal_take(&walk, false);
    if (!entry || !(EVENT_JSON_LAYERS & TRACE_BIT(entry->event.layer)))
        return api_fail(call, API_NOT_FOUND,
                        "the server does not have event %" PRIu64 "; it keeps only the latest", call->id);
    call->json = entry_json(call, entry);
    document_set(call->json, "detail", event_json_detail(&entry->event));
    return true;
}

bool api_get_capture(struct api_call *call)
{
    if (!api_query_eid(call))
        return false;
    struct pcap pcap = {0};
    struct journal_walk walk = journal_between(call->api->journal, 0, UINT64_MAX);
    for (const struct journal_entry *entry = NULL; (entry = journal_take(&walk, false));)
        if (!call->eid.data || !entry->event.eid.data || bytes_equal(entry->event.eid, call->eid))
            pcap_add(&pcap, &entry->event);
    pcap_flush(&pcap);
    call->content = arena_copy(&call->arena, buf_bytes(&pcap.out));
    call->content_type = "application/x-pcapng";
    call->header = (struct http_header){"Content-Disposition", "attachment; filename=\"eimlab.pcapng\""};
    pcap_free(&pcap);
    return true;
}
