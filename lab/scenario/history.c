#include "lab/scenario/history.h"

#include <stdlib.h>
#include <string.h>

#include "lab/input/document.h"
#include "lab/report/ladder.h"

enum {
    MAX_FINDINGS = 100,
    SHOWN_EVENTS = 70
};

static void release(struct trace_event *event)
{
    free((void *)event->name);
    free((void *)event->text);
    bytes_free(&event->bytes);
}

static void keep(struct history *history, const struct trace_event *event)
{
    if (history->end - history->first == HISTORY_EVENTS)
        release(&history->events[history->first++ % HISTORY_EVENTS]);
    struct trace_event *copy = &history->events[history->end++ % HISTORY_EVENTS];
    *copy = *event;
    copy->name = mem_strdup(event->name);
    copy->text = event->text ? mem_strdup(event->text) : NULL;
    copy->bytes = bytes_clone(event->type ? event->bytes : BYTES_NONE);
}

/* Replaces the empty poll that has just ended, and any count before it, by the new count. */
static void fold_poll(struct history *history, millis time)
{
    while (history->end > history->poll_start && history->end > history->first)
        release(&history->events[--history->end % HISTORY_EVENTS]);
    struct buf text = {0};
    buf_printf(&text, "%zu more, not shown", history->empty_polls - 1);
    keep(history, &(struct trace_event){.time = time,
                                        .from = PARTY_IPA,
                                        .to = PARTY_IPA,
                                        .layer = TRACE_STATE,
                                        .name = "polls that fetched nothing",
                                        .text = buf_text(&text)});
    buf_free(&text);
}

static void follow_polls(struct history *history, const struct trace_event *event)
{
    const bool is_state = event->layer == TRACE_STATE;
    if (is_state && strcmp(event->name, "poll-started") == 0) {
        history->poll_is_empty = true;
    } else if (is_state && strcmp(event->name, "poll-finished") == 0 && history->poll_is_empty) {
        if (history->empty_polls++)
            fold_poll(history, event->time);
        else
            history->poll_start = history->end;
    } else if (is_state || event->layer == TRACE_FINDING ||
               (event->layer == TRACE_ESIPA && strcmp(event->name, "GetEimPackage") != 0)) {
        history->poll_is_empty = false;
        history->empty_polls = 0;
    }
}

static void count_finding(json_t *findings, const struct trace_event *event)
{
    const char *about = text_name_of(party_names, event->to);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        json_t *finding = json_array_get(findings, i);
        if (strcmp(document_string(finding, "name"), event->name) == 0 &&
            strcmp(document_string(finding, "about"), about) == 0) {
            document_set(finding, "count",
                         json_integer(json_integer_value(json_object_get(finding, "count")) + 1));
            return;
        }
    }
    if (json_array_size(findings) < MAX_FINDINGS)
        document_append(findings, json_pack("{s:s, s:s, s:s, s:o, s:i}", "name", event->name, "about", about,
                                            "by", text_name_of(party_names, event->from), "text",
                                            document_text(event->text ? event->text : ""), "count", 1));
}

static void read_event(void *context, const struct trace_event *event)
{
    struct history *history = context;
    if (event->layer == TRACE_FINDING)
        count_finding(history->findings, event);
    if (!ladder_shows(LADDER_STORY, event))
        return;
    keep(history, event);
    follow_polls(history, event);
}

void history_start(struct history *history, struct trace *trace)
{
    *history = (struct history){
        .reader = {.layers = ladder_layers(LADDER_STORY) & ~TRACE_BIT(TRACE_APDU),
                   .read = read_event,
                   .context = history},
        .findings = mem_required(json_array()),
    };
    trace_subscribe(trace, &history->reader);
}

void history_add_ladder(struct buf *out, const struct history *history, millis start)
{
    const struct ladder ladder = {.start = start};
    const uint64_t first =
        history->end - history->first > SHOWN_EVENTS ? history->end - SHOWN_EVENTS : history->first;
    if (history->end > first)
        ladder_add_heading(out, &ladder);
    if (first > 0)
        buf_add_text(out, "         ...  (earlier messages are left out; -v shows all)\n");
    for (uint64_t i = first; i < history->end; i++)
        ladder_add_event(out, &ladder, &history->events[i % HISTORY_EVENTS]);
}

void history_free(struct history *history)
{
    while (history->first < history->end)
        release(&history->events[history->first++ % HISTORY_EVENTS]);
    json_decref(history->findings);
    history->findings = NULL;
}
