#include "lab/report/recording.h"

#include <stdlib.h>
#include <string.h>

#include "lab/report/event_json.h"

enum {
    MOST = RECORDING_HEAD + RECORDING_TAIL,
    FIRST_CAPACITY = 1024,
    SHORTEST_SECRET = 4, /* anything shorter occurs by chance */
};

/* The tail is a ring. */
static struct recorded_event *slot(const struct recording *recording, size_t number)
{
    return &recording->events[number < MOST ? number : RECORDING_HEAD + (number - MOST) % RECORDING_TAIL];
}

static struct recorded_event *kept_at(const struct recording *recording, size_t index)
{
    return slot(recording,
                index < RECORDING_HEAD ? index : index + recording->seen - recording_count(recording));
}

static void release(struct trace_event *event)
{
    free((void *)event->name);
    free((void *)event->text);
    bytes_free(&event->bytes);
}

void recording_hide_secret(const struct recording *recording, void *data, size_t len)
{
    const size_t secret_len = recording->secret ? strlen(recording->secret) : 0;
    if (secret_len < SHORTEST_SECRET || !data)
        return;
    const uint8_t *end = (uint8_t *)data + len;
    for (uint8_t *at = data; (at = memmem(at, (size_t)(end - at), recording->secret, secret_len));
         at += secret_len)
        memset(at, '*', secret_len);
}

static struct recorded_event *keep(struct recording *recording, const struct trace_event *event)
{
    if (recording->seen == recording->capacity && recording->seen < MOST) {
        recording->capacity = recording->capacity ? 2 * recording->capacity : FIRST_CAPACITY;
        recording->events = mem_resize(recording->events, recording->capacity, sizeof(*recording->events));
    }
    struct recorded_event *copy = slot(recording, recording->seen);
    if (recording->seen++ >= MOST)
        release(&copy->event);
    char *text = mem_strdup(event->text ? event->text : "");
    const struct bytes bytes = bytes_clone(event->bytes);
    recording_hide_secret(recording, text, strlen(text));
    recording_hide_secret(recording, (void *)bytes.data, bytes.len);
    *copy = (struct recorded_event){.event = {.time = event->time - recording->start,
                                              .from = event->from,
                                              .to = event->to,
                                              .layer = event->layer,
                                              .name = mem_strdup(event->name),
                                              .text = text,
                                              .bytes = bytes,
                                              .type = event->type}};
    return copy;
}

static void read_event(void *context, const struct trace_event *event)
{
    keep(context, event);
}

void recording_attach(struct recording *recording, struct trace *trace)
{
    recording_clear(recording);
    recording->clock = trace->clock;
    recording->start = trace->clock->now;
    recording->reader =
        (struct trace_reader){.layers = EVENT_JSON_LAYERS, .read = read_event, .context = recording};
    trace_subscribe(trace, &recording->reader);
}

static struct recorded_event *keep_own(struct recording *recording, const char *name, const char *text)
{
    return keep(recording, &(struct trace_event){.time = recording->clock->now,
                                                 .from = PARTY_LAB,
                                                 .to = PARTY_LAB,
                                                 .layer = TRACE_STATE,
                                                 .name = name,
                                                 .text = text});
}

void recording_note(struct recording *recording, const char *name, const char *text)
{
    if (recording && recording->clock)
        keep_own(recording, name, text);
}

void recording_mark_failure(struct recording *recording, const char *what, struct bytes message)
{
    if (!recording || !recording->clock)
        return;
    for (size_t i = recording_count(recording); message.len && i-- > 0;) {
        if (bytes_equal(kept_at(recording, i)->event.bytes, message)) {
            kept_at(recording, i)->failed = true;
            break;
        }
    }
    keep_own(recording, "note", what)->failed = true;
}

size_t recording_count(const struct recording *recording)
{
    return recording->seen < MOST ? recording->seen : MOST;
}

const struct recorded_event *recording_at(const struct recording *recording, size_t index)
{
    return kept_at(recording, index);
}

void recording_clear(struct recording *recording)
{
    for (size_t i = 0; i < recording_count(recording); i++)
        release(&recording->events[i].event);
    free(recording->events);
    *recording = (struct recording){.secret = recording->secret};
}
