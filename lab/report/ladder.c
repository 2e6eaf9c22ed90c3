#include "lab/report/ladder.h"

#include <inttypes.h>
#include <string.h>

#include "core/wire/wire.h"
#include "lab/report/gist.h"
#include "lab/report/style.h"

enum {
    TIME_WIDTH = 12,
    LANE_WIDTH = 6,
    LANE_COUNT = PARTY_LAB,
    LANES_WIDTH = (LANE_COUNT - 1) * LANE_WIDTH + 1
};
enum {
    SHOWN_FIELD_BYTES = 24,
    HEX_BYTES_PER_LINE = 32
};

static const char *const lane_titles[LANE_COUNT] = {
    [PARTY_EUICC] = "eUICC", [PARTY_IPA] = "IPA",  [PARTY_MODEM] = "modem", [PARTY_DNS] = "DNS",
    [PARTY_EIM] = "eIM",     [PARTY_SMDP] = "DP+", [PARTY_SMDS] = "DS",
};

static const enum style layer_styles[TRACE_LAYER_COUNT] = {
    [TRACE_APDU] = STYLE_FAINT,      [TRACE_NETWORK] = STYLE_FAINT, [TRACE_ES10] = STYLE_CARD,
    [TRACE_ESIPA] = STYLE_SERVER,    [TRACE_ES9] = STYLE_SERVER,    [TRACE_STATE] = STYLE_GOOD,
    [TRACE_FINDING] = STYLE_WARNING,
};

uint32_t ladder_layers(enum ladder_detail detail)
{
    return TRACE_ALL & ~(detail < LADDER_APDUS ? TRACE_BIT(TRACE_NETWORK) : 0) &
           ~(detail < LADDER_FIELDS ? TRACE_BIT(TRACE_HTTP) | TRACE_BIT(TRACE_COAP) : 0);
}

static bool is_one_of(const char *name, const char *const *names)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names != NULL;
}

/* The APDUs that start a card. */
static bool is_milestone(const struct trace_event *event)
{
    static const char *const commands[] = {"TERMINAL CAPABILITY", "TERMINAL PROFILE", NULL};
    return event->from == PARTY_MODEM ? is_one_of(event->name, commands) : strcmp(event->name, "ATR") == 0;
}

/* What the IPA reads from the card in passing, the pieces of a bound package, and removals, which the card
 * reports itself. */
static bool is_housekeeping(const struct trace_event *event)
{
    static const char *const functions[] = {"GetEID",
                                            "GetEimConfigurationData",
                                            "GetProfilesInfo",
                                            "RetrieveNotificationsList",
                                            "GetConnectivityParameters",
                                            "GetEUICCInfo1",
                                            "GetEUICCChallenge",
                                            NULL};
    return is_one_of(event->name, functions) || !event->type ||
           (event->from == PARTY_EUICC && strcmp(event->name, "RemoveNotificationFromList") == 0);
}

/* The toolkit's small change: moving data, arming timers, and answers that only say "done". */
static bool is_routine(const struct trace_event *event)
{
    struct toolkit_pdu pdu;
    if (!toolkit_parse(event->bytes, &pdu, NULL))
        return false;
    const uint8_t type = pdu.details.type;
    switch (pdu.kind) {
    case TOOLKIT_TERMINAL_RESPONSE:
        return toolkit_performed(pdu.outcome);
    case TOOLKIT_PROACTIVE_COMMAND:
        return type == TOOLKIT_SEND_DATA || type == TOOLKIT_RECEIVE_DATA ||
               type == TOOLKIT_TIMER_MANAGEMENT || type == TOOLKIT_SET_UP_EVENT_LIST ||
               type == TOOLKIT_PROVIDE_LOCAL_INFORMATION;
    case TOOLKIT_EVENT_DOWNLOAD:
        return pdu.event == TOOLKIT_EVENT_DATA_AVAILABLE || pdu.event == TOOLKIT_EVENT_LOCATION_STATUS;
    default:
        return false;
    }
}

bool ladder_shows(enum ladder_detail detail, const struct trace_event *event)
{
    if (detail == LADDER_APDUS)
        return true;
    switch (event->layer) {
    case TRACE_APDU:
        return is_milestone(event);
    case TRACE_TOOLKIT:
        return !is_routine(event);
    case TRACE_ES10:
        return detail == LADDER_FIELDS || !is_housekeeping(event);
    default:
        return ladder_layers(detail) & TRACE_BIT(event->layer);
    }
}

void ladder_add_heading(struct buf *out, const struct ladder *ladder)
{
    style_begin(out, ladder->colour, STYLE_STRONG);
    buf_printf(out, "%*s ", TIME_WIDTH - 1, "time");
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        const int len = (int)strlen(lane_titles[lane]);
        const int before = 2 - len / 2;
        buf_printf(out, "%*s%-*s", before, "", lane + 1 < LANE_COUNT ? LANE_WIDTH - before : 0,
                   lane_titles[lane]);
    }
    style_end(out, ladder->colour, STYLE_STRONG);
    buf_add_u8(out, '\n');
}

