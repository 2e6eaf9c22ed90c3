#include "tests/ipa/scripted_card.h"

#include <string.h>

enum {
    RECORD_CAPACITY = 16384
};

static void put_length(struct buf *out, size_t at)
{
    const size_t len = out->len - at;
    REQUIRE(len <= 0xFFFF);
    if (len < 0x80)
        buf_insert(out, at, BYTES((uint8_t)len));
    else if (len < 0x100)
        buf_insert(out, at, BYTES(0x81, (uint8_t)len));
    else
        buf_insert(out, at, BYTES(0x82, (uint8_t)(len >> 8), (uint8_t)len));
}

/* Frees the buffer. */
static struct bytes keep(struct buf *buf)
{
    const struct bytes kept = arena_copy(test_arena(), buf_bytes(buf));
    buf_free(buf);
    return kept;
}

struct bytes ber(const char *notation)
{
    struct buf out = {0};
    size_t starts[16];
    size_t depth = 0;
    for (const char *at = notation; *at; at++) {
        if (*at == '{') {
            REQUIRE(depth < ARRAY_LEN(starts));
            starts[depth++] = out.len;
        } else if (*at == '}') {
            REQUIRE(depth > 0);
            put_length(&out, starts[--depth]);
        } else if (*at == '\'') {
            const size_t len = strcspn(++at, "'");
            buf_add(&out, (struct bytes){(const uint8_t *)at, len});
            at += len;
            REQUIRE(*at);
        } else if (*at != ' ') {
            REQUIRE(text_parse_hex((struct bytes){(const uint8_t *)at++, 2}, &out, NULL));
        }
    }
    REQUIRE(depth == 0);
    return keep(&out);
}

struct scripted_card *card_new(const char *eims)
{
    struct scripted_card *card = ARENA_NEW(test_arena(), struct scripted_card);
    card->eims = eims;
    return card;
}

void card_store(struct scripted_card *card, const char *number, const char *item)
{
    REQUIRE(card->stored_count < CARD_CAPACITY);
    card->stored[card->stored_count++] = (struct stored){hex(number), ber(item)};
}

void card_answer(struct scripted_card *card, const char *request, const char *response, uint16_t sw)
{
    REQUIRE(card->answer_count < CARD_CAPACITY);
    card->answers[card->answer_count++] = (struct scripted_answer){ber(request), ber(response), sw};
}

const char *card_numbers(const struct scripted_card *card)
{
    struct buf text = {0};
    for (size_t i = 0; i < card->stored_count; i++) {
        buf_add_text(&text, i ? " " : "");
        buf_add_hex(&text, card->stored[i].number);
    }
    return arena_text(test_arena(), keep(&text));
}

size_t card_count(const struct scripted_card *card, const char *prefix)
{
    const struct bytes wanted = ber(prefix);
    size_t count = 0;
    for (size_t i = 0; i < card->request_count; i++)
        count += bytes_starts_with(card->requests[i], wanted);
    return count;
}

static void put_list(const struct scripted_card *card, bool results, struct buf *out)
{
    buf_add(out, BYTES(0xBF, 0x2B, results ? 0xA2 : 0xA0));
    for (size_t i = 0; i < card->stored_count; i++)
        if (bytes_starts_with(card->stored[i].item, BYTES(0xBF, 0x51)) == results)
            buf_add(out, card->stored[i].item);
    put_length(out, 3);
    put_length(out, 2);
}

static void remove_stored(struct scripted_card *card, struct bytes request, struct buf *out)
{
    const struct bytes number = bytes_from(request, 5);
    assert_bytes(bytes_slice(request, 2, 3), BYTES((uint8_t)(number.len + 2), 0x80, (uint8_t)number.len));
    size_t kept = 0;
    for (size_t i = 0; i < card->stored_count; i++)
        if (!bytes_equal(card->stored[i].number, number))
            card->stored[kept++] = card->stored[i];
    buf_add(out, BYTES(0xBF, 0x30, 0x03, 0x80, 0x01, kept == card->stored_count));
    card->stored_count = kept;
}

static uint16_t es10(void *self, struct bytes request, struct buf *out)
{
    struct scripted_card *card = self;
    if (card->request_count < ARRAY_LEN(card->requests))
        card->requests[card->request_count++] = arena_copy(test_arena(), request);
    if (card->on_request)
        card->on_request(card, request);
    if (card->on_package && bytes_starts_with(request, BYTES(0xBF, 0x51)))
        card->on_package(card);
    if (card->eims_after_package && bytes_starts_with(request, BYTES(0xBF, 0x51)))
        card->eims = card->eims_after_package;
    for (size_t i = card->answer_count; i-- > 0;)
        if (bytes_equal(request, card->answers[i].request)) {
            buf_add(out, card->answers[i].response);
            return card->answers[i].sw;
        }
    if (bytes_equal(request, BYTES(0xBF, 0x3E, 0x03, 0x5C, 0x01, 0x5A)))
        buf_add(out, hex("BF3E12 5A10" EID));
    else if (bytes_equal(request, BYTES(0xBF, 0x55, 0x00)))
        buf_add(out, ber(arena_printf(test_arena(), "BF55{A0{%s}}", card->eims)));
    else if (bytes_equal(request, BYTES(0xBF, 0x2B, 0x00)))
        put_list(card, false, out);
    else if (bytes_equal(request, BYTES(0xBF, 0x2B, 0x04, 0xA0, 0x02, 0x82, 0x00)))
        put_list(card, true, out);
    else if (bytes_starts_with(request, BYTES(0xBF, 0x30)))
        remove_stored(card, request, out);
    else
        return 0x6A88;
    return 0x9000;
}

static bool refresh_pending(const void *self)
{
    const struct scripted_card *card = self;
    return card->refresh_pending;
}

struct applet_host card_host(struct scripted_card *card)
{
    return (struct applet_host){card, es10, refresh_pending};
}

static void note(void *context, const struct trace_event *event)
{
    struct record *record = context;
    if (record->count % 256 == 0) {
        REQUIRE(record->count < RECORD_CAPACITY);
        struct trace_event *grown = ARENA_ARRAY(test_arena(), struct trace_event, record->count + 256);
        if (record->count)
            memcpy(grown, record->events, record->count * sizeof(*grown));
        record->events = grown;
    }
    struct trace_event *copy = &record->events[record->count++];
    *copy = *event;
    copy->text = arena_text(test_arena(), bytes_of_text(event->text ? event->text : ""));
    copy->bytes = arena_copy(test_arena(), event->bytes);
}

struct record *record_new(const struct clock *clock)
{
    struct record *record = ARENA_NEW(test_arena(), struct record);
    record->trace.clock = clock;
    record->reader = (struct trace_reader){.layers = TRACE_ALL, .read = note, .context = record};
    trace_subscribe(&record->trace, &record->reader);
    return record;
}

size_t record_count(const struct record *record, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < record->count; i++)
        count += strcmp(record->events[i].name, name) == 0;
    return count;
}

const struct trace_event *record_last(const struct record *record, const char *name)
{
    for (size_t i = record->count; i-- > 0;)
        if (strcmp(record->events[i].name, name) == 0)
            return &record->events[i];
    FAIL("no event \"%s\" among: %s", name, record_names(record, TRACE_ALL));
}

const char *record_names(const struct record *record, uint32_t layers)
{
    struct buf text = {0};
    for (size_t i = 0; i < record->count; i++)
        if (layers & TRACE_BIT(record->events[i].layer))
            buf_printf(&text, "%s%s", text.len ? " " : "", record->events[i].name);
    return arena_text(test_arena(), keep(&text));
}
