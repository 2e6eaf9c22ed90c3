/* Trace events as a message ladder: one lane per party, one line per event. */
#pragma once

#include "core/base/base.h"

enum ladder_detail {
    LADDER_STORY,  /* the messages that tell what happened */
    LADDER_FIELDS, /* and their decoded fields, and HTTP */
    LADDER_APDUS,  /* and every toolkit command, packet and APDU, with the bytes */
};

struct ladder {
    enum ladder_detail detail;
    bool colour;
    millis start; /* times are shown from here */
};

uint32_t ladder_layers(enum ladder_detail detail);
bool ladder_shows(enum ladder_detail detail, const struct trace_event *event);

void ladder_add_heading(struct buf *out, const struct ladder *ladder);
void ladder_add_event(struct buf *out, const struct ladder *ladder, const struct trace_event *event);
/* What stands beside the arrow: the name and the gist, as one safe line. */
void ladder_describe(struct buf *out, const struct trace_event *event);
