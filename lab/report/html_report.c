#include "lab/report/html_report.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lab/embedded.h"
#include "lab/input/document.h"

/* A report that has grown to these sizes keeps less of each further case. */
enum {
    LARGE = 8 << 20,
    FULL = 16 << 20,
    EVENTS_WHEN_FULL = 2000,
};

#define LOWER_LAYERS (TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_TOOLKIT) | TRACE_BIT(TRACE_NETWORK))

void html_report_init(struct html_report *report, const char *command, const char *secret)
{
    *report = (struct html_report){
        .command = command, .recording = {.secret = secret}, .cases = mem_required(json_array())};
    message_table_init(&report->messages);
}

void html_report_free(struct html_report *report)
{
    recording_clear(&report->recording);
    message_table_free(&report->messages);
    json_decref(report->cases);
    report->cases = NULL;
}

/* Cases */

void html_case_add_fact(json_t *description, const char *label, const char *text)
{
    if (text && !json_object_get(description, "facts"))
        document_set(description, "facts", json_object());
    if (text)
        document_set(json_object_get(description, "facts"), label, document_text(text));
}

void html_case_add_note(json_t *description, const char *text)
{
    if (text && !json_object_get(description, "notes"))
        document_set(description, "notes", json_array());
    if (text)
        document_append(json_object_get(description, "notes"), document_text(text));
}

json_t *html_case_of_outcome(const struct outcome *outcome)
{
    const struct outcome_failure *failure = outcome->failure;
    const struct outcome_cost *cost = &outcome->cost;
    struct arena arena = {0};
    struct buf time = {0};
    json_t *description = mem_required(json_pack(
        "{s:s, s:s*, s:s, s:s*, s:s*, s:s*}", "title", outcome->name, "subtitle", outcome->variant, "verdict",
        failure ? "fail" : "pass", "what",
        failure ? arena_printf(&arena, "Step %zu, line %zu: %s", failure->step, failure->line, failure->what)
                : NULL,
        "expected", failure ? failure->expected : NULL, "actual", failure ? failure->actual : NULL));
    clock_format_duration(&time, outcome->virtual_time);
    html_case_add_fact(description, "File", outcome->file);
    html_case_add_fact(description, "Seed", arena_printf(&arena, "%" PRIu64, outcome->seed));
    html_case_add_fact(description, "Virtual time", buf_text(&time));
    html_case_add_fact(description, "Traffic",
                       arena_printf(&arena, "%" PRIu64 " bytes sent, %" PRIu64 " received, %" PRIu64 " APDUs",
                                    cost->bytes_sent, cost->bytes_received, cost->apdus));
    buf_free(&time);
    arena_free(&arena);
    return description;
}

/* Events */

/* A case's events are pairs in one array: the time since the event before, and the number of the message. */
struct rows {
    struct message_table *messages;
    json_t *pairs;
    json_t *failed; /* indices */
    millis time;
    size_t findings;
};

static void add_row(struct rows *rows, const struct recorded_event *recorded)
{
    if (recorded->failed)
        document_append(rows->failed, json_integer((json_int_t)(json_array_size(rows->pairs) / 2)));
    document_append(rows->pairs, json_integer(recorded->event.time - rows->time));
    document_append(rows->pairs,
                    json_integer((json_int_t)message_table_add(rows->messages, &recorded->event)));
    rows->time = recorded->event.time;
    rows->findings += recorded->event.layer == TRACE_FINDING;
}

static void add_gap(struct rows *rows)
{
    add_row(rows,
            &(struct recorded_event){.event = {.time = rows->time,
                                               .from = PARTY_LAB,
                                               .to = PARTY_LAB,
                                               .layer = TRACE_STATE,
                                               .name = "left out",
                                               .text = "the middle of this long run is not in the report"}});
}

/* What stays of a case, given the size of the report so far. Findings and the failure always do. */
struct share {
    uint32_t layers;
    size_t first;
    const char *why; /* NULL if all stays */
};

static struct share share_of(const struct html_report *report, bool passed)
{
    const size_t size = report->messages.packed_size;
    const size_t count = recording_count(&report->recording);
    if (passed && size > FULL)
        return (struct share){TRACE_ALL, count, "the report was full, and this case passed"};
    if (passed && size > LARGE)
        return (struct share){TRACE_ALL & ~LOWER_LAYERS, 0,
                              "the report was large, so this case has no APDUs, toolkit commands or packets"};
    if (size > FULL && count > EVENTS_WHEN_FULL)
        return (struct share){TRACE_ALL, count - EVENTS_WHEN_FULL,
                              "the report was full, so this case has only its end"};
    return (struct share){TRACE_ALL, 0, NULL};
}