static void add_time(struct buf *out, millis elapsed)
{
    struct buf text = {0};
    if (elapsed >= DAYS(1))
        buf_printf(&text, "%" PRId64 "d ", elapsed / DAYS(1));
    buf_printf(&text, "%02" PRId64 ":%02" PRId64 ":%02" PRId64, elapsed / HOURS(1) % 24,
               elapsed / MINUTES(1) % 60, elapsed / SECONDS(1) % 60);
    buf_printf(out, "%*s", TIME_WIDTH, buf_text(&text));
    buf_free(&text);
}

/* Bare lanes without an event. */
static void add_lanes(struct buf *out, const struct trace_event *event)
{
    uint8_t *lanes = buf_extend(out, LANES_WIDTH);
    for (size_t i = 0; i < LANES_WIDTH; i++)
        lanes[i] = i % LANE_WIDTH ? ' ' : '|';
    if (!event)
        return;
    if (event->from == PARTY_LAB) {
        memset(lanes, '=', LANES_WIDTH);
        return;
    }
    const size_t from = (size_t)event->from * LANE_WIDTH;
    const size_t to = (size_t)event->to * LANE_WIDTH;
    if (from == to || event->to == PARTY_LAB || event->layer == TRACE_FINDING) {
        lanes[from] = event->layer == TRACE_FINDING ? '!' : '*';
        return;
    }
    const size_t left = from < to ? from : to;
    memset(lanes + left + 1, '-', (from < to ? to : from) - left - 1);
    lanes[from < to ? to - 1 : to + 1] = from < to ? '>' : '<';
}

void ladder_describe(struct buf *out, const struct trace_event *event)
{
    struct buf text = {0};
    if (event->layer == TRACE_FINDING)
        buf_printf(&text, "finding about the %s: ", event->to < PARTY_LAB ? lane_titles[event->to] : "lab");
    if (event->layer == TRACE_DNS || event->layer == TRACE_TLS)
        buf_add_text(&text, event->layer == TRACE_DNS ? "DNS " : "TLS ");
    const bool is_note = event->from == PARTY_LAB && strcmp(event->name, "note") == 0;
    buf_add_text(&text, is_note ? "" : event->name);
    const size_t name_end = text.len;
    buf_add_text(&text, is_note ? "" : ": ");
    const size_t detail_start = text.len;
    if (event->text && *event->text)
        buf_add_text(&text, event->text);
    else if (event->type)
        gist_add(&text, event->type, event->bytes);
    text_escape(out, bytes_slice(buf_bytes(&text), 0, text.len == detail_start ? name_end : text.len));
    buf_free(&text);
}

/* Puts each line of `lines` under the event's description. */
static void add_detail_lines(struct buf *out, const struct ladder *ladder, struct buf *lines)
{
    for (const char *line = buf_text(lines); *line; line += strcspn(line, "\n") + 1) {
        style_begin(out, ladder->colour, STYLE_FAINT);
        buf_printf(out, "%*s", TIME_WIDTH + 2, "");
        add_lanes(out, NULL);
        style_end(out, ladder->colour, STYLE_FAINT);
        buf_add_text(out, "    ");
        buf_add(out, (struct bytes){(const uint8_t *)line, strcspn(line, "\n") + 1});
    }
}

static void add_details(struct buf *out, const struct ladder *ladder, const struct trace_event *event)
{
    struct arena arena = {0};
    struct buf lines = {0};
    const void *value = event->type ? der_decode(event->type, &arena, event->bytes, NULL) : NULL;
    if (value)
        der_dump(&lines, event->type, value, (struct der_dump_options){.max_bytes = SHOWN_FIELD_BYTES});
    const bool as_hex = event->type ? !value : event->layer == TRACE_APDU && ladder->detail == LADDER_APDUS;
    for (size_t at = 0; as_hex && at < event->bytes.len; at += HEX_BYTES_PER_LINE) {
        buf_add_hex(&lines, bytes_slice(event->bytes, at, HEX_BYTES_PER_LINE));
        buf_add_u8(&lines, '\n');
    }
    add_detail_lines(out, ladder, &lines);
    buf_free(&lines);
    arena_free(&arena);
}

static enum style style_of(const struct trace_event *event)
{
    if (event->from == PARTY_LAB)
        return STYLE_STRONG;
    if (event->layer == TRACE_STATE && (strstr(event->name, "failed") || strstr(event->name, "refused")))
        return STYLE_BAD;
    return layer_styles[event->layer];
}

void ladder_add_event(struct buf *out, const struct ladder *ladder, const struct trace_event *event)
{
    style_begin(out, ladder->colour, STYLE_FAINT);
    add_time(out, event->time - ladder->start);
    style_end(out, ladder->colour, STYLE_FAINT);
    buf_add_text(out, "  ");
    add_lanes(out, event);
    buf_add_text(out, "  ");
    style_begin(out, ladder->colour, style_of(event));
    ladder_describe(out, event);
    style_end(out, ladder->colour, style_of(event));
    buf_add_u8(out, '\n');
    if (ladder->detail != LADDER_STORY)
        add_details(out, ladder, event);
}
