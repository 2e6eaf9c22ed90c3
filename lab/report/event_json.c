#include "lab/report/event_json.h"

#include "lab/input/document.h"
#include "lab/report/field_tree.h"
#include "lab/report/gist.h"

json_t *event_json_summary(const struct trace_event *event)
{
    json_t *json = mem_required(json_pack(
        "{s:s, s:s, s:s, s:o, s:I}", "from", text_name_of(party_names, event->from), "to",
        text_name_of(party_names, event->to), "layer", text_name_of(trace_layer_names, event->layer), "name",
        document_text(event->name), "size", (json_int_t)event->bytes.len));
    if (event->text && *event->text)
        document_set(json, "text", document_text(event->text));
    struct buf gist = {0};
    if (event->type)
        gist_add(&gist, event->type, event->bytes);
    if (gist.len)
        document_set(json, "gist", document_text(buf_text(&gist)));
    buf_free(&gist);
    return json;
}

json_t *event_json(const struct trace_event *event, uint64_t id, millis start)
{
    json_t *json = event_json_summary(event);
    document_set(json, "id", json_integer((json_int_t)id));
    document_set(json, "time", json_integer(event->time - start));
    return json;
}

json_t *event_json_detail(const struct trace_event *event)
{
    struct arena arena = {0};
    const struct bytes bytes =
        event->layer == TRACE_HTTP ? field_tree_hide_credentials(&arena, event->bytes) : event->bytes;
    struct field_tree tree = {bytes, mem_required(json_array()), mem_required(json_array())};
    if (bytes.len && event->type)
        field_tree_add_der(&tree, event->type);
    else if (bytes.len && (event->layer == TRACE_ES10 || event->layer == TRACE_ESIPA))
        field_tree_add_tlvs(&tree);
    else if (bytes.len && event->layer == TRACE_APDU)
        field_tree_add_apdu(&tree, event);
    else if (bytes.len && event->layer == TRACE_TOOLKIT)
        field_tree_add_toolkit(&tree);
    else if (bytes.len && event->layer == TRACE_HTTP)
        field_tree_add_http(&tree);
    json_t *json = mem_required(json_pack("{s:s, s:o, s:o}", "hex", text_hex(&arena, bytes), "tree",
                                          tree.fields, "notes", tree.notes));
    arena_free(&arena);
    return json;
}
