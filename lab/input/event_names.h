/* The names of trace events. A scenario that misspelt one, or looked for it in the wrong layer, would make
 * "count": 0 hold for ever. */
#pragma once

#include "core/base/base.h"

/* The TRACE_BITs of the layers that have an event of this name; 0, with a suggestion, if none does. */
uint32_t event_name_layers(const char *name, struct error *error);