static void add_events(struct html_report *report, json_t *description)
{
    const struct recording *recording = &report->recording;
    const struct share share = share_of(report, strcmp(document_string(description, "verdict"), "pass") == 0);
    const size_t count = recording_count(recording);
    struct rows rows = {&report->messages, mem_required(json_array()), mem_required(json_array()), 0, 0};
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const struct recorded_event *recorded = recording_at(recording, i);
        if (i == RECORDING_HEAD && recording->seen > count && i >= share.first)
            add_gap(&rows);
        if ((i >= share.first && share.layers & TRACE_BIT(recorded->event.layer)) || recorded->failed ||
            recorded->event.layer == TRACE_FINDING) {
            add_row(&rows, recorded);
            kept++;
        }
    }
    document_set(description, "events", message_table_pack(&report->messages, rows.pairs));
    document_set(description, "failed", rows.failed);
    document_set(description, "findings", json_integer((json_int_t)rows.findings));
    if (kept < recording->seen)
        document_set(
            description, "leftOut",
            json_pack("{s:I, s:s}", "count", (json_int_t)(recording->seen - kept), "why",
                      share.why ? share.why : "of a long run only the beginning and the end are kept"));
    json_decref(rows.pairs);
}

json_t *html_report_add(struct html_report *report, json_t *description)
{
    add_events(report, description);
    recording_clear(&report->recording);
    document_append(report->cases, description);
    return description;
}

/* The page */

static void hide_secret(const struct recording *recording, json_t *json)
{
    const char *key = NULL;
    json_t *member = NULL;
    json_object_foreach (json, key, member)
        if (strcmp(key, "events") != 0 && strcmp(key, "verdict") != 0)
            hide_secret(recording, member);
    for (size_t i = 0; i < json_array_size(json); i++)
        hide_secret(recording, json_array_get(json, i));
    if (!json_is_string(json))
        return;
    char *text = mem_strdup(json_string_value(json));
    recording_hide_secret(recording, text, strlen(text));
    if (json_string_set_nocheck(json, text) != 0)
        mem_exhausted();
    free(text);
}

/* With no "<" in it, nothing in the data can end its element. */
static void add_data(struct buf *out, const struct html_report *report)
{
    struct buf text = {0};
    clock_format_time(&text, SECONDS((millis)time(NULL)));
    json_t *data =
        mem_required(json_pack("{s:s, s:s, s:O, s:i, s:O, s:O}", "command", report->command, "made",
                               buf_text(&text), "cases", report->cases, "block", MESSAGE_TABLE_BLOCK,
                               "summaries", report->messages.summaries, "details", report->messages.details));
    buf_clear(&text);
    document_write(&text, data, JSON_COMPACT);
    for (const char *at = buf_text(&text); *at;) {
        const size_t plain = strcspn(at, "<");
        buf_add(out, (struct bytes){(const uint8_t *)at, plain});
        at += plain;
        if (*at) {
            buf_add_text(out, "\\u003c");
            at++;
        }
    }
    buf_free(&text);
    json_decref(data);
}

static void add_hash_source(struct buf *out, const char *directive, struct bytes content)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    uint8_t text[(SHA256_DIGEST_LENGTH + 2) / 3 * 4 + 1];
    mem_required(SHA256(content.data, content.len, digest));
    const int len = EVP_EncodeBlock(text, digest, sizeof(digest));
    buf_printf(out, "; %s 'sha256-%.*s'", directive, len, (const char *)text);
}

void html_report_write(struct buf *out, struct html_report *report)
{
    struct buf style = {0};
    struct buf script = {0};
    buf_add(&style, embedded_diagram_css);
    buf_add(&style, embedded_report_css);
    buf_add(&script, embedded_diagram_js);
    buf_add(&script, embedded_report_js);
    message_table_close(&report->messages);
    hide_secret(&report->recording, report->cases);

    buf_add_text(out, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
                      "<meta http-equiv=\"Content-Security-Policy\" "
                      "content=\"default-src 'none'; base-uri 'none'; form-action 'none'");
    add_hash_source(out, "style-src", buf_bytes(&style));
    add_hash_source(out, "script-src", buf_bytes(&script));
    buf_printf(out,
               "\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
               "<title>eimlab %s</title>\n<style>%s</style>\n<body>\n"
               "<noscript>This report needs JavaScript. It makes no request.</noscript>\n"
               "<script type=\"application/json\" id=\"data\">",
               report->command, buf_text(&style));
    add_data(out, report);
    buf_printf(out, "</script>\n<script>%s</script>\n</html>\n", buf_text(&script));
    buf_free(&style);
    buf_free(&script);
}
