/* Trace events as JSON, for the diagram of lab/web/diagram.js. All text in it has been through text_escape.
 */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

/* The layers that a diagram shows. None of them carries a key. */
#define EVENT_JSON_LAYERS                                                                                    \
    (TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_TOOLKIT) | TRACE_BIT(TRACE_NETWORK) | TRACE_BIT(TRACE_DNS) |    \
     TRACE_BIT(TRACE_TLS) | TRACE_BIT(TRACE_HTTP) | TRACE_BIT(TRACE_COAP) | TRACE_BIT(TRACE_ES10) |          \
     TRACE_BIT(TRACE_ESIPA) | TRACE_BIT(TRACE_ES9) | TRACE_BIT(TRACE_STATE) | TRACE_BIT(TRACE_FINDING))

/* The caller owns what these return. */

/* from, to, layer, name and size; and if there are any, text and gist. */
NEVER_NULL json_t *event_json_summary(const struct trace_event *event);
/* The same with id, and time in milliseconds from `start`: a row of the diagram. */
NEVER_NULL json_t *event_json(const struct trace_event *event, uint64_t id, millis start);
/* hex; tree, as in field_tree.h; and notes, an array of what is wrong or irregular in the bytes.
 * The credentials in an HTTP header are replaced by asterisks. */
NEVER_NULL json_t *event_json_detail(const struct trace_event *event);
