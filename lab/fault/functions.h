/* The functions of ES10, ESipa and ES9+ by name and tag, with their types. */
#pragma once

#include "core/wire/wire.h"

struct fault_function {
    const char *name; /* as in the trace. Several functions may share one */
    enum trace_layer layer;
    const struct der_type *request;  /* NULL for the pieces of a bound package */
    const struct der_type *response; /* NULL if it has none */
};

/* Ended by a NULL name. */
extern const struct fault_function fault_functions[];

/* NULL if it is none of them. */
const struct fault_function *fault_function_of(const struct hook_call *call);
bool fault_party_speaks(enum party party, enum trace_layer layer);
