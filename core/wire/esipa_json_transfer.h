/* For esipa_json.c: the successful responses of transferEimPackage (SGP.32 6.4.1), which fit no table. */
#pragma once

#include "core/wire/json_binding.h"

/* Takes over `body`. Absent on failure. */
MUST_CHECK struct bytes esipa_transfer_write(struct arena *arena, json_t *body, const void *response,
                                             struct error *error);
/* Appends the alternative that `body` holds, if any. */
MUST_CHECK bool esipa_transfer_read(struct arena *arena, const json_t *body, struct buf *out,
                                    struct der_report *report);
